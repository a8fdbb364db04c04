"""A file as people save it gives what a clean one gives, or an error with the option to use."""

import csv
import datetime
import io
import itertools

import numpy as np
import openpyxl
import pandas
import pytest

import jumpfilter as jf

TIMES, VALUES = [0, 0.5, 2, 3], [1.25, np.nan, -1200.5, 4]
CLEAN = "time,value\n0,1.25\n0.5,\n2,-1200.5\n3,4\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def run(content, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return jf.Samples.read(path, **options)

    return run


def assert_clean(found):
    np.testing.assert_array_equal(found.times, TIMES)
    np.testing.assert_array_equal(found.values, VALUES)


def saved(write):
    write(content := io.BytesIO())
    return content.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return saved(book.save)


FRAME = pandas.DataFrame({"time": TIMES, "value": VALUES})
ROWS = [
    ["Run 7"],
    [],
    [None, "Time", "Value"],
    [None, 0, 1.25],
    [None, 0.5],
    [None, "2", "-1200,5"],
    [None, 3, 4],
]
SAME = {
    **{
        x: ("Température °C\n" + CLEAN).encode(x)
        for x in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850")
    },
    "Windows": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old Mac": CLEAN.replace("\n", "\r").rstrip(),
    "semicolons": SEMICOLONS,
    "thousands": SEMICOLONS.replace("-1200", "\u22121.200"),
    "spaced thousands": SEMICOLONS.replace("1200", "1\xa0200"),
    "quoted thousands": CLEAN.replace("-1200.5", '"-1,200.5"'),
    "quoted commas": '"time","value"\n"0","1,25"\n"0,5",""\n"2","-1200,5"\n"3","4"',
    "tabs": CLEAN.replace(",", "\t").replace("\t\n", "\n"),
    "tabs and commas": SEMICOLONS.replace(";", "\t"),
    "comma and tab": CLEAN.replace(",", ",\t"),
    "bars": CLEAN.replace(",", " | "),
    "aligned": "  time   value\n  0   1.25\n 0.5  NA\n 2  -1200.5\n 3.  4e0\n",
    "spaces and commas": "0 1,25\n0,5 NA\n2 -1200,5\n3 4\n",
    "sep line": "sep=;\n" + SEMICOLONS,
    "titles": "Cell 3, day 2; morning\nDate:,2020-01-05\nRate,1000\n\n" + CLEAN,
    "a year for a title": "2020\n" + CLEAN,
    "padded title": "Results;\n;\n" + SEMICOLONS + ";\n;\n",
    "no header": CLEAN[11:],
    "a title and no header": "My data\n" + CLEAN[11:],
    "empty rows": CLEAN.replace("\n", "\n\n , \n"),
    "trailing delimiters": CLEAN.replace("\n", ",,\n"),
    "headers": CLEAN.replace("time,value", " Time (s) ,  VALUE "),
    "unknown headers": CLEAN.replace("time,value", "when,flow"),
    "swapped": FRAME[["value", "time"]].to_csv(index=False),
    "units row": CLEAN.replace("value\n", "value\ns,mV\n"),
    "comments": "# by hand, 2020\n" + CLEAN.replace("2,-", "# paused, 5\n2,-"),
    "NumPy": saved(lambda file: np.savetxt(file, FRAME, header="t y")),
    "NumPy with commas": saved(lambda file: np.savetxt(file, FRAME, delimiter=",", header="t,y")),
    "pandas": FRAME.rename(columns={"value": "flow"}).to_csv(),
    "R": '"time" "flow"\n"1" 0 1.25\n"2" 0.5 NA\n"3" 2 -1200.5\n"4" 3 4\n',
    "notes": 'time,value,note\n0,1.25,"a, b"\n0.5,,"two\nlines"\n2,-1200.5,\n3,4,ok\n',
    "a comment and no header": "# Created by me today\n0 1.25\n0.5 nan\n2 -1200.5\n3 4",
    "a comment under the header": CLEAN.replace("time,value", "when,conc\n# recalibrated, ok"),
    "rows of notes": CLEAN.replace("value\n", "value\nTS,degC\n,Avg\n"),
    "Clampfit": 'ATF\t1.0\n2\t2\n"Mode=Gap Free"\n"Signals="\t"IN 0"\n"Time (s)"\t"Trace #1 (pA)"\n'
    + CLEAN[11:].replace(",", "\t"),
    "a column of numbers": "#,time,value\n11,0,1.25\n12,0.5,\n13,2,-1200.5\n14,3,4",
    "a longer header": SEMICOLONS.replace("value", "value;"),
    "spaced units": "Time (s)  Current (pA)\n0 1.25\n0.5 NA\n2 -1200.5\n3 4",
    "a temperature": CLEAN.replace("time,value", "Elapsed,T"),
    "a series": FRAME.set_index("time")["value"].rename(0).rename_axis(None).to_csv(),
    "Excel": workbook(data=ROWS),
    **{
        x: CLEAN.replace("0.5,\n", f"0.5,{x}\n")
        for x in ("NA", "n/a", "NaN", "null", "#N/A", "-", "?", ".")
    },
}


