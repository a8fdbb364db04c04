"""Draws, densities and moments of every law, against SciPy."""

import mpmath
import numpy as np
import pytest
from scipy import stats

import jumpfilter as jf
from checks import assert_mean, draws, log_density

LEVEL = 1e-5  # of each test of fit


class Kou(stats.rv_continuous):
    def _pdf(self, x):
        return np.where(x >= 0, 0.3 * 5 * np.exp(-5 * np.abs(x)), 0.7 * 2 * np.exp(-2 * np.abs(x)))

    def _ppf(self, q):
        return np.where(q < 0.7, np.log(q / 0.7) / 2, -np.log((1 - q) / 0.3) / 5)

    def _cdf(self, x):
        return np.where(x >= 0, 1 - 0.3 * np.exp(-5 * np.abs(x)), 0.7 * np.exp(-2 * np.abs(x)))


PROBS = [0.2, 0, 0.0001, 0.5, 0.2999, 0]
LAWS = [
    (jf.Normal(1, 2), stats.norm(1, 2)),
    (jf.LogNormal(-1, 0.5), stats.lognorm(0.5, scale=np.exp(-1))),
    (jf.StudentT(0.7, 0, 1), stats.t(0.7)),
    (jf.StudentT(9, 1, 2), stats.t(9, 1, 2)),
    (jf.StudentT(1e12, 0, 1), stats.norm()),
    (jf.Uniform(-1, 3), stats.uniform(-1, 4)),
    (jf.Exponential(4), stats.expon(scale=0.25)),
    (jf.DoubleExponential(0.3, 5, 2), Kou()()),
    (jf.Gamma(0.1, 3), stats.gamma(0.1, scale=1 / 3)),
    (jf.Gamma(1, 3), stats.gamma(1, scale=1 / 3)),
    (jf.Gamma(450, 300), stats.gamma(450, scale=1 / 300)),
    (jf.Poisson(0.3), stats.poisson(0.3)),
    (jf.Poisson(23), stats.poisson(23)),
    (jf.Poisson(25), stats.poisson(25)),
    (jf.Poisson(4000), stats.poisson(4000)),
    (jf.Binomial(7, 0.3), stats.binom(7, 0.3)),
    (jf.Binomial(5000, 0.001), stats.binom(5000, 0.001)),
    (jf.Binomial(300, 0.9), stats.binom(300, 0.9)),
    (jf.Categorical(PROBS), stats.rv_discrete(values=(range(6), PROBS))()),
    (3 - 2 * jf.Normal(1, 2), stats.norm(1, 4)),
    (np.float64(0.5) * jf.Exponential(4) - 1, stats.expon(-1, 0.125)),
    (jf.Poisson(3) + 2, stats.poisson(3, 2)),
    *((frozen, frozen) for frozen in (stats.norm(1, scale=2), stats.t(9, 1), stats.uniform(1, 2))),
    *((frozen, frozen) for frozen in (stats.expon(1, 0.2), stats.gamma(a=2, loc=1, scale=0.1))),
    *((frozen, frozen) for frozen in (stats.lognorm(0.3, 1, 2), stats.binom(9, 0.2, 1))),
    *((frozen, frozen) for frozen in (stats.beta(2, 3), stats.geom(0.9), stats.laplace(0, 0.2))),
]
each_law = pytest.mark.parametrize(("law", "reference"), LAWS)


def assert_fits(values, reference, tail):
    """Chi-square on bins that reach out to probability `tail` on both sides."""
    tails = np.geomspace(tail, 0.005, 8)
    edges = np.unique(reference.ppf(np.concatenate([tails, np.arange(0.01, 1, 0.01), 1 - tails])))
    expected = np.diff([0, *reference.cdf(edges), 1]) * len(values)
    observed = np.bincount(np.searchsorted(edges, values), minlength=len(expected))
    possible = expected > 1e-6
    assert not observed[~possible].any()
    statistic = np.sum((observed - expected)[possible] ** 2 / expected[possible])
    assert stats.chi2.sf(statistic, possible.sum() - 1) > LEVEL


@each_law
def test_draws_follow_scipys_law(law, reference):
    assert_fits(draws(law, 1_000_000), reference, tail=2e-5)


