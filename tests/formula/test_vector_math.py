"""The error bounds that docs/architecture.md states, against 40-digit arithmetic."""

import mpmath
import numpy as np
import pytest

from jumpfilter._formula.graph import component, state
from jumpfilter._formula.program import Formula

RNG = np.random.default_rng(0)
N = 2000


def core(function, x):
    return Formula([function(component(0))], 1)(0.0, np.asarray(x, dtype=float)[:, None])[0]


def spread(low, high):
    """Both signs of magnitudes from 10^low to 10^high."""
    return RNG.choice([-1, 1], N) * 10 ** RNG.uniform(low, high, N)


def ulps(found, exact, x):
    with mpmath.workdps(40):
        truth = [exact(mpmath.mpf(value)) for value in x]
        return max(
            abs(y - t) / np.spacing(abs(float(t))) for y, t in zip(found, truth, strict=True)
        )


NEAR_ZEROS = np.arange(1, N) * 31 * (np.pi / 2)
BOUNDS = [
    ("exp", 1.5, [RNG.uniform(-745, 709, N), RNG.uniform(-1, 1, N), spread(-20, 0)]),
    ("expm1", 3, [RNG.uniform(-50, 709, N), RNG.uniform(-1, 1, N), spread(-300, 0)]),
    ("log", 1.5, [np.abs(spread(-320, 308)), RNG.uniform(0.5, 2, N), 1 + spread(-15, -1)]),
    ("log1p", 2, [np.abs(spread(-300, 308)), RNG.uniform(-1, 2, N), spread(-20, -1)]),
    ("tanh", 4, [RNG.uniform(-25, 25, N), RNG.uniform(-1, 1, N), spread(-300, 0)]),
    ("sin", 3, [RNG.uniform(-7, 7, N), spread(-300, 12), spread(2, 5), NEAR_ZEROS]),
    ("cos", 3, [RNG.uniform(-7, 7, N), spread(-300, 12), spread(2, 5), NEAR_ZEROS]),
]


@pytest.mark.parametrize(("name", "bound", "inputs"), BOUNDS, ids=[row[0] for row in BOUNDS])
def test_error_in_units_of_the_last_place(name, bound, inputs):
    x = np.concatenate(inputs)
    assert ulps(core(getattr(np, name), x), getattr(mpmath, name), x) <= bound


@pytest.mark.parametrize("power", [-2.5, 0.3, 0.7, 1.5])
def test_error_of_a_fractional_power(power):
    x = np.abs(spread(-30, 30))
    error = np.abs(core(lambda x: x**power, x) / x**power - 1)
    assert np.all(error <= (3 + 2 * np.abs(power * np.log(x))) * np.finfo(float).eps)


@pytest.mark.parametrize("name", [*(row[0] for row in BOUNDS), "sqrt", "floor", "ceil", "rint"])
def test_special_values_match_numpy(name):
    x = np.array([0, 1, 0.5, 1.5, 2.5, 5e-324, 708.5, 709.7, 710, 746, 2.0**52 + 1, 1e308, np.inf])
    x = np.concatenate([x, -x, [np.nan]])
    with np.errstate(all="ignore"):
        expected = getattr(np, name)(x)
    np.testing.assert_allclose(core(getattr(np, name), x), expected, rtol=1e-15, atol=0)


@pytest.mark.parametrize("name", [row[0] for row in BOUNDS])
def test_a_lane_does_not_depend_on_its_neighbours(name):
    x = RNG.uniform(0.1, 3, 64)
    mixed = np.where(np.arange(64) % 2, np.nan, x)
    assert np.array_equal(core(getattr(np, name), x)[::2], core(getattr(np, name), mixed)[::2])


def test_the_square_root_is_exact_for_squares():
    """Squares must be exact. The others lie as near as can be to halfway between two roots."""
    roots = RNG.integers(1, 2**26, N) * 2.0 ** RNG.integers(-500, 480, N)
    assert np.array_equal(core(np.sqrt, roots**2), roots)
    halfway = [float((2 * int(k) + 1) ** 2) for k in RNG.integers(2**52, 2**53, N)]
    edges = [1 + np.arange(-50, 50) * 2.0**-53, 2 + np.arange(-50, 50) * 2.0**-52]
    x = np.concatenate([np.abs(spread(-320, 308)), halfway, *edges])
    assert ulps(core(np.sqrt, x), mpmath.sqrt, x) <= 0.501


def test_remainders_are_those_of_numpy():
    """Near a whole multiple, the rounded quotient is one too large."""
    b, special = spread(-5, 5), [0, 1, -3, 1e300, 5e-324, np.inf, -np.inf, np.nan]
    near = np.rint(spread(0, 17)) * b * (1 + RNG.integers(-2, 3, N) * 2.0**-53)
    pairs = [*zip([*near, *spread(-5, 20)], [*b, *b], strict=True)]
    pairs = np.array(pairs + [(x, y) for x in special for y in special])
    with np.errstate(all="ignore"):
        expected = np.remainder(*pairs.T)
    np.testing.assert_array_equal(Formula([np.remainder(*state(2))], 2)(0, pairs)[0], expected)


@pytest.mark.parametrize(
    ("name", "exact", "bound"), [("hypot", mpmath.hypot, 2), ("arctan2", mpmath.atan2, 4)]
)
def test_functions_of_two_numbers(name, exact, bound):
    generator, function = np.random.default_rng(0), getattr(np, name)
    formula = Formula([function(*state(2))], 2)
    pairs = generator.normal(size=(4000, 2)) * 10.0 ** generator.choice([0, 0, 0, -8, 8], (4000, 2))
    with mpmath.workprec(120):
        errors = [
            abs(mpmath.mpf(y) - exact(*pair)) / np.spacing(abs(y))
            for y, pair in zip(formula(0, pairs)[0], pairs, strict=True)
        ]
    assert max(errors) <= bound
    special = [0.0, -0.0, 1, -1, 5e-324, -1e-200, 1e200, -1.7e308, np.inf, -np.inf, np.nan]
    pairs = np.array([(a, b) for a in special for b in special])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(formula(0, pairs)[0], function(*pairs.T), rtol=1e-15)
