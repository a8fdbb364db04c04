"""The particle filter and the simulator beside their peers. Times are per particle-step."""

import json

import numpy as np
import pytest
from scipy import stats

import cholera
import jumpfilter as jf
import peers
from cases import CASES, MERTON, ROOT
from jumpfilter._formula.graph import ZERO, draw
from jumpfilter._formula.program import Formula

N, STEP = 100_000, 0.01
MERTON_TERMS = (0.05, 0.3, 2.0, -0.05, 0.2)


def run_filter(model, data, n=N, threads=1):
    return jf.filter(model, data, jf.Particles(n, max_step=STEP), rng=0, threads=threads)


COUNTS = CASES["B"].data.binned(np.linspace(0, 10, 1001))
WORK = {
    "merton": ("Merton in white noise", CASES["C"].model, CASES["C"].data, CASES["C"].data.values),
    "cox": ("Cox process with counts", CASES["B"].model, COUNTS, COUNTS.counts),
}


def assert_same_answer(result, peer, n=N):
    """The peers' end-point rule has a bias of its own, and the rest is Monte Carlo error."""
    error = 10 / np.sqrt(n)
    assert np.sqrt(np.mean((result.mean - peer[:, 0]) ** 2 / result.var)) < 0.04 + error
    assert np.mean(result.var) == pytest.approx(np.mean(peer[:, 1]), rel=0.05 + error)
    assert result.loglik == pytest.approx(peer[-1, 2], abs=0.2 + 5 * error)


@pytest.mark.parametrize("name", WORK)
@pytest.mark.headline
def test_beside_numba(race, name):
    title, model, data, values = WORK[name]
    loop, terms = {
        "merton": (peers.merton_in_white_noise, (*MERTON_TERMS, 0.1)),
        "cox": (peers.cox_with_counts, (10.0,)),
    }[name]
    answers = race(
        f"{title}, {N:,} particles",
        N * len(values),
        lambda: run_filter(model, data),
        lambda: loop(values, STEP, N, *terms, peers.generator(0)),
    )
    assert_same_answer(*answers)


@pytest.mark.parametrize("library", ["particles", "cuthbert"])
@pytest.mark.parametrize("n", [N, 1000])
@pytest.mark.parametrize("name", WORK)
def test_beside_libraries(race, remote, name, n, library):
    title, model, data, values = WORK[name]
    python, request = (
        ROOT / "build/peers" / library / "bin/python",
        json.dumps([name, n, values.tolist()]),
    )
    ask = remote(python, ROOT / "bench/remote" / f"with_{library}.py")
    ours, theirs = race(
        f"{title}, {n:,} particles",
        n * len(values),
        lambda: run_filter(model, data, n),
        lambda: ask(request),
        library,
    )
    assert_same_answer(ours, np.array(json.loads(theirs)), n)


