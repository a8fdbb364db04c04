"""Fits by particles, against the exact maximum and published values."""

import functools

import numpy as np
import pytest
from scipy import stats

import cholera
import influenza
import jumpfilter as jf
import volatility
from cases import restricted_path
from jumpfilter._fitting.estimate import Plan
from jumpfilter._fitting.parameters import Space
from jumpfilter._problem.options import RunOptions
from populations.networks import consett

P = jf.Positive


def assert_near(found, exact, loglik_of):
    assert found.converged and isinstance(found.method, jf.Particles)
    reached = loglik_of(found.model)
    assert reached > exact.loglik - 0.2
    assert found.loglik == pytest.approx(reached, abs=5 * found.loglik_error + 0.02)
    for name, error in exact.stderr.items():
        assert found.stderr[name] == pytest.approx(error, rel=0.25)


@pytest.mark.parametrize("factors", [(3, 1 / 3), (1 / 3, 3)])
def test_influenza_from_starts_three_times_off(factors):
    data = influenza.boys_in_bed(restricted_path("bsflu.csv").parent)
    params = {"beta": P(1.8655 * factors[0]), "gamma": P(0.4861 * factors[1])}
    found = jf.fit(influenza.sir, data, params, jf.Particles(), rng=0)
    assert found.converged and jf.loglik(found.model, data) > -60.937632 - 0.2
    assert list(found.stderr.values()) == pytest.approx([0.123, 0.022], rel=0.25)


def test_measles_in_consett_from_starts_three_times_off():
    data = jf.Samples.read(restricted_path("consett.csv"), start=0)
    params = {"beta": P(5.3 * 3), "gamma": P(1.31 / 3), "size": P(4.72 * 3)}
    params |= {"rho": jf.Bounded(0.0843 / 3, 0, 1), "eta": jf.Bounded(0.318 / 3, 0, 1)}
    found = jf.fit(functools.partial(consett, 1 / 7), data, params, rng=0)
    assert found.converged and jf.loglik(found.model, data, jf.Particles(100_000), rng=0) > -103.7


