"""The derivatives of a graph against central differences of its values."""

import numpy as np
import pytest

from jumpfilter._formula.derivatives import _PARTIALS, gradient
from jumpfilter._formula.graph import apply, state
from jumpfilter._formula.program import Formula

X = state(2)
POINTS = np.random.default_rng(0).uniform(0.05, 0.45, (50, 2))


def assert_derivatives(output, points=POINTS):
    values = Formula([output], 2)
    differences = [
        (values(0, points + h) - values(0, points - h))[0] / 2e-7 for h in 1e-7 * np.eye(2)
    ]
    found = Formula(gradient([output], [1], X), 2)(0, points)
    np.testing.assert_allclose(found, differences, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("op", sorted(set(_PARTIALS) - {"where", "check"}))
def test_each_operation(op):
    operands = X[: _PARTIALS[op].__code__.co_argcount - 1]
    assert_derivatives(apply(op, *operands), POINTS + (op == "arccosh"))


def test_a_branch_that_is_not_taken_may_be_undefined():
    x, y = X
    assert_derivatives(np.where(x > y, np.sqrt(x - y), np.log(y - x)) * x)


def test_a_table_has_the_slope_of_its_piece():
    assert_derivatives(np.interp(X[0], [0.1, 0.2, 0.4], [1, 3, 0]) * X[1])
