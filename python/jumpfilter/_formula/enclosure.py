"""Bounds on a function over a window of time, as expressions of the state.

No break may lie inside the window. The bounds come from interval arithmetic, except that what is
linear in time is read at the window's ends.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .breaks import CONSTANT, LINEAR, classify
from .graph import TIME, apply, substitute, walk, without_checks
from .rules import where
from .symbolic import Expr

Interval = tuple[Any, Any]

_SHARES = (0, 0.13, 0.29, 0.48, 0.61, 0.83, 1)  # uneven, so that no period can hide between them


class Enclosure:
    """From TIME to `end`. An operation with no rule, such as a callback, is only sampled; then
    `is_sure` is false, and whoever relies on the bounds must check them."""

    def __init__(self, roots: Sequence[Expr], end: Expr) -> None:
        roots = without_checks(roots)
        nodes = list(walk(roots))
        at_end = dict(zip(map(id, nodes), substitute(nodes, [TIME], [end]), strict=True))
        known: dict[int, Interval] = {}
        self.is_sure = True
        for node, degree, _ in classify(roots):
            if degree <= LINEAR or node.op in ("call", "run"):
                found = (node, node) if degree == CONSTANT else (node, at_end[id(node)])
                known[id(node)] = _hull(*found) if degree == LINEAR else found
            elif found_by_rule := _by_rule(node, [known[id(arg)] for arg in node.args]):
                known[id(node)] = found_by_rule
            else:
                known[id(node)], self.is_sure = _sampled(node, end), False
        self.lows, self.highs = ([known[id(root)][side] for root in roots] for side in (0, 1))


def _by_rule(node: Expr, args: list[Interval]) -> Interval | None:
    if node.op in _MONOTONE:
        low, high = args[0]
        low = np.maximum(low, 0) if node.op in ("sqrt", "log", "log2", "log10") else low
        return _hull(apply(node.op, low), apply(node.op, high))
    if node.op in ("maximum", "minimum", "add"):
        return tuple(apply(node.op, a, b) for a, b in zip(*args, strict=True))  # type: ignore[return-value]
    if node.op == "multiply" and node.args[0] is node.args[1]:
        low, high = _absolute(args[0])
        return low * low, high * high
    return _RULES[node.op](*args) if node.op in _RULES else None


def _hull(*values: Any) -> Interval:
    return functools.reduce(np.minimum, values), functools.reduce(np.maximum, values)


def _ends(a: Interval) -> Sequence[Any]:
    return a[:1] if a[0] is a[1] else a


def _corners(op: str, a: Interval, b: Interval) -> Interval:
    return _hull(*(apply(op, x, y) for x in _ends(a) for y in _ends(b)))


def _divide(a: Interval, b: Interval) -> Interval:
    low, high = _corners("divide", a, b)
    has_pole = (b[0] < 0) & (b[1] > 0)
    return where(has_pole, -np.inf, low), where(has_pole, np.inf, high)


def _power(base: Interval, exponent: Interval) -> Interval:
    low, high = _corners("power", base, exponent)
    at_zero = where((base[0] < 0) & (base[1] > 0), apply("power", 0, exponent[0]), low)
    return _hull(low, high, at_zero)


def _absolute(a: Interval) -> Interval:
    return np.maximum(np.maximum(a[0], -a[1]), 0), np.maximum(-a[0], a[1])


def _wave(op: str, crest: float, a: Interval) -> Interval:
    def holds(phase: float) -> Any:
        return np.floor((a[1] - phase) / math.tau) >= np.ceil((a[0] - phase) / math.tau)

    low, high = _hull(apply(op, a[0]), apply(op, a[1]))
    return where(holds(crest + math.pi), -1, low), where(holds(crest), 1, high)


def _where(test: Interval, yes: Interval, no: Interval) -> Interval:
    always, never = (test[0] > 0) | (test[1] < 0), (test[0] == 0) & (test[1] == 0)
    either = np.fmin(yes[0], no[0]), np.fmax(yes[1], no[1])
    low, high = (
        where(always, a, where(never, b, c)) for a, b, c in zip(yes, no, either, strict=True)
    )
    return low, high


def _sampled(node: Expr, end: Expr) -> Interval:
    low, high = _hull(*(substitute([node], [TIME], [TIME + x * (end - TIME)])[0] for x in _SHARES))
    return low - (high - low) / 2, high + (high - low) / 2


_MONOTONE = {
    *("negative", "exp", "expm1", "log", "log1p", "log2", "log10", "sqrt", "cbrt", "floor", "rint"),
    *("tanh", "sinh", "arctan", "arcsinh", "erf", "erfc"),
}
_RULES: dict[str, Callable[..., Interval]] = {
    "subtract": lambda a, b: (a[0] - b[1], a[1] - b[0]),
    "multiply": functools.partial(_corners, "multiply"),
    "divide": _divide,
    "power": _power,
    "absolute": _absolute,
    "sin": functools.partial(_wave, "sin", math.pi / 2),
    "cos": functools.partial(_wave, "cos", 0),
    "less": lambda a, b: (1.0 * (a[1] < b[0]), 1.0 * (a[0] < b[1])),
    "less_equal": lambda a, b: (1.0 * (a[1] <= b[0]), 1.0 * (a[0] <= b[1])),
    "where": _where,
}
