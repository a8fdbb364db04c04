"""Rates that read the time, covariates and earlier events."""

import itertools
import shutil
from pathlib import Path

import numba
import numpy as np
import pytest
from scipy import optimize

import aftershocks
import jumpfilter as jf
import risk_factors
from cases import restricted_path

HAWKES = 0.5, 1.0, 2.0


def patients():
    return risk_factors.records(restricted_path("cav.csv").parent)


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R with msm (Debian's r-cran-msm)")
@pytest.mark.parametrize("build", risk_factors.FITS, ids=lambda x: x.__name__)
def test_covariates_beside_msm(race, remote, build):
    records, ask = patients(), remote("Rscript", Path(__file__).with_name("heart.R"))
    ours, theirs = race(
        f"fit of 622 patients, rates {build.__name__.replace('_', ' ')}",
        1,
        lambda: jf.fit(build, records, risk_factors.FITS[build], threads=1),
        lambda: float(ask(build.__name__)),
        "msm",
    )
    assert theirs - 0.5 < -2 * ours.loglik < theirs + 1e-3


def test_etas_beside_scipy(race, reference):
    """The peer has the kernel's integral in closed form, and gives no standard errors."""
    events = aftershocks.catalogue(restricted_path("phuket_earthquakes.csv").parent)
    start, etas = (
        np.log(list(aftershocks.STARTS[aftershocks.etas].values())),
        reference("hawkes").etas,
    )
    ours, theirs = race(
        "fit of ETAS to 1,248 earthquakes",
        1,
        lambda: aftershocks.fitted(aftershocks.etas, events, threads=1),
        lambda: optimize.minimize(
            lambda z: -etas(*np.exp(z)), start, method="L-BFGS-B", options={"ftol": 1e-13}
        ),
        "scipy",
    )
    assert ours.loglik == pytest.approx(-theirs.fun, abs=1e-5)


@numba.njit(fastmath=True)
def hawkes_loop(times, end, mu, a, b):
    total, level = np.log(mu), 0.0
    for k in range(1, len(times)):
        level = (level + 1) * np.exp(-b * (times[k] - times[k - 1]))
        total += np.log(mu + a * level)
    return total - mu * end - a / b * (len(times) - (level + 1) * np.exp(-b * (end - times[-1])))


def hawkes_events(end):
    return aftershocks.hawkes(*HAWKES).simulate([0, end], rng=0).data


def test_hawkes_beside_numba(race):
    """Each call has new parameters, as in a fit, so that no sum is kept from the last."""
    events, shifts = hawkes_events(1e6), itertools.count()
    params = {name: jf.Positive(1) for name in ("mu", "a", "b")}
    times, likelihood = (
        events.times.copy(),
        jf.Likelihood(aftershocks.hawkes, events, params, threads=1),
    )
    ours, theirs = race(
        "Hawkes loglik, per event of a million",
        len(times),
        lambda: likelihood(mu=0.5, a=1, b=2 + 1e-12 * next(shifts)),
        lambda: hawkes_loop(times, 1e6, *HAWKES),
    )
    assert ours == pytest.approx(theirs)


def test_hawkes_from_a_new_model(race):
    times = (events := hawkes_events(1e6)).times.copy()
    race(
        "the same with tracing",
        len(times),
        lambda: jf.loglik(aftershocks.hawkes(*HAWKES), events, threads=1),
        lambda: hawkes_loop(times, 1e6, *HAWKES),
    )


def test_time_is_linear_in_events(race):
    model, few, many = aftershocks.hawkes(*HAWKES), hawkes_events(1e6), hawkes_events(9.9e6)
    race(
        "Hawkes loglik of ten million events",
        1,
        lambda: jf.loglik(model, many, threads=1),
        lambda: [jf.loglik(model, few, threads=1) for _ in range(10)],
        "10 x a tenth",
    )


def test_time_is_linear_in_records(race):
    model, few = risk_factors.by_patient(np.full(7, 0.2), 0.02, -0.5, 0.05), patients()
    many = [x for _ in range(10) for x in patients()]
    ours, theirs = race(
        "loglik of 6,220 patients with covariates",
        1,
        lambda: jf.loglik(model, many, threads=1),
        lambda: [jf.loglik(model, few, threads=1) for _ in range(10)],
        "10 x a tenth",
    )
    assert np.sum(ours) == pytest.approx(np.sum(theirs))
