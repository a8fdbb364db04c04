"""A disease in three stages, and death, seen at the irregular visits of 622 patients.

Usage: python heart_transplants.py FOLDER, which holds cav.csv; see data/README.md
"""

import sys
from pathlib import Path

import jumpfilter as jf

STARTS = dict(q12=0.25, q14=0.25, q21=0.166, q23=0.166, q24=0.166, q32=0.25, q34=0.25)


def chain(q12, q14, q21, q23, q24, q32, q34):
    rates = [[0, q12, 0, q14], [q21, 0, q23, q24], [0, q32, 0, q34], [0, 0, 0, 0]]
    return jf.MarkovChain(rates, initial=1, values=[1, 2, 3, 4])


def records(folder):
    """A visit shows the stage. Death is seen when it happens, as a change of label."""
    return [
        {"visits": x, "death": jf.Dwells.from_path(x.times, x.values == 4, x.times[-1])}
        for x in jf.Samples.read(Path(folder) / "cav.csv", time="years", value="state", by="PTNUM")
    ]


if __name__ == "__main__":
    seen = {"visits": jf.Sampled(lambda x: x), "death": jf.NoiseFree(lambda x: x == 4)}
    params = {name: jf.Positive(start) for name, start in STARTS.items()}
    print(jf.fit(lambda **rates: jf.Model(chain(**rates), seen), records(sys.argv[1]), params))
