"""Shortens the steps that lead up to an exact sample far out in a tail.

The default step suits typical data. The error of a log density grows with its surprise, which is
how far it lies below the peak of a normal law with the signal's own noise. A pilot finds those few
samples, so the others keep their step.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..._base.arrays import Floats
from ..._formula.derivatives import jacobian
from ..._formula.graph import ZERO, dot, state
from ..._formula.program import Formula
from ..._formula.rules import where
from ..._problem.dataset import Dataset
from ..._problem.exact_samples import exact_values
from ..._problem.problem import Problem
from ..._problem.schedule import Schedule, Step
from .engine import Engine, Run, only_draws
from .step import PILOT

_DRAWS = 4  # of the state at each sample
_MOST_HALVINGS = 4


class Surprises:
    """`problem` has the exact samples as the user gave them, and `engine` runs its new form."""

    def __init__(self, problem: Problem, engine: Engine) -> None:
        self._engine, self._size = engine, problem.dynamics.size
        columns, x = list(zip(*problem.dynamics.diffusion, strict=True)), state(self._size)
        self._peaks: dict[int, Formula] = {}  # by term: the count of values, and their peak
        for k, term in enumerate(problem.terms):
            count = peak = ZERO
            for own in exact_values(term, problem.dynamics):
                (slopes,) = jacobian([own.form], x)
                row = [dot(slopes, column) for column in columns]
                height = own.log_slope - 0.5 * np.log(2 * math.pi * dot(row, row) + 1e-300)
                count += where(own.value == own.value, 1, 0)
                peak += where(own.value == own.value, height, 0)
            if count is not ZERO:
                self._peaks[k] = Formula([count, peak], self._size, term.inputs, lenient=True)

    def refined(
        self,
        steps: Sequence[Step],
        dataset: Dataset,
        breaks: Floats,
        values: Floats,
        states: Floats | None = None,
    ) -> list[Step]:
        """The step of each record. The pilot of a lone record may start from some states."""
        records = list(map(dataset.record, range(dataset.count)))
        times = [
            np.unique(np.concatenate([own.starts, *(own.rows[k].times for k in self._peaks)]))
            for own in records
        ]
        run = Run(steps, (0, 0, 0), only_draws(_DRAWS), states)
        (_, fields, lost), _ = self._engine.run(
            self._engine.model(values), PILOT, dataset, dataset.timelines(times, breaks, steps), run
        )
        ends = np.cumsum(list(map(len, times)))[:-1]
        logliks, draws = (np.split(fields[name], ends) for name in ("loglik", "draws"))
        refined = list(steps)
        for r in set(range(dataset.count)) - set(lost):
            surprises = self._of_gaps(records[r], times[r], logliks[r], draws[r], values)
            refined[r] = _shortened(steps[r], records[r], times[r], surprises)
        return refined

    def _of_gaps(
        self, record: Dataset, times: Floats, logliks: Floats, draws: Floats, values: Floats
    ) -> Floats:
        found, gaps = -np.diff(logliks[:, 0]), np.diff(times)
        draws = draws.reshape(len(times), _DRAWS, -1)[..., : self._size]
        for k, formula in self._peaks.items():
            rows = record.rows[k]
            is_later = rows.times > times[0]
            gap = np.searchsorted(times, rows.times[is_later]) - 1
            count, peak = np.median(
                [
                    formula(times[gap], draws[gap, j], *rows.values[is_later].T, values=values)
                    for j in range(_DRAWS)
                ],
                axis=0,
            )
            np.add.at(found, gap, peak - count / 2 * np.log(gaps[gap]))
        # Other data, and noise that acts only through a drift, shift all of them alike.
        typical = np.median(found) if len(found) >= 8 else 0
        return np.nan_to_num(found - max(typical, 0))


def _shortened(step: Step, record: Dataset, times: Floats, surprises: Floats) -> Step:
    """A surprise of 4 halves the step, one of 8 halves it again, and so on."""
    halvings = np.minimum(np.floor(np.log2(np.maximum(surprises / 2, 1))), _MOST_HALVINGS)
    if not halvings.any():
        return step
    if not isinstance(step, Schedule):
        step = Schedule(np.array([record.start, record.end]), np.array([step]))
    own = np.minimum(step.shortest_within(times), np.diff(times)) / 2**halvings
    return step.with_limits_of(Schedule.of(times, np.where(halvings > 0, own, math.inf)))
