"""Which of its five states is an ion channel in, when all that shows is open or shut?

The mechanism is Colquhoun and Hawkes's (1982) receptor at 100 nM, and the record is simulated.
Usage: python receptor.py [PLOT.png]
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib import pyplot

import jumpfilter as jf

# Per second. A is an agonist molecule bound to the receptor R, and a star marks an open state.
names = ["AR*", "A2R*", "A2R", "AR", "R"]
rates = [
    [0, 50, 0, 3000, 0],
    [2 / 3, 0, 500, 0, 0],
    [0, 15000, 0, 4000, 0],
    [15, 0, 50, 0, 2000],
    [0, 0, 0, 10, 0],
]
receptor = jf.MarkovChain(rates, initial="entry", names=names)
model = jf.Model(receptor, jf.NoiseFree(["open", "open", "shut", "shut", "shut"]))

record = jf.Dwells.read(Path(__file__).parent / "data" / "ch82_ideal.csv")
durations, labels = record.durations, np.where(record.labels, "open", "shut")
loglik = jf.loglik(model, jf.Dwells(durations, labels, censored=False))
print(f"{len(durations):,} dwells, log-likelihood {loglik:.3f}\n")

for label in ("open", "shut"):
    law = model.filter_process().dwell_time(label)
    for tau, area in zip(law.time_constants, law.areas, strict=True):
        print(f"  {label} times: {area:6.1%} with a time constant of {1000 * tau:.4g} ms")

# The first burst of openings, and the start of the silence after it.
last = np.argmax(durations > 0.1)
burst = jf.Dwells([*durations[:last], 0.003], labels[: last + 1])
result = jf.filter(model, burst, at=np.linspace(0, burst.durations.sum(), 3000))
result.plot().set_xlabel("time (s)")
target = Path(sys.argv[1] if len(sys.argv) > 1 else "receptor.png")
pyplot.savefig(target, dpi=130)
print(f"\nplot: {target}")
