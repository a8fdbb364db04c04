"""Masks, time zones and units of dates are never lost."""

import datetime

import numpy as np
import pandas as pd
import pytest

import jumpfilter as jf

MODEL = jf.Model(jf.OrnsteinUhlenbeck(reversion=1), jf.Sampled(lambda x: jf.Normal(x, 1)))
TABLE = np.ma.masked_equal([[1.0, 2.0], [-999.0, 3.0]], -999)
TOKYO = pd.date_range("2020-01-01 09:00", periods=3, freq="h", tz="Asia/Tokyo")


class Variable:
    def __array__(self, dtype=None, copy=None):
        return TABLE


@pytest.mark.parametrize("values", [list(TABLE), [list(row) for row in TABLE], Variable()])
def test_a_masked_entry_is_missing(values):
    np.testing.assert_array_equal(jf.Samples([0, 1], values).values, [[1, 2], [np.nan, 3]])


def test_a_masked_time_is_refused():
    days = np.ma.array(np.array(["2020-01-01", "2020-01-02"], "M8[D]"), mask=[False, True])
    for times in (days, list(days)):
        with pytest.raises(jf.DataError, match="cannot be missing"):
            jf.Samples(times, [1, 2], unit="days")


def test_compact_text_is_a_date():
    data = jf.Samples(["20200131", "20200201"], [0, 1], unit="days")
    assert data.times.astype("M8[D]").astype(str).tolist() == ["2020-01-31", "2020-02-01"]


def test_old_dates_beside_nanoseconds():
    old, new = np.datetime64("1600-01-01"), np.datetime64("1700-01-01", "ns")
    assert jf.Samples([old, new], [0, 1], unit="years").times[0] == old
    model = jf.Model(jf.MarkovChain([[0]]), jf.PointProcess(1))
    assert jf.filter(model, jf.Events([old], start="1590", end=new, unit="years")).times[0] == old


@pytest.mark.parametrize(
    "naive",
    ["2020-01-01 10:00", datetime.datetime(2020, 1, 1, 10), pd.Timestamp("2020-01-01 10:00")],
)
def test_a_time_with_no_zone_is_refused_beside_zoned_data(naive):
    with pytest.raises(jf.DataError, match="no time zone"):
        jf.filter(MODEL, jf.Samples(TOKYO, [1, 2, 3], unit="hours"), at=[naive])
    with pytest.raises(jf.DataError, match="no time zone"):
        jf.Events(TOKYO, start=TOKYO[0], end=naive, unit="hours")


def test_times_in_any_zone_and_those_of_a_result_agree():
    data = jf.Samples(TOKYO, [1, 2, 3], unit="hours")
    result = jf.filter(MODEL, data)
    for at in (result.times[1:2], ["2020-01-01 10:00+09:00"], TOKYO[1:2].tz_convert("US/Eastern")):
        assert jf.filter(MODEL, data, at=at).mean == pytest.approx(result.mean[1])
