"""A trace and a compiled program are used again only while they mean the same."""

import types

import numpy as np
import pytest

import jumpfilter as jf
from jumpfilter._formula import program
from jumpfilter._formula.graph import component

EVENTS = jf.Events([0.5], start=0, end=2)
RATE = 1.0


def helper():
    return RATE


class Holder:
    rate = 1.0

    def __call__(self, x):
        return self.rate + 0 * x


def changeable(kind):
    """A rate of 1, and how to set it to another number."""
    rate, box, array, space = 1.0, {"rates": [1.0]}, np.ones(1), types.SimpleNamespace(rate=1.0)
    holder = Holder()

    def assign(value):
        nonlocal rate
        rate = value

    return {
        "closure": (lambda x: rate, assign),
        "global": (lambda x: RATE, lambda value: globals().update(RATE=value)),
        "global of a helper": (lambda x: helper(), lambda value: globals().update(RATE=value)),
        "list": (lambda x: box["rates"][0], lambda value: box["rates"].insert(0, value)),
        "array": (lambda x: array[0], array.fill),
        "attribute": (lambda x: space.rate, lambda value: setattr(space, "rate", value)),
        "callable": (holder, lambda value: setattr(holder, "rate", value)),
    }[kind]


@pytest.mark.parametrize(
    "kind", ["closure", "global", "global of a helper", "list", "array", "attribute", "callable"]
)
@pytest.mark.parametrize("signal", [jf.Levy(), jf.MarkovChain([[0]])], ids=["traced", "chain"])
def test_a_function_is_seen_to_have_changed(kind, signal):
    function, assign = changeable(kind)
    model = jf.Model(signal, jf.PointProcess(function))
    for rate in (1.0, 3.0, 3.0, 0.5):
        assign(rate)
        assert jf.loglik(model, EVENTS, rng=0) == pytest.approx(np.log(rate) - 2 * rate)


@pytest.mark.parametrize("kind", ["closure", "global of a helper", "array"])
def test_a_simulation_sees_the_change_too(kind):
    function, assign = changeable(kind)
    signal = jf.JumpDiffusion(drift=function, diffusion=0, initial=0)
    for rate in (1.0, 3.0, 3.0, 0.5):
        assign(rate)
        assert signal.simulate([0, 2], max_step=0.5).values[-1] == 2 * rate


@pytest.mark.parametrize("method", [None, jf.Particles(10)])
def test_an_online_filter_sees_the_change_too(method):
    function, assign = changeable("closure")
    model = jf.Model(jf.Levy(), jf.Sampled(lambda x: jf.Normal(x, function(x))))
    online, sds = jf.Filter(model, method, rng=0), [1.0, 1.0, 1.0, 2.0, 2.0, 2.0]
    for time, sd in enumerate(sds):
        assign(sd)
        online.update(jf.Samples([time], [0]))
    assert online.loglik == pytest.approx(-np.log(np.sqrt(2 * np.pi) * np.array(sds)).sum())


def test_inputs_that_are_changed_in_place_are_seen():
    model = jf.Model(None, jf.Sampled(lambda x, inputs: jf.Normal(inputs.a, 1)))
    data = jf.Samples([1], [0.0], inputs={"a": 0.0})
    before, data.inputs["a"] = jf.loglik(model, data), 2.0
    assert jf.loglik(model, data) == pytest.approx(before - 2)


def test_programs_that_differ_in_their_numbers_alone_are_compiled_once():
    first, second = (program.Formula([a * component(0) + 1], 1) for a in (2, 3))
    assert first._program is second._program
    assert [own(0, np.array([[10.0]])).item() for own in (first, second)] == [21, 31]


def test_the_cache_of_programs_is_bounded(monkeypatch):
    monkeypatch.setattr(program, "_programs", cache := program.SizedCache(20_000))
    value = component(0)
    for _ in range(100):
        value = np.sin(value)
        program.Formula([value], 1)
    assert 0 < cache.size <= 20_000 and len(cache._entries) < 10
