"""Influenza among the 763 boys of a boarding school in 1978, as an SIR epidemic.

Usage: python influenza.py FOLDER [fit], where the folder holds bsflu.csv; see data/README.md
It draws influenza.png.
"""

import sys
from pathlib import Path

import numpy as np

import jumpfilter as jf


def sir(beta=1.8, gamma=0.5):
    signal = jf.Reactions({"S + I -> 2 I": beta / 763, "I -> R": gamma}, initial={"S": 762, "I": 1})
    return jf.Model(signal, jf.Sampled(lambda x: jf.Poisson(x.I)))


def boys_in_bed(folder):
    return jf.Samples.read(Path(folder) / "bsflu.csv", start=0)


if __name__ == "__main__":
    from matplotlib import pyplot

    data = boys_in_bed(sys.argv[1])
    result = jf.smooth(sir(), data, jf.Exact(), at=np.arange(0, 14.1, 0.5))
    print(f"log-likelihood {result.loglik:.6f}; {result['S'].mean[-1]:.0f} boys escaped")
    print(jf.filter(sir(), data, jf.Particles(), rng=0))

    result.plot(data=False)[-1].set_xlabel("day")  # the counts may not be redistributed
    pyplot.savefig("influenza.png", dpi=130)

    if "fit" in sys.argv[2:]:
        print(jf.fit(sir, data, {"beta": jf.Positive(1), "gamma": jf.Positive(1)}, rng=0))
