"""NegativeBinomial, Mixture, Rounded and Censored: their draws, far tails and residuals."""

import pickle

import mpmath
import numpy as np
import pytest
from scipy import special, stats

import jumpfilter as jf
from checks import assert_filter, assert_mean, draws, filter_runs, log_density

NORMAL = jf.Normal(1, 2)


@pytest.mark.parametrize(
    ("mean", "size", "count"),
    [
        (3, 0.4, 0),
        (3, 0.4, 5000),
        (1e12, 2, 1),
        (5, 1e15, 9),
        (1e-200, 3, 2),
        (1e9, 1e4, 1.01e9),
        (2, 1e-9, 4),
    ],
)
def test_the_negative_binomial_mass(mean, size, count):
    with mpmath.workdps(60):
        m, k, y = map(mpmath.mpf, (mean, size, count))
        ways = mpmath.loggamma(y + k) - mpmath.loggamma(k) - mpmath.loggamma(y + 1)
        expected = float(ways + k * mpmath.log(k / (k + m)) + y * mpmath.log(m / (k + m)))
    assert log_density(jf.NegativeBinomial(mean, size), count) == pytest.approx(
        expected, 1e-10, 1e-12 + 1e-16 * count
    )


@pytest.mark.parametrize(
    ("law", "value", "expected"),
    [
        (jf.NegativeBinomial(0, 2), 0, 0),
        (jf.NegativeBinomial(0, 2), 1, -np.inf),
        (jf.Rounded(NORMAL), 2, np.log(special.ndtr(0.75) - special.ndtr(0.25))),
        (jf.Rounded(NORMAL), 401, special.log_ndtr(-199.75)),
        (jf.Rounded(NORMAL), -399, special.log_ndtr(-199.75)),
        (jf.Rounded(NORMAL), 0.5, -np.inf),
        (jf.Rounded(jf.Normal(3, 0)), 3, 0),
        (jf.Rounded(jf.Exponential(2)), 1000, -1999 + np.log1p(-np.exp(-2))),
        (jf.Rounded(jf.Gamma(2, 1)), 3, np.log(3.5 * np.exp(-2.5) - 4.5 * np.exp(-3.5))),
        (jf.Censored(NORMAL, low=-199), -199, special.log_ndtr(-100)),
        (jf.Censored(NORMAL, high=2), 2, special.log_ndtr(-0.5)),
        (jf.Censored(NORMAL, 0, 2), 1.5, stats.norm.logpdf(1.5, 1, 2)),
        (jf.Censored(NORMAL, 0, 2), 2.1, -np.inf),
        (0.1 * jf.Censored(NORMAL, low=3), 0.1 * 3, special.log_ndtr(1)),
        (-2 * jf.Censored(NORMAL, low=3), -8, stats.norm.logpdf(4, 1, 2) - np.log(2)),
        (jf.Censored(jf.Poisson(3), high=4), 4, stats.poisson.logsf(3, 3)),
        (jf.Censored(jf.LogNormal(0, 1), low=1e-30), 1e-30, special.log_ndtr(np.log(1e-30))),
        (jf.Censored(jf.Rounded(NORMAL), low=0), 0, special.log_ndtr(-0.25)),
        (jf.Rounded(jf.Censored(NORMAL, low=0)), 0, special.log_ndtr(-0.25)),
        (jf.Mixture([0.3, 0.7], [0, jf.Poisson(2)]), 0, np.log(0.3 + 0.7 * np.exp(-2))),
        (jf.Mixture([0.3, 0.7], [0, NORMAL]), 0, np.log(0.3)),
        (jf.Mixture([0.3, 0.7], [0, NORMAL]), 1e3, np.log(0.7) + stats.norm.logpdf(1e3, 1, 2)),
        (jf.Mixture([0, 1], [0, NORMAL]), 0, stats.norm.logpdf(0, 1, 2)),
        (jf.Mixture([0.5, 0.5], [jf.Censored(NORMAL, low=1), NORMAL]), 1, np.log(0.25)),
        (
            jf.Mixture([0.5, 0.5], [NORMAL, -NORMAL]),
            500,
            np.log(0.5) + stats.norm.logpdf(500, 1, 2),
        ),
    ],
)
def test_a_log_density(law, value, expected):
    assert log_density(pickle.loads(pickle.dumps(law)), value) == pytest.approx(
        expected, 1e-12, 1e-14
    )


