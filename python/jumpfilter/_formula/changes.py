"""Finds by bisection the times at which an expression that only jumps does so."""

import numpy as np

from .._base.arrays import Floats
from .._base.errors import ModelError
from .graph import calls_back
from .intervals import bounds
from .program import Formula
from .symbolic import Expr

SAMPLES = 4096  # a callback has no bounds, so a pulse between two of them can be missed
_MOST_CHANGES, _MOST_CALLED_BACK = 10**7, 5000


def find_changes(node: Expr, start: float, end: float) -> Floats:
    """The node reads the time alone."""
    formula, is_called_back = Formula([node], 0, lenient=True), calls_back([node])

    def at(times: Floats) -> Floats:
        values: Floats = formula(times, np.empty((len(times), 0)))[0]
        return np.where(np.isnan(values), np.pi, values)  # so that NaN equals NaN

    edges = np.linspace(start, end, SAMPLES + 1)
    values = at(edges)
    low, high, left, right = edges[:-1], edges[1:], values[:-1], values[1:]
    resolution = max(4e-16 * (end - start), np.spacing(max(abs(start), abs(end))))
    for _ in range(int(np.log2((end - start) / SAMPLES / resolution + 1)) + 1):
        is_kept = left != right
        if (count := is_kept.sum()) > (_MOST_CALLED_BACK if is_called_back else _MOST_CHANGES):
            raise ModelError(
                f"a function of time changes abruptly over {count:,} times between {start:g} and "
                f"{end:g}; check its unit of time, or give its values as a Covariate"
            )
        if not is_called_back:
            ((least, most),) = bounds([node], (low, high))
            may_change = is_kept | (least != most)
            if may_change.sum() < 200_000 + 8 * count:  # beyond that, the bounds say nothing
                is_kept = may_change
        low, high, left, right = (x[is_kept] for x in (low, high, left, right))
        if len(low) == 0:
            break
        middle = low / 2 + high / 2
        values = at(middle)
        low, high = np.append(low, middle), np.append(middle, high)
        left, right = np.append(left, values), np.append(values, right)
    return np.unique(high[left != right])


def is_stepwise(node: Expr, start: float, end: float) -> bool:
    """Whether a callback is constant between jumps that can be found."""
    if not end > start:
        return False
    formula, shift = Formula([node], 0, lenient=True), 1e-7 * (end - start)
    times = np.linspace(start, end - shift, SAMPLES // 4)
    for own in (times[5::64], times):  # most callbacks that are not show it at once
        before, after = (formula(x, np.empty((len(x), 0)))[0] for x in (own, own + shift))
        if np.sum(before != after) > 1:
            return False
    try:
        find_changes(node, start, end)
    except ModelError:
        return False
    return True
