"""Draws of parameters against a posterior that quadrature gives."""

import warnings

import numpy as np
import pytest
from scipy import stats

import jumpfilter as jf

TIMES = np.arange(15.0)
PRIORS = {"level": jf.Normal(0, 30), "sigma": stats.gamma(2, scale=0.5)}


def build(level, sigma):
    signal = jf.OrnsteinUhlenbeck(reversion=0.5, level=level, sigma=sigma)
    return jf.Model(signal, jf.Sampled(lambda x: jf.Normal(x, 0.7)))


DATA = build(3, 1).simulate(TIMES, rng=0).data


@pytest.mark.parametrize(
    "method",
    [None, jf.Particles(100)],
    ids=["exact", "particles"],
)
def test_the_draws_match_a_posterior_by_quadrature(method):
    levels, sigmas = np.linspace(-3, 9, 121), np.linspace(0.01, 5, 120)
    correlation = np.exp(-np.abs(TIMES - TIMES[:, None]) / 2)
    weights = np.array(
        [
            stats.multivariate_normal(DATA.values, s * s * correlation + 0.49 * np.eye(15)).pdf(
                levels[:, None] + 0 * TIMES
            )
            for s in sigmas
        ]
    )
    weights *= stats.norm.pdf(levels, 0, 30) * PRIORS["sigma"].pdf(sigmas)[:, None]
    found = jf.posterior(build, DATA, PRIORS, method, draws=1500, warmup=500, chains=2, rng=0)
    for name, values, own in (("level", levels, weights.sum(0)), ("sigma", sigmas, weights.sum(1))):
        mean = values @ own / own.sum()
        sd = np.sqrt((values - mean) ** 2 @ own / own.sum())
        assert found.samples[name].shape == (2, 1500) and 300 < found.ess[name] < 3000
        assert found.samples[name].mean() == pytest.approx(
            mean, abs=4 * sd / found.ess[name] ** 0.5
        )
        assert found.samples[name].std() == pytest.approx(sd, rel=4 / found.ess[name] ** 0.5)


def steady(rate):
    return jf.Model(jf.MarkovChain([[0]]), jf.PointProcess([rate]))


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_a_narrow_posterior_under_a_vague_prior_and_its_export():
    events = jf.Events(np.linspace(0, 1e9, 2000), start=0, end=1e9)
    found = jf.posterior(
        steady, events, {"rate": jf.LogNormal(0, 10)}, draws=400, warmup=400, chains=2, rng=0
    )
    assert found.samples["rate"].mean() == pytest.approx(
        2e-6, rel=4 / (2000 * found.ess["rate"]) ** 0.5
    )
    assert "rate" in repr(found)
    import arviz

    exported = found.to_arviz()
    np.testing.assert_array_equal(exported.posterior["rate"], found.samples["rate"])
    assert float(arviz.ess(exported)["rate"]) == pytest.approx(found.ess["rate"], rel=0.3)


def test_chains_that_disagree_give_a_warning():
    with pytest.warns(jf.AccuracyWarning, match="not converged"):
        jf.posterior(build, DATA, PRIORS, jf.Particles(2), draws=20, warmup=1, rng=0)


def assert_same_law(draws, ess, mean, sd):
    assert draws.mean() == pytest.approx(mean, abs=4 * sd / ess**0.5)
    assert draws.std() == pytest.approx(sd, rel=4 / ess**0.5)


def test_a_line_in_calendar_years_has_its_normal_posterior():
    years = np.arange(1970, 2020.0)
    values = 3 + 0.02 * (years - 1970) + 0.3 * np.random.default_rng(0).normal(size=50)
    design = np.column_stack([np.ones(50), years])
    cov = np.linalg.inv(design.T @ design / 0.09 + np.diag([1e-4, 1e-2]))

    def line(a, b):
        return jf.Model(None, jf.Sampled(lambda x, t: jf.Normal(a + b * t, 0.3)))

    priors = {"a": jf.Normal(0, 100), "b": jf.Normal(0, 10)}
    found = jf.posterior(line, jf.Samples(years, values), priors, rng=0)
    for name, mean, sd in zip(
        "ab", cov @ design.T @ values / 0.09, np.diag(cov) ** 0.5, strict=True
    ):
        assert found.ess[name] > 1000
        assert_same_law(found.samples[name], found.ess[name], mean, sd)


