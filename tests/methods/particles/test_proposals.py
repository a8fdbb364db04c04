"""Guided proposals keep the filter right, and make sharp data cheap."""

import re
import warnings

import numpy as np
import pytest
from scipy import stats

import jumpfilter as jf
from cases import range_and_bearing
from checks import assert_filter, assert_mean, filter_runs

TIMES = np.cumsum([0, 0.3, 0.5, 0.1, 0.8, 0.4])


def random_linear_model(seed):
    generator = np.random.default_rng(seed)
    d = generator.integers(1, 5)
    drift = generator.normal(0, 0.5, (d, d)) - np.eye(d)
    diffusion = generator.normal(0, 0.3, (d, d)) + np.eye(d)
    rows, sd = generator.normal(size=(generator.integers(1, d + 1), d)), 10.0 ** -(seed % 7)
    signal = jf.LinearSDE(drift=drift, diffusion=diffusion, initial=jf.Normal(np.zeros(d), 2))
    model = jf.Model(signal, jf.Sampled(lambda x: jf.Normal(rows @ x, sd)))
    return model, model.simulate(np.cumsum(generator.uniform(0.1, 1, 25)), rng=seed).data


def test_error_bars_cover_the_kalman_filter_at_any_sharpness():
    logliks, means = [], []
    for seed in range(210):
        model, data = random_linear_model(seed)
        exact, found = (
            jf.filter(model, data),
            jf.filter(model, data, jf.Particles(2000), errors=True, rng=seed),
        )
        logliks.append(abs(found.loglik - exact.loglik) <= 1.96 * found.loglik_error + 1e-7)
        means.append(np.mean(abs(found.mean - exact.mean) <= 1.96 * found.mean_error))
        assert found.loglik_error < 0.7
    assert min(np.mean(logliks), np.mean(means)) >= 0.88


def test_range_and_bearing():
    results = filter_runs(*range_and_bearing(), jf.Particles(), errors=True)
    misses = np.array([x.loglik for x in results]) - 154.55776
    assert_mean(np.exp(misses), 1)
    assert misses.std() < 0.45
    assert np.mean(abs(misses) < 1.96 * np.array([x.loglik_error for x in results])) > 0.8


@pytest.mark.parametrize("seen", [0, 1])
def test_euler_steps_are_guided_through_a_gap(seen):
    """The oracle is the Kalman filter of the stepped model itself."""
    signal = jf.JumpDiffusion(
        drift=lambda x: [x[1], -x[0] - x[1]], diffusion=[0, 1], initial=[0, 1]
    )
    model = jf.Model(signal, jf.Sampled(lambda x: jf.Normal(x[seen], 1e-4)))
    data = model.simulate(np.arange(9) / 2, rng=0, max_step=0.05).data
    move, mean, cov, loglik = (
        np.eye(2) + 0.05 * np.array([[0, 1], [-1, -1]]),
        np.array([0, 1.0]),
        np.zeros((2, 2)),
        0,
    )
    for k, y in enumerate(data.values):
        for _ in range(10 * (k > 0)):
            mean, cov = move @ mean, move @ cov @ move.T + np.diag([0, 0.05])
        total, surprise = cov[seen, seen] + 1e-8, y - mean[seen]
        loglik -= (surprise**2 / total + np.log(2 * np.pi * total)) / 2
        mean, cov = (
            mean + cov[seen] * surprise / total,
            cov - np.outer(cov[seen], cov[seen]) / total,
        )
    results = filter_runs(model, data, jf.Particles(2000, max_step=0.05))
    assert_filter(results, loglik=loglik)
    assert_mean([x.mean[-1] for x in results], mean)
    assert np.std([x.loglik for x in results]) < 0.2


SHARP = {
    "jumps": (
        jf.Levy(sigma=0.2, jump_rate=1, jump=jf.Normal(0, 1), initial=jf.Normal(0, 1)),
        lambda x: jf.Normal(x, 1e-3),
    ),
    "prices": (
        jf.Merton(drift=0, sigma=0.3, jump_rate=1, log_jump=jf.Normal(0, 0.3)),
        lambda x: jf.LogNormal(np.log(x), 1e-3),
    ),
    "a rate of jumps that varies": (
        jf.JumpDiffusion(
            drift=lambda x: x - x**3,
            diffusion=0.5,
            jump_rate=lambda x: 2 * x * x,
            jump=jf.Uniform(-1, 1),
            initial=0,
        ),
        lambda x: jf.Normal(x, 3e-3),
    ),
    "large counts": (
        jf.OrnsteinUhlenbeck(reversion=1, level=10, sigma=0.5),
        lambda x: jf.Poisson(np.exp(x)),
    ),
}


@pytest.mark.parametrize("name", SHARP)
def test_sharp_data_matches_the_grid(name):
    model = jf.Model(SHARP[name][0], jf.Sampled(SHARP[name][1]))
    data, at = model.simulate(TIMES, rng=5).data, np.sort([*TIMES, 0.5, 1.2])
    expected, results = jf.filter(model, data, jf.Grid(), at=at), filter_runs(model, data, at=at)
    assert_filter(results, 1e-3, loglik=expected.loglik)
    assert_filter(results, 1e-4, mean=expected.mean)
    assert np.std([x.loglik for x in results]) < 0.2


