"""`model.simulate`: the data has the law that the model says, jointly with the path."""

import numpy as np
import pytest
from scipy import stats

import jumpfilter as jf
from cases import CASES, MERTON
from checks import assert_mean

OU = jf.OrnsteinUhlenbeck(reversion=1)


def batches(values, count=50):
    """Means of long stretches, which are nearly independent."""
    return np.reshape(values[: len(values) // count * count], (count, -1)).mean(axis=1)


def test_increments_hold_the_integral_of_the_path():
    sim = jf.Model(OU, jf.WhiteNoise(sigma=0.1)).simulate(2 * np.arange(20_001), rng=0)
    x, dz = sim.path.values, sim.data.values
    assert_mean(batches(dz**2), 1 + np.exp(-2) + 0.02)
    for end in (x[:-1], x[1:]):
        assert_mean(batches(dz * end), (1 - np.exp(-2)) / 2)


def test_correlated_white_noise_has_its_covariance():
    sigma = np.array([[1, 0], [2, 0.5]])
    model = jf.Model(jf.Levy(initial=1), jf.WhiteNoise(lambda x, t: [x, np.cos(t)], sigma))
    times = np.arange(20_001) / 2
    noise = model.simulate(times, rng=0).data.values - np.diff([times, np.sin(times)]).T
    assert_mean(noise, 0)
    assert_mean(noise[:, :, None] * noise[:, None], sigma @ sigma.T / 2)


def test_events_follow_a_rate_that_varies_in_time():
    model = jf.Model(jf.Levy(), jf.PointProcess(lambda x, t: 200 * (1 + np.sin(t))))
    times = model.simulate([0, 100], rng=0).data.times
    rescaled = np.diff(200 * (times - np.cos(times)))
    assert stats.kstest(rescaled, "expon").pvalue > 1e-5


def test_events_follow_the_path_and_marks_the_state_at_each():
    model = jf.Model(OU, jf.PointProcess(lambda x: 3 * np.exp(x), lambda x: [x, jf.Normal(x, 2)]))
    times = np.arange(20_001) / 2
    sim = model.simulate(times, rng=0)
    counts, marks = sim.data.binned(times).counts, sim.data.marks
    assert_mean(batches(counts), 1.5 * np.exp(0.25))
    assert_mean(batches(counts * sim.path.values[1:]), 1.5 * np.exp(0.25) * (1 - np.exp(-0.5)))
    assert_mean(batches(marks[:, 0]), 0.5)  # events favour high states
    assert_mean((marks[:, 1] - marks[:, 0]) ** 2, 4)


def test_kinds_and_channels_share_one_path():
    signal = jf.JumpDiffusion(
        drift=0, diffusion=0, jump_rate=0.2, jump=lambda x: 1 - 2 * x, initial=0
    )
    channels = {
        "kinds": jf.PointProcess([lambda x: 5 * x, lambda x: 2 * (1 - x)]),
        "steady": jf.PointProcess(1, mark=lambda x: x),
        "exact": jf.Sampled(lambda x: x),
        "z": jf.WhiteNoise(sigma=1e-9),
    }
    sim = jf.Model(signal, channels).simulate([0, 500, 1000], rng=0)
    flips, data = sim.path.jump_times, sim.data
    assert np.array_equal(data["kinds"].marks, 1 - np.searchsorted(flips, data["kinds"].times) % 2)
    assert np.array_equal(data["steady"].marks, np.searchsorted(flips, data["steady"].times) % 2)
    assert np.array_equal(data["exact"].values, sim.path.values)
    on = np.diff([*flips, 1000])[::2].sum()
    assert data["z"].values.sum() == pytest.approx(on, abs=1e-6)
    counts = [
        *data["kinds"].binned([0, 1000], kinds=2).counts[0],
        len(data["steady"].times),
        len(flips),
    ]
    expected = np.array([5 * on, 2 * (1000 - on), 1000, 200])
    assert np.all(np.abs(counts - expected) < 4.5 * np.sqrt(expected))


@pytest.mark.parametrize(
    "model",
    [CASES["B"].model, CASES["C"].model, jf.Model(MERTON, jf.Sampled(lambda s: jf.Poisson(5 * s)))],
)
def test_the_filter_is_calibrated_on_simulated_data(model):
    levels, ranks = np.arange(1, 10) / 10, []
    for seed in range(200):
        sim = model.simulate(np.linspace(0, 0.5, 11), rng=seed)
        result = jf.filter(
            model,
            sim.data,
            jf.Particles(4000, max_step=0.01),
            at=0.5,
            quantiles=levels,
            rng=1000 + seed,
        )
        ranks.append(np.searchsorted(result.quantiles[0], sim.path.values[-1]))
    assert stats.chisquare(np.bincount(ranks, minlength=10)).pvalue > 1e-5
