"""A gene that turns on and off, and its mRNA, seen only through an exact count of its protein."""

from pathlib import Path

import numpy as np

import jumpfilter as jf

cell = jf.Reactions(
    {
        "off -> on": 0.5,
        "on -> off": 0.5,
        "on -> on + mRNA": 4,
        "mRNA ->": 1,
        "mRNA -> mRNA + protein": 2,
        "protein ->": 0.2,
    },
    initial={"off": 1},
)
model = jf.Model(cell, jf.NoiseFree(lambda x: x.protein))

times, counts = np.loadtxt(
    Path(__file__).parent / "data/gene_protein.csv", delimiter=",", skiprows=1
).T
data = jf.Dwells.from_path(times[:-1], counts[:-1], end=times[-1])

if __name__ == "__main__":
    result = jf.filter(model, data)
    print(f"log-likelihood {result.loglik:.9f}")
    print(f"at the end: on {result['on'].mean[-1]:.9f}, mRNA {result['mRNA'].mean[-1]:.9f}")
