"""Signals that are seen whole and exactly, against closed forms and Fourier inversion."""

import pickle

import numpy as np
import pytest
from scipy import integrate, stats

import fourier
import jumpfilter as jf
from cases import restricted_path
from checks import assert_mean

EXACTLY = jf.Sampled(lambda x: x)
TIMES = np.cumsum([0, 0.3, 0.3, 0.02, 1.1, 0.5, 0.004, 0.7])
JUMPS = {
    "normal": (jf.Normal(-0.2, 0.5), fourier.normal(-0.2, 0.5)),
    "kou": (
        jf.DoubleExponential(0.3, 4, 2),
        lambda u: 0.3 * 4 / (4 - 1j * u) + 0.7 * 2 / (2 + 1j * u),
    ),
    "uniform": (jf.Uniform(0, 1), lambda u: np.exp(0.5j * u) * np.sinc(u / (2 * np.pi))),
    "fixed": (0.7, lambda u: np.exp(0.7j * u)),
    "narrow": (stats.laplace(0.7, 1e-4), lambda u: np.exp(0.7j * u) / (1 + (1e-4 * u) ** 2)),
    "poisson": (0.25 * jf.Poisson(2), lambda u: np.exp(2 * np.expm1(0.25j * u))),
    "gamma": (jf.Gamma(0.5, 2), lambda u: (1 - 0.5j * u) ** -0.5),
    "mixture": (
        jf.Mixture([0.4, 0.6], [-1, jf.Normal(0.3, 0.1)]),
        lambda u: 0.4 * np.exp(-1j * u) + 0.6 * fourier.normal(0.3, 0.1)(u),
    ),
}


def merton(drift=0.1, sigma=0.3, rate=2, mean=-0.05, sd=0.2, initial=100):
    signal = jf.Merton(
        drift=drift, sigma=sigma, jump_rate=rate, log_jump=jf.Normal(mean, sd), initial=initial
    )
    return jf.Model(signal, EXACTLY)


def merton_terms(returns, gaps, rate=2):
    """By the number of jumps."""
    n = np.arange(60)[:, None]
    normal = stats.norm.pdf(returns, 0.055 * gaps - 0.05 * n, np.sqrt(0.09 * gaps + 0.04 * n))
    return stats.poisson.pmf(n, rate * gaps) * normal


@pytest.mark.parametrize("unit", [1, 1e-6])
@pytest.mark.parametrize("name", JUMPS)
def test_any_jump_law_matches_fourier_inversion(name, unit):
    law, characteristic = JUMPS[name]
    signal = jf.Levy(
        drift=0.2 / unit, sigma=0.4 / unit**0.5, jump_rate=1.5 / unit, jump=law, initial=1
    )
    model = jf.Model(signal, EXACTLY)
    data = model.simulate(TIMES * unit, rng=3).data
    result = jf.filter(model, data, jumps=True)
    changes, gaps = np.diff(data.values), np.diff(TIMES)
    densities = [
        fourier.density(fourier.levy(0.2, 0.4, 1.5, characteristic, gap), y, 20 / gap**0.5)
        for y, gap in zip(changes, gaps, strict=True)
    ]
    calm = np.exp(-1.5 * gaps) * stats.norm.pdf(changes, 0.2 * gaps, 0.4 * gaps**0.5)
    assert isinstance(result.method, jf.Exact)
    assert result.loglik == pytest.approx(np.log(densities).sum(), abs=1e-6)
    assert result.jump_prob[1:] == pytest.approx(1 - calm / densities, abs=1e-6)
    assert np.array_equal(result.mean, data.values) and not result.std.any()


def test_a_far_outlier_keeps_its_relative_accuracy():
    """The same law in closed form, and as one that the lattice must take."""
    data, found = jf.Samples([1, 2], [25.0, -9], start=0), []
    for law in jf.Normal(0.1, 0.5), jf.Mixture([0.5, 0.5], [jf.Normal(0.1, 0.5)] * 2):
        found.append(
            jf.loglik(jf.Model(jf.Levy(sigma=0.3, jump_rate=0.5, jump=law), EXACTLY), data)
        )
    assert found[0] < -200
    assert found[1] == pytest.approx(found[0], abs=1e-5)


