"""Both filters of a reaction network against a dense generator, with every verb."""

import concurrent.futures
import pickle

import numpy as np
import pytest
from scipy import integrate, linalg, stats

import jumpfilter as jf
from checks import assert_filter, assert_mean, filter_runs
from populations.networks import Box

# A queue whose served customers are counted, with a rush from time 2.5 on.
TIMES, SERVED = np.arange(1.0, 7), np.array([1, 2, np.nan, 5, 3, 4])
QUEUE = Box(
    [24, 24],
    [
        ((1, 0), lambda n, s, t: (2 + 2 * (t > 2.5)) * (n < 24)),
        ((-1, 1), lambda n, s, t: 1.5 * np.minimum(n, 2)),
    ],
)


def queue(rate=1.5):
    reactions = {
        "-> waiting": lambda x, t: (4 if t > 2.5 else 2) * (x.waiting < 24),
        "waiting -> served": lambda x: rate * min(x.waiting, 2),
    }
    signal = jf.Reactions(reactions, initial={"waiting": jf.Binomial(4, 0.5)})
    return jf.Model(signal, jf.Sampled(lambda x: jf.Binomial(x.served, 0.8), reset="served"))


@pytest.fixture(scope="module")
def truth():
    calm, rush = QUEUE.step(0.5, 0), QUEUE.step(0.5, 3)
    matrices = []
    for time, y in zip(TIMES, SERVED, strict=True):
        halves = [rush if end > 2.5 else calm for end in (time - 0.5, time)]
        factor = 1 if np.isnan(y) else stats.binom.pmf(y, QUEUE.x[1], 0.8)
        matrices.append(QUEUE.zeroing(1) @ halves[0] @ halves[1] * factor)
    return QUEUE.solve(stats.binom.pmf(QUEUE.x[0], 4, 0.5) * (QUEUE.x[1] == 0), matrices)


DATA = jf.Samples(TIMES, SERVED, start=0)


def test_the_exact_filter_and_smoother(truth):
    loglik, *laws = truth
    for verb, law in zip((jf.filter, jf.smooth), laws, strict=True):
        result = verb(queue(), DATA, quantiles=[0.3], expect={"idle": lambda x: x.waiting == 0})
        assert abs(result.loglik - loglik) < result.loglik_error + 1e-11 < 1e-6
        np.testing.assert_allclose(result.mean, law @ QUEUE.states, 1e-9)
        np.testing.assert_allclose(result.cov[1], np.cov(QUEUE.x, aweights=law[1], ddof=0), 1e-8)
        np.testing.assert_allclose(result.expect["idle"], law @ (QUEUE.x[0] == 0), 1e-9)
        below = law.reshape(6, 25, 25).sum(axis=2).cumsum(axis=1)
        assert np.array_equal(result["waiting"].quantiles[:, 0], np.argmax(below >= 0.3, axis=1))


def test_the_exact_smoother_draws_whole_paths(truth):
    paths = jf.smooth(queue(), DATA, paths=20_000, rng=0).paths
    assert_mean(paths, truth[2] @ QUEUE.states)
    assert np.all(np.diff(paths[..., 0]) + paths[:, 1:, 1] >= 0)  # the arrivals


def test_particles_filter_and_smooth(truth):
    assert_filter(filter_runs(queue(), DATA), loglik=truth[0], mean=truth[1] @ QUEUE.states)
    runs = [jf.smooth(queue(), DATA, jf.Particles(4000), rng=seed) for seed in range(24)]
    assert_filter(runs, mean=truth[2] @ QUEUE.states)


@pytest.mark.parametrize("method", [None, jf.Particles(2000)])
def test_chunks_and_pickles_change_nothing(method):
    whole, online = jf.filter(queue(), DATA, method, rng=0), jf.Filter(queue(), method, rng=0)
    for k in range(6):
        result = online.update(jf.Samples(TIMES[[k]], SERVED[[k]], start=None if k else 0))
        online = pickle.loads(pickle.dumps(online))
        np.testing.assert_allclose(result.mean[0], whole.mean[k], 1e-9)
        np.testing.assert_allclose(online.predict([TIMES[k]]).mean[0], whole.mean[k], 1e-9)
    assert online.loglik == pytest.approx(whole.loglik, abs=1e-9)
    assert online.predict([6 + 1e-9])["served"].mean < 1e-6


def test_a_fit_finds_the_maximum():
    fit = jf.fit(queue, DATA, {"rate": jf.Positive(1)})
    rate, error = fit.params["rate"], fit.stderr["rate"]
    low, top, high = (jf.loglik(queue(rate + x * 0.01 * error), DATA) for x in (-1, 0, 1))
    assert fit.converged and abs(high - low) < 1e-4 and fit.loglik == pytest.approx(top)
    assert 2 * top - low - high == pytest.approx(1e-4, rel=0.02)


def births(rate=3):
    signal = jf.Reactions({"-> X": rate, "X ->": 1}, initial={"X": jf.Poisson(rate)})
    return jf.Model(signal, jf.Sampled(lambda x: jf.Normal(x.X, 0.5)))


