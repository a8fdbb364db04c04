"""Chooses the default step: the longest whose bias stays below the Monte Carlo error.

A small pilot filter finds the states that the signal takes given the data, and `StepBias` measures
the error of a step at those states. The pilot has a fixed seed, so the step depends on the model
and the data alone, and it scales with their unit of time. It varies along the record where that
saves many steps.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._base.arrays import Floats
from ..._base.errors import ModelError
from ..._formula.graph import TIME, depends_on, is_fixed
from ..._formula.program import NO_VALUES, Formula
from ..._formula.symbolic import Expr
from ..._problem.dataset import Dataset
from ..._problem.dynamics import Dynamics
from ..._problem.problem import Problem
from ..._problem.schedule import Schedule, Step
from ..._problem.terms import Integrand
from ..._problem.time_mesh import TimeMesh
from .bias import StepBias
from .engine import Engine, Run, Settings, only_draws
from .pilot import PilotSample
from .stretches import LEAST_SAVING, Stretches

PILOT = Settings(256, reset=True)
_PILOT_ACCURACY = 32  # the pilot's own step need only suit this many particles
_DRAWS = 64  # states kept from each stretch of time
_MOST_STEPS = 1e8


class Choice(NamedTuple):
    step: Step
    longest_gap: float  # between the times that no step may cross; the step is never longer


class StepChooser:
    """`integrands` and `event_rates` are what a simulation carries beside the signal."""

    def __init__(
        self,
        problem: Problem,
        engine: Engine | None = None,
        integrands: Sequence[Integrand] = (),
        event_rates: Sequence[Expr] = (),
    ) -> None:
        self._problem, self._engine, self._simulating = problem, engine, engine is None
        dynamics = self._dynamics = problem.dynamics
        # With the term whose window it has, or else None.
        carried: list[tuple[Integrand, int | None]] = [(x, None) for x in integrands]
        carried += [
            (x.integrand, k) for k, x in enumerate(problem.terms) if x.integrand and not x.restart
        ]
        self._integrands = [pair for pair in carried if not is_fixed(pair[0].values)]
        self._event_rates = [rate for rate in event_rates if not is_fixed([rate])]
        self._is_exact = dynamics.exact and not self._event_rates and dynamics.killing_rate is None
        self.is_needed = bool(self._integrands) or not self._is_exact

    @functools.cached_property
    def reads_time(self) -> bool:
        carried = [x for integrand, _ in self._integrands for x in integrand.values]
        return depends_on([*self._dynamics.stepping(), *carried, *self._event_rates], TIME)

    @functools.cached_property
    def _mesh(self) -> TimeMesh:
        dynamics, carried = self._dynamics, [x for own, _ in self._integrands for x in own.values]
        functions = [*dynamics.coefficients(), *carried, *self._event_rates]
        return TimeMesh(functions if self.reads_time else [], dynamics.initial.draw())

    @functools.cached_property
    def _bias(self) -> StepBias:
        integrands = [integrand for integrand, _ in self._integrands]
        return StepBias(self._dynamics, integrands, self._event_rates, self._simulating)

    def windows(self, record: Dataset) -> list[tuple[float, float]]:
        owners: list[Any] = [record if k is None else record.rows[k] for _, k in self._integrands]
        return [(own.starts.item(), own.ends.item()) for own in owners]

    def __call__(
        self,
        record: Dataset,
        breaks: Floats,
        n: int,
        values: Floats = NO_VALUES,
        states: Floats | None = None,
        at_most: float = math.inf,
        stops: Floats = NO_VALUES,
    ) -> Choice:
        """For `n` particles or paths on one record, whose pilot may start from some states.

        `stops` are further times that no step crosses, those of a simulation.
        """
        windows, start, end = self.windows(record), record.start, record.end
        open_windows = [(low, high) for low, high in windows if high > low]
        if end == start or (self._is_exact and not open_windows):
            return Choice(math.inf, math.inf)
        parts = [x for rows in record.rows for x in (rows.starts, rows.ends, rows.times)]
        knots = np.unique(
            np.clip(np.concatenate([[start, end], breaks, stops, *parts]), start, end)
        )
        mesh = self._mesh.limits(start, end, breaks, values)
        stretches = Stretches(knots, open_windows, breaks, mesh)
        longest = float(np.diff(knots).max())
        ceiling = np.minimum(stretches.limits, min(longest, at_most))
        pilot_steps = np.minimum(np.minimum(ceiling, stretches.widths / 2), (end - start) / 256)
        while True:
            pilot, pilot_steps = self._pilot(
                record, breaks, values, states, stretches, knots, pilot_steps
            )
            excess = functools.partial(self._bias, pilot, windows)
            steps = np.minimum(ceiling, _between_resamplings(self._dynamics, pilot))
            steps = _shortened(excess, _PILOT_ACCURACY, steps, stretches, pilot_steps / 16)
            if np.all(steps >= pilot_steps / 2) or stretches.count(steps) > _MOST_STEPS:
                break
            pilot_steps = np.minimum(pilot_steps, steps)
        steps = _shortened(excess, n, steps, stretches)
        if (end - start) / steps.min() < LEAST_SAVING * (stretches.count(steps) + len(knots)):
            steps = np.full(len(steps), min(2 * steps.min(), steps.max(), ceiling.min()))
            steps = _shortened(lambda x: np.full(len(x), excess(x).max()), n, steps, stretches)
        if stretches.count(steps) > _MOST_STEPS:
            raise ModelError(
                f"the model changes so fast that an accurate answer needs over {_MOST_STEPS:.0e} "
                "steps; check the unit of time of its rates, or pass a max_step of your own"
            )
        return Choice(stretches.step(steps), longest)

    def _pilot(
        self,
        record: Dataset,
        breaks: Floats,
        values: Floats,
        states: Floats | None,
        stretches: Stretches,
        knots: Floats,
        steps: Floats,
    ) -> tuple[PilotSample, Floats]:
        """Also the steps that it took, which may be shorter than those given."""
        self._engine = engine = self._engine or Engine(self._problem)
        model, edges = engine.model(values), stretches.edges
        middles = edges[:-1] + 0.382 * stretches.widths  # off centre, to miss any regular knot
        settings = PILOT._replace(errors=self._dynamics.order == 2)
        while True:
            run = Run([Schedule(edges, steps)], (0, 0, 0), only_draws(_DRAWS), states)
            timelines = record.timelines([middles], breaks, run.steps)
            try:
                (_, fields, _), (found,) = engine.run(model, settings, record, timelines, run)
            except ModelError:
                # An explicit scheme can blow up merely because the pilot's step is too long.
                if self._dynamics.exact or stretches.count(steps) > 1e6:
                    raise
                steps = steps / 8
                continue
            draws = fields["draws"].reshape(len(middles), _DRAWS, -1)
            variance = PILOT.n * found.loglik_error**2
            return PilotSample(edges, knots, draws, found.resamplings, variance, values), steps


def _between_resamplings(dynamics: Dynamics, pilot: PilotSample) -> float:
    """Guided particles have no bias, but must be resampled before too many have lost weight."""
    if dynamics.killing_rate is None:
        return math.inf
    formula = Formula([dynamics.killing_rate], dynamics.size, lenient=True)
    rates = formula(
        pilot.times.ravel(), pilot.states.reshape(-1, dynamics.size), values=pilot.values
    )
    rate = np.nan_to_num(rates).reshape(pilot.times.shape).mean(axis=1) @ pilot.widths
    return float(0.25 * pilot.elapsed[-1] / rate) if rate > 0 else math.inf


def _shortened(
    excess: Callable[[Floats], Floats],
    n: int,
    steps: Floats,
    stretches: Stretches,
    floor: Floats | float = 0,
) -> Floats:
    """Walks down a ladder of steps until each is good enough or below its floor."""
    while stretches.count(steps) <= _MOST_STEPS:
        worst = excess(steps) * math.sqrt(n)
        is_long = (worst > 1) & (steps >= np.maximum(floor, stretches.widths / _MOST_STEPS / 2))
        if not is_long.any():
            break
        rungs = np.clip(0.7 * np.log2(np.maximum(worst, 1)), 1, 6).astype(int)
        steps = stretches.cautious(steps * math.sqrt(0.5) ** (rungs * is_long))
    return steps