@pytest.mark.parametrize("name", ["kou", "fixed"])
def test_a_stationary_ornstein_uhlenbeck_process_with_jumps(name):
    law, of_a_jump = JUMPS[name]
    signal = jf.OrnsteinUhlenbeck(reversion=2, level=1, sigma=0.5, jump_rate=1.5, jump=law)
    model = jf.Model(signal, EXACTLY)
    data = model.simulate([0, 0.4, 0.8, 2], rng=1).data
    expected = 0
    for y, before, gap in zip(data.values, [1, *data.values], [20, 0.4, 0.4, 1.2], strict=False):

        def characteristic(u, gap=gap):
            jumps = integrate.quad_vec(lambda s: of_a_jump(u * np.exp(-2 * s)) - 1, 0, gap)[0]
            return np.exp(1.5 * jumps + (0.5 * u) ** 2 * np.expm1(-4 * gap) / 8)

        expected += np.log(
            fourier.density(characteristic, y - 1 - (before - 1) * np.exp(-2 * gap), 40, 2001)
        )
    assert jf.loglik(model, data) == pytest.approx(expected, abs=1e-6)


def test_two_prices_with_correlated_noise_and_jumps():
    sigma, mean, cov = (
        np.array([[0.3, 0], [0.1, 0.2]]),
        np.array([-0.1, 0.05]),
        np.array([[4, 3], [3, 9]]) / 100,
    )
    jump = jf.MultivariateNormal(mean, cov)
    signal = jf.Merton(drift=[0.1, 0], sigma=sigma, jump_rate=2, log_jump=jump, initial=[50, 2])
    model = jf.Model(signal, jf.Sampled(lambda x: [x[1], np.log(x[0])]))
    data = model.simulate(TIMES, rng=0).data
    logs, noise = np.column_stack([data.values[:, 1], np.log(data.values[:, 0])]), sigma @ sigma.T
    expected = -logs[1:, 1].sum()
    for change, gap in zip(np.diff(logs, axis=0), np.diff(TIMES), strict=True):
        centre = change - ([0.1, 0] - np.diag(noise) / 2) * gap
        terms = [
            stats.multivariate_normal.pdf(centre, n * mean, gap * noise + n * cov)
            for n in range(40)
        ]
        expected += np.log(stats.poisson.pmf(range(40), 2 * gap) @ terms)
    result = jf.filter(model, data, jf.Exact())
    assert result.loglik == pytest.approx(expected, abs=1e-9)
    assert result.mean == pytest.approx(np.exp(logs))


def test_mertons_jumps_may_be_given_as_ratios_or_in_a_jump_diffusion():
    data = merton().simulate(TIMES, rng=2).data
    ratio = jf.LogNormal(-0.05, 0.2) - 1
    signals = [
        jf.Merton(drift=0.1, sigma=0.3, jump_rate=2, jump=ratio, initial=100),
        jf.JumpDiffusion(
            drift=lambda s: 0.1 * s,
            diffusion=lambda s: 0.3 * s,
            jump_rate=2,
            jump=lambda s: s * ratio,
            initial=100,
        ),
    ]
    for signal in signals:
        found = jf.loglik(jf.Model(signal, EXACTLY), data, jf.Exact())
        assert found == pytest.approx(jf.loglik(merton(), data), abs=1e-6)


@pytest.mark.parametrize("start", [0, -0.5])
def test_a_random_start(start):
    data, law = jf.Samples([0], [90.0], start=start), stats.uniform(80, 40)
    expected = law.pdf(90)
    if start:
        expected = integrate.quad(
            lambda s: merton_terms(np.log(90 / s), 0.5).sum() / 90 / 40, 80, 120
        )[0]
    assert jf.loglik(merton(initial=jf.Uniform(80, 120)), data) == pytest.approx(np.log(expected))