def test_the_far_tails_of_the_normal():
    far = np.concatenate(
        [z[np.abs(z) > 3] for z in (draws(jf.Normal(0, 1), 10**7, seed) for seed in range(10))]
    )
    share = 2 * stats.norm.sf(3)
    assert stats.binomtest(len(far), 10**8, share).pvalue > LEVEL
    assert stats.binomtest(int(np.sum(far > 0)), len(far)).pvalue > LEVEL
    assert_fits(np.abs(far), stats.truncnorm(3, np.inf), tail=4e-5)  # out to 5.3 sd


def test_the_normal_in_fine_bins():
    cells = (stats.norm.cdf(draws(jf.Normal(0, 1), 10**7)) * 5000).astype(int)
    assert stats.chisquare(np.bincount(cells)).pvalue > LEVEL


@pytest.mark.parametrize("lag", [1, 4, 8, 1024])
def test_lanes_and_blocks_are_uncorrelated(lag):
    z = draws(jf.Normal(0, 1), 10**6)
    assert_mean(z[lag:] * z[:-lag], 0)
    assert_mean((z[lag:] ** 2 - 1) * (z[:-lag] ** 2 - 1), 0)


@pytest.mark.parametrize(
    ("law", "mean", "variance"),
    [
        (jf.Poisson(3e9), 3e9, 3e9),
        (jf.Binomial(10**10, 0.3), 3e9, 2.1e9),
        (jf.Gamma(1e14, 1), 1e14, 1e14),
    ],
)
def test_draws_stay_right_for_huge_parameters(law, mean, variance):
    z = (draws(law, 200_000) - mean) / np.sqrt(variance)
    assert_mean(z, 0)
    assert_mean(z**2, 1)
    assert_fits(z, stats.norm(), tail=1e-4)


@each_law
def test_densities_match_high_precision(law, reference):
    exact = getattr(reference, "logpmf", None) or reference.logpdf
    for y in [*reference.ppf([1e-4, 0.2, 0.6, 0.9999]), -1.5, 2.5, 17.0]:
        with np.errstate(divide="ignore"):
            assert log_density(law, y) == pytest.approx(exact(y), rel=1e-9, abs=1e-9)
    assert log_density(law, np.nan) == 0


def test_the_mass_of_a_huge_count():
    count = 3_000_100_000
    with mpmath.workdps(40):
        exact = count * mpmath.log(3e9) - 3e9 - mpmath.loggamma(count + 1)
    assert log_density(jf.Poisson(3e9), count) == pytest.approx(float(exact), abs=2e-6)


def test_masses_at_the_ends_of_the_parameters():
    assert log_density(jf.Poisson(0), 0) == log_density(jf.Binomial(0, 0.5), 0) == 0
    assert log_density(jf.Binomial(5, 1), 5) == pytest.approx(0, abs=1e-14)
    assert log_density(jf.Poisson(0), 1) == log_density(jf.Binomial(5, 1), 4) == -np.inf
    assert log_density(0.1 * jf.Poisson(2), 0.3) == pytest.approx(stats.poisson(2).logpmf(3))
    assert (log_density(2, 2), log_density(2, 2.1)) == (0, -np.inf)


@pytest.mark.filterwarnings("ignore::scipy.integrate.IntegrationWarning")
@each_law
def test_moments_match_scipy(law, reference):
    signal = jf.Levy(initial=law)
    if np.isfinite(reference.var()):
        found = signal.mean(0), signal.cov(0, 0)
        assert found == pytest.approx((reference.mean(), reference.var()), rel=1e-6)
    else:
        with pytest.raises(jf.ModelError, match="no finite mean"):
            signal.mean(0)


@pytest.mark.parametrize(("law", "reference"), [LAWS[k] for k in (0, 5, 6, 7, 9, 11, 15, 18, 20)])
def test_exponential_moments_match_scipy(law, reference):
    price = jf.Merton(drift=0, sigma=0, jump_rate=1, log_jump=law)
    ends = {} if hasattr(reference, "pmf") else {"ub": min(40, reference.support()[1])}
    assert 1 + np.log(price.mean(1)) == pytest.approx(reference.expect(np.exp, **ends), rel=1e-6)


