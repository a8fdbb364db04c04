"""The reference cases at the grid's defaults, its order of convergence, and what it reports."""

import numpy as np
import pytest
from scipy import stats

import jumpfilter as jf
from cases import CASES, J_DURATIONS, J_LABELS, J_SIGNAL, MERTON, Case
from checks import slope

J = Case(
    jf.Model(J_SIGNAL, jf.NoiseFree(lambda x: x > 0)),
    jf.Dwells(J_DURATIONS, J_LABELS),
    *(-5.89609, 0.47165, 0.16233),
)
ALL = {**CASES, "J": J}


@pytest.mark.parametrize("name", ALL)
def test_the_grid_gives_each_reference_value(name):
    case = ALL[name]
    result = jf.filter(case.model, case.data, jf.Grid())
    assert result.loglik == pytest.approx(case.loglik, abs=1e-3)
    assert result.mean[-1] == pytest.approx(case.mean, abs=1e-4)
    assert result.var[-1] == pytest.approx(case.var, abs=1e-4)
    assert jf.loglik(case.model, case.data, jf.Grid()) == pytest.approx(result.loglik, abs=1e-9)


def test_the_rate_of_coal_mine_disasters():
    model, data = CASES["E"][:2]
    result = jf.filter(model, data, jf.Grid(), at=[1880, 1900, 1963], expect={"rate": np.exp})
    for rates in (result.expect["rate"], result.intensity):
        assert rates == pytest.approx([3.426, 1.294, 0.476], abs=6e-4)


def test_mertons_moments_from_a_point_mass():
    model = jf.Model(MERTON, jf.Sampled(lambda s: jf.Normal(s, 1)))
    result = jf.filter(model, jf.Samples([], [], start=0), jf.Grid(), at=[0, 1])
    assert result.mean == pytest.approx([1, 0.99093243], abs=1e-7)
    assert result.var == pytest.approx([0, 0.18034891], abs=1e-6)


@pytest.mark.parametrize(
    ("signal", "order"),
    [
        (jf.OrnsteinUhlenbeck(reversion=1, jump_rate=1, jump=jf.Normal(0, 0.5), initial=0.3), 3.7),
        (
            jf.JumpDiffusion(
                drift=lambda x, t: np.cos(t) - np.tanh(x),
                diffusion=lambda x: 0.7 + 0.2 * np.sin(x),
                jump_rate=lambda x: 1 / (1 + x**2),
                jump=lambda x: jf.Normal(-x / 2, 0.5),
                initial=jf.Normal(0, 0.5),
            ),
            2.7,
        ),
    ],
)
def test_the_order_in_time(signal, order):
    model = jf.Model(signal, jf.PointProcess(lambda x: 3 + 2 * np.tanh(x)))
    data, steps = jf.Events([1, 2], start=0, end=3), 0.5 ** np.array([2, 3, 4, 7])
    *found, limit = (jf.loglik(model, data, jf.Grid(300, (-12, 12), step)) for step in steps)
    assert slope(steps[:-1], np.subtract(found, limit)) > order


@pytest.mark.filterwarnings("ignore:.*points do not resolve")
def test_the_order_in_space_at_a_threshold():
    """Smooth laws converge faster than any power; this is the worst case."""
    points = np.array([120, 240, 480, 3840])
    *found, limit = (jf.loglik(J.model, J.data, jf.Grid(n, (-8, 8))) for n in points)
    assert limit == pytest.approx(J.loglik, abs=2e-5)
    assert -slope(points[:-1], np.subtract(found, limit)) > 1.9


@pytest.mark.parametrize("name", "BDE")
def test_the_loglik_is_smooth_in_a_parameter(name):
    """Over a range in which the grid changes its level and its steps many times."""
    model, data = CASES[name][:2]
    scales = np.linspace(0.9, 1.1, 15)
    signals = (
        type(model.signal)(**model.signal._arguments() | {"sigma": model.signal.sigma * scale})
        for scale in scales
    )
    logliks = [jf.loglik(jf.Model(x, model.observation), data, jf.Grid()) for x in signals]
    assert np.abs(np.polynomial.Polynomial.fit(scales, logliks, 5)(scales) - logliks).max() < 5e-6


def test_all_summaries_of_a_normal_filter():
    model, data = CASES["F"][:2]
    options = {
        "quantiles": [0.001, 0.3, 0.975],
        "expect": {"high": lambda x: x > 900, "e": np.cbrt},
    }
    found, exact = (jf.filter(model, data, how, **options) for how in (jf.Grid(), jf.Exact()))
    np.testing.assert_allclose(found.quantiles, exact.quantiles, atol=0.05)
    np.testing.assert_allclose(found.log_normalizer, exact.log_normalizer, atol=1e-7)
    for name in options["expect"]:
        np.testing.assert_allclose(found.expect[name], exact.expect[name], atol=1e-5)
    density = stats.norm.pdf(found.grid, exact.mean[:, None], exact.std[:, None])
    np.testing.assert_allclose(found.density, density, atol=3e-4 * density.max())
    assert not hasattr(exact, "density")


def test_the_density_of_a_price_is_log_normal():
    model = jf.Model(jf.Merton(drift=0.1, sigma=0.4), jf.WhiteNoise())
    result = jf.filter(model, jf.Increments([0, 1], [np.nan]), jf.Grid())
    expected = stats.lognorm.pdf(result.grid[0], 0.4, scale=np.exp(0.02))
    np.testing.assert_allclose(result.density[0], expected, atol=1e-3)


def test_the_intensities_of_labels_are_the_slopes_of_the_loglik():
    at = np.array([0.4, 1.0, 2.0])[:, None] + [-1e-4, 0, 1e-4]
    result = jf.filter(J.model, J.data, jf.Grid(), at=at.ravel())
    before, _, after = result.log_normalizer.reshape(3, 3).T
    rates = (before - after) / 2e-4
    expected = [[rates[0], 0], [0, rates[1]], [rates[2], 0]]
    np.testing.assert_allclose(result.intensity[1::3], expected, atol=2e-3)


def test_records_give_the_same_bits_alone_and_on_threads():
    model = CASES["D"].model
    records = [model.simulate([0, 1 + seed], rng=seed).data for seed in range(4)]
    for record, result in zip(
        records, jf.filter(model, records, jf.Grid(), threads=2), strict=True
    ):
        alone = jf.filter(model, record, jf.Grid())
        assert alone.loglik == result.loglik
        np.testing.assert_array_equal(alone.density, result.density)


def test_the_plot_shades_the_density():

    result = jf.filter(*CASES["D"][:2], jf.Grid())
    mesh = result.plot().collections[0]
    peaks = mesh.get_coordinates()[mesh.get_array().argmax(axis=0), 0, 1]
    assert np.all(np.abs(peaks - result.mean) < result.std + 0.05)