def test_a_missing_price_has_the_moments_of_the_prediction():
    model, data = merton(), jf.Samples([0, 0.5, 1, 1.5], [100, np.nan, 70, 71])
    result = jf.filter(model, data, jumps=True)
    assert isinstance(result.method, jf.Exact)
    assert [result.mean[1], result.var[1]] == pytest.approx(
        [model.signal.mean(0.5), model.signal.cov(0.5)]
    )
    whole, early = (merton_terms(np.log(0.7), 1, rate).sum() for rate in (2, 1))
    assert result.jump_prob[1:3] == pytest.approx([1 - np.exp(-1), 1 - np.exp(-1) * early / whole])


def test_particles_take_over_for_quantiles_between_samples():
    model, data = merton(), jf.Samples([0, 0.5], [100, 90.0])
    median = 90 * np.median(model.signal.simulate([0, 0.25], 10**6, rng=0).values[:, 1]) / 100
    online = [jf.Filter(model, quantiles=[0.5], rng=k) for k in range(20)]
    assert all(isinstance(own.update(data).method, jf.Exact) for own in online)
    assert_mean([own.predict([0.75]).quantiles[0, 0] for own in online], median, 0.1)
    with pytest.raises(jf.ModelError, match="between exact samples"):
        jf.filter(model, data, jf.Exact(), at=[0.2], quantiles=[0.5])


def test_online_smoothing_and_many_records_agree_with_one_call():
    model = merton()
    data = model.simulate(TIMES, rng=4).data
    values = np.where(np.arange(8) == 2, np.nan, data.values)
    whole, online = (
        jf.filter(model, jf.Samples(TIMES, values), jumps=True),
        jf.Filter(model, jumps=True),
    )
    for own in slice(0, 3), slice(3, 4), slice(4, 8):
        part = online.update(jf.Samples(TIMES[own], values[own]))
        assert part.jump_prob == pytest.approx(whole.jump_prob[own])
        online = pickle.loads(pickle.dumps(online))
    assert online.loglik == pytest.approx(whole.loglik)
    smoothed = jf.smooth(model, data, paths=2, jumps=True)
    assert np.array_equal(smoothed.paths, [data.values] * 2)
    both = jf.filter(model, [data, jf.Samples(TIMES, values)])
    assert [x.loglik for x in both] == pytest.approx([smoothed.loglik, whole.loglik])


@pytest.mark.parametrize("name", ["normal", "kou"])
def test_residuals_pass_the_right_model_and_refute_a_wrong_one(name):
    models = [
        jf.Model(jf.Levy(sigma=0.3, jump_rate=rate, jump=JUMPS[name][0]), EXACTLY)
        for rate in (2, 5)
    ]
    data = models[0].simulate(np.arange(1000) / 4, rng=0).data
    right, wrong = (jf.filter(model, data).residuals().pvalue for model in models)
    assert right > 0.01 > 1e3 * wrong


@pytest.mark.parametrize("values", [[100, -3.0], [101, 99.0]])
def test_a_price_that_the_model_rules_out_is_impossible(values):
    with pytest.raises(jf.ImpossibleData, match=f"index {int(values[0] == 100)}"):
        jf.filter(merton(), jf.Samples([0, 1], values))


def test_the_fit_of_merton_to_the_stock_index():
    prices = np.loadtxt(restricted_path("sp500.csv"), delimiter=",", skiprows=1, usecols=1)
    starts = {
        "drift": 0.05,
        "sigma": jf.Positive(0.15),
        "rate": jf.Positive(20),
        "mean": -0.005,
        "sd": jf.Positive(0.02),
    }
    data = jf.Samples(np.arange(len(prices)) / 252, prices)
    fit = jf.fit(lambda **values: merton(**values, initial=prices[0]), data, starts)
    assert fit.loglik == pytest.approx(-20808.5693, abs=1e-3)
    assert list(fit.params.values()) == pytest.approx(
        [0.24291, 0.081636, 163.83, -0.0012442, 0.012930], rel=1e-3
    )


def test_other_scalar_diffusions_get_the_grid():
    """This one is the square root of a square-root diffusion."""
    signal = jf.JumpDiffusion(drift=lambda x: 31 / 32 / x - x, diffusion=0.25, initial=1)
    values, scale = np.array([1, 1.2, 0.8, 0.9]), 0.25 * -np.expm1(-1) / 8
    result = jf.filter(jf.Model(signal, EXACTLY), jf.Samples(np.arange(4) / 2, np.sqrt(values)))
    expected = stats.ncx2.logpdf(values[1:], 32, values[:-1] * np.exp(-1) / scale, scale=scale)
    expected += np.log(2 * np.sqrt(values[1:]))
    assert isinstance(result.method, jf.Grid)
    assert result.loglik == pytest.approx(expected.sum(), abs=2e-3)