OWN_SIGNALS = {
    1: jf.JumpDiffusion(
        drift=lambda x: x - x**3,
        diffusion=lambda x: 0.5 * np.sqrt(1 + x * x),
        jump_rate=lambda x: 1 + x * x,
        jump=jf.Normal(0, 0.3),
        initial=0,
    ),
    4: jf.JumpDiffusion(
        drift=lambda x: np.array([x[1], x[2], x[3], -x[0]]) - x**3,
        diffusion=[0.5] * 4,
        jump_rate=lambda x: 1 + x[0] ** 2,
        jump=[jf.Normal(0, 0.3)] * 4,
        initial=[0] * 4,
    ),
    2: jf.JumpDiffusion(
        drift=lambda x: [x[0] * (1.5 - x[1]), x[1] * (x[0] - 1)],
        diffusion=lambda x: [0.2 * x[0], 0.1 * x[1]],
        jump_rate=lambda x: x[0],
        jump=lambda x: [-0.2 * x[0] * jf.draw(jf.Uniform(0, 1)), 0],
        initial=[1, 1],
    ),
    10: jf.JumpDiffusion(
        drift=lambda x: (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + 4,
        diffusion=[0.5] * 10,
        jump_rate=lambda x: 1 + 0.1 * x[0] ** 2,
        jump=[jf.Normal(0, 0.3), *[0] * 9],
        initial=[0] * 10,
    ),
}


LOOPS = {
    1: peers.double_well_paths,
    2: peers.predator_paths,
    4: peers.ring_paths,
    10: peers.lorenz_paths,
}


@pytest.mark.parametrize(("d", "loop"), LOOPS.items())
@pytest.mark.headline
def test_a_users_own_signal(race, d, loop):
    ours, theirs = race(
        f"paths of a JumpDiffusion, dimension {d}",
        N * 100,
        lambda: OWN_SIGNALS[d].simulate([0, 1], N, rng=0, threads=1, max_step=STEP).values[:, 1],
        lambda: loop(np.empty((N, d)).squeeze(), 100, STEP, peers.generator(0)),
    )
    assert np.var(ours, axis=0) == pytest.approx(np.var(theirs, axis=0), rel=0.03)


@pytest.mark.parametrize("name", WORK)
def test_the_bare_draws_and_exponentials(race, name):
    """A step of either filter needs one normal draw and two `exp` for each particle."""
    total = ZERO
    for _ in range(50):
        total = (-draw("normal").exp()).exp() + total
    title, model, data, values = WORK[name]
    bare, states = Formula([total], 1), np.zeros((N * len(values) // 50, 1))
    _, found = race(
        f"{title}, {N:,} particles",
        N * len(values),
        lambda: run_filter(model, data),
        lambda: bare(0.0, states),
        "bare kernels",
    )
    assert found.mean() / 50 == pytest.approx(
        stats.norm.expect(lambda z: np.exp(-np.exp(min(z, 9)))), rel=1e-3
    )


@pytest.mark.parametrize(("paths", "steps"), [(100_000, 100), (10_000, 1000)])
def test_merton_paths(race, paths, steps):
    times = STEP * np.arange(steps + 1)
    answers = race(
        f"Merton paths, {paths:,} of {steps:,} steps",
        paths * steps,
        lambda: MERTON.simulate(times, paths, rng=0, threads=1).values,
        # NumPy allocates for the peer, so that it gets huge pages as we do.
        lambda: peers.merton_paths(
            np.empty((paths, steps + 1)), STEP, *MERTON_TERMS, peers.generator(0)
        ),
    )
    for values in answers:
        error = np.sqrt(MERTON.cov(1) / paths)
        assert values[:, 100].mean() == pytest.approx(MERTON.mean(1), abs=5 * error)


def test_two_threads(race):
    model, data = CASES["C"].model, CASES["C"].data
    two, one = race(
        "Merton in white noise, 400,000 particles, two threads",
        4 * N * len(data.values),
        lambda: run_filter(model, data, 4 * N, threads=2),
        lambda: run_filter(model, data, 4 * N, threads=1),
        peer_name="one thread",
    )
    assert two.loglik == one.loglik


@pytest.mark.filterwarnings("ignore:the particles collapsed")
def test_two_threads_on_cholera(race):
    def run(threads):
        return lambda: jf.loglik(cholera.model, cholera.data, rng=0, threads=threads)

    title = "cholera in Dacca, 10,000 particles, two threads"
    two, one = race(title, 10_000 * 12_000, run(2), run(1), peer_name="one thread")
    assert two == one


@pytest.mark.filterwarnings("ignore:record .* the particles")
def test_two_threads_on_many_records(race):
    model, method = CASES["B"].model, jf.Particles(1000, max_step=STEP)
    records = [model.simulate([0, 5], rng=k).data for k in range(200)]

    def run(threads):
        return lambda: jf.loglik(model, records, method, rng=0, threads=threads)

    title = "200 records of a Cox process, two threads"
    two, one = race(title, 200 * 1000 * 500, run(2), run(1), peer_name="one thread")
    np.testing.assert_array_equal(two, one)
