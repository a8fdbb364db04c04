"""Large counts under a chain, against the matrix exponential of the chain with a counter."""

import numpy as np
import pytest
from scipy import sparse, stats
from scipy.sparse.linalg import expm_multiply

import jumpfilter as jf
from oracles import with_diagonal


def by_counter(rates, intensities, law, edges, counts):
    loglik, n = 0, len(law)
    for width, count in zip(np.diff(edges), counts, strict=True):
        matrix = sparse.kron(sparse.eye(count + 1), with_diagonal(rates) - np.diag(intensities))
        matrix += sparse.kron(sparse.eye(count + 1, k=1), np.diag(intensities))
        law = expm_multiply(matrix.T.tocsc() * width, np.append(law, np.zeros(n * count)))[-n:]
        loglik, law = loglik + np.log(law.sum()), law / law.sum()
    return loglik, law


@pytest.mark.parametrize(
    ("rates", "intensities"),
    [
        ([[0, 0.05], [0.1, 0]], [120.0, 400]),
        ([[0, 30, 1], [20, 0, 5], [0, 9, 0]], [0.0, 300, 500]),
        ([[0, 0.3, 0], [0, 0, 0.2], [0, 0, 0]], [400.0, 130, 250]),
    ],
    ids=["slow", "fast with a silent state", "absorbing"],
)
def test_against_a_counter(rates, intensities):
    law, edges, counts = (
        np.ones(len(rates)) / len(rates),
        [0, 1, 2.1, 3, 4, 5],
        [390, 260, 110, 99, 251],
    )
    model = jf.Model(jf.MarkovChain(rates, law), jf.PointProcess(intensities))
    data = jf.Counts(edges, counts)
    result, (loglik, last) = (
        jf.filter(model, data),
        by_counter(rates, intensities, law, edges, counts),
    )
    assert result.loglik == pytest.approx(loglik, abs=1e-7)
    np.testing.assert_allclose(result.probs[-1], last, atol=1e-8)
    # A report inside a bin takes the other route.
    for verb in (jf.filter, jf.smooth):
        whole, cut = (
            verb(model, data),
            verb(model, data, at=np.sort([*edges[1:], *np.add(edges[:-1], 0.3)])),
        )
        np.testing.assert_allclose(whole.probs, cut.probs[1::2], rtol=1e-6, atol=1e-200)
        np.testing.assert_allclose(whole.intensity, cut.intensity[1::2], rtol=1e-6)


def test_counts_of_a_million_keep_a_state_that_is_all_but_ruled_out():
    model = jf.Model(jf.MarkovChain(np.zeros((2, 2)), [0.5, 0.5]), jf.PointProcess([1e6, 2e6]))
    counts = [1_000_000, 2_000_000, 2_000_000]
    expected = stats.poisson.logpmf(counts, 2e6).sum() + np.log(0.5)
    assert jf.loglik(model, jf.Counts(range(4), counts)) == pytest.approx(expected, abs=1e-5)
