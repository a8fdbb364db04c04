"""Simulated reaction networks against closed forms and dense generators, and what is refused."""

import math
import pickle

import numpy as np
import pytest
from scipy import integrate, linalg, stats

import jumpfilter as jf
from checks import assert_mean, slope, untraceable
from jumpfilter._problem import network_programs
from populations.networks import Box, ring

PATHS = 40_000


@pytest.fixture(params=["in lanes", "sparse"])
def either_simulator(request, monkeypatch):
    monkeypatch.setattr(network_programs, "_IN_LANES", 0 if request.param == "in lanes" else 1e9)


def assert_law(counts, masses):
    """By Pearson's test, with the rare counts pooled."""
    found = np.bincount(counts.astype(int), minlength=len(masses))
    expected = np.append(masses, np.zeros(len(found) - len(masses))) * len(counts)
    common = expected > 10
    pooled = [np.append(x[common], x[~common].sum()) for x in (found, expected)]
    assert (
        stats.chi2.sf(np.sum((pooled[0] - pooled[1]) ** 2 / (pooled[1] + 1e-9)), common.sum())
        > 1e-4
    )


def last(signal, end, paths=PATHS, **options):
    return signal.simulate([0, end / 3, end], paths, rng=1, **options).values[:, -1]


def test_immigration_and_death(either_simulator):
    signal = jf.Reactions({"-> X": 8, "X ->": 0.5}, initial={"X": 12})
    counts, kept = np.arange(80), np.exp(-1)
    law = np.convolve(stats.binom.pmf(counts, 12, kept), stats.poisson.pmf(counts, 16 * (1 - kept)))
    assert_law(last(signal, 2)[:, 0], law)


def test_linear_birth_and_death(either_simulator):
    growth = np.exp((1.2 - 0.7) * 2)
    extinct, ratio = np.array([0.7, 1.2]) * (growth - 1) / (1.2 * growth - 0.7)
    law = np.append(extinct, (1 - extinct) * stats.geom.pmf(np.arange(1, 300), 1 - ratio))
    assert_law(last(jf.Reactions({"X -> 2 X": 1.2, "X ->": 0.7}, initial={"X": 1}), 2)[:, 0], law)


def test_dimerisation_reaches_detailed_balance(either_simulator):
    values = last(jf.Reactions({"2 X -> Y": 0.2, "Y -> 2 X": 1}, initial={"X": 30}), 6)
    law = np.array([0.1**y / math.factorial(y) / math.factorial(30 - 2 * y) for y in range(16)])
    assert np.all(values @ [1, 2] == 30)
    assert_law(values[:, 1], law / law.sum())


def test_a_third_order_reaction_and_a_function(either_simulator):
    reactions = {"3 X -> X": 0.05, "-> 2 X": lambda x: 9 / (1 + x.X / 4), "X ->": 0.3}
    box = Box(
        [60],
        [
            (-2, lambda x: 0.05 * x * (x - 1) * (x - 2) / 6),
            (2, lambda x: 9 / (1 + x / 4)),
            (-1, lambda x: 0.3 * x),
        ],
    )
    assert_law(last(jf.Reactions(reactions, initial={}), 2)[:, 0], box.at(0) @ box.step(2))


RAMP = jf.Covariate([0, 1, 3], [0, 9, 1])
IN_TIME = {
    "seasons": lambda t: 4 * (1 + np.sin(9 * t)) * np.exp(np.cos(t)),
    "a pole just before the start": lambda t: 1 / (t + 1e-4),
    "a brief pulse": lambda t: 3e3 * np.exp(-(((t - 1.3) / 1e-3) ** 2)),
    "a ramp": lambda t: RAMP(t),
    "steps": lambda t: 9.0 if t % 1 < 0.3 else 0.0,
    "a power": lambda t: (t + 0.1) ** (1 + t / 3) + np.where(np.sin(t * t) > 0.5, t, 0),
    "no rule": lambda t: np.cosh(t - 1),
}


@pytest.mark.parametrize("name", IN_TIME)
def test_a_propensity_that_depends_on_time(name, either_simulator):
    rate = IN_TIME[name]
    times = np.union1d(np.linspace(0, 3, 30_001), np.geomspace(1e-7, 0.1, 3000))
    mean = integrate.trapezoid([rate(t) for t in times] * np.exp(-0.4 * (3 - times)), times)
    signal = jf.Reactions({"-> X": rate, "X ->": 0.4}, initial={})
    assert_law(last(signal, 3)[:, 0], stats.poisson.pmf(np.arange(60), mean))


def test_time_and_state_together(either_simulator):
    signal = jf.Reactions({"X ->": lambda x, t: x.X * t * np.sin(3 * t) ** 2}, initial={"X": 20})
    kept = np.exp(-integrate.quad(lambda t: t * np.sin(3 * t) ** 2, 0, 2)[0])
    assert_law(last(signal, 2)[:, 0], stats.binom.pmf(np.arange(21), 20, kept))


def test_a_propensity_that_is_called_back():
    signal = jf.Reactions(
        {"-> X": lambda t: 3 * untraceable(t), "X ->": lambda x: 0 * untraceable(x.X)}, initial={}
    )
    with pytest.warns(UserWarning, match="called back"):
        assert_law(last(signal, 1, 2000)[:, 0], stats.poisson.pmf(np.arange(30), 1.5))


def test_a_large_linear_network_has_its_means():
    reactions = [pair for pair in ring(50, np.random.default_rng(0)) if "+" not in pair[0]]
    signal = jf.Reactions(reactions, initial={f"X{k}": 0 for k in range(50)})
    births, deaths, moves = np.array([rate for _, rate in reactions]).reshape(50, 3).T
    drift = np.roll(np.diag(moves), 1, axis=0) - np.diag(deaths + moves)
    assert_mean(
        last(signal, 1, 2000), linalg.solve(drift, (linalg.expm(drift) - np.eye(50)) @ births)
    )


