"""Compressed files, data frames, workbooks, and the forms that dates and names take."""

import bz2
import datetime
import gzip
import io
import lzma
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray

import jumpfilter as jf

PLAIN = b"time,value\n1,2\n2,5\n"


@pytest.fixture
def write(tmp_path):
    def to_file(content, name="data.csv"):
        (path := tmp_path / name).write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        return path

    return to_file


def zipped(*names):
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        for name in names:
            archive.writestr(name, PLAIN)
    return stream.getvalue()


@pytest.mark.parametrize(
    "content",
    [gzip.compress(PLAIN), bz2.compress(PLAIN), lzma.compress(PLAIN), zipped("a.csv")],
    ids=range(4),
)
def test_a_compressed_file_is_read_unless_it_is_cut_short(write, content):
    assert jf.Samples.read(write(content)).values.tolist() == [2, 5]
    with pytest.raises(jf.DataError, match=r"copy it again|save it as CSV"):
        jf.Samples.read(write(content[:-9]))


@pytest.mark.parametrize("footer", ["\nNotes:\nProvisional", "\nSource: ONS, 2024", "Source: ONS"])
def test_notes_under_a_table_are_left_out(write, footer):
    assert jf.Samples.read(write(PLAIN.decode() + footer)).values.tolist() == [2, 5]


def test_an_archive_of_several_files_is_refused(write):
    with pytest.raises(jf.DataError, match="archive of 2 files"):
        jf.Samples.read(write(zipped("a.csv", "b.csv")))


def days(*texts):
    return np.array(texts, "M8[us]")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("t,y\n2019-W52,1\n2020-W01,2\n2020W013,3", ["2019-12-23", "2019-12-30", "2020-01-01"]),
        ("t,y\n2019Q4,1\n2020-Q1,2\nQ2 2020,3", ["2019-10-01", "2020-01-01", "2020-04-01"]),
        ("t,y\n2019M12,1\n2020M01,2", ["2019-12-01", "2020-01-01"]),
        ("t,y\n2020-03-29 01:00 CET,1\n2020-03-29 03:00 CEST,2", ["2020-03-29", "2020-03-29T01"]),
        ("year,month,y\n2019,12,1\n2020,1,2", ["2019-12-01", "2020-01-01"]),
        ("year,quarter,y\n2019,4,1\n2020,1,2", ["2019-10-01", "2020-01-01"]),
        ("year,doy,y\n2020,60,1\n2020,366,2", ["2020-02-29", "2020-12-31"]),
        ("#YY MM DD hh mm y\n2022 6 5 1 30 1\n2022 6 6 0 0 2", ["2022-06-05T01:30", "2022-06-06"]),
        ("year,week,y\n2020,53,1\n2021,1,2", ["2020-12-28", "2021-01-04"]),
        ("YEAR,WEEK,y\n2014,53,1\n2015,1,2", ["2014-12-28", "2015-01-04"]),  # those of the CDC
        (
            "date,time,AM/PM,y\n2020-01-02,11:00,AM,1\n2020-01-02,11:30,PM,2",
            ["2020-01-02T11", "2020-01-02T23:30"],
        ),
        (
            "time,tz,y\n2020-01-02 11:00,EST,1\n2020-01-02 11:00,PST,2",
            ["2020-01-02T16", "2020-01-02T19"],
        ),
        (
            "t,y\n2020-01-03,1\n2020-01-02,2\n2020-01-02,3",
            ["2020-01-02", "2020-01-02", "2020-01-03"],
        ),
        (
            "date,close,note\n2020-01-02,$1,\n2020-01-03,$2,half day\n\n(c) 2020 Us",
            ["2020-01-02", "2020-01-03"],
        ),
    ],
)
def test_forms_of_dates(write, text, expected):
    np.testing.assert_array_equal(jf.Samples.read(write(text), unit="days").times, days(*expected))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,month,day,y\n2021,2,28,1\n2021,2,29,2", "line 3 has '29' in column 'day'"),
        ("year,week,y\n2021,52,1\n2021,53,2", "line 3 has '53' in column 'week'"),
        ("t,y\n2020-01-01 01:00 CET,1\n2020-01-01 09:00 IST,2", "line 3.*several meanings"),
        ("t,y\n2020-10-24 01:00 Europe/Paris,1\n2020-10-25 02:30 Europe/Paris,2", "line 3"),
        ("time,unit,value\n1,s,1\n2,min,2", "several units"),
        ("time,value\n1,$1\n2,\u20ac2", "use one currency"),
        ("time,value\n1,1\n2,2\n\nTotal sum,3", "line 5"),
        ("time,value\n1,1\n2,2\n\n2024", "line 5 has 1 cells"),
    ],
)
def test_what_could_be_misread_is_refused(write, text, message):
    with pytest.raises(jf.DataError, match=message):
        jf.Samples.read(write(text), unit="days")


@pytest.mark.parametrize("cell", ["#DIV/0!", "lost"])
def test_a_bad_first_row_is_not_taken_for_the_header(write, cell):
    with pytest.raises(jf.DataError, match="line 2"):
        jf.Dwells.read(write(f"duration,state\n{cell},open\n1.5,shut\n0.125,open\n"))


