"""`Likelihood` gives what a fresh build gives, and builds only when it must."""

import math
import pickle

import numpy as np
import pytest
from scipy import optimize, stats

import jumpfilter as jf
from cases import CASES
from checks import untraceable

TIMES = np.arange(12) / 2
NOISY = jf.Sampled(lambda x: jf.Normal(x, 0.5))


def in_place(a, b):
    rates = np.zeros((3, 3))
    rates[0, 1], rates[1, 2], rates[2, 0] = a, math.sqrt(b), a * b
    return jf.Model(jf.MarkovChain(rates), jf.PointProcess([1, 3 * a, 6]))


def double_well(a, b):
    signal = jf.JumpDiffusion(
        drift=lambda x: a * (x - x**3),
        diffusion=b,
        jump_rate=a,
        jump=jf.Normal(0, b / 3),
        initial=0,
    )
    return jf.Model(signal, NOISY)


def oscillator(a, b):
    signal = jf.LinearSDE(drift=[[0, 1], [-a, -b]], diffusion=[0, 1], initial="stationary")
    return jf.Model(signal, jf.WhiteNoise([[1, 0]], b))


def with_dead_time(a, b):
    chain = jf.MarkovChain([[0, a, 1], [b, 0, 0], [3, 0, 0]], "entry")
    return jf.Model(chain, jf.NoiseFree([0, 1, 1], 0.05))


def with_a_break(a, b):
    return jf.Model(jf.MarkovChain([[0, 1], [1, 0]]), jf.PointProcess(lambda x, t: b + x * (t > a)))


def merton(a, b):
    signal = jf.Merton(drift=0, sigma=b / 4, jump_rate=a, log_jump=jf.Normal(0, b / 5))
    return jf.Model(signal, NOISY)


TRACED = [
    (in_place, None),
    (oscillator, None),
    (with_dead_time, None),
    (with_a_break, None),
    (merton, jf.Grid()),
    (merton, jf.Particles(300)),
    (double_well, jf.Particles(300, max_step=0.05)),
]


@pytest.mark.parametrize(("build", "method"), TRACED)
def test_a_model_is_traced_once_and_gives_the_loglik_of_a_fresh_build(build, method):
    data = build(1, 1).simulate(TIMES, rng=0).data
    likelihood = jf.Likelihood(build, data, {"a": jf.Positive(1.1), "b": jf.Positive(0.9)}, method)
    builds = likelihood._model.builds
    for a, b in np.random.default_rng(0).uniform(0.7, 1.5, (5, 2)):
        expected = jf.loglik(build(a, b), data, method, rng=1)
        assert likelihood(a=a, b=b, rng=1) == pytest.approx(expected, abs=1e-6)
    assert likelihood._model.builds == builds


def level(mean, sd=1.0):
    return jf.Model(jf.Levy(initial=mean), jf.Sampled(lambda x: jf.Normal(x, sd)))


VALUES = np.array([0.3, 1.2, -0.4, 2.0])
SAMPLES = jf.Samples(range(4), VALUES)


@pytest.mark.parametrize(
    "mean_of",
    [
        lambda a: a if a > 1 else 3 * a,
        lambda a: max(a, 1) + int(a),
        lambda a: [0.0, 2.0, 5.0][round(a)],
        lambda a: a if isinstance(a, float) else 0.0,
        lambda a: optimize.brentq(lambda x: x**3 + x - a, -9, 9),
        lambda a: untraceable(a),
    ],
)
def test_a_build_may_do_anything_with_its_numbers(mean_of):
    likelihood = jf.Likelihood(lambda a: level(mean_of(a)), SAMPLES, {"a": 0.4})
    for a in np.random.default_rng(0).uniform(0, 2.4, 30).tolist():
        assert likelihood(a=a) == pytest.approx(stats.norm.logpdf(VALUES, mean_of(a)).sum())


def test_a_variable_that_build_reads_may_change():
    settings = {"sd": 1.0}
    likelihood = jf.Likelihood(lambda a: level(a, settings["sd"]), SAMPLES, {"a": 0.5})
    for settings["sd"] in (1.0, 2.0, 2.0, 0.5):
        expected = stats.norm.logpdf(VALUES, 0.7, settings["sd"]).sum()
        assert likelihood(a=0.7) == pytest.approx(expected)


def test_the_gradient_is_in_the_users_units():
    likelihood = jf.Likelihood(level, SAMPLES, {"mean": 0, "sd": jf.Positive(1)})
    for sd in (1e-3, 2.0, 1e4):
        gaps = VALUES - 0.2
        expected = {"mean": gaps.sum() / sd**2, "sd": gaps @ gaps / sd**3 - 4 / sd}
        assert likelihood.gradient(mean=0.2, sd=sd) == pytest.approx(expected, rel=1e-5)


def test_invalid_values_have_no_likelihood_and_wrong_names_are_refused():
    likelihood = jf.Likelihood(level, SAMPLES, {"mean": jf.Bounded(0, -1, 1), "sd": 1})
    assert likelihood(mean=2, sd=1) == likelihood(mean=0, sd=-1) == -np.inf
    with pytest.raises(jf.ModelError, match="give each of them by name"):
        likelihood(mean=0)
    with pytest.raises(jf.ModelError, match="sd is NaN"):
        likelihood(mean=0, sd=np.nan)
    with pytest.raises(jf.ModelError, match="limit is 5,000"):
        jf.Likelihood(level, SAMPLES, {"mean": np.zeros(5001)})


def test_it_pickles_with_a_local_build():
    def build(variances):
        signal = jf.Levy(sigma=variances[0] ** 0.5, initial=jf.Normal(1000, 1000))
        return jf.Model(signal, jf.Sampled(lambda x: jf.Normal(x, variances[1] ** 0.5)))

    likelihood = jf.Likelihood(build, CASES["F"].data, {"variances": jf.Positive([1e3, 1e4])})
    opened = pickle.loads(pickle.dumps(likelihood))
    assert opened(variances=[1469.1, 15099]) == pytest.approx(CASES["F"].loglik, abs=1e-7)


def test_a_fit_of_arrays_gives_the_sample_moments():
    values = np.random.default_rng(0).normal([1, -2, 5], [1, 3, 0.1], (50, 3))

    def build(means, sds):
        return jf.Model(jf.MarkovChain([[0]]), jf.Sampled(lambda x: jf.Normal(means, sds)))

    params = {"means": np.zeros(3), "sds": jf.Positive(np.ones(3))}
    fit, sds = jf.fit(build, jf.Samples(range(50), values), params), values.std(axis=0)
    np.testing.assert_allclose(fit.params["means"], values.mean(axis=0), atol=1e-5)
    np.testing.assert_allclose(fit.params["sds"], sds, rtol=1e-5)
    np.testing.assert_allclose(fit.stderr["means"], sds / 50**0.5, rtol=1e-3)
    np.testing.assert_allclose(fit.stderr["sds"], sds / 10, rtol=1e-3)
    assert "sds[2]" in repr(fit) and fit.aic == pytest.approx(12 - 2 * fit.loglik)
