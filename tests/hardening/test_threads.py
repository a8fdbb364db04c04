"""Calls from several Python threads at once, on the same models, data and filters."""

import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import jumpfilter as jf
from cases import CASES, G_DWELLS, G_MODEL, G_RATES, MERTON


@pytest.fixture(autouse=True)
def frequent_switches():
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(interval)


def test_shared_models_give_what_they_give_alone():
    missed = jf.Model(jf.MarkovChain(G_RATES), jf.NoiseFree([0, 0, 1, 1, 1], dead_time=0.1))
    records = [jf.Dwells(np.linspace(0.2, 2, 1000), np.arange(1000) % 2)] * 8
    dwells, (nile, flows) = jf.Dwells(*G_DWELLS), CASES["F"][:2]
    calls = [
        lambda: jf.filter(*CASES["D"][:2], jf.Particles(5000), errors=True, rng=0, threads=2).mean,
        lambda: (
            jf.smooth(
                *CASES["A"][:2], jf.Particles(5000), quantiles=[0.5], rng=0, threads=2
            ).quantiles
        ),
        lambda: jf.filter(*CASES["D"][:2], jf.Grid()).density,
        lambda: jf.smooth(nile, [flows] * 50, threads=2)[-1].mean,
        lambda: jf.smooth(G_MODEL, dwells).most_probable,
        lambda: jf.loglik(G_MODEL, records, threads=2),
        lambda: jf.loglik(missed, records, threads=2),
        lambda: MERTON.simulate(np.arange(30), 5000, rng=0, threads=2).values,
    ]
    with ThreadPoolExecutor(6) as pool:
        together = list(pool.map(lambda call: call(), [x for x in calls for _ in range(3)]))
    for k, call in enumerate(calls):
        assert np.array_equal(together[3 * k : 3 * k + 3], [call()] * 3)


@pytest.mark.parametrize("method", [None, jf.Particles(2000)])
def test_a_shared_filter_loses_no_update(method):
    model, chunk = CASES["F"].model, jf.Samples([0], [900])
    shared, alone = (jf.Filter(model, method, rng=0) for _ in range(2))
    with ThreadPoolExecutor(4) as pool:
        logliks = sorted(pool.map(lambda _: shared.update(chunk).loglik, range(40)), reverse=True)
    assert logliks == [alone.update(chunk).loglik for _ in range(40)]
