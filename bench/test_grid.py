"""The time to a root-mean-square error of 0.001 in the filtered mean. Times are per report."""

import numpy as np
import pytest

import jumpfilter as jf
import peers
from cases import CASES

TARGET = 0.001
TITLES = {"B": "Cox process", "D": "Merton through events"}


def peer_b(times, n, rng):
    start = rng.standard_normal(n) * np.sqrt(0.5)
    return peers.cox_with_events(times, 0.05, start, 0.0, 1.0, 1.0, 0.0, 0.0, 0.0, rng)


def peer_d(times, n, rng):
    terms = 0.05 - 0.3**2 / 2, 0.0, 0.3, 2.0, -0.05, 0.2
    return peers.merton_with_events(times, 0.1, np.zeros(n), *terms, rng)


@pytest.mark.parametrize(("name", "peer"), [("B", peer_b), ("D", peer_d)])
def test_grid_beside_numba(race, report, name, peer):
    model, data = CASES[name][:2]
    truth = jf.filter(model, data, jf.Grid(1000, max_step=0.004))
    # The peer gets just enough particles for its variance; its bias is not held against it.
    trials = [peer(truth.times, 10_000, peers.generator(seed)) for seed in range(60)]
    n = int(10_000 * np.var(trials, axis=0, ddof=1).mean() / TARGET**2)
    answers = race(
        f"grid, {TITLES[name]}, to an error of {TARGET}",
        len(truth.times),
        lambda: jf.filter(model, data, jf.Grid(), threads=1).mean,
        lambda: peer(truth.times, n, peers.generator(0)),
    )
    ours, theirs = (np.sqrt(np.mean((means - truth.mean) ** 2)) for means in answers)
    report(
        f"grid, {TITLES[name]}: error", f"{ours:.0e}, and numba's {theirs:.0e} with {n:,} particles"
    )
    assert ours < TARGET and theirs < 3 * TARGET


def cir_at_zero():
    signal = jf.JumpDiffusion(
        drift=lambda x: 0.3 - x,
        diffusion=lambda x: 1.2 * np.sqrt(np.maximum(x, 0)),
        initial=jf.Gamma(4, 8),
    )
    model = jf.Model(signal, jf.Sampled(lambda x: jf.Normal(x, 0.2)))
    return model, model.simulate(np.arange(30) / 4, rng=0).data


def shot_noise():
    shots = jf.OrnsteinUhlenbeck(reversion=2, sigma=0, jump_rate=0.5, jump=jf.Exponential(0.1))
    model = jf.Model(shots, jf.PointProcess(lambda x: np.maximum(x, 0)))
    return model, model.simulate([0, 10], rng=0).data


@pytest.mark.parametrize(
    ("title", "make"),
    [("a square-root process that reaches zero", cir_at_zero), ("shot noise", shot_noise)],
)
def test_laws_that_are_not_smooth(race, title, make):
    model, data = make()
    grid, particles = race(
        f"grid, {title}",
        1,
        lambda: jf.filter(model, data, jf.Grid(), threads=1),
        lambda: jf.filter(model, data, jf.Particles(100_000), errors=True, rng=0, threads=1),
        "our particles",
    )
    assert abs(grid.loglik - particles.loglik) < 5 * particles.loglik_error
