"""Measles in London from 1950 to 1963, by the SEIR model of He, Ionides and King (2010).

Time is in years, and the model takes daily steps. Transmission follows the school terms and has
gamma noise, and part of each year's births enters on the first day of school.

Usage: python measles.py [PLOT.png]
"""

import sys
from pathlib import Path

import numpy as np

import jumpfilter as jf

DATA, DT, START = Path(__file__).parent / "data", 1 / 365.25, 1949.9945242984256
R0, AMPLITUDE, ALPHA, IOTA, COHORT, NOISE = 56.8, 0.554, 0.976, 2.9, 0.557, 0.0878
SIGMA, GAMMA, MU, RHO, PSI = 28.9, 30.4, 0.02, 0.488, 0.116
TERMS = [(7, 100), (115, 199), (252, 300), (308, 356)]  # days of the year

years, *census = np.loadtxt(DATA / "london_covariates.csv", delimiter=",", skiprows=1).T
population, births = (jf.Covariate(years, column) for column in census)
data = jf.Samples.read(DATA / "london.csv", start=START)


def transmission(t):
    in_term = np.any(
        [(first <= t % 1 * 365.25) & (t % 1 * 365.25 <= last) for first, last in TERMS]
    )
    season = np.where(in_term, 1 + AMPLITUDE * 0.2411 / 0.7589, 1 - AMPLITUDE)
    return R0 * season * -np.expm1(-(GAMMA + MU) * DT) / DT


def leave(count, hazard):
    """How many leave a compartment in a day, and how many of those move on and do not die."""
    gone = jf.draw(jf.Binomial(count, -np.expm1(-hazard - MU * DT)))
    return gone, gone - jf.draw(jf.Binomial(gone, MU * DT / (hazard + MU * DT)))


def step(x, t):
    entering = (1 - COHORT) * DT + COHORT * (abs(t % 1 - 251 / 365) < DT / 2)
    noise = jf.draw(jf.Gamma(DT / NOISE**2, 1 / NOISE**2))
    from_s, exposed = leave(x.S, transmission(t) / population(t) * (x.I + IOTA) ** ALPHA * noise)
    from_e, infectious = leave(x.E, SIGMA * DT)
    from_i, recovered = leave(x.I, GAMMA * DT)
    return {
        "S": x.S + jf.draw(jf.Poisson(births(t) * entering)) - from_s,
        "E": x.E + exposed - from_e,
        "I": x.I + infectious - from_i,
        "cases": x.cases + recovered,
    }


def reports(x):
    mean = RHO * x.cases
    return jf.Censored(
        jf.Rounded(jf.Normal(mean, np.sqrt(mean * (1 - RHO + PSI**2 * mean)))), low=0
    )


shares = np.array([0.0297, 5.17e-5, 5.14e-5, 0.97])
counts = np.rint(np.interp(START, years, census[0]) * shares / shares.sum())
initial = {"S": counts[0], "E": counts[1], "I": counts[2], "cases": 0}
model = jf.Model(jf.Stepped(step, dt=DT, initial=initial), jf.Sampled(reports, reset="cases"))

if __name__ == "__main__":
    from matplotlib import pyplot

    result = jf.filter(model, data, errors=True, rng=0)
    print(f"log-likelihood {result.loglik:.1f} +- {result.loglik_error:.1f}")
    result["S"].plot()
    pyplot.savefig(sys.argv[1] if len(sys.argv) > 1 else "measles.png", dpi=130)
