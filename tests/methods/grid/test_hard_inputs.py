"""Filters that wander, narrow or leave the grid, and what the grid refuses."""

import numpy as np
import pytest
from scipy import integrate, special, stats

import jumpfilter as jf
from cases import CASES
from checks import untraceable


def noisy(sd):
    return jf.Sampled(lambda x: jf.Normal(x, sd))


WALK = jf.Levy(sigma=1, initial=jf.Normal(0, 1))
LINEAR = {
    "far away": (jf.Levy(drift=1e4, sigma=1), 1, np.arange(300)),
    "narrowing": (jf.Levy(initial=jf.Normal(0, 1e6)), 1e-3, np.arange(300)),
    "sharp samples": (WALK, 1e-7, np.arange(20)),
    "a huge level": (jf.Levy(sigma=1, initial=1e9), 1, np.arange(20)),
    "a tiny scale": (jf.Levy(sigma=1e-15), 1e-15, np.arange(20)),
    "uneven gaps": (jf.OrnsteinUhlenbeck(reversion=3), 0.1, np.cumsum([0, 1e-9, 0, 1e6, 1e-3, 1])),
    "times near 1.7e9": (jf.OrnsteinUhlenbeck(reversion=3), 0.3, 1.7e9 + np.arange(30) / 7),
    "growth": (jf.LinearSDE(drift=0.5, diffusion=1, initial=1), 1, np.arange(20)),
}


@pytest.mark.parametrize("name", LINEAR)
def test_against_the_kalman_filter(name):
    signal, sd, times = LINEAR[name]
    model = jf.Model(signal, noisy(sd))
    data = model.simulate(times, rng=1).data
    grid, exact = (jf.filter(model, data, method) for method in (jf.Grid(), jf.Exact()))
    assert grid.loglik == pytest.approx(exact.loglik, abs=1e-4)
    assert np.all(np.abs(grid.mean - exact.mean) <= 1e-4 * exact.std)
    np.testing.assert_allclose(grid.std, exact.std, rtol=1e-4)


@pytest.mark.parametrize("values", [[0, 0, 14, 14], [0, 0, 28, 28], 1.5 * np.arange(12) ** 1.5])
def test_data_far_in_the_tail(values):
    model, data = jf.Model(WALK, noisy(0.5)), jf.Samples(np.arange(len(values)), values)
    grid, exact = (jf.filter(model, data, method) for method in (jf.Grid(), jf.Exact()))
    assert grid.loglik == pytest.approx(exact.loglik, abs=1e-3)
    np.testing.assert_allclose(grid.mean, exact.mean, atol=1e-3)


def test_a_point_mass_explains_any_sample():
    model = jf.Model(jf.Levy(), noisy(1))
    assert jf.loglik(model, jf.Samples([0], [1000]), jf.Grid()) == pytest.approx(
        -500000.919, abs=1e-3
    )


def test_an_equation_without_noise():
    signal = jf.JumpDiffusion(drift=np.sin, diffusion=0, initial=0.5)
    result = jf.filter(jf.Model(signal, noisy(1)), jf.Samples(range(4), np.zeros(4)), jf.Grid())
    np.testing.assert_allclose(
        result.mean, 2 * np.arctan(np.tan(0.25) * np.exp(result.times)), 1e-4
    )


def test_a_long_silence_under_a_vague_prior():
    model = jf.Model(jf.Levy(initial=jf.Normal(0, 3)), jf.PointProcess(lambda x: x * x))
    result = jf.filter(model, jf.Events([], start=0, end=1e7), jf.Grid())
    assert result.var[-1] == pytest.approx(1 / (1 / 9 + 2e7), rel=1e-4)
    assert result.loglik == pytest.approx(-np.log(1 + 18e7) / 2, abs=1e-4)


def test_steps_do_not_skip_a_periodic_rate():
    model = jf.Model(jf.Levy(), jf.PointProcess(lambda t: 1 + np.cos(2 * np.pi * t)))
    assert jf.loglik(model, jf.Events([], start=0, end=64), jf.Grid()) == pytest.approx(
        -64, abs=2e-3
    )


