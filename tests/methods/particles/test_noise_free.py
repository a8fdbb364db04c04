"""Guided particles under noise-free observation, on general and on finite state spaces."""

import numpy as np
import pytest
from scipy import special, stats

import jumpfilter as jf
from cases import G_DWELLS, G_MODEL, G_RATES, J_DURATIONS, J_LABELS, J_SIGNAL
from checks import assert_filter, assert_mean, filter_runs, untraceable


def case_j(h, labels=J_LABELS):
    results = filter_runs(jf.Model(J_SIGNAL, jf.NoiseFree(h)), jf.Dwells(J_DURATIONS, labels))
    ends = np.array([(r.loglik, r.mean[-1], r.var[-1]) for r in results])
    assert_mean(ends, (-5.89609, 0.47165, 0.16233), rounding=5e-6)
    return ends[:, 0].std()


def test_case_j_with_exact_masses_is_far_less_noisy_than_with_draws():
    assert case_j(lambda x: x > 0) < case_j(lambda x: np.tanh(x) > 0) / 2


def test_case_j_with_strings():
    labels = np.where(J_LABELS, "up", "down")
    case_j(lambda x: np.where(x > 0, "up", "down"), labels)
    case_j(lambda x: "up" if x > 0 else "down", labels)
    with pytest.warns(UserWarning, match="h is called back"):
        model = jf.Model(J_SIGNAL, jf.NoiseFree(lambda x: "up" if untraceable(x) > 0 else "down"))
        results = filter_runs(
            model, jf.Dwells(J_DURATIONS, labels), jf.Particles(300, max_step=0.2), 8
        )
    assert_mean([np.exp(result.loglik + 5.89609) for result in results], 1)


KERNELS = [
    (jf.Normal(1, 2), stats.norm(1, 2)),
    (jf.LogNormal(0, 1), stats.lognorm(1)),
    (3 - jf.Exponential(1), stats.weibull_max(1, 3)),
    (jf.Uniform(-1, 4), stats.uniform(-1, 5)),
    (jf.Exponential(0.5), stats.expon(scale=2)),
    (jf.DoubleExponential(0.5, 1, 1) + 1.5, stats.laplace(1.5)),
    (jf.StudentT(5, 1, 1), stats.t(5, 1)),
    (jf.Gamma(2, 2), stats.gamma(2, scale=0.5)),
    (stats.logistic(1), stats.logistic(1)),
    (jf.Poisson(1.5), stats.poisson(1.5)),
    (4 - jf.Binomial(4, 0.6), stats.binom(4, 0.4)),
    (
        jf.Categorical([0.2, 0.3, 0.1, 0.4]),
        stats.rv_discrete(values=(range(4), [0.2, 0.3, 0.1, 0.4])),
    ),
]


@pytest.mark.parametrize(("law", "reference"), KERNELS)
def test_masses_are_exact_and_draws_truncated_for_every_law(law, reference):
    """With a kernel that ignores the state, the likelihood has no Monte Carlo error at all."""
    signal = jf.JumpProcess(rate=2, kernel=law, initial=law)
    model = jf.Model(signal, jf.NoiseFree(lambda x: (x >= 1) & (x <= 2)))
    result = jf.filter(model, jf.Dwells([0.5, 0.3], [False, True]), jf.Particles(20_000), rng=0)
    mass = reference.cdf(2) - reference.cdf(1 - 1e-13)
    exact = np.log(1 - mass) - mass + np.log(2 * mass) - 0.6 * (1 - mass)
    assert result.loglik == pytest.approx(exact, abs=1e-10)
    assert result.intensity[1] == pytest.approx([0, 2 * mass])
    mean = reference.expect(lambda y: y, lb=1, ub=2) / mass
    assert abs(result.mean[1] - mean) < 4.5 * np.sqrt(result.var[1] / 20_000)


def test_a_jump_into_a_far_tail():
    signal = jf.JumpProcess(rate=1, kernel=jf.Normal(0, 1), initial=0)
    model = jf.Model(signal, jf.NoiseFree(lambda x: abs(x) > 30))
    result = jf.filter(model, jf.Dwells([1, 0], [0, 1]), expect={"size": np.abs}, rng=0)
    assert result.loglik == pytest.approx(np.log(2) + special.log_ndtr(-30), abs=1e-9)
    assert result.expect["size"][-1] == pytest.approx(
        stats.truncnorm(30, 99).mean(), abs=4.5 / 3000
    )


