"""Long files go to a parser in bulk, and must give what was written, or name the line at fault."""

import sys

import numpy as np
import pandas as pd
import pyarrow
import pytest

import jumpfilter as jf
from jumpfilter._io import sheet

COUNT = 6000
STAMPS = pd.Timestamp("2021-02-13") + pd.to_timedelta(np.arange(COUNT) * 1234.5, "s")
VALUES = np.round(np.random.default_rng(0).normal(0, 900, COUNT), 2)


@pytest.fixture
def write(tmp_path):
    def to_file(rows, before="time,value\n", after=""):
        (path := tmp_path / "long.csv").write_bytes((before + "\n".join(rows) + after).encode())
        return path

    return to_file


@pytest.fixture(autouse=True, params=["Arrow", "NumPy"])
def parser(request, monkeypatch):
    if request.param == "NumPy":
        monkeypatch.setitem(sys.modules, "pyarrow.csv", None)
        monkeypatch.delattr(pyarrow, "csv", raising=False)


@pytest.fixture
def only_in_bulk(monkeypatch):
    monkeypatch.delattr(sheet.Sheet, "whole")


@pytest.mark.usefixtures("only_in_bulk")
@pytest.mark.parametrize(
    ("layout", "zone", "resolution"),
    [
        ("%Y-%m-%d %H:%M:%S.%f", None, "us"),
        ("%Y-%m-%dT%H:%M:%SZ", None, "s"),
        ("%d/%m/%Y %H:%M", None, "min"),
        ("%m/%d/%Y %I:%M:%S %p", None, "s"),
        ("%d-%b-%Y %-H:%M:%S", None, "s"),
        ("%Y-%m-%d %H:%M:%S%z", "America/New_York", "s"),
        ("%Y-%m-%d %H:%M:%S %Z", "Europe/Paris", "s"),
        ("%Y-%m-%d %H:%M:%S Europe/Paris", "Europe/Paris", "s"),
    ],
)
def test_dates(write, layout, zone, resolution):
    texts = (STAMPS.tz_localize("UTC").tz_convert(zone) if zone else STAMPS).strftime(layout)
    data = jf.Samples.read(write(f"{t},{x}" for t, x in zip(texts, VALUES, strict=True)), unit="s")
    np.testing.assert_array_equal(data.times, STAMPS.floor(resolution).to_numpy())
    np.testing.assert_array_equal(data.values, VALUES)


@pytest.mark.usefixtures("only_in_bulk")
@pytest.mark.parametrize(
    ("delimiter", "show"),
    [
        (",", str),
        (", ", str),
        ("\t", "{:e}".format),
        ("  ", str),
        (";", lambda x: str(x).replace(".", ",")),
        (",", '"{:,.2f}"'.format),
        (",", lambda x: f"{'-' * int(x < 0)}\u20ac{abs(x)}"),
    ],
)
@pytest.mark.parametrize("missing", [None, "NA", "-"])
def test_numbers(write, delimiter, show, missing):
    cells, expected = list(map(show, VALUES)), VALUES.copy()
    if missing:
        cells[5000], expected[5000] = missing, np.nan
    rows = (f"{k}{delimiter}{x}\r" for k, x in enumerate(cells))
    path = write(rows, f"A title\n\ntime{delimiter}value\n", "\n\nSource: the office\n")
    data = jf.Samples.read(path)
    np.testing.assert_array_equal(data.times, np.arange(COUNT))
    np.testing.assert_array_equal(data.values, expected)


@pytest.mark.usefixtures("only_in_bulk")
def test_names_keep_their_text_however_long_or_like_numbers(write):
    names = ["007"] * 3000 + ["7"] * 2000 + ["Zo\u00eb " * 9 + "x"] * 1000
    found = jf.Samples.read(write((f"{x},{k},1" for k, x in enumerate(names)), "id,t,y\n"), by="id")
    assert found.names == list(dict.fromkeys(names))
    assert [len(x.times) for x in found] == [3000, 2000, 1000]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2021-05-01 10:00,abc", "line 5002 has 'abc'"),
        ("2021-05-01 10:00,inf", "line 5002 has 'inf'"),
        ("2021-05-01 10:00,1_0", "line 5002 has '1_0'"),
        ("2021-05-01 10:00,1,2", "line 5002 has 3 cells"),
        ("2021-05-01 10:61,1", "line 5002 has '2021-05-01 10:61'"),
        ("2021-05-01 27:00,1", "line 5002 has '2021-05-01 27:00'"),
        ("2021-02-30 10:00,1", "line 5002 has '2021-02-30 10:00'"),
        ("2021-05-01 10:00Z,1", r"10:00Z' \(line 5002\)"),
        ("\n# a note\n,\n2021-05-01 10:00,x", "line 5005 has 'x'"),
    ],
)
def test_a_bad_line_far_down_is_named(write, row, message):
    rows = [f"{t},{x}" for t, x in zip(STAMPS.strftime("%Y-%m-%d %H:%M"), VALUES, strict=True)]
    rows[5000] = row
    with pytest.raises(jf.DataError, match=message):
        jf.Samples.read(write(rows), unit="s")


def test_a_quote_that_is_never_closed_drops_no_rows(write):
    rows = [f"{k},1," for k in range(COUNT)]
    rows[-20] += '"sensor swapped'
    with pytest.raises(jf.DataError, match="line 5982 is malformed"):
        jf.Samples.read(write(rows, "time,value,note\n"))
