"""The loglik of events whose rates are constants plus sums over earlier events, as Hawkes's are.

It is the sum of the log rates at the events, less the integral of the rates, and that integral is
a sum of integrals of the kernels.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..._base.arrays import Floats
from ..._data.rows import Rows
from ..._formula.graph import ZERO, component, is_fixed, substitute, without_checks
from ..._formula.linear import linear_rows
from ..._formula.program import Formula, Numbers
from ..._formula.symbolic import Expr
from ..._problem.event_sums import EventSum
from ..._problem.terms import EventTerm, LikelihoodTerm

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_RATIO = 4.0  # of the ends of a panel of lags; the rule is then exact to rounding for a power law
_MOST_PANELS, _PAIRS_AT_ONCE = 440, 1 << 15
_NEGLIGIBLE = 1e-13  # as a share of a kernel's integral
_MOST_EDGES = 2000


class Compensator:
    def __init__(self, term: EventTerm, rows: Sequence[Sequence[Expr]]) -> None:
        self._sums, self._coefficients = term.sums, Numbers(rows)
        self._factor = Formula(
            substitute([term.factor], [component(0)], [ZERO]), 0, term.inputs, True
        )
        self._rates = Numbers([ZERO if own.rate is None else own.rate for own in term.sums])
        self._tables = [own.table(own.sources) for own in term.sums]
        self._decays = [
            Formula([own.node], 0) if own.rate is not None else None for own in term.sums
        ]

    @staticmethod
    def of(term: LikelihoodTerm) -> "Compensator | None":
        """None unless the rates are linear in the sums, with constant coefficients."""
        assert isinstance(term, EventTerm) and term.integrand is not None
        rows = linear_rows(without_checks(term.integrand.values), [own.node for own in term.sums])
        is_linear = rows is not None and is_fixed(a for row in rows for a in row)
        return Compensator(term, rows) if rows and is_linear and not term.named else None

    def loglik(self, rows: Rows, values: Floats) -> float:
        """NaN if a rate might be negative somewhere, which only a step through time can tell."""
        (start,), (end,), coefficients = rows.starts, rows.ends, self._coefficients.at(values)
        if coefficients.min() < 0:
            return math.nan
        *slopes, base = coefficients.sum(axis=0)
        total = base * (end - start)
        for k, (slope, rate) in enumerate(zip(slopes, self._rates.at(values), strict=True)):
            own, table, at_times = self._sums[k], self._tables[k], self._decays[k]
            if at_times is None:
                total += slope * _by_quadrature(own, table, start, end, values)
            else:
                total += slope * _of_a_decay(own, table, at_times, rate, start, end, values)
        logs = self._factor(
            rows.times, np.empty((len(rows.times), 0)), *rows.values.T, values=values
        )
        return float(logs.sum() - total)


def _of_a_decay(
    own: EventSum,
    table: Floats,
    at_times: Formula,
    rate: float,
    start: float,
    end: float,
    values: Floats,
) -> float:
    """What the events have added to the sum and it has not kept has decayed."""
    weights = own.formula(0, table if table.shape[1] else np.empty((1, 0)), values=values)[0]
    if not rate * (end - start) > 1e-4 or weights.min(initial=0) < 0:
        return math.nan
    first, last = np.searchsorted(own.events.times, [start, end])
    added = weights[first:last].sum() if table.shape[1] else weights[0] * (last - first)
    before, after = at_times(np.array([start, end]), np.empty((2, 0)), values=values)[0]
    return float((before + added - after) / rate)


def _by_quadrature(own: EventSum, table: Floats, start: float, end: float, values: Floats) -> float:
    times = own.events.times
    if len(times) == 0 or end <= times[0]:
        return 0
    extremes = table[np.unique([0, *table.argmin(axis=0), *table.argmax(axis=0)])]
    if (edges := _panels(own, extremes, end - times[0], values)) is None:
        return math.nan
    total, step = 0.0, max(1, _PAIRS_AT_ONCE // (len(edges) * len(_POINTS)))
    for first in range(0, len(times), step):
        chosen = slice(first, first + step)
        ends = np.clip(edges, (start - times[chosen])[:, None], (end - times[chosen])[:, None])
        events, panels = np.nonzero(widths := np.diff(ends))
        widths = widths[events, panels]
        lags = ends[events, panels, None] + np.outer(widths, (1 + _POINTS) / 2)
        kernel = own.formula(
            lags.ravel(), np.repeat(table[chosen][events], len(_POINTS), axis=0), values=values
        )
        if kernel.min(initial=0) < 0:
            return math.nan
        total += float(widths @ kernel.reshape(lags.shape) @ _WEIGHTS) / 2
    return total


def _panels(own: EventSum, extremes: Floats, span: float, values: Floats) -> Floats | None:
    """Edges of lags, between which the rule serves the most extreme events. None if none do."""

    def kernel(lags: Floats) -> Floats:
        rows = np.repeat(extremes, lags.size, axis=0)
        found = own.formula(np.tile(lags.ravel(), len(extremes)), rows, values=values)
        return found.reshape(len(extremes), *lags.shape)

    def integrals(edges: Floats) -> Floats:
        widths = np.diff(edges)
        lags = edges[:-1, None] + np.outer(widths, (1 + _POINTS) / 2)
        return np.asarray(kernel(lags) @ _WEIGHTS * widths / 2)

    edges = span * _RATIO ** np.arange(-_MOST_PANELS, 1)
    with np.errstate(all="ignore"):
        seen = kernel(edges)
        # Near lag 0, one panel serves for as far as the kernel is level or adds nothing.
        is_small = np.abs(seen) * edges <= _NEGLIGIBLE * (np.abs(seen) @ edges)[:, None]
        is_plain = np.all(
            is_small | (np.abs(seen - seen[:, :1]) <= 0.3 * np.abs(seen[:, :1])), axis=0
        )
    if not (np.isfinite(seen).all() and is_small[:, 0].all()):
        return None
    edges = np.union1d([0, *own.lags], edges[np.append(is_plain, False).argmin() - 1 :])
    while len(edges) < _MOST_EDGES:
        middles = (edges[:-1] + edges[1:]) / 2
        whole, halves = (
            integrals(edges),
            integrals(np.insert(edges, np.arange(1, len(edges)), middles)),
        )
        errors = np.abs(halves[:, 0::2] + halves[:, 1::2] - whole)
        is_rough = np.any(errors > 1e3 * _NEGLIGIBLE * np.abs(halves).sum(axis=1)[:, None], axis=0)
        if len(finer := np.union1d(edges, middles[is_rough])) == len(edges):
            return edges
        edges = finer
    return None