def test_a_prior_with_edges():
    model = jf.Model(jf.Levy(initial=jf.Uniform(0, 1)), noisy(0.3))
    result = jf.filter(model, jf.Samples([0], [1.4]), jf.Grid(), quantiles=[0.5])
    law = stats.truncnorm(-1.4 / 0.3, -0.4 / 0.3, 1.4, 0.3)
    evidence = integrate.quad(stats.norm(1.4, 0.3).pdf, 0, 1)[0]
    assert result.loglik == pytest.approx(np.log(evidence), abs=1e-4)
    assert (result.mean[0], result.quantiles[0, 0]) == pytest.approx(
        (law.mean(), law.median()), abs=1e-4
    )


def test_atoms_keep_their_places():
    model = jf.Model(jf.Levy(jump_rate=3, jump=0.7), noisy(1))
    result = jf.filter(
        model, jf.Samples([], [], start=0), jf.Grid(), at=2, quantiles=[0.1, 0.5, 0.9]
    )
    np.testing.assert_allclose(result.quantiles[0], 0.7 * stats.poisson(6).ppf([0.1, 0.5, 0.9]))


@pytest.mark.parametrize(
    ("model", "data", "method", "message"),
    [
        (
            jf.Model(WALK, noisy(1)),
            jf.Samples([0, 1], [0, 500]),
            jf.Grid(),
            "further out in the tail",
        ),
        (*CASES["B"][:2], jf.Grid(bounds=(-1, 1)), "the bounds have held back"),
        (*CASES["B"][:2], jf.Grid(200, (-1, 1)), "the bounds have held back"),
        (*CASES["F"][:2], jf.Grid(64, (-5000, 7000)), "64 points do not resolve"),
        (
            CASES["B"].model,
            jf.Events([], start=0, end=3),
            jf.Grid(max_step=1),
            "max_step is too long",
        ),
        (CASES["B"].model, jf.Counts([0, 2, 4], [90, 3]), jf.Grid(), "too coarse for the grid"),
    ],
)
def test_a_doubtful_run_gives_one_warning(model, data, method, message):
    with pytest.warns(jf.AccuracyWarning, match=message) as caught:
        result = jf.filter(model, data, method)
    assert len(caught) == 1 and np.isfinite([result.mean, result.std]).all()


@pytest.mark.parametrize(
    "method", [jf.Grid(bounds=(0, 2000)), jf.Grid(400, (0, 2000)), jf.Grid(700)]
)
def test_bounds_that_cut_only_what_the_data_rules_out(method):
    result = jf.filter(*CASES["F"][:2], method)
    assert result.loglik == pytest.approx(CASES["F"].loglik, abs=1e-5)
    assert result.method.bounds == method.bounds


def test_impossible_data_is_located():
    model = jf.Model(
        jf.Levy(initial=jf.Uniform(0, 1)), jf.Sampled(lambda x: jf.Uniform(x - 0.1, x + 0.1))
    )
    data = jf.Samples([0, 1, 2], [0.2, 0.8, 0.85])
    assert jf.loglik(model, data, jf.Grid()) == -np.inf
    with pytest.raises(jf.ImpossibleData, match=r"index 1.*as far as its grid can tell"):
        jf.filter(model, data, jf.Grid())
    with pytest.warns(jf.AccuracyWarning, match="was reset"):
        result = jf.filter(model, data, jf.Grid(), on_impossible="reset")
    assert result.mean == pytest.approx([0.2, 0.8, 0.825], abs=1e-3)


def test_an_impossible_label_is_located():
    model = jf.Model(jf.Levy(jump_rate=1, jump=jf.Exponential(1)), jf.NoiseFree(lambda x: x > 1))
    with pytest.raises(jf.ImpossibleData, match="index 2"):
        jf.filter(model, jf.Dwells([1, 1, 1], [0, 1, 0]), jf.Grid())