def test_an_outlier_makes_the_projection_go_further_out():
    box, values = Box([150], [(1, lambda x: 3), (-1, lambda x: x)]), [3, 4, 70, 20]
    counts = box.x[0]
    step = np.array(
        [
            np.convolve(
                stats.binom.pmf(counts, n, np.exp(-1)), stats.poisson.pmf(counts, -3 * np.expm1(-1))
            )[:151]
            for n in counts
        ]
    )
    loglik, laws, _ = box.solve(
        stats.poisson.pmf(counts, 3), [step * stats.norm.pdf(y, counts, 0.5) for y in values]
    )
    result = jf.filter(births(), jf.Samples([1, 2, 3, 4], values, start=0))
    assert abs(result.loglik - loglik) < result.loglik_error + 1e-10 < 1e-5
    np.testing.assert_allclose(result.mean, laws @ box.states, 1e-8)
    with pytest.warns(jf.AccuracyWarning, match="had to drop"):
        assert jf.filter(births(), jf.Samples([1], [900], start=0)).loglik_error > 1


def test_a_mode_that_was_ruled_out_comes_back():
    signal = jf.Reactions({"G -> G + X": 1e-9}, initial={"G": jf.Binomial(1, 0.5)})
    model = jf.Model(signal, jf.Sampled(lambda x: jf.Normal(x.G, 0.5)))
    values = np.repeat([0, 1], [50, 80])
    both = stats.norm.logpdf(values, [[0], [1]], 0.5).sum(axis=1) + np.log(0.5)
    assert jf.loglik(model, jf.Samples(np.arange(130), values)) == pytest.approx(
        np.logaddexp(*both), abs=1e-8
    )


def test_impossible_data_is_named_or_reset():
    model = jf.Model(jf.Reactions({"X ->": 1}, initial={"X": 5}), jf.Sampled(lambda x: x.X))
    data = jf.Samples([1, 2, 3], [2, 5, 1], start=0)
    with pytest.raises(jf.ImpossibleData, match="index 1"):
        jf.filter(model, data)
    with pytest.warns(jf.AccuracyWarning, match="reset"):
        assert jf.filter(model, data, on_impossible="reset")["X"].mean.tolist() == [2, 5, 1]


# An enzyme whose product is counted exactly, beside flashes from the complex and an assay.
ENZYME = jf.Reactions(
    {"E + S -> C": 0.4, "C -> E + S": 0.5, "C -> E + P": 1, "2 P -> S": 0.05},
    initial={"E": 2, "S": 7},
)
CHANNELS = {
    "product": jf.NoiseFree(lambda x: x.P),
    "flashes": jf.PointProcess(lambda x: 0.2 + x.C),
    "assay": jf.Sampled(lambda x: jf.Normal(x.S, 1)),
}


def enzyme_truth(data):
    changes = [(-1, 1, 0), (1, -1, 0), (0, -1, 1), (1, 0, -2)]
    rates = [
        lambda s, c, p: 0.4 * (2 - c) * s,
        lambda s, c, p: 0.5 * c,
        lambda s, c, p: c,
        lambda s, c, p: 0.025 * p * (p - 1),
    ]
    box = Box([7, 2, 7], list(zip(changes, rates, strict=True)))
    (s, c, p), (jumps, totals), product = box.x, box.jumps(), data["product"]
    flow = jumps * (p == p[:, None]) - np.diag(totals + 0.2 + c)
    rows = [
        (t, jumps * (p == y))
        for t, y in zip(np.cumsum(product.durations), product.labels[1:], strict=False)
    ]
    rows += [(t, np.diag(0.2 + c)) for t in data["flashes"].times]
    rows += [
        (t, np.diag(stats.norm.pdf(y, s, 1)))
        for t, y in zip(data["assay"].times, data["assay"].values, strict=True)
    ]
    rows.sort(key=lambda row: row[0])
    gaps = np.diff([0, *(t for t, _ in rows)])
    matrices = [
        linalg.expm(flow * gap) @ matrix for gap, (_, matrix) in zip(gaps, rows, strict=True)
    ]
    loglik, *laws = box.solve(box.at(7, 0, 0), matrices)
    return loglik, *(own @ s for own in laws)


def test_a_count_beside_other_channels():
    model = jf.Model(ENZYME, CHANNELS)
    data = model.simulate(np.arange(7.0), rng=3).data
    assert -2 in np.diff(data["product"].labels)
    loglik, filtered, smoothed = enzyme_truth(data)
    exact = jf.filter(model, data)
    assert exact.loglik == pytest.approx(loglik, abs=1e-9)
    np.testing.assert_allclose(exact["S"].mean, filtered, atol=1e-8)
    np.testing.assert_allclose(jf.smooth(model, data)["S"].mean, smoothed, atol=1e-8)
    assert_filter(filter_runs(model, data), loglik=loglik, mean=exact.mean, rounding=1e-3)
    assert {"intensity_product", "intensity_flashes", "mean_S"} <= set(exact.to_frame())
    exact["S"].plot()


