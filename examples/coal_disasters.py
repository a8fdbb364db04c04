"""When did British coal mines become safer? Two models of the disasters of 1851 to 1962, smoothed.

Usage: python coal_disasters.py [PLOT.png]
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib import pyplot

import jumpfilter as jf

events = jf.Events.read(Path(__file__).parent / "data/coal.csv", start=1851, end=1963, unit="years")
years = np.arange(1851, 1963.1, 0.5)


def one_change(hazard, before, after):
    chain = jf.MarkovChain([[0, hazard], [0, 0]], "before", [before, after], ["before", "after"])
    return jf.Model(chain, jf.PointProcess(lambda rate: rate))


starts = {"hazard": jf.Positive(0.1), "before": jf.Positive(2), "after": jf.Positive(1)}
fit = jf.fit(one_change, events, starts)
changed = jf.smooth(fit.model, events, at=years)
print(fit, jf.filter(fit.model, events).residuals(), sep="\n")
print(f"median year of the change: {years[np.argmax(changed.probs[:, 1] > 0.5)]:.0f}")

# The log of the rate wanders slowly, and jumps about once in thirty years.
log_rate = jf.Levy(sigma=0.05, jump_rate=0.03, jump=jf.Normal(0, 1), initial=jf.Normal(1, 0.5))
wandering = jf.smooth(jf.Model(log_rate, jf.PointProcess(np.exp)), events, jf.Grid(), at=years)
print(f"a wandering rate has log-likelihood {wandering.loglik:.2f}")

_, (top, bottom) = pyplot.subplots(2, sharex=True, figsize=(8, 5), layout="constrained")
wandering.plot(ax=top).set(xlabel="", ylabel="log of the yearly rate")
changed.plot(ax=bottom).set(xlabel="year")
pyplot.savefig(sys.argv[1] if len(sys.argv) > 1 else "coal_disasters.png", dpi=130)