def test_draws_have_their_moments():
    counts = draws(jf.NegativeBinomial(4, 0.7), 200_000)
    assert_mean(
        np.c_[counts == 0, counts, (counts - 4) ** 2], [(0.7 / 4.7) ** 0.7, 4, 4 + 16 / 0.7]
    )
    mixed = draws(jf.Mixture([0.3, 0.7], [0, NORMAL]), 200_000)
    assert_mean(np.c_[mixed == 0, mixed, mixed**2], [0.3, 0.7, 3.5])
    reports = draws(jf.Censored(jf.Rounded(NORMAL), 0, 3), 200_000)
    assert_mean(
        reports.reshape(-1, 1) == range(4),
        np.diff(special.ndtr([-np.inf, -0.25, 0.25, 0.75, np.inf])),
    )


LAWS = {
    "negative binomial": lambda x: jf.NegativeBinomial(np.exp(x), 2),
    "inflated": lambda x: jf.Mixture([special.expit(x), special.expit(-x)], [0, jf.Gamma(2, 1)]),
    "outliers": lambda x: jf.Mixture([0.9, 0.1], [jf.Normal(x, 0.5), jf.Normal(x, 4)]),
    "rounded": lambda x: jf.Rounded(jf.Normal(x, 1)),
    "censored": lambda x: jf.Censored(jf.Normal(x, 0.5), low=-0.2),
}


@pytest.mark.parametrize("name", LAWS)
def test_each_serves_as_the_law_of_data(name):
    model = jf.Model(jf.OrnsteinUhlenbeck(reversion=0.5), jf.Sampled(LAWS[name]))
    data = model.simulate(np.arange(300), rng=0).data
    result = jf.filter(pickle.loads(pickle.dumps(model)), data, jf.Grid())
    assert result.residuals().pvalue > 0.005
    assert_filter(filter_runs(model, data, jf.Particles(2000), runs=12), loglik=result.loglik)


@pytest.mark.parametrize(
    "jump",
    [
        jf.Mixture([0.7, 0.3], [jf.Normal(-1, 0.3), jf.Exponential(1)]),
        jf.Mixture([0.7, 0.3], [1, jf.Normal(-1, 0.3)]),
        jf.Mixture([0.5, 0.5], [-1, jf.Poisson(2)]),
        jf.NegativeBinomial(1, 2),
        jf.Rounded(NORMAL),
        jf.Censored(NORMAL, low=0),
    ],
)
def test_each_serves_as_the_law_of_a_jump(jump):
    signal = jf.Levy(sigma=0.3, jump_rate=1, jump=jump)
    model = jf.Model(signal, jf.Sampled(lambda x: jf.Normal(x, 0.7)))
    data = jf.Samples([1, 2, 3], [1, 0.5, 2], start=0)
    grid = jf.filter(model, data, jf.Grid())
    assert_filter(filter_runs(model, data), loglik=grid.loglik, mean=grid.mean)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: jf.NegativeBinomial(1, 0), "size of NegativeBinomial is 0"),
        (lambda: jf.Mixture([0.5, 0.6], [0, 1]), "sum of weights"),
        (lambda: jf.Mixture([0.5, 0.5], [0]), "one law for each"),
        (lambda: jf.Mixture([0.5, 0.5], [0, [1, 2]]), "must match"),
        (lambda: jf.Censored(NORMAL, 2, 1), "high must be above low"),
        (lambda: jf.Censored(NORMAL, np.nan), "low of Censored is NaN"),
        (lambda: jf.Rounded(jf.MultivariateNormal([0, 0], np.eye(2))), "a law of one number"),
    ],
)
def test_what_is_refused(make, message):
    with pytest.raises(jf.ModelError, match=message):
        make()
