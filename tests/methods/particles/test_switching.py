"""Switching: its paths, and its filter with and without a Kalman filter in each particle."""

import numpy as np
import pytest
from scipy import linalg, stats

import jumpfilter as jf
from cases import CASES
from checks import assert_filter, assert_mean, filter_runs

RATES = np.array([[-1.0, 1.0], [2.0, -2.0]])
CHAIN = jf.MarkovChain(RATES, [0.9, 0.1], names=["calm", "wild"])
DRIFTS, SIGMAS = np.array([1.0, -2.0]), np.array([0.2, 0.9])
WALK = jf.Switching(
    CHAIN, [jf.Levy(drift=a, sigma=b) for a, b in zip(DRIFTS, SIGMAS, strict=True)], 0
)


def prior(times):
    return np.array([[0.9, 0.1] @ linalg.expm(RATES * t) for t in times])


def transform(u, t):
    """E[exp(i u X(t)); regime], from each regime at the start."""
    exponents = 1j * np.multiply.outer(u, DRIFTS) - np.multiply.outer(u, SIGMAS) ** 2 / 2
    return linalg.expm(t * (RATES + exponents[..., None] * np.eye(2)))


def test_paths_have_the_right_law():
    paths = WALK.simulate([0, 0.4, 1.5], 200_000, rng=0)
    for u in (0, 0.7, 2):
        found = np.exp(1j * u * paths.values[:, -1:]) * (paths.regimes[:, -1:] == [0, 1])
        expected = [0.9, 0.1] @ transform(np.array(u), 1.5)
        assert_mean(np.hstack([found.real, found.imag]), np.hstack([expected.real, expected.imag]))
    assert not paths.jump_sizes.any()


def test_integrals_follow_the_regime():
    signal = jf.Switching(CHAIN, [jf.Levy(drift=1), jf.Levy(drift=-2, jump_rate=3)], 0)
    paths = signal.simulate(np.linspace(0, 3, 7), 20, rng=0)
    integral = paths.integral(1)
    np.testing.assert_allclose(integral.ito, 0, atol=1e-9)
    np.testing.assert_allclose(integral.dt + integral.poisson, paths.values, atol=1e-9)
    assert set(paths.jump_regimes[paths.jump_sizes > 0.5]) == {1}


def test_a_regime_does_not_object_to_anothers_states():
    up = jf.JumpDiffusion(drift=lambda x: np.sqrt(x), diffusion=0, initial=1)
    chain = jf.MarkovChain([[0, 1], [0, 0]], 0)
    assert (
        jf.Switching(chain, [up, jf.Levy(drift=-9)], 1).simulate([0, 3], 50, rng=0).values.min() < 0
    )


def test_exact_prices_against_fourier_inversion():
    """Only a Kalman filter in each particle can take samples without noise."""
    model = jf.Model(WALK, jf.Sampled(lambda x: x))
    data = model.simulate(np.arange(13) / 2, rng=1).data
    u = np.arange(-90, 90, 0.05)
    matrices, law, laws = transform(u, 0.5), np.array([0.9, 0.1]), []
    for change in np.diff(data.values):
        law = law @ np.tensordot(np.exp(-1j * u * change), matrices, 1).real * 0.05 / (2 * np.pi)
        laws.append(law / law.sum())
    results = filter_runs(model, data, at=data.times[1:])
    assert_filter(
        results, loglik=np.log(law.sum()), probs=laws, mean=data.values[1:], var=0, rounding=1e-6
    )
    assert results[0].states == ["calm", "wild"]


def test_a_repeated_exact_sample_adds_nothing():
    model = jf.Model(WALK, jf.Sampled(lambda x: x))
    once, twice = (
        jf.Samples([1, 2], [0.1, 0.3], start=0),
        jf.Samples([0, 1, 1, 2], [0, 0.1, 0.1, 0.3]),
    )
    assert_filter(
        filter_runs(model, twice), 0.01, loglik=jf.loglik(model, once, jf.Particles(10**6), rng=0)
    )


def test_quantiles_beside_a_component_that_is_known_exactly():
    regimes = [jf.LinearSDE(drift=[[0, 1], [0, 0]], diffusion=[0, s], initial=0) for s in (0.1, 1)]
    model = jf.Model(
        jf.Switching(CHAIN, regimes, jf.Normal([0, 1], [1, 1])), jf.Sampled(lambda x: x[0])
    )
    result = jf.filter(model, jf.Samples(range(4), [0, 1, 2.1, 3]), quantiles=[0.1], rng=0)
    np.testing.assert_allclose(result.quantiles[:, 0, 0], [0, 1, 2.1, 3], atol=1e-9)


INPUT = jf.Covariate([0, 0.7, 2], [0, 3, -1])
SPRING = jf.LinearSDE(
    drift=[[0, 1], [-2, -0.3]],
    diffusion=[0, 1],
    offset=lambda t: [0, INPUT(t)],
    initial=jf.MultivariateNormal([1, 0], [[1e8, 0.3], [0.3, 1]]),
)
MIXED = jf.Model(
    SPRING,
    {
        "noise": jf.WhiteNoise(lambda x, t: [x[0] + INPUT(t), x[1] - 1], [[0.5, 0], [0.2, 0.4]]),
        "samples": jf.Sampled(lambda x, t: jf.Normal(x[0] * (1 + t), 1e-3)),
    },
)
MIXED_DATA = {
    "noise": jf.Increments([0.3, 0.9, 1, 2], [[1, 0], [np.nan, 0.2], [2, -1]]),
    "samples": jf.Samples([0, 0.5, 0.5, 1.5], [1, 2, np.nan, 3]),
}


