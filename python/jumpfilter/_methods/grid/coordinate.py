"""Finds the boundaries that a signal cannot cross, and so the coordinate of its grid."""

from typing import Any

import numpy as np

from ..._formula.assumptions import assume, current_numbers, current_values
from ..._formula.graph import (
    TIME,
    ZERO,
    calls_back,
    component,
    dot,
    is_fixed,
    parameters_read,
    substitute,
    value_of,
    with_values,
)
from ..._formula.intervals import bounds
from ..._formula.linear import linear_rows, thresholds
from ..._formula.program import Formula
from ..._formula.symbolic import Expr, lift
from ..._laws.tails import Tails
from ..._problem.dynamics import Dynamics

_X = component(0)
_TINY = 1e-60


class Boundaries:
    """`low` and `high` are where the noise vanishes and the drift does not point out, or infinite.

    Any that is finite holds the initial law and the jumps too.
    """

    def __init__(self, dynamics: Dynamics, initial: Tails, jump: Tails | None) -> None:
        (row,), (self._drift,) = dynamics.diffusion, dynamics.drift
        self._variance, self._initial, self._jump = dot(row, row), initial, jump
        self.low, self.high = lift(-np.inf), lift(np.inf)
        if dynamics.only_jumps or calls_back([self._variance, self._drift]):
            return
        places = [ZERO, *map(lift, [*thresholds([self._variance], _X)[0], 1.0])]
        rows = linear_rows([self._drift], [_X])
        is_still = value_of(self._variance) == 0 and rows and is_fixed(rows[0])
        if rows and is_still and current_numbers(rows[0][0]) < 0:
            assume(rows[0][0] < 0)
            self.low, self.high = (
                self._first([-rows[0][1] / rows[0][0]], x, True) for x in (1, -1)
            )
        else:
            self.low, self.high = (self._first(places, x, False) for x in (1, -1))
        if current_numbers(self.low) >= current_numbers(self.high):
            self.low, self.high = lift(-np.inf), lift(np.inf)

    def has_multiplicative_noise(self) -> bool:
        """Whether the noise vanishes at zero at least as fast as the state.

        The law then has detail on every small scale, which the logarithm spreads out.
        """
        if value_of(self.low) != 0 or value_of(self.high) != np.inf:
            return False
        near, nearer = _along(self._variance, [_TINY, _TINY**2])
        return bool(0 < near < np.inf and nearer <= 2 * near * _TINY**2)

    def _first(self, places: list[Expr], inward: int, is_at_rest: bool) -> Expr:
        for place in places:
            if (is_at_rest or self._stops_flow(place, inward)) and self._holds_laws(place, inward):
                return place
        return lift(-inward * np.inf)

    def _stops_flow(self, place: Expr, inward: int) -> bool:
        there = substitute([inward * self._drift, self._variance], [_X], [place])
        (least_drift, _), (_, most_variance) = bounds(with_values(there, current_values()))
        stops = bool(least_drift >= 0 and most_variance == 0)
        if stops and is_fixed(there) and parameters_read(there):  # for a trace of `build`
            assume((there[0] > -1e-300) & (there[1] < 1e-300))
        return stops

    def _holds_laws(self, place: Expr, inward: int) -> bool:
        sides = (lift(1e-16), lift(1.0))[::inward]
        margins = [inward * (lift(self._initial.quantile(*sides)) - place)]
        if self._jump is not None:
            margins.append(inward * (_X + self._jump.quantile(*sides) - place))
        states = current_numbers(place) + inward * np.append(0, 10.0 ** np.arange(-12, 13))
        holds = all(np.all(_along(x, states) >= 0) for x in margins)
        for own in substitute(margins, [_X], [place]) if holds else ():
            if is_fixed([own]) and parameters_read([own]):
                assume(own > -1e-300)
        return holds


def _along(node: Expr, states: Any) -> Any:
    formula = Formula(substitute([node], [TIME], [0.37]), 1, lenient=True)
    return formula(0, np.reshape(states, (-1, 1)), values=current_values())[0]
