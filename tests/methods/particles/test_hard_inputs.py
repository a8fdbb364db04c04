"""Inputs that have broken other filters. The one on resampling is in cpp/tests."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jumpfilter as jf
from checks import assert_filter, assert_mean, filter_runs, untraceable

UNIT_NOISE = jf.Sampled(lambda x: jf.Normal(x, 1))
STATIC = jf.Levy(initial=jf.Normal(0, 1))
BROWNIAN = jf.Levy(sigma=1, initial=jf.Normal(0, 1))


def test_a_sample_far_from_every_particle():
    result = jf.filter(jf.Model(jf.Levy(), UNIT_NOISE), jf.Samples([0], [1000]), jf.Particles())
    assert result.loglik == pytest.approx(-500000.919, abs=5e-4)
    assert (result.mean[0], result.var[0], result.ess[0]) == (0, 0, 10_000)


def test_a_weight_too_small_for_a_float_can_recover():
    model = jf.Model(jf.Levy(initial=100 * jf.Binomial(1, 0.5)), UNIT_NOISE)
    result = jf.filter(model, jf.Samples([0, 1], [0, 100]), jf.Particles(threshold=0), rng=0)
    assert result.mean == pytest.approx([0, 50], abs=4.5 * 0.5)


def test_an_event_at_rate_zero():
    model = jf.Model(BROWNIAN, jf.PointProcess(lambda x, t: np.where(t < 2, 1, 0)))
    data = jf.Events([1, 2.5, 3], start=0, end=4)
    assert jf.loglik(model, data) == -np.inf
    with pytest.raises(jf.ImpossibleData, match=r"index 1, at time 2\.5.*on_impossible") as caught:
        jf.filter(model, data)
    assert (caught.value.index, caught.value.time, caught.value.channel) == (1, 2.5, None)
    with pytest.warns(jf.AccuracyWarning, match="reset there .and at 1 more"):
        result = jf.filter(model, data, on_impossible="reset", rng=0)
    assert result.var == pytest.approx([2, 1, 1, 2], rel=4.5 * np.sqrt(2 / 10_000))
    assert result.loglik == -np.inf


def test_the_impossible_datum_is_found_among_ties_and_channels():
    window = jf.Sampled(lambda x: jf.Uniform(x - 1, x + 1))
    model = jf.Model(STATIC, {"a": UNIT_NOISE, "b": window})
    data = {"a": jf.Samples([1], [0]), "b": jf.Samples([0, 1, 1, 1], [0, 0.5, 2, 0])}
    with pytest.raises(jf.ImpossibleData, match=r"record 1: .*index 2 of channel 'b'"):
        jf.filter(model, [{"a": data["a"], "b": data["a"]}, data])


def test_a_reset_restarts_from_the_initial_law_given_the_datum():
    model = jf.Model(jf.Levy(initial=jf.Uniform(0, 10)), jf.Sampled(lambda x: jf.Uniform(x, x + 1)))
    with pytest.warns(jf.AccuracyWarning):
        results = filter_runs(model, jf.Samples([0, 1], [2, 8]), on_impossible="reset")
    assert_filter(results, mean=[1.5, 7.5], var=1 / 12)


def test_a_reset_in_a_bin():
    model = jf.Model(
        jf.Levy(drift=-1, initial=jf.Uniform(0, 1)), jf.PointProcess(lambda x: np.maximum(x, 0))
    )
    with pytest.warns(jf.AccuracyWarning, match="index 1"):
        results = filter_runs(model, jf.Counts([0, 1, 2], [0, 1]), on_impossible="reset", at=2)
    assert_filter(results, mean=(2 - 5 / np.e) / (1 - 2 / np.e))  # weights x exp(-x)


@pytest.mark.parametrize(
    "values",
    [
        [np.nan, 1],
        [None, 1],
        np.ma.array([7, 1], mask=[1, 0]),
        pd.Series([pd.NA, 1], dtype="Int64"),
    ],
)
@pytest.mark.parametrize("method", [jf.Particles(), jf.Exact()])
def test_a_missing_sample_is_as_if_absent(values, method):
    model = jf.Model(STATIC, UNIT_NOISE)
    found = jf.filter(model, jf.Samples([0, 1], values), method, rng=0)
    expected = jf.filter(model, jf.Samples([1], [1]), method, rng=0)
    assert (found.loglik, found.mean[1]) == (expected.loglik, expected.mean[0])


def test_the_law_is_not_asked_about_a_missing_sample():
    model = jf.Model(STATIC, jf.Sampled(lambda x: jf.Poisson(x)))
    assert jf.loglik(model, jf.Samples([0], [np.nan])) == 0


def test_one_of_two_sensors_is_missing():
    model = jf.Model(STATIC, jf.Sampled(lambda x: [jf.Normal(x, 1), jf.Normal(x, 1)]))
    assert_filter(
        filter_runs(model, jf.Samples([0], [[1, np.nan]])), 5e-5, mean=0.5, loglik=-1.5155
    )


def test_two_samples_at_one_time():
    results = filter_runs(jf.Model(BROWNIAN, UNIT_NOISE), jf.Samples([3, 3], [1, 1]))
    assert results[0].mean.shape == (2,)
    assert_filter(results, mean=2 / 3, var=1 / 3)


@pytest.mark.parametrize(("start", "mean"), [(0, 2 / 3), (None, 1 / 2)])
def test_where_the_initial_law_holds(start, mean):
    data = jf.Samples([1], [1], start=start)
    assert_filter(filter_runs(jf.Model(BROWNIAN, UNIT_NOISE), data), mean=mean)


def test_a_vague_prior_and_sharp_data_warn_and_keep_the_covariance_valid():
    signal = jf.JumpDiffusion(
        drift=lambda x: [x[1], 0], diffusion=0, initial=jf.Normal([0, 0], 1e4)
    )
    model = jf.Model(signal, jf.Sampled(lambda x: jf.Normal(x[0], 1e-4)))
    data = jf.Samples(np.arange(1000), np.arange(1000))
    with pytest.warns(jf.AccuracyWarning, match="collapsed"):
        cov = jf.filter(model, data, jf.Particles(1000), rng=0).cov
    assert np.array_equal(cov, cov.transpose(0, 2, 1))
    assert np.all(np.linalg.eigvalsh(cov)[:, 0] >= -1e-15 * cov.max(axis=(1, 2)))


def test_a_large_level_costs_the_variance_nothing():
    model = jf.Model(jf.Levy(initial=jf.Normal(1e9, 1e-3)), jf.PointProcess(1))
    assert_filter(filter_runs(model, jf.Events([], start=0, end=1)), 0, var=1e-6)


def test_no_events_at_all():
    model = jf.Model(jf.Levy(initial=jf.Gamma(2, 1)), jf.PointProcess(lambda x: x))
    results = filter_runs(model, jf.Events([], start=0, end=3))
    assert_filter(results, times=[3], mean=0.5, loglik=-2 * np.log(4))


@pytest.mark.parametrize(
    ("observation", "data"),
    [
        (UNIT_NOISE, jf.Samples([], [])),
        (UNIT_NOISE, jf.Samples([], [], start=0)),
        (jf.WhiteNoise(), jf.Increments([0], [])),
        (jf.PointProcess(np.exp), jf.Counts([0], [])),
    ],
)
@pytest.mark.parametrize("method", [jf.Particles(), None])
def test_no_data_gives_an_empty_result(observation, data, method):
    model = jf.Model(BROWNIAN, observation)
    result = jf.filter(model, data, method, quantiles=[0.5])
    assert (result.loglik, result.mean.shape, result.quantiles.shape) == (0, (0,), (0, 1))
    assert jf.loglik(model, data) == jf.loglik(model, []) == 0
    assert_filter(filter_runs(model, data, at=[0, 2]), var=[1, 3])


def test_events_exactly_at_the_ends_count_once():
    model = jf.Model(jf.Levy(initial=3), jf.PointProcess(lambda x: x))
    data = jf.Events([0, 2], start=0, end=2)
    result = jf.filter(model, data)
    assert result.times.tolist() == [0, 2]
    assert result.intensity == pytest.approx([3, 3])
    assert result.loglik == jf.filter(model, data, at=[2, 2]).loglik
    assert result.loglik == pytest.approx(2 * np.log(3) - 6)
    assert data.binned([0, 1, 2]).counts.tolist() == [1, 1]


@pytest.mark.filterwarnings("ignore:this runs slower")
@pytest.mark.parametrize("end", [0.3, 1.1])
def test_a_function_is_never_called_outside_the_data(end):
    called = []

    def watched(x, t):
        called.append(untraceable(t))
        return 1 + t

    signal = jf.JumpDiffusion(
        drift=watched, diffusion=watched, jump_rate=watched, jump=watched, initial=0
    )
    model = jf.Model(signal, jf.PointProcess(watched))
    jf.filter(model, jf.Events([0.2], start=0.1, end=end), jf.Particles(20), expect={"f": watched})
    model.simulate([0.1, end], rng=0)
    assert min(called) >= 0.1
    assert max(called) == end


def test_a_poisson_mean_of_three_billion():
    model = jf.Model(jf.Levy(initial=jf.Normal(3e9, 1e5)), jf.PointProcess(lambda x: x))
    results = filter_runs(model, jf.Counts([0, 1], [3e9 + 1e5]))
    gain = 1e10 / 1.3e10
    assert_filter(results, mean=3e9 + gain * 1e5, var=3e9 * gain)
    assert_mean([r.loglik for r in results], stats.norm.logpdf(1e5, 0, 1.3e10**0.5), rounding=1e-4)


@pytest.mark.parametrize(
    "form",
    [
        lambda a: np.repeat(a, 2)[::2],
        lambda a: a.astype(int),
        lambda a: a.astype(np.float32),
        lambda a: a.astype(">f8"),
        lambda a: np.broadcast_to(a, a.shape),
        lambda a: pd.Series(a, index=[9, 8, 7]),
        tuple,
    ],
)
def test_any_array_is_read_as_a_float64_copy(form):
    times, values, model = (
        np.array([0.0, 1, 4]),
        np.array([1.0, -2, 3]),
        jf.Model(BROWNIAN, UNIT_NOISE),
    )
    expected = jf.filter(model, jf.Samples(times, values), rng=0)
    found = jf.filter(model, jf.Samples(form(times), form(values)), at=form(times), rng=0)
    assert found.to_frame().equals(expected.to_frame())