@pytest.mark.parametrize(
    ("other", "oracle"),
    [(jf.PointProcess(lambda x: 3 * np.exp(x)), jf.Grid()), (jf.WhiteNoise(), jf.Exact())],
)
def test_another_channel_between_the_sharp_data(other, oracle):
    channels = {"sharp": jf.Sampled(lambda x: jf.Normal(x, 1e-3)), "other": other}
    model = jf.Model(jf.OrnsteinUhlenbeck(reversion=1), channels)
    data = model.simulate(np.arange(17) / 8, rng=0).data
    # Some of these fall inside the other channel's bins.
    data["sharp"] = jf.Samples([0, 0.55, 1, 1.6], data["sharp"].values[[0, 4, 8, 13]])
    expected = jf.filter(model, data, oracle)
    assert_filter(filter_runs(model, data), 1e-4, loglik=expected.loglik, mean=expected.mean)
    smoothed = [jf.smooth(model, data, jf.Particles(2000), rng=k).mean for k in range(16)]
    assert_mean(smoothed, jf.smooth(model, data, oracle).mean, 0.3, 1e-3)


def test_weak_data_is_filtered_as_with_no_guidance():
    model = jf.Model(
        jf.OrnsteinUhlenbeck(reversion=1, sigma=0.3), jf.Sampled(lambda x: jf.StudentT(9, x, 1))
    )
    for own in model, jf.Model(model.signal, jf.Sampled(lambda x: jf.Normal(x, 1))):
        data = own.simulate(np.arange(50) / 5, rng=0).data
        assert (
            len({jf.loglik(own, data, jf.Particles(proposal=x), rng=0) for x in ("auto", "prior")})
            == 1
        )


def test_the_prior_proposal_collapses_on_sharp_data():
    with pytest.warns(jf.AccuracyWarning, match="collapsed"):
        jf.filter(*random_linear_model(6), jf.Particles(proposal="prior"), rng=0)


@pytest.mark.parametrize("n", [1000, 10_000])
@pytest.mark.parametrize("chunk", [200, 1])
def test_a_level_shift_that_the_particles_lag_behind_gives_a_warning(n, chunk):
    values = np.random.default_rng(0).normal(size=200) + 3 * (np.arange(200) >= 100)
    model = jf.Model(
        jf.Levy(sigma=0.05, initial=jf.Normal(0, 1)), jf.Sampled(lambda x: jf.Normal(x, 1))
    )
    online = jf.Filter(model, jf.Particles(n), rng=0)
    with pytest.warns(jf.AccuracyWarning, match="lagged behind the data") as caught:
        for first in range(0, 200, chunk):
            online.update(
                jf.Samples(np.arange(first, first + chunk), values[first : first + chunk])
            )
    assert re.search(r"by time 1[0-3]\d", str(caught[0].message))  # later chunks may warn again


@pytest.mark.parametrize("n", [1, 5, 30])
def test_error_bars_from_very_few_particles_come_with_a_warning(n):
    with pytest.warns(jf.AccuracyWarning):
        jf.filter(*random_linear_model(0), jf.Particles(n), errors=True, rng=0)


def test_the_smoother_waits_for_a_component_that_changes_slowly():
    """The data on the other one causes many resamplings before that on the slow one comes."""
    signal = jf.LinearSDE(drift=[0, -1], diffusion=[0.01, 1], initial=jf.Normal([0, 0], [1, 1]))
    model = jf.Model(signal, jf.Sampled(lambda x: jf.Normal(x, 1)))
    values = model.simulate(np.arange(81), rng=0).data.values.copy()
    values[:-1, 0], values[-1, 0] = np.nan, 1.5
    data, method = jf.Samples(np.arange(81), values), jf.Particles(proposal="prior")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        means = [jf.smooth(model, data, method, rng=k).mean[0, 0] for k in range(12)]
    assert_mean(means, jf.smooth(model, data).mean[0, 0])


@pytest.mark.parametrize(
    "mean, datum",
    [(abs, 1), (np.square, 1), (lambda x: np.sin(3 * x), 0.3), (np.exp, 0.1), (np.exp, 5)],
)
def test_a_curved_mean_loses_no_mode(mean, datum):
    x = np.linspace(-9, 9, 100_001)
    right = np.log(np.trapezoid(stats.norm.pdf(x, 0.3) * stats.norm.pdf(datum, mean(x), 0.05), x))
    model = jf.Model(jf.Levy(sigma=1, initial=0.3), jf.Sampled(lambda x: jf.Normal(mean(x), 0.05)))
    data = jf.Samples([1], [datum], start=0)
    assert_mean([jf.loglik(model, data, jf.Particles(40_000), rng=k) for k in range(16)], right)


def test_large_counts_are_followed_through_a_log_link():
    x = np.linspace(1.5, 2.5, 10_001)
    right = np.log(np.trapezoid(stats.norm.pdf(x) * stats.poisson.pmf(7000, 1000 * np.exp(x)), x))
    model = jf.Model(jf.Levy(sigma=1), jf.Sampled(lambda x: jf.Poisson(1000 * np.exp(x))))
    found = jf.filter(model, jf.Samples([1], [7000], start=0), errors=True, rng=0)
    assert abs(found.loglik - right) < 4 * found.loglik_error < 0.01
