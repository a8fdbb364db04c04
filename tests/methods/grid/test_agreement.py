"""The grid beside the exact filters and the particles."""

import numpy as np
import pytest

import jumpfilter as jf
from checks import assert_mean, filter_runs
from jumpfilter import JumpDiffusion, JumpProcess, Levy, Normal, OrnsteinUhlenbeck
from oracles import OrnsteinUhlenbeckGrid

YEAR = 31_557_600.0


def noisy(sd):
    return jf.Sampled(lambda x: Normal(x, sd))


def assert_as_particles(model, data, step=None, runs=12, **options):
    """The particles' own error sets the tolerance."""
    grid = jf.filter(model, data, jf.Grid(), **options)
    results = filter_runs(model, data, jf.Particles(10_000, max_step=step), runs, **options)
    assert_mean([r.loglik for r in results], grid.loglik, bias=0.5, rounding=2e-3)
    for name in ("mean", "std", "jump_prob", "intensity"):
        if hasattr(grid, name) and not isinstance(getattr(grid, name), dict):
            found = np.array([getattr(r, name) for r in results])
            error = np.sqrt(np.mean((found.mean(axis=0) - getattr(grid, name)) ** 2))
            assert error < np.sqrt(found.var(axis=0).mean()) * (2.5 / runs**0.5 + 0.3) + 1e-4, name


def random_model(seed, unit, linear):
    """The same model for every unit of time, which is given in years."""
    a, b, c, d, e = np.random.default_rng(seed).uniform(0.5, 1.5, 5)
    start, rate = Normal(d, e), 0 if linear else c * unit
    signal = OrnsteinUhlenbeck(
        reversion=a * unit, sigma=b * unit**0.5, jump_rate=rate, jump=Normal(0, 0.5), initial=start
    )
    channels = {"noise": jf.WhiteNoise(lambda x: c * x * unit, d * unit**0.5), "samples": noisy(e)}
    if not linear:
        channels["events"] = jf.PointProcess(lambda x: 4 * unit / (1 + np.exp(-x)))
    return jf.Model(signal, channels)


def in_unit(data, unit):
    noise, samples = data["noise"], data["samples"]
    scaled = {
        "noise": jf.Increments(noise.edges / unit, noise.values),
        "samples": jf.Samples(samples.times[::4] / unit, samples.values[::4]),
    }
    if "events" in data:
        events = data["events"]
        scaled["events"] = jf.Events(events.times / unit, start=0, end=events.end / unit)
    return scaled


@pytest.mark.parametrize("linear", [True, False])
@pytest.mark.parametrize("seed", range(4))
def test_random_models_in_years_and_in_seconds(seed, linear):
    times = np.append(0, np.sort(np.random.default_rng(seed).uniform(0, 3, 30)))
    data = random_model(seed, 1, linear).simulate(times, rng=seed).data
    pairs = [(random_model(seed, unit, linear), in_unit(data, unit)) for unit in (1, 1 / YEAR)]
    years, seconds = (jf.filter(*pair, jf.Grid()) for pair in pairs)
    events = 0 if linear else len(data["events"].times)
    assert seconds.loglik + events * np.log(YEAR) == pytest.approx(years.loglik, abs=1e-6)
    np.testing.assert_allclose(seconds.mean, years.mean, atol=1e-6)
    assert_as_particles(*pairs[seed % 2])
    if linear:
        exact = jf.filter(*pairs[seed % 2], jf.Exact())
        assert years.loglik == pytest.approx(exact.loglik, abs=1e-4)
        np.testing.assert_allclose([years.mean, years.std], [exact.mean, exact.std], atol=5e-5)


