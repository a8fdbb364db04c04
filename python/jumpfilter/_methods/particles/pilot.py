"""A sample of the states and times that a run will meet, and trial steps from them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._base.arrays import Floats
from ..._formula.graph import DURATION, new_inputs
from ..._formula.program import Formula
from ..._formula.symbolic import Expr

# When a trial step ends, and a time that all draws of a stretch share.
STEP_END, STRETCH_TIME = new_inputs(2)


def trial_formula(groups: Sequence[Any], state: Sequence[Expr]) -> Formula:
    outputs = [node for group in groups for node in group]
    return Formula(outputs, len(state), [DURATION, STEP_END, STRETCH_TIME], lenient=True)


class PilotSample:
    """States (stretches, draws, d) from the filter, each given a time within its stretch."""

    def __init__(
        self,
        edges: Floats,
        knots: Floats,
        states: Floats,
        resamplings: int,
        variance: float,
        values: Floats,
    ) -> None:
        self.states, self.resamplings = states, resamplings
        self.variance = variance  # of the loglik, times the number of particles
        self.values = values  # of the parameters
        self.widths, self.elapsed = np.diff(edges), edges[1:] - edges[0]
        places, self.shares = np.random.default_rng(0).uniform(size=(2, *states.shape[:2]))
        self.times = edges[:-1, None] + places * self.widths[:, None]
        gap = np.clip(np.searchsorted(knots, self.times), 1, len(knots) - 1)
        self.left, self.right = knots[gap - 1], knots[gap]
        self.gaps = self.right - self.left

    def spread(self) -> tuple[Floats, Floats]:
        """(d, stretches): the standard deviations, without and with a floor from the overall range.

        An equation with little noise has no Monte Carlo error to compare with, so its range serves.
        """
        spread, extent = self.states.std(axis=1), self.states.std(axis=(0, 1))
        rounding = 1e-9 * np.abs(self.states).max(axis=(0, 1)) + 1e-300
        spread = np.maximum(spread, 0.3 * self.widths @ spread / self.elapsed[-1] + rounding)
        return spread.T, np.maximum(spread, 0.03 * extent).T


class Trial:
    """The steps that a run would take near the pilot's times, between the same knots.

    They are shortened at random, or they might all be multiples of a period of the model.
    """

    SHRINKAGE = 0.85  # on average

    def __init__(self, pilot: PilotSample, steps: Floats) -> None:
        """With the longest step for each stretch."""
        self.pilot, left, right = pilot, pilot.left, pilot.right
        whole = pilot.gaps / np.ceil(pilot.gaps / steps[:, None] * (1 - 1e-4))
        self.length = whole * (1 - 2 * (1 - self.SHRINKAGE) * pilot.shares)
        margin = np.minimum(1e-11 * pilot.gaps + 4 * np.spacing(np.abs(right)), self.length / 2)
        self._begin = np.maximum(np.minimum(pilot.times, right - self.length), left + margin)
        self._end = np.minimum(self._begin + self.length, right - margin)

    def evaluate(self, formula: Formula, start: float = -np.inf, end: float = np.inf) -> Floats:
        """(outputs, stretches, draws); zero for steps outside the window.

        A few states may be moved out of a function's domain. If many are, the step is too long.
        """
        inside = (start <= self._begin) & (self._end <= end)
        shared = np.clip(np.broadcast_to(self._begin[:, :1], inside.shape), start, end)
        extra = (times[inside] for times in (self.length, self._end, shared))
        found = formula(
            self._begin[inside], self.pilot.states[inside], *extra, values=self.pilot.values
        )
        lost = ~np.isfinite(found).all(axis=0)
        found[:, lost] = np.nan if lost.sum() > 0.1 * lost.size else 0
        values = np.zeros((len(found), *inside.shape))
        values[:, inside] = found
        return values
