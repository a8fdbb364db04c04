"""Times us and a peer in alternation, and prints the ratios after the run."""

import os
import time

import numpy as np
import pytest

import jumpfilter as jf

os.environ["OMP_NUM_THREADS"] = "1"  # for the peers that use OpenMP

ROUNDS = 15
_lines = []


@pytest.fixture
def report():
    return _lines.append


@pytest.fixture
def race(benchmark, report):
    """race(label, units, ours, peer) returns the two answers. Times and ratios are medians."""

    def run(label, units, ours, peer, peer_name="numba"):
        answers = ours(), peer()  # also keeps compilation out of the timings
        peer_times = []

        def time_peer():
            start = time.perf_counter()
            peer()
            peer_times.append(time.perf_counter() - start)

        benchmark.pedantic(ours, setup=time_peer, rounds=ROUNDS)
        # Pairing each round with the peer's just before it takes out a shared machine's moods.
        own_times = np.array(benchmark.stats.stats.data)
        own, other, ratio = np.median([own_times, peer_times, peer_times / own_times], axis=1)
        benchmark.extra_info.update(peer=peer_name, peer_seconds=other, ratio=ratio)
        report(
            f"{label:<44}{own / units * 1e9:8.2f} ns   {peer_name:<12}{other / units * 1e9:8.2f} ns"
            f"   {ratio:5.2f} times"
        )
        return answers

    return run


def pytest_terminal_summary(terminalreporter):
    terminalreporter.section(f"side by side, {jf.build_info()['simd']}")
    for line in _lines:
        terminalreporter.line(line)
