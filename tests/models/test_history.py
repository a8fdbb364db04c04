"""Self-exciting rates, against sums written out, SciPy's integrators and known means."""

import itertools
import pickle

import numpy as np
import pytest
from scipy import integrate, stats

import aftershocks
import jumpfilter as jf
from cases import restricted_path
from checks import assert_mean
from oracles import with_diagonal

TIMES = np.array([0.3, 0.35, 1.2, 1.2, 2.0, 3.7, 3.71])
EVENTS = jf.Events(TIMES, start=0, end=5)
RATES = [[0, 0.4], [0.7, 0]]
KERNELS = {
    "exponential": lambda lag: 0.8 * np.exp(-2 * lag),
    "two exponentials": lambda lag: 0.5 * np.exp(-lag / 3) + 2 * np.exp(-9 * lag),
    "steep power": lambda lag: 30 * (1 + lag / 1e-4) ** -1.2,
    "gamma": lambda lag: lag * np.exp(-2 * lag),
    "window": lambda lag: np.where(lag < 0.6, 0.7, 0.0),
}
LINKS = {"linear": lambda s: 0.5 + s, "inhibiting": lambda s: 2 * np.exp(-s)}


def summed(kernel, t, times=TIMES):
    return np.sum(kernel(t - times[times < t]))


def plain_loglik(rate, times=TIMES, end=5):
    near = np.add.outer(times, [0, 1e-4, 1e-3, 1e-2, 0.6]).ravel()
    edges = np.unique(np.clip([0, *near, end], 0, end))
    pieces = (integrate.quad(rate, a, b, epsabs=1e-12)[0] for a, b in itertools.pairwise(edges))
    return sum(np.log(rate(t)) for t in times) - sum(pieces)


def alone(kernel, link=LINKS["linear"]):
    past = jf.History(kernel)
    return jf.Model(None, jf.PointProcess(lambda t: link(past(t))))


def over_a_chain(kernel=KERNELS["exponential"]):
    past = jf.History(kernel)
    chain = jf.MarkovChain(RATES, [0.5, 0.5], values=[0.3, 3])
    return jf.Model(chain, jf.PointProcess(lambda x, t: x + past(t)))


def chain_loglik(kernel):
    generator, levels, law = with_diagonal(RATES), np.array([0.3, 3]), np.array([0.5, 0.5])
    for a, b in zip([0, *TIMES], [*TIMES, 5], strict=True):

        def slope(t, p):
            return p @ generator - p * (levels + summed(kernel, t))

        if b > a:
            law = integrate.solve_ivp(slope, (a + 1e-13, b), law, rtol=1e-11, atol=1e-16).y[:, -1]
        law = law * (levels + summed(kernel, b)) if b < 5 else law
    return np.log(law.sum())


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("name", KERNELS)
def test_the_loglik_is_that_of_the_sum_over_strictly_earlier_events(name, link):
    kernel, link = KERNELS[name], LINKS[link]
    right = plain_loglik(lambda t: link(summed(kernel, t)))
    assert jf.loglik(alone(kernel, link), EVENTS) == pytest.approx(right, abs=1e-6)


@pytest.mark.parametrize("name", ["exponential", "steep power"])
def test_over_a_hidden_chain_by_every_method(name):
    model, right = over_a_chain(KERNELS[name]), chain_loglik(KERNELS[name])
    assert jf.loglik(model, EVENTS) == pytest.approx(right, abs=1e-7)
    assert_mean([jf.loglik(model, EVENTS, jf.Particles(4000), rng=k) for k in range(20)], right)


@pytest.mark.parametrize("method", [jf.Grid(), jf.Particles(100_000)])
def test_over_an_unknown_level(method):
    kernel = KERNELS["exponential"]
    past = jf.History(kernel)
    level = jf.JumpDiffusion(drift=0, diffusion=0, initial=jf.Uniform(0.5, 2))
    model = jf.Model(level, jf.PointProcess(lambda x, t: x + past(t)))
    levels, weights = np.polynomial.legendre.leggauss(8)
    logs = [plain_loglik(lambda t, x=x: x + summed(kernel, t)) for x in 1.25 + 0.75 * levels]
    found = jf.loglik(model, EVENTS, method, rng=0)
    assert found == pytest.approx(np.log(weights @ np.exp(logs) / 2), abs=0.01)


def test_kinds_excite_each_other():
    gains = {"buy": {"buy": 0.6, "sell": 0.2}, "sell": {"sell": 0.9, "buy": 0.1}}
    past = jf.History(lambda lag, mark: {k: x * np.exp(-2 * lag) for k, x in gains[mark].items()})
    rates = jf.PointProcess(lambda t: {"buy": 0.5 + past(t)["buy"], "sell": 0.3 + past(t)["sell"]})
    model, kinds = jf.Model(None, rates), ["buy", "sell", "sell", "buy", "buy", "sell", "buy"]
    right = -0.8 * 5
    for t, kind in zip(TIMES, kinds, strict=True):
        terms = [
            gains[k][kind] * np.exp(2 * (s - t)) for s, k in zip(TIMES, kinds, strict=True) if s < t
        ]
        right += np.log({"buy": 0.5, "sell": 0.3}[kind] + sum(terms))
        right += sum(gains[kind].values()) * np.expm1(2 * (t - 5)) / 2
    assert jf.loglik(model, jf.Events(TIMES, marks=kinds, start=0, end=5)) == pytest.approx(right)
    drawn = model.simulate([0, 20_000], rng=0).data
    branching = np.array([[0.6, 0.1], [0.2, 0.9]]) / 2
    means = np.linalg.solve(np.eye(2) - branching, [0.5, 0.3]) * 20_000
    assert len(drawn.times) == pytest.approx(means.sum(), abs=4 * np.sqrt(means.sum()) / 0.5)


