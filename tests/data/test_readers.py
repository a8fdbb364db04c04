"""What each class of data makes of a table."""

import pickle

import numpy as np
import pytest

import cases
import jumpfilter as jf
from cases import CASES, CH82, ROOT


@pytest.fixture
def file(tmp_path):
    def write(text, encoding="utf-8"):
        (path := tmp_path / "data.txt").write_text(text.replace("/", "\n"), encoding)
        return path

    return write


def test_the_projects_own_files():
    data = ROOT / "tests" / "datasets"
    for name, found in {
        "B": jf.Events.read(data / "ou_events.csv", start=0, end=10),
        "C": jf.Increments.read(data / "merton_white_noise.csv"),
        "E": jf.Events.read(ROOT / "examples/data/coal.csv", start=1851, end=1963),
        "F": jf.Samples.read(ROOT / "examples/data/nile.csv"),
    }.items():
        assert pickle.dumps(found) == pickle.dumps(CASES[name].data)
    dwells = jf.Dwells.read(ROOT / "examples/data/ch82_ideal.csv", censored=False)
    assert jf.loglik(CH82, dwells) == pytest.approx(53368.217, abs=1e-3)


def test_published_files_give_their_columns():
    visits = jf.Samples.read(cases.restricted_path("cav.csv"), value="state", by="ptnum")
    table = cases.restricted("cav.csv")
    assert np.array_equal(np.concatenate([x.times for x in visits]), table["years"])
    assert len(visits) == 622 and visits.names[0] == "100002"
    quakes = jf.Events.read(
        cases.restricted_path("phuket_earthquakes.csv"), value="magnitude", start=0, end=1827
    )
    assert quakes.marks.shape == (1248,) and quakes.marks[1] == 6.3
    groups = jf.Dwells.read(cases.restricted_path("glyr_A-10_groups.csv"), by="group", gap=4e-3)
    bursts = jf.Dwells.read(cases.restricted_path("glyr_A-10.csv"), gap=4e-3)
    for found in (groups, bursts):
        assert (len(found), sum(len(x.labels) for x in found)) == (1480, 10842)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("time,count/1,5/3,7", {"start": 0}),
        ("time,count/0,5/1,7", {"end": 3}),
        ("time,count/0,/1,5/3,7", {}),
        ("time,count/0,5/1,7/3,", {}),
        ("from,to,count/0,1,5/1,3,7", {}),
    ],
)
def test_bins_get_their_edges_from_any_layout(file, text, options):
    counts = jf.Counts.read(file(text), **options)
    increments = jf.Increments.read(file(text.replace("count", "dZ")), **options)
    assert list(counts.edges) == list(increments.edges) == [0, 1, 3]
    assert list(counts.counts) == list(increments.values) == [5, 7]


def test_bins_apart_vectors_and_paths(file):
    found = jf.Counts.read(file("start,end,count_0,count_1/0,1,5,6/2,3,7,8"))
    np.testing.assert_array_equal(found.counts, [[5, 6], [np.nan, np.nan], [7, 8]])
    assert list(found.edges) == [0, 1, 2, 3]
    assert list(jf.Increments.read(file("t,y/0,1/1,4"), cumulative=True).values) == [3]
    assert jf.Samples.read(file("t,a,b/0,1,2"), value=["b", "a"]).values.tolist() == [[2, 1]]


def test_events_get_their_marks_and_window(file):
    found = jf.Events.read(file("time,kind,start,end/1,0,0,5/2,1,0,5"))
    assert (list(found.times), list(found.marks), found.start, found.end) == ([1, 2], [0, 1], 0, 5)
    assert len(jf.Events.read(file("time,start,end/,0,5")).times) == 0
    assert len(jf.Events.read(file("time"), start=0, end=1).times) == 0
    with pytest.warns(UserWarning, match="pass start= and end="):
        found = jf.Events.read(file("Jahr/1851,25/1852,5"))
    assert (list(found.times), found.start, found.end) == ([1851.25, 1852.5], 1851.25, 1852.5)
    assert list(jf.Events.read(file("1,5/2,5"), decimal=",", start=0, end=3).times) == [1.5, 2.5]
    dated = jf.Events.read(file("3 Feb 2020"), start="2020-01-01", end="2021-01-01", unit="days")
    assert dated.times[0] == np.datetime64("2020-02-03")


