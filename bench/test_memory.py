"""Peak memory grows with the particles and with the output, never with their product."""

import subprocess
import sys

import pytest

PROGRAM = """
import sys, numpy as np, jumpfilter as jf
def peak():
    return next(int(x.split()[1]) for x in open("/proc/self/status") if x.startswith("VmHWM"))
n, steps = map(int, sys.argv[1:])
model = jf.Model(jf.OrnsteinUhlenbeck(reversion=1), jf.WhiteNoise())
data = jf.Increments(0.01 * np.arange(steps + 1), np.zeros(steps))
def run(n):
    jf.filter(model, data, jf.Particles(n, max_step=0.01), rng=0, threads=1)
jf.filter(model, jf.Increments([0, 1], [0]), jf.Particles(10), rng=0)
before = peak()
run(n)
print((peak() - before) / 1024)
"""


DWELLS = """
import sys, numpy as np, jumpfilter as jf
def status(name):
    return next(int(x.split()[1]) for x in open("/proc/self/status") if x.startswith(name))
n = int(sys.argv[1])
model = jf.Model(jf.MarkovChain(1 - np.eye(5)), jf.NoiseFree([0, 0, 1, 1, 1]))
data = jf.Dwells(np.random.default_rng(0).exponential(size=n), np.arange(n) % 2)
jf.loglik(model, jf.Dwells([1], [0]))
open("/proc/self/clear_refs", "w").write("5")  # forgets the peak so far
before = status("VmRSS")
jf.loglik(model, data)
print((status("VmHWM") - before) / 1024)
"""


def megabytes(n, steps):
    return float(subprocess.check_output([sys.executable, "-c", PROGRAM, str(n), str(steps)]))


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_memory_is_a_sum_and_not_a_product(report):
    sizes = [(200_000, 300), (2_000_000, 300), (200_000, 3000)]
    base, more_particles, more_steps = used = [megabytes(*size) for size in sizes]
    for (n, steps), peak in zip(sizes, used, strict=True):
        report(f"{n:,} particles, {steps:,} reports", f"{peak:.1f} MB")
    assert more_particles < 13 * base
    assert more_steps < 1.3 * base


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("n", [10**6, 10**7])
def test_the_likelihood_of_dwells_needs_constant_memory(report, n):
    peak = float(subprocess.check_output([sys.executable, "-c", DWELLS, str(n)]))
    report(f"loglik of {n:,} dwells, beyond the data", f"{peak:.1f} MB")
    assert peak < 2