def test_twelve_rates_mix_by_their_gradients():
    """Each kind of event has a gamma posterior. A random walk would be worth some 25 draws."""
    names, counts = [f"r{k}" for k in range(12)], np.arange(12) ** 2 // 3
    marks = np.repeat(np.arange(12), counts)
    events = jf.Events(np.linspace(0.1, 1.9, len(marks)), marks=marks, start=0, end=2)

    def kinds(**rates):
        each = list(rates.values())
        return jf.Model(jf.MarkovChain([[0, 1], [1, 0]]), jf.PointProcess(lambda x: each))

    priors = dict.fromkeys(names, jf.Gamma(2, 0.5))
    found = jf.posterior(kinds, events, priors, draws=500, warmup=200, chains=2, rng=0)
    for name, count in zip(names, counts, strict=True):
        assert found.ess[name] > 250
        assert_same_law(
            found.samples[name], found.ess[name], (2 + count) / 2.5, (2 + count) ** 0.5 / 2.5
        )


@pytest.mark.parametrize("seed", range(3))
def test_two_modes_get_their_shares(seed):
    def squared(a):
        return jf.Model(None, jf.Sampled(lambda x: jf.Normal(a * a, 0.2)))

    found = jf.posterior(squared, jf.Samples([0], [4]), {"a": jf.Normal(0.4, 1)}, rng=seed)
    grid = np.linspace(-3, 3, 6000)
    weights = stats.norm.pdf(4, grid**2, 0.2) * stats.norm.pdf(grid, 0.4, 1)
    assert np.mean(found.samples["a"] > 0) == pytest.approx(
        weights[grid > 0].sum() / weights.sum(), abs=0.04
    )


def test_a_discrete_prior():
    found = jf.posterior(
        steady, jf.Events([1, 2, 3], start=0, end=4), {"rate": jf.Poisson(2)}, rng=0
    )
    rates = np.arange(30)
    weights = stats.poisson.pmf(rates, 2) * rates**3 * np.exp(-4.0 * rates)
    assert np.mean(found.samples["rate"] == 1) == pytest.approx(
        weights[1] / weights.sum(), abs=0.04
    )


def epidemic(beta, gamma):
    signal = jf.Reactions({"S + I -> 2 I": beta / 30, "I ->": gamma}, initial={"S": 28, "I": 2})
    return jf.Model(signal, jf.Sampled(lambda x: jf.Poisson(x.I + 0.1)))


OUTBREAK = jf.Samples(range(1, 9), [3, 8, 12, 10, 9, 4, 3, 1], start=0)
RATES = {"beta": jf.LogNormal(0, 1), "gamma": jf.LogNormal(0, 1)}


def test_particle_and_exact_posteriors_agree_on_a_small_network():
    exact, noisy = (
        jf.posterior(epidemic, OUTBREAK, RATES, x, draws=700, warmup=300, chains=2, rng=0)
        for x in (jf.Exact(), jf.Particles())
    )
    assert noisy.method.n < 1000
    for name in RATES:
        ess = 1 / (1 / exact.ess[name] + 1 / noisy.ess[name])
        assert ess > 100
        logs = np.log(exact.samples[name])
        assert_same_law(np.log(noisy.samples[name]), ess, logs.mean(), logs.std())


def test_threads_do_not_change_the_draws():
    options = {"draws": 60, "warmup": 40, "chains": 3, "rng": 0}
    with warnings.catch_warnings(action="ignore"):
        one, two = (
            jf.posterior(epidemic, OUTBREAK, RATES, jf.Particles(3000), threads=k, **options)
            for k in (1, 2)
        )
    np.testing.assert_array_equal(one.samples["beta"], two.samples["beta"])


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"rate": [1, 2]}, "one number"),
        ({"rate": "x"}, "no law"),
        ([], "dict"),
        ({"rate": jf.Uniform(-2, -1)}, "not negative"),
    ],
)
def test_bad_arguments_of_posterior_are_refused(priors, message):
    with pytest.raises(jf.ModelError, match=message):
        jf.posterior(steady, jf.Events([1], start=0, end=2), priors)


def test_a_chain_that_never_moves_has_not_converged():
    stuck = jf.Posterior({"a": np.ones((1, 100))}, np.zeros((1, 100)), np.zeros(1))
    assert (stuck.rhat["a"], stuck.ess["a"]) == (np.inf, 1)
