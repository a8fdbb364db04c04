"""The exact filters beside their peers, on one thread. Times are per dwell or per step."""

import celerite2
import numpy as np
import pytest
from HJCFIT import likelihood as hjcfit
from hmmlearn.hmm import GaussianHMM
from scipy import linalg
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

import jumpfilter as jf
import peers
from cases import CH82_RATES, GLYCINE_FITTED
from glycine import rates_at
from oracles import linear_transition, with_diagonal

STEPS = 100_000


def mechanism(states):
    """The receptor, or a random chain in detailed balance, with its number of open states."""
    if states == 5:
        return with_diagonal(CH82_RATES), 2
    rng = np.random.default_rng(states)
    flows = rng.exponential(size=(states, states))
    return with_diagonal(100 * (flows + flows.T) / rng.uniform(0.3, 3, (states, 1))), states // 2


def channel_record(states, count=STEPS):
    rates, opened = mechanism(states)
    model = jf.Model(jf.MarkovChain(rates, "entry"), jf.NoiseFree(np.arange(states) < opened))
    process = model.filter_process()
    cycle = sum(x.areas @ x.time_constants for x in map(process.dwell_time, (False, True)))
    data = model.simulate(np.linspace(0, 0.6 * count * cycle, 1000), rng=0).data
    durations = data.durations[int(not data.labels[0]) :][:count].copy()
    data = jf.Dwells(durations, np.arange(count) % 2 == 0, censored=False)
    return model, data, rates, opened, process.start(True)[:opened]


@pytest.mark.parametrize("states", [5, 10, 20])
@pytest.mark.parametrize("count", [STEPS, 10 * STEPS])
def test_dwells_beside_numba(race, states, count):
    model, data, *terms = channel_record(states, count)
    durations = data.durations.copy()
    ours, peer = race(
        f"{count:,} dwells, {states} states",
        count,
        lambda: jf.loglik(model, data, threads=1),
        lambda: peers.dwell_loglik(*terms, durations),
    )
    assert ours == pytest.approx(peer, rel=1e-10)


@pytest.mark.parametrize("states", [5, 10, 20])
def test_dwells_beside_hjcfit(race, states):
    model, data, rates, opened, _ = channel_record(states)
    data = jf.Dwells(data.durations[:-1], data.labels[:-1], censored=False)  # it must end open
    likelihood = hjcfit.Log10Likelihood([data.durations.tolist()], opened, 0.0, None)
    ours, peer = race(
        f"{STEPS:,} dwells, {states} states",
        STEPS,
        lambda: jf.loglik(model, data, threads=1),
        lambda: likelihood(rates) * np.log(10),
        "hjcfit",
    )
    assert ours == pytest.approx(peer, rel=1e-8)


@pytest.mark.parametrize("states", [5, 10])
@pytest.mark.headline
def test_a_dead_time_beside_hjcfit(race, states):
    """The receptor at 50 microseconds, and the glycine receptor at 30."""
    rates, opened, dead_time = (
        (CH82_RATES, 2, 50e-6) if states == 5 else (rates_at(1e-4, GLYCINE_FITTED), 3, 30e-6)
    )
    rates, seen = with_diagonal(rates), jf.NoiseFree(np.arange(states) < opened, dead_time)
    model = jf.Model(jf.MarkovChain(rates, "entry"), seen)
    drawn = model.simulate([0, 150_000 if states == 5 else 3000], rng=0).data
    durations = drawn.durations[int(not drawn.labels[0]) :][: STEPS - 1]
    data = jf.Dwells(durations, np.arange(STEPS - 1) % 2 == 0, censored=False)
    likelihood = hjcfit.Log10Likelihood([durations.tolist()], opened, dead_time, None)
    ours, peer = race(
        f"{STEPS:,} dwells with a dead time, {states} states",
        STEPS,
        lambda: jf.loglik(model, data, threads=1),
        lambda: likelihood(rates) * np.log(10),
        "hjcfit",
    )
    assert ours == pytest.approx(peer, abs=0.01)