def square_root(kappa, sigma, start=0.04):
    signal = jf.JumpDiffusion(
        drift=lambda x: kappa * (0.04 - x), diffusion=lambda x: sigma * np.sqrt(x), initial=start
    )
    return jf.Model(signal, EXACTLY)


@pytest.mark.parametrize("gap", [1e-5, 1e-3, 0.02, 1])
@pytest.mark.parametrize("sigma", [0.03, 0.1, 0.6])
def test_a_square_root_diffusion_has_a_noncentral_chi_squared_law(sigma, gap):
    scale, generator = sigma**2 * -np.expm1(-2 * gap) / 8, np.random.default_rng(0)

    def law(x):
        return stats.ncx2(0.32 / sigma**2, x * np.exp(-2 * gap) / scale, scale=scale)

    x = [0.04]
    for _ in range(100):
        x.append(law(x[-1]).rvs(random_state=generator))
    x, times = np.array(x), gap * np.arange(101)
    found = jf.filter(square_root(2, sigma), jf.Samples(times, x), at=[times[-1] + gap])
    assert found.loglik == pytest.approx(law(x[:-1]).logpdf(x[1:]).sum(), abs=1e-7)
    assert [*found.mean, *found.var] == pytest.approx(law(x[-1]).stats())
    assert found.residuals().pvalue > 0.001


@pytest.mark.parametrize("seed", range(8))  # the particles collapse too for one seed in three
def test_particles_warn_of_an_exact_sample_next_to_zero(seed):
    data = jf.Samples([0, 0.02], [0.003, 1e-7])
    with pytest.warns(jf.AccuracyWarning, match="noise of zero"):
        jf.loglik(square_root(2, 0.6, 0.003), data, jf.Particles(), rng=seed)


def test_a_logarithm_may_have_any_usual_base():
    price = jf.JumpDiffusion(drift=0, diffusion=lambda x: 0.3 * x, initial=1)
    found = jf.loglik(jf.Model(price, jf.Sampled(np.log10)), jf.Samples([0, 1], [0, 0.1]))
    assert found == pytest.approx(stats.norm.logpdf(0.1, -0.045 / np.log(10), 0.3 / np.log(10)))


def test_the_gradient_of_mertons_model_is_that_of_its_mixture():
    def merton(drift, sigma, rate, mean, sd):
        signal = jf.Merton(
            drift=drift, sigma=sigma, jump_rate=rate, log_jump=jf.Normal(mean, sd), initial=2
        )
        return jf.Model(signal, jf.Sampled(lambda x: x))

    def mixture(drift, sigma, rate, mean, sd):
        gaps, counts = np.diff(data.times), np.arange(40)[:, None]
        centres = (drift - sigma**2 / 2) * gaps + counts * mean
        terms = stats.norm.pdf(
            np.diff(np.log(data.values)), centres, np.sqrt(sigma**2 * gaps + counts * sd**2)
        )
        return np.log(
            (stats.poisson.pmf(counts, rate * gaps) * terms).sum(axis=0) / data.values[1:]
        ).sum()

    values = {"drift": 0.1, "sigma": 0.2, "rate": 3.0, "mean": -0.05, "sd": 0.1}
    data = merton(**values).simulate(np.arange(42) ** 1.5 / 50, rng=0).data
    likelihood = jf.Likelihood(merton, data, values)
    ((prepared, task, point),) = likelihood._model.instances(np.array(list(values.values())))
    assert prepared.linearize(task, point).loglik == pytest.approx(mixture(**values))
    for name, slope in likelihood.gradient(**values).items():
        up, down = (mixture(**values | {name: values[name] + x}) for x in (1e-6, -1e-6))
        assert slope == pytest.approx((up - down) / 2e-6, rel=1e-5)
