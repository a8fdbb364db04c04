"""The particle filter and the simulator beside tuned numba loops. Times are per particle-step."""

import numpy as np
import pytest

import jumpfilter as jf
import peers
from cases import CASES, MERTON

N, STEP = 100_000, 0.01
MERTON_TERMS = (0.05, 0.3, 2.0, -0.05, 0.2)


def run_filter(model, data, n=N, threads=1):
    return jf.filter(model, data, jf.Particles(n, max_step=STEP), rng=0, threads=threads)


def assert_same_answer(result, peer):
    """Loosely: the peer's end-point rule has a bias of its own."""
    assert np.max(np.abs(result.mean - peer[:, 0]) / result.std) < 0.15
    assert result.var == pytest.approx(peer[:, 1], rel=0.35, abs=1e-3)
    assert result.loglik == pytest.approx(peer[-1, 2], abs=0.3)


def test_merton_in_white_noise(race):
    model, data = CASES["C"].model, CASES["C"].data
    answers = race(
        "filter, Merton in white noise",
        N * len(data.values),
        lambda: run_filter(model, data),
        lambda: peers.merton_in_white_noise(
            data.values, STEP, N, *MERTON_TERMS, 0.1, peers.generator(0)
        ),
    )
    assert_same_answer(*answers)


def test_cox_with_counts(race):
    model, data = CASES["B"].model, CASES["B"].data.binned(np.linspace(0, 10, 1001))
    answers = race(
        "filter, Cox process with counts",
        N * len(data.counts),
        lambda: run_filter(model, data),
        lambda: peers.cox_with_counts(data.counts, STEP, N, 10.0, peers.generator(0)),
    )
    assert_same_answer(*answers)


@pytest.mark.parametrize(("paths", "steps"), [(100_000, 100), (10_000, 1000)])
def test_merton_paths(race, paths, steps):
    times = STEP * np.arange(steps + 1)
    answers = race(
        f"Merton paths, {paths:,} of {steps:,} steps",
        paths * steps,
        lambda: MERTON.simulate(times, paths, rng=0, threads=1).values,
        # NumPy allocates for the peer, so that it gets huge pages as we do.
        lambda: peers.merton_paths(
            np.empty((paths, steps + 1)), STEP, *MERTON_TERMS, peers.generator(0)
        ),
    )
    for values in answers:
        error = np.sqrt(MERTON.cov(1) / paths)
        assert values[:, 100].mean() == pytest.approx(MERTON.mean(1), abs=5 * error)


def test_two_threads(race):
    model, data = CASES["C"].model, CASES["C"].data
    two, one = race(
        "filter, 400,000 particles on two threads",
        4 * N * len(data.values),
        lambda: run_filter(model, data, 4 * N, threads=2),
        lambda: run_filter(model, data, 4 * N, threads=1),
        peer_name="one thread",
    )
    assert two.loglik == one.loglik
