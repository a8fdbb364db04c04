"""Cholera deaths in Dacca from 1891 to 1940, by the model of King and others (2008).

Time is in years. Infection comes from other cases, with noise, and from a reservoir; both follow
the seasons. Immunity wanes through three stages.

Usage: python cholera.py [fit], which draws cholera.png
"""

import sys
from pathlib import Path

import numpy as np

import jumpfilter as jf

DATA, DT = Path(__file__).parent / "data", 1 / 240
MU = 0.02
LOG_BETA = [0.747, 6.38, -3.44, 4.23, 3.33, 4.55]
LOG_OMEGA = np.log([0.184, 0.0786, 0.0584, 0.00917, 0.000208, 0.0124])

years, *census = np.loadtxt(DATA / "dacca_population.csv", delimiter=",", skiprows=1).T
population, growth = (jf.Covariate(years, column) for column in census)
months, deaths = np.loadtxt(DATA / "dacca.csv", delimiter=",", skiprows=1).T
data = jf.Samples(1891 + months / 12, deaths, start=1891)


def seasons(t):
    """Six periodic cubic B-splines."""
    distance = abs((6 * (t - 1 / 12) - np.arange(6) + 3) % 6 - 3)
    return (np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6


def dacca(
    gamma=20.8,
    death=0.06,
    waning=3 * 19.1,
    sigma=3.13,
    tau=0.23,
    trend=-0.00498,
    log_beta=LOG_BETA,
    log_omega=LOG_OMEGA,
):
    def step(x, t):
        beta = np.exp(seasons(t) @ log_beta + trend * (t - 1916.08))
        omega = np.exp(seasons(t) @ log_omega)
        contacts = jf.draw(jf.Normal(beta * DT, sigma * DT**0.5))
        infected = x.S * (contacts * x.I / population(t) + omega * DT)
        susceptible = x.S - infected + (growth(t) + MU * (population(t) - x.S) + waning * x.R3) * DT
        infectious = x.I + infected - (gamma + death + MU) * x.I * DT
        return {
            "S": max(susceptible, 0),
            "I": max(infectious, 0),
            "R1": x.R1 + (gamma * x.I - (waning + MU) * x.R1) * DT,
            "R2": x.R2 + (waning * x.R1 - (waning + MU) * x.R2) * DT,
            "R3": x.R3 + (waning * x.R2 - (waning + MU) * x.R3) * DT,
            "deaths": x.deaths + death * x.I * DT,
            "failed": x.failed + (min(susceptible, infectious) < 0),
        }

    def reports(x):
        """A path that has left the positive numbers explains nothing."""
        return jf.Normal(np.where(x.failed, -1e6, x.deaths), tau * x.deaths + 1e-18)

    shares = np.array([0.621, 0.378, 0.000843, 0.000972, 1.16e-7])
    counts = np.rint(census[0][0] * shares / shares.sum())
    initial = dict(zip(["S", "I", "R1", "R2", "R3"], counts, strict=True))
    signal = jf.Stepped(step, dt=DT, initial=initial | {"deaths": 0, "failed": 0})
    return jf.Model(signal, jf.Sampled(reports, reset=["deaths", "failed"]))


model = dacca()

if __name__ == "__main__":
    from matplotlib import pyplot

    result = jf.filter(model, data, errors=True, rng=0)
    print(f"log-likelihood {result.loglik:.1f} +- {result.loglik_error:.1f}")
    result["S"].plot()
    pyplot.savefig("cholera.png", dpi=130)
    if "fit" in sys.argv[1:]:
        starts = {"gamma": 28, "death": 0.04, "waning": 76, "sigma": 2.1, "tau": 0.3}
        print(jf.fit(dacca, data, {name: jf.Positive(x) for name, x in starts.items()}, rng=0))
