"""Random scalar models, written for the oracle and, in any unit of time, for the package."""

import itertools

import numpy as np
from scipy import stats

import jumpfilter as jf
from sweep.oracle import TICKS, Problem

SIGNALS = ["square root", "multiplicative", "double well", "shot noise", "square root at zero"]
KINDS = ["samples", "events", "counts", "increments"]
CHANGES = ["none", "decays", "steps in time", "steps in the state"]
DESIGN = list(itertools.product(CHANGES, KINDS, SIGNALS))


def _signal(name, rng):
    speed, start = rng.uniform(0.15, 0.6), stats.gamma(4, scale=0.25)
    if name == "double well":
        sigma, start = np.sqrt(speed) * rng.uniform(0.5, 0.9), stats.norm(0.2, 0.5)
        return Problem(-3.2, 3.2, lambda x: speed * (x - x**3), lambda x: sigma, start)
    if name == "shot noise":
        ratio = rng.uniform(0.5, 3)
        return Problem(
            0, 6 + 14 / ratio, lambda x: -speed * x, lambda x: 0, start, ratio * speed, 1 / ratio
        )
    if name == "multiplicative":
        sigma = np.sqrt(speed) * rng.uniform(0.3, 0.7)
        return Problem(0, 20, lambda x: speed * x * (1 - x), lambda x: sigma * x, start)
    feller = rng.uniform(0.4, 1) if name.endswith("zero") else rng.uniform(1.5, 8)
    sigma = np.sqrt(2 * speed / feller)
    return Problem(
        0,
        7 + 14 / feller,
        lambda x: speed * (1 - x),
        lambda x: sigma * np.sqrt(np.maximum(x, 0)),
        start,
    )


def _observe(problem, kind, change, rng):
    problem.kind, problem.noise = kind, rng.uniform(0.3, 0.8)
    size = rng.uniform(0.7, 2.5) if kind in ("events", "counts") else 1
    is_rate = kind in ("events", "counts") and problem.low < 0
    smooth = (
        (lambda x: size * np.exp(x / 2))
        if is_rate
        else (lambda x: size * (np.maximum(x, 0) if problem.low == 0 else x))
    )
    problem.level, problem.season, problem.season_integral = smooth, (lambda t: 1.0), (lambda t: t)
    if change == "decays":
        delay = 10 ** rng.uniform(-2.5, 0)
        problem.season, problem.season_integral = (
            (lambda t: 1 / (t + delay)),
            (lambda t: np.log(t + delay)),
        )
    if change == "steps in time":
        when = rng.integers(1, 7) + 0.5 + 1 / (2 * TICKS)
        problem.season = lambda t: 2.0 if t > when else 0.5
        problem.season_integral = lambda t: t / 2 + 1.5 * np.maximum(t - when, 0)
    if change == "steps in the state":
        # It lies on a node of each of the oracle's meshes, which takes the mean of its two sides.
        edge = 0.0 if problem.low < 0 else problem.high * np.sinh(4 * 0.4) / np.sinh(4)
        problem.level = lambda x: size * (1.25 + 0.75 * np.sign(x - edge) * (abs(x - edge) > 1e-12))


def draw(seed):
    """A name, the oracle's problem, the model, its data, and what the unit adds to the loglik."""
    rng, (change, kind, name) = np.random.default_rng(seed), DESIGN[seed % len(DESIGN)]
    problem, unit = _signal(name, rng), 10.0 ** rng.integers(-6, 7)
    _observe(problem, kind, change, rng)
    times = np.arange(problem.gaps + 1.0)
    drawn = _model(problem, 1).simulate(times, rng=rng, max_step=1e-3).data
    if kind == "events":
        ticks = np.unique(np.ceil(drawn.times * TICKS))
        problem.values, data = (
            set(ticks),
            jf.Events(ticks / TICKS * unit, start=0, end=times[-1] * unit),
        )
    elif kind == "samples":
        problem.values = drawn.values[1:]
        data = jf.Samples(times[1:] * unit, problem.values, start=0)
    else:
        problem.values = drawn.binned(times).counts if kind == "counts" else drawn.values
        data = (jf.Counts if kind == "counts" else jf.Increments)(times * unit, problem.values)
    shift = -len(problem.values) * np.log(unit) * (kind == "events")
    return f"{name}, {kind}, {change}, unit {unit:g}", problem, _model(problem, unit), data, shift


def _model(own, unit):
    signal = jf.JumpDiffusion(
        drift=lambda x: own.drift(x) / unit,
        diffusion=lambda x: own.sd(x) / unit**0.5,
        jump_rate=own.jump_rate / unit,
        jump=jf.Exponential(1 / (own.mean_jump or 1)),
        initial=own.initial,
    )

    def rate(x, t):
        return own.level(x) * own.season(t / unit) / unit

    if own.kind == "samples":
        return jf.Model(signal, jf.Sampled(lambda x: jf.Normal(own.level(x), own.noise)))
    if own.kind == "increments":
        return jf.Model(signal, jf.WhiteNoise(rate, own.noise / unit**0.5))
    return jf.Model(signal, jf.PointProcess(rate))
