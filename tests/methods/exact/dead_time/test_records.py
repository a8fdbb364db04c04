"""Imposing a resolution, cutting bursts, SCAN files, and fits to real and simulated records."""

import struct

import numpy as np
import pytest

import cases
import glycine
import jumpfilter as jf
from cases import glycine_records


@pytest.mark.parametrize(
    ("durations", "censored", "expected"),
    [
        ([1, 5, 1, 1, 1, 4, 3, 2], False, (1, [12, 3, 2], [1, 0, 1], False)),
        ([5, 3, 1], True, (0, [5, 3], [0, 1], True)),
        ([5, 3, 1], False, (0, [5, 4], [0, 1], True)),
        ([5, 1, 1], True, (0, [7], [0], True)),
        ([1, 1], True, (2, [], [], True)),
        ([], True, (0, [], [], True)),
    ],
)
def test_a_resolution_merges_the_unseen_dwells(durations, censored, expected):
    found = jf.Dwells(durations, np.arange(len(durations)) % 2, censored=censored).resolved(2)
    assert (found.start, list(found.durations), list(found.labels), found.censored) == expected


def test_long_shut_times_cut_a_record_into_bursts():
    labels, durations = ["shut", "open"] * 4, np.array([1, 2, 1, 3, 9, 4, 9, 5], "m8[ms]")
    for censored, count in [(True, 2), (False, 3)]:
        record = jf.Dwells(durations, labels, censored=censored, unit="s")
        found = record.resolved(1e-3).bursts(np.timedelta64(8, "ms"), "shut")
        assert [x.durations.astype(int).tolist() for x in found] == [[2, 1, 3], [4], [5]][:count]
    assert found[1].start == np.timedelta64(16, "ms") and not found[1].censored
    with pytest.raises(jf.DataError, match="shut is 0"):
        record.bursts(1)


def test_the_laboratorys_file_gives_its_groups():
    path = cases.restricted_path("A-10.scn")
    bursts, expected = jf.Dwells.read(path, dead_time=30e-6, gap=4e-3), glycine_records()[0]
    assert (len(bursts), sum(len(x.labels) for x in bursts)) == (1480, 10842)
    for found, group in zip(bursts, expected, strict=True):
        np.testing.assert_allclose(found.durations, group.durations, 1e-12)
        assert list(found.labels) == list(group.labels) and found.gap == 4e-3
    pieces, table = jf.Dwells.read(path, dead_time=30e-6), cases.restricted("glyr_A-10.csv")
    usable = table["duration"][table["unusable"] == 0]
    np.testing.assert_allclose(np.concatenate([x.durations for x in pieces])[:-1], usable, 1e-12)


def scan(durations=(1, 2, 3, 4, 5, 6, 7, 8), version=-103):
    head = struct.pack("<3i", version, 101, 8).ljust(100)
    amplitudes, flags = [0, 5, 3, 0, 5, 0, 5, 0], [0, 0, 2, 0, 8, 0, 0, 0]
    return head + struct.pack("<8f8h8b", *durations, *amplitudes, *flags)


def test_sublevels_merge_and_unusable_intervals_break_the_record(tmp_path):
    (path := tmp_path / "record.SCN").write_bytes(scan())
    first, second = jf.Dwells.read(path)
    assert 1000 * first.durations == pytest.approx([1, 5, 4]) and list(first.labels) == [0, 1, 0]
    assert 1000 * second.durations == pytest.approx([6, 7]) and second.start == pytest.approx(0.015)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "too few"),
        (scan()[:-1], "truncated"),
        (scan(version=7), "not a SCAN file"),
        (b"duration,state\n" * 50, "not a SCAN file"),
        (scan([1, np.nan, *range(6)]), "interval 1 lasts nan"),
    ],
    ids=range(5),
)
def test_a_bad_file_is_named(tmp_path, content, message):
    (path := tmp_path / "record.scn").write_bytes(content)
    with pytest.raises(jf.DataError, match=f"record.scn.*{message}"):
        jf.Dwells.read(path)


FITTED = dict(zip(glycine.STARTS, cases.GLYCINE_FITTED, strict=True))


def test_the_glycine_records_match_hjcfit():
    records = glycine_records()
    assert jf.loglik(glycine.build(**glycine.STARTS), records) == pytest.approx(
        237961.487, abs=1e-3
    )
    assert jf.loglik(glycine.build(**FITTED), records) == pytest.approx(264545.136, abs=1e-3)


@pytest.mark.plain_build
def test_the_example_fits_case_l(example):
    fit = example("glycine", cases.restricted_path("glyr_A-10_groups.csv").parent)["fit"]
    assert fit.converged and fit.loglik > 264545.136
    for name, value in fit.params.items():
        assert 0.025 < fit.stderr[name] / value < 0.17
        assert value == pytest.approx(FITTED[name], abs=3.5 * fit.stderr[name])


def test_rates_are_recovered_only_if_the_dead_time_is_allowed_for():
    def build(shuts, opens, rests, wakes, dead_time=1e-4):
        chain = jf.MarkovChain([[0, shuts, 0], [opens, 0, rests], [0, wakes, 0]], "entry")
        return jf.Model(chain, jf.NoiseFree([1, 0, 0], dead_time))

    truth = {"shuts": 2000, "opens": 15000, "rests": 3000, "wakes": 200}
    data = build(**truth, dead_time=0).simulate([0, 100], rng=0).data.resolved(1e-4)
    params = dict.fromkeys(truth, jf.Positive(1000))
    fit = jf.fit(build, data, params)
    naive = jf.fit(lambda **rates: build(**rates, dead_time=0), data, params)
    for name, value in truth.items():
        assert fit.params[name] == pytest.approx(value, abs=3.5 * fit.stderr[name])
        # Over seeds the largest share is 0.054, give or take 0.007.
        assert fit.stderr[name] < 0.08 * value
    assert naive.params["shuts"] < 0.6 * truth["shuts"]
