"""Aftershocks among 1,248 earthquakes off Sumatra, by Hawkes' process and Ogata's ETAS model.

Usage: python aftershocks.py FOLDER [PLOT.png], with phuket_earthquakes.csv; see data/README.md
"""

import sys
from pathlib import Path

import numpy as np

import jumpfilter as jf


def hawkes(mu, a, b):
    past = jf.History(lambda lag: a * np.exp(-b * lag))
    return jf.Model(None, jf.PointProcess(lambda t: mu + past(t)))


def etas(mu, size, alpha, c, p):
    past = jf.History(
        lambda lag, inputs: size * np.exp(alpha * (inputs.magnitude - 4.95)) * (1 + lag / c) ** -p
    )
    return jf.Model(None, jf.PointProcess(lambda t: mu + past(t)))


STARTS = {
    hawkes: {"mu": 0.3, "a": 1, "b": 2},
    etas: {"mu": 0.05, "size": 3.1, "alpha": 1.3, "c": 0.02, "p": 1.1},
}


def catalogue(folder):
    path = Path(folder) / "phuket_earthquakes.csv"
    return jf.Events.read(path, start=0, end=1827, inputs=["magnitude"])


def fitted(build, events, **options):
    return jf.fit(build, events, {k: jf.Positive(x) for k, x in STARTS[build].items()}, **options)


if __name__ == "__main__":
    from matplotlib import pyplot

    events = catalogue(sys.argv[1])
    _, axes = pyplot.subplots(len(STARTS), 2, figsize=(8, 6), layout="constrained")
    for row, build, name in zip(axes, STARTS, ("Hawkes", "ETAS"), strict=True):
        print(fit := fitted(build, events))
        print(residuals := jf.filter(fit.model, events).residuals())
        for ax in residuals.plot(ax=row):
            ax.set_title(f"{name}, {ax.get_title()}")
    pyplot.savefig(sys.argv[2] if len(sys.argv) > 2 else "aftershocks.png", dpi=130)
