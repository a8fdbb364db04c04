"""Whole fits with their standard errors, beside the fields' own programs."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from HJCFIT import likelihood as hjcfit
from hmmlearn.hmm import GaussianHMM
from scipy import linalg, optimize

import cases
import glycine
import jumpfilter as jf
from cases import heart_records
from heart_transplants import STARTS as HEART_STARTS
from heart_transplants import chain as heart_chain
from oracles import with_diagonal


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R with msm (Debian's r-cran-msm)")
@pytest.mark.headline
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


def test_48_parameters_beside_scipy(race):
    """The peer is L-BFGS-B on hmmlearn's likelihood, by differences, with no standard errors."""
    moves, lower = ~np.eye(3, dtype=bool), np.tril_indices(4)

    def matrices(rates, roots):
        generator, factors = np.zeros((3, 3)), np.zeros((3, 4, 4))
        generator[moves], factors[:, *lower] = rates, roots
        return generator, [x @ x.T for x in factors]

    def build(rates, means, roots):
        generator, covs = matrices(rates, roots)
        laws = [jf.MultivariateNormal(*pair) for pair in zip(means, covs, strict=True)]
        return jf.Model(jf.MarkovChain(generator, np.full(3, 1 / 3)), jf.Sampled(laws))

    rng, identity = np.random.default_rng(0), np.tile(np.eye(4)[lower], (3, 1))
    means, roots = rng.normal(0, 1.5, (3, 4)), identity + rng.normal(0, 0.2, (3, 10))
    data = build(rng.uniform(0.05, 0.15, 6), means, roots).simulate(range(500), rng=0).data
    start = {"means": means + rng.normal(0, 0.5, (3, 4)), "roots": identity}
    peer = GaussianHMM(3, "full", implementation="scaling")
    peer.startprob_, values = np.full(3, 1 / 3), data.values.copy()

    def cost(x):
        generator, peer.covars_ = matrices(np.exp(x[:6]), x[18:].reshape(3, 10))
        peer.transmat_, peer.means_ = linalg.expm(with_diagonal(generator)), x[6:18].reshape(3, 4)
        return -peer.score(values)

    first = np.concatenate([np.log(np.full(6, 0.2)), *map(np.ravel, start.values())])
    ours, theirs = race(
        "fit of 3 states with normal laws, 48 parameters",
        1,
        lambda: jf.fit(build, data, {"rates": jf.Positive(np.full(6, 0.2)), **start}, threads=1),
        lambda: optimize.minimize(cost, first, method="L-BFGS-B"),
        "hmmlearn",
    )
    assert ours.converged
    assert ours.loglik == pytest.approx(-theirs.fun, abs=0.01)
