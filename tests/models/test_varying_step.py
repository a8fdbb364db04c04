"""The step follows what a model does in time, in any unit of time."""

import numpy as np
import pytest
from scipy import special

import jumpfilter as jf
from checks import assert_filter, assert_mean, filter_runs
from jumpfilter._formula.graph import TIME
from jumpfilter._formula.intervals import bounds
from jumpfilter._formula.program import Formula

DAYS = np.arange(400.0) % 5
# Each rate with its integral from 0 to 365.
RATES = {
    "Omori": (lambda t: 1 / (t + 1e-4), np.log(365.0001 / 1e-4)),
    "later shock": (lambda t: 1 / (t - 99.99) if t > 100 else 0, np.log(265.01 / 0.01)),
    "brief pulse": (lambda t: 1e3 * np.exp(-(((t - 123.4) / 0.003) ** 2)), 3 * np.pi**0.5),
    "floor division": (lambda t: 50.0 * (t - 24 * (t // 24) < 0.01), 8),
    "curved threshold": (lambda t: 99.0 * (np.cos(t) > 0.999999), 99 * 117 * np.arccos(0.999999)),
    "table": (lambda t: DAYS[int(t)] / 73, 10),
}


@pytest.mark.parametrize("unit", [1e-6, 1e6])
@pytest.mark.parametrize("name", RATES)
def test_a_rate_of_time_gives_its_integral(name, unit):
    own, total = RATES[name]
    rate = jf.PointProcess(lambda x, t: x * own(t / unit) / unit)
    model, data = (
        jf.Model(jf.Levy(initial=jf.Gamma(5, 20)), rate),
        jf.Events([], start=0, end=365 * unit),
    )
    exact = -5 * np.log1p(total / 20)
    assert jf.loglik(model, data, jf.Grid()) == pytest.approx(exact, abs=5e-4)
    assert_filter(filter_runs(model, data, jf.Particles(1000), runs=12), loglik=exact)
    counter = jf.JumpProcess(rate=lambda t: own(t / unit) / unit, kernel=lambda x: x + 1, initial=0)
    assert_mean(counter.simulate([0, 365 * unit], 3000, rng=0).values[:, -1], total, bias=0.02)


def test_a_brief_stiff_episode_costs_only_its_own_steps():
    signal = jf.JumpDiffusion(
        drift=lambda x, t: -(1e5 if 40 < t < 40.001 else 0.1) * x, diffusion=1, initial=0
    )
    model, data = (
        jf.Model(signal, jf.Sampled(lambda x: jf.Normal(x, 1))),
        jf.Samples(range(100), np.ones(100)),
    )
    result = jf.filter(model, data, jf.Particles(2000), errors=True, rng=0)
    assert result.method.max_step < 1e-5 and result.method._schedule[1].steps.max() > 0.01
    assert result.loglik == pytest.approx(jf.loglik(model, data), abs=4 * result.loglik_error)
    assert jf.loglik(model, data, result.method, rng=0) == result.loglik


@pytest.mark.parametrize(
    "function",
    [
        lambda t: np.sin(3 * t) * np.exp(-(t**2)) / (2 + np.cos(t)),
        lambda t: np.where(t % 0.7 < 0.2, np.sqrt(abs(t)), -np.cosh(t)) + np.trunc(t),
        lambda t: np.interp(t, [-1, 0, 2], [1, 5, -3]) * special.erfc(t) + (t * t > 2),
        lambda t: abs(t) ** np.minimum(t, 1) + 1 / t,
    ],
)
def test_intervals_hold_every_value(function):
    rng, node = np.random.default_rng(0), function(TIME)
    starts, widths = rng.uniform(-3, 3, 2000), 10 ** rng.uniform(-4, 0.5, 2000)
    ((low, high),) = bounds([node], (starts, starts + widths))
    values = Formula([node], 0)(starts + rng.uniform(size=2000) * widths, np.empty((2000, 0)))[0]
    assert np.all((low - 1e-12 <= values) & (values <= high + 1e-12))
    assert np.median((high - low)[widths < 1e-3]) < 0.01


@pytest.mark.parametrize("speed", [1e-9, 1, 1e9])
def test_a_stationary_law_does_not_depend_on_the_units(speed):
    drift = [[0, 1], [-(speed**2), -speed / 10]]
    signal = jf.LinearSDE(drift=drift, diffusion=[0, (speed**3 / 5) ** 0.5], initial="stationary")
    np.testing.assert_allclose(
        signal.cov(0) / np.outer([1, speed], [1, speed]), np.eye(2), atol=1e-9
    )