def test_case_j_beside_a_second_component():
    def kernel(x):
        return [jf.Normal(0.7 * x[0], 0.6), x[1] + jf.Binomial(1, 0.5)]

    signal = jf.JumpProcess(
        rate=lambda x: J_SIGNAL.rate(x[0]), kernel=kernel, initial=[jf.Normal(0, 1), 0]
    )
    results = filter_runs(
        jf.Model(signal, jf.NoiseFree(lambda x: x[0] > 0)), jf.Dwells(J_DURATIONS, J_LABELS)
    )
    assert_mean([(r.loglik, r.mean[-1, 0]) for r in results], (-5.89609, 0.47165), rounding=5e-6)


def test_jumps_that_keep_the_state():
    rates = np.array(G_RATES) + np.diag([1, 0, 2, 0, 3])
    exits, probs = rates.sum(axis=1), rates / rates.sum(axis=1, keepdims=True)

    def table(column, x):
        return np.interp(x, range(5), column)

    signal = jf.JumpProcess(
        rate=lambda x: table(exits, x),
        kernel=lambda x: jf.Categorical([table(column, x) for column in probs.T]),
        initial=jf.Categorical(np.full(5, 0.2)),
    )
    model = jf.Model(signal, jf.NoiseFree(lambda x: np.digitize(x, [2, 4])))
    exact = jf.filter(G_MODEL, jf.Dwells(*G_DWELLS))
    assert_filter(filter_runs(model, jf.Dwells(*G_DWELLS)), loglik=exact.loglik, mean=exact.mean)


@pytest.mark.parametrize("initial", ["entry", "stationary"])
@pytest.mark.parametrize("censored", [True, False])
def test_particles_on_a_chain_match_its_exact_filter(censored, initial):
    model = jf.Model(jf.MarkovChain(G_RATES, initial), G_MODEL.observation)
    data, at = jf.Dwells(*G_DWELLS, censored=censored), [0, 0.3, 0.7, 2.1, 4.2, 5]
    exact = jf.filter(model, data, at=at)
    results = filter_runs(model, data, at=at)
    assert_filter(results, loglik=exact.loglik, probs=exact.probs, intensity=exact.intensity)


def test_a_long_dwell_is_resampled_along_the_way():
    data = jf.Dwells([100], [0])
    assert_filter(filter_runs(G_MODEL, data), loglik=jf.loglik(G_MODEL, data))


def test_impossible_labels_are_located():
    signal = jf.JumpProcess(
        rate=1, kernel=lambda x: jf.Uniform(x, x + 1), initial=jf.Uniform(-1, 1)
    )
    for h in (lambda x: x > 0, lambda x: np.tanh(x) > 0):
        model, data = jf.Model(signal, jf.NoiseFree(h)), jf.Dwells([1, 1, 1], [0, 1, 0])
        assert jf.loglik(model, data) == -np.inf
        with pytest.raises(jf.ImpossibleData, match=r"index 2, at time 2\.0"):
            jf.filter(model, data)
        with pytest.warns(jf.AccuracyWarning, match="reset"):
            results = filter_runs(model, data, on_impossible="reset", at=2)
        assert_filter(results, mean=-0.5)
    with pytest.raises(jf.ImpossibleData, match="index 0"):
        jf.filter(jf.Model(signal, jf.NoiseFree(lambda x: x > 5)), jf.Dwells([1], [True]))
    with pytest.raises(jf.DataError, match=r"labels\[0\] is 2, but h gives only \[False, True\]"):
        jf.filter(model, jf.Dwells([1], [2]))


def test_the_filter_is_calibrated_on_simulated_records():
    model = jf.Model(
        J_SIGNAL, jf.NoiseFree(lambda x: np.where(x < -0.3, "low", np.where(x > 0.5, "top", "mid")))
    )
    times = np.arange(0, 3000, 3.0)
    sim = model.simulate(times, rng=0)
    result = jf.filter(
        model, sim.data, jf.Particles(2000), at=times, quantiles=np.arange(1, 10) / 10, rng=1
    )
    ranks = np.sum(result.quantiles < sim.path.values[:, None], axis=1)
    assert stats.chisquare(np.bincount(ranks)).pvalue > 1e-5
