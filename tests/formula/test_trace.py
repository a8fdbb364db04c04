"""A user's function means in the core what it means in NumPy, whether traced or called back."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import interpolate, special, stats

import jumpfilter as jf
from checks import untraceable
from jumpfilter._base.time import Axis
from jumpfilter._formula.program import Formula
from jumpfilter._formula.symbolic import UFUNCS, objects

STATES = np.random.default_rng(0).normal(0, 2, (200, 3))
STATES[:7] = np.array([0, 1, -1, 0.5, 2, 3, -3])[:, None]
STATES[3:7, 1] = [0, -2, 0.5, 2]
A = np.array([[0.0, 1, 0], [-2, 0.5, 1]])


def compare(function, size=None, rtol=1e-13):
    """Returns why the function is slow, if it is."""
    states = STATES[:, : size or 1]
    initial = [jf.Normal(0, 1)] * size if size else jf.Normal(0, 1)
    tracer = jf.Levy(initial=initial)._tracer(0, 1, Axis())
    outputs = list(objects(tracer(function, "f")).flat)
    found = Formula(outputs, size or 1)(0.0, states).T
    with np.errstate(all="ignore"):
        expected = [np.ravel(function(x.copy() if size else x[0])) for x in states]
    np.testing.assert_allclose(found, np.array(expected, dtype=float), rtol=rtol, atol=rtol)
    return " ".join(tracer.slow_functions())


@pytest.mark.parametrize("name", sorted(set(UFUNCS) - {"astype", "clip"}))
def test_every_ufunc_traces_to_numpys_values(name):
    ufunc = getattr(np, name, None) or getattr(special, name)
    if name.startswith("bitwise") or name == "invert":
        assert not compare(lambda x: ufunc(*(x[: ufunc.nin] > 0)), 2)
    else:
        assert not compare(lambda x: ufunc(*x[: ufunc.nin]), 2)


def in_place(x):
    x += 1
    x[0] = x[1] * 2
    return x


def float_buffer(x):
    out = np.empty(2)
    out[0], out[1] = x[1], x[0]
    return out


def filled(x):
    out = np.zeros_like(x)
    out[1:] = x[:-1]
    return out


@pytest.mark.parametrize(
    "function",
    [
        lambda x: 3,
        lambda x: x**2 - x**-3 + x**0 + 2**x,
        lambda x: np.abs(x) ** 0.7 + x**0.5,
        lambda x: np.where(x > 0, x, -2 * x),
        lambda x: np.digitize(x, [0, 1]) + np.searchsorted([0, 2], x, side="right"),
        lambda x: 1 * (x > 0) + (x > 1),
        lambda x: (x > 0).astype(float) + (x > 1) + x.astype(int),
        lambda x: ((x > 0) & ~(x > 1)) | (x < -2),
        lambda x: np.clip(x, -1, None) + x.clip(0, 1) + x // 0.7 + x % -0.7,
        lambda x: np.select([x < 0, x < 1], [1, x], 5),
        lambda x: np.interp(x, [-1, 0, 2], [3, 1, 4]),
        lambda x: np.polyval([1, -2, 3], x) * np.ones_like(x),
        lambda x: np.array([1.0, 2.0]) * x,
        lambda x: np.exp(np.array([x, 2 * x])),
        lambda x: 0 * np.log(x),
        lambda x: math.exp(x) + float(x),
        lambda x, scale=2: scale * x,
    ],
)
def test_scalar_idioms_are_traced(function):
    assert not compare(function)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: [x[1], -x[0] * x[2]],
        lambda x: np.array([[x[0], 0], [1, x[1]]]),
        lambda x: A @ x + np.dot(A, x) + x @ A.T + A.dot(x),
        lambda x: np.sum(x**2) + x.sum() + sum(x) + x.mean() + np.prod(x) + x @ x,
        lambda x: np.sum(x > 0) + np.any(x > 1) + np.max(x) - x.min(),
        lambda x: np.linalg.norm(x[:2]),
        lambda x: np.diag(np.sqrt(np.maximum(x, 0))),
        lambda x: np.concatenate([np.roll(x, 1), np.diff(x), np.cumsum(x), [1.0]]),
        lambda x: np.outer(x, x).T[::2],
        lambda x: np.where(x > 0, x, 0),
        in_place,
        filled,
        float_buffer,
    ],
)
def test_vector_idioms_are_traced(function):
    assert not compare(function, 3)


SPLINE = interpolate.interp1d([-1, 0, 1], [3, 1, 2])


def halved(x):
    while x > 1:
        x = x / 2
    return x


def swallows_the_refusal(x):
    try:
        return 0.0 if x in {4.0} else x
    except Exception:
        return x


@pytest.mark.parametrize(
    ("function", "size", "reason"),
    [
        (
            lambda x: math.erf(np.float64(x)),
            None,
            "state by state, because it needs a plain number",
        ),
        (lambda x: special.j0(x), None, "whole arrays, because it calls j0"),
        (lambda x: stats.norm.cdf(x), None, "whole arrays"),
        (lambda x: stats.gamma(2, scale=3).sf(abs(x)) if x > 0 else 0, None, "whole arrays"),
        (lambda x: SPLINE(x) if abs(x) < 1 else 0, None, "whole arrays"),
        (lambda x: 0 * x if len(repr(x)) > 30 and "Expr" in repr(x) else x, None, "other values"),
        (lambda x: float(x in {3.0}), None, "plain number"),
        (lambda x: special.j0(x) - np.mean(x), None, "whole arrays"),
        (lambda x: (x > 4) + (x > 5), None, "truth values"),
        (lambda x: np.sum([x > 4, x > 5]), None, "truth values"),
        (swallows_the_refusal, None, "plain number"),
        (halved, None, "a loop on the state"),
        (lambda x: [special.j0(x[0]), 1], 3, "whole arrays"),
        (lambda x: np.sum(special.j0(x)), 3, "whole arrays"),
        (lambda x: np.median(x), 3, "state by state"),
    ],
)
def test_the_rest_is_called_back(function, size, reason):
    assert reason in compare(function, size)


SMOOTH = st.recursive(
    st.sampled_from(["x[0]", "x[1]", "x[2]", "0.0", "1.0", "-0.75"]),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*"), inner)
        | st.builds("np.{}({})".format, st.sampled_from(["tanh", "cos", "abs", "negative"]), inner)
        | st.builds("np.{}({}, {})".format, st.sampled_from(["maximum", "hypot"]), inner, inner)
        | st.builds("np.where(x[0] > x[1], {}, {})".format, inner, inner)
    ),
    max_leaves=12,
)


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(st.lists(SMOOTH, min_size=1, max_size=3))
def test_random_expressions_trace_to_numpys_values(parts):
    assert not compare(eval(f"lambda x: [{', '.join(parts)}]", {"np": np}), 3, rtol=1e-10)


def test_a_deep_expression_needs_no_recursion():
    def function(x):
        for _ in range(3000):
            x = 0.5 * x + 1
        return x

    assert not compare(function)


EVENTS = jf.Events([0.3, 0.9], start=0, end=1)


def loglik(rate, mark=None, data=EVENTS):
    model = jf.Model(jf.OrnsteinUhlenbeck(reversion=1), jf.PointProcess(rate, mark))
    return jf.loglik(model, data, jf.Particles(500, max_step=0.1), rng=0)


def test_a_callback_gives_the_same_filter_with_one_warning_at_the_callers_line():
    marked = jf.Events([0.3, 0.9], start=0, end=1, marks=[0.1, -1])
    with pytest.warns(UserWarning, match="rate is called back.*mark is called back") as caught:
        slow = loglik(
            lambda x, t: math.exp(untraceable(x)) + t,
            lambda x: jf.Normal(x, 1 if untraceable(x) > 0 else 2),
            marked,
        )
    fast = loglik(lambda x, t: np.exp(x) + t, lambda x: jf.Normal(x, np.where(x > 0, 1, 2)), marked)
    assert slow == pytest.approx(fast, abs=1e-12)
    assert [warning.filename for warning in caught] == [__file__]


def test_the_time_is_found_by_its_name():
    forms = [lambda x, t: 1 + t, lambda t, x: 1 + t, lambda x, *, t: 1 + t, lambda t: 1 + t]
    for rate in forms:
        assert loglik(rate) == pytest.approx(np.log(1.3 * 1.9) - 1.5)
    assert loglik(lambda x, t=1: 1 + t) == pytest.approx(2 * np.log(2) - 2)


@pytest.mark.parametrize(
    ("rate", "message"),
    [
        (lambda x, s: x, r"rate takes \(x, s\).*named t"),
        (lambda x: x[0], "rate failed at t = 0, x = .*IndexError"),
        (lambda x: None, "rate failed.*no number"),
        (lambda x: 1j * x, "no number"),
        (lambda x: np.random.default_rng().uniform(), "different values for the same state"),
        (lambda x: np.sqrt(x), r"rate is NaN at t = \S+, x = -"),
        (lambda x: x, r"rate is -\S+ at t = \S+, x = -.*not negative"),
    ],
)
def test_a_faulty_function_is_named(rate, message):
    with pytest.raises(jf.ModelError, match=message):
        loglik(rate)


@pytest.mark.filterwarnings("ignore:this runs slower")
def test_a_callback_that_fails_late_is_located():
    with pytest.raises(
        jf.ModelError, match=r"rate failed at t = \S+, x = -.*(math domain|nonnegative)"
    ):
        loglik(lambda x: math.sqrt(untraceable(x) + 1.9))
    marked = jf.Events([0.5], start=0, end=1, marks=[1])
    with pytest.raises(jf.ModelError, match="same shape and kind of law"):
        loglik(1, lambda x: jf.Normal(0, 1) if x < 1.5 else jf.Exponential(1), marked)
