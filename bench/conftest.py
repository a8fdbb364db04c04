"""Times us and a peer in alternation, and shows the ratios after the run."""

import contextlib
import importlib
import os
import subprocess
import time

import numpy as np
import pytest

import summary
from cases import restricted_path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

_races, _facts = [], []


@pytest.fixture
def report():
    return lambda what, figure: _facts.append((what, figure))


@pytest.fixture
def race(benchmark):
    """race(label, units, ours, peer) returns the two answers. Times and ratios are medians."""

    def run(label, units, ours, peer, peer_name="numba", warms_up=True):
        answers, peer_times, rounds = [None, None], [], 1

        def time_peer():
            start = time.perf_counter()
            answers[1] = peer()
            peer_times.append(time.perf_counter() - start)

        if warms_up:  # which keeps compilation out of the timings
            ours(), time_peer()
            rounds = int(np.clip(15 / peer_times.pop(), 3, 15))
        answers[0] = benchmark.pedantic(ours, setup=time_peer, rounds=rounds)
        # Pairing each round with the peer's just before it takes out a shared machine's moods.
        own_times = np.array(benchmark.stats.stats.data)
        own, other, ratio = np.median([own_times, peer_times, peer_times / own_times], axis=1)
        benchmark.extra_info.update(peer=peer_name, peer_seconds=other, ratio=ratio)
        _races.append(summary.Race(label, own / units, peer_name, other / units, ratio))
        return answers

    return run


@pytest.fixture
def reference(monkeypatch):
    """Imports one of the scripts behind the reference values."""
    monkeypatch.syspath_prepend(restricted_path("bsflu.csv").parent.parent / "reference")
    monkeypatch.setattr("sys.argv", ["reference"])
    return importlib.import_module


@pytest.fixture
def remote():
    """remote(*command) starts a peer, and returns a function from a line to its answer."""
    with contextlib.ExitStack() as stack:

        def start(*command):
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
            child = stack.enter_context(subprocess.Popen(command, **pipes))

            def ask(line):
                print(line, file=child.stdin, flush=True)
                return child.stdout.readline()

            return ask

        yield start


def pytest_terminal_summary(terminalreporter):
    terminalreporter.section("side by side")
    terminalreporter.line(summary.write(_races, _facts))
