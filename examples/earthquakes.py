"""Quiet and active spells in 1,248 earthquakes off Sumatra, as a Markov-modulated Poisson process.

Usage: python earthquakes.py FOLDER [PLOT.png], with phuket_earthquakes.csv; see data/README.md
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib import pyplot

import jumpfilter as jf


def build(wakes, calms, quiet, active):
    chain = jf.MarkovChain([[0, wakes], [calms, 0]], "quiet", names=["quiet", "active"])
    return jf.Model(chain, jf.PointProcess([quiet, active]))


events = jf.Events.read(
    Path(sys.argv[1]) / "phuket_earthquakes.csv", start=0, end=1827, unit="days"
)
starts = {"wakes": 0.01, "calms": 1, "quiet": 0.3, "active": 30}
fit = jf.fit(build, events, {name: jf.Positive(start) for name, start in starts.items()})
print(fit)
print(jf.filter(fit.model, events).residuals())  # two states are too few for aftershocks

# The events are left out of the picture, as they may not be redistributed.
jf.smooth(fit.model, events, at=np.linspace(330, 480, 1501)).plot(data=False).set_xlabel("day")
pyplot.savefig(sys.argv[2] if len(sys.argv) > 2 else "earthquakes.png", dpi=130)
