"""The probability of a jump, and the proposal of rare ones."""

import warnings

import numpy as np
import pytest
from scipy import stats

import jumpfilter as jf
from cases import G_DWELLS, G_MODEL
from checks import SIGMAS, assert_mean, filter_runs


def noisy(sd):
    return jf.Sampled(lambda x: jf.Normal(x, sd))


@pytest.mark.parametrize("method", [jf.Grid(), jf.Particles(2000)], ids=["grid", "particles"])
@pytest.mark.filterwarnings("ignore:the particles collapsed")
def test_jump_prob_is_calibrated(method):
    signal = jf.OrnsteinUhlenbeck(reversion=0.2, sigma=0.3, jump_rate=0.2, jump=jf.Normal(0, 1.5))
    model, times = jf.Model(signal, noisy(0.4)), np.arange(3001.0)
    simulation = model.simulate(times, rng=0)
    claimed = jf.filter(model, simulation.data, method, jumps=True, rng=0).jump_prob
    jumped = np.isin(np.arange(len(times)), np.searchsorted(times, simulation.path.jump_times))
    classes = np.digitize(claimed, [0.08, 0.12, 0.3, 0.7, 0.95])
    for own in (classes == k for k in range(6)):
        p = claimed[own]
        assert len(p) > 40
        assert abs(jumped[own].sum() - p.sum()) < SIGMAS * np.sqrt(np.sum(p * (1 - p)))


@pytest.mark.parametrize("rate", [1e-5, lambda x: 1e-5 * np.exp(x * 1e-9)], ids=["even", "varying"])
@pytest.mark.filterwarnings("ignore:the particles collapsed")
def test_a_thousand_particles_catch_a_jump_of_probability_1e_5(rate):
    signal = jf.JumpDiffusion(
        drift=0, diffusion=0.05, jump_rate=rate, jump=jf.Normal(0, 4), initial=0
    )
    model, times = jf.Model(signal, noisy(0.5)), np.arange(200)
    data = jf.Samples(times, 5 * (times >= 120) + np.random.default_rng(0).normal(0, 0.5, 200))
    results = filter_runs(model, data, jf.Particles(1000, max_step=1), 100, jumps=True)
    grid = jf.filter(
        jf.Model(jf.Levy(sigma=0.05, jump_rate=1e-5, jump=signal.jump), noisy(0.5)),
        data,
        jf.Grid(),
        jumps=True,
    )
    assert grid.jump_prob[120] > 0.999
    assert np.mean([r.jump_prob[120] > 0.99 for r in results]) > 0.95
    assert np.median([abs(r.mean[125] - grid.mean[125]) for r in results]) < 2 * grid.std[125]
    assert_mean([np.exp(r.log_normalizer[120] - grid.log_normalizer[120]) for r in results], 1)


@pytest.mark.parametrize("method", [jf.Grid(), jf.Particles(4000)], ids=["grid", "particles"])
def test_one_step_has_a_closed_form(method):
    model = jf.Model(jf.Levy(sigma=1, jump_rate=1e-4, jump=jf.Normal(0, 3)), noisy(1))
    counts = np.arange(4)
    terms = stats.poisson(1e-4).pmf(counts) * stats.norm(0, np.sqrt(2 + 9 * counts)).pdf(3)
    results = filter_runs(model, jf.Samples([1], [3], start=0), method, jumps=True)
    joint = [np.exp(r.loglik) * np.array([1, r.jump_prob[0]]) / terms.sum() for r in results]
    assert_mean(joint, [1, 1 - terms[0] / terms.sum()], rounding=1e-7)


def test_proposals_do_not_wear_out_the_particles_on_fine_weak_data():
    model = jf.Model(jf.Levy(sigma=0.3, jump_rate=1e-3, jump=jf.Normal(0, 0.2)), jf.WhiteNoise())
    data = model.simulate(np.linspace(0, 1, 5001), rng=0).data
    assert jf.filter(model, data, jf.Particles(4000), rng=0).ess.min() > 2500


def test_a_rare_jump_is_caught_when_it_takes_many_data_to_show():
    model = jf.Model(jf.Levy(jump_rate=1e-5, jump=jf.Normal(0, 0.7)), noisy(1))
    times = np.arange(600)
    data = jf.Samples(times, 0.8 * (times >= 400) + np.random.default_rng(0).normal(size=600))
    grid = jf.filter(model, data, jf.Grid())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jf.AccuracyWarning)
        ends = [r.mean[-1] for r in filter_runs(model, data, jf.Particles(1000))]
    assert np.median(np.abs(ends - grid.mean[-1])) < grid.std[-1] < 0.1


def test_an_observed_jump_is_certain():
    result = jf.filter(G_MODEL, jf.Dwells(*G_DWELLS), at=[0, 0.5, 0.8], jumps=True, rng=0)
    assert isinstance(result.method, jf.Particles)
    assert result.jump_prob[0] == 0 and 0.1 < result.jump_prob[1] < 0.9
    assert result.jump_prob[2] == pytest.approx(1)


def test_asking_changes_nothing_else():
    model = jf.Model(jf.Levy(sigma=0.1, jump_rate=1e-3, jump=jf.Normal(0, 1)), noisy(1))
    data = model.simulate(np.arange(100), rng=0).data
    plain = jf.filter(model, data, rng=0, threads=1)
    asked = jf.filter(model, data, rng=0, threads=2, jumps=True, errors=True)
    assert plain.loglik == asked.loglik and np.array_equal(plain.mean, asked.mean)
    with pytest.raises(AttributeError, match="jumps=True"):
        _ = plain.jump_prob
