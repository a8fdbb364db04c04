"""The likelihood, the filter and the smoother with a dead time."""

import functools
import itertools
import pickle

import numpy as np
import pytest
from scipy.integrate import quad

import jumpfilter as jf
from cases import CH82, CH82_RATES, G_RATES, load
from checks import assert_mean
from methods.exact.dead_time.missed_events import Apparent

LABELS = [0, 0, 1, 1, 1]
RECEPTOR = jf.Model(CH82.signal, jf.NoiseFree([1, 1, 0, 0, 0], dead_time=50e-6))
SHORT = jf.Dwells([0.35, 0.7, 1.3, 0.45], [0, 1, 0, 1])


def model_of(rates, labels=LABELS, dead_time=0.3, initial="entry"):
    return jf.Model(jf.MarkovChain(rates, initial), jf.NoiseFree(labels, dead_time))


def test_the_receptor_loglik_matches_hjcfit():
    data = jf.Dwells(*load("ch82_res50us.csv"), censored=False)
    assert jf.loglik(RECEPTOR, data) == pytest.approx(20307.58023, abs=5e-6)
    assert jf.filter(RECEPTOR, data).loglik == jf.loglik(RECEPTOR, data)
    burst = jf.Dwells([2e-3, 1e-4, 5e-4], [1, 0, 1], gap=4e-3)
    assert jf.loglik(RECEPTOR, burst) == pytest.approx(17.665921, abs=5e-7)


def cycle(size, rate):
    return rate * np.roll(np.eye(size), 1, axis=1)


HARD = {
    "complex roots": (np.block([[cycle(3, 9), np.eye(3, 1)], [1, 0, 0, 0]]), [0, 0, 0, 1]),
    "repeated roots": (1 - np.eye(6), [0, 0, 0, 1, 1, 1]),
    "nearly repeated": (1 - np.eye(6) + 1e-8 * cycle(6, 1), [0, 0, 0, 1, 1, 1]),
    "one way round": (cycle(5, 2), LABELS),
    "most go unseen": (8 * np.array(G_RATES), LABELS),
    "stiff": ([[0, 1e6, 1], [3e5, 0, 0], [2, 0, 0]], [0, 0, 1]),
    "flicker": ([[0, 5, 1], [3e4, 0, 0], [2, 0, 0]], [0, 1, 1]),
    "a transient state": ([[0, 1, 1], [0, 0, 2], [0, 3, 0]], [0, 0, 1]),
}


@pytest.mark.parametrize("name", HARD)
@pytest.mark.parametrize("censored", [True, False])
def test_hard_chains_match_the_oracle(name, censored):
    """Within three dead times the form is exact, and beyond them it is asymptotic."""
    model, oracle = model_of(*HARD[name]), Apparent(*HARD[name], 0.3)
    for durations, error in [
        ([0.31, 0.5, 0.88, 0.6], 1e-8),
        ([0.95, 1.3, 3, 2], 1e-2),
        ([4, 5, 4, 5], 1e-2),
    ]:
        data = jf.Dwells(durations, [0, 1, 0, 1], censored=censored)
        assert jf.loglik(model, data) == pytest.approx(oracle.loglik(data), abs=error)


def test_random_chains_over_six_decades_are_right_or_refused():
    rng, refused = np.random.default_rng(0), 0
    for trial in range(150):
        n = rng.integers(2, 8)
        rates = 10 ** rng.uniform(-3, 3, (n, n)) * (rng.uniform(size=(n, n)) < 0.4) + cycle(n, 0.1)
        rates = (rates + rates.T) * 10 ** rng.uniform(-1, 0, (n, 1)) if trial % 2 else rates
        rates, labels = rates * (1 - np.eye(n)), 1 * (np.arange(n) >= rng.integers(1, n))
        data = jf.Dwells(rng.uniform(0.02, 0.2, 3), [0, 1, 0], censored=False)
        try:
            found = jf.loglik(model_of(rates, labels, 0.02), data)
        except jf.ModelError:
            refused += 1
            continue
        assert found == pytest.approx(Apparent(rates, labels, 0.02).loglik(data), abs=0.01), trial
    assert refused < 3


def test_it_tends_to_the_ideal_filter():
    ideal = jf.smooth(model_of(G_RATES, dead_time=0), SHORT)
    for dead_time in (1e-2, 1e-5, 1e-9, 1e-13):
        found = jf.smooth(model_of(G_RATES, dead_time=dead_time), SHORT)
        assert found.loglik == pytest.approx(ideal.loglik, abs=30 * dead_time + 1e-12)
        np.testing.assert_allclose(found.probs, ideal.probs, atol=30 * dead_time + 1e-12)
        np.testing.assert_allclose(
            found.intensity,
            ideal.intensity * (ideal.times > 0)[:, None],
            atol=30 * dead_time + 1e-12,
        )


