"""Fits by particles, on one thread."""

import functools
import json
import time
import warnings
from pathlib import Path

import numpy as np
import pytest

import cholera
import influenza
import jumpfilter as jf
import volatility
from cases import restricted_path
from jumpfilter._fitting.estimate import Plan
from jumpfilter._fitting.parameters import Space
from jumpfilter._problem.options import RunOptions

ROOT, P = Path(__file__).parents[1], jf.Positive


@pytest.fixture
def pypomp(remote):
    """JAX has no setting for one thread, so it is kept to one CPU."""
    script = ROOT / "bench/remote/with_pypomp.py"
    ask = remote("taskset", "-c", "0", ROOT / "build/peers/pypomp/bin/python", script)
    return lambda *request: json.loads(ask(json.dumps(request)))


@pytest.mark.headline
def test_a_pass_on_cholera_beside_pypomp(race, pypomp):
    """Both move 18 parameters at each of the 600 months."""
    params = {
        "gamma": P(20.8),
        "death": P(0.06),
        "waning": P(57.3),
        "sigma": P(3.13),
        "tau": P(0.23),
    }
    params |= {"trend": -0.00498, "log_beta": cholera.LOG_BETA, "log_omega": cholera.LOG_OMEGA}
    space = Space(params)
    model, values = (
        Plan(cholera.dacca, cholera.data, params, None, 1).model(space),
        space.start_values,
    )
    ((prepared, task, _),) = model.instances(values)
    model.fix_steps(values)
    run, options = (
        prepared.iterated(model.domain(values)),
        RunOptions(lambda: [0, 0, 0], steps=model.steps),
    )
    sds = np.where(np.arange(18) == 5, 0.0001, 0.02) * 600**0.5
    (ours, _), (theirs, moving) = race(
        "a pass of iterated filtering on cholera, 5,000 particles",
        5000 * 12_000,
        lambda: run(task, options, np.tile(values, (5000, 1)), sds),
        lambda: pypomp("pass", 5000),
        "pypomp",
    )
    assert moving == 18 and ours == pytest.approx(theirs, abs=25)


@pytest.mark.headline
def test_the_filter_of_cholera_beside_pypomp(race, pypomp):
    with warnings.catch_warnings(action="ignore"):
        ours, (theirs, _) = race(
            "cholera in Dacca, 5,000 particles",
            5000 * 12_000,
            lambda: jf.loglik(cholera.model, cholera.data, jf.Particles(5000), rng=0, threads=1),
            lambda: pypomp("filter", 5000),
            "pypomp",
        )
    assert ours == pytest.approx(theirs, abs=6)


def timed(report, title, *arguments):
    start = time.process_time()
    found = jf.fit(*arguments, rng=0, threads=1)
    seconds = time.process_time() - start
    report(title, f"{seconds:.1f} s, to {found.loglik:.2f} +- {found.loglik_error:.2f}")
    assert found.converged
    return found


@pytest.mark.headline
def test_the_fit_of_influenza(report):
    data = influenza.boys_in_bed(restricted_path("bsflu.csv").parent)
    params = {"beta": P(1.8655 * 3), "gamma": P(0.4861 / 3)}
    found = timed(
        report, "fit of influenza by particles", influenza.sir, data, params, jf.Particles()
    )
    assert jf.loglik(found.model, data) > -60.937632 - 0.2


def test_the_fit_of_heston(report):
    data = volatility.log_prices(restricted_path("sp500.csv").parent)
    params = {"mu": 0.05, "kappa": P(5), "theta": P(0.035), "xi": P(0.5)}
    params["rho"] = jf.Bounded(-0.7, -1, 1)
    build = functools.partial(volatility.bates, data.values[0], jump_rate=0)
    found = timed(report, "fit of Heston's model to 5,030 returns", build, data, params)
    assert found.loglik > 16474.07 - 1.5
