"""The step: the order of its bias, and how its default is chosen."""

import numpy as np
import pytest
from scipy import integrate, stats

import jumpfilter as jf
from cases import CASES
from checks import SIGMAS, assert_filter, assert_mean, filter_runs, slope
from oracles import OrnsteinUhlenbeckGrid, kalman


def assert_order_two(observation, data, exact, steps):
    model, n = jf.Model(jf.Levy(sigma=1), observation), 10**7
    results = [
        jf.filter(model, data, jf.Particles(n, threshold=0, max_step=h), rng=0) for h in steps
    ]
    errors = np.array([result.loglik - exact for result in results])
    noise = (
        np.sqrt(1 / results[-1].ess[-1] - 1 / n) / abs(errors[-1]) / np.log(steps[0] / steps[-1])
    )
    next_order = 0.1
    assert SIGMAS * noise + next_order < 0.5
    assert slope(steps, errors) == pytest.approx(2, abs=SIGMAS * noise + next_order)


def test_the_running_weight_has_order_two():
    """E exp(-8 times the integral of W^2 over unit time) is cosh(4)^-1/2 (Cameron and Martin)."""
    observation, data = jf.PointProcess(lambda x: 8 * x**2), jf.Events([], start=0, end=1)
    assert_order_two(observation, data, -np.log(np.cosh(4)) / 2, [1 / 4, 1 / 6, 1 / 8])


def test_the_integral_over_a_bin_has_order_two():
    exact = -np.log(2 * np.pi * (1 / 3 + 0.25)) / 2
    assert_order_two(jf.WhiteNoise(sigma=0.5), jf.Increments([0, 1], [0]), exact, [1, 1 / 2, 1 / 4])


@pytest.mark.parametrize("name", ["A", *(pytest.param(x, marks=pytest.mark.slow) for x in "BD")])
def test_the_bias_stays_below_the_error_with_many_particles(name):
    case = CASES[name]
    results = filter_runs(case.model, case.data, jf.Particles(100_000), runs=16, at=[])
    assert_filter(results, 5e-4 if name != "A" else 0, loglik=case.loglik)
    assert results[0].method.max_step < jf.filter(*case[:2], jf.Particles(), rng=0).method.max_step


@pytest.mark.parametrize("euler", [False, True])
@pytest.mark.parametrize(("unit", "origin"), [(31557600, 0), (1e-6, 0), (3600, 1.7e9)])
def test_the_unit_and_the_origin_of_time_do_not_matter(unit, origin, euler):
    def run(unit, origin):
        signal = jf.OrnsteinUhlenbeck(reversion=1 / unit, sigma=unit**-0.5)
        if euler:
            signal = jf.JumpDiffusion(drift=lambda x: -x / unit, diffusion=unit**-0.5, initial=0)
        model = jf.Model(signal, jf.PointProcess(lambda x: 10 / unit * np.exp(x)))
        data = jf.Events(
            origin + CASES["B"].data.times * unit, start=origin, end=origin + 10 * unit
        )
        return jf.filter(model, data, jf.Particles(500), rng=0)

    plain, scaled = run(1, 0), run(unit, origin)
    assert scaled.method.max_step == pytest.approx(plain.method.max_step * unit)
    np.testing.assert_allclose(scaled.mean, plain.mean, atol=1e-6)
    assert scaled.loglik == pytest.approx(plain.loglik - 169 * np.log(unit), abs=1e-5)


def test_no_step_is_taken_where_none_is_needed():
    assert jf.filter(*CASES["F"][:2], jf.Particles(), rng=0).method.max_step == np.inf


@pytest.mark.parametrize("periods", [1, 16, 256])
def test_a_periodic_rate_is_resolved(periods):
    def rate(x, t):
        return 5 * np.exp(2 * np.cos(2 * np.pi * periods * t))

    found = jf.loglik(jf.Model(jf.Levy(), jf.PointProcess(rate)), jf.Events([], start=0, end=1))
    area = integrate.quad(lambda t: rate(0, t / periods), 0, 1)[0]
    assert found == pytest.approx(-area, abs=0.003)


def test_a_rate_with_a_threshold():
    grid = OrnsteinUhlenbeckGrid(400)
    rate = np.where(grid.x > 0, 10, 1)
    for gap in (0.5, 0.1, 1):
        grid.wait(gap, rate)
        grid.weigh(rate)
    signal = jf.OrnsteinUhlenbeck(reversion=1)
    model = jf.Model(signal, jf.PointProcess(lambda x: np.where(x > 0, 10, 1)))
    results = filter_runs(model, jf.Events([0.5, 0.6, 1.6], start=0, end=1.6))
    assert_filter(results, 1e-3, loglik=grid.loglik)