def test_a_name_that_is_typed_in_two_ways_gives_a_warning(write):
    with pytest.warns(UserWarning, match="line 3 has 'p01'.*'P01'"):
        jf.Samples.read(write("id,time,value\nP01,0,1.5\np01,1,2.5\n"), by="id")


def test_the_day_numbers_of_a_spreadsheet_are_dates(write):
    with pytest.warns(UserWarning, match="43831 is 2020-01-01"):
        data = jf.Samples.read(write("date,price\n43831,1\n43835.5,2\n"), unit="days")
    np.testing.assert_array_equal(data.times, days("2020-01-01", "2020-01-05T12"))


def test_empty_rows_part_bursts(write):
    found = jf.Dwells.read(write("level,dwell\n1,2\n0,1\n1,3\n,\n1,4\n0,1\n"))
    assert [x.durations.tolist() for x in found] == [[2, 1, 3], [4, 1]]
    with pytest.warns(UserWarning, match="joined across the empty row before line 5"):
        jf.Dwells.read(write("level,dwell\n1,2\n0,1\n\n1,4\n0,1\n"))


def test_the_segments_of_qub(write):
    text = "Segment: 1 Dwells: 2 Sampling(ms): 1\n0\t12\n1\t3\nSegment: 2 Dwells: 1\n2\t9\n"
    found = jf.Dwells.read(write(gzip.compress(text.encode()), "a.dwt.gz"))
    assert [(x.durations.tolist(), x.labels.tolist()) for x in found] == [
        ([0.012, 0.003], [0, 1]),
        ([0.009], [2]),
    ]
    with pytest.raises(jf.DataError, match="segment 2 has 0 dwells"):
        jf.Dwells.read(write(text[:-4], "a.dwt"))


def workbook(rows, edit=lambda content: content):
    book, plain, edited = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(plain)
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile(edited, "w") as new:
        for name in old.namelist():
            new.writestr(name, edit(old.read(name)))
    return edited.getvalue()


def test_a_workbook_with_old_dates_and_formulas_that_were_never_computed(write):
    dates = [
        datetime.datetime(1851, 3, 15, 6),
        datetime.datetime(1890, 12, 23),
        datetime.datetime(1950, 1, 1),
    ]
    rows = [["date", "value"], *zip(dates, [0, "=1+1", -3], strict=True)]
    content = workbook(rows, lambda x: re.sub(rb"</f>(<v ?/>|<v></v>)", b"</f><v>0</v>", x))
    data = jf.Samples.read(write(content, "a.xlsx"), unit="years")
    np.testing.assert_array_equal(data.times, days(*dates))
    np.testing.assert_array_equal(data.values, [0, np.nan, -3])


def test_a_workbook_with_times_under_a_heading_of_minutes(write):
    content = workbook([["time (mm:ss)", "value"], [datetime.time(0, 1, 10), 1]])
    assert jf.Samples.read(write(content, "a.xlsx"), unit="s").times == np.timedelta64(70, "s")


@pytest.mark.parametrize("is_stored", [False, True])
def test_data_frames_and_parquet_files(tmp_path, is_stored):
    index = pd.date_range("2020-01-01 09:00", periods=4, tz="Asia/Tokyo", name="when")
    columns = {
        "id": [7, 7, 8, 8],
        "price": pd.array([1, None, 3, 4], "Int64"),
        "age": [30, 30, 9, 9],
    }
    source = pd.DataFrame(columns, index)
    if is_stored:
        source.to_parquet(source := tmp_path / "a.parquet")
    found = jf.Samples.read(source, by="id", inputs=["age"], unit="days")
    assert found.names == ["7", "8"] and found[1].inputs["age"] == 9
    np.testing.assert_array_equal(found[0].times, days("2020-01-01", "2020-01-02"))
    np.testing.assert_array_equal(found[0].values, [1, np.nan])


def test_a_data_frame_of_dwells_and_one_of_text():
    frame = pd.DataFrame({"duration": [1.5, 2], "state": pd.Categorical(["open", "shut"])})
    assert jf.Dwells.read(frame).labels.tolist() == ["open", "shut"]
    data = jf.Samples.read(pd.DataFrame({"date": ["13/01/2020"], "y": ["$1,200.5"]}), unit="days")
    assert (data.times, data.values) == (days("2020-01-13"), 1200.5)


def test_the_kinds_of_array_that_libraries_make():
    zoned = xarray.DataArray(
        [1, 2], coords={"t": pd.date_range("2020-01-01", periods=2, tz="Asia/Tokyo")}
    )
    periods, months = pd.period_range("2020-01", periods=2, freq="M"), np.array([0, 6], "m8[M]")
    for times, expected in [
        (zoned.t, days("2019-12-31T15", "2020-01-01T15")),
        (periods, days("2020-01-01", "2020-02-01")),
        (pd.Series(["2020-01-01", "2020-01-02"]), days("2020-01-01", "2020-01-02")),
        (months, np.array([0, 4383], "m8[h]")),
    ]:
        np.testing.assert_array_equal(jf.Samples(times, [1, 2], unit="years").times, expected)
