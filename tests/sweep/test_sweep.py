"""At their defaults, the grid and the particles agree with an independent oracle, or warn."""

import collections
import functools
import warnings

import numpy as np
import pytest
from scipy import stats

import jumpfilter as jf
from sweep import models, oracle

COUNT = 4 * len(models.DESIGN)


@functools.cache
def solved(seed):
    name, problem, model, data, shift = models.draw(seed)
    (loglik, mean), errors = oracle.solve(problem)
    return name, model, data, loglik + shift, mean, errors


def run(model, data, method, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return jf.filter(model, data, method, threads=1, **options), bool(caught)


def stated_error(name):
    """The rows of the table in docs/grid.md."""
    if "counts" in name or "increments" in name:
        return "bins", 0.1
    if "at zero" in name or "shot noise" in name or "steps in the state" in name:
        return "not smooth", 5e-3
    return "smooth", 5e-4


def grid_outcome(seed):
    name, model, data, loglik, mean, errors = solved(seed)
    (result, warned), (group, allowed) = run(model, data, jf.Grid()), stated_error(name)
    misses = np.abs([result.loglik - loglik, result.mean[-1] - mean]) - 2 * errors
    return group, "warns" if warned else "agrees" if misses.max() < allowed else name, misses[0]


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 9, 25, 26, 31, 46, 48, 61, 65])
def test_some_models_on_the_grid(seed):
    assert grid_outcome(seed)[1] == "agrees"


@pytest.mark.slow
@pytest.mark.timeout(3000)
def test_all_models_on_the_grid():
    outcomes = [grid_outcome(seed) for seed in range(COUNT)]
    print(collections.Counter(outcome[:2] for outcome in outcomes))
    for group in ("smooth", "not smooth", "bins"):
        misses = [x[2] for x in outcomes if x[:2] == (group, "agrees")]
        print(group, "median and worst error:", np.median(misses), max(misses))
    counts = collections.Counter(outcome[1] for outcome in outcomes)
    assert set(counts) <= {"agrees", "warns"}
    assert counts["warns"] < 0.08 * COUNT


@pytest.mark.slow
@pytest.mark.timeout(3000)
def test_all_models_by_particles():
    scores, warned = [], 0
    for seed in range(COUNT):
        _, model, data, loglik, mean, errors = solved(seed)
        result, has_warned = run(model, data, jf.Particles(), errors=True, rng=seed)
        bars = np.hypot([result.loglik_error, result.mean_error[-1]], errors)
        warned += has_warned
        if not has_warned:
            scores.append([result.loglik - loglik, result.mean[-1] - mean] / bars)
    beyond = {limit: (np.abs(scores) > limit).sum(axis=0) for limit in (2, 3, 5)}
    print("warned:", warned, "beyond so many errors:", beyond)
    assert warned < 0.02 * COUNT and not beyond[5].any()
    # The default step may leave a bias of half an error, and the bars are themselves estimates.
    share = stats.t(30).sf([1.5, 2.5]).sum()
    assert beyond[2].max() <= stats.binom(len(scores), share).isf(1e-3)