@pytest.mark.parametrize("h", [lambda x: x.P > 2, lambda x: x.P - x.C, lambda x: x.P / 2])
def test_other_labels_agree_between_the_methods(h):
    model = jf.Model(ENZYME, jf.NoiseFree(h))
    data = model.simulate([0, 5], rng=1).data
    exact = jf.filter(model, data, jf.Exact())
    assert_filter(
        filter_runs(model, data),
        loglik=exact.loglik,
        mean=exact.mean,
        intensity=exact.intensity,
        rounding=1e-3,
    )


def test_a_count_whose_rate_changes_smoothly():
    def rate(t):
        return 3 + 2 * np.sin(4 * t)

    signal = jf.Reactions({"-> X": lambda x, t: x.G * rate(t), "G ->": 0.3}, initial={"G": 1})
    model, times = jf.Model(signal, jf.NoiseFree(lambda x: x.X)), np.array([0, 0.3, 0.5, 1.7])

    def silence(t):
        return np.exp(-3 * t + (np.cos(4 * t) - 1) / 2 - 0.3 * t)

    expected = np.log(
        rate(times[1:]).prod() * (silence(3) + 0.3 * integrate.quad(silence, 1.7, 3)[0])
    )
    assert_filter(filter_runs(model, jf.Dwells.from_path(times, range(4), 3)), loglik=expected)


@pytest.mark.parametrize("method", [jf.Exact(), jf.Particles(1000)])
def test_residuals_of_simulated_data_pass(method):
    signal = jf.Reactions({"-> M": 2, "M ->": 1, "M -> M + P": 0.5, "P ->": 0.3}, initial={})
    model = jf.Model(
        signal, {"p": jf.NoiseFree(lambda x: x.P), "m": jf.Sampled(lambda x: jf.Poisson(x.M))}
    )
    data = model.simulate(np.arange(150.0), rng=0).data
    residuals = jf.filter(model, data, method, rng=0).residuals()
    assert min(own.pvalue for own in residuals.values()) > 0.005


def test_counts_in_bins_go_to_particles():
    signal = jf.Reactions({"X ->": 1}, initial={"X": 1})
    model, data = jf.Model(signal, jf.PointProcess(lambda x: 3 * x.X)), jf.Counts([0, 2], [2])
    alive = integrate.quad(lambda t: np.exp(-t) * stats.poisson.pmf(2, 3 * t), 0, 2)[0]
    assert isinstance(jf.filter(model, data, rng=0).method, jf.Particles)
    assert_filter(
        filter_runs(model, data), loglik=np.log(alive + np.exp(-2) * stats.poisson.pmf(2, 6))
    )


def late_growth():
    reactions = {f"-> {name}": lambda t: 900.0 if t > 2 else 1.0 for name in "ABC"}
    return jf.Model(jf.Reactions(reactions, initial={}), jf.Sampled(lambda x: x.A, reset="A"))


def test_particles_take_over_when_the_states_grow_too_many():
    online = jf.Filter(late_growth(), rng=0)
    assert isinstance(online.update(jf.Samples([1, 2], [2, 1], start=0)).method, jf.Exact)
    results = [online.update(jf.Samples([t], [900])) for t in (3, 4)]
    assert isinstance(results[0].method, jf.Particles)
    expected = stats.poisson.logpmf([2, 1, 900, 900], [1, 1, 900, 900]).sum()
    assert online.loglik == pytest.approx(expected, abs=4.5 * np.sqrt(2 / 130))
    assert results[1]["B"].mean == pytest.approx(1802, abs=4.5 * 42 / np.sqrt(60))


def test_each_record_gets_its_own_method_on_an_executor_too():
    records = [jf.Samples([1], [1], start=0), jf.Samples([3], [900], start=2)]
    local = jf.filter(late_growth(), records, rng=0)
    assert [type(own.method) for own in local] == [jf.Exact, jf.Particles]
    with concurrent.futures.ThreadPoolExecutor(2) as executor:
        remote = jf.filter(late_growth(), records, rng=0, executor=executor)
    assert [own.loglik for own in remote] == [own.loglik for own in local]


def test_jumps_are_those_of_any_reaction():
    model = jf.Model(jf.Reactions({"X ->": 0.5}, initial={"X": 2}), jf.Sampled(lambda x: x.X))
    runs = filter_runs(model, jf.Samples([1], [np.nan], start=0), jumps=True)
    assert_filter(runs, jump_prob=[1 - np.exp(-1)])


def test_a_traced_build_follows_all_its_parameters():
    data = jf.Samples([1, 2, 3], [3, 4, 2], start=0)
    likelihood = jf.Likelihood(births, data, {"rate": jf.Positive(3)})
    for rate in (2, 2.7, 3.4, 4.1):
        assert likelihood(rate=rate) == pytest.approx(jf.loglik(births(rate), data), abs=1e-10)
    assert likelihood._model.builds < 4
