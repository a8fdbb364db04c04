"""Noise that depends on the state, boundaries that the signal reaches, and shot noise."""

import pickle

import numpy as np
import pytest
from scipy import special, stats

import jumpfilter as jf
from jumpfilter._methods.grid.solve import GridFilter
from sweep import shot_noise


def square_root(speed, level, sigma, initial, sign=1):
    return jf.JumpDiffusion(
        drift=lambda x: speed * (sign * level - x),
        diffusion=lambda x: sigma * np.sqrt(np.maximum(sign * x, 0)),
        initial=initial,
    )


def transition(speed, level, sigma, gap, x):
    scale = sigma**2 * -np.expm1(-speed * gap) / (4 * speed)
    return stats.ncx2(4 * speed * level / sigma**2, x * np.exp(-speed * gap) / scale, scale=scale)


def by_quadrature(speed, level, sigma, gap, sd, values):
    """The loglik, and the filter's and the smoother's means, from the stationary law."""
    prior = stationary(speed, level, sigma)
    power = prior.args[0] - 1
    nodes, weights = special.roots_jacobi(150, 0, power)  # which integrate the pole at zero
    top = prior.isf(1e-12)
    x, weights = top * (1 + nodes) / 2, weights * top / 2 / (1 + nodes) ** power
    moves = transition(speed, level, sigma, gap, x[:, None]).pdf(x) * weights
    factors, law = stats.norm.pdf(np.c_[values], x, sd), prior.pdf(x) * weights
    loglik, laws, later, smoothed = 0, [], np.ones(len(x)), []
    for factor in factors:
        loglik += np.log(law @ factor)
        laws.append(law * factor / (law @ factor))
        law = laws[-1] @ moves
    for law, factor in zip(laws[::-1], factors[::-1], strict=True):
        smoothed.insert(0, (law * later) @ x / (law @ later))
        later = moves @ (later * factor)
    return loglik, np.array(laws) @ x, np.array(smoothed)


def stationary(speed, level, sigma):
    return stats.gamma(2 * speed * level / sigma**2, scale=sigma**2 / (2 * speed))


VALUES = np.array([0.5, 0.1, -0.1, 0.05, 0.9, 0.3])


@pytest.mark.parametrize(("sigma", "allowed"), [(0.3, 5e-4), (0.7, 5e-4), (1.0, 5e-3)])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_square_root_process_follows_its_transition_density(sigma, allowed, sign):
    initial = sign * jf.Gamma(0.6 / sigma**2, 2 / sigma**2)
    signal = square_root(1, 0.3, sigma, initial, sign)
    model = jf.Model(signal, jf.Sampled(lambda x: jf.Normal(x, 0.2)))
    data = jf.Samples(np.arange(6) / 4, sign * VALUES)
    loglik, filtered, smoothed = by_quadrature(1, 0.3, sigma, 0.25, 0.2, VALUES)
    result = jf.filter(model, data, jf.Grid())
    assert result.loglik == pytest.approx(loglik, abs=allowed)
    np.testing.assert_allclose(sign * result.mean, filtered, atol=allowed)
    np.testing.assert_allclose(
        sign * jf.smooth(model, data, jf.Grid()).mean, smoothed, atol=allowed
    )


def test_the_far_tails_of_a_forecast():
    model = jf.Model(square_root(2, 1, 0.8, 1), jf.Sampled(lambda x: x))
    data, levels = jf.Samples([0], [np.nan]), [1e-4, 1 - 1e-4]
    found = jf.filter(model, data, jf.Grid(), at=[0.25], quantiles=levels).quantiles[0]
    law = transition(2, 1, 0.8, 0.25, 1)
    np.testing.assert_allclose([law.cdf(found[0]), law.sf(found[1])], 1e-4, rtol=5e-3)


def test_a_likelihood_follows_its_parameters_across_fellers_condition():
    def build(sigma):
        signal = square_root(1, 0.3, sigma, jf.Gamma(0.6 / sigma**2, 2 / sigma**2))
        return jf.Model(signal, jf.Sampled(lambda x: jf.Normal(x, 0.2)))

    data = jf.Samples(np.arange(6) / 4, VALUES)
    likelihood = jf.Likelihood(build, data, {"sigma": jf.Positive(0.4)}, jf.Grid())
    for sigma in (0.4, 0.9):
        expected = by_quadrature(1, 0.3, sigma, 0.25, 0.2, VALUES)[0]
        assert likelihood(sigma=sigma) == pytest.approx(expected, abs=5e-3)


