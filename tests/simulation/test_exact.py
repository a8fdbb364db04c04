"""Levy, Ornstein-Uhlenbeck and Merton: exact at any spacing, with their closed forms."""

import numpy as np
import pytest
from scipy import stats

import jumpfilter as jf
from cases import MERTON
from checks import assert_mean

TIMES = np.array([0, 0.01, 0.7, 0.7, 2.5])
KOU = jf.DoubleExponential(0.3, 8, 5)
MIX = [[0.3, 0.1, 0], [-0.2, 0.2, 0.1]]
SIGNALS = [
    jf.Levy(drift=0.5, sigma=0.7, jump_rate=3, jump=KOU, initial=jf.Uniform(0, 1)),
    jf.Levy(jump_rate=40, jump=jf.Gamma(2, 1), compensated=True),
    jf.Levy(drift=[1, 0], sigma=MIX, jump_rate=1, jump=[jf.Normal(1, 1), -1]),
    jf.OrnsteinUhlenbeck(reversion=2, level=5, sigma=0.5),
    jf.OrnsteinUhlenbeck(reversion=0, sigma=0.5, initial=1),
    jf.OrnsteinUhlenbeck(reversion=2, level=1, jump_rate=3, jump=jf.Exponential(1)),
    jf.OrnsteinUhlenbeck(reversion=1.5, sigma=0, jump_rate=2, jump=KOU, initial=jf.Normal(3, 1)),
    jf.OrnsteinUhlenbeck(reversion=[1, 5], level=[0, 1], sigma=MIX),
    jf.OrnsteinUhlenbeck(reversion=[1, 5], sigma=MIX, jump_rate=1, jump=[KOU, 1], initial=2),
    MERTON,
    jf.Merton(drift=0.1, sigma=0.2, jump_rate=1, jump=jf.Uniform(-1, 0.5), initial=jf.Gamma(9, 3)),
    jf.Merton(drift=[0, 0.1], sigma=MIX, jump_rate=1, log_jump=[KOU, jf.Normal(0, 0.1)]),
]


def test_mertons_moments_have_their_reference_values():
    assert MERTON.mean(1) == pytest.approx(0.99093243, abs=5e-9)
    assert MERTON.cov(1, 1) == pytest.approx(0.18034891, abs=5e-9)


def test_closed_forms_by_hand():
    levy = jf.Levy(drift=1, sigma=2, jump_rate=3, jump=jf.Normal(0.5, 1))
    assert (levy.mean(2), levy.cov(2, 5), levy.cov(5, 2)) == pytest.approx((5, 15.5, 15.5))
    assert jf.Levy(jump_rate=3, compensated=True).mean(7) == 0
    assert jf.OrnsteinUhlenbeck(reversion=2).cov(1, 3) == pytest.approx(np.exp(-4) / 4)
    from_zero = jf.OrnsteinUhlenbeck(reversion=2, initial=0)
    assert from_zero.cov(1, 3) == pytest.approx((np.exp(-4) - np.exp(-8)) / 4)


@pytest.mark.parametrize("signal", SIGNALS)
def test_simulated_moments_match_the_closed_forms(signal):
    x = signal.simulate(TIMES, 100_000, rng=1).values
    assert x.shape[1:] == signal.mean(TIMES).shape
    assert_mean(x, signal.mean(TIMES))
    centred = (x - signal.mean(TIMES)).reshape(len(x), len(TIMES), -1)
    for s, t in [(0, 0), (1, 1), (2, 4), (4, 1), (4, 4)]:
        products = centred[:, s, :, None] * centred[:, t, None, :]
        assert_mean(products, signal.cov(TIMES[s], TIMES[t]))


@pytest.mark.parametrize("signal", SIGNALS)
def test_few_long_paths_have_the_same_law(signal):
    """They take another route through the core, batched along time."""
    times = np.sort(np.append(np.random.default_rng(0).uniform(0, 2.5, 600), [0, 2.5]))
    x = np.concatenate([signal.simulate(times, 60, rng=seed).values[:, -1] for seed in range(50)])
    assert_mean(x, signal.mean(2.5))
    reference = signal.simulate([0, 2.5], 50_000, rng=99).values[:, -1]
    assert np.all(stats.ks_2samp(x, reference).pvalue > 1e-5)


