"""Chains whose rates read the time or inputs, against a tight solution of the forward equation."""

import itertools
import pickle

import numpy as np
import pytest
from scipy import integrate, stats

import jumpfilter as jf
import risk_factors
from cases import restricted_path
from checks import assert_mean
from oracles import with_diagonal

START, LEVELS = np.array([0.2, 0.5, 0.3]), np.array([0.5, 2.0, 4.0])
TIMES, VALUES = np.array([0, 0.7, 1.1, 4.0, 9.5]), np.array([1.0, 2.2, 0.1, 3.0, 2.5])
SAMPLES, NOISY = jf.Samples(TIMES, VALUES), jf.Sampled(lambda x: jf.Normal(x, 1))
RATES = {
    "seasons": lambda t: [[0, 1 + np.sin(2 * t), 0.1], [0.5, 0, np.exp(t / 5)], [t / 3, 0.2, 0]],
    "steps": lambda t: [[0, 2 if t > 2.5 else 0.3, 0.1], [0.5, 0, 1], [0.4, np.floor(t / 3), 0]],
    "stiff": lambda t: [[0, 300 * (2 + np.cos(t)), 0], [200, 0, 0.3 * t], [0.4, 0, 0]],
}


def moved(law, rates, start, end, killing=lambda t: 0, kept=1):
    edges = np.unique(np.clip([start, 2.5, 3, 6, 9, end], start, end))
    for a, b in itertools.pairwise(edges):

        def slope(t, p, a=a, b=b):
            generator = with_diagonal(np.array(rates(np.clip(t, a + 1e-12, b - 1e-12)), float))
            return p @ generator * kept - p * killing(t)

        law = integrate.solve_ivp(slope, (a, b), law, "LSODA", rtol=1e-12, atol=1e-20).y[:, -1]
    return law


def forward(rates, law=START, first=0):
    laws = []
    for k in range(first, len(TIMES)):
        law = moved(law, rates, TIMES[max(k - 1, 0)], TIMES[k]) * stats.norm.pdf(VALUES[k], LEVELS)
        laws.append(law)
    return np.array(laws)


def chain(rates):
    return jf.MarkovChain(rates, START, values=LEVELS)


@pytest.mark.parametrize("name", RATES)
def test_filter_smoother_and_forecast(name):
    rates, model = RATES[name], jf.Model(chain(RATES[name]), NOISY)
    laws, found = forward(rates), jf.filter(model, SAMPLES, at=[*TIMES, 11])
    assert found.loglik == pytest.approx(np.log(laws[-1].sum()), abs=1e-7)
    laws = np.array([*laws, moved(laws[-1], rates, 9.5, 11)])
    assert found.probs == pytest.approx(laws / laws.sum(axis=1, keepdims=True), abs=1e-7)
    both = laws[1] * [forward(rates, own, 2)[-1].sum() for own in np.eye(3)]
    assert jf.smooth(model, SAMPLES).probs[1] == pytest.approx(both / both.sum(), abs=1e-7)


@pytest.mark.parametrize("name", ["seasons", "steps"])
def test_particles_simulation_and_online_use_agree(name):
    rates, model = RATES[name], jf.Model(chain(RATES[name]), NOISY)
    right = np.log(forward(rates)[-1].sum())
    assert_mean([jf.loglik(model, SAMPLES, jf.Particles(3000), rng=k) for k in range(12)], right)
    ends = [model.simulate([0, 4], rng=k).path.values[-1] for k in range(400)]
    assert_mean(ends, moved(START, rates, 0, 4) @ LEVELS)
    online = jf.Filter(model)
    for t, y in zip(TIMES, VALUES, strict=True):
        online.update(jf.Samples([t], [y]))
        online = pickle.loads(pickle.dumps(online))
    assert online.loglik == pytest.approx(right, abs=1e-7)


@pytest.mark.parametrize("name", RATES)
def test_events_whose_rate_changes_smoothly(name):
    def rate(x, t):
        return x * (1.2 + np.sin(3 * t + x))

    law = START
    for a, b in itertools.pairwise([*TIMES, 10]):
        law = moved(law, RATES[name], a, b, lambda t: rate(LEVELS, t))
        law = law * rate(LEVELS, b) if b < 10 else law
    model = jf.Model(chain(RATES[name]), jf.PointProcess(rate))
    found = jf.loglik(model, jf.Events(TIMES[1:], start=0, end=10))
    assert found == pytest.approx(np.log(law.sum()), abs=1e-7)


@pytest.mark.parametrize("name", ["seasons", "steps"])
def test_labels_seen_without_noise(name):
    rates, is_high, edges = RATES[name], LEVELS > 1, [0, 0.8, 2.9, 3.3, 5]
    law = START * ~is_high
    for k, (a, b) in enumerate(itertools.pairwise(edges)):
        kept = is_high == k % 2
        law = moved(law, rates, a, b, kept=kept)
        law = law @ np.array(rates(b), float) * ~kept if b < 5 else law
    model = jf.Model(chain(rates), jf.NoiseFree(lambda x: x > 1))
    data, right = jf.Dwells.from_path(edges[:-1], [0, 1, 0, 1], 5), np.log(law.sum())
    assert jf.loglik(model, data) == pytest.approx(right, abs=1e-7)
    assert_mean([jf.loglik(model, data, jf.Particles(2000), rng=k) for k in range(10)], right)