def test_the_jumps_are_those_of_the_values(either_simulator):
    signal = jf.Reactions(
        {"S + I -> 2 I": 0.05, "I -> R": lambda x, t: x.I * t}, initial={"S": 30, "I": 3}
    )
    path = signal.simulate([0, 1, 2], 3000, rng=np.random.default_rng(0), threads=2)
    for own in (path["S"], pickle.loads(pickle.dumps(path))["I"]):
        early = own.jump_times <= 1
        moved = np.bincount(own.jump_paths[early], own.jump_sizes[early], 3000)
        assert np.array_equal(own.values[:, 1], own.values[:, 0] + moved)
    assert np.array_equal(path.values, signal.simulate([0, 1, 2], 3000, rng=0, threads=1).values)
    assert path.names == ["S", "I", "R"]


def test_binomial_steps_share_departures_multinomially():
    reactions = {"X -> A": 1, "X -> B": 2, "X -> C": 0.5, "-> D": 3}
    values = last(jf.Reactions(reactions, initial={"X": 20}, step=0.4), 0.4)
    for k, rate in enumerate([1, 2, 0.5], 1):
        assert_law(values[:, k], stats.binom.pmf(np.arange(21), 20, -np.expm1(-1.4) * rate / 3.5))
    assert_law(values[:, 4], stats.poisson.pmf(np.arange(20), 1.2))


def test_binomial_steps_tend_to_the_exact_process():
    reactions = {"A + B -> C": 0.2, "2 A -> B": 0.1, "C -> A": 2, "B ->": 1}
    changes = [(-1, -1, 1), (-2, 1, 0), (1, 0, -1), (0, -1, 0)]
    rates = [
        lambda a, b, c: 0.2 * a * b,
        lambda a, b, c: 0.05 * a * (a - 1),
        lambda a, b, c: 2 * c,
        lambda a, b, c: b,
    ]
    box = Box([8, 10, 8], list(zip(changes, rates, strict=True)))
    exact, steps, errors = box.at(8, 6, 0) @ box.step(1) @ box.states, [0.2, 0.1, 0.05], []
    for step in steps:
        values = last(jf.Reactions(reactions, initial={"A": 8, "B": 6}, step=step), 1, 400_000)
        assert values.min() == 0
        errors.append(np.abs(values.mean(axis=0) - exact).sum())
    assert slope(steps, errors) == pytest.approx(1, abs=0.25)


def test_reactions_as_regimes():
    chain = jf.MarkovChain([[0, 1], [0, 0]], initial=0)
    regimes = [jf.Reactions({"-> X": rate}, initial={}) for rate in (0, 5)]
    assert_mean(last(jf.Switching(chain, regimes, {"X": 0}), 2)[:, 0], 5 * (1 + np.exp(-2)))


@pytest.mark.parametrize(
    ("reactions", "initial", "message"),
    [
        ({"S + I -> 2 I": 1}, {"S": 9, "Inf": 1}, "'Inf', which is in no reaction"),
        ({"S + i -> 2 I": 1, "I -> R": 1}, {"S": 9, "I": 1}, "'i'.*never be made.*mean 'I'"),
        ({"S + I -> 2 i": 1}, {"S": 9, "I": 1}, "'i'.*only in case"),
        ({"X ->": lambda x: x.Y}, {"X": 1}, "no component is named 'Y'"),
        ({"X => Y": 1}, {"X": 1}, "'X => Y' needs one arrow"),
        ({"X <-> Y": 1}, {"X": 1}, "each direction"),
        ({"X + -> Y": 1}, {"X": 1}, "has the term ''"),
        ({"1.5 X -> Y": 1}, {"X": 1}, "has the term '1.5 X'"),
        ({"X Y -> Y": 1}, {"X": 1}, "has the term 'X Y'"),
        ({"->": 1}, {"X": 1}, "no species"),
        ({"101 X ->": 1}, {"X": 1}, "too large"),
        ({}, {"X": 1}, "at least one reaction"),
        ({"X ->": -1}, {"X": 1}, "the rate of 'X ->' is -1"),
        ({"X ->": 1}, {"X": 1.5}, "whole number"),
        ({"X ->": 1}, {"X": -1}, "between 0 and"),
        ({"X ->": 1}, {"X": jf.Normal(5, 1)}, "jf.Rounded"),
        ({"X ->": 1}, [1], "a dict by species"),
        ({"-> X": lambda x: 2.5 - x.X}, {}, "the propensity of '-> X' is -0.5 at .* X = 3"),
        ({"X ->": lambda x: 1}, {"X": 2}, "'X ->'.*without its reactant X"),
    ],
)
@pytest.mark.parametrize("step", [None, 0.01])
def test_what_is_refused(reactions, initial, message, step, either_simulator):
    with pytest.raises(jf.ModelError, match=message):
        jf.Reactions(reactions, initial=initial, step=step).simulate([0, 50], 100, rng=0)


@pytest.mark.parametrize("reaction", ["2 X -> 3 X", "X -> 2 X"])
def test_an_explosion_is_refused(reaction, either_simulator):
    with pytest.raises(jf.ModelError, match="explode: X has reached"):
        jf.Reactions({reaction: 1}, initial={"X": 2}).simulate([0, 100], 500, rng=0)


def test_a_brief_high_rate_is_no_explosion():
    assert last(jf.Reactions({"X -> Y": 1}, initial={"X": 2e6}), 1e6, 2)[:, 1].tolist() == [2e6] * 2
