"""Every kind of observation against a closed form, a Kalman filter or a fine grid."""

import numpy as np
import pytest
from scipy import special, stats

import jumpfilter as jf
from checks import assert_filter, assert_mean, filter_runs
from oracles import OrnsteinUhlenbeckGrid, kalman

NAN = np.nan
OU = jf.OrnsteinUhlenbeck(reversion=1)
GRID_ERROR = 5e-4
DRIFT, MIX = np.array([[-0.5, 1], [-1, -0.3]]), np.array([[0.5, 0], [0.3, 0.8]])
PLANE = jf.JumpDiffusion(drift=lambda x: DRIFT @ x, diffusion=MIX, initial=jf.Normal([1, 0], 1))
H, NOISE = np.array([[1, 0.5], [0, 1]]), np.array([[0.7, 0], [0.4, 0.5]])
TIMES = np.array([0, 0.3, 0.5, 1.4, 1.5, 2.5])
ROWS = np.array([[0.4, 0.1], [NAN, -0.3], [NAN, NAN], [0.2, NAN], [-1, -0.6]])


def plane_kalman(integrated):
    terms = DRIFT, MIX @ MIX.T, [1, 0], np.eye(2), H, NOISE @ NOISE.T
    return dict(
        zip(["mean", "cov", "loglik"], kalman(*terms, TIMES, ROWS, integrated), strict=True)
    )


@pytest.mark.parametrize("h", [H, lambda x: [x[0] + x[1] / 2, x[1]]])
def test_correlated_white_noise_with_gaps(h):
    results = filter_runs(jf.Model(PLANE, jf.WhiteNoise(h, NOISE)), jf.Increments(TIMES, ROWS))
    assert_filter(results, **plane_kalman(integrated=True))


def test_correlated_samples_with_gaps():
    model = jf.Model(PLANE, jf.Sampled(lambda x: jf.MultivariateNormal(H @ x, NOISE @ NOISE.T)))
    results = filter_runs(model, jf.Samples(TIMES[1:], ROWS, start=0), quantiles=[0.9, 0.05])
    expected = plane_kalman(integrated=False)
    sd = np.sqrt(np.diagonal(expected["cov"], axis1=1, axis2=2))[:, None]
    quantiles = expected["mean"][:, None] + stats.norm.ppf([[0.9], [0.05]]) * sd
    assert_filter(results, quantiles=quantiles, **expected)


def test_an_increment_spans_a_gap_in_the_path():
    signal = jf.OrnsteinUhlenbeck(reversion=[1, 1])
    z = np.array([[0, NAN], [NAN, 0], [0.5, 0.4], [NAN, NAN], [1.2, -0.5]])
    results = filter_runs(
        jf.Model(signal, jf.WhiteNoise(sigma=0.5)), jf.Increments.from_path(range(5), z), at=4
    )
    first = kalman(-1, 1, 0, 0.5, 1, 0.25, [0, 2, 4], [0.5, 0.7], integrated=True)
    second = kalman(-1, 1, 0, 0.5, 1, 0.25, [1, 2, 4], [0.4, -0.9], integrated=True)
    assert_filter(results, mean=[first[0][-1, 0], second[0][-1, 0]], loglik=first[2] + second[2])


def test_a_report_inside_a_bin_does_not_use_it_and_one_after_the_data_is_a_forecast():
    model = jf.Model(OU, jf.WhiteNoise(sigma=0.5))
    results = filter_runs(model, jf.Increments([0, 1, 2], [1, -1]), at=[0, 0.5, 1, 1.5, 2, 3])
    (first, second), loglik = kalman(-1, 1, 0, 0.5, 1, 0.25, [0, 1, 2], [1, -1], True)[::2]
    mean = np.concatenate([[0, 0], first, first * np.exp(-0.5), second, second * np.exp(-1)])
    assert_filter(results, mean=mean, loglik=loglik)


def test_counts_match_a_plain_grid():
    grid, edges, counts = OrnsteinUhlenbeckGrid(161), [0, 0.5, 2, 2.2, 3, 3], [2, 0, NAN, 4, 0]
    rate, means, intensities = 3 * np.exp(grid.x), [], []
    for width, count in zip(np.diff(edges), counts, strict=True):
        before = grid.law
        grid.wait(width)
        intensities.append(grid.expect(rate))
        if not np.isnan(count):
            grid.law = before
            grid.count(width, rate, count)
        means.append(grid.expect(grid.x))
    intensities[-1] = intensities[-2]  # tied times share one row
    model = jf.Model(OU, jf.PointProcess(lambda x: 3 * np.exp(x)))
    results = filter_runs(model, jf.Counts(edges, counts))
    assert_filter(results, 3 * GRID_ERROR, mean=means, loglik=grid.loglik, intensity=intensities)


EVENT_TIMES = [0.2, 0.3, 1.5, 1.9]


def test_kinds_of_event_match_a_plain_grid():
    grid, kinds = OrnsteinUhlenbeckGrid(), [0, 1, NAN, 1]
    rates, means, intensities = np.array([2 * np.exp(grid.x), 1 + grid.x**2]), [], []
    for gap, kind in zip(np.diff([0, *EVENT_TIMES, 3]), [*kinds, None], strict=True):
        grid.wait(gap, rates.sum(axis=0))
        intensities.append(grid.expect(rates.T))
        if kind is not None:
            grid.weigh(rates.sum(axis=0) if np.isnan(kind) else rates[kind])
        means.append(grid.expect(grid.x))
    model = jf.Model(OU, jf.PointProcess([lambda x: 2 * np.exp(x), lambda x: 1 + x**2]))
    results = filter_runs(model, jf.Events(EVENT_TIMES, start=0, end=3, marks=kinds))
    assert_filter(results, GRID_ERROR, mean=means, loglik=grid.loglik, intensity=intensities)


