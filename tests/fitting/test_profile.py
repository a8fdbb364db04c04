"""Profiles, intervals, several starts and poor starts."""

import pickle
import threading

import numpy as np
import pytest
from matplotlib import pyplot
from scipy import optimize, stats

import jumpfilter as jf

P, CUTOFF = jf.Positive, stats.chi2.ppf(0.95, 1) / 2
VALUES = np.random.default_rng(0).normal(3, 2, 12)
DATA = jf.Samples(range(12), VALUES)
PARAMS = {"mean": 0, "sd": P(1)}


def normal(mean, sd):
    return jf.Model(None, jf.Sampled(lambda x: jf.Normal(mean, sd)))


def test_the_profiles_of_a_normal_sample_have_their_closed_forms():
    fit, means, sds = jf.fit(normal, DATA, PARAMS), np.array([-40, 1, 3, 9]), [0.1, 2, 50]
    squares = VALUES.var() + (means - VALUES.mean()) ** 2
    np.testing.assert_allclose(fit.profile("mean", means), -6 * (np.log(2 * np.pi * squares) + 1))
    expected = [stats.norm.logpdf(VALUES, VALUES.mean(), x).sum() for x in sds]
    np.testing.assert_allclose(fit.profile("sd", [-1, *sds]), [-np.inf, *expected])
    half = VALUES.std() * np.sqrt(np.expm1(stats.chi2.ppf(0.8, 1) / 12))
    assert fit.interval("mean", 0.8) == pytest.approx(VALUES.mean() + np.array([-half, half]), 1e-4)


def test_a_search_begins_at_the_start():
    (search,) = jf.fit(normal, DATA, {"mean": 3, "sd": P(2)}).searches
    assert search[0] == pytest.approx([stats.norm.logpdf(VALUES, 3, 2).sum(), 3, 2])


def steady(rate):
    return jf.Model(None, jf.PointProcess(rate))


def test_an_interval_from_a_boundary():
    fit = jf.fit(steady, jf.Events([], start=0, end=10), {"rate": P(1)})
    assert fit.interval("rate") == pytest.approx((0, CUTOFF / 10), rel=1e-3)
    assert fit.plot("rate").lines[0].get_ydata()[-1] == pytest.approx(-3, abs=0.05)
    pyplot.close("all")


@pytest.mark.parametrize("start", [P(1), jf.Bounded(1, 0, 50)])
def test_an_interval_where_one_standard_error_just_reaches_the_bound(start):
    fit = jf.fit(steady, jf.Events([0.5], start=0, end=4), {"rate": start})

    def excess(rate):
        return 4 * rate - 1 - np.log(4 * rate) - CUTOFF

    expected = [optimize.brentq(excess, far, 0.25) for far in (1e-6, 10)]
    assert fit.interval("rate") == pytest.approx(expected, rel=1e-3)


def test_the_interval_of_a_parameter_that_is_not_identified_has_no_ends():
    events = jf.Events([1, 2, 3], start=0, end=10)
    with pytest.warns(jf.AccuracyWarning, match="not identified"):
        fit = jf.fit(lambda a, b: steady(a * b), events, {"a": P(1), "b": P(1)})
    assert fit.interval("a") == (0, np.inf)


def test_the_intervals_of_an_array():
    events = jf.Events(np.arange(1, 8), marks=[0, 0, 1, 1, 1, 1, 1], start=0, end=10)
    fit = jf.fit(lambda rates: steady(lambda x: rates), events, {"rates": P([1, 1])})

    def excess(rate, count):
        return count * np.log(count / 10 / rate) - count + 10 * rate - CUTOFF

    expected = [[optimize.brentq(excess, far, n / 10, (n,)) for n in (2, 5)] for far in (1e-6, 10)]
    np.testing.assert_allclose(fit.interval("rates"), expected, rtol=1e-3)
    assert fit.interval("rates[1]") == pytest.approx(np.array(expected)[:, 1], rel=1e-3)


def reverting(k, level, sigma, noise):
    signal = jf.OrnsteinUhlenbeck(reversion=k, level=level, sigma=sigma)
    return jf.Model(signal, jf.Sampled(lambda x: jf.Normal(x, noise)))


def hidden(k, sigma):
    return reverting(k, 0, sigma, 0.5)


def test_intervals_cover_the_truth():
    covered = np.zeros(2)
    for seed in range(100):
        data = hidden(0.3, 1).simulate(range(100), rng=seed).data
        fit = jf.fit(hidden, data, {"k": P(1), "sigma": P(1)})
        ends = np.array([fit.interval("k"), fit.interval("sigma")]).T
        covered += (ends[0] < [0.3, 1]) & (ends[1] > [0.3, 1])
    assert covered.min() >= 88


def test_an_interval_by_particles_is_near_the_exact_one():
    data, params = hidden(0.3, 1).simulate(range(80), rng=1).data, {"k": P(1), "sigma": P(1)}
    exact, found = (jf.fit(hidden, data, params, x, rng=0) for x in (None, jf.Particles()))
    assert found.interval("sigma", rng=0) == pytest.approx(exact.interval("sigma"), rel=0.04)


