"""Ten times the work takes ten times as long, and ten times the memory or less."""

import time
import tracemalloc

import numpy as np
import pytest

import jumpfilter as jf
from cases import CASES, CH82
from populations.networks import ring


def particles(n, steps):
    data = jf.Increments(0.01 * np.arange(steps + 1), np.zeros(steps))
    return CASES["A"].model, data, jf.Particles(n, max_step=0.01)


def dwells(count, records):
    durations = np.random.default_rng(0).exponential(1e-3, count)
    return CH82, [jf.Dwells(durations, np.arange(count) % 2)] * records, None


def components(d):
    signal = jf.JumpDiffusion(
        drift=lambda x: np.roll(x, 1) / 2 - x**3, diffusion=[0.5] * d, initial=[0] * d
    )
    model = jf.Model(signal, jf.Sampled(lambda x: jf.Normal(x[0], 1)))
    return model, jf.Samples([1, 2, 3], [0, 0, 0], start=0), jf.Particles(max_step=0.01)


def reactions(species):
    """Each species reacts equally often, so the events grow with the reactions."""
    signal = jf.Reactions(ring(species, np.random.default_rng(0)), initial={"X0": 10})
    model = jf.Model(signal, jf.Sampled(lambda x: jf.Normal(x.X0, 10)))
    return model, jf.Samples([2, 4, 6], [10] * 3, start=0), jf.Particles(1000)


WORK = {
    "components, from 10": lambda k: components(10 * k),
    "reactions, from 80": lambda k: reactions(20 * k),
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
    # A covariance matrix is reported, which grows with the square of the components.
    assert larger < (110 if name.startswith(("components", "reactions")) else 11)
