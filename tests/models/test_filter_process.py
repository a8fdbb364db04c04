"""The noise-free filter as a piecewise-deterministic process, and the dwell times it implies."""

import numpy as np
import pytest
from scipy import integrate, stats

import jumpfilter as jf
from cases import CH82, G_DWELLS, G_MODEL, G_RATES
from oracles import with_diagonal

PROCESS = G_MODEL.filter_process()


def test_its_parts_rebuild_case_g():
    (durations, labels), law, likelihood = G_DWELLS, PROCESS.start(0), 0.4
    for duration, following in zip(durations, [*labels[1:], None], strict=True):
        likelihood *= PROCESS.survival(law, duration)
        law = PROCESS.flow(law, duration)
        if following is not None:
            likelihood *= PROCESS.rates(law)[following]
            law = PROCESS.reset(law, following)
    assert np.log(likelihood) == pytest.approx(-6.781316718, abs=5e-10)
    assert law == pytest.approx([0, 0, 0.64588655, 0.35411345, 0], abs=5e-9)


def test_the_gain_gives_the_innovations_form():
    """Between jumps the law moves by its generator, less the gain times the rates [2.27]."""
    law = PROCESS.restrict([1, 3, 5, 5, 5], 0)
    assert law == pytest.approx([0.25, 0.75, 0, 0, 0])
    now, soon, later = PROCESS.flow(law, [0, 1e-5, 2e-5])
    speed = law @ with_diagonal(G_RATES) - PROCESS.rates(law) @ PROCESS.gain(law)
    assert (4 * soon - 3 * now - later) / 2e-5 == pytest.approx(speed, abs=1e-8)
    assert PROCESS.gain(law)[1] == pytest.approx(PROCESS.reset(law, 1) - law)


def test_case_k_time_constants_and_areas():
    opened, shut = (CH82.filter_process().dwell_time(label) for label in (1, 0))
    assert 1e3 * opened.time_constants == pytest.approx([1.997389, 0.327867], abs=5e-7)
    assert opened.areas == pytest.approx([0.927616, 0.072384], abs=5e-7)
    assert 1e3 * shut.time_constants == pytest.approx(
        [3789.381, 0.484747, 0.052599], rel=2e-7, abs=5e-7
    )
    assert shut.areas == pytest.approx([0.261946, 0.008367, 0.729687], abs=5e-7)
    t = np.array([[1e-3, 0], [5, 1e-5]])
    mixture = np.exp(-t[..., None] / shut.time_constants) @ (shut.areas / shut.time_constants)
    np.testing.assert_allclose(shut.pdf(t), mixture, rtol=1e-9)


def test_simulated_dwells_follow_the_density():
    data = CH82.simulate([0, 20_000], rng=0).data
    for label in (0, 1):
        law = CH82.filter_process().dwell_time(label)
        own = data.durations[:-1][data.labels[:-1] == label][::5]  # neighbours are correlated
        assert stats.kstest(law.survival(own), "uniform").pvalue > 1e-5


def test_cycles_give_complex_components_and_repeated_rates_none():
    rates = [[0, 9, 0, 1], [0, 0, 9, 0], [9, 0, 0, 0], [0, 1, 0, 0]]
    law = jf.Model(jf.MarkovChain(rates), jf.NoiseFree([0, 0, 0, 1])).filter_process().dwell_time(0)
    assert np.iscomplex(law.time_constants).sum() == 2
    mean = integrate.quad(lambda t: t * law.pdf(t), 0, 200, limit=200)[0]
    assert law.areas @ law.time_constants == pytest.approx(mean)
    cycle = jf.Model(jf.MarkovChain(np.roll(np.eye(3), 1, axis=1)), jf.NoiseFree([0, 0, 1]))
    erlang = cycle.filter_process().dwell_time(0)
    assert erlang.pdf(2) == pytest.approx(2 * np.exp(-2))
    with pytest.raises(jf.ModelError, match="not a sum of exponentials"):
        _ = erlang.areas


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: PROCESS.flow(np.full(5, 0.2), 1), "within one label"),
        (lambda: PROCESS.flow(PROCESS.start(0), -1), "t is -1"),
        (lambda: PROCESS.rates([1, 0]), "each of the 5 states"),
        (lambda: PROCESS.start(7), "label is 7"),
        (lambda: PROCESS.reset([0, 1, 0, 0, 0], 2), "label 2 has probability zero"),
        (lambda: jf.Model(jf.Levy(), jf.WhiteNoise()).filter_process(), "needs a MarkovChain"),
    ],
)
def test_malformed_laws_and_labels_are_refused(call, message):
    with pytest.raises((jf.ModelError, jf.DataError), match=message):
        call()
