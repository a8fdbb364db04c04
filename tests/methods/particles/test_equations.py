"""Wedlin's equations [12], [13] and [14] hold along a run as corrected, and not as printed.

Each is checked after dividing by sigma(1) at the previous time, which keeps the terms of order one.
"""

import numpy as np
import pytest

import jumpfilter as jf
from cases import CASES, MERTON
from checks import SIGMAS, assert_mean, filter_runs

GROWTH = 0.05 + 2 * np.expm1(-0.05 + 0.2**2 / 2)  # b + lambda E Y


def assert_refuted(residuals):
    assert abs(np.mean(residuals)) > 2 * SIGMAS * np.std(residuals) / np.sqrt(len(residuals))


def event_residuals(case, rate, end):
    """For each run, as a function of the drift's coefficient: what the equation leaves over."""
    events = case.data.times[case.data.times < end]
    at = np.union1d(np.linspace(0, end, 2001), np.concatenate([events, events - 1e-10]))
    data = jf.Events(events, start=0, end=end)
    runs = filter_runs(case.model, data, at=at, expect={"gain": lambda s: s * (rate(s) - 1)})

    def residual(result, coefficient):
        ratio = np.exp(np.diff(result.log_normalizer))
        mean, gain = result.mean, result.expect["gain"]
        flow = coefficient * mean - gain
        change = ratio * mean[1:] - mean[:-1]
        explained = np.diff(at) * (flow[:-1] + ratio * flow[1:]) / 2
        explained += np.isin(at[1:], events) * gain[:-1]
        return np.sum(change - explained)

    return lambda coefficient: [residual(result, coefficient) for result in runs]


def test_ou_through_events_solves_its_zakai_equation():
    residuals = event_residuals(CASES["B"], lambda x: 10 * np.exp(x), end=1)
    assert_mean(residuals(-1), 0)
    assert_refuted(residuals(0))


def test_merton_through_events_solves_its_zakai_equation():
    residuals = event_residuals(CASES["D"], lambda s: 40 * s / (1 + s), end=2)
    assert_mean(residuals(GROWTH), 0)
    assert_refuted(residuals(0.05))


def test_merton_in_white_noise_solves_its_zakai_equation():
    model, step = jf.Model(MERTON, jf.WhiteNoise()), 0.001
    data = model.simulate(step * np.arange(1001), rng=0).data
    runs = filter_runs(model, data, expect={"powers": lambda s: [s, s**2, s**3, s**4]})
    dz = data.values[1:]

    def residual(result, coefficient):
        first, second, third, fourth = result.expect["powers"][:-1].T
        change = np.exp(np.diff(result.log_normalizer)) * result.mean[1:] - first
        # The Ito integral over a step, with the iterated terms that a finite step leaves in it.
        ito = second * dz + third * (dz**2 - step) / 2 + fourth * (dz**3 - 3 * step * dz) / 6
        return np.sum(change - coefficient * first * step - ito)

    assert_mean([residual(result, GROWTH) for result in runs], 0)
    assert_refuted([residual(result, 0.05) for result in runs])


@pytest.mark.parametrize(
    ("observation", "data"),
    [
        (jf.PointProcess(1), jf.Events([1, 1, 2.5], start=0.5, end=4)),
        (jf.PointProcess([1, 1]), jf.Events([1, 2, 3], start=0, end=4, marks=[0, np.nan, 1])),
        (jf.PointProcess([1, 1]), jf.Counts([0, 1, 3], [[2, 0], [np.nan, 5]])),
        (jf.WhiteNoise(0, 0.3), jf.Increments([0, 1, 3], [0.2, -1])),
        (
            jf.WhiteNoise([0, 0], [[1, 0], [2, 3]]),
            jf.Increments([0, 1, 3, 4], [[0.2, 1], [np.nan, -1], [np.nan, np.nan]]),
        ),
    ],
)
def test_under_the_reference_measure_the_normalizer_is_one(observation, data):
    result = jf.filter(jf.Model(jf.Levy(), observation), data, jf.Particles(5))
    assert result.loglik < -1
    np.testing.assert_allclose(result.log_normalizer, 0, atol=1e-13)


def test_samples_have_no_reference():
    result = jf.filter(*CASES["F"][:2], jf.Particles(), rng=0)
    assert result.log_normalizer[-1] == result.loglik
