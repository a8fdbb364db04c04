"""The exact smoothers against dense calculations over all times at once."""

import itertools

import numpy as np
import pytest
from scipy import linalg, sparse, stats

import jumpfilter as jf
from cases import CASES, CH82, G_DWELLS, G_MODEL, G_RATES
from checks import assert_mean
from oracles import linear_transition, with_diagonal


def test_the_smoothed_nile_matches_statsmodels():
    result, filtered = jf.smooth(*CASES["F"][:2]), jf.filter(*CASES["F"][:2])
    assert (result.mean[0], result.var[0]) == pytest.approx(
        (1111.21986307, 4015.96493689), abs=1e-8
    )
    assert (result.mean[-1], result.loglik) == pytest.approx((filtered.mean[-1], filtered.loglik))


@pytest.mark.parametrize("seed", range(5))
def test_a_linear_model_with_both_channels(seed):
    rng = np.random.default_rng(seed)
    drift, mix, h = (
        rng.normal(size=(2, 2)) - np.eye(2),
        rng.normal(size=(2, 1 + seed % 2)),
        rng.normal(size=2),
    )
    times, noise = np.append(0, np.sort(rng.uniform(0, 3, 6))), 0.5 * (seed % 3)
    signal = jf.LinearSDE(drift=drift, diffusion=mix, initial=jf.Normal([0, 0], [1, 2]))
    model = jf.Model(
        signal, {"z": jf.WhiteNoise([h], 0.3), "y": jf.Sampled(lambda x: jf.Normal(x[0], noise))}
    )
    z, y = rng.normal(size=3), rng.normal(size=2)
    data = {"z": jf.Increments(times[::2], z[:, None]), "y": jf.Samples(times[[1, 4]], y)}

    # The joint law of the state and the running integral at all times.
    wide, cov = np.block([[drift, np.zeros((2, 1))], [h, 0]]), np.diag([1.0, 4, 0])
    for gap in np.diff(times):
        matrix, step = linear_transition(wide, linalg.block_diag(mix @ mix.T, 0), gap)
        cross = matrix @ cov[-3:]
        cov = np.block([[cov, cross.T], [cross, cross[:, -3:] @ matrix.T + step]])
    reads = np.vstack([np.diff(np.eye(21)[2::6], axis=0), np.eye(21)[[3, 12]]])
    spread = reads @ cov @ reads.T + np.diag([*(0.09 * np.diff(times[::2])), noise**2, noise**2])
    gain = np.linalg.solve(spread, reads @ cov).T
    shown = np.arange(21) % 3 < 2
    mean, cov = (gain @ [*z, *y])[shown], (cov - gain @ reads @ cov)[np.ix_(shown, shown)]

    result = jf.smooth(model, data, at=times, paths=20_000, rng=0)
    np.testing.assert_allclose(result.mean.ravel(), mean, atol=1e-8)
    np.testing.assert_allclose(
        result.cov, [cov[k : k + 2, k : k + 2] for k in range(0, 14, 2)], atol=1e-8
    )
    centred = result.paths.reshape(-1, 14) - mean
    assert_mean(centred, 0, rounding=1e-7)
    assert_mean(centred[:, :, None] * centred[:, None], cov, rounding=1e-7)


def test_a_vague_prior_beside_precise_samples_and_an_input():
    push = jf.Covariate([0, 4, 9], [0, 2, 2])
    signal = jf.LinearSDE(
        drift=[[0, 1], [0, 0]],
        diffusion=0,
        offset=lambda t: [push(t), 0],
        initial=jf.Normal([0, 0], [1e4, 1e4]),
    )
    times = np.arange(10.0)
    pushed = np.where(times < 4, times**2 / 4, 2 * times - 4)
    result = jf.smooth(
        jf.Model(signal, jf.Sampled(lambda x: jf.Normal(x[0], 1e-4))),
        jf.Samples(times, 3 + 5 * times + pushed),
    )
    design = np.column_stack([np.ones(10), times])
    np.testing.assert_allclose(result.mean[0], [3, 5], atol=1e-7)
    np.testing.assert_allclose(result.cov[0], 1e-8 * np.linalg.inv(design.T @ design), rtol=1e-5)


