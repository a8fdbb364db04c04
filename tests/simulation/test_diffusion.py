"""The general jump-diffusion: its moments, and the measured order of each scheme."""

import numpy as np
import pytest
from scipy import stats

import jumpfilter as jf
from checks import assert_mean, slope
from oracles import linear_transition


def growth(scheme, drift=0.5, sigma=0.8, **others):
    return jf.JumpDiffusion(
        drift=lambda x: drift * x, diffusion=lambda x: sigma * x, scheme=scheme, **others
    )


@pytest.mark.parametrize("size", [1, 2])
@pytest.mark.parametrize(
    ("scheme", "order", "jump_rate"), [("euler", 0.5, 0), ("milstein", 1, 0), ("milstein", 1, 2)]
)
def test_each_scheme_has_its_strong_order(scheme, order, jump_rate, size):
    """With the same seed, Merton's exact solution is driven by the same noise and jumps."""
    jump = jf.Uniform([-0.5] * size, 0.5)
    exact = jf.Merton(drift=0.5, sigma=0.8, jump_rate=jump_rate, jump=jump, initial=[1] * size)
    signal = growth(scheme, initial=[1] * size, jump_rate=jump_rate, jump=lambda x: x * jump)
    steps, errors = 0.5 ** np.arange(4, 9), []
    for step in steps:
        times = np.arange(0, 1 + step / 2, step)
        found, truth = (s.simulate(times, 4000, rng=0, max_step=1).values for s in (signal, exact))
        errors.append(np.abs(found - truth)[:, -1].mean())
    assert slope(steps, errors) == pytest.approx(order, abs=0.1)


def test_eulers_scheme_keeps_its_strong_order_with_jumps_at_the_ends_of_steps():
    """The noise is read back from a path, and then drives the exact solution."""
    signal = growth("euler", initial=1, jump_rate=2, jump=lambda x: x * jf.Uniform(-0.5, 0.5))
    steps, errors = 0.5 ** np.arange(5, 9), []
    for step in steps:
        path = signal.simulate(times := np.arange(0, 1 + step / 2, step), 4000, rng=0, max_step=1)
        jumps = np.ones((4000, len(times) - 1))
        places = path.jump_paths, np.searchsorted(times, path.jump_times) - 1
        np.multiply.at(jumps, places, path.jump_to / path.jump_from)
        noise = (path.values[:, 1:] / path.values[:, :-1] / jumps - 1 - 0.5 * step) / 0.8
        assert stats.kstest(noise.ravel() / step**0.5, "norm").pvalue > 1e-3
        exact = np.exp(0.5 - 0.32 + 0.8 * noise.sum(axis=1)) * jumps.prod(axis=1)
        errors.append(np.abs(path.values[:, -1] - exact).mean())
    assert slope(steps, errors) == pytest.approx(0.5, abs=0.1)


def test_jumps_whose_rate_follows_the_state_come_at_that_rate():
    """They are the deaths of five individuals, so none may come once the rate is zero."""
    signal = jf.JumpDiffusion(
        drift=0, diffusion=[0.3, 0], jump_rate=lambda x: 3 * x[1], jump=[0, -1], initial=[0, 5]
    )
    path = signal.simulate([0, 0.4], 20_000, rng=0, max_step=0.2)
    left = path.values[:, 1, 1]
    assert (
        stats.chisquare(
            np.bincount(left.astype(int)), 20_000 * stats.binom.pmf(range(6), 5, np.exp(-1.2))
        ).pvalue
        > 1e-3
    )
    assert stats.kstest(path.jump_times, stats.truncexpon(1.2, scale=1 / 3).cdf).pvalue > 1e-3
    np.testing.assert_array_equal(np.bincount(path.jump_paths, minlength=20_000), 5 - left)


@pytest.mark.parametrize("paths", [1, 5000])
def test_a_fault_in_the_middle_of_a_run_is_named_with_its_state(paths):
    signal = jf.JumpDiffusion(
        drift=lambda x: [1, np.log(0.505 - x[0])], diffusion=[0, 1], initial=[0, 0]
    )
    with pytest.raises(jf.ModelError, match=r"drift\[1\] is (NaN|nan) at t = 0\.51.*x = \[0\.51"):
        signal.simulate([0, 1], paths, rng=0, max_step=0.01)
    model = jf.Model(signal, jf.Sampled(lambda x: jf.Normal(x[0], 1)))
    with pytest.raises(jf.ModelError, match=r"drift\[1\] is (NaN|nan) at t = 0\.51"):
        jf.loglik(model, jf.Samples([1], [0], start=0), jf.Particles(paths, max_step=0.01))


