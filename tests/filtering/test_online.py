"""Chunks against the whole record at once."""

import _thread
import pickle
import threading

import numpy as np
import pytest

import jumpfilter as jf
from cases import CASES, G_MODEL, G_RATES, J_SIGNAL, MERTON

TIMES = np.arange(41) / 8
CHAIN, OU = jf.MarkovChain(G_RATES), jf.OrnsteinUhlenbeck(reversion=1, level=2)
NOISY = jf.Sampled(lambda x: jf.Normal(x + 1, 1))
PLANE = jf.LinearSDE(drift=[[0, 1], [-1, -1]], diffusion=[0, 1], initial="stationary")
PARTICLES, EVENTS = jf.Particles(3000, max_step=0.1), jf.PointProcess(lambda x: 4 + 4 / (1 + x * x))
SWITCHING = jf.Switching(jf.MarkovChain([[0, 1], [1, 0]]), [OU, jf.Levy(sigma=2)], 0)
RUNS = {
    "kalman samples": (jf.Model(OU, NOISY), None),
    "kalman vectors": (jf.Model(PLANE, jf.Sampled(lambda x: jf.Normal(x, [1, 2]))), None),
    "kalman channels": (jf.Model(OU, {"z": jf.WhiteNoise(), "y": NOISY}), None),
    "chain samples": (jf.Model(CHAIN, NOISY), None),
    "chain events": (jf.Model(CHAIN, EVENTS), None),
    "chain counts": (jf.Model(CHAIN, EVENTS), None),
    "chain noise": (jf.Model(CHAIN, jf.WhiteNoise(sigma=5)), None),
    "grid samples": (jf.Model(MERTON, NOISY), jf.Grid()),
    "grid events": (jf.Model(OU, EVENTS), jf.Grid()),
    "grid noise": (CASES["C"].model, jf.Grid(max_step=0.1)),
    "particle events": (jf.Model(MERTON, EVENTS), PARTICLES),
    "particle channels": (
        jf.Model(jf.Levy(sigma=1, jump_rate=1e-3), {"z": jf.WhiteNoise(), "y": NOISY}),
        PARTICLES,
    ),
    "particle counts": (jf.Model(OU, EVENTS), PARTICLES),
    "switching": (jf.Model(SWITCHING, jf.WhiteNoise()), PARTICLES),
}


def part(data, first, end):
    """Rows first to end."""
    if isinstance(data, dict):
        return {key: part(x, first, end) for key, x in data.items()}
    if isinstance(data, jf.Samples):
        return jf.Samples(
            data.times[1:][first:end], data.values[1:][first:end], start=data.times[first]
        )
    if isinstance(data, jf.Events):
        times = [data.start, *data.times]
        return jf.Events(
            data.times[first:end],
            start=times[first],
            end=times[end] if end < len(times) else data.end,
        )
    values = data.counts if isinstance(data, jf.Counts) else data.values
    return type(data)(data.edges[first : end + 1], values[first:end])


@pytest.mark.parametrize("name", RUNS)
@pytest.mark.filterwarnings("ignore:the bin")
def test_chunks_give_the_bits_of_the_batch_through_pickles_and_predictions(name):
    model, method = RUNS[name]
    data = model.simulate(TIMES, rng=0).data
    data = data.binned(TIMES) if "counts" in name else data
    options = {"rng": 1} | ({"jumps": True, "errors": True, "quantiles": [0.3]} if method else {})
    whole, online = (
        jf.filter(model, part(data, 0, 99), method, **options),
        jf.Filter(model, method, **options),
    )
    results = []
    for first, end in [(0, 1), (1, 3), (3, 4), (4, 7), (7, 8), (8, 99)]:
        results.append(online.update(part(data, first, end)))
        online.predict(online.time + np.arange(2))
        online = pickle.loads(pickle.dumps(online)) if first in (0, 4) else online
    assert online.loglik == results[-1].loglik == whole.loglik
    for field in (
        "times",
        "mean",
        "cov",
        "probs",
        "jump_prob",
        "quantiles",
        "mean_error",
        "ess",
        "log_normalizer",
    ):
        if hasattr(whole, field):
            joined = np.concatenate([getattr(result, field) for result in results])
            np.testing.assert_allclose(
                joined, getattr(whole, field), 0, 1e-10 * (field == "log_normalizer")
            )
    forecast, expected = (
        online.predict([6, 7]),
        jf.filter(model, part(data, 0, 99), method, at=[*whole.times, 6, 7], **options),
    )
    np.testing.assert_array_equal(forecast.mean, expected.mean[-2:])


