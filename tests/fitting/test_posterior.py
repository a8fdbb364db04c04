"""Draws of parameters against a posterior that quadrature gives."""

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
    [pytest.param(None, marks=pytest.mark.slow), jf.Particles(100)],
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
        assert found.samples[name].shape == (2, 1500) and 60 < found.ess[name] < 1000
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
        jf.posterior(build, DATA, PRIORS, draws=20, warmup=1, rng=0)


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