def test_regimes_switch_at_rates_that_change():
    regimes = jf.MarkovChain(lambda t: [[0, t], [0, 0]], 0)
    signal = jf.Switching(
        regimes, [jf.Levy(drift=0, sigma=1), jf.Levy(drift=2, sigma=1)], initial=0
    )

    def density(s):
        return s * np.exp(-s * s / 2) * stats.norm.pdf(3, 2 * (2 - s), np.sqrt(3))

    right = integrate.quad(density, 0, 2)[0] + np.exp(-2) * stats.norm.pdf(3, 0, np.sqrt(3))
    data, model = jf.Samples([2], [3], start=0), jf.Model(signal, NOISY)
    assert_mean([jf.loglik(model, data, rng=k) for k in range(12)], np.log(right))


@pytest.mark.parametrize("smooth", [False, True])
def test_a_fit_finds_the_maximum_and_its_curvature(smooth):
    def build(a, b):
        def rates(t, inputs):
            season = np.sin(t) if smooth else t > 3
            return [[0, a * np.exp(b * season + inputs.risk)], [0.6, 0]]

        return jf.Model(jf.MarkovChain(rates, 0), jf.Sampled(lambda x: jf.Normal(x, 0.3)))

    risks = np.linspace(-1, 1, 40)
    data = [
        build(0.5, 0.8).simulate(range(9), rng=k, inputs={"risk": x}).data
        for k, x in enumerate(risks)
    ]
    fit = jf.fit(build, data, {"a": jf.Positive(1), "b": 0.0})
    best, steps = np.array(list(fit.params.values())), 1e-2 * np.eye(2)

    def loglik(x):
        return sum(jf.loglik(build(*x), own) for own in data)

    assert fit.loglik == pytest.approx(loglik(best), abs=1e-6)
    assert all(loglik(best + sign * x / 10) < fit.loglik for x in steps for sign in (1, -1))
    bends = [(2 * fit.loglik - loglik(best + x) - loglik(best - x)) / 1e-4 for x in steps]
    assert np.diag(np.linalg.inv(fit.cov)) == pytest.approx(bends, rel=0.01)


def test_an_observed_start_adds_nothing_and_states_go_by_name():
    signal = jf.MarkovChain([[0, 0.3], [0.5, 0]], "observed", names=["well", "ill"])
    model = jf.Model(signal, jf.Sampled(lambda x: x))
    found = jf.loglik(model, jf.Samples([0, 2], ["ill", "well"]))
    assert found == pytest.approx(np.log(0.5 / 0.8 * -np.expm1(-1.6)))


def test_a_negative_rate_is_refused_with_its_time():
    model = jf.Model(jf.MarkovChain(lambda t: [[0, 3 - t], [1, 0]], 0), NOISY)
    with pytest.raises(jf.ModelError, match=r"rates.*t(ime| =) \d"):
        jf.loglik(model, SAMPLES)


def test_case_w():
    patients = risk_factors.records(restricted_path("cav.csv").parent)
    periods, factors = (jf.fit(build, patients, x) for build, x in risk_factors.FITS.items())
    assert [-2 * periods.loglik, -2 * factors.loglik] == pytest.approx(
        [3919.9960, 3917.1009], abs=1e-3
    )
    slopes = [factors.params[name] for name in ("donor_age", "sex", "age")]
    assert slopes == pytest.approx([0.02392, -0.5053, 0.05728], rel=2e-3)


@pytest.mark.parametrize("shape", [0.1, 0.3, 0.5, 2])
def test_weibulls_rate_may_be_infinite_at_the_start(shape):
    signal = jf.MarkovChain(lambda t: [[0, shape * t ** (shape - 1)], [0, 0]], 0)
    model, data = jf.Model(signal, jf.Sampled(lambda x: x)), jf.Samples([0, 1], [0, 0])
    assert jf.loglik(model, data) == pytest.approx(-1, abs=1e-7)
    if shape == 0.3:
        with pytest.warns(jf.AccuracyWarning, match="without bound"):
            model.simulate([0, 1], rng=0)
        with pytest.warns(jf.AccuracyWarning, match="without bound"):
            jf.loglik(jf.Model(signal, NOISY), data, jf.Particles(100), rng=0)


def test_an_observed_start_has_no_residual():
    def model(initial):
        return jf.Model(jf.MarkovChain(RATES["steps"], initial), jf.Sampled(lambda x: x))

    data = model(1).simulate(np.arange(1500) / 3, rng=0).data
    found, known = (jf.filter(model(x), data).residuals().values for x in ("observed", 1))
    assert np.isnan(found[0])
    assert found[1:] == pytest.approx(known[1:])


def test_a_test_of_the_state_against_its_name_is_refused():
    signal = jf.MarkovChain([[0, 1], [1, 0]], names=["well", "ill"])
    with pytest.raises(jf.ModelError, match="compare it with 1"):
        jf.loglik(jf.Model(signal, jf.Sampled(lambda x: jf.Normal(5 * (x == "ill"), 1))), SAMPLES)
