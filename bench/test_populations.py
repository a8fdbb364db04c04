"""Reaction networks and stepped models beside numba loops, rebop and NumPy, on one thread.

The loops are the scripts behind the reference values, which are in ../shared/reference.
"""

import numpy as np
import pytest
import rebop

import cholera
import influenza
import jumpfilter as jf
import measles
from cases import restricted_path
from jumpfilter._formula.graph import draw, state
from jumpfilter._formula.program import Formula
from populations.networks import consett, ring


def generator():
    return np.random.Generator(np.random.SFC64(0))


def ours(model, data, n):
    return lambda: jf.loglik(model, data, jf.Particles(n), rng=0, threads=1)


@pytest.mark.headline
def test_influenza_by_particles(race, reference):
    data, loop = (
        influenza.boys_in_bed(restricted_path("bsflu.csv").parent),
        reference("epidemics").sir,
    )
    found = race(
        "influenza, event by event, 10,000 particles",
        1,
        ours(influenza.sir(), data, 10_000),
        lambda: loop(
            data.values.copy(), 10_000, generator(), 1.8, 0.5, 1.0, 0.0, 763.0, 762.0, False, 0
        ),
    )
    assert found == pytest.approx([-61.33] * 2, abs=0.6)


def test_influenza_exactly(race, reference):
    data, loop = (
        influenza.boys_in_bed(restricted_path("bsflu.csv").parent),
        reference("boarding_school").run,
    )
    found = race(
        "influenza, exact loglik",
        1,
        lambda: jf.loglik(influenza.sir(), data, jf.Exact(), threads=1),
        lambda: loop(1.8, 0.5)[0],
    )
    assert found[0] == pytest.approx(found[1], abs=1e-8)


@pytest.mark.parametrize(("title", "steps"), [("binomial steps", 7), ("event by event", 0)])
def test_measles_in_consett(race, reference, title, steps):
    data, loop = (
        jf.Samples.read(restricted_path("consett.csv"), start=0),
        reference("epidemics").sir,
    )
    terms = 5.308946, 1.312567, 0.0843362, 4.724781, 38000.0, 12084.0, True, steps
    found = race(
        f"measles in Consett, {title}, 10,000 particles",
        1,
        ours(consett(1 / steps if steps else None), data, 10_000),
        lambda: loop(data.values.copy(), 10_000, generator(), *terms),
    )
    assert found[0] == pytest.approx(found[1], abs=0.7)


@pytest.mark.filterwarnings("ignore:the particles collapsed")
def test_measles_in_london(race, reference):
    london = reference("london")
    inputs, cases = london.inputs(), measles.data.values.copy()
    found = race(
        "measles in London, 2,000 particles",
        2000 * 7 * len(cases),
        ours(measles.model, measles.data, 2000),
        lambda: london.london(cases, 2000, generator(), *inputs),
    )
    assert found[0] == pytest.approx(found[1], abs=15)


@pytest.mark.filterwarnings("ignore:the particles collapsed")
@pytest.mark.headline
def test_cholera_in_dacca(race, reference):
    epidemics = reference("epidemics")
    inputs, deaths = (
        epidemics.dacca_inputs(1891 + np.arange(12_000) / 240),
        cholera.data.values.copy(),
    )
    found = race(
        "cholera in Dacca, 5,000 particles",
        5000 * 12_000,
        ours(cholera.model, cholera.data, 5000),
        lambda: epidemics.dacca(deaths, 5000, generator(), 20, *inputs),
    )
    assert found[0] == pytest.approx(found[1], abs=6)


NETWORKS = {
    "an epidemic": ([("S + I -> 2 I", 1e-4), ("I -> R", 0.3)], {"S": 9990, "I": 10}, 60, 1000),
    "predators and prey": (
        [("X -> 2 X", 1), ("X + Y -> 2 Y", 0.005), ("Y ->", 0.6)],
        {"X": 100, "Y": 150},
        30,
        1000,
    ),
    "50 species and 200 reactions": (
        ring(50, np.random.default_rng(0)),
        {f"X{k}": 15 for k in range(50)},
        20,
        100,
    ),
}


@pytest.mark.parametrize("name", NETWORKS)
def test_paths_beside_rebop(race, name):
    reactions, initial, end, paths = NETWORKS[name]
    signal, peer = jf.Reactions(reactions, initial=initial), rebop.Gillespie()
    for (_, *sides), rate in signal._listed:
        peer.add_reaction(rate, *(list(side.elements()) for side in sides))
    times, first = np.linspace(0, end, 11), next(iter(initial))
    events = len(signal.simulate(times, 20, rng=0).jump_times) / 20 * paths
    peer.gillespie.set_init(initial)  # its inner call builds no table for each path
    found = race(
        f"paths of {name}, each reaction",
        events,
        lambda: signal.simulate(times, paths, rng=0, threads=1)[first].values[:, -1],
        lambda: [
            peer.gillespie.run(end, 10, params={}, seed=k)[1][first][-1] for k in range(paths)
        ],
        "rebop",
    )
    assert abs(np.mean(found[0]) - np.mean(found[1])) < 5 * np.std(found[0]) * np.sqrt(2 / paths)


@pytest.mark.parametrize(("low", "high"), [(25, 1000), (0.1, 30)])
def test_binomial_draws(race, low, high):
    rng, size = generator(), 1_000_000
    p = rng.uniform(0.01, 0.5, size)
    n = np.ceil(np.exp(rng.uniform(np.log(low), np.log(high), size)) / p)
    formula, columns, whole = (
        Formula([draw("binomial", *state(2))], 2),
        np.array([n, p]).T,
        n.astype(int),
    )
    found = race(
        f"binomial draws with means from {low} to {high:,}",
        size,
        lambda: formula(0, columns)[0],
        lambda: rng.binomial(whole, p),
        "NumPy",
    )
    for counts in found:
        assert abs(np.sum(counts - n * p)) < 5 * np.sqrt(np.sum(n * p))
