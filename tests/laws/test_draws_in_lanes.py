"""Binomial, Poisson and gamma draws, on both sides of each change of algorithm."""

import numpy as np
import pytest
from scipy import stats

from jumpfilter._formula.graph import draw, state
from jumpfilter._formula.program import Formula

SIZE = 400_000


def drawn(law, *parameters):
    """A row of draws for each set of parameters. The sets alternate, so that they share lanes."""
    rows = np.tile(np.column_stack(parameters), (SIZE, 1))
    formula = Formula([draw(law, *state(len(parameters)))], len(parameters))
    return formula(0, rows, key=(1, 2, 3)).reshape(SIZE, -1).T


def assert_law(values, law):
    levels = np.concatenate([[3e-5, 1e-3], np.linspace(0.02, 0.98, 49), [1 - 1e-3, 1 - 3e-5]])
    edges = np.unique(law.ppf(levels))
    expected = len(values) * np.diff(law.cdf(edges), prepend=0, append=1)
    found = np.bincount(np.searchsorted(edges, values), minlength=len(expected))
    assert stats.chi2.sf(np.sum((found - expected) ** 2 / (expected + 1e-9)), len(edges)) > 1e-4


def test_binomial_draws():
    pairs = [
        (1, 0.3),
        (5, 0.5),
        (31, 0.5),
        (32, 0.5),
        (33, 0.5001),
        (40, 0.97),
        (1000, 0.0159),
        (1000, 0.0161),
    ]
    pairs += [(1000, 0.9841), (1000, 0.9839), (1e12, 3e-12), (1e12, 2e-11), (500, 0.3), (1e9, 0.7)]
    for values, pair in zip(drawn("binomial", *zip(*pairs, strict=True)), pairs, strict=True):
        assert_law(values, stats.binom(*pair))


def test_poisson_draws():
    means = [1e-3, 0.7, 9, 15.999, 16, 17.3, 27.2, 100, 1e4, 1e9]
    for values, mean in zip(drawn("poisson", means), means, strict=True):
        assert_law(values, stats.poisson(mean))


def test_gamma_draws():
    shapes = [0.02, 0.355, 0.999, 1, 1.001, 4, 1e3, 1e5]
    for values, shape in zip(drawn("gamma", shapes), shapes, strict=True):
        assert_law(values, stats.gamma(shape))


def test_huge_parameters_give_the_normal_limit():
    assert_law(drawn("binomial", [1e15], [0.2])[0], stats.norm(2e14, 1.6e14**0.5))
    for law in ("poisson", "gamma"):
        assert_law(drawn(law, [1e15])[0], stats.norm(1e15, 1e15**0.5))
        np.testing.assert_allclose(drawn(law, [1e300]), 1e300)


def test_the_ends_of_the_ranges():
    found = drawn(
        "binomial", [0, 7, 7, -1, np.inf, 7, np.nan, 7], [0.5, 0, 1, 0.5, 0.5, 1.1, 0.5, np.nan]
    )
    np.testing.assert_array_equal(found[:, -1], [0, 0, 7, *[np.nan] * 5])
    np.testing.assert_array_equal(
        drawn("poisson", [0, -1, np.inf, np.nan])[:, -1], [0, *[np.nan] * 3]
    )
    assert np.isnan(drawn("gamma", [0, -1, np.inf, np.nan])).all()


def hat_and_squeeze(counts, masses, a, b, centre):
    """The most of the mass over the hat, and the least where the squeeze applies."""

    def uniform(x):
        middle = 2 * a + b / 2 + abs(x - centre)
        return (
            np.sign(x - centre) * (middle - np.sqrt(middle**2 - 2 * b * abs(x - centre))) / (2 * b)
        )

    low, high = uniform(counts), uniform(counts + 1)
    ratios = [masses * (a / (0.5 - abs(u)) ** 2 + b) for u in (low, high, np.clip(0, low, high))]
    return np.max(ratios[:2]), ratios[2][(high > -0.43) & (low < 0.43)].min()


@pytest.mark.parametrize("p", [0, 1e-3, 0.1, 0.3, 0.5])
def test_the_constants_of_the_rejection_make_it_exact(p):
    """An error of 0.5% at one count would escape any affordable sample. p = 0 is Poisson's law."""
    for mean in np.append(np.arange(16, 60, 0.1), np.geomspace(60, 1e5, 100)):
        n = np.ceil(mean / p) if p else np.inf
        mean = n * p if p else mean
        sd = np.sqrt(mean * (1 - p))
        counts = np.arange(max(0, int(mean - 9 * sd)), min(n + 1, mean + 9 * sd + 20))
        if p:
            b, law = 1.15 + 2.53 * sd, stats.binom(n, p)
            masses = law.pmf(counts) / law.pmf(np.floor((n + 1) * p)) / ((2.83 + 5.1 / b) * sd)
            a, centre, squeeze = 0.0248 * b + 0.01 * p - 0.0873, mean + 0.5, 0.92 - 4.2 / b
        else:
            b = 0.931 + 2.53 * sd
            masses = stats.poisson.pmf(counts, mean) / (1.01 * (1.1239 + 1.1328 / (b - 3.4)))
            a, centre, squeeze = (
                0.02483 * b - 0.059,
                mean + 0.43,
                0.975 * (0.9277 - 3.6224 / (b - 2)),
            )
        most, least = hat_and_squeeze(counts, masses, a, b, centre)
        assert most < 1 and least > squeeze