@pytest.mark.parametrize("name", SAME)
def test_each_layout_gives_the_same_data(read, name):
    assert_clean(read(SAME[name]))


@pytest.mark.parametrize(
    ("content", "message", "options"),
    [
        (
            "a,b,c\n" + CLEAN[11:].replace("\n", ",7\n"),
            "holds the times.*time=",
            {"time": " A", "value": 1},
        ),
        (
            CLEAN.replace("value", "b").replace("\n", ",7\n"),
            "holds the values.*value=",
            {"value": "B"},
        ),
        (CLEAN.replace("0.5,\n", "0.5,-9999\n"), "missing=-9999", {"missing": -9999}),
        (CLEAN.replace("0.5,\n", "0.5,lost\n"), "line 3 has 'lost'.*missing=", {"missing": "Lost"}),
        (workbook(notes=[["x"]], data=ROWS), "sheet=", {"sheet": "Data"}),
        (
            "Время,Ток,Шум\n".encode("cp1251") + CLEAN[11:].replace("\n", ",7\n").encode(),
            "time=",
            {"time": "время", "value": "ток"},
        ),
        (CLEAN.replace(",", "~"), "delimiter=", {"delimiter": "~"}),
    ],
    ids=range(7),
)
def test_the_option_that_an_error_names_settles_it(read, content, message, options):
    with pytest.raises(jf.DataError, match=f"data.csv: .*{message}"):
        read(content)
    assert_clean(read(content, **options))


def test_three_digits_after_a_mark(read):
    with pytest.raises(jf.DataError, match=r"'1,250' may mark decimals or thousands"):
        read("t\ty\n0\t1,250\n")
    assert read("t\ty\n0\t1,250\n", decimal=".").values == 1250
    assert read("t\ty\n0,5\t1,250\n").values == read("t;y\n0;1,250\n").values == 1.25
    assert read("t;y\n0,5;1.250\n").values == 1250 and read("t,y\n0,1.250\n").values == 1.25


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no table"),
        (b"\x1f\x8b\x08\x00\x00", "cannot be unpacked"),
        (b"\x7fELF\x02\x01", "neither text nor a workbook"),
        (workbook(data=ROWS)[:-200], "no workbook"),
        (CLEAN + "4,5,5\n", "line 6 has 3 cells"),
        ("t y z\n0 1 2\n1 3\n2 4 5\n", "line 3 has 2 cells"),
        (CLEAN + "Total,7\n", "line 6 has 'Total'"),
        (CLEAN + CLEAN, "line 6 has 'time'"),
        ("time,value\n0.1?,2.5?\n" + CLEAN[11:], r"line 2 has '0.1\?'"),
        (CLEAN + "#REF!,#REF!\n", "line 6 has '#REF!'"),
        ("Sample,Time,Temp\n1,0.5,20.1\n2,1,20.3\n", "value="),
        ("year,month,value\n2020,1,5\n", "unit="),
        ("date;value\n01.2024;1,5\n", "YYYY-MM-DD"),
        ("time,value\n1,10,5\n2,20,7\n", "line 2 has 3 cells"),
        (CLEAN[11:].replace("0,1.25", "O,1.25"), "line 1 has 'O'"),
        (CLEAN + '4,"1,5"\n', "line 6 has '1,5'"),
        (CLEAN + "1,5\n", "near line 6.*sorted"),
        (CLEAN + ",5\n", "near line 6.*missing"),
        ('t,y,note\n0,1,"open\n1,2,\n2,3,\n', "line 2 is malformed"),
        ("t,y\n01/02/2020,1\n01/03/2020,2\n", "dayfirst="),
        ("t,y\n13/02/2020,1\n02/14/2020,2\n", "line 3 has '02/14/2020'"),
        ("t,y\n2020-02-03 10:00Z,1\n2020-02-04 10:00,2\n", "write all times alike"),
        ("t,y\n2020-02-03,1\n", "pass unit="),
        ("t,y\n20200203,1\n", "pass unit="),
        ("t,id,y\n0,a,1\n0,b,2\n1,a,3\n", "by='id'"),
    ],
    ids=range(25),
)
def test_unreadable_layouts_are_refused(read, content, message):
    with pytest.raises(jf.DataError, match=message):
        read(content)


MOMENTS = [datetime.datetime(2021, 2, 3, 0, 5), datetime.datetime(2021, 2, 17, 16, 30)]


