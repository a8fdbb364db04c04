"""Finds how short the steps must be, along a record, not to pass over what a model does in time.

Cells are halved until each function of time is nearly straight on each. Interval arithmetic shows
where a pulse might hide between the samples.
"""

from collections.abc import Sequence

import numpy as np

from .._base.arrays import Floats
from .._formula.breaks import CURVED, time_degree
from .._formula.graph import TIME, is_fixed, is_source, state, substitute, walk, with_values
from .._formula.intervals import bounds
from .._formula.program import Formula
from .._formula.symbolic import Expr
from .schedule import Schedule

_BEND, _HIDDEN = 0.02, 0.1  # as shares of a function's size
_SHARES = np.array([1e-7, 0.23, 0.5, 0.77, 1 - 1e-7])
_FIRST_CELLS, _MOST_CELLS, _MOST_HALVINGS = 61, 100_000, 40


class TimeMesh:
    """For functions of the time and the state, which are looked at for some typical states."""

    def __init__(self, functions: Sequence[Expr], initial: Sequence[Expr]) -> None:
        self._curved = [x for x in functions if not is_fixed([x]) and time_degree([x]) == CURVED]
        self._size = len(initial)
        self._initial = Formula(initial, self._size) if self._curved else None

    def limits(self, start: float, end: float, breaks: Floats, values: Floats) -> Schedule | None:
        """None if no function bends."""
        if self._initial is None or not end > start:
            return None
        roots = self._at_typical_states(start, values)
        formula = Formula(roots, 0, lenient=True)
        inner = breaks[(start < breaks) & (breaks < end)][:_MOST_CELLS]
        edges = np.union1d(np.linspace(start, end, _FIRST_CELLS + 1), inner)
        low, high = edges[:-1], edges[1:]
        measures, has_bent = _measure(roots, formula, low, high), np.zeros(len(low), bool)
        for _ in range(_MOST_HALVINGS):
            size, mean, bend, hidden = measures
            scale = np.maximum(size, (mean @ (high - low) / (end - start))[:, None])
            bends = np.any(bend > _BEND * scale, axis=0)
            is_split = bends | np.any(hidden > _HIDDEN * scale, axis=0) & (
                len(low) < _MOST_CELLS / 2
            )
            is_split &= high - low > 64 * np.spacing(np.abs(high))
            if not is_split.any() or len(low) > _MOST_CELLS:
                break
            middle = (low / 2 + high / 2)[is_split]
            lows, highs = np.append(low[is_split], middle), np.append(middle, high[is_split])
            new = _measure(roots, formula, lows, highs)
            measures = np.concatenate([measures[..., ~is_split], new], axis=2)
            low, high = np.append(low[~is_split], lows), np.append(high[~is_split], highs)
            has_bent = np.append(has_bent[~is_split], np.tile((bends | has_bent)[is_split], 2))
        if not has_bent.any():
            return None
        # Rounded, so that neighbours share a step in any unit of time.
        widths = (end - start) * 2.0 ** np.rint(
            np.log2((high - low) * _FIRST_CELLS / (end - start))
        )
        order, steps = np.argsort(low), np.where(has_bent, widths / _FIRST_CELLS, np.inf)
        return Schedule.of(np.append(low[order], end), steps[order])

    def _at_typical_states(self, start: float, values: Floats) -> list[Expr]:
        assert self._initial is not None
        draws = self._initial(start, np.zeros((3, self._size)), values=values).T
        # A state of zero would hide any factor, and the index of a chain's state must stay whole.
        states = [
            draws[0],
            np.where(draws[1] == 0, 1, draws[1]),
            np.where(draws[2] == 0, 2, draws[2]),
        ]
        curved = with_values(self._curved, values) if len(values) else self._curved
        others = [x for x in walk(curved) if is_source(x) and x is not TIME and x.op != "input"]
        old = [*state(self._size), *others]
        return [x for own in states for x in substitute(curved, old, [*own, *[0.37] * len(others)])]


def _measure(roots: Sequence[Expr], formula: Formula, low: Floats, high: Floats) -> Floats:
    """(4, functions, cells): the largest and the mean size, the bend, and what might hide."""
    times = low + np.outer(_SHARES, high - low)
    found = formula(times.ravel(), np.empty((times.size, 0))).reshape(len(roots), *times.shape)
    found = np.where(np.isfinite(found).all(axis=1, keepdims=True), found, 0).clip(-1e150, 1e150)
    chord = found[:, :1] + _SHARES[:, None] * (found[:, -1:] - found[:, :1])
    ends = bounds(roots, (times[0], times[-1]))
    least, most = (np.array([np.broadcast_to(x[k], low.shape) for x in ends]) for k in (0, 1))
    with np.errstate(all="ignore"):
        hidden = np.maximum(most - found.max(axis=1), found.min(axis=1) - least)
    sizes = np.abs(found)
    bend = np.abs(found - chord).max(axis=1)
    return np.array([sizes.max(axis=1), sizes.mean(axis=1), bend, np.nan_to_num(hidden, posinf=0)])
