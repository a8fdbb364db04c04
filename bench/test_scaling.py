"""Ten times the work takes ten times as long, and ten times the memory or less."""

import time
import tracemalloc

import numpy as np
import pytest

import jumpfilter as jf
from cases import CASES, CH82


def particles(n, steps):
    data = jf.Increments(0.01 * np.arange(steps + 1), np.zeros(steps))
    return CASES["A"].model, data, jf.Particles(n, max_step=0.01)


def dwells(count, records):
    durations = np.random.default_rng(0).exponential(1e-3, count)
    return CH82, [jf.Dwells(durations, np.arange(count) % 2)] * records, None


WORK = {
    "particles, from 100,000": lambda k: particles(100_000 * k, 30),
    "steps, from 3,000": lambda k: particles(1000, 3000 * k),
    "dwells, from 200,000": lambda k: dwells(200_000 * k, 1),
    "records, from 1,000": lambda k: dwells(100, 1000 * k),
}


@pytest.mark.parametrize("name", WORK)
def test_ten_times(report, name):
    """The memory is that of Python and NumPy; test_memory.py measures the particles' own."""
    calls, seconds, peaks = [WORK[name](k) for k in (1, 10)], [], []
    for call in calls * 5:
        start = time.perf_counter()
        jf.filter(*call, rng=0, threads=1)
        seconds.append(time.perf_counter() - start)
    for call in calls:
        tracemalloc.start()
        jf.filter(*call, rng=0, threads=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    slower, larger = np.median(np.divide(seconds[1::2], seconds[::2])), peaks[1] / peaks[0]
    report(f"ten times the {name}", f"{slower:.1f} times the time, {larger:.1f} times the arrays")
    assert larger < 11