COVARIATE = jf.Covariate([0, 1, 2, 3], [0, 1, -1, 2])
MODELS = {
    "a boundary": (
        JumpDiffusion(
            drift=lambda x: 2 * (1 - x),
            diffusion=lambda x: 0.8 * np.sqrt(np.maximum(x, 0)),
            initial=jf.Gamma(4, 4),
        ),
        jf.PointProcess(lambda x: 8 * np.maximum(x, 0)),
    ),
    "two wells": (JumpDiffusion(drift=lambda x: x - x**3, diffusion=0.7, initial=0), noisy(0.5)),
    "a rate with a step": (
        OrnsteinUhlenbeck(reversion=1),
        jf.PointProcess(lambda x: np.where(x > 0.2, 6, 2)),
    ),
    "change points": (Levy(jump_rate=0.5, jump=Normal(0, 1)), noisy(0.3)),
    "compensated counts": (Levy(jump_rate=3, compensated=True), noisy(0.7)),
    "many small jumps": (Levy(jump_rate=300, jump=Normal(0, 0.03)), noisy(0.3)),
    "heavy jumps": (Levy(sigma=0.3, jump_rate=1, jump=jf.StudentT(4, 0, 0.5)), noisy(0.4)),
    "shot noise": (
        OrnsteinUhlenbeck(reversion=1, sigma=0, jump_rate=2, jump=jf.Exponential(1)),
        jf.PointProcess(lambda x: 1 + 3 * x),
    ),
    "uniform noise": (Levy(sigma=0.5), jf.Sampled(lambda x: jf.Uniform(x - 0.6, x + 0.6))),
    "two modes": (OrnsteinUhlenbeck(reversion=1), jf.Sampled(lambda x: Normal(x * x, 0.3))),
    "all that varies": (
        JumpDiffusion(
            drift=lambda x, t: COVARIATE(t) - x,
            diffusion=lambda t: 0.5 + 0.3 * np.sin(6 * t),
            jump_rate=lambda x: 1 / (1 + x * x),
            jump=lambda x: Normal(-x / 2, 0.3),
            initial=Normal(0, 1),
        ),
        jf.WhiteNoise(lambda x: [np.tanh(x), x], [[0.6, 0], [0.4, 1]]),
    ),
    "births and deaths": (
        JumpProcess(
            rate=lambda x: 4 + x,
            kernel=lambda x: 2 * jf.Binomial(1, 4 / (4 + x)) + (x - 1),
            initial=jf.Poisson(4),
        ),
        jf.Sampled(lambda x: jf.Binomial(x, 0.6)),
    ),
    "renewals with marks": (
        JumpProcess(rate=1.5, kernel=jf.Gamma(2, 1), initial=1),
        jf.PointProcess(lambda x: 2 * x, mark=lambda x: Normal(x, 1)),
    ),
    "a default": (
        jf.Merton(drift=0.1, sigma=0.2, jump_rate=0.6, jump=jf.Categorical([0.3, 0.7]) - 1),
        noisy(0.3),
    ),
    "proportional jumps": (
        jf.Merton(
            drift=0, sigma=0.2, jump_rate=1, jump=jf.Uniform(-0.3, 0.5), initial=Normal(9, 1)
        ),
        noisy(1),
    ),
    "three labels": (
        Levy(jump_rate=2, jump=Normal(0, 1)),
        jf.NoiseFree(lambda x: 1 * (x > -0.5) + 1 * (x > 0.7)),
    ),
    "labels of atoms": (Levy(jump_rate=2), jf.NoiseFree(lambda x: np.floor(x / 2) % 2 == 1)),
    "labels and noise": (
        JumpProcess(
            rate=lambda x: np.where(x > 0.3, 3, 1),
            kernel=lambda x: Normal(x / 2, 1),
            initial=Normal(0, 1),
        ),
        {"labels": jf.NoiseFree(lambda x: x > 0.3), "noise": jf.WhiteNoise()},
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_grid_agrees_with_particles(name):
    model = jf.Model(*MODELS[name])
    data = model.simulate(np.linspace(0, 2, 21), rng=3, max_step=1e-3).data
    assert_as_particles(model, data, 0.005, at=np.linspace(0.13, 2.2, 12), jumps=True)


def test_counts_against_a_fine_chain():
    counts, oracle = [1, 0, 4, np.nan, 2, 7], OrnsteinUhlenbeckGrid(161)
    for count in counts:
        oracle.wait(0.2) if np.isnan(count) else oracle.count(0.2, 10 * np.exp(oracle.x), count)
    model = jf.Model(OrnsteinUhlenbeck(reversion=1), jf.PointProcess(lambda x: 10 * np.exp(x)))
    result = jf.filter(model, jf.Counts(0.2 * np.arange(7), counts), jf.Grid())
    assert result.loglik == pytest.approx(oracle.loglik, abs=5e-3)
    assert result.mean[-1] == pytest.approx(oracle.expect(oracle.x), abs=2e-3)


@pytest.mark.parametrize("kinds", [2, 8])
def test_counts_of_several_kinds(kinds):
    rates = [lambda x, k=k: 5 * np.exp(x * np.cos(k)) for k in range(kinds)]
    model, edges = (
        jf.Model(OrnsteinUhlenbeck(reversion=1), jf.PointProcess(rates)),
        np.arange(41) / 40,
    )
    assert_as_particles(model, model.simulate(edges, rng=0).data.binned(edges, kinds))