def test_a_chain_against_all_its_sequences():
    rates, times = (
        with_diagonal([[0, 1, 0.5], [2, 0, 1], [0.3, 0, 0]]),
        np.array([0, 0.4, 0.9, 1.5, 2]),
    )
    levels, values, events = np.array([1, 4, 0.5]), [0.3, 1.4, np.nan, 1.9, 0.8], [0.6, 1.7]
    channels = {"y": jf.Sampled(lambda x: jf.Normal(x, 0.8)), "n": jf.PointProcess(levels)}
    model = jf.Model(jf.MarkovChain(rates, [0.2, 0.5, 0.3]), channels)
    data = {"y": jf.Samples(times, values), "n": jf.Events(events, start=0, end=2)}

    def across(start, end):
        cuts = [start, *(t for t in events if start < t < end), end]
        parts = [linalg.expm((rates - np.diag(levels)) * gap) for gap in np.diff(cuts)]
        return parts[0] if len(parts) == 1 else parts[0] * levels @ parts[1]

    factors = np.nan_to_num(stats.norm.pdf(np.array(values)[:, None], np.arange(3), 0.8), nan=1)
    joint = np.array([0.2, 0.5, 0.3]) * factors[0]
    for k, pair in enumerate(itertools.pairwise(times), 1):
        joint = joint[..., None] * across(*pair) * factors[k]
    joint /= joint.sum()
    result = jf.smooth(model, data, at=times, paths=50_000, rng=0)
    marginals = [joint.sum(axis=tuple(np.delete(range(5), k))) for k in range(5)]
    np.testing.assert_allclose(result.probs, marginals, atol=1e-12)
    assert tuple(result.most_probable) == np.unravel_index(joint.argmax(), joint.shape)
    counts = np.bincount(result.paths @ 3 ** np.arange(4, -1, -1), minlength=243)
    assert np.all(np.abs(counts - 5e4 * joint.ravel()) < 4.5 * np.sqrt(5e4 * joint.ravel()) + 2)


@pytest.mark.parametrize("kind", ["counts", "noise", "labels"])
def test_smoothing_is_filtering_with_one_more_datum(kind):
    """P(X(t) = i | data) is the likelihood of the data with i seen at t, over that of the data."""
    chain, edges = jf.MarkovChain(G_RATES), np.linspace(0, 4, 9)
    observation = {
        "counts": jf.PointProcess(lambda x: 1 + x),
        "noise": jf.WhiteNoise(sigma=9),
        "labels": G_MODEL.observation,
    }[kind]
    data = jf.Model(chain, observation).simulate(edges, rng=0).data
    data = data.binned(edges) if kind == "counts" else data
    at, both = (
        [0.1, 0.4, 2, 3.9, 5],
        jf.Model(chain, {"own": observation, "seen": jf.Sampled(lambda x: x)}),
    )
    result = jf.smooth(jf.Model(chain, observation), data, at=at)
    joint = [
        [jf.loglik(both, {"own": data, "seen": jf.Samples([t], [i])}) for i in range(5)] for t in at
    ]
    np.testing.assert_allclose(result.probs, np.exp(np.array(joint) - result.loglik), atol=1e-9)


def test_smoothed_states_of_the_receptor_are_calibrated():
    simulation = CH82.simulate(np.linspace(0, 300, 200_001), rng=0)
    result = jf.smooth(CH82, simulation.data, at=simulation.path.times[::20])
    truth = simulation.path.values[::20, None] == np.arange(5)
    assert np.all(
        np.abs((truth - result.probs).sum(0))
        < 4.5 * np.sqrt((result.probs * (1 - result.probs)).sum(0)) + 1
    )