@pytest.mark.parametrize("censored", [True, False])
@pytest.mark.parametrize(
    ("model", "method", "error"),
    [
        (jf.Model(jf.MarkovChain(G_RATES, "entry"), G_MODEL.observation), None, 1e-13),
        (jf.Model(J_SIGNAL, jf.NoiseFree(lambda x: x > 0)), jf.Grid(), 1e-3),
        (jf.Model(J_SIGNAL, jf.NoiseFree(lambda x: x > 0)), jf.Particles(50_000), 0.05),
    ],
    ids=["exact", "grid", "particles"],
)
def test_dwells_go_on_across_chunks(model, method, error, censored):
    whole = jf.filter(model, jf.Dwells([0.5, 0.25, 1, 0.5], [1, 0, 1, 0]), method, rng=0)
    online = jf.Filter(model, method, rng=0)
    online.update(jf.Dwells([0.5, 0.125], [1, 0]))
    online.update(jf.Dwells([0.125], [0], censored=censored))
    assert online.predict([2]).intensity.shape == (1, len(whole.labels))
    last = online.update(jf.Dwells([1, 0.5], [1, 0]))
    np.testing.assert_array_equal(last.times, whole.times[2:])
    np.testing.assert_allclose(last.mean, whole.mean[2:], atol=error)
    assert online.loglik == pytest.approx(whole.loglik, abs=error)


@pytest.mark.parametrize(
    "method", [None, jf.Particles(500, max_step=0.25)], ids=["exact", "particles"]
)
def test_dwells_cut_at_a_jump_give_the_same_bits(method):
    model = jf.Model(CHAIN, jf.NoiseFree([0, 0, 1, 1, 1]))
    online = jf.Filter(model, method, rng=0)
    online.update(jf.Dwells([0.5, 0.25], [1, 0], censored=False))
    last = online.update(jf.Dwells([1, 0.5], [1, 0]))
    whole = jf.filter(model, jf.Dwells([0.5, 0.25, 1, 0.5], [1, 0, 1, 0]), method, rng=0)
    assert online.loglik == whole.loglik and np.array_equal(last.probs, whole.probs[2:])


def test_channels_may_come_one_at_a_time_with_dates():
    model = jf.Model(OU, {"z": jf.WhiteNoise(), "y": NOISY})
    days = np.datetime64("2024-01-01") + np.arange(5)
    data = {
        "z": jf.Increments(days[1:3], [2], unit="days"),
        "y": jf.Samples(days[[0, 4]], [3, 1], unit="days"),
    }
    online = jf.Filter(model)
    assert online.time is None and online.loglik == 0
    online.update({"y": jf.Samples(days[:1], [3], unit="days")})
    assert list(online.update({"z": data["z"]}).times) == [days[2]]
    last = pickle.loads(pickle.dumps(online)).update({"y": jf.Samples(days[4:], [1], unit="days")})
    whole = jf.filter(model, data)
    assert list(last.times) == [days[4]] and last.loglik == pytest.approx(whole.loglik)
    assert online.predict(days[4]).mean < 3


def test_the_default_step_follows_the_particles():
    case = CASES["B"]
    online = jf.Filter(case.model, jf.Particles(20_000), rng=0, errors=True)
    for first in range(0, 180, 30):
        result = online.update(part(case.data, first, first + 30))
    assert online.loglik == pytest.approx(case.loglik, abs=4 * result.loglik_error)


@pytest.mark.parametrize(
    "method", [None, jf.Grid(), jf.Particles(100_000)], ids=["exact", "grid", "particles"]
)
def test_a_chunk_has_its_own_residuals_and_a_first_prediction_is_the_prior(method):
    model, data = CASES["F"][:2]
    online = jf.Filter(model, method, rng=0)
    assert online.predict([1871, 1872]).var == pytest.approx([1e6, 1e6 + 1469.1], rel=0.02)
    online.update(jf.Samples(data.times[:3], data.values[:3]))
    found = online.update(jf.Samples(data.times[3:6], data.values[3:6])).residuals().values
    np.testing.assert_allclose(found, jf.filter(model, data).residuals().values[3:6], atol=0.03)