def test_exponential_moments_by_quadrature_and_those_that_diverge():
    def growth(law):
        return 1 + np.log(jf.Merton(drift=0, sigma=0, jump_rate=1, log_jump=law).mean(1))

    assert growth(stats.laplace(0, 0.2)) == pytest.approx(1 / (1 - 0.04))
    assert growth(-jf.LogNormal(0, 1)) == pytest.approx(
        stats.lognorm(1).expect(lambda y: np.exp(-y))
    )
    for law in (jf.StudentT(5, 0, 1), jf.Exponential(1), stats.laplace(0, 1.5), stats.cauchy()):
        with pytest.raises(jf.ModelError, match="no finite mean"):
            growth(law)


MEAN, COV = np.array([1, -2, 0]), np.array([[2, 0.6, -0.5], [0.6, 1, 0.2], [-0.5, 0.2, 3]])


@pytest.mark.parametrize("make", [jf.MultivariateNormal, stats.multivariate_normal])
def test_the_multivariate_normal_has_its_moments_and_density(make):
    x = draws(make(MEAN, COV), 400_000) - MEAN
    assert_mean(x[:, :, None] * x[:, None], COV)
    assert_fits(np.sum(x @ np.linalg.inv(COV) * x, axis=1), stats.chi2(3), tail=5e-5)
    y = np.array([0.3, -1, 2])
    for seen in ([0, 1, 2], [0, 2], [1, 2], [1]):
        marginal = stats.multivariate_normal(MEAN[seen], COV[np.ix_(seen, seen)])
        partial = np.where(np.isin(range(3), seen), y, np.nan)
        assert log_density(make(MEAN, COV), partial) == pytest.approx(marginal.logpdf(y[seen]))


def test_a_singular_normal_can_be_drawn():
    x = draws(jf.MultivariateNormal([0, 0, 5], [[1, 3, 0], [3, 9, 0], [0, 0, 0]]), 10_000)
    np.testing.assert_allclose(x[:, 1:], np.column_stack([3 * x[:, 0], np.full(len(x), 5)]))
    assert_mean(x[:, 0] ** 2, 1)


def test_lists_and_vector_parameters_are_independent_components():
    x = draws([jf.Normal([0, 10], 1), 3, jf.Exponential(1)], 100_000)
    assert_mean(x, [0, 10, 3, 1])
    assert_mean(x[:, 0] * (x[:, 1] - 10), 0)
    expected = stats.norm.logpdf(1) + stats.expon.logpdf(2)
    law = [np.array([1, 2]) * jf.Normal([0, 0], 1), jf.Exponential(1)]
    assert log_density(law, [1, np.nan, 2]) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("law", "reference"),
    [
        (
            lambda x: jf.Categorical([x / 4, 0, 1 - x / 4]),
            stats.rv_discrete(values=([0, 2], [0.75, 0.25])),
        ),
        (lambda x: x + jf.StudentT(x, 0, 1) / x, stats.t(3, 3, 1 / 3)),
        (lambda x: jf.Binomial(x, 1 / x), stats.binom(3, 1 / 3)),
        (lambda x: stats.gamma(x, scale=x), stats.gamma(3, scale=3)),
        (lambda x: stats.nbinom(x, 0.5), stats.nbinom(3, 0.5)),
    ],
)
def test_parameters_that_depend_on_the_state(law, reference):
    model = jf.Model(jf.Levy(initial=3), jf.Sampled(law))
    data = model.simulate(np.arange(100_000), rng=0).data
    assert_fits(data.values, reference, tail=2e-4)
    exact = (getattr(reference, "logpmf", None) or reference.logpdf)(data.values[:50]).sum()
    first = jf.Samples(data.times[:50], data.values[:50])
    assert jf.loglik(model, first, jf.Particles(3)) == pytest.approx(exact)


def test_a_zero_inflated_count():
    model = jf.Model(
        jf.MarkovChain(np.zeros((2, 2)), [0.5, 0.5]), jf.Sampled(lambda x: x * jf.Poisson(1))
    )
    assert jf.loglik(model, jf.Samples([0], [0])) == pytest.approx(np.log((1 + np.exp(-1)) / 2))
    assert jf.loglik(model, jf.Samples([0], [2])) == pytest.approx(np.log(np.exp(-1) / 4))


def test_a_histogram_is_a_law():
    histogram = stats.rv_histogram(([1, 3], [0, 1, 2]))
    signal = jf.Levy(jump_rate=1000, jump=histogram)
    assert_fits(signal.simulate([0, 1], 100, rng=0).jump_sizes, histogram, tail=2e-4)