@pytest.mark.parametrize("scheme", ["euler", "milstein"])
def test_eulers_scheme_has_weak_order_one(scheme):
    signal = growth(scheme, drift=1, sigma=0.1, initial=1, jump_rate=1, jump=lambda x: 0.1 * x)
    steps = 0.5 ** np.arange(3, 7)
    means = [signal.simulate([0, 1], 400_000, rng=0, max_step=h).values[:, 1].mean() for h in steps]
    assert slope(steps, np.array(means) - np.exp(1.1)) == pytest.approx(1, abs=0.1)


def test_weak_order_of_a_varying_jump_rate():
    signal = jf.JumpDiffusion(drift=0, diffusion=0, jump_rate=lambda x, t: 20 * t, initial=0)
    steps = 0.5 ** np.arange(5, 8)
    means = [signal.simulate([0, 1], 10**6, rng=0, max_step=h).values[:, 1].mean() for h in steps]
    assert slope(steps, np.array(means) - 10) == pytest.approx(1, abs=0.15)


def ends(signal, time, paths=40_000):
    return signal.simulate([0, time], paths, rng=0).values[:, 1]


@pytest.mark.parametrize("scheme", ["euler", "milstein"])
def test_cox_ingersoll_ross_at_the_default_step(scheme):
    signal = jf.JumpDiffusion(
        drift=lambda x: 2 * (1 - x),
        diffusion=lambda x: np.sqrt(np.maximum(x, 0)),
        initial=0.2,
        scheme=scheme,
    )
    scale = -np.expm1(-2) / 8
    law = stats.ncx2(8, 0.2 * np.exp(-2) / scale, scale=scale)
    assert stats.kstest(ends(signal, 1), law.cdf).pvalue > 1e-5


def test_an_oscillator_with_a_full_diffusion_matrix():
    drift, mix = np.array([[0, 1], [-4, -0.5]]), np.array([[0.1, 0, 0.1], [0.3, 0.5, 0]])
    x = ends(jf.JumpDiffusion(drift=lambda x: drift @ x, diffusion=mix, initial=[1, 0]), 2)
    matrix, cov = linear_transition(drift, mix @ mix.T, 2)
    x -= matrix[:, 0]
    assert_mean(x, 0)
    assert_mean(x[:, :, None] * x[:, None], cov)


def test_coefficients_that_depend_on_time():
    signal = jf.JumpDiffusion(
        drift=lambda x, t: np.cos(20 * t),
        diffusion=lambda x, t: np.where(t > 0.3, t, 0),
        jump_rate=lambda x, t: 3 * t**2,
        jump=lambda x, t: t,
        initial=0,
    )
    x = ends(signal, 1) - (np.sin(20) / 20 + 3 / 4)
    assert_mean(x, 0)
    assert_mean(x**2, (1 - 0.3**3) / 3 + 3 / 5)


def test_a_death_process_is_binomial():
    signal = jf.JumpDiffusion(drift=0, diffusion=0, jump_rate=lambda x: x, jump=-1, initial=6)
    counts = np.bincount(ends(signal, 1, 100_000).astype(int))
    assert stats.chisquare(counts, 100_000 * stats.binom.pmf(range(7), 6, np.exp(-1)))[1] > 1e-5


def test_a_self_exciting_rate():
    signal = jf.JumpDiffusion(
        drift=lambda x: [2 * (1 - x[0]), 0],
        diffusion=0,
        jump_rate=lambda x: x[0],
        jump=[1, 1],
        initial=[1, 0],
    )
    assert_mean(ends(signal, 3), [2 - np.exp(-3), 5 + np.exp(-3)])


def test_an_equation_without_noise_is_solved_closely():
    signal = jf.JumpDiffusion(drift=lambda x: [x[1], -x[0]], diffusion=0, initial=[0, 1])
    times = np.linspace(0, 6, 7)
    np.testing.assert_allclose(signal.simulate(times).values[:, 0], np.sin(times), atol=1e-3)


def test_a_stiff_drift_gets_a_stable_step():
    signal = jf.JumpDiffusion(drift=lambda x: -1000 * x, diffusion=1, initial=0)
    x = signal.simulate(np.linspace(0, 10, 1001), rng=0).values[1:]
    assert_mean(x**2, 1 / 2000)


def test_an_explosion_is_reported_with_its_time():
    signal = jf.JumpDiffusion(drift=lambda x: x**2, diffusion=0, initial=1)
    with pytest.raises(jf.ModelError, match=r"drift is inf at t = 1\.0.*max_step"):
        signal.simulate([0, 2], max_step=1e-3)
    for times in ([0, 1000], np.arange(1000)):
        with pytest.raises(jf.ModelError, match=r"signal became inf .*t = "):
            jf.Merton(drift=1, sigma=0).simulate(times)
