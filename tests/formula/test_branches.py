"""Plain Python means in the core what it means when it is called."""

import math
import pickle
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import jumpfilter as jf
from checks import untraceable
from formula.test_trace import compare

TABLE, ROWS = np.linspace(0, 1, 300) ** 2, [[1.0, 0], [0, -1], [2, 5]]
LONG = np.random.default_rng(0).normal(size=(2, 20_000))


def staircase(x):
    if x < -1:
        level = 0
    elif x < 0.5 or x > 2:
        level = math.exp(x)
    else:
        level = 1 if 0.7 < x < 1.5 else -x
    return level


def guarded(x):
    assert x < 100, "too large"
    if x > 0:
        return math.log(x)
    if x <= 0:
        return math.sqrt(-x)
    return None


def through_a_view(x):
    np.maximum(np.ravel(x), 0, out=np.ravel(x))
    np.asarray(x, dtype=float)[1] += 1
    return x


class Lookup:
    rates = (0.5, 2.0, 7.0)

    def __call__(self, x):
        return self.rates[int(abs(x)) % 3] * math.cos(x)


@pytest.mark.parametrize(
    "function",
    [
        staircase,
        guarded,
        Lookup(),
        lambda x: max(x, 0) + min(1, x, x * x) + round(x) + math.floor(x) + round(x, 1),
        lambda x: 0 * x if np.any(x > 5) else x,
        lambda x: 0.0 if np.isscalar(x) and x < -4 else x,
        lambda x: 0.0 if isinstance(x, float) and x < -4 else x,
        lambda x: 0.0 if type(x) is np.float64 and x < -4 else x,
        lambda x: TABLE[int(20 * x)] * x,
        lambda x: np.array(ROWS)[:, 1].sum() * LONG[1, int(999 * x)] + LONG[:, int(x)],
        lambda x: ROWS[np.digitize(x, [0, 1])],
        lambda x: np.piecewise(x, [x < 0, x > 1], [0.5, lambda y: y * y, 3]),
        lambda x: math.gamma(x + 0.25) + math.fmod(x, 0.7),
    ],
)
def test_scalar_functions(function):
    assert not compare(function, rtol=1e-12)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: -x if np.linalg.norm(x) > 2 else 0 * x,
        lambda x: [y if y > 0 else y / 2 for y in x],
        lambda x: sorted(x),
        lambda x: max(x) - min(x),
        through_a_view,
    ],
)
def test_vector_functions(function):
    assert not compare(function, 3)


def test_too_many_branches_are_called_back():
    assert "over 2,048 ways" in compare(lambda x: sum(1 if x > k / 7 else 0 for k in range(12)))


@pytest.mark.parametrize(
    ("rate", "message"),
    [
        (lambda x: guarded(1 + 50 * x), "AssertionError: too large"),
        (lambda x: 1 if math.sqrt(2 - x) > 1 else 2, "math domain error"),
        (lambda x: [1, 2][int(x)], "IndexError"),
    ],
)
def test_what_would_raise_is_an_error_where_the_signal_gets_there(rate, message):
    model = jf.Model(jf.Levy(drift=1, initial=0.5), jf.PointProcess(rate))
    method = jf.Particles(8, max_step=0.01)
    assert np.isfinite(jf.loglik(model, jf.Events([], start=0, end=1), method))
    with pytest.raises(jf.ModelError, match=rf"rate failed at t = 1\.\d+, x = .*{message}"):
        jf.loglik(model, jf.Events([], start=0, end=3), method)


def _programs(inner):
    tests = st.builds("{} {} {}".format, inner, st.sampled_from(["<", ">="]), inner)
    tests |= st.builds("({} {} {})".format, tests, st.sampled_from(["and", "or", "and not"]), tests)
    return (
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*"), inner)
        | st.builds("({} if {} else {})".format, inner, tests, inner)
        | st.builds("{}({}, {})".format, st.sampled_from(["min", "max"]), inner, inner)
        | st.builds("math.{}({})".format, st.sampled_from(["sin", "fabs", "atan"]), inner)
        | st.builds("[{}, {}, 0.3][int(abs({})) % 3]".format, inner, inner, inner)
    )


PROGRAMS = st.recursive(st.sampled_from(["x", "t", "0.0", "1.0", "-2.75"]), _programs, max_leaves=9)


@settings(max_examples=120, derandomize=True, deadline=None, database=None)
@given(PROGRAMS)
def test_random_programs_at_the_states_that_a_filter_visits(text):
    """With one particle, an expectation is the function at that particle."""
    function = eval(f"lambda x, t: {text}", {"math": math})
    model = jf.Model(jf.Levy(sigma=3, initial=0.1), jf.Sampled(jf.Normal(0, 1)))
    data = jf.Samples(np.arange(40) * 0.377, np.zeros(40))
    result = jf.filter(model, data, jf.Particles(1), expect={"f": function}, rng=0)
    expected = [function(x, t) for x, t in zip(result.mean, result.times, strict=True)]
    np.testing.assert_allclose(result.expect["f"], expected, rtol=1e-10, atol=1e-10)


