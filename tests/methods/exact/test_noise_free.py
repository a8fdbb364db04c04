"""Calvia's filter on finite chains."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, sparse, special

import jumpfilter as jf
from cases import CH82, CH82_RATES, G_DWELLS, G_MODEL, G_RATES, load
from checks import assert_mean
from oracles import integrate_calvia, precise_dwells, with_diagonal


def model_of(rates, h, initial="stationary"):
    return jf.Model(jf.MarkovChain(rates, initial), jf.NoiseFree(h))


def test_the_five_state_chain_has_its_reference_values():
    result = jf.filter(G_MODEL, jf.Dwells(*G_DWELLS))
    assert isinstance(result.method, jf.Exact)
    assert result.times == pytest.approx([0, 0.7, 2, 2.2, 4.2])
    assert result.loglik == pytest.approx(-6.781316718, abs=5e-10)
    assert result.probs[-1] == pytest.approx([0, 0, 0.64588655, 0.35411345, 0], abs=5e-9)
    ended = jf.filter(G_MODEL, jf.Dwells(*G_DWELLS, censored=False))
    assert ended.loglik == pytest.approx(-6.436683842, abs=5e-10)
    outflow = result.probs[-1] @ np.array(G_RATES) * [1, 1, 0, 0, 1]
    assert ended.probs[-1] == pytest.approx(outflow / outflow.sum())
    long = jf.filter(G_MODEL, jf.Dwells([10_000], [0]))
    assert long.loglik == pytest.approx(-23139.487685, abs=5e-7)
    assert long.probs[-1] == pytest.approx([0.45742711, 0.54257289, 0, 0, 0], abs=5e-9)


def test_case_h_has_no_eigenbasis():
    result = jf.filter(model_of(np.eye(3, k=1), [0, 0, 1], 0), jf.Dwells([1], [0]))
    assert (result.loglik, *result.probs[-1]) == pytest.approx((np.log(2) - 1, 0.5, 0.5, 0))


def test_case_i_never_forgets():
    model = model_of(np.roll(np.eye(4), 1, axis=1), [0, 1, 0, 1], [0.3, 0.2, 0.1, 0.4])
    result = jf.filter(model, jf.Dwells(np.ones(50), np.arange(50) % 2), at=np.arange(0, 50, 0.5))
    expected = [np.roll([0.75, 0, 0.25, 0], k // 2) for k in range(100)]
    np.testing.assert_allclose(result.probs, expected, atol=1e-13)


def test_the_ideal_receptor_record_matches_hjcfit():
    data = jf.Dwells(*load("ch82_ideal.csv", "examples/data"), censored=False)
    assert jf.loglik(CH82, data) == pytest.approx(53368.217463, abs=5e-7)
    assert jf.filter(CH82, data).loglik == pytest.approx(53368.217463, abs=5e-7)


@st.composite
def chains_and_dwells(draw):
    """Sparse enough to be often reducible or absorbing, and with ties enough to be defective."""
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    n, density = draw(st.integers(2, 9)), draw(st.sampled_from([0.25, 0.5, 1]))
    sizes = rng.integers(1, 3, (n, n)) if draw(st.booleans()) else rng.exponential(size=(n, n))
    rates = with_diagonal(sizes * (rng.random((n, n)) < density))
    h, initial = rng.integers(0, draw(st.integers(2, 4)), n), rng.dirichlet(np.ones(n))
    model = model_of(rates, h, initial)
    return model, (rates, h, initial), model.simulate([0, 8], rng=rng).data


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(chains_and_dwells())
def test_random_chains_follow_the_nonlinear_equation(example):
    model, terms, data = example
    laws, loglik = integrate_calvia(*terms, data.durations, data.labels)
    result = jf.filter(model, data)
    assert (result.loglik, jf.loglik(model, data)) == pytest.approx((loglik, loglik), abs=1e-8)
    before = jf.filter(model, data, at=result.times[1:] - 1e-12)
    np.testing.assert_allclose(before.probs, laws, atol=1e-9)
    members = np.equal.outer(terms[1], result.labels)
    entering = laws @ terms[0] @ members * np.not_equal.outer(data.labels, result.labels)
    np.testing.assert_allclose(result.intensity[1:], entering, atol=1e-9)


LADDER = np.eye(8, k=1) + np.eye(8, k=-1)
HARD = {
    "stiff": (
        [[0, 1e10, 0, 1e-8], [2e10, 0, 1e-8, 0], [0, 3e-8, 0, 2e-8], [1e10, 0, 1, 0]],
        [0, 0, 0, 1],
        [3e7, 1e-10, 1e-9, 3e-10, 5e8, 2e-10, 1, 1e-11, 1e8],
    ),
    "complex": (
        [[0, 9, 0, 0.1], [0, 0, 9, 0], [9, 0, 0, 0], [0, 1, 0, 0]],
        [0, 0, 0, 1],
        [0.3, 1, 1e-7, 1, 40, 1, 0.05, 2, 3],
    ),
    "defective": (
        np.roll(np.eye(6), 1, axis=1),
        [0, 0, 0, 0, 0, 1],
        [5, 1, 1e-6, 1, 3e4, 1, 2, 1, 9],
    ),
    "nearly defective": (
        np.roll(np.diag([1, 1 + 1e-9, 1 - 1e-6, 1]), 1, axis=1),
        [0, 0, 0, 1],
        [5, 1, 1e-3, 1, 300, 1, 2, 1, 9],
    ),
    "brief passages": (
        LADDER + np.eye(8, k=-7) - np.diag([1, 0, 0, 0, 0, 0, 1], -1),
        [0, 0, 0, 0, 0, 0, 0, 1],
        [1e-4, 1, 1e-9, 1, 3, 1, 1e-40, 1, 0.01],
    ),
}


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize("name", HARD)
def test_hard_generators_against_400_digits(name, form):
    rates, h, durations = HARD[name]
    labels, initial = np.arange(len(durations)) % 2, np.eye(len(h))[0]
    law, loglik = precise_dwells(rates, h, initial, durations, labels)
    model, data = model_of(form(rates), h, initial), jf.Dwells(durations, labels)
    result = jf.filter(model, data)
    assert (result.loglik, jf.loglik(model, data)) == pytest.approx((loglik, loglik), rel=1e-10)
    np.testing.assert_allclose(result.probs[-1], law, rtol=1e-8)


def test_a_state_of_probability_e_to_the_minus_ten_thousand_can_be_the_true_one():
    rates = [[0, 0, 1, 0], [0, 0, 0, 1001], [0, 0, 0, 0], [0, 0, 0, 0]]
    model = model_of(rates, ["a", "a", "b", "c"], [0.5, 0.5, 0, 0])
    result = jf.filter(model, jf.Dwells([10, 1e6], ["a", "c"]))
    assert result.loglik == pytest.approx(np.log(0.5 * 1001) - 10_010, abs=1e-9)


def test_ten_million_dwells_lose_no_accuracy():
    n, pair = 5_000_000, np.array([2.0**-9, 2.0**-13])
    q, shut = with_diagonal(CH82_RATES), slice(2, 5)
    cycle = (
        linalg.expm(q[:2, :2] * pair[0])
        @ q[:2, shut]
        @ linalg.expm(q[shut, shut] * pair[1])
        @ q[shut, :2]
    )
    first, whole = (
        jf.loglik(CH82, jf.Dwells(np.tile(pair, k), np.tile([1, 0], k))) for k in (50, n)
    )
    assert whole - first == pytest.approx(
        (n - 50) * np.log(linalg.eigvals(cycle).real.max()), rel=1e-11
    )


def test_a_sparse_chain_of_100_000_states():
    """A symmetric walk seen through its parity, on a ring that is only left by steps of one."""
    n, start = 100_000, 50_000
    offsets = {2: 3.0, -2: 3.0, 1: 0.5}
    rates = sum(
        rate * sparse.eye(n, k=k) + rate * sparse.eye(n, k=k - np.sign(k) * n)
        for k, rate in offsets.items()
    )
    model = model_of(rates, lambda x: x % 2, start)
    result = jf.filter(model, jf.Dwells([2, 1, 4], [0, 1, 0]), at=7)
    assert result.loglik == pytest.approx(2 * np.log(0.5) - 3.5)
    steps = np.arange(-60, 61)
    np.testing.assert_allclose(
        result.probs[0, start + 2 + 2 * steps], special.ive(steps, 42), rtol=1e-10
    )
    assert (result.mean[0], result.var[0]) == pytest.approx((start + 2, 4 * 42))


@pytest.mark.parametrize("n", [6, 1500, 100_000])
def test_the_stationary_law_of_a_queue(n):
    rates = sparse.diags([np.full(n - 1, 0.5), np.ones(n - 1)], [1, -1])
    law = jf.filter(model_of(rates, np.zeros(n)), jf.Dwells([0], [0])).probs[0]
    np.testing.assert_allclose(
        law[:20], (0.5 ** np.arange(1, n + 1) / (1 - 0.5**n))[:20], rtol=1e-8
    )


def test_the_stationary_law_of_a_large_chain_that_mixes_fast():
    n, rng = 20_000, np.random.default_rng(0)
    weights = rng.uniform(1, 2, n)
    flows = sum(sparse.eye(n, format="csr")[rng.permutation(n)] for _ in range(4))
    rates = sparse.diags(1 / weights) @ (flows - sparse.diags(flows.diagonal()))
    law = jf.filter(model_of(rates, np.zeros(n)), jf.Dwells([0], [0])).probs[0]
    np.testing.assert_allclose(law, weights / weights.sum(), rtol=1e-9)


def test_probabilities_are_calibrated_on_simulated_records():
    times = np.arange(0, 100_000, 2.0)
    sim = G_MODEL.simulate(times, rng=0)
    probs = jf.filter(G_MODEL, sim.data, at=times).probs
    surprise = (np.eye(5)[sim.path.values] - probs).ravel()
    bins = np.digitize(probs.ravel(), [1e-9, 0.2, 0.4, 0.5, 0.6, 0.8, 1 - 1e-9])
    assert len(np.unique(bins)) == 8
    for k in range(8):
        assert_mean(surprise[bins == k], 0)


def test_labels_of_any_kind_merged_dwells_and_summaries():
    chain = jf.MarkovChain(G_RATES, np.full(5, 0.2), [10, 20, 30, 40, 50], list("abcde"))
    model = jf.Model(chain, jf.NoiseFree(lambda x: "low" if x < 25 else "mid" if x < 45 else "top"))
    data = jf.Dwells([0.3, 0.4, 1.3, 0.2, 2], ["low", "low", "mid", "top", "mid"], start=100)
    expect = {"square": lambda x: x**2, "listed": [0, 0, 1, 0, 0], "timed": lambda x, t: x * t}
    result = jf.filter(model, data, quantiles=[0, 0.5, 0.7, 1], expect=expect)
    assert result.loglik == pytest.approx(-6.781316718)
    assert (result.labels, result.states) == (["low", "mid", "top"], list("abcde"))
    assert result.quantiles[-1].tolist() == [30, 30, 40, 40]
    np.testing.assert_allclose(result.expect["square"], result.var + result.mean**2)
    np.testing.assert_allclose(result.expect["timed"], result.mean * result.times)
    frame = result.to_frame()
    assert np.array_equal(frame["prob_c"], result.expect["listed"])
    assert np.array_equal(frame["intensity_top"], result.intensity[:, 2])


@pytest.mark.parametrize("before", [0, 1000])
def test_an_impossible_jump_is_located(before):
    model = model_of(
        [[0, 1, 0, 0], [1, 0, 1, 1], [0, 1, 0, 0], [0, 1, 0, 0]], [0, 1, 2, 2], [0.4, 0, 0.15, 0.45]
    )
    labels = [*[0, 1] * (before // 2), 0, 2, 1, 0, 1, 0, 1, 0]
    data = jf.Dwells(np.ones(len(labels)), labels)
    assert jf.loglik(model, data) == -np.inf
    with pytest.raises(jf.ImpossibleData, match=f"index {before + 1}, at time {before + 1}.0"):
        jf.filter(model, data, at=[])
    with pytest.warns(jf.AccuracyWarning, match="reset"):
        result = jf.filter(model, data, on_impossible="reset")
    assert result.probs[before + 1] == pytest.approx([0, 0, 0.25, 0.75])
    with pytest.raises(jf.ImpossibleData, match="index 0"):
        jf.filter(model, jf.Dwells([1], [1]))


def test_an_absorbing_state_and_no_data():
    model = model_of([[0, 2], [0, 0]], [0, 1], 0)
    assert jf.loglik(model, jf.Dwells([1, 1e12], [0, 1])) == pytest.approx(np.log(2) - 2)
    assert jf.loglik(model, jf.Dwells([1, 1], [0, 1], censored=False)) == -np.inf
    assert jf.loglik(model, jf.Dwells([], [])) == 0
    forecast = jf.filter(model, jf.Dwells([1], [0]), at=[1, 2])
    assert forecast.probs[:, 0] == pytest.approx([1, np.exp(-2)])


def test_the_unit_and_origin_of_time_and_dates():
    expected = jf.filter(G_MODEL, jf.Dwells(*G_DWELLS))
    fast = model_of(np.array(G_RATES) * 1e9, [0, 0, 1, 1, 2], np.full(5, 0.2))
    found = jf.filter(fast, jf.Dwells(np.array(G_DWELLS[0]) / 1e9, G_DWELLS[1], start=1.7e9))
    assert found.loglik == pytest.approx(expected.loglik + 3 * np.log(1e9), abs=1e-11)
    spans, start = np.array([42, 78, 12, 120], "m8[m]"), np.datetime64("2020-01-01")
    dated = jf.filter(G_MODEL, jf.Dwells(spans, G_DWELLS[1], start=start, unit="hours"))
    assert dated.times[-1] == np.datetime64("2020-01-01T04:12")
    np.testing.assert_allclose(dated.probs, expected.probs, atol=1e-9)
    again = jf.Dwells.from_path(dated.times[:-1], G_DWELLS[1], dated.times[-1], unit="hours")
    assert jf.loglik(G_MODEL, again) == pytest.approx(expected.loglik, abs=1e-12)
