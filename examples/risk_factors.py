"""How age, sex and the time since a heart transplant change the rates of disease and death.

Usage: python risk_factors.py FOLDER [PLOT.png], with cav.csv; see data/README.md
"""

import sys
from pathlib import Path

import numpy as np

import jumpfilter as jf

MOVES = [(1, 2), (1, 4), (2, 1), (2, 3), (2, 4), (3, 2), (3, 4)]
RATES = jf.Positive(np.array([0.25, 0.25, 0.166, 0.166, 0.166, 0.25, 0.25]))
SEEN = {"visits": jf.Sampled(lambda x: x), "death": jf.NoiseFree(lambda x: x == 4)}


def model(rates):
    return jf.Model(jf.MarkovChain(rates, initial="observed", values=[1, 2, 3, 4]), SEEN)


def matrix(rates):
    by_move = dict(zip(MOVES, rates, strict=True))
    return [[by_move.get((a, b), 0) for b in (1, 2, 3, 4)] for a in (1, 2, 3, 4)]


def by_period(q, factors):
    """Each rate has a factor of its own from five years on."""
    return model(lambda t: matrix(q * factors if t >= 5 else q))


def by_patient(q, donor_age, sex, age):
    def rates(inputs):
        onset = np.exp(donor_age * (inputs.dage - 30) + sex * inputs.sex)
        return matrix([q[0] * onset, q[1] * np.exp(age * (inputs.age - 50)), *q[2:]])

    return model(rates)


FITS = {
    by_period: {"q": RATES, "factors": jf.Positive(np.ones(7))},
    by_patient: {"q": RATES, "donor_age": 0.0, "sex": 0.0, "age": 0.0},
}


def records(folder):
    """A covariate holds from each visit to the next. Death is seen when it happens."""
    visits = jf.Samples.read(
        Path(folder) / "cav.csv",
        time="years",
        value="state",
        by="PTNUM",
        inputs=["age", "dage", "sex"],
    )
    return [
        {"visits": x, "death": jf.Dwells.from_path(x.times, x.values == 4, x.times[-1])}
        for x in visits
    ]


if __name__ == "__main__":
    from matplotlib import pyplot

    patients = records(sys.argv[1])
    for build, params in FITS.items():
        print(fit := jf.fit(build, patients, params))

    # Forecasts by the last fit for a new patient, whose own age is held at 50.
    visits, years = jf.Model(fit.model.signal, SEEN["visits"]), np.linspace(0, 15, 151)
    _, ax = pyplot.subplots(figsize=(8, 3.5), layout="constrained")
    for donor in (20, 35, 50):
        first = jf.Samples([0], [1], inputs={"dage": donor, "sex": 0, "age": 50})
        ax.plot(years, jf.filter(visits, first, at=years).probs[:, 0], label=f"donor aged {donor}")
    ax.set(xlabel="years since the transplant", ylabel="alive with no disease", ylim=(0, 1))
    ax.legend(frameon=False)
    pyplot.savefig(sys.argv[2] if len(sys.argv) > 2 else "risk_factors.png", dpi=130)