@pytest.mark.parametrize(
    "date",
    [
        "%Y-%m-%d",
        "%Y/%m/%d",
        "%Y%m%d",
        "%d.%m.%Y",
        "%d.%m.%y",
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%d-%b-%y",
        "%d %B %Y",
        "%b %d, %Y",
        "%a, %d %b %Y",
    ],
)
@pytest.mark.parametrize("clock", ["", " %H:%M", "T%H:%M:%S.%f", " %I:%M:%S %p", ";%H:%M"])
def test_each_spelling_gives_the_same_dates(read, date, clock):
    head = "Date;Time;y" if ";" in clock else "when;y"
    found = read("\n".join([head, *(f"{x:{date}{clock}};1" for x in MOMENTS)]), unit="days")
    assert np.array_equal(found.times, np.array(MOMENTS, "M8[m]" if clock else "M8[D]"))


def test_zones_nanoseconds_orders_and_workbook_dates(read):
    def times(*cells, **options):
        return list(
            map(str, read("t,y\n" + "".join(f"{x},1\n" for x in cells), unit="s", **options).times)
        )

    assert times("2021-02-03T01:30:00+02:00", "2021-02-03 00:00Z") == [
        "2021-02-02T23:30:00.000000",
        "2021-02-03T00:00:00.000000",
    ]
    assert times("2021-02-03 00:00:00.000000007") == ["2021-02-03T00:00:00.000000007"]
    assert [times("1/2/2020", dayfirst=x)[0][:10] for x in (True, False)] == [
        "2020-02-01",
        "2020-01-02",
    ]
    assert times("00:01:30.5") == ["90500000 microseconds"]
    found = read(workbook(a=[["t", "y"], [MOMENTS[0].date(), 1], [MOMENTS[1], 2]]), unit="s")
    assert found.times.tolist() == [MOMENTS[0].replace(minute=0), MOMENTS[1]]
    assert read("Time [ms],y\n250,1\n", unit="s").times == 0.25


@pytest.mark.parametrize(
    ("content", "options", "times"),
    [
        ("day;value\n1;7;\n2;7;\n", {}, ["1.0", "2.0"]),
        ("time,value\n0,7\n1,7\n2", {}, ["0.0", "1.0", "2.0"]),
        ("1,1\n2,2\n3,3\nt,y\n4,7", {"skip": 3}, ["4.0"]),
        *(
            (f"{x},y\n2,7", {"unit": "min"}, ["120.0"])
            for x in ("t (hrs)", "hours", "Time..h.", "timeHr")
        ),
        ("Datum;Uhrzeit;y\n15.01.55;09:30;7", {"unit": "s"}, ["1955-01-15T09:30"]),
        ("t,y\n01.02.2024,7", {"unit": "s", "dayfirst": False}, ["2024-01-02"]),
        (
            "t,y\n20240115T100000Z,7\n2024-01-15 12:00 UTC+1,7",
            {"unit": "s"},
            ["2024-01-15T10", "2024-01-15T11"],
        ),
        ("time (mm:ss),y\n01:00,7", {"unit": "s"}, ["60000000 micro"]),
        ("time,y\n1 days 00:00:01,7", {"unit": "s"}, ["86401000000 micro"]),
        (
            "Price,Close,Open\nTicker,A,A\nDate,,\n2024-01-03,7,1\n2024-01-02,7,1\n2024-01-01,7,1",
            {"value": "close", "unit": "s"},
            ["2024-01-01", "2024-01-02", "2024-01-03"],
        ),
    ],
    ids=range(13),
)
def test_what_becomes_the_time(read, content, options, times):
    found = read(content, **options)
    assert [str(x)[: len(own)] for x, own in zip(found.times, times, strict=True)] == times
    assert np.nanmax(np.abs(found.values - 7)) == 0


def test_random_tables_in_random_dialects(read):
    rng = np.random.default_rng(0)
    dialects = itertools.product(
        ",;\t|", ".,", [csv.QUOTE_MINIMAL, csv.QUOTE_ALL], range(3), [1, 2, 30]
    )
    for delimiter, decimal, quoting, titles, count in dialects:
        times, values = (
            np.sort(rng.uniform(0, 9, count)),
            rng.normal(size=count) * 10.0 ** rng.integers(-9, 9),
        )
        rows = [
            [repr(x).replace(".", decimal) for x in row] for row in np.c_[times, values].tolist()
        ]
        writer = csv.writer(text := io.StringIO(), delimiter=delimiter, quoting=quoting)
        writer.writerows([["A title, with 2 marks; here"]] * titles + [["T", "Flow"], *rows])
        found = read(text.getvalue())
        assert np.array_equal(found.times, times) and np.array_equal(found.values, values), (
            text.getvalue()
        )
