"""Derivatives of a graph, as graphs: reverse-mode automatic differentiation."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .graph import COMPARISONS, ZERO, LookupTable, apply, look_up, substitute, value_of, walk
from .rules import where
from .symbolic import Expr, lift

_UNKNOWN = math.nan
_ERF_SLOPE = 2 / math.sqrt(math.pi)

# From an operation's result y and its operands to the derivative with respect to each.
_PARTIALS: dict[str, Callable[..., Sequence[Any]]] = {
    "add": lambda y, a, b: (1, 1),
    "subtract": lambda y, a, b: (1, -1),
    "multiply": lambda y, a, b: (b, a),
    "divide": lambda y, a, b: (1 / b, -y / b),
    "negative": lambda y, a: (-1,),
    "absolute": lambda y, a: (np.sign(a),),
    "copysign": lambda y, a, b: (np.sign(a) * np.sign(y), 0),
    "maximum": lambda y, a, b: (a >= b, a < b),
    "minimum": lambda y, a, b: (a <= b, a > b),
    "where": lambda y, c, a, b: (0, c != 0, c == 0),
    "check": lambda y, a, test: (1, 0),
    "sqrt": lambda y, a: (0.5 / y,),
    "cbrt": lambda y, a: (1 / (3 * y * y),),
    "exp": lambda y, a: (y,),
    "expm1": lambda y, a: (y + 1,),
    "log": lambda y, a: (1 / a,),
    "log1p": lambda y, a: (1 / (1 + a),),
    "log2": lambda y, a: (1 / (math.log(2) * a),),
    "log10": lambda y, a: (1 / (math.log(10) * a),),
    "xlogy": lambda y, a, b: (np.log(b), where(a == 0, 0, a / b)),
    "power": lambda y, a, b: (
        where(b == 0, 0, b * apply("power", a, b - 1)),
        where(y == 0, 0, y * np.log(a)),
    ),
    "remainder": lambda y, a, b: (1, np.rint((y - a) / b)),
    "hypot": lambda y, a, b: (a / y, b / y),
    "sin": lambda y, a: (np.cos(a),),
    "cos": lambda y, a: (-np.sin(a),),
    "tanh": lambda y, a: (1 - y * y,),
    "sinh": lambda y, a: (np.cosh(a),),
    "cosh": lambda y, a: (np.sinh(a),),
    "arcsin": lambda y, a: (1 / np.sqrt(1 - a * a),),
    "arccos": lambda y, a: (-1 / np.sqrt(1 - a * a),),
    "arctan": lambda y, a: (1 / (1 + a * a),),
    "arctan2": lambda y, a, b: (b / (a * a + b * b), -a / (a * a + b * b)),
    "arcsinh": lambda y, a: (1 / np.sqrt(a * a + 1),),
    "arccosh": lambda y, a: (1 / np.sqrt(a * a - 1),),
    "arctanh": lambda y, a: (1 / (1 - a * a),),
    "erf": lambda y, a: (_ERF_SLOPE * np.exp(-a * a),),
    "erfc": lambda y, a: (-_ERF_SLOPE * np.exp(-a * a),),
    "gammaln": lambda y, a: (apply("digamma", a),),
    "stirling_rest": lambda y, a: (apply("digamma", a + 1) - np.log(a),),
    "lower_normal_quantile": lambda y, a: (math.sqrt(2 * math.pi) * np.exp(y * y / 2),),
}
_FLAT = (*COMPARISONS, "floor", "rint")


def gradient(
    outputs: Sequence[Expr], weights: Sequence[Any], variables: Sequence[Expr]
) -> list[Expr]:
    """The derivative of the weighted sum of the outputs with respect to each variable.

    It is that of the branch taken, so a jump adds nothing to it. It is NaN for a variable that
    passes through something with no known derivative, such as a callback or a Poisson draw.
    """
    nodes, active = list(walk(outputs)), set(map(id, variables))
    for node in nodes:
        if node.op not in _FLAT and any(id(arg) in active for arg in node.args):
            active.add(id(node))
    adjoints: dict[int, Expr] = {}

    def add(node: Expr, term: Expr) -> None:
        adjoints[id(node)] = apply("add", adjoints.get(id(node), ZERO), term)

    for output, weight in zip(outputs, weights, strict=True):
        add(output, lift(weight))
    for node in reversed(nodes):
        if node.args and id(node) in active and id(node) in adjoints:
            for arg, partial in zip(node.args, _partials(node), strict=True):
                if id(arg) in active:
                    add(arg, _product(adjoints[id(node)], lift(partial)))
    return [adjoints.get(id(variable), ZERO) for variable in variables]


def jacobian(outputs: Sequence[Expr], variables: Sequence[Expr]) -> list[list[Expr]]:
    """A row for each output. Central differences stand in where a derivative is not known."""
    reached, unknown = set(map(id, variables)), False
    for node in walk(outputs):
        if node.op not in _FLAT and any(id(arg) in reached for arg in node.args):
            reached.add(id(node))
            unknown |= node.op not in _PARTIALS and node.op != "table"
    if not unknown:
        return [
            gradient([y], [1], variables) if id(y) in reached else [ZERO] * len(variables)
            for y in outputs
        ]
    columns = []
    for x in variables:
        step = 1e-4 * where(x == 0, 1, abs(x))
        up, down = (substitute(outputs, [x], [x + sign * step]) for sign in (1, -1))
        columns.append(
            [ZERO if a is b else (a - b) / (2 * step) for a, b in zip(up, down, strict=True)]
        )
    return [list(row) for row in zip(*columns, strict=True)]


def _partials(node: Expr) -> Sequence[Any]:
    args = [x.astype(float) for x in node.args]
    if node.op == "table":
        return (_slope(node.payload, args[0]),)
    rule = _PARTIALS.get(node.op)
    return [_UNKNOWN] * len(args) if rule is None else rule(node.astype(float), *args)


def _slope(table: LookupTable, x: Expr) -> Expr:
    if not table.linear:
        return ZERO
    widths = np.diff(table.points)
    slopes = np.append(np.diff(table.values) / np.where(widths > 0, widths, np.inf), 0)
    return where(x < table.points[0], 0, look_up(LookupTable(table.points, slopes, False), x))


def _product(adjoint: Expr, partial: Expr) -> Expr:
    """A branch that was not taken may hold infinities, which must not turn its zero into NaN."""
    if value_of(partial) == 0 or value_of(adjoint) == 0:
        return ZERO
    if partial.boolean:
        return where(partial, adjoint, 0)
    product = apply("multiply", adjoint, partial)
    is_safe = math.isfinite(value_of(partial) or math.nan) or value_of(adjoint) is not None
    return product if is_safe else where(apply("equal", adjoint, 0), 0, product)