@pytest.mark.slow
def test_heston_on_all_the_returns():
    data = volatility.log_prices(restricted_path("sp500.csv").parent)
    params = {"mu": 0.05, "kappa": P(5), "theta": P(0.035), "xi": P(0.5)}
    build = functools.partial(volatility.bates, data.values[0], jump_rate=0)
    found = jf.fit(build, data, params | {"rho": jf.Bounded(-0.7, -1, 1)}, rng=0)
    assert found.converged and found.loglik > 16474.07 - 1.5
    assert list(found.stderr.values()) == pytest.approx(
        [0.026, 0.68, 0.0046, 0.035, 0.019], rel=0.4
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the particles collapsed")
def test_cholera_from_rates_that_are_a_third_off():
    starts = {"gamma": 27.7, "death": 0.04, "waning": 76.4, "sigma": 2.09, "tau": 0.307}
    found = jf.fit(cholera.dacca, cholera.data, {k: P(x) for k, x in starts.items()}, rng=0)
    assert found.converged and found.loglik > -3752


def rotating(decay, turn, level, start):
    matrix = np.array([[decay, turn], [-turn, decay]])
    signal = jf.JumpDiffusion(
        drift=lambda x: matrix @ [level - x[0], -x[1]], diffusion=0.5, initial=[start, 0]
    )
    return jf.Model(signal, jf.Sampled(lambda x: jf.Normal(x[0], 0.5)))


def test_a_vector_signal_with_a_level_and_a_start_to_be_found():
    data = rotating(0.3, 1, 5, 12).simulate(np.arange(60) / 2, rng=0).data
    params = {"decay": P(1), "turn": P(0.4), "level": 0, "start": 4}
    found = jf.fit(rotating, data, params, jf.Particles(), rng=0)
    assert_near(found, jf.fit(rotating, data, params), lambda x: jf.loglik(x, data))


def two_rates(switch, high):
    return jf.Model(
        jf.MarkovChain([[0, switch], [switch, 0]], initial=0), jf.PointProcess([1, high])
    )


def untraceable(switch, high):
    return two_rates(float(str(switch)), high)


@pytest.mark.parametrize("build", [two_rates, untraceable])
def test_many_records_of_events(build):
    data = [two_rates(0.3, 8).simulate([0, 12], rng=k).data for k in range(3)]
    params = {"switch": P(1), "high": P(3)}
    found = jf.fit(build, data, params, jf.Particles(3000), rng=0)
    assert_near(found, jf.fit(build, data, params), lambda x: sum(jf.loglik(x, y) for y in data))


def noisy(sd, unused=1):
    signal = jf.OrnsteinUhlenbeck(reversion=1)
    return jf.Model(signal, jf.Sampled(lambda x: jf.Normal(x, np.hypot(sd, 1))))


def test_a_boundary_and_a_parameter_that_does_nothing_are_named():
    data = jf.Samples(range(40), 0.5 * np.random.default_rng(0).normal(size=40))
    with pytest.warns(jf.AccuracyWarning, match="unused is not identified"):
        found = jf.fit(noisy, data, {"sd": P(1), "unused": P(1)}, jf.Particles(), rng=0)
    exact = jf.fit(noisy, data, {"sd": P(1)})
    assert found.stderr["unused"] == np.inf
    assert jf.loglik(found.model, data) > exact.loglik - 0.2


def test_threads_do_not_change_the_fit():
    data = two_rates(0.3, 8).simulate([0, 12], rng=0).data
    one, two = (
        jf.fit(two_rates, data, {"switch": P(1), "high": P(3)}, jf.Particles(), rng=0, threads=k)
        for k in (1, 2)
    )
    assert (one.params, one.loglik) == (two.params, two.loglik)


def one_pass(build, data, swarm, start):
    """With no walk, the swarm is weighed by the likelihood."""
    space = Space({"a": start})
    model = Plan(build, data, {"a": start}, jf.Particles(), 1).model(space)
    ((prepared, task, _),) = model.instances(space.start_values)
    model.fix_steps(space.start_values)
    run = prepared.iterated(model.domain(space.start_values))
    options = RunOptions(lambda: [0, 0, 0], steps=model.steps)
    return run(task, options, np.repeat(swarm, 4000)[:, None], np.full(1, 1e-12))


def growing(a):
    signal = jf.Reactions({"X -> 2 X": a}, initial={"X": 1})
    return jf.Model(signal, jf.Sampled(lambda x: jf.Normal(np.minimum(x.X, 3), 1e3)))


def _flat(signal):
    return jf.Model(signal, jf.Sampled(lambda x: jf.Normal(np.tanh(x), 1e3)))


@pytest.mark.parametrize(
    ("build", "bad"),
    [
        (growing, 60),
        (growing, -1),
        (
            lambda a: _flat(jf.JumpDiffusion(drift=lambda x: a * x**3, diffusion=0.01, initial=1)),
            50,
        ),
        (lambda a: _flat(jf.Stepped(lambda x: jf.Binomial(x, a), dt=0.1, initial=9)), 1.5),
        (lambda a: _flat(jf.Stepped(lambda x: jf.Poisson(x * np.exp(a)), dt=0.1, initial=9)), 30),
        (lambda a: _flat(jf.Levy(sigma=1, jump_rate=a, jump=jf.Normal(0, 1))), 1e12),
        (lambda a: _flat(jf.Levy(sigma=1, initial=jf.Normal(0, a))), -1),
    ],
)
def test_invalid_and_explosive_particles_get_weight_zero(build, bad):
    loglik, swarm = one_pass(build, jf.Samples([1], [0], start=0), [0.01, bad], 0.01)
    np.testing.assert_allclose(swarm, 0.01)
    assert loglik == pytest.approx(stats.norm.logpdf(0, 0, 1e3) - np.log(2), abs=1e-3)


def test_a_trend_in_calendar_years_is_followed_along_its_ridge():
    def trend(level, slope):
        signal = jf.OrnsteinUhlenbeck(reversion=0.3, sigma=0.5)
        return jf.Model(signal, jf.Sampled(lambda x, t: jf.Normal(x + level + slope * t, 0.4)))

    data = trend(-90, 0.046).simulate(np.arange(1920.0, 1980), rng=0).data
    params = {"level": 0, "slope": 0}
    found = jf.fit(trend, data, params, jf.Particles(), rng=3)
    assert_near(found, jf.fit(trend, data, params), lambda x: jf.loglik(x, data))


def test_a_network_with_a_count_that_is_seen_exactly():
    def gene(making):
        reactions = {"-> M": making, "M ->": 1, "M -> M + P": 2, "P ->": 0.5}
        return jf.Model(jf.Reactions(reactions, initial={"M": 1}), jf.NoiseFree(lambda x: x.P))

    data, params = gene(1.5).simulate([0, 15], rng=0).data, {"making": P(0.5)}
    found = jf.fit(gene, data, params, jf.Particles(), rng=0)
    assert_near(found, jf.fit(gene, data, params, rng=0), lambda x: jf.loglik(x, data))