@pytest.mark.parametrize("gap", [0.3, 0.5, 2])
def test_a_burst_lies_between_two_long_dwells(gap):
    oracle, burst = Apparent(G_RATES, LABELS, 0.3), jf.Dwells([0.4, 0.35, 0.7], [1, 0, 1], gap=gap)
    nodes, weights = np.polynomial.legendre.leggauss(12)
    longer = oracle.transition(0)
    for low, high in itertools.pairwise([*np.arange(0.3, gap, 0.3), gap]):
        for node, weight in zip(nodes, weights * (high - low) / 2, strict=True):
            longer -= weight * oracle.density(0, low + (high - low) * (1 + node) / 2)
    start = oracle.entry(0) @ longer
    expected = np.linalg.multi_dot([start / start.sum(), *oracle.matrices(burst)[1:], longer]).sum()
    assert jf.loglik(model_of(G_RATES), burst) == pytest.approx(np.log(expected), abs=1e-4)


def test_a_burst_without_a_dead_time():
    model, burst = model_of([[0, 2], [3, 0]], [0, 1], 0), jf.Dwells([0.5], [1], gap=4)
    assert jf.loglik(model, burst) == pytest.approx(np.log(3) - 1.5 - 8)
    assert jf.loglik(model, [burst, jf.Dwells([1], [0])]) == pytest.approx(np.log(3) - 11.5)


@pytest.mark.parametrize("censored", [True, False])
def test_the_smoother_its_paths_and_its_best_sequence_by_enumeration(censored):
    data = jf.Dwells([0.35, 0.7, 0.8, 0.45], SHORT.labels, censored=censored)
    oracle = Apparent(G_RATES, LABELS, 0.3)
    first, *rest = oracle.matrices(data)
    joint = functools.reduce(lambda joint, matrix: joint[..., None] * matrix, rest, first[0])
    states = [oracle.own[a] for a in data.labels] + [np.arange(5) if censored else oracle.own[0]]
    result = jf.smooth(model_of(G_RATES), data, paths=20_000, rng=0)
    for k, own in enumerate(states):
        marginal = np.moveaxis(joint, k, 0).reshape(len(own), -1).sum(axis=1) / joint.sum()
        np.testing.assert_allclose(result.probs[k, own], marginal, atol=1e-10)
    best = np.unravel_index(joint.argmax(), joint.shape)
    assert list(result.most_probable) == [own[k] for own, k in zip(states, best, strict=True)]
    assert_mean((result.paths == result.most_probable).all(axis=1), joint.max() / joint.sum())


def test_the_laws_are_those_of_the_state_one_dead_time_later():
    model = model_of(G_RATES)
    simulation = model.simulate([0, 40_000], rng=0)
    path, data = simulation.path, simulation.data
    for result in (
        jf.filter(model, data),
        jf.smooth(model, data),
        jf.filter(model, data, at=np.arange(40_000)),
    ):
        jumps = np.searchsorted(path.jump_times, result.times[:-1] + 0.3, "right")
        is_true = np.append(path.values[0], path.jump_to)[jumps, None] == np.arange(5)
        surprise = is_true - result.probs[:-1]
        terms = np.hstack([surprise, surprise * result.probs[:-1]])
        assert_mean([part.mean(axis=0) for part in np.array_split(terms, 50)], 0)
    assert jf.filter(model, data).residuals().pvalue > 0.01
    assert jf.filter(model_of(G_RATES, dead_time=0), data).residuals().pvalue < 1e-9


@pytest.mark.parametrize("initial", ["entry", 2])
def test_the_first_simulated_dwell_has_the_models_law(initial):
    model = model_of(G_RATES, initial=initial)
    records = [model.simulate([0, 0.8], rng=seed).data for seed in range(1000)]
    law = model.filter_process().dwell_time(1, None if initial == "entry" else np.eye(5)[2])
    assert_mean([len(x.labels) == 1 for x in records if x.labels[0] == 1], law.survival(0.8))