def test_branches_and_tables_survive_pickling():
    law = jf.Sampled(lambda x, t: jf.Normal(staircase(x), 1 + TABLE[int(t)]))
    model = jf.Model(jf.Levy(sigma=1), law)
    data, method = jf.Samples([0, 100, 250], [0, 1, 2]), jf.Particles(300, threshold=0)
    opened = pickle.loads(pickle.dumps(model))
    assert jf.loglik(opened, data, method, rng=0) == jf.loglik(model, data, method, rng=0)


GENERATOR = np.random.default_rng(0)


@pytest.mark.parametrize(
    "jump",
    [
        lambda x: -50.0 if np.random.rand() < 1e-9 else 1.0,  # noqa: NPY002
        lambda x: -50.0 if random.random() < 1e-9 else 1.0,
        lambda x: -50.0 if GENERATOR.uniform() < 1e-9 else 1.0,
        lambda x: -50.0 if np.random.default_rng().uniform() < 1e-9 else 1.0,
        lambda x: -50.0 if stats.bernoulli.rvs(1e-9) else 1.0,
        lambda x: random.random() if x > 1e9 else 1.0,
    ],
)
def test_hidden_randomness_is_refused(jump):
    with pytest.raises(jf.ModelError, match="must not draw random numbers"):
        jf.JumpDiffusion(drift=0, diffusion=0, jump_rate=1, jump=jump, initial=0).simulate([0, 1])
    with pytest.raises(jf.ModelError, match="must not draw random numbers"):
        chain = jf.MarkovChain([[0, 1], [1, 0]], values=[0, 2e9])
        jf.Model(chain, jf.Sampled(jump)).simulate([0, 1])


def test_a_function_may_draw_from_a_seed_of_its_own():
    assert not compare(lambda x: x * np.random.default_rng(3).uniform())


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda x: (300 - x) ** 8 / 200.0**8, [1.5**8, 0]),
        (lambda x: TABLE[x // 2] * x**8 / 300.0**8, [0, TABLE[150]]),
        (lambda x: TABLE[x // 2 + 1] * ~(x > 0), [TABLE[1], 0]),
        (lambda x: np.piecewise(x, [x < 1], [0.5, 2.5]), [0.5, 2.5]),
        (lambda x, t: x**8 / 300.0**8 + t, [0, 1]),
    ],
)
def test_a_chains_integers_do_not_wrap(function, expected):
    chain = jf.MarkovChain([[0, 1], [1, 0]], values=[0, 300], initial=[0.5, 0.5])
    model = jf.Model(chain, jf.Sampled(lambda x, t: jf.Normal(function(*[x, t][:count]), 1)))
    count, value = function.__code__.co_argcount, np.log(stats.norm.pdf(expected).mean())
    for own in (model, pickle.loads(pickle.dumps(model))):
        assert jf.loglik(own, jf.Samples([0], [0])) == pytest.approx(value)


@pytest.mark.filterwarnings("ignore:this runs slower")
def test_a_callback_of_the_time_keeps_the_exact_filter():
    doses, data = {0: 1.0, 1: 3.0, 2: 0.5}, jf.Samples([0, 0.7, 1.5, 2.9], [0, 1, 2, 1])
    u = jf.Covariate(list(doses), list(doses.values()), "previous")

    def models(dose, tide):
        signal = jf.JumpDiffusion(drift=lambda x, t: dose(t) - x, diffusion=1, initial=0)
        yield jf.Model(signal, jf.Sampled(lambda x, t: jf.Normal(x + tide(t), 1))), data
        events = jf.PointProcess(lambda x, t: (1 + x) * dose(t))
        yield jf.Model(jf.MarkovChain([[0, 1], [2, 0]]), events), jf.Events([1.2], start=0, end=2.9)

    slow = models(lambda t: doses[int(untraceable(t))], lambda t: math.sin(untraceable(t)))
    for (model, own), (traced, _) in zip(slow, models(u, np.sin), strict=True):
        result = jf.filter(model, own)
        assert isinstance(result.method, jf.Exact) and np.all(result.ess == np.inf)
        assert result.loglik == pytest.approx(jf.loglik(traced, own), abs=1e-10)


SD = 1.0


def with_a_constant_of_the_module(x):
    return jf.Normal(untraceable(x), SD)


def test_a_function_that_is_pickled_by_name_cannot_change_in_silence(monkeypatch):
    stored = pickle.dumps(jf.Model(jf.Levy(), jf.Sampled(with_a_constant_of_the_module)))
    monkeypatch.setitem(globals(), "SD", 2.0)
    with pytest.raises(jf.ModelError, match="other values here than where it was pickled"):
        jf.loglik(pickle.loads(stored), jf.Samples([0], [0]))


@pytest.mark.parametrize("drift", [lambda time: time, lambda x, t=0: t])
def test_a_parameter_that_looks_like_the_time_is_pointed_out(drift):
    with pytest.warns(UserWarning, match="for the time, name"):
        jf.JumpDiffusion(drift=drift, diffusion=0, initial=0).simulate([0, 1], max_step=1)