@pytest.mark.parametrize(
    ("text", "options", "labels"),
    [
        ("Duration (s);State/2;offen/0,5;zu/1;offen", {}, ["offen", "zu", "offen"]),
        ("open,dwell/TRUE,2/FALSE,0.5/TRUE,1", {}, [True, False, True]),
        ("2 1/0.5 0/1 1", {}, [1, 0, 1]),
        ("time,level/0,1/1,1/2,0/2.5,1/3.5,1", {}, [1, 0, 1]),
        ("start,end,state/0,2,1/2,2.5,0/2.5,3.5,1", {}, [1, 0, 1]),
        ("time,level/0,1/2,0/2.5,1", {"end": 3.5}, [1, 0, 1]),
        ("duration,state/2,'1/0.5,'=/1,'1", {}, ["1", "=", "1"]),
        ("duration,state/1,1/0.1,0/0.9,1/0.5,0/1,1", {"dead_time": 0.2}, [1, 0, 1]),
    ],
)
def test_dwells_are_read_from_durations_or_times(file, text, options, labels):
    found = jf.Dwells.read(file(text), **options)
    assert list(found.durations) == [2, 0.5, 1] and repr(found.labels.tolist()) == repr(labels)


def test_short_records_of_changes_and_blank_flags(file):
    first, _ = jf.Dwells.read(file("id,time,state/1,0,a/1,1,b/1,3,a/2,0,a/2,2,b"), by="id")
    assert list(first.durations) == [1, 2, 0]
    pieces = jf.Dwells.read(file("duration,state,unusable/1,1,/2,0,/3,1,1/4,0,"), unit="s")
    assert [(list(x.durations), x.unit) for x in pieces] == [([1, 2], "s"), ([4], "s")]
    assert jf.Counts.read(file("time,count/00:01,3"), start="00:00", unit="s")._window == (0, 60)


def test_records_keep_their_names(file):
    text = "id,t,y/#7,0,1/Zoë,0,2/#7,1,3/007,0,4"
    found = pickle.loads(pickle.dumps(jf.Samples.read(file(text, "cp1252"), by="ID")))
    assert found.names == ["#7", "Zoë", "007"] and [list(x.values) for x in found] == [
        [1, 3],
        [2],
        [4],
    ]
    assert len(jf.Samples.read(file("id,t,y/a,0,1/b,0,2/a,1,3"), by=False).times) == 3
    with pytest.warns(UserWarning, match="encoding="):
        jf.Samples.read(path := file("id,t,y/Иван,0,1", "cp1251"), by="id")
    assert jf.Samples.read(path, by="id", encoding="cp1251").names == ["Иван"]


@pytest.mark.parametrize(
    ("kind", "text", "message"),
    [
        (jf.Counts, "year,count/1990,5/1991,7", "start= if the times are the bins' right edges"),
        (jf.Increments, "t,y/0,0/1,4", "cumulative="),
        (jf.Events, "year,count/1990,5", "Counts.read"),
        (jf.Events, "day,deaths/1,5/2,0/3,1", "seems to hold counts"),
        (jf.Events, "Eruption/c. 1820/1851/1902", "line 2 has 'c. 1820'"),
        (jf.Events, "hello world", "no table"),
        (jf.Dwells, "1,0.5/0,1.5/1,0.7/0,0.2", "too many values for labels"),
        (jf.Dwells, "time,state/0,a/1,b/3,a/2,b/5,a", "sorted"),
        (jf.Dwells, "start,end,state/0,1,a/2,3,b", "near line 3.*not where"),
        (jf.Events, "1851,25/1852,5", "decimal="),
        (jf.Dwells, "time,state/1,1/2,0", "cumulative="),
        (jf.Dwells, "duration,state/1,1/2,", "line 3 has nothing"),
        (jf.Dwells, "duration,state/1,1/-2,0", "near line 3.*negative"),
        (jf.Dwells, "duration,state,group/1,1,0/2,0,0/1,1,1", "by='group'"),
    ],
)
def test_ambiguous_files_are_refused(file, kind, text, message):
    with pytest.raises(jf.DataError, match=message):
        kind.read(file(text))
