"""Finds the times at which a graph changes abruptly, and how it depends on time between them."""

from collections.abc import Iterator, Sequence

import numpy as np

from .._base.arrays import Floats
from .._base.errors import ModelError
from .changes import find_changes
from .graph import (
    COMPARISONS,
    TIME,
    is_fixed,
    is_source,
    parameters_read,
    substitute,
    value_of,
    walk,
    with_values,
)
from .program import NO_VALUES, Formula, Numbers
from .symbolic import Expr

CONSTANT, LINEAR, CURVED = 0, 1, 2
_MOST_BREAKS = 10**8
_ONE_KINK = (*COMPARISONS, "absolute", "maximum", "minimum")


def time_degree(roots: Sequence[Expr]) -> int:
    """CONSTANT, LINEAR or CURVED, for a fixed state and between the breaks."""
    degrees = {id(node): degree for node, degree, _ in classify(roots)}
    return max((degrees[id(root)] for root in roots), default=CONSTANT)


def has_hidden_breaks(roots: Sequence[Expr]) -> bool:
    """Whether they jump or bend at times that depend on something else, and so cannot be found."""
    degrees: dict[int, int] = {}
    for node, degree, is_found in classify(roots):
        degrees[id(node)] = degree
        may_jump = node.op == "copysign" or node.op == "remainder" or _kink(node) is not None
        if may_jump and not is_found and any(degrees[id(arg)] > CONSTANT for arg in node.args):
            return True
    return False


class Breaks:
    """The times at which some expressions change abruptly, and any that are known beforehand."""

    def __init__(self, roots: Sequence[Expr] = (), times: Sequence[Floats] = ()) -> None:
        self._abrupt = [node for node, _, abrupt in classify(roots) if abrupt]
        self._times = list(times)
        self.is_empty = not (self._abrupt or self._times)
        self.parameters = parameters_read(self._abrupt)  # those that move them

    def between(self, start: float, end: float, values: Floats = NO_VALUES) -> Floats:
        if self.is_empty:
            return NO_VALUES
        roots = with_values(self._abrupt, values) if self.parameters else self._abrupt
        times = np.unique(np.concatenate([_find_breaks(roots, start, end), *self._times]))
        return times[(start < times) & (times < end)]

    def stay_outside(self, start: float, end: float) -> bool:
        """Whether there is none in between. A trace of `build` then holds only while that is so."""
        for node in self._abrupt:
            if node.op not in _ONE_KINK or time_degree(node.args) > LINEAR:
                return False
            gap = node.args[0] - (0 if node.op == "absolute" else node.args[1])
            first, last = (substitute([gap], [TIME], [time])[0] for time in (start, end))
            if not first * last > 0:
                return False
        return True


def _find_breaks(roots: Sequence[Expr], start: float, end: float) -> Floats:
    breaks = np.array([start, end])
    degrees: dict[int, int] = {}
    for node, degree, abrupt in classify(roots):
        degrees[id(node)] = degree
        if abrupt and end > start:
            is_linear = all(degrees[id(arg)] <= LINEAR for arg in node.args)
            found = (
                _crossings(node, breaks) if is_linear else find_changes(_piece(node), start, end)
            )
            breaks = np.union1d(breaks, found[(start < found) & (found < end)])
    return breaks[1:-1]


def classify(roots: Sequence[Expr]) -> Iterator[tuple[Expr, int, bool]]:
    """Each node, its degree, and whether it jumps or bends at times that can be found."""
    degrees: dict[int, int] = {}
    others: set[int] = set()  # nodes that depend on more than the time
    for node in walk(roots):
        own = [degrees[id(arg)] for arg in node.args]
        if (is_source(node) and node is not TIME) or any(id(arg) in others for arg in node.args):
            others.add(id(node))
        degree, abrupt = max(own, default=int(node is TIME)), False
        if degree == CONSTANT or node.op in ("input", "add", "subtract", "negative"):
            pass
        elif node.op == "check":
            degree = own[0]
        elif node.op == "multiply":
            degree = min(sum(own), CURVED)
        elif node.op == "copysign" and id(node) not in others:
            degree, abrupt = min(own[0] + (own[0] > CONSTANT), CURVED), own[1] > CONSTANT
        elif node.op in ("divide", "where"):
            degree = CURVED if own[node.op == "divide"] else degree
        elif (
            id(node) not in others
            and (after := (_kink if degree == LINEAR else _jump)(node)) is not None
        ):
            degree, abrupt = after, True
        else:
            degree = CURVED
        degrees[id(node)] = degree
        yield node, degree, abrupt