def test_the_whole_law_of_mertons_model():
    def cdf(y):
        k = np.arange(40)[:, None]
        given_k = stats.norm.cdf(y, 3 * 0.005 - 0.05 * k, np.sqrt(3 * 0.09 + 0.04 * k))
        return np.sum(stats.poisson.pmf(k, 6) * given_k, axis=0)

    assert stats.kstest(np.log(MERTON.simulate([0, 3], 100_000, rng=0).values[:, 1]), cdf)[1] > 1e-5


def test_shot_noise_has_its_gamma_stationary_law():
    signal = jf.OrnsteinUhlenbeck(reversion=2, sigma=0, jump_rate=3, jump=jf.Exponential(4))
    for x in signal.simulate([0, 0.3], 100_000, rng=0).values.T:
        assert stats.kstest(x, stats.gamma(1.5, scale=0.25).cdf).pvalue > 1e-5


@pytest.mark.parametrize("paths", [3, 700])
def test_the_listed_jumps_account_for_the_path(paths):
    signal = jf.OrnsteinUhlenbeck(reversion=0.5, sigma=0, jump_rate=300, jump=KOU, initial=1)
    times = np.linspace(5, 7, 601)
    path = signal.simulate(times, paths, rng=0)
    order = np.lexsort([path.jump_times, path.jump_paths])
    assert np.array_equal(order, np.arange(len(order)))
    assert stats.kstest(path.jump_times, stats.uniform(5, 2).cdf).pvalue > 1e-5
    assert abs(len(order) - 600 * paths) < 4.5 * np.sqrt(600 * paths)
    for k in (0, paths - 1):
        at, sizes = (x[path.jump_paths == k] for x in (path.jump_times, path.jump_sizes))

        def state(t, at=at, sizes=sizes):
            ages = t[:, None] - at
            return np.exp(-0.5 * (t - 5)) + ((ages >= 0) * np.exp(-0.5 * ages)) @ sizes

        np.testing.assert_allclose(path.values[k], state(times), atol=1e-11)
        np.testing.assert_allclose(path.jump_to[path.jump_paths == k], state(at), atol=1e-11)


@pytest.mark.parametrize("rate", [1e-3, 0.4, 30])
def test_jump_counts_are_poisson_for_every_member_of_a_block(rate):
    counts = jf.Levy(jump_rate=rate).simulate([0, 1], 1024 * 1000, rng=0).values[:, 1]
    assert_mean((counts - rate) ** 2, rate)
    by_place = counts.reshape(-1, 1024).sum(axis=0)
    assert stats.chisquare(by_place.reshape(-1, 8).sum(axis=1)).pvalue > 1e-5
    assert_mean((counts[1:] - rate) * (counts[:-1] - rate), 0)


def test_a_jump_of_minus_one_is_ruin():
    x = jf.Merton(drift=0, sigma=0.1, jump_rate=1, jump=-1).simulate([0, 1], 50_000, rng=0).values
    assert_mean(x[:, 1] > 0, np.exp(-1))
    assert x.min() == 0


def test_paths_have_their_shapes_and_follow_the_seed():
    assert MERTON.simulate(TIMES).values.shape == (5,)
    assert MERTON.simulate(TIMES, 1).values.shape == (1, 5)
    assert SIGNALS[2].simulate(TIMES).values.shape == (5, 2)
    assert jf.Levy(initial=[0]).simulate(TIMES, 4).values.shape == (4, 5, 1)
    for paths, count in [(5000, 50), (5, 50_000)]:
        one, three = (
            MERTON.simulate(np.arange(count) / count, paths, rng=3, threads=k) for k in (1, 3)
        )
        assert np.array_equal(one.values, three.values)
        assert np.array_equal(one.jump_times, three.jump_times)