@pytest.mark.parametrize(("model", "data"), [CASES["A"][:2], CASES["F"][:2], (MIXED, MIXED_DATA)])
def test_equal_regimes_give_the_kalman_filter(model, data):
    switching = jf.Model(
        jf.Switching(CHAIN, [model.signal] * 2, model.signal.initial), model.observation
    )
    options = {"quantiles": [0.1, 0.8], "expect": {"x": lambda x: x * x}}
    exact, found = jf.filter(model, data, **options), jf.filter(switching, data, rng=0, **options)
    assert found.loglik == pytest.approx(exact.loglik, abs=0.02)
    np.testing.assert_allclose(found.mean, exact.mean, rtol=1e-6, atol=1e-6)
    np.testing.assert_allclose(found.cov, exact.cov, rtol=1e-5, atol=1e-9)
    assert np.all(np.abs(found.quantiles - exact.quantiles) < 0.1 * exact.std[:, None])
    np.testing.assert_allclose(found.expect["x"], exact.expect["x"], rtol=0.08)
    np.testing.assert_allclose(
        found.probs, prior(found.times - found.times[0] * (model is CASES["F"].model)), atol=0.03
    )


def test_equal_regimes_that_jump_give_the_plain_filter():
    case = CASES["D"]
    model = jf.Model(jf.Switching(CHAIN, [case.model.signal] * 2, 1), case.model.observation)
    results = filter_runs(model, case.data, at=5)
    assert_filter(results, 5e-4, loglik=case.loglik, mean=case.mean, var=case.var, probs=prior([5]))


def test_a_static_signal_gives_bayes_rule_and_the_chains_own_law():
    model = jf.Model(
        jf.Switching(CHAIN, [jf.Levy()] * 2, jf.Normal(0, 1)), jf.Sampled(lambda x: jf.Normal(x, 1))
    )
    results = filter_runs(model, jf.Samples([0, 1], [1, 1]))
    loglik = stats.multivariate_normal([0, 0], [[2, 1], [1, 2]]).logpdf([1, 1])
    assert_filter(
        results, loglik=loglik, mean=[1 / 2, 2 / 3], var=[1 / 2, 1 / 3], probs=prior([0, 1])
    )


def test_a_signal_that_sits_at_its_regimes_level_gives_the_chains_filter():
    levels = [jf.OrnsteinUhlenbeck(reversion=1e7, level=k, sigma=0) for k in range(2)]
    seen = jf.Sampled(lambda x: jf.Normal(x, 0.5))
    data = jf.Samples(np.arange(1, 21) / 4, np.sin(np.arange(20)) ** 2, start=0)
    exact = jf.filter(jf.Model(CHAIN, seen), data)
    results = filter_runs(jf.Model(jf.Switching(CHAIN, levels, 0), seen), data)
    assert_filter(
        results, 1e-5, loglik=exact.loglik, probs=exact.probs, mean=exact.mean, var=exact.var
    )


def test_the_kalman_filters_agree_with_plain_particles_and_are_less_noisy():
    data = jf.Model(WALK, jf.WhiteNoise(sigma=0.1)).simulate(np.arange(21) / 5, rng=0).data
    linear, disguised = (
        np.array(
            [(r.loglik, r.mean[-1], r.var[-1], r.probs[-1, 0]) for r in filter_runs(model, data)]
        )
        for model in (
            jf.Model(WALK, jf.WhiteNoise(h, 0.1)) for h in (None, lambda x: np.clip(x, -99, 99))
        )
    )
    assert_mean(disguised - linear, 0, bias=0.3)
    assert linear[:, 0].std() < disguised[:, 0].std()


def test_labels_of_a_switching_signal():
    own = jf.Levy(jump_rate=2, jump=jf.Normal(0, 1), initial=jf.Normal(0, 1))
    seen = jf.NoiseFree(lambda x: x > 0)
    model = jf.Model(jf.Switching(CHAIN, [own, own], own.initial), seen)
    data = model.simulate([0, 3], rng=2).data
    grid = jf.filter(jf.Model(own, seen), data, jf.Grid())
    assert_filter(
        filter_runs(model, data), 1e-3, loglik=grid.loglik, mean=grid.mean, probs=prior(grid.times)
    )


def test_the_plot_and_the_frame_show_the_regimes():

    model = jf.Model(WALK, jf.WhiteNoise())
    result = jf.filter(model, model.simulate(np.arange(9), rng=0).data, rng=0)
    assert [ax.get_ylabel() for ax in result.plot()] == ["signal", "probability"]
    assert "prob_wild" in result.to_frame()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((RATES, [jf.Levy()] * 2, 0), "MarkovChain"),
        ((CHAIN, [jf.Levy()], 0), "each of the chain's 2 states"),
        ((CHAIN, [jf.Levy(), CHAIN], 0), r"signals\[1\]"),
        ((CHAIN, [jf.Levy(), SPRING], 0), "must match"),
        ((CHAIN, [jf.Levy()] * 2, [0, 0]), "initial"),
        ((jf.MarkovChain(RATES, "entry"), [jf.Levy()] * 2, 0), "hidden"),
    ],
)
def test_malformed_regimes_are_refused(arguments, message):
    with pytest.raises(jf.ModelError, match=message):
        jf.Switching(*arguments)


def test_exact_says_why_it_cannot():
    with pytest.raises(jf.ModelError, match="switches between regimes"):
        jf.loglik(jf.Model(WALK, jf.WhiteNoise()), CASES["A"].data, jf.Exact())
