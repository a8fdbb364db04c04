"""Chooses the default step: the longest whose bias stays below the Monte Carlo error.

A small pilot filter finds the states that the signal takes given the data, and `StepBias` measures
the error of a step at those states. The pilot has a fixed seed, so the step depends on the model
and the data alone, and it scales with their unit of time.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._arrays import Floats
from .._errors import ModelError
from .._formula.graph import value_of
from .._formula.program import Formula
from .._formula.symbolic import Expr
from .._observations.observation import Integrand
from .._problem import Problem
from .._signals.dynamics import Dynamics
from .bias import StepBias, Window
from .engine import start_filter
from .guided import GuideLink
from .method import Particles
from .survey import Survey

_PILOT = Particles(256)
_PILOT_ACCURACY = 32  # the pilot's own step need only suit this many particles
_DRAWS = 64  # states kept from each stretch of time
_MOST_STEPS = 1e8


def choose_step(
    problem: Problem,
    n: int,
    stops: Floats | None = None,
    integrands: Sequence[Integrand] = (),
    event_rates: Sequence[Expr] = (),
) -> float:
    """For `n` particles or paths. The last three are a simulation's times and what it carries."""
    windows = [Window(x, problem.start, problem.end) for x in integrands]
    windows += [
        Window(link.integrand, link.rows.starts[0], link.rows.ends[0])
        for link in problem.links
        if link.integrand and not isinstance(link, GuideLink)
    ]
    windows = [x for x in windows if x.end > x.start and _varies(x.integrand.values)]
    event_rates = [rate for rate in event_rates if _varies([rate])]
    span = problem.end - problem.start
    dynamics = problem.dynamics
    guided = dynamics.attrition is not None
    if span == 0 or (dynamics.exact and not (windows or event_rates or guided)):
        return math.inf

    parts: list[Any] = [
        [problem.start, problem.end],
        problem.breaks,
        [] if stops is None else stops,
    ]
    parts += [
        x for link in problem.links for x in (link.rows.starts, link.rows.ends, link.rows.times)
    ]
    knots = np.unique(np.maximum(np.concatenate(parts), problem.start))
    edges = _stretches(knots, windows)
    bias = StepBias(dynamics, windows, event_rates, simulating=stops is not None)
    longest, shortest = float(np.diff(knots).max()), span / _MOST_STEPS
    pilot_step = span / 256
    while True:
        try:
            survey = _survey(problem, edges, knots, pilot_step)
        except ModelError:
            # An explicit scheme can blow up merely because the pilot's step is too long.
            if dynamics.exact or pilot_step < span / 1e6:
                raise
            pilot_step /= 8
            continue
        excess = functools.cache(functools.partial(bias, survey))
        needed = min(longest, _between_resamplings(dynamics, survey))
        needed = _longest_step(excess, _PILOT_ACCURACY, needed, pilot_step / 16)
        if needed >= min(pilot_step, longest) / 2 or needed < shortest:
            break
        pilot_step = needed
    step = _longest_step(excess, n, needed, shortest)
    if step < shortest:
        raise ModelError(
            f"the model changes so fast that an accurate answer needs over {_MOST_STEPS:.0e} "
            "steps; check the unit of time of its rates, or pass a max_step of your own"
        )
    return step


def _between_resamplings(dynamics: Dynamics, survey: Survey) -> float:
    """Guided particles have no bias, but must be resampled before too many have lost weight."""
    if dynamics.attrition is None:
        return math.inf
    states = survey.states.reshape(-1, dynamics.size)
    rates = Formula([dynamics.attrition], dynamics.size, lenient=True)(survey.times.ravel(), states)
    rate = np.nan_to_num(rates).reshape(survey.times.shape).mean(axis=1) @ survey.widths
    return float(0.25 * survey.elapsed[-1] / rate) if rate > 0 else math.inf


def _varies(values: Sequence[Expr]) -> bool:
    return any(value_of(value) is None for value in values)


def _stretches(knots: Floats, windows: Sequence[Window]) -> Floats:
    """Edges that are even in time, even in the data, and closer together near the start."""
    start, span = knots[0], knots[-1] - knots[0]
    halvings = int(np.clip(np.log2(span / (knots[1] - start)) + 1e-3, 0, 24))
    shares = [np.linspace(0, 1, 33), 0.5 ** np.arange(halvings + 1)]
    shares.append((knots[:: max(1, len(knots) // 32)] - start) / span)
    shares += [(np.linspace(x.start, x.end, 9) - start) / span for x in windows]
    # Rounded, so that the same data in another unit gets the same stretches.
    coarse = np.unique(np.round(np.concatenate(shares) * 1021) / 1021)
    return np.asarray(np.minimum(start + span * np.union1d(coarse, shares[1][10:]), knots[-1]))


def _survey(problem: Problem, edges: Floats, knots: Floats, step: float) -> Survey:
    pilot = start_filter(problem, _PILOT, step, (0, 0, 0), reset=True)
    middles = edges[:-1] + 0.382 * np.diff(edges)  # off centre, so as not to meet a regular knot
    draws = pilot.advance(problem.timelines([middles]), [], None, 0, _DRAWS, 1, None)["draws"]
    return Survey(edges, knots, draws.reshape(len(middles), _DRAWS, -1), pilot.resamplings)


def _longest_step(excess: Callable[[float], float], n: int, step: float, shortest: float) -> float:
    """Walks down a ladder of steps to the first that is good enough, or to below `shortest`."""
    while step >= shortest and (worst := excess(step) * math.sqrt(n)) > 1:
        step *= math.sqrt(0.5) ** int(np.clip(0.7 * np.log2(worst), 1, 6))
    return step