def test_marks_and_a_second_channel_with_its_own_window():
    grid = OrnsteinUhlenbeckGrid()
    rate, x = 2 * np.exp(grid.x), grid.x
    grid.weigh(special.expit(2 * x))  # t = -1
    grid.wait(1)
    for gap, mark in zip(np.diff([0, *EVENT_TIMES]), [0.5, NAN, -1, 0], strict=True):
        grid.wait(gap, rate)
        grid.weigh(rate * (1 if np.isnan(mark) else stats.t.pdf(mark, 4, x)))
    grid.weigh(special.expit(-2 * x))  # t = 1.9
    grid.wait(0.6, rate)
    grid.wait(0.5)
    grid.weigh(special.expit(2 * x))  # t = 3
    channels = {
        "quakes": jf.PointProcess(lambda x: 2 * np.exp(x), lambda x: jf.StudentT(4, x, 1)),
        "survey": jf.Sampled(lambda x: jf.Binomial(1, special.expit(2 * x))),
    }
    data = {
        "survey": jf.Samples([-1, 1.9, 3], [1, 0, 1]),
        "quakes": jf.Events(EVENT_TIMES, start=0, end=2.5, marks=[0.5, NAN, -1, 0]),
    }
    results = filter_runs(jf.Model(OU, channels), data)
    assert results[0].times.tolist() == [-1, *EVENT_TIMES, 2.5, 3]
    assert (results[0].intensity["quakes"] > 0).tolist() == [False, *[True] * 5, False]
    ends = [(r.loglik, r.mean[-1]) for r in results]
    assert_mean(ends, (grid.loglik, grid.expect(x)), 0.3, GRID_ERROR)


def test_resampling_inside_a_bin_keeps_each_particles_integral():
    channels = {"z": jf.WhiteNoise(sigma=0.3), "y": jf.Sampled(lambda x: jf.Normal(x, 0.2))}
    data = {"z": jf.Increments([0, 1], [0.8]), "y": jf.Samples([0.3, 0.6], [0.2, 1.1])}
    signal = jf.Levy(sigma=1, initial=jf.Normal(0, 1))
    results = filter_runs(jf.Model(signal, channels), data, jf.Particles(4000, threshold=1), at=1)
    times = np.array([0.3, 0.6, 1])
    cov = np.empty((4, 4))  # of the integral, then X at the three times
    cov[1:, 1:] = 1 + np.minimum.outer(times, times)
    cov[0] = cov[:, 0] = [4 / 3, *(1 + times - times**2 / 2)]
    seen, y = cov[:3, :3] + np.diag([0.09, 0.04, 0.04]), [0.8, 0.2, 1.1]
    mean = cov[3, :3] @ np.linalg.solve(seen, y)
    assert_filter(results, mean=mean, loglik=stats.multivariate_normal(cov=seen).logpdf(y))


def test_a_long_silence_is_resampled_along_the_way():
    grid = OrnsteinUhlenbeckGrid()
    grid.wait(30, 5 * np.exp(grid.x))
    model = jf.Model(OU, jf.PointProcess(lambda x: 5 * np.exp(x)))
    data = jf.Events([], start=0, end=30)
    results = filter_runs(model, data)
    assert_filter(results, 10 * GRID_ERROR, loglik=grid.loglik, mean=grid.expect(grid.x))
    assert min(result.ess[0] for result in results) > 0.45 * 4000
    with pytest.warns(jf.AccuracyWarning, match="collapsed") as caught:
        jf.filter(model, data, jf.Particles(4000, threshold=0), rng=0)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("kind", "area", "at_events"),
    [("previous", 1 + 7.5 + 3, [1, 5, 5]), ("linear", 3 + 5.25 + 1.5 * 2.3, [2.2, 5, 3])],
)
def test_a_covariate_is_integrated_exactly(kind, area, at_events):
    u = jf.Covariate([0, 1, 2.5, 5], [1, 5, 2, 3], kind=kind)
    model = jf.Model(jf.Levy(initial=2), jf.PointProcess(lambda x, t: x * u(t)))
    found = jf.loglik(model, jf.Events([0.3, 1, 2], start=0, end=4), jf.Particles(10))
    assert found == pytest.approx(np.log(2 * np.array(at_events)).sum() - 2 * area, abs=1e-12)
    np.testing.assert_allclose(u([0.3, 1, 2]), at_events)


def test_a_covariate_drives_the_signal():
    u = jf.Covariate([0, 1, 1.5], [[1, 0], [-3, 0], [2, 1]], kind="previous")
    signal = jf.JumpDiffusion(drift=lambda x, t: u(t)[0], diffusion=lambda t: u(t)[1], initial=0)
    model = jf.Model(signal, jf.Sampled(lambda x, t: jf.Normal(x + u(t)[0], 1)))
    results = filter_runs(model, jf.Samples([2.5], [4.5], start=0))
    assert_filter(results, mean=2, var=0.5, loglik=stats.norm.logpdf(1, 0, 2**0.5))


def test_lists_of_records_and_of_models():
    slow, fast = (jf.Model(jf.Levy(), jf.PointProcess(rate)) for rate in (1, 2))
    a, b = jf.Events([1], start=0, end=2), jf.Events([], start=0, end=3)
    assert [r.loglik for r in jf.filter(fast, [a, b])] == pytest.approx([np.log(2) - 4, -6])
    assert jf.loglik([slow, fast], [a, [a, b]]) == pytest.approx(np.log(2) - 12)
    assert len(jf.filter([slow, fast], [a, [a, b]])[1]) == 2
    first, second = jf.filter(jf.Model(OU, jf.PointProcess(np.exp)), [a, a], rng=0)
    assert first.loglik != second.loglik
