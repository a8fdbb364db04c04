"""Chooses the default step: the longest whose bias stays below the Monte Carlo error.

A small pilot filter finds the states that the signal takes given the data, and `StepBias` measures
the error of a step at those states. The pilot has a fixed seed, so the step depends on the model
and the data alone, and it scales with their unit of time.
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
from ..._problem.terms import Integrand
from .bias import StepBias
from .engine import Engine, Run, Settings, only_draws
from .pilot import PilotSample

PILOT = Settings(256, reset=True)
_PILOT_ACCURACY = 32  # the pilot's own step need only suit this many particles
_DRAWS = 64  # states kept from each stretch of time
_MOST_STEPS = 1e8


class Choice(NamedTuple):
    step: float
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
        return depends_on([*self._dynamics.stepping(), *carried], TIME)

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
        edges, span = _stretches(knots, open_windows), end - start
        longest, shortest = float(np.diff(knots).max()), span / _MOST_STEPS
        pilot_step = span / 256
        self._engine = engine = self._engine or Engine(self._problem)
        model = engine.model(values)
        middles = edges[:-1] + 0.382 * np.diff(
            edges
        )  # off centre, so as not to meet a regular knot
        timelines = record.timelines([middles], breaks)
        while True:
            try:
                run = Run([pilot_step], (0, 0, 0), only_draws(_DRAWS), states)
                (_, fields, _), (found,) = engine.run(model, PILOT, record, timelines, run)
            except ModelError:
                # An explicit scheme can blow up merely because the pilot's step is too long.
                if self._dynamics.exact or pilot_step < span / 1e6:
                    raise
                pilot_step /= 8
                continue
            draws = fields["draws"].reshape(len(middles), _DRAWS, -1)
            pilot = PilotSample(edges, knots, draws, found.resamplings, values)
            excess = functools.cache(functools.partial(self._bias, pilot, windows))
            needed = min(longest, at_most, _between_resamplings(self._dynamics, pilot))
            needed = _longest_step(excess, _PILOT_ACCURACY, needed, pilot_step / 16)
            if needed >= min(pilot_step, longest, at_most) / 2 or needed < shortest:
                break
            pilot_step = needed
        step = _longest_step(excess, n, needed, shortest)
        if step < shortest:
            raise ModelError(
                f"the model changes so fast that an accurate answer needs over {_MOST_STEPS:.0e} "
                "steps; check the unit of time of its rates, or pass a max_step of your own"
            )
        return Choice(step, longest)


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


def _stretches(knots: Floats, windows: Sequence[tuple[float, float]]) -> Floats:
    """Edges that are even in time, even in the data, and closer together near the start."""
    start, span = knots[0], knots[-1] - knots[0]
    halvings = int(np.clip(np.log2(span / (knots[1] - start)) + 1e-3, 0, 24))
    shares = [np.linspace(0, 1, 33), 0.5 ** np.arange(halvings + 1)]
    shares.append((knots[:: max(1, len(knots) // 32)] - start) / span)
    shares += [(np.linspace(*window, 9) - start) / span for window in windows]
    # Rounded, so that the same data in another unit gets the same stretches.
    coarse = np.unique(np.round(np.concatenate(shares) * 1021) / 1021)
    return np.asarray(np.minimum(start + span * np.union1d(coarse, shares[1][10:]), knots[-1]))


def _longest_step(excess: Callable[[float], float], n: int, step: float, shortest: float) -> float:
    """Walks down a ladder of steps to the first that is good enough, or to below `shortest`."""
    while step >= shortest and (worst := excess(step) * math.sqrt(n)) > 1:
        step *= math.sqrt(0.5) ** int(np.clip(0.7 * np.log2(worst), 1, 6))
    return step
