"""Exact prices and sharp data, on one thread.

A particle filter's cost is the variance of its loglik times its time, as either can be traded for
the other.
"""

import functools
import re
import subprocess
import sys
import time
import warnings

import numpy as np
import pytest
from scipy import optimize, special

import jumpfilter as jf
import volatility
from cases import range_and_bearing, restricted_path


def test_the_fit_of_merton_beside_scipy(race):
    data = volatility.log_prices(restricted_path("sp500.csv").parent)
    np.ones(2_000_000)  # once glibc has freed a large array, the peer need not wait for fresh pages
    returns, counts = np.diff(data.values), np.arange(16)[:, None]
    starts = {"drift": 0.05, "sigma": 0.15, "rate": 20, "mean": -0.005, "sd": 0.02}
    params = {k: x if k in ("drift", "mean") else jf.Positive(x) for k, x in starts.items()}
    build = functools.partial(volatility.merton, data.values[0])

    def cost(point):
        drift, mean, (sigma, rate, sd) = point[0], point[1] / 100, np.exp(point[2:])
        variances = sigma**2 / 252 + counts * sd**2
        scales = counts * np.log(rate / 252) - rate / 252 - special.gammaln(counts + 1)
        gaps = returns - ((drift - sigma**2 / 2) / 252 + counts * mean)
        logs = scales - np.log(2 * np.pi * variances) / 2 - gaps * gaps / (2 * variances)
        return -np.log(np.exp(logs).sum(axis=0)).sum()

    found = race(
        "fit of Merton to 5,030 returns",
        1,
        lambda: jf.fit(build, data, params, threads=1).loglik,
        lambda: (
            -optimize.minimize(cost, [0.05, -0.5, *np.log([0.15, 20, 0.02])], method="L-BFGS-B").fun
        ),
        "SciPy",
    )
    assert found == pytest.approx([15712.3511] * 2, abs=0.01)


def spread_and_time(model, data, method, runs):
    start = time.process_time()
    logliks = [jf.loglik(model, data, method, rng=k, threads=1) for k in range(runs)]
    return np.mean(logliks), np.std(logliks, ddof=1), (time.process_time() - start) / runs


def compare(report, title, ours, theirs):
    (_, spread, seconds), (_, their_spread, their_seconds) = ours, theirs
    ratio = their_spread**2 * their_seconds / (spread**2 * seconds)
    report(
        f"{title}: spread of loglik",
        f"{spread:.2f} in {seconds:.3f} s, beside {their_spread:.2f} in {their_seconds:.3f} s; "
        f"{ratio:.1f} times as efficient",
    )


def test_heston_beside_numba(report):
    path = restricted_path("sp500.csv")
    data = volatility.log_prices(path.parent, 1000)
    ours = spread_and_time(volatility.bates(data.values[0], jump_rate=0), data, None, 100)
    script = path.parent.parent / "reference/heston_particles.py"
    printed = subprocess.check_output([sys.executable, script, path, "20000", "8", "50"], text=True)
    loglik, _, spread, _, seconds = map(float, re.findall(r"\d+\.\d+(?:e[+-]\d+)?", printed))
    assert [ours[0], loglik] == pytest.approx([3565.673] * 2, abs=0.3)
    compare(report, "Heston, 1,000 returns, beside numba", ours, (loglik, spread, seconds))


def test_range_and_bearing_beside_the_prior_proposal(report):
    with warnings.catch_warnings(action="ignore"):
        ours, theirs = (
            spread_and_time(*range_and_bearing(), jf.Particles(proposal=x), 200)
            for x in ("auto", "prior")
        )
    assert ours[0] == pytest.approx(154.558, abs=0.15)
    compare(report, "range and bearing, beside no guidance", ours, theirs)