def test_a_function_may_fail_where_the_signal_does_not_go():
    data = jf.Events([0.5], start=0, end=1)
    positive = jf.Model(jf.Levy(initial=jf.Exponential(1)), jf.PointProcess(lambda x: x))
    assert jf.loglik(positive, data, jf.Grid()) == pytest.approx(np.log(1 / 4), abs=1e-3)
    with pytest.raises(jf.ModelError, match=r"rate is -\S+ at t = \S+, x = -"):
        jf.loglik(jf.Model(jf.Levy(initial=jf.Normal(2, 1)), positive.observation), data, jf.Grid())


def test_a_function_that_is_called_back():
    model = jf.Model(
        CASES["D"].model.signal, jf.PointProcess(lambda s: 40 * untraceable(s) / (1 + s))
    )
    with pytest.warns(UserWarning, match="called back"):
        assert jf.loglik(model, CASES["D"].data, jf.Grid()) == pytest.approx(132.767, abs=1e-3)


@pytest.mark.parametrize(
    ("signal", "method", "message"),
    [
        (jf.Levy(sigma=[1, 1]), jf.Grid(), "has 2 components"),
        (jf.MarkovChain([[0, 1], [1, 0]]), jf.Grid(), "for a chain use"),
        (jf.Switching(jf.MarkovChain([[0]]), [WALK], 0), jf.Grid(), "regime"),
        (jf.Merton(drift=0, sigma=1), jf.Grid(bounds=(0, 9)), "positive bounds"),
        (jf.Levy(jump_rate=1e15), jf.Grid(), "jumps in one step"),
        (jf.Levy(sigma=1e9), jf.Grid(99, (0, 1)), "widen the bounds"),
        (jf.JumpDiffusion(drift=lambda x: x**3, diffusion=0, initial=3), jf.Grid(), "explode"),
        (WALK, jf.Grid(max_step=1e-15), "the limit is"),
    ],
)
def test_models_that_need_another_method_are_refused(signal, method, message):
    with pytest.raises(jf.ModelError, match=message):
        jf.loglik(jf.Model(signal, jf.Sampled(jf.Normal(0, 1))), jf.Samples([0, 1], [0, 0]), method)


@pytest.mark.parametrize(
    "settings", [{"points": 3}, {"points": 2.5}, {"bounds": (1, 0)}, {"bounds": 1}, {"max_step": 0}]
)
def test_invalid_settings_are_refused(settings):
    with pytest.raises(jf.ModelError, match=next(iter(settings))):
        jf.Grid(**settings)


def silence(end):
    return jf.Events([], start=0, end=end)


def test_a_drift_does_not_carry_the_law_past_a_feature():
    signal = jf.Levy(drift=1, initial=jf.Normal(0, 0.1))
    model = jf.Model(signal, jf.PointProcess(lambda x: 2 * np.exp(-((x - 37) ** 2) / 2)))
    assert jf.loglik(model, silence(100), jf.Grid()) == pytest.approx(
        -2 * np.sqrt(2 * np.pi), abs=1e-3
    )
    turning = jf.Levy(drift=2 * np.pi, initial=jf.Normal(0, 0.1))
    model = jf.Model(turning, jf.PointProcess(lambda x: 0.1 * (1 + np.cos(x))))
    assert jf.loglik(model, silence(4), jf.Grid()) == pytest.approx(-0.4, abs=1e-3)


def test_a_low_periodic_rate_on_a_long_record():
    model = jf.Model(jf.Levy(), jf.PointProcess(lambda t: 1e-3 * np.exp(3 * np.cos(2 * np.pi * t))))
    assert jf.loglik(model, silence(2000), jf.Grid()) == pytest.approx(-2 * np.i0(3), rel=1e-4)