def test_apparent_dwell_times_match_the_oracle():
    law, times = RECEPTOR.filter_process().dwell_time(0), np.array([6e-5, 1.2e-4, 2e-4, 5e-4])
    oracle = Apparent(CH82_RATES, [1, 1, 0, 0, 0], 50e-6)
    expected = [(oracle.entry(0) @ oracle.density(0, t)).sum() for t in times]
    np.testing.assert_allclose(law.pdf(times), expected, 1e-6)
    assert law.pdf(4e-5) == 0 and law.survival(4e-5) == pytest.approx(1)
    assert quad(law.pdf, 5e-5, 1e-3, points=[1e-4, 1.5e-4])[0] == pytest.approx(
        1 - law.survival(1e-3)
    )
    for own, t in [
        (law, 3e-4),
        (model_of(*HARD["complex roots"], 0.01).filter_process().dwell_time(0), 0.2),
    ]:
        since = t - own._process._observation.dead_time
        assert np.sum(
            own.areas / own.time_constants * np.exp(-since / own.time_constants)
        ) == pytest.approx(own.pdf(t))
    assert pickle.loads(pickle.dumps(law)).pdf(1e-4) == law.pdf(1e-4)


@pytest.mark.parametrize("gap", [None, 1e-3])
def test_the_plotted_density_has_the_histograms_area(gap):
    data = jf.Dwells(*load("ch82_res50us.csv"))
    ax = RECEPTOR.filter_process().dwell_time(0).plot(data.bursts(gap) if gap else data)
    (counts, edges, _), (times, heights) = ax.patches[0].get_data(), ax.lines[0].get_data()
    area = np.sum((heights[1:] + heights[:-1]) / 2 * np.diff(np.log(times))) / np.log(
        edges[1] / edges[0]
    )
    assert ax.get_xscale() == "log" and area == pytest.approx(counts.sum(), rel=0.005)


def test_chunks_and_forecasts_match_the_batch():
    model = model_of(G_RATES)
    whole, online = jf.filter(model, SHORT), jf.Filter(model)
    online.update(jf.Dwells([0.35, 0.1], [0, 1]))
    online = pickle.loads(pickle.dumps(online))
    online.update(jf.Dwells([0.6], [1]))
    last = online.update(jf.Dwells([1.3, 0.45], [0, 1]))
    np.testing.assert_allclose(last.probs, whole.probs[2:], atol=1e-12)
    assert online.loglik == pytest.approx(whole.loglik)
    plain = jf.Model(jf.MarkovChain(G_RATES, whole.probs[-1]), jf.Sampled(jf.Normal(0, 1)))
    expected = jf.filter(plain, jf.Samples([], [], start=2.8), at=[3, 4]).probs
    np.testing.assert_allclose(online.predict([3, 4]).probs, expected, atol=1e-12)
    with pytest.raises(jf.DataError, match="where the last one ended"):
        online.update(jf.Dwells([1], [0], start=9))


def test_an_absorbing_state_and_no_data():
    rates = [[0, 2, 0], [3, 0, 1], [0, 0, 0]]
    model, oracle = model_of(rates, [0, 1, 0], initial=0), Apparent(rates, [0, 1, 0], 0.3)
    data = jf.Dwells([0.5, 0.4, 6], [0, 1, 0])
    expected = oracle.density(0, 0.5)[0] @ oracle.density(1, 0.4) @ oracle.occupancy(0, 6)
    assert jf.loglik(model, data) == pytest.approx(np.log(expected.sum()), abs=1e-6)
    assert jf.loglik(model, jf.Dwells([1], [1])) == -np.inf
    assert jf.loglik(model, jf.Dwells([], [])) == jf.smooth(model, jf.Dwells([], [])).loglik == 0


MODEL = model_of(G_RATES)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: jf.loglik(MODEL, jf.Dwells([1, 0.2, 1], [0, 1, 0])),
            r"index 1 lasts 0.2.*resolved\(0.3\)",
        ),
        (lambda: jf.loglik(MODEL, jf.Dwells([1], [0], gap=0.1)), "less than dead_time"),
        (lambda: jf.loglik(MODEL, SHORT, jf.Particles()), "needs jf.Exact"),
        (lambda: jf.smooth(MODEL, SHORT, at=[1]), "only where dwells start"),
        (lambda: jf.loglik(model_of(G_RATES, [0, 0, 1, 1, 2]), SHORT), "two labels"),
        (lambda: jf.NoiseFree([0, 1], dead_time=-1), "dead_time is -1"),
        (lambda: jf.Model(jf.Levy(), jf.NoiseFree(np.sign, 1)), "needs a MarkovChain"),
        (lambda: jf.Dwells([1, 1], [1, 0], gap=2), "the same label"),
        (lambda: MODEL.filter_process().rates([1, 0, 0, 0, 0]), "no flow"),
        (
            lambda: jf.loglik(model_of(1e4 * np.array(G_RATES), [0, 1, 1, 1, 1]), SHORT),
            "unit of time",
        ),
        (
            lambda: jf.loglik(model_of(cycle(5, 2), dead_time=0), jf.Dwells([1], [0], gap=1)),
            "repeat",
        ),
    ],
)
def test_misuse_of_a_dead_time_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