def _kink(node: Expr) -> int | None:
    """The degree that an operation on linear arguments has between its breaks."""
    if node.op in (*COMPARISONS, "floor", "rint"):
        return CONSTANT
    if node.op == "table":
        return LINEAR if node.payload.linear else CONSTANT
    if node.op == "remainder":
        return LINEAR if is_fixed(node.args[1:]) and value_of(node.args[1]) != 0 else None
    return LINEAR if node.op in ("absolute", "maximum", "minimum") else None


def _jump(node: Expr) -> int | None:
    """The same for curved arguments, if it jumps."""
    if node.op == "result":
        source = node.args[0]
        return CONSTANT if source.op == "call" and node.payload in source.payload.stepwise else None
    return CONSTANT if _kink(node) == CONSTANT else CURVED if node.op == "remainder" else None


def _piece(node: Expr) -> Expr:
    """An expression that changes just where the node jumps."""
    if node.op == "remainder":
        return (node.args[0] / node.args[1]).floor()  # type: ignore[no-any-return]
    return node.args[1] < 0 if node.op == "copysign" else node


def _crossings(node: Expr, edges: Floats) -> Floats:
    """When the node's argument, which is linear between the edges, passes a critical level."""
    argument, levels, period = node.args[0], np.zeros(1), None
    if node.op == "table":
        levels = node.payload.points
    elif node.op in ("floor", "remainder"):
        period = 1 if node.op == "floor" else abs(float(Numbers(node.args[1]).at()))
    elif node.op == "rint":
        argument, period = argument.astype(float) + 0.5, 1
    elif node.op == "copysign":
        argument = node.args[1]
    elif len(node.args) == 2:
        a, b = sorted(node.args, key=lambda arg: arg.op == "constant")
        argument, levels = (
            (a, levels + b.payload) if b.op == "constant" else (a.astype(float) - b, levels)
        )
    while argument.op == "check":
        argument = argument.args[0]
    if argument is TIME and period is None:
        return np.asarray(levels)

    formula = Formula([argument], 0, lenient=True)

    def at(times: Floats) -> Floats:
        return np.asarray(formula(times, np.empty((len(times), 0)))[0])

    widths = np.diff(edges)
    early, late = at(edges[:-1] + widths / 4), at(edges[1:] - widths / 4)
    ends = np.nan_to_num([1.5 * early - 0.5 * late, 1.5 * late - 0.5 * early], posinf=0, neginf=0)
    low, high = ends.min(axis=0), ends.max(axis=0)
    if period:
        first, last = np.ceil(low / period), np.floor(high / period) + 1
    else:
        first, last = np.searchsorted(levels, low), np.searchsorted(levels, high, "right")
    counts = np.where(high > low, last - first, 0)
    if counts.sum() > _MOST_BREAKS:
        raise ModelError(
            f"a function of time changes abruptly {counts.sum():.3g} times; check its unit of time"
        )
    counts = counts.astype(int)
    piece = np.repeat(np.arange(len(widths)), counts)
    rank = first[piece] + np.arange(len(piece)) - np.repeat(np.cumsum(counts) - counts, counts)
    level = rank * period if period else levels[rank]
    slope = (ends[1] - ends[0])[piece] / widths[piece]
    times = edges[piece] + (level - ends[0][piece]) / slope
    correction = (at(times) - level) / slope  # takes out the rounding of the long extrapolation
    return np.asarray(times - np.where(np.abs(correction) < 1e-9 * widths[piece], correction, 0))