@pytest.mark.parametrize(
    ("unit", "level", "start"),
    [(1, 1005, 0), (1, -3e6, 1), (1e-4, 1, 0), (1e3, 5e4, 0), (1, 0, 1e4)],
)
def test_a_level_that_starts_far_off_is_found(unit, level, start):
    data = reverting(0.2, level, unit, unit / 2).simulate(np.arange(150.0), rng=1).data
    best = jf.fit(
        reverting, data, {"k": P(0.2), "level": level, "sigma": P(unit), "noise": P(unit)}
    )
    found = jf.fit(reverting, data, {"k": P(1), "level": start, "sigma": P(1), "noise": P(1)})
    assert found.converged and found.loglik == pytest.approx(best.loglik, abs=1e-3)


def two_levels(switch, low, high, sd):
    signal = jf.MarkovChain([[0, switch], [switch, 0]])
    return jf.Model(signal, jf.Sampled(lambda x: jf.Normal(np.where(x == 0, low, high), sd)))


@pytest.mark.parametrize("starts", [(10, 0, 0, 1), (0.001, 1000, 1, 50), (3, -1, 10, 0.01)])
def test_states_that_merge_or_explain_nothing_are_not_left_so(starts):
    data = two_levels(0.1, 100, 103, 1).simulate(np.arange(300.0), rng=1).data
    best, found = (
        jf.fit(two_levels, data, {"switch": P(a), "low": b, "high": c, "sd": P(d)})
        for a, b, c, d in [(0.1, 100, 103, 1), starts]
    )
    assert found.converged and found.loglik == pytest.approx(best.loglik, abs=1e-3)


def test_a_change_point_is_sought_across_the_steps_of_its_loglik():
    def shifted(when):
        return jf.Model(None, jf.Sampled(lambda x, t: jf.Normal(np.where(t > when, 1.5, 0), 1)))

    data = shifted(40.5).simulate(np.arange(100.0), rng=0).data
    best = max(jf.loglik(shifted(x), data) for x in np.arange(100) + 0.5)
    found = jf.fit(shifted, data, {"when": 55})
    assert found.loglik == pytest.approx(best) and "not smooth in when" in found.notes[0]


def wave(frequency):
    return jf.Model(None, jf.Sampled(lambda x, t: jf.Normal(np.sin(frequency * t), 0.3)))


WAVE = wave(2).simulate(np.linspace(0, 6, 60), rng=0).data


def test_several_starts_leave_a_local_maximum_of_which_a_profile_warns():
    local, best = (jf.fit(wave, WAVE, {"frequency": P(0.7)}, starts=k, rng=0) for k in (1, 20))
    assert best.params["frequency"] == pytest.approx(2, abs=0.05)
    assert local.loglik < best.loglik - 50 and "of 20 starts reached" in best.notes[0]
    with pytest.warns(jf.AccuracyWarning, match="only a local maximum"):
        local.profile("frequency", [2])
    assert [len(x.lines) for x in best.plot()] == [20, 21]
    pyplot.close("all")


def test_a_stored_fit_can_be_profiled_and_opens_even_without_its_build():
    fit, lock = jf.fit(normal, DATA, PARAMS), threading.Lock()
    assert pickle.loads(pickle.dumps(fit)).interval("sd") == fit.interval("sd")
    locked = jf.fit(lambda mean, sd: lock and normal(mean, sd), DATA, PARAMS)
    opened = pickle.loads(pickle.dumps(locked))
    assert opened.params == locked.params
    with pytest.raises(jf.ModelError, match="stored without its build"):
        opened.interval("sd")


def test_a_build_that_has_changed_is_not_profiled():
    sd = 1
    fit = jf.fit(lambda mean: normal(mean, sd), DATA, {"mean": 0})
    sd = 2
    with pytest.raises(jf.ModelError, match="has changed"):
        fit.interval("mean")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: x.interval("men"), "use one of mean, sd"),
        (lambda x: x.interval("mean", 95), "between 0 and 1"),
        (lambda x: x.profile("mean", [np.nan]), "finite"),
        (lambda x: x.profile("mean", [1], executor=4), "Executor"),
        (lambda x: jf.fit(normal, DATA, PARAMS, starts=0), "starts"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(jf.ModelError, match=message):
        call(jf.fit(normal, DATA, PARAMS))


@pytest.mark.filterwarnings("ignore")
def test_a_dask_cluster_gives_the_results_of_a_local_run(tmp_path):
    from distributed import Client, LocalCluster

    def build(k, sigma):
        signal = jf.OrnsteinUhlenbeck(reversion=k, sigma=sigma)
        return jf.Model(signal, jf.Sampled(lambda x: jf.Normal(x, 0.5)))

    def results(method, executor):
        options = {"rng": 0, "executor": executor}
        fit = jf.fit(build, data, {"k": P(1), "sigma": P(1)}, method, starts=2, **options)
        profile = fit.profile("k", [0.2, 0.6], **options).tolist()
        return fit.params, fit.loglik, profile, method or fit.interval("k", **options)

    data = build(0.3, 1).simulate(range(30), rng=0).data
    settings = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster,
        Client(cluster) as client,
    ):
        for method in (None, jf.Particles(2000)):
            assert results(method, client.get_executor()) == results(method, None)
