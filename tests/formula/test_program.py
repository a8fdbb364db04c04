"""The core's programs against NumPy, at the edges of packs, tiles, strips, chains and blocks."""

import numpy as np
import pytest
from scipy import special

import jumpfilter as jf
from jumpfilter._formula.graph import FINITE, NON_NEGATIVE, PROBABILITY, new_inputs, require, state
from jumpfilter._formula.program import Formula

SIZES = [1, 3, 8, 13, 64, 65, 255, 256, 257, 700, 1024, 1025, 2500]
# Each maps [-1, 1] into itself and is smooth, so that a long program loses no digits.
OPERATIONS = [
    lambda a, b, c: a * b,
    lambda a, b, c: (a * b + c) / 2,
    lambda a, b, c: (c - a * b) * 0.5,
    lambda a, b, c: 0.5 * (a - b),
    lambda a, b, c: a / (2 + b),
    lambda a, b, c: (0.5 * a * b + c) / 2,
    lambda a, b, c: (a * b + c * 0.5) / 2,
    lambda a, b, c: (0.5 * c - a * b) / 2,
    lambda a, b, c: -a,
    lambda a, b, c: np.maximum(a, b),
    lambda a, b, c: np.minimum(abs(a), c),
    lambda a, b, c: np.where(a > b, a, (a + b) / 2),
    lambda a, b, c: np.sqrt(2 + a) - 1,
    lambda a, b, c: np.exp(a) / 3,
    lambda a, b, c: np.log(2 + a) - 0.5,
    lambda a, b, c: special.erf(a),
    lambda a, b, c: np.interp(a, [-1, 0, 1], [0.5, -0.5, 0.25]),
]


def random_program(rng, inputs):
    """Its outputs, which may repeat or be inputs. Values are used both at once and much later."""
    values, kinds = list(inputs), rng.choice([14, len(OPERATIONS)])  # the first make long chains
    for _ in range(rng.choice([1, 5, 30, 150])):
        ages = rng.geometric(rng.choice([0.1, 0.7]), size=3) % len(values)
        values.append(OPERATIONS[rng.integers(kinds)](*(values[-age] for age in ages)))
    return [values[-1], *(values[k] for k in rng.integers(len(values), size=rng.integers(6)))]


@pytest.mark.parametrize("n", SIZES)
def test_random_programs_with_some_inputs_shared(n):
    for seed in np.random.SeedSequence(n).spawn(12):
        rng, extra = np.random.default_rng(seed.spawn(1)[0]), new_inputs(3)
        x, others = (
            rng.uniform(-1, 1, (n, 2)),
            [rng.uniform(-1, 1, rng.choice([1, n])) for _ in extra],
        )
        outputs = random_program(np.random.default_rng(seed), [*state(2), *extra])
        expected = random_program(np.random.default_rng(seed), [*x.T, *others])
        found = Formula(outputs, 2, extra)(0.0, x, *others)
        np.testing.assert_allclose(found, np.broadcast_arrays(x[:, 0], *expected)[1:], atol=1e-12)


@pytest.mark.parametrize(
    ("rule", "faults"),
    [(FINITE, [np.nan, -np.inf]), (NON_NEGATIVE, [-1e-300, np.inf]), (PROBABILITY, [np.nan, 1.5])],
)
def test_a_check_finds_the_first_fault_wherever_it_is(rule, faults):
    formula = Formula([require(state(2)[1], rule, "it")], 2)
    for n in SIZES:
        x = np.column_stack([np.arange(n), np.full(n, rule.high)])  # their sum may overflow
        assert np.array_equal(formula(0.0, x)[0], x[:, 1])
        for place in sorted({0, n // 3, n // 2, n - 1}, reverse=True):
            x[place, 1] = faults[place % 2]
            with pytest.raises(jf.ModelError, match=rf"x = \[{place}, "):
                formula(0.0, x)


@pytest.mark.parametrize("paths", [1, 70, 1500])
def test_a_new_state_is_computed_from_the_old_one_alone(paths):
    def kernel(x):
        return [x[1], x[2], x[0], x[3], x[0] + x[4], 7]

    signal = jf.JumpProcess(rate=3, kernel=kernel, initial=[1, 2, 3, 4, 5, 6])
    path = signal.simulate([0, 2], paths, rng=0)
    counts, orbit = np.bincount(path.jump_paths, minlength=paths), [[1, 2, 3, 4, 5, 6]]
    while len(orbit) <= counts.max():
        orbit.append(kernel(orbit[-1]))
    assert counts.max() > 1 and np.array_equal(path.values[:, 1], np.array(orbit)[counts])


def test_an_explosion_shows_the_state_before_it():
    signal = jf.JumpDiffusion(
        drift=[0, 0], diffusion=[0, 0], jump_rate=50, jump=lambda x: [1, x[1]], initial=[0, 6e307]
    )
    with pytest.raises(jf.ModelError, match=r"became inf after t = \S+, x = \[1, 1.2e\+308\]"):
        signal.simulate([0, 1], 300, rng=0)


@pytest.mark.parametrize("floor", [max, np.maximum])
@pytest.mark.parametrize("later", [lambda x: x - 2 * x, lambda x: 5 - x, lambda x: x + 1])
def test_a_floor_hides_no_explosion(floor, later):
    """The state overflows in the first step, and the next could bring it back to zero."""

    def step(x, t):
        return floor(later(x) + (t < 0.5) * 1e308 + (t < 0.5) * 1.7e308, 0)

    with pytest.raises(jf.ModelError, match="inf"):
        jf.Stepped(step, dt=1, initial=1).simulate([0, 5], 40, rng=0)


def test_a_function_that_fails_is_not_taken_for_an_explosion():
    with pytest.raises(jf.ModelError, match=r"kernel is NaN at t = \S+, x = -.*must be finite"):
        jf.JumpProcess(rate=5, kernel=np.log, initial=50).simulate([0, 5], 100, rng=0)