def test_a_fast_signal_under_slow_data():
    model = jf.Model(jf.OrnsteinUhlenbeck(reversion=30, sigma=30), jf.WhiteNoise(sigma=0.5))
    fine = kalman(-30, 900, 0, 15, 1, 0.25, [0, 0.5, 1], [0.7, -0.3], integrated=True)
    results = filter_runs(model, jf.Increments([0, 0.5, 1], [0.7, -0.3]))
    assert_filter(results, mean=fine[0].ravel(), var=fine[1].ravel(), loglik=fine[2])


def test_an_early_transient_in_a_long_record():
    signal = jf.JumpDiffusion(drift=lambda x: -x, diffusion=1, initial=10)
    model = jf.Model(signal, jf.Sampled(lambda x: jf.Normal(x, 1)))
    mean, _, loglik = kalman(-1, 1, 10, 0, 1, 1, [0, 0.5, 15], [6, 0])
    results = filter_runs(model, jf.Samples([0.5, 15], [6, 0], start=0), jf.Particles(1000))
    assert_filter(results, mean=mean.ravel(), loglik=loglik)


def test_a_vague_prior_does_not_shrink_the_step():
    def step(sd):
        model = jf.Model(jf.Levy(sigma=0.1, initial=jf.Normal(0, sd)), jf.PointProcess(np.exp))
        return jf.filter(model, CASES["E"].data, rng=0).method.max_step

    assert step(10) > step(1) / 3


def test_the_drift_is_followed_after_a_jump_too_rare_for_the_pilot():
    signal = jf.JumpDiffusion(
        drift=lambda x: -5 * x, diffusion=0, jump_rate=1e-3, jump=100, initial=0
    )
    path = signal.simulate(np.arange(11), 10_000, rng=0)
    ages = np.arange(11) - path.jump_times[:, None]
    exact = np.sum(np.where(ages > 0, 100 * np.exp(-5 * np.abs(ages)), 0))
    assert len(ages) > 50
    assert path.values.sum() == pytest.approx(exact, rel=0.01)


@pytest.mark.filterwarnings("ignore::jumpfilter.AccuracyWarning")
def test_a_rare_jump_that_the_data_shows_is_timed_within_its_bin():
    model = jf.Model(jf.Levy(jump_rate=2e-4), jf.WhiteNoise(sigma=0.05))
    results = filter_runs(
        model, jf.Increments([0, 1, 2], [0.2, 1]), jf.Particles(200_000), 16, at=[]
    )
    peak, tail = stats.norm.pdf([0, 0.2], 0, 0.05)
    exact = np.log(2e-4 * (stats.norm.cdf(4) * peak + tail / 2))  # one jump, in either bin
    assert_mean([np.exp(result.loglik - exact) for result in results], 1, bias=0.3)


def test_euler_bias_does_not_build_up_in_an_undamped_oscillator():
    signal = jf.JumpDiffusion(
        drift=lambda x: [x[1], -x[0]], diffusion=[0, 0.1], initial=jf.Normal([0, 0], 1)
    )
    energy = np.sum(signal.simulate([0, 30], 10_000, rng=0).values[:, 1] ** 2, axis=1)
    assert_mean(energy, 2.3)


@pytest.mark.parametrize(
    "change",
    [
        {"drift": lambda x: -np.sign(x)},
        {"jump_rate": lambda x: np.where(x > 1, 5, 0.1), "jump": -1},
        {"drift": lambda x: 1 - x, "diffusion": 1e-5, "initial": 0},
    ],
)
def test_thresholds_and_faint_noise_do_not_make_the_step_absurd(change):
    terms = {"drift": lambda x: -x, "diffusion": 1, "initial": jf.Normal(0, 1), **change}
    model = jf.Model(jf.JumpDiffusion(**terms), jf.Sampled(lambda x: jf.Normal(x, 0.5)))
    data = jf.Samples(np.arange(21), np.sin(np.arange(21)) / 2)
    assert jf.filter(model, data, jf.Particles(1000), rng=0).method.max_step > 1e-4


PULSE = jf.Covariate([-10, 30, 30.005], [0, 200, 0], kind="previous")


@pytest.mark.parametrize(
    ("rate", "area"),
    [
        (lambda x, t: PULSE(t - 1.5), 1),
        (lambda x, t: PULSE(t / 3), 3),
        (lambda x, t: 50 * (abs(t - 30.01) < 0.01), 1),
        (lambda x, t: np.heaviside(t - 50.3, 1), 49.7),
        (lambda x, t: 2 * (t % 24 < 0.5), 5),
        (lambda x, t: np.floor(t / 30) + np.maximum(t - 90, 0), 170),
    ],
)
def test_abrupt_changes_in_time_are_found(rate, area):
    model = jf.Model(jf.Levy(), jf.PointProcess(rate))
    result = jf.filter(model, jf.Events([], start=0, end=100), jf.Particles(10))
    assert result.loglik == pytest.approx(-area, abs=1e-9)
    assert result.method.max_step > 5