def test_later_data_singles_out_a_state_that_had_underflowed():
    model = jf.Model(
        jf.MarkovChain(np.zeros((2, 2)), [0.5, 0.5]), jf.Sampled(lambda x: jf.Normal(x, 0.01))
    )
    result = jf.smooth(model, jf.Samples(range(3), [0, 1, 1]), paths=3, rng=0)
    assert (
        result.probs[:, 1] == pytest.approx(1) and result.paths.all() and result.most_probable.all()
    )


def test_a_large_sparse_chain():
    n = 20_000
    rates = sparse.diags([np.ones(n - 1)], [1]).tocsr()
    model = jf.Model(jf.MarkovChain(rates, 0), jf.Sampled(lambda x: x))
    result = jf.smooth(model, jf.Samples([10], [20], start=0), at=3)
    np.testing.assert_allclose(
        result.probs[0, :21], stats.binom(20, 0.3).pmf(range(21)), atol=1e-12
    )


def test_data_after_a_reset_says_nothing_of_the_time_before():
    with pytest.warns(jf.AccuracyWarning, match="reset"):
        chain = jf.smooth(
            jf.Model(jf.MarkovChain([[0, 1], [0, 0]], [0.5, 0.5]), jf.Sampled(lambda x: x)),
            jf.Samples([1, 2], [1, 0], start=0),
            at=[0, 2],
            on_impossible="reset",
            paths=5,
            rng=0,
        )
    assert chain.probs[:, 1] == pytest.approx([1 / (2 - np.exp(-1)), 0]) and list(
        chain.most_probable
    ) == [1, 0]
    with pytest.warns(jf.AccuracyWarning, match="reset"):
        still = jf.smooth(
            jf.Model(jf.Levy(initial=jf.Normal(0, 1)), jf.Sampled(lambda x: x)),
            jf.Samples([1, 2], [1, 5], start=0),
            at=[0, 2],
            on_impossible="reset",
        )
    assert still.mean == pytest.approx([1, 5])


def test_records_and_missing_fields():
    first, second = jf.smooth(G_MODEL, [jf.Dwells(*G_DWELLS), jf.Dwells([1], [0])])
    np.testing.assert_array_equal(second.probs, jf.smooth(G_MODEL, jf.Dwells([1], [0])).probs)
    assert list(second.most_probable // 2) == [0, 0]
    with pytest.raises(AttributeError, match="paths=100"):
        _ = first.paths


@pytest.mark.parametrize("unit", [1, 1e-6, 1e6])
def test_the_smoother_where_one_component_determines_another(unit):
    """The position restarts with each bin, so it equals the integral of the speed."""
    drift, times = np.array([[0, 1], [-4, -0.3]]), np.cumsum([0, 0.3, 0.5, 0.1, 0.8])
    signal = jf.LinearSDE(drift=drift / unit, diffusion=[0, unit**-0.5], initial=[0, 1])
    position = jf.Sampled(lambda x: jf.Normal(x[0], 0.3), reset=0)
    model = jf.Model(signal, {"y": position, "z": jf.WhiteNoise([[0, 1 / unit]], unit**-0.5)})
    data = model.simulate(times * unit, rng=0).data
    # The same data as samples: an increment over a bin of width h has the variance h.
    widths = jf.Covariate(times[1:] * unit, np.diff(times), "previous")
    both = jf.Sampled(lambda x, t: jf.Normal([x[0], x[0]], [0.3, np.sqrt(widths(t))]), reset=0)
    values = np.column_stack([data["y"].values[1:], data["z"].values])
    samples, at = jf.Samples(times[1:] * unit, values, start=0), np.linspace(0, 1.7, 9) * unit
    expected = jf.smooth(jf.Model(signal, both), samples, at=at).mean
    assert jf.smooth(model, data, at=at).mean == pytest.approx(expected, abs=1e-9)