@pytest.mark.parametrize(
    ("rate", "values"), [(0.1, [0, 0, 13, 13, 13, 13]), (0, [0] * 10 + [5] * 20)]
)
def test_data_revives_a_mode_that_was_dropped(rate, values):
    x, counts = np.arange(-9, 18, 0.02), np.arange(20)[:, None]
    offsets = 0.02 * np.arange(1 - len(x), len(x))
    kernel = (
        stats.poisson.pmf(counts, rate) * stats.norm.pdf(offsets, 0, np.sqrt(0.01 + counts))
    ).sum(0)
    law = stats.norm.pdf(x)
    for k, y in enumerate(values):
        law = (0.02 * np.convolve(kernel, law, "valid") if k else law) * stats.t.pdf(y, 4, x, 0.1)
    signal = jf.Levy(sigma=0.1, jump_rate=rate, jump=jf.Normal(0, 1), initial=jf.Normal(0, 1))
    model = jf.Model(signal, jf.Sampled(lambda x: jf.StudentT(4, x, 0.1)))
    found = jf.loglik(model, jf.Samples(np.arange(len(values)), values), jf.Grid())
    assert found == pytest.approx(np.log(0.02 * law.sum()), abs=2e-3)


@pytest.mark.parametrize("zeros", [80, 400])
def test_data_revives_an_atom_that_was_dropped(zeros):
    model, values = (
        jf.Model(jf.Levy(initial=jf.Categorical([0.5, 0.5])), noisy(1)),
        np.repeat([0, 1, 1], zeros),
    )
    found = jf.loglik(model, jf.Samples(np.arange(len(values)), values), jf.Grid())
    assert found == pytest.approx(np.log(0.5) + stats.norm.logpdf(values - 1).sum())


def test_exact_prices_have_mertons_transition_density():
    model = jf.Model(CASES["C"].model.signal, jf.Sampled(lambda s: s))
    data = model.simulate([0, 0.1, 0.1, *np.arange(2, 40) / 10], rng=0).data
    prices, counts = np.delete(data.values, 1), np.arange(30)[:, None]
    densities = stats.poisson.pmf(counts, 0.2) * stats.norm.pdf(
        np.diff(np.log(prices)), 0.0005 - 0.05 * counts, np.sqrt(0.009 + 0.04 * counts)
    )
    result = jf.filter(model, data, jf.Grid())
    assert result.loglik == pytest.approx(np.log(densities.sum(0) / prices[1:]).sum(), abs=1e-3)
    np.testing.assert_allclose(result.mean, data.values, rtol=1e-8)
    with pytest.raises(jf.ModelError, match="law has no noise"):
        jf.loglik(jf.Model(model.signal, jf.Sampled(np.log)), data, jf.Grid())


@pytest.mark.parametrize(("shape", "rate", "events"), [(2, 1, []), (0.5, 0.01, [3, 50])])
def test_a_gamma_prior_on_a_rate(shape, rate, events):
    model = jf.Model(jf.Levy(initial=jf.Gamma(shape, rate)), jf.PointProcess(lambda x: x))
    result = jf.filter(model, jf.Events(events, start=0, end=100), jf.Grid())
    after = shape + len(events)
    evidence = special.poch(shape, len(events)) * rate**shape / (rate + 100) ** after
    assert (result.loglik, result.mean[-1]) == pytest.approx(
        (np.log(evidence), after / (rate + 100)), 1e-4
    )


def test_a_law_that_piles_up_at_zero_is_resolved():
    signal = jf.JumpDiffusion(drift=lambda x: 0.05 * x, diffusion=lambda x: 0.4 * x, initial=1)
    model, data = jf.Model(signal, noisy(1)), jf.Samples([0], [1])
    found = jf.filter(model, data, jf.Grid(512), at=10, quantiles=[0.05]).quantiles
    assert found == pytest.approx(stats.lognorm.ppf(0.05, 0.4 * 10**0.5, scale=np.exp(-0.3)), 1e-4)


def test_the_first_intensity_knows_the_first_label():
    signal = jf.JumpProcess(rate=2, kernel=jf.Normal(1, 1), initial=jf.Normal(0, 1))
    result = jf.filter(
        jf.Model(signal, jf.NoiseFree(lambda x: x > 0)), jf.Dwells([1], [0]), jf.Grid()
    )
    assert result.intensity[0] == pytest.approx([0, 2 * stats.norm.cdf(1)])
