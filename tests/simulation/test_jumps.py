"""Chains and pure jump processes are simulated exactly at any spacing."""

import numpy as np
import pytest
from scipy import linalg, sparse, stats

import jumpfilter as jf
from cases import G_RATES
from checks import assert_mean
from oracles import with_diagonal


@pytest.mark.parametrize("form", [np.array, sparse.coo_array, with_diagonal])
def test_a_chains_transition_probabilities(form):
    initial = np.array([0.5, 0, 0.1, 0.4, 0])
    states = jf.MarkovChain(form(G_RATES), initial).simulate([0, 0.4], 200_000, rng=0).values
    joint = initial[:, None] * linalg.expm(0.4 * with_diagonal(G_RATES))
    counts = np.bincount(5 * states[:, 0] + states[:, 1], minlength=25)
    possible = joint.ravel() > 0
    assert stats.chisquare(counts[possible], 200_000 * joint.ravel()[possible]).pvalue > 1e-5


def test_a_chains_values_holding_times_and_integral():
    chain = jf.MarkovChain([[0, 2], [5, 0]], "off", [[0, 1], [3, 1]], ["off", "on"])
    path = chain.simulate([0, 5000], rng=0)
    assert path.values[0].tolist() == [0, 1]
    waits = np.diff(path.jump_times, prepend=0)
    assert stats.kstest(waits * np.resize([2, 5], len(waits)), "expon").pvalue > 1e-5
    assert path.integral(lambda x: [x[0], 0]).total[-1] == -9 * (len(waits) // 2)


def test_a_jump_process_with_a_linear_kernel():
    signal = jf.JumpProcess(rate=3, kernel=lambda x: jf.Normal(0.5 * x, 1), initial=[2, 0])
    x = signal.simulate([0, 1], 100_000, rng=0).values[:, 1]
    assert_mean(x, [2 * np.exp(-1.5), 0])
    assert_mean(x[:, 1] ** 2, 4 / 3 * (1 - np.exp(-2.25)))


def test_a_rate_that_depends_on_the_state():
    """Yule's process from one individual is geometric."""
    signal = jf.JumpProcess(rate=lambda x: x, kernel=lambda x: x + 1, initial=1)
    x = signal.simulate([0, 1], 100_000, rng=0).values[:, 1]
    assert_mean(x[:, None] == np.arange(1, 9), stats.geom.pmf(np.arange(1, 9), np.exp(-1)))
