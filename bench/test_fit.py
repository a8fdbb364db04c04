"""Whole fits with their standard errors, beside the fields' own programs."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from HJCFIT import likelihood as hjcfit
from scipy import optimize

import cases
import glycine
import jumpfilter as jf
from cases import heart_records
from heart_transplants import STARTS as HEART_STARTS
from heart_transplants import chain as heart_chain
from oracles import with_diagonal


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R with msm (Debian's r-cran-msm)")
def test_panel_data_beside_msm(race, remote):
    visits, seen = heart_records()[0], jf.Sampled(lambda x: x)
    params = {name: jf.Positive(start) for name, start in HEART_STARTS.items()}
    ask = remote("Rscript", Path(__file__).with_name("heart.R"))
    ours, theirs = race(
        "fit of 622 patients' visits, 7 rates",
        1,
        lambda: jf.fit(lambda **q: jf.Model(heart_chain(**q), seen), visits, params, threads=1),
        lambda: float(ask("")),
        "msm",
    )
    assert -2 * ours.loglik == pytest.approx(theirs, abs=1e-3)


def test_a_receptor_beside_hjcfit(race):
    """The peer searches the logarithms with SciPy's defaults, and gives no standard errors."""
    records, start = cases.glycine_records(), np.array(list(glycine.STARTS.values()))
    parts = [
        hjcfit.Log10Likelihood([x.durations.tolist() for x in own], 3, 30e-6, own[0].gap)
        for own in records
    ]

    def cost(logs):
        rates = (with_diagonal(glycine.rates_at(c, np.exp(logs))) for c in glycine.FILES)
        try:
            found = -np.log(10) * sum(part(x) for part, x in zip(parts, rates, strict=True))
        except (ArithmeticError, RuntimeError, ValueError):
            return 0.0
        return found if np.isfinite(found) else 0.0

    params = {name: jf.Positive(x) for name, x in glycine.STARTS.items()}
    ours, theirs = race(
        "fit of 4 records with a dead time, 14 rates",
        1,
        lambda: jf.fit(glycine.build, records, params, threads=1),
        lambda: optimize.minimize(cost, np.log(start), method="L-BFGS-B"),
        "hjcfit",
        warms_up=False,
    )
    assert ours.loglik > -theirs.fun - 0.01
    assert ours.loglik == pytest.approx(-cost(np.log(list(ours.params.values()))), abs=0.01)
