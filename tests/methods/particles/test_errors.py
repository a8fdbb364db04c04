"""Error bars from one run, against the truth over many runs."""

import numpy as np
import pytest

import jumpfilter as jf
from cases import CASES, G_DWELLS, G_MODEL
from checks import filter_runs


def coverage(results, truth):
    means = np.array([(r.mean - truth.mean) / r.mean_error for r in results])
    logliks = np.array([(r.loglik - truth.loglik) / r.loglik_error for r in results])
    return np.mean(np.abs(means) < 1.96), np.mean(np.abs(logliks) < 1.96)


@pytest.mark.parametrize("name", ["C", *(pytest.param(x, marks=pytest.mark.slow) for x in "BE")])
@pytest.mark.filterwarnings("ignore:the particles collapsed")
def test_the_error_bars_cover_the_truth(name):
    model, data = CASES[name][:2]
    results = filter_runs(model, data, jf.Particles(2000), 400, errors=True)
    for share in coverage(results, jf.filter(model, data, jf.Grid())):
        assert 0.90 <= share <= 0.98


@pytest.mark.filterwarnings("ignore:the particles collapsed")
def test_a_long_record_outlasts_any_one_ancestor():
    model = jf.Model(
        jf.OrnsteinUhlenbeck(reversion=[1, 0.3]), jf.Sampled(lambda x: jf.Normal(x[0] + x[1], 1))
    )
    data = model.simulate(np.arange(1500), rng=0).data
    results = filter_runs(model, data, jf.Particles(1000), 40, errors=True, at=[1400, 1450, 1499])
    assert results[0].mean_error.shape == (3, 2)
    assert 0.88 < coverage(results, jf.filter(model, data, at=[1400, 1450, 1499]))[0] < 0.995
    spread = np.std([r.loglik for r in results], ddof=1)
    assert np.mean([r.loglik_error for r in results]) == pytest.approx(spread, rel=0.4)


def test_a_chains_error_is_that_of_its_values():
    model = jf.Model(
        jf.MarkovChain(G_MODEL.signal.rates, values=[0, 70, 5, -30, 9]), G_MODEL.observation
    )
    data, at = jf.Dwells(*G_DWELLS), [0.5, 1.5, 4]
    results = filter_runs(model, data, jf.Particles(1000), 200, errors=True, at=at)
    exact = jf.filter(model, data, errors=True, at=at)
    assert all(0.89 < share < 0.99 for share in coverage(results, exact))
    assert exact.loglik_error == 0 and not exact.mean_error.any()
