"""Residuals pass under the true model and fail under a wrong one."""

import numpy as np
import pytest

import jumpfilter as jf
from cases import CASES, G_RATES, J_SIGNAL


def ou(k):
    return jf.OrnsteinUhlenbeck(reversion=1 / k**2, sigma=k)


def chain(k):
    return jf.MarkovChain(np.array(G_RATES) * k)


LABELS = jf.NoiseFree([0, 0, 1, 1, 2])
MODELS = {
    "kalman": lambda k: jf.Model(ou(1), jf.WhiteNoise(lambda x: [x, -x], 0.3 * k)),
    "events": lambda k: jf.Model(ou(1), jf.PointProcess(lambda x: 3 * k**3 * np.exp(x / 3))),
    "counts": lambda k: jf.Model(ou(1), jf.PointProcess(lambda x: 9 * k**3 * np.exp(x / 3))),
    "heavy noise": lambda k: jf.Model(ou(1), jf.Sampled(lambda x: jf.StudentT(3, x, k))),
    "increments": lambda k: jf.Model(ou(1), jf.WhiteNoise(np.tanh, k)),
    "dwells": lambda k: jf.Model(chain(k), LABELS),
    "categories": lambda k: jf.Model(chain(1), jf.Sampled(lambda x: jf.Poisson(k * x + 0.1))),
    "channels": lambda k: jf.Model(
        chain(k), {"labels": LABELS, "events": jf.PointProcess(lambda x: k * (1 + x))}
    ),
}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.filterwarnings("ignore:the particles collapsed")
def test_residuals_pass_the_right_model_and_refute_a_wrong_one(name):
    times = np.linspace(0, 150, 1201)
    data = MODELS[name](1).simulate(times, rng=int(name == "categories")).data
    data = data.binned(times) if name == "counts" else data
    method = (
        jf.Grid()
        if name in ("events", "counts")
        else jf.Particles(300)
        if name in ("heavy noise", "increments")
        else None
    )
    for k in (1, 1.6):
        found = jf.filter(MODELS[name](k), data, method, rng=0).residuals()
        for own in found.values() if isinstance(found, dict) else [found]:
            assert len(own.times) == len(own.values) > 200
            assert min(own.pvalue, own.serial_pvalue) > 0.003 if k == 1 else own.pvalue < 1e-4


def test_a_signal_that_is_too_slow_shows_in_the_correlations():
    seen = jf.Sampled(lambda x: jf.Normal(x, 1))
    data = jf.Model(ou(1), seen).simulate(np.arange(2000) / 10, rng=0).data
    assert jf.filter(jf.Model(jf.Levy(sigma=0.05), seen), data).residuals().serial_pvalue < 1e-9


def test_every_method_gives_the_standardised_innovations_with_ties_and_gaps():
    model, data = CASES["F"].model, jf.Samples([1871, 1871, 1872, 1875], [1100, 900, np.nan, 1300])
    exact = jf.filter(model, data)
    expected = exact.innovations / np.sqrt(exact.innovation_cov)
    for method, error in ((None, 1e-12), (jf.Grid(), 1e-5), (jf.Particles(10**5), 0.05)):
        np.testing.assert_allclose(
            jf.filter(model, data, method, rng=0).residuals().values, expected, atol=error
        )


def test_intervals_are_rescaled_by_the_integral_of_the_rate():
    model = jf.Model(jf.Levy(), jf.PointProcess(lambda t: 2 * t))
    found = jf.filter(model, jf.Events([1, 2, 2, 4], start=0, end=9), jf.Grid()).residuals()
    assert found.values == pytest.approx([1, 3, 0, 12], abs=1e-9) and found.law == "exponential"
    assert len(jf.filter(model, jf.Events([], start=0, end=1), jf.Grid()).residuals().values) == 0


@pytest.mark.parametrize("censored", [True, False])
def test_a_censored_dwell_has_no_residual(censored):
    model, data = (
        jf.Model(J_SIGNAL, jf.NoiseFree(lambda x: x > 0)),
        jf.Dwells([1, 2], [0, 1], censored=censored),
    )
    grid, particles = (jf.filter(model, data, x, rng=0).residuals() for x in (jf.Grid(), None))
    assert list(grid.times) == [1, 3][: 2 - censored]
    np.testing.assert_allclose(particles.values, grid.values, atol=0.03)


def test_the_plot_shows_quantiles_and_correlations():

    quantiles, correlations = jf.filter(*CASES["F"][:2]).residuals().plot()
    assert (
        len(quantiles.lines[0].get_xdata()) == 100 and len(correlations.lines[0].get_xdata()) == 20
    )


TWO_LEVELS = jf.MarkovChain([[0, 0.3], [0.6, 0]], values=[0, 3])
RESTLESS = jf.OrnsteinUhlenbeck(reversion=4, sigma=3)
REGIMES = jf.Switching(jf.MarkovChain([[0, 1], [1, 0]]), [RESTLESS, jf.Levy(sigma=0.1)], 0)


@pytest.mark.filterwarnings("ignore::jumpfilter.AccuracyWarning")
@pytest.mark.parametrize("kind", ["counts", "increments"])
@pytest.mark.parametrize(
    ("signal", "method"),
    [(TWO_LEVELS, None), (RESTLESS, jf.Grid()), (REGIMES, jf.Particles(500, max_step=0.05))],
)
def test_bins_within_which_the_signal_moves_much_are_calibrated(signal, method, kind):
    edges, is_counted = np.arange(1201.0), kind == "counts"
    seen = jf.PointProcess(lambda x: 2 + 2 * x * x) if is_counted else jf.WhiteNoise(sigma=0.4)
    model = jf.Model(signal, seen)
    if method is None and not is_counted:  # the chain's own filter warns that it needs finer bins
        method = jf.Particles(500, max_step=0.05)
    data = model.simulate(edges, rng=0, max_step=0.01).data
    found = jf.filter(model, data.binned(edges) if is_counted else data, method, rng=0).residuals()
    assert found.pvalue > 1e-3 and found.serial_pvalue > 1e-3
    assert found.values.var() == pytest.approx(1, abs=4 * np.sqrt(2 / 1200))


def test_they_are_those_of_the_model_as_it_was_filtered():
    sd = 0.5
    model = jf.Model(jf.Levy(), jf.Sampled(lambda x: jf.Normal(x, sd)))
    result, sd = jf.filter(model, jf.Samples([0], [1])), 5.0
    assert result.residuals().values == pytest.approx([2])
