"""Interval arithmetic: bounds on a graph's values, given bounds on its inputs.

The bounds may be too wide, and they narrow with those of the inputs. Unlike samples, they cannot
miss a brief pulse.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .graph import TIME, LookupTable, walk
from .symbolic import Expr

Interval = tuple[Any, Any]  # the low ends and the high ends
_ANYTHING: Interval = -np.inf, np.inf


def bounds(roots: Sequence[Expr], times: Interval = _ANYTHING) -> list[Interval]:
    """Any other input may have any value, and so may an operation that has no rule here."""
    known: dict[int, Interval] = {}
    with np.errstate(all="ignore"):
        for node in walk(roots):
            found = _of_node(node, [known[id(arg)] for arg in node.args], times)
            known[id(node)] = np.fmax(found[0], -np.inf), np.fmin(found[1], np.inf)  # for NaN
    return [known[id(root)] for root in roots]


def _of_node(node: Expr, args: list[Interval], times: Interval) -> Interval:
    if node is TIME:
        return times
    if node.op == "constant":
        return node.payload, node.payload
    if node.op == "table":
        return _table(node.payload, args[0])
    if node.op == "multiply" and node.args[0] is node.args[1]:
        low, high = _absolute(args[0])
        return low * low, high * high
    rule = _RULES.get(node.op)
    return _ANYTHING if rule is None else rule(*args)


def _monotone(function: Any, least: float = -np.inf) -> Callable[[Interval], Interval]:
    return lambda a: _hull(*(function(np.maximum(end, least)) for end in a))


def _hull(a: Any, b: Any) -> Interval:
    return np.minimum(a, b), np.maximum(a, b)


def _absolute(a: Interval) -> Interval:
    return np.maximum(np.maximum(a[0], -a[1]), 0), np.maximum(-a[0], a[1])


def _multiply(a: Interval, b: Interval) -> Interval:
    products = np.broadcast_arrays(*(x * y for x in a for y in b))
    corners = np.where(np.isnan(products), 0, products)  # zero times an unbounded end
    return corners.min(axis=0), corners.max(axis=0)


def _divide(a: Interval, b: Interval) -> Interval:
    has_pole = (b[0] <= 0) & (b[1] >= 0)
    return _multiply(
        a, (np.where(has_pole, -np.inf, 1 / b[1]), np.where(has_pole, np.inf, 1 / b[0]))
    )


def _sine(a: Interval, phase: float = 0) -> Interval:
    low, high = a[0] + phase, a[1] + phase

    def passes(angle: float) -> Any:
        return np.ceil((low - angle) / math.tau) <= np.floor((high - angle) / math.tau)

    ends = _hull(np.sin(low), np.sin(high))
    return np.where(passes(-math.pi / 2), -1, ends[0]), np.where(passes(math.pi / 2), 1, ends[1])


def _remainder(a: Interval, b: Interval) -> Interval:
    is_within = (b[0] == b[1]) & (np.floor(a[0] / b[0]) == np.floor(a[1] / b[0]))
    low = np.where(is_within, a[0] % b[0], np.minimum(b[0], 0))
    return low, np.where(is_within, a[1] % b[0], np.maximum(b[1], 0))


def _where(condition: Interval, yes: Interval, no: Interval) -> Interval:
    may_hold = (condition[0] != 0) | (condition[1] != 0)
    may_fail = (condition[0] <= 0) & (condition[1] >= 0)
    low = np.minimum(np.where(may_hold, yes[0], np.inf), np.where(may_fail, no[0], np.inf))
    return low, np.maximum(np.where(may_hold, yes[1], -np.inf), np.where(may_fail, no[1], -np.inf))


def _equal(a: Interval, b: Interval) -> Interval:
    return 1.0 * ((a[0] == b[1]) & (a[1] == b[0])), 1.0 * ((a[0] <= b[1]) & (b[0] <= a[1]))


def _copysign(a: Interval, b: Interval) -> Interval:
    low, high = _absolute(a)
    return _where((1.0 * (b[0] > 0), 1.0 * (b[1] >= 0)), (low, high), (-high, -low))


def _table(table: LookupTable, a: Interval) -> Interval:
    first, last = (np.searchsorted(table.points, end, "right") for end in a)
    if table.linear:
        ends = _hull(*(np.interp(end, table.points, table.values) for end in a))
    else:
        ends = _hull(*(table.values[np.maximum(k - 1, 0)] for k in (first, last)))
    is_within = last - first <= (not table.linear)
    return (
        np.where(is_within, ends[0], table.values.min()),
        np.where(is_within, ends[1], table.values.max()),
    )


_erf = np.vectorize(math.erf, otypes=[float])
_MONOTONE = "negative exp expm1 cbrt tanh sinh arcsin arccos arctan arcsinh arctanh floor rint"
_RULES: dict[str, Callable[..., Interval]] = {
    **{name: _monotone(getattr(np, name)) for name in _MONOTONE.split()},
    **{name: _monotone(getattr(np, name), 0) for name in ("sqrt", "log", "log2", "log10")},
    "log1p": _monotone(np.log1p, -1),
    "erf": _monotone(_erf),
    "erfc": _monotone(lambda x: 1 - _erf(x)),
    "absolute": _absolute,
    "cosh": lambda a: _monotone(np.cosh)(_absolute(a)),
    "sin": _sine,
    "cos": lambda a: _sine(a, math.pi / 2),
    "add": lambda a, b: (a[0] + b[0], a[1] + b[1]),
    "subtract": lambda a, b: (a[0] - b[1], a[1] - b[0]),
    "multiply": _multiply,
    "divide": _divide,
    "power": lambda a, b: _RULES["exp"](_multiply(b, _hull(np.log(a[0]), np.log(a[1])))),
    "remainder": _remainder,
    "copysign": _copysign,
    "maximum": lambda a, b: (np.maximum(a[0], b[0]), np.maximum(a[1], b[1])),
    "minimum": lambda a, b: (np.minimum(a[0], b[0]), np.minimum(a[1], b[1])),
    "less": lambda a, b: (1.0 * (a[1] < b[0]), 1.0 * (a[0] < b[1])),
    "less_equal": lambda a, b: (1.0 * (a[1] <= b[0]), 1.0 * (a[0] <= b[1])),
    "equal": _equal,
    "not_equal": lambda a, b: _RULES["subtract"]((1.0, 1.0), _equal(a, b)),
    "where": _where,
    "check": lambda a, test: a,
}