def test_a_signal_between_two_boundaries_keeps_its_beta_law():
    wright_fisher = jf.JumpDiffusion(
        drift=lambda p: 0.3 * (1 - p) - 0.4 * p,
        diffusion=lambda p: np.sqrt(np.maximum(p * (1 - p), 0)),
        initial=stats.beta(0.6, 0.8),
    )
    model = jf.Model(wright_fisher, jf.Sampled(lambda p: jf.Binomial(6, np.clip(p, 0, 1))))
    result = jf.filter(model, jf.Samples([1], [1], start=0), jf.Grid())
    assert result.loglik == pytest.approx(stats.betabinom.logpmf(1, 6, 0.6, 0.8), abs=5e-3)
    assert result.mean[0] == pytest.approx(1.6 / 7.4, abs=1e-3)


def test_logistic_growth_with_multiplicative_noise_keeps_its_gamma_law():
    shape, rate = 2 / 1.1**2 - 1, 2 / 1.1**2
    signal = jf.JumpDiffusion(
        drift=lambda x: x * (1 - x), diffusion=lambda x: 1.1 * x, initial=jf.Gamma(shape, rate)
    )
    model = jf.Model(signal, jf.Sampled(lambda x: jf.Poisson(5 * x)))
    result = jf.filter(model, jf.Samples([2], [3], start=0), jf.Grid())
    assert result.loglik == pytest.approx(
        stats.nbinom.logpmf(3, shape, rate / (rate + 5)), abs=5e-4
    )
    assert result.mean[0] == pytest.approx((shape + 3) / (rate + 5), abs=1e-4)


@pytest.mark.parametrize(("decay", "rate", "mean_jump"), [(2, 0.5, 10), (0.5, 2, 1)])
def test_shot_noise_has_its_closed_form(decay, rate, mean_jump):
    times = [0.77, 1.22, 1.23, 2.1, 3.74]
    jump = jf.Exponential(1 / mean_jump)
    shots = jf.OrnsteinUhlenbeck(reversion=decay, sigma=0, jump_rate=rate, jump=jump)
    model = jf.Model(shots, jf.PointProcess(lambda x: np.maximum(x, 0)))
    found = jf.loglik(model, jf.Events(times, start=0, end=4), jf.Grid())
    assert found == pytest.approx(shot_noise.loglik(decay, rate, mean_jump, times, 4), abs=2e-3)


def test_a_gap_that_needs_too_much_work_is_refused():
    fast = jf.JumpDiffusion(drift=lambda x: 1e5 * (x - x**3), diffusion=300, initial=0)
    model = jf.Model(fast, jf.Sampled(lambda x: jf.Normal(x, 1)))
    with pytest.raises(jf.ModelError, match=r"budget of work|changes so fast"):
        jf.loglik(model, jf.Samples([0, 1e3], [0, 0]), jf.Grid())


@pytest.mark.parametrize("power", [0.5, 1])
def test_a_filter_from_format_1_goes_on_with_the_lattice_of_that_format(power, monkeypatch):
    def start():
        signal = jf.JumpDiffusion(
            drift=lambda x: 2 * (1 - x),
            diffusion=lambda x: 0.3 * np.maximum(x, 0) ** power,
            initial=0.7,
        )
        online = jf.Filter(jf.Model(signal, jf.Sampled(lambda x: jf.Normal(x, 0.2))), jf.Grid())
        online.update(jf.Samples([0, 1], [0.6, 1.2]))
        return online

    with monkeypatch.context() as patch:
        patch.setattr(GridFilter.__init__, "__defaults__", (True,))
        stored = pickle.dumps(start())
    old, new = (x.update(jf.Samples([2], [0.9])) for x in (pickle.loads(stored), start()))
    assert (old.loglik, *old.mean) == pytest.approx((new.loglik, *new.mean), abs=1e-4)
