"""A disease in three stages, and death, seen at the irregular visits of 622 patients.

Usage: python heart_transplants.py FOLDER [PLOT.png], with cav.csv; see data/README.md
"""

import sys
from pathlib import Path

import numpy as np

import jumpfilter as jf

STARTS = dict(q12=0.25, q14=0.25, q21=0.166, q23=0.166, q24=0.166, q32=0.25, q34=0.25)


def chain(q12, q14, q21, q23, q24, q32, q34):
    rates = [[0, q12, 0, q14], [q21, 0, q23, q24], [0, q32, 0, q34], [0, 0, 0, 0]]
    names = ["no disease", "mild", "severe", "dead"]
    return jf.MarkovChain(rates, initial=1, values=[1, 2, 3, 4], names=names)


def records(folder):
    """A visit shows the stage. Death is seen when it happens, as a change of label."""
    return [
        {"visits": x, "death": jf.Dwells.from_path(x.times, x.values == 4, x.times[-1])}
        for x in jf.Samples.read(Path(folder) / "cav.csv", time="years", value="state", by="PTNUM")
    ]


if __name__ == "__main__":
    from matplotlib import pyplot

    seen = {"visits": jf.Sampled(lambda x: x), "death": jf.NoiseFree(lambda x: x == 4)}
    params = {name: jf.Positive(start) for name, start in STARTS.items()}
    fit = jf.fit(lambda **rates: jf.Model(chain(**rates), seen), records(sys.argv[1]), params)
    print(fit)

    # With no data, the filter is a forecast for a new patient.
    model = jf.Model(fit.model.signal, seen["visits"])
    forecast = jf.filter(model, jf.Samples([], [], start=0), at=np.linspace(0, 20, 201))
    print(f"alive after ten years: {1 - forecast.probs[100, 3]:.0%}")
    _, ax = pyplot.subplots(figsize=(8, 3.5), layout="constrained")
    forecast.plot(ax=ax).set_xlabel("years since the transplant")
    pyplot.savefig(sys.argv[2] if len(sys.argv) > 2 else "heart_transplants.png", dpi=130)
