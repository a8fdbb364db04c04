"""The rate of British coal-mine disasters, 1851 to 1962, filtered from their dates alone.

Usage: python coal_disasters.py [PLOT.png]
"""

import sys
import time
from pathlib import Path

import numpy as np
from matplotlib import pyplot

import jumpfilter as jf

dates = np.loadtxt(Path(__file__).parent / "data" / "coal.csv", skiprows=1)

# The log of the yearly rate wanders slowly, and jumps about once in thirty years.
log_rate = jf.Levy(sigma=0.05, jump_rate=0.03, jump=jf.Normal(0, 1), initial=jf.Normal(1, 0.5))
model = jf.Model(log_rate, jf.PointProcess(np.exp))

began = time.perf_counter()
result = jf.filter(
    model,
    jf.Events(dates, start=1851, end=1963),
    jf.Particles(100_000),
    at=np.arange(1851, 1963.1, 0.25),
    expect={"rate": np.exp},
    quantiles=(0.05, 0.95),
    rng=0,
)
seconds = time.perf_counter() - began
rate, (low, high) = result.expect["rate"], np.exp(result.quantiles).T

print(f"{len(dates)} British coal-mine disasters: the yearly rate, given the record so far\n")
print("  year   rate   90% interval")
for row in np.searchsorted(result.times, [1860, 1880, 1890, 1900, 1920, 1940, 1963]):
    print(f"  {result.times[row]:.0f}   {rate[row]:.2f}   {low[row]:.2f} to {high[row]:.2f}")
print(f"\nlog-likelihood {result.loglik:.2f}")
print(
    f"{result.method.n:,} particles, steps of at most {result.method.max_step:.3f} years, "
    f"{jf.build_info()['simd']}, {seconds:.1f} s"
)

ax = result.plot("rate")
ax.fill_between(result.times, low, high, alpha=0.2, linewidth=0, label="90% interval")
ax.set(
    xlabel="year", ylabel="disasters a year", title="British coal-mine disasters", ylim=(-0.3, 6)
)
ax.legend(frameon=False)
target = Path(sys.argv[1] if len(sys.argv) > 1 else "coal_disasters.png")
pyplot.savefig(target, dpi=130)
print(f"plot: {target}")
