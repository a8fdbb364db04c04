"""One mechanism fitted to a glycine receptor's single-channel records at four concentrations.

The mechanism and the records are those of Burzomato and others (2004).
Usage: python glycine.py FOLDER [PLOT.png], with glyr_*_groups.csv; see data/README.md
"""

import sys
from pathlib import Path

import numpy as np

import jumpfilter as jf

DEAD_TIME = 30e-6  # seconds
FILES = {10e-6: "A-10", 30e-6: "B-30", 100e-6: "C-100", 1000e-6: "D-1000"}  # by molar concentration
STARTS = dict(
    alpha_1=5000,
    beta_1=500,
    alpha_2=2700,
    beta_2=2000,
    alpha_3=800,
    beta_3=15000,
    gamma_3=300,
    kf_on=4.5e8,
    gamma_2=1500,
    delta_2=12000,
    kf_off=2000,
    delta_1=1200,
    k_on=4.5e6,
    k_off=1000,
)


def rates_at(c, values):
    """At a concentration. The states are AF*, A2F*, A3F* (open), AF, A2F, A3F, A3R, A2R, AR, R."""
    a1, b1, a2, b2, a3, b3, g3, kf_on, g2, d2, kf_off, d1, k_on, k_off = values
    ratio, rates = kf_on / kf_off * k_off / k_on, np.zeros((10, 10))
    steps = [
        *((0, 3, a1, b1), (1, 4, a2, b2), (2, 5, a3, b3)),
        *((3, 8, d1 * ratio * g2 / d2, d1), (4, 7, g2, d2), (5, 6, g3, g3 * ratio * d2 / g2)),
        *((5, 4, 3 * kf_off, kf_on * c), (4, 3, 2 * kf_off, 2 * kf_on * c)),
        *(
            (6, 7, 3 * k_off, k_on * c),
            (7, 8, 2 * k_off, 2 * k_on * c),
            (8, 9, k_off, 3 * k_on * c),
        ),
    ]
    for i, j, forward, back in steps:
        rates[i, j], rates[j, i] = forward, back
    return rates


def build(**values):
    seen = jf.NoiseFree([1] * 3 + [0] * 7, dead_time=DEAD_TIME)
    return [jf.Model(jf.MarkovChain(rates_at(c, values.values()), "entry"), seen) for c in FILES]


def records(folder):
    """For each concentration, a list of groups of dwells. At the lowest they are bursts."""
    return [
        jf.Dwells.read(
            Path(folder) / f"glyr_{name}_groups.csv",
            by="group",
            censored=False,
            gap=4e-3 if name == "A-10" else None,
            unit="s",
        )
        for name in FILES.values()
    ]


if __name__ == "__main__":
    from matplotlib import pyplot

    data = records(sys.argv[1])
    fit = jf.fit(build, data, {name: jf.Positive(start) for name, start in STARTS.items()})
    print(fit)

    _, axes = pyplot.subplots(len(FILES), 2, figsize=(8, 9), layout="constrained")
    for row, concentration, model, groups in zip(axes, FILES, fit.model, data, strict=True):
        for ax, label, name in zip(row, (1, 0), ("open", "shut"), strict=True):
            model.filter_process().dwell_time(label).plot(groups, ax=ax)
            ax.set(title=f"{1e6 * concentration:g} µM", xlabel=f"apparent {name} time (s)")
    pyplot.savefig(sys.argv[2] if len(sys.argv) > 2 else "glycine.png", dpi=110)
