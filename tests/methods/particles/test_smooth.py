"""The smoothers of particles and of the grid, against the exact ones and each other."""

import numpy as np
import pytest

import jumpfilter as jf
from cases import CASES, G_DWELLS, G_MODEL, J_DURATIONS, J_LABELS, J_SIGNAL
from checks import assert_mean

OU = jf.OrnsteinUhlenbeck(reversion=0.5)


def noisy(sd):
    return jf.Sampled(lambda x: jf.Normal(x, sd))


def runs(model, data, count=16, n=4000, **options):
    method = jf.filter(model, data, jf.Particles(n), rng=0).method
    return [jf.smooth(model, data, method, rng=seed, **options) for seed in range(count)]


def assert_close(results, expected, *names):
    """In the root mean square over the times, by the particles' own error."""
    for name in names:
        found = np.array([getattr(result, name) for result in results])
        error = np.sqrt(np.mean((found.mean(axis=0) - getattr(expected, name)) ** 2))
        assert error < np.sqrt(found.var(axis=0).mean()) * (2 / len(results) ** 0.5 + 0.2) + 1e-3, (
            name
        )


def test_case_f_on_the_grid():
    options = {"quantiles": [0.05], "expect": {"high": lambda x: x > 900}}
    grid, exact = (jf.smooth(*CASES["F"][:2], x, **options) for x in (jf.Grid(), None))
    assert (grid.mean[0], grid.var[0]) == pytest.approx((1111.21986307, 4015.96493689), rel=1e-6)
    np.testing.assert_allclose(grid.quantiles, exact.quantiles, atol=0.05)
    np.testing.assert_allclose(grid.expect["high"], exact.expect["high"], atol=1e-4)
    peaks = np.take_along_axis(grid.grid, grid.density.argmax(axis=1)[:, None], 1)[:, 0]
    np.testing.assert_allclose(peaks, exact.mean, atol=3)


@pytest.mark.parametrize(
    ("signal", "observation", "error"),
    [
        (OU, noisy(0.01), 1e-4),
        (jf.Levy(initial=jf.Normal(0, 10)), noisy(1), 1e-3),
        (jf.Levy(drift=3, sigma=0.3), noisy(1), 1e-4),
        (OU, jf.WhiteNoise(sigma=0.5), 0.02),
    ],
    ids=["sharp", "static", "from a point", "bins"],
)
def test_the_grid_against_the_kalman_smoother(signal, observation, error):
    model = jf.Model(signal, observation)
    data, at = model.simulate(np.arange(101) / 20, rng=0).data, np.arange(0, 5.3, 0.35)
    grid, exact = (jf.smooth(model, data, method, at=at) for method in (jf.Grid(), None))
    assert np.all(
        np.abs([grid.mean - exact.mean, grid.std - exact.std]) <= error * exact.std + 1e-12
    )
    assert grid.loglik == pytest.approx(exact.loglik, abs=1e-4)


MODELS = {
    "B": CASES["B"][:2],
    "C": CASES["C"][:2],
    "D": CASES["D"][:2],
    "J": (jf.Model(J_SIGNAL, jf.NoiseFree(lambda x: x > 0)), jf.Dwells(J_DURATIONS, J_LABELS)),
    "change points": (jf.Model(jf.Levy(jump_rate=0.5, jump=jf.Normal(0, 1)), noisy(0.7)), None),
    "renewals": (
        jf.Model(
            jf.JumpProcess(rate=1, kernel=jf.Gamma(2, 1), initial=1),
            jf.PointProcess(lambda x: 2 * x),
        ),
        None,
    ),
    "two wells": (
        jf.Model(
            jf.JumpDiffusion(
                drift=lambda x: x - x**3,
                diffusion=0.7,
                jump_rate=lambda x: 1 / (1 + x * x),
                jump=jf.Normal(0, 0.5),
                initial=0,
            ),
            noisy(0.8),
        ),
        None,
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_particles_against_the_grid(name):
    model, data = MODELS[name]
    data = data or model.simulate(np.arange(16) / 4, rng=1).data
    grid = jf.smooth(model, data, jf.Grid(), jumps=True)
    assert_close(runs(model, data, jumps=True), grid, "mean", "std", "jump_prob")
    assert (
        np.mean(np.abs(grid.mean - jf.filter(model, data, jf.Grid()).mean) / (grid.std + 1e-9))
        > 0.05
    )


@pytest.mark.filterwarnings("ignore:the particles collapsed")
def test_a_long_record_does_not_collapse_and_its_bars_cover():
    model = jf.Model(OU, noisy(1))
    data = model.simulate(np.arange(5000) / 4, rng=0).data
    found, exact = (
        jf.smooth(model, data, jf.Particles(2000), errors=True, rng=0),
        jf.smooth(model, data),
    )
    for own in (slice(500), slice(-500, None)):
        assert np.sqrt(np.mean(((found.mean - exact.mean) / exact.std)[own] ** 2)) < 0.15
        assert np.mean(found.std[own] / exact.std[own]) == pytest.approx(1, abs=0.03)
    assert 0.88 < np.mean(np.abs(found.mean - exact.mean) < 1.96 * found.mean_error) < 0.98


def test_a_chain_and_exact_prices_that_switch():
    data = jf.Dwells(*G_DWELLS)
    assert_close(
        runs(G_MODEL, data, at=[0, 0.5, 1, 3]), jf.smooth(G_MODEL, data, at=[0, 0.5, 1, 3]), "probs"
    )
    chain, times = jf.MarkovChain([[0, 1e-9], [1e-9, 0]]), np.arange(6)
    model = jf.Model(
        jf.Switching(chain, [jf.Levy(sigma=1), jf.Levy(sigma=2)], 0), jf.Sampled(lambda x: x)
    )
    data = jf.Samples(times, [0, 1, 3, 2, 4, 3])
    result = jf.smooth(model, data, rng=0)
    assert result.probs[:, 0] == pytest.approx(1 / (1 + np.exp(11 * 3 / 8) / 32), abs=0.02)
    with pytest.raises(jf.ModelError, match="whole state"):
        jf.smooth(model, data, at=[0.5])


def test_paths_have_the_joint_law():
    model = jf.Model(OU, noisy(0.5))
    data = model.simulate(np.arange(60) / 2, rng=0).data
    exact = jf.smooth(model, data, paths=50_000, rng=0)
    paths = jf.smooth(model, data, jf.Particles(1500), paths=300, rng=0).paths - exact.mean
    assert paths.shape == (300, 60) and len(np.unique(paths[:, 0])) == 300
    centred = exact.paths - exact.mean
    assert_mean(paths, 0)
    assert_mean(
        (paths[:, 1:] * paths[:, :-1]).mean(axis=1), (centred[:, 1:] * centred[:, :-1]).mean()
    )


def test_what_cannot_be_done_is_said():
    model, data = CASES["D"][:2]
    with pytest.raises(jf.ModelError, match="draws no paths"):
        jf.smooth(model, data, jf.Grid(), paths=1)
    with pytest.raises(jf.ModelError, match="across a reset"):
        jf.smooth(model, data, on_impossible="reset")
    with pytest.warns(jf.AccuracyWarning, match="too coarse"):
        jf.smooth(
            jf.Model(OU, jf.WhiteNoise(sigma=0.1)),
            jf.Increments([0, 2, 4, 6], [1, -3, 3]),
            jf.Grid(),
        )
    with pytest.warns(jf.AccuracyWarning, match="no room"):
        jf.smooth(
            jf.Model(OU, noisy(1)),
            jf.Samples([9], [0], start=0),
            jf.Particles(100_000),
            at=np.arange(400) / 99,
        )