def test_a_kernel_reads_the_earlier_mark():
    past = jf.History(lambda lag, mark: mark * np.exp(-2 * lag))
    model = jf.Model(None, jf.PointProcess(lambda t: 0.5 + past(t), mark=jf.Exponential(2)))
    marks = np.array([0.2, 1, 0.4, 0.3, 2, 0.1, 0.6])
    right = plain_loglik(lambda t: 0.5 + marks @ (np.exp(2 * (TIMES - t)) * (t > TIMES)))
    right += stats.expon.logpdf(marks, scale=0.5).sum()
    assert jf.loglik(model, jf.Events(TIMES, marks=marks, start=0, end=5)) == pytest.approx(right)
    assert jf.filter(model, model.simulate([0, 2000], rng=0).data).residuals().pvalue > 0.001


@pytest.mark.parametrize("build", [alone, over_a_chain])
@pytest.mark.parametrize("name", ["exponential", "gamma"])
def test_online_and_pickled_it_remembers_earlier_chunks(build, name):
    model = build(KERNELS[name])
    online = jf.Filter(model)
    for a, b in [(0, 1), (1, 1.1), (1.1, 3.705), (3.705, 5)]:
        online.update(jf.Events(TIMES[(a < TIMES) & (b >= TIMES)], start=a, end=b))
        online = pickle.loads(pickle.dumps(online))
    assert online.loglik == pytest.approx(jf.loglik(model, EVENTS), abs=1e-7)


@pytest.mark.parametrize("name", ["exponential", "gamma"])
def test_residuals_pass_on_simulated_events_and_fail_without_the_excitation(name):
    model = over_a_chain(KERNELS[name])
    data = model.simulate([0, 2500], rng=1).data
    assert jf.filter(model, data).residuals().pvalue > 0.01
    assert jf.filter(over_a_chain(lambda lag: 0 * lag), data).residuals().pvalue < 1e-3


def test_a_forecast_counts_the_events_that_are_yet_to_come():
    kernel, later = KERNELS["exponential"], np.array([0.5, 1, 3])
    steady, now = 0.5 / (1 - 0.4), 0.5 + summed(kernel, 4)
    found = jf.filter(alone(kernel), jf.Events(TIMES, start=0, end=4), at=4 + later, rng=0)
    # The rate's spread is about 0.5, and the mean is over 4,000 futures.
    assert found.intensity == pytest.approx(
        steady + (now - steady) * np.exp(-1.2 * later), abs=0.04
    )


def test_an_explosive_process_is_refused_with_its_time():
    with pytest.raises(jf.ModelError, match=r"explode.*t = \d"):
        alone(lambda lag: 6 * np.exp(-lag)).simulate([0, 1000], rng=0)


@pytest.mark.parametrize(
    "kernel, mass",
    [
        (lambda lag: 0.1 * lag**-0.9, 1),
        (lambda lag: 0.5 / np.sqrt(lag), 1),
        (lambda lag: 1 + np.cos(400 * lag), 1 + np.sin(400) / 400),
    ],
)
def test_singular_and_wavy_kernels_keep_their_mass(kernel, mass):
    found = jf.loglik(alone(kernel), jf.Events([1], start=0, end=2))
    assert found == pytest.approx(np.log(0.5) - 1 - mass, abs=1e-8)


def test_misuse_is_refused():
    past = jf.History(KERNELS["exponential"])
    with pytest.raises(jf.ModelError, match="too steeply"):
        jf.loglik(alone(lambda lag: 0.01 / lag**1.1), EVENTS)
    with pytest.raises(jf.ModelError, match="named t"):
        jf.loglik(jf.Model(None, jf.PointProcess(lambda s: 1 + past(s))), EVENTS)
    with pytest.raises(jf.ModelError, match="the time t itself"):
        jf.loglik(jf.Model(None, jf.PointProcess(lambda t: 1 + past(t - 1))), EVENTS)
    with pytest.raises(jf.ModelError, match="PointProcess"):
        model = jf.Model(jf.Levy(sigma=1), jf.Sampled(lambda x, t: jf.Normal(x + past(t), 1)))
        jf.loglik(model, jf.Samples([0, 1], [0, 1]))
    with pytest.raises(jf.DataError, match="pass Events"):
        jf.loglik(alone(KERNELS["gamma"]), jf.Counts([0, 1, 2], [1, 3]))


@pytest.mark.parametrize(
    "build, loglik, estimates",
    [
        (aftershocks.hawkes, 56.431159, [0.228582, 2.347426, 3.527914]),
        (aftershocks.etas, 321.243575, [0.054014, 3.15096, 1.34291, 0.021142, 1.12052]),
    ],
)
def test_case_x(build, loglik, estimates):
    events = aftershocks.catalogue(restricted_path("phuket_earthquakes.csv").parent)
    fit = aftershocks.fitted(build, events)
    assert fit.loglik == pytest.approx(loglik, abs=2e-6)
    assert list(fit.params.values()) == pytest.approx(estimates, rel=1e-3)