def linear_record(d):
    rng = np.random.default_rng(d)
    drift, mix = rng.normal(size=(d, d)) / 2 - 1.5 * np.eye(d), rng.normal(size=(d, d))
    h = rng.normal(size=d)
    signal = jf.LinearSDE(drift=drift, diffusion=mix, initial="stationary")
    model = jf.Model(signal, jf.Sampled(lambda x: jf.Normal(h @ x, 0.5)))
    return model, model.simulate(np.cumsum(rng.exponential(0.3, STEPS)), rng=0).data, drift, mix, h


@pytest.mark.parametrize("d", [1, 4])
@pytest.mark.headline
def test_kalman_beside_statsmodels(race, d):
    model, data, drift, mix, h = linear_record(d)
    steps = [
        linear_transition(drift, mix @ mix.T, gap)
        for gap in np.diff(data.times, append=data.times[-1])
    ]
    matrices, covs = (np.asfortranarray(np.stack(x, axis=-1)) for x in zip(*steps, strict=True))
    peer = KalmanFilter(k_endog=1, k_states=d)
    peer.bind(data.values.copy())
    peer["design"], peer["obs_cov"], peer["selection"] = h[None], [[0.25]], np.eye(d)
    peer["transition"], peer["state_cov"] = matrices, covs
    peer.initialize_known(np.zeros(d), model.signal.cov(0))
    ours, theirs = race(
        f"Kalman filter, irregular times, dimension {d}",
        STEPS,
        lambda: jf.filter(model, data, threads=1),
        peer.filter,
        "statsmodels",
    )
    assert ours.loglik == pytest.approx(theirs.llf, rel=1e-10)
    np.testing.assert_allclose(ours.mean, theirs.filtered_state.T, atol=1e-8)


def test_kalman_beside_celerite(race):
    model = jf.Model(jf.OrnsteinUhlenbeck(reversion=1), jf.Sampled(lambda x: jf.Normal(x, 0.5)))
    data = model.simulate(np.cumsum(np.random.default_rng(0).exponential(0.3, STEPS)), rng=0).data
    times, values = data.times.copy(), data.values.copy()
    process = celerite2.GaussianProcess(celerite2.terms.RealTerm(a=0.5, c=1))

    def peer():
        process.compute(times, diag=0.25, check_sorted=False)
        return process.log_likelihood(values)

    ours, theirs = race(
        "Kalman loglik, irregular times, scalar",
        STEPS,
        lambda: jf.loglik(model, data, threads=1),
        peer,
        "celerite2",
    )
    assert ours == pytest.approx(theirs, rel=1e-10)


@pytest.mark.headline
def test_chain_beside_hmmlearn(race):
    rates = with_diagonal(np.random.default_rng(0).exponential(0.3, (5, 5)))
    model = jf.Model(
        jf.MarkovChain(rates, np.full(5, 0.2)), jf.Sampled(lambda x: jf.Normal(x, 0.7))
    )
    data = model.simulate(0.1 * np.arange(STEPS), rng=0).data
    peer, values = GaussianHMM(5, implementation="scaling"), data.values[:, None].copy()
    peer.startprob_, peer.transmat_ = np.full(5, 0.2), linalg.expm(0.1 * rates)
    peer.means_, peer.covars_ = np.arange(5.0)[:, None], np.full((5, 1), 0.49)
    ours, theirs = race(
        "five states, even Gaussian samples, loglik",
        STEPS,
        lambda: jf.loglik(model, data, threads=1),
        lambda: peer.score(values),
        "hmmlearn",
    )
    assert ours == pytest.approx(theirs, rel=1e-10)


def test_growth_with_the_count_in_a_bin(race):
    def year(size):
        model = jf.Model(jf.MarkovChain([[0, 0.05], [0.1, 0]]), jf.PointProcess([0.3 * size, size]))
        data = jf.Counts(np.arange(53), [0.3 * size] * 30 + [size] * 22)
        return lambda: jf.loglik(model, data, threads=1)

    found = race("a chain's counts near 100,000", 52, year(1e5), year(1e3), "counts near 1,000")
    assert np.isfinite(found).all()
