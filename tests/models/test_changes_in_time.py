"""Rates and inputs that change in time, where they meet forecasts, fits and simulation."""

import numpy as np
import pytest
from scipy import optimize

import jumpfilter as jf

CHAIN = jf.MarkovChain([[0, 1], [1, 0]])


@pytest.mark.parametrize(
    ("signal", "method"), [(CHAIN, None), (jf.OrnsteinUhlenbeck(reversion=1), jf.Grid())]
)
def test_a_forecast_follows_a_step_after_the_data(signal, method):
    def intensity(factor):
        seen = jf.PointProcess(lambda x, t: np.exp(x) * np.where(t < 12, 1, factor))
        events = jf.Events([1, 4, 7], start=0, end=10)
        return jf.filter(jf.Model(signal, seen), events, method, at=[10, 11, 13, 20]).intensity

    np.testing.assert_allclose(intensity(10) / intensity(1), [1, 1, 10, 10], 1e-4)


def test_the_time_of_a_step_is_fitted():
    def build(when):
        return jf.Model(
            CHAIN, jf.PointProcess(lambda x, t: (1 + x / 5) * np.where(t < when, 2, 12))
        )

    data = jf.Counts([0, 5, 10, 15, 20], [11, 40, 66, 64])
    best = optimize.minimize_scalar(lambda when: -jf.loglik(build(when), data), bounds=(5.1, 9.9))
    assert jf.fit(build, data, {"when": 8.5}).params["when"] == pytest.approx(best.x, abs=1e-3)


def test_a_stationary_start_does_not_read_the_observations_inputs():
    signal, u = (
        jf.OrnsteinUhlenbeck(reversion=1, sigma=0, jump_rate=400),
        jf.Covariate([0, 1], [0, 1]),
    )
    drawn = jf.Model(signal, jf.WhiteNoise(lambda x, t: x + u(t))).simulate([0, 1], rng=0)
    assert drawn.path.values[0] == pytest.approx(400, abs=5 * np.sqrt(200))
