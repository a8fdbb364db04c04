"""Datetimes and timedeltas give what plain numbers give, and come back as they went in."""

import datetime

import numpy as np
import pandas as pd
import pytest

import jumpfilter as jf

MODEL = jf.Model(jf.OrnsteinUhlenbeck(reversion=0.5), jf.PointProcess(np.exp))
ORIGIN = np.datetime64("2024-02-27", "ns")
DAYS = np.array([0, 0.25, 1.5, 3, 4])
STAMPS = ORIGIN + (DAYS * 24).astype("m8[h]")


def run(times, **options):
    times = getattr(times, "iloc", times)
    data = jf.Events(times[1:-1], start=times[0], end=times[-1], **options)
    return jf.filter(MODEL, data, jf.Particles(500), rng=0)


@pytest.mark.parametrize(
    "stamps",
    [
        STAMPS,
        STAMPS.astype("M8[h]"),
        STAMPS.astype("M8[us]").tolist(),
        pd.Series(STAMPS),
        pd.DatetimeIndex(STAMPS, tz="UTC").tz_convert("Asia/Tokyo"),
        pd.Series(STAMPS).dt.tz_localize("UTC").dt.tz_convert("America/New_York"),
    ],
)
def test_datetimes_give_the_filter_of_their_numbers(stamps):
    result = run(stamps, unit="days")
    assert np.array_equal(result.times, STAMPS[1:])
    np.testing.assert_allclose(result.mean, run(DAYS).mean, atol=1e-9)


@pytest.mark.parametrize("spans", [STAMPS - ORIGIN, [datetime.timedelta(days=d) for d in DAYS]])
def test_timedeltas_give_the_filter_of_their_numbers(spans):
    result = run(spans, unit="days")
    assert np.array_equal(result.times, (STAMPS - ORIGIN)[1:])
    assert result.loglik == run(DAYS).loglik


def test_old_dates_and_dates_as_text():
    data = jf.Events([datetime.date(1504, 1, 1)], start="1500-01-01", end="1508", unit="years")
    result = jf.filter(jf.Model(jf.Levy(), jf.PointProcess(2)), data, at=np.datetime64("1502"))
    assert result.loglik == pytest.approx(np.log(2) - 2 * 2921 / 365.25)
    assert result.times[0] == np.datetime64("1502")


def test_a_covariate_in_dates_and_a_simulation_in_dates():
    u = jf.Covariate(STAMPS, [0, 0, 4000, 0, 0], kind="previous", unit="days")
    assert u(STAMPS[2]) == 4000
    model = jf.Model(jf.Levy(jump_rate=5), jf.PointProcess(lambda x, t: u(t)))
    sim = model.simulate(STAMPS[[0, -1]], unit="days", rng=0)
    times = sim.data.times
    assert STAMPS[2] <= times[0] < times[-1] <= STAMPS[3]
    assert abs(len(times) - 6000) < 4.5 * np.sqrt(6000)
    assert sim.path.integral(1).poisson[-1] == len(sim.path.jump_times) > 0
    first = jf.Events(times[:3], start=STAMPS[0], end=STAMPS[-1], unit="days")
    assert jf.loglik(model, first) == pytest.approx(3 * np.log(4000) - 6000)


def in_hours():
    u = jf.Covariate(STAMPS, np.ones(5), kind="previous", unit="days")
    data = jf.Counts(STAMPS, np.zeros(4), unit="hours")
    jf.loglik(jf.Model(jf.Levy(), jf.PointProcess(u)), data)


def mixed_channels():
    data = {"a": jf.Counts(STAMPS, np.zeros(4), unit="days"), "b": jf.Counts(DAYS, np.zeros(4))}
    jf.loglik(jf.Model(jf.Levy(), dict.fromkeys("ab", jf.PointProcess(1))), data)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: run(STAMPS), "holds datetimes; pass unit="),
        (lambda: run(STAMPS, unit="months"), "unit is 'months'"),
        (lambda: jf.Events(STAMPS, start=0, end=1, unit="s"), "start is given as numbers"),
        (
            lambda: jf.Samples([ORIGIN, np.datetime64("NaT", "s")], [0, 0], unit="s"),
            r"\[1\] is NaT",
        ),
        (lambda: jf.Counts(ORIGIN + np.arange(2) * 1000, [0], unit="s"), "pass timedeltas"),
        (in_hours, "Covariate in rate is given as datetimes in days but the data as .* hours"),
        (mixed_channels, "channel 'b' is given as numbers"),
    ],
)
def test_malformed_times_are_refused(make, message):
    with pytest.raises(jf.DataError, match=message):
        make()
