"""The three filtering problems of Wedlin (2016), on simulated data.

Usage: python wedlin.py [PLOT.png]
"""

import sys

import numpy as np
from matplotlib import pyplot

import jumpfilter as jf

reverting = jf.OrnsteinUhlenbeck(reversion=1)
price = jf.Merton(drift=0.05, sigma=0.3, jump_rate=2, log_jump=jf.Normal(-0.05, 0.2))
problems = {
    "1: Ornstein-Uhlenbeck in white noise": (reverting, jf.WhiteNoise(sigma=0.2), jf.Exact()),
    "2: Ornstein-Uhlenbeck through events": (
        reverting,
        jf.PointProcess(lambda x: 10 * np.exp(x)),
        jf.Grid(),
    ),
    "3a: Merton in white noise": (price, jf.WhiteNoise(sigma=0.1), jf.Grid()),
    "3b: Merton through events": (price, jf.PointProcess(lambda s: 40 * s / (1 + s)), jf.Grid()),
}

times = np.linspace(0, 5, 251)
_, axes = pyplot.subplots(len(problems), figsize=(8, 11), layout="constrained")
for ax, (title, (signal, observation, method)) in zip(axes, problems.items(), strict=True):
    model = jf.Model(signal, observation)
    simulation = model.simulate(times, rng=1)
    result = jf.filter(model, simulation.data, method, at=times)
    check = jf.filter(model, simulation.data, jf.Particles(), at=[], errors=True, rng=0)
    print(f"{title}: loglik {result.loglik:.3f}")
    print(f"    by particles {check.loglik:.2f} +- {check.loglik_error:.2f}")
    result.plot(ax=ax).set_title(title)

steady = jf.Model(reverting, jf.WhiteNoise()).riccati(np.inf)
print(f"steady variance of problem 1 in unit noise: {steady:.6f}, which is sqrt(2) - 1")
pyplot.savefig(sys.argv[1] if len(sys.argv) > 1 else "wedlin.png", dpi=110)