@pytest.mark.parametrize(
    ("chunk", "message"),
    [
        (jf.Samples([0.5], [1]), "has reached 1"),
        (jf.Samples([2], [[1, 2]]), "2 columns"),
        (jf.Samples([2, 3], [1, 2]), "probability zero"),
        (jf.Samples(["2020-01-01"], [1], unit="days"), "same kind and unit"),
        (jf.Events([], start=1, end=2), "needs its data as"),
        ([2], "needs its data as"),
    ],
)
def test_a_refused_chunk_changes_nothing(chunk, message):
    online = jf.Filter(jf.Model(jf.Levy(initial=jf.Normal(0, 1)), jf.Sampled(lambda x: x)))
    online.update(jf.Samples([1], [1]))
    before = pickle.dumps(online)
    with pytest.raises(jf.DataError, match=message):
        online.update(chunk)
    assert pickle.dumps(online) == before


def test_an_interrupted_update_changes_nothing():
    online = jf.Filter(jf.Model(MERTON, EVENTS), jf.Particles(max_step=0.01), rng=0)
    online.update(jf.Events([0.5], start=0, end=1))
    before = pickle.dumps(online)
    threading.Timer(0.3, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        online.update(jf.Events([], start=1, end=1e6))
    assert pickle.dumps(online) == before


def test_a_reset_is_remembered():
    online = jf.Filter(
        jf.Model(jf.Levy(initial=jf.Normal(0, 1)), jf.Sampled(lambda x: x)), on_impossible="reset"
    )
    online.update(jf.Samples([1], [1]))
    with pytest.warns(jf.AccuracyWarning, match="was reset"):
        online.update(jf.Samples([2], [5]))
    assert (
        online.update(jf.Samples([3], [5])).mean == pytest.approx([5]) and online.loglik == -np.inf
    )


def test_chunks_may_differ_in_their_bins():
    model, counts = (
        jf.Model(jf.OrnsteinUhlenbeck(reversion=1), jf.PointProcess(np.exp)),
        jf.Counts([0, 0.1, 0.2], [1, 0]),
    )
    online = jf.Filter(model, jf.Grid())
    online.update(counts)
    assert online.predict([1]).mean == pytest.approx(
        jf.filter(model, counts, jf.Grid(), at=[1]).mean, abs=1e-6
    )

    model = jf.Model(jf.MarkovChain([[0, 1], [1, 0]]), jf.WhiteNoise(lambda x: [x, -x]))
    times, z = (
        0.01 * np.arange(5),
        np.array([[0, 0], [0.1, np.nan], [0.1, 0.2], [0, 0], [0.1, 0.3]]),
    )
    online = jf.Filter(model)
    for own in (slice(4), slice(3, 5)):
        online.update(jf.Increments.from_path(times[own], z[own]))
    assert online.loglik == pytest.approx(jf.loglik(model, jf.Increments.from_path(times, z)))


@pytest.mark.parametrize("step", [0.1, None])
def test_single_samples_of_particles_give_what_the_general_way_gives(step):
    signal = jf.JumpDiffusion(drift=np.sin, diffusion=1, jump_rate=0.1, initial=jf.Normal(0, 1))
    model = jf.Model(signal, jf.Sampled(lambda x: jf.Normal(x, 1)))
    values = model.simulate(range(30), rng=0).data.values.copy()
    values[20] = np.nan
    # Quantiles draw nothing, and are more than a session gives.
    method = jf.Particles(500, max_step=step)
    quick, general = (jf.Filter(model, method, quantiles=q, rng=0) for q in ([], [0.5]))
    kinds = set()
    for time, value in enumerate(values):
        ours, theirs = (x.update(jf.Samples([time], [value])) for x in (quick, general))
        kinds.add(type(ours))
        assert ours.to_frame().equals(theirs.to_frame().drop(columns="q0.5"))
        assert repr(ours.method) == repr(theirs.method)
    assert len(kinds) == 2
    assert ours.residuals().values == theirs.residuals().values
