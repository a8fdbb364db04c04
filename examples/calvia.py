"""Calvia's noise-free filter on a general state space: all that shows of a real number is its sign.

Usage: python calvia.py [PLOT.png]
"""

import sys

import numpy as np
from matplotlib import pyplot

import jumpfilter as jf

signal = jf.JumpProcess(
    rate=lambda x: 1 + 2 * x**2 / (1 + x**2),
    kernel=lambda x: jf.Normal(0.7 * x, 0.6),
    initial=jf.Normal(0, 1),
)
model = jf.Model(signal, jf.NoiseFree(lambda x: x > 0))

dwells = jf.Dwells([0.8, 0.3, 1.5, 0.1, 0.6], [True, False, True, False, True])
for method in (jf.Grid(), jf.Particles(50_000)):
    result = jf.filter(model, dwells, method, rng=0)
    print(f"{type(method).__name__}: loglik {result.loglik:.3f}, final mean {result.mean[-1]:.3f}")

# Between changes of sign the law flows; at each change it is reset to the other half-line.
times = np.linspace(0, 15, 601)
data = model.simulate(times, rng=3).data
jf.filter(model, data, at=times, quantiles=(0.05, 0.95), rng=0).plot()
pyplot.savefig(sys.argv[1] if len(sys.argv) > 1 else "calvia.png", dpi=130)
