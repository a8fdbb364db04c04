"""Stochastic integrals and the stochastic exponential along simulated paths."""

import numpy as np
import pytest

import jumpfilter as jf
from checks import assert_mean, slope

LEVY = jf.Levy(drift=0.4, sigma=0.7, jump_rate=3, jump=jf.Uniform(-1.5, 1), initial=2)
TIMES = np.linspace(0, 1, 11)


def jump_sum(path, terms):
    return np.bincount(path.jump_paths, terms, minlength=len(path.values))


@pytest.mark.parametrize("paths", [2, 20_000])
def test_the_integral_of_one_splits_the_path(paths):
    path = LEVY.simulate(TIMES, paths, rng=0)
    parts = path.integral(1)
    np.testing.assert_allclose(parts.total, path.values - 2, atol=1e-13)
    np.testing.assert_allclose(parts.dt, np.tile(0.4 * TIMES, (paths, 1)), atol=1e-13)
    np.testing.assert_allclose(parts.poisson[:, -1], jump_sum(path, path.jump_sizes), atol=1e-13)


def test_the_ito_part_is_a_martingale_with_the_isometry():
    parts = LEVY.simulate(np.linspace(0, 1, 201), 10_000, rng=0).integral(lambda x, t: np.cos(x))
    squares = LEVY.simulate(np.linspace(0, 1, 201), 10_000, rng=0).integral(
        lambda x: np.cos(x) ** 2
    )
    assert_mean(parts.ito[:, -1], 0)
    assert_mean(parts.ito[:, -1] ** 2 - 0.49 / 0.4 * squares.dt[:, -1], 0)


def test_the_poisson_part_takes_left_limits():
    path = jf.Levy(jump_rate=5).simulate([0, 2, 4], rng=0)
    assert path.values[-1] > 5
    np.testing.assert_allclose(
        path.integral(lambda x: x).total, path.values * (path.values - 1) / 2
    )


def test_itos_formula_holds_at_order_one_half():
    counts, errors = np.array([16, 64, 256, 1024]), []
    for count in counts:
        path = LEVY.simulate(np.linspace(0, 1, count + 1), 1000, rng=0)
        variation = 0.49 + jump_sum(path, path.jump_sizes**2)
        found = 2 * path.integral(lambda x: x).total[:, -1] + variation
        errors.append(np.std(found - (path.values[:, -1] ** 2 - 4)))
    assert slope(1 / counts, errors) == pytest.approx(0.5, abs=0.07)


def test_the_exponential_of_a_levy_process_is_mertons_price():
    terms = {"drift": 0.4, "sigma": 0.7, "jump_rate": 3, "jump": jf.Uniform(-1, 1)}
    for paths in (None, 100):
        price = jf.Merton(**terms).simulate(TIMES, paths, rng=0).values
        found = jf.Levy(**terms).simulate(TIMES, paths, rng=0).exponential()
        np.testing.assert_allclose(found, price, rtol=1e-9)


def test_the_exponential_changes_sign_and_keeps_its_mean():
    values = LEVY.simulate(TIMES, 100_000, rng=0).exponential()
    assert values.min() < 0
    assert_mean(values, np.exp((0.4 - 0.75) * TIMES))


def test_a_vector_integrand_sums_over_the_components():
    signal = jf.JumpDiffusion(drift=lambda x: -x, diffusion=1, jump_rate=2, initial=[1, 2])
    path = signal.simulate(TIMES, 3, rng=0)
    moved = path.values - [1, 2]
    np.testing.assert_allclose(path.integral([2, -1]).total, moved @ [2, -1], atol=1e-12)
    np.testing.assert_allclose(path.integral(3).total, 3 * moved, atol=1e-12)
