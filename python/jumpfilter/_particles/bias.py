"""Estimates the bias of a step, as a multiple of what the Monte Carlo error allows.

There are two sources. The trapezoid rule misses the curvature of an integrand and its wandering
within a step. An Euler step, and any jump rate, lag behind the state by half a step. Both are
measured by moving sample states through one step, with the noise mirrored so that it cancels.
docs/methods.md gives the criteria.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._arrays import Floats
from .._formula.graph import DURATION, TIME, dot, new_inputs, state, substitute, value_of
from .._formula.program import Formula
from .._formula.rules import where
from .._formula.symbolic import Expr, objects, wrap
from .._observations.observation import Integrand
from .._signals.dynamics import Dynamics

_LOGLIK_SHARE = 0.3  # of the standard error of the loglik
_STATE_SHARE = 0.5  # of the standard error of a mean
_TINY = 1e-300


class Survey:
    """States (stretches, draws, d) from the filter, each given a time within its stretch."""

    def __init__(self, edges: Floats, knots: Floats, states: Floats, resamplings: int) -> None:
        self.states, self.widths, self.elapsed = states, np.diff(edges), edges[1:] - edges[0]
        self.shape = states.shape[:2]
        # Each resampling adds about 1 / n to the variance of the loglik.
        self.resamplings = max(resamplings, 1)
        places = np.random.default_rng(0).uniform(size=self.shape)
        self.times = edges[:-1, None] + places * self.widths[:, None]
        gap = np.clip(np.searchsorted(knots, self.times), 1, len(knots) - 1)
        self._left, self._right = knots[gap - 1], knots[gap]

    def steps(self, max_step: float) -> tuple[Floats, Floats, Floats]:
        """The beginning, length and end of the step that a run would take near each time."""
        gap = self._right - self._left
        length = gap / np.ceil(gap / max_step * (1 - 1e-4))
        begin = np.minimum(self.times, self._right - length)
        begin = np.maximum(begin, np.nextafter(self._left, self._right))
        return begin, length, np.minimum(begin + length, np.nextafter(self._right, self._left))


class StepBias:
    def __init__(
        self, dynamics: Dynamics, integrands: Sequence[Integrand], event_rates: Sequence[Expr]
    ) -> None:
        self._dynamics, self._x = dynamics, state(dynamics.size)
        (self._end,) = new_inputs(1)
        self._whole, self._half = self._mirrored(DURATION), self._mirrored(DURATION / 2)
        jumped = dynamics.jumped if dynamics.has_jumps else self._x
        self._once = [where(dynamics.rate > 0, y, x) for y, x in zip(jumped, self._x, strict=True)]
        self._quadratures = [(x, self._quadrature_terms(x)) for x in integrands]
        self._rates = [r for r in (dynamics.rate, *event_rates) if value_of(r) is None]
        self._lag = self._lag_terms() if self._rates or not dynamics.exact else None

    def at(self, survey: Survey) -> Callable[[float, int], float]:
        """A function of the step and the number of particles; at most 1 means good enough."""

        @functools.cache
        def errors(step: float) -> tuple[float, float]:
            steps = survey.steps(step)
            with np.errstate(all="ignore"):
                loglik = sum(_quadrature_error(*pair, survey, steps) for pair in self._quadratures)
                lag = self._lag_error(self._lag, survey, steps) if self._lag else 0
            return loglik / np.sqrt(survey.resamplings) / _LOGLIK_SHARE, lag / _STATE_SHARE

        return lambda step, n: float(np.nan_to_num(np.max(errors(step)) * np.sqrt(n), nan=np.inf))

    def _mirrored(self, duration: Expr) -> list[list[Expr]]:
        """The state after a duration, with the noise as drawn and with its sign turned."""
        flow, noise = self._dynamics.flow, self._dynamics.noise
        turned = substitute(flow, [DURATION, *noise], [duration, *(-z for z in noise)])
        return [substitute(flow, [DURATION], [duration]), turned]

    def _moved(self, values: Sequence[Expr], time: Expr, states: Sequence[Expr]) -> Any:
        return _array(substitute(values, [TIME, *self._x], [time, *states]))

    def _formula(self, groups: Sequence[Any]) -> Formula:
        outputs = [node for group in groups for node in group]
        return Formula(outputs, len(self._x), [DURATION, self._end], lenient=True)

    def _quadrature_terms(self, integrand: Integrand) -> Formula:
        """Per unit of time: the variance that the rule misses, its mean error, and the noise."""
        g, jumps = _array(integrand.values), self._dynamics.rate * DURATION
        up, down = (self._moved(g, self._end, x) for x in self._whole)
        middle = sum(self._moved(g, (TIME + self._end) / 2, x) for x in self._half)
        wander, bend = ((up - down) / 2) ** 2, abs((up + down) / 2 - middle + g)
        if self._dynamics.has_jumps:
            again = functools.partial(substitute, self._once, self._x, redraw=True)
            once, twice = (self._moved(g, TIME, x) for x in (self._once, again(self._once)))
            wander = wander + jumps * (once - g) ** 2
            bend = bend + jumps**2 / 4 * abs(twice - 2 * once + g)
        return self._formula([wander * DURATION / 12, bend / 3, integrand.noise])

    def _lag_terms(self) -> Formula:
        dynamics = self._dynamics
        variances = [dot(row, row) for row in dynamics.diffusion]
        frozen = _array([*dynamics.drift, *variances, *self._rates])
        up, down = (self._moved(frozen, self._end, x) for x in self._whole)
        shake = (_array(self._whole[0]) - _array(self._whole[1])) / 2
        leaps = dynamics.rate * (_array(self._once) - _array(self._x)) ** 2
        return self._formula([frozen, (up + down) / 2 - frozen, (up - down) / 2, shake, leaps])

    def _lag_error(self, formula: Formula, survey: Survey, steps: Sequence[Floats]) -> float:
        """The largest error of a mean or a variance, relative to the filter's own spread."""
        d, count = len(self._x), 2 * len(self._x) + len(self._rates)
        terms = _evaluate(formula, survey, steps, np.ones(survey.shape, dtype=bool))
        value, trend, swing, shake, leaps = np.split(terms, np.cumsum([count] * 3 + [d]))
        # A spread far below the overall range counts as that, or an ODE would need endless steps.
        floor = 0.01 * survey.states.std(axis=(0, 1)) + 1e-9 * np.abs(survey.states).max(
            axis=(0, 1)
        )
        spread = np.maximum(survey.states.std(axis=1), floor + _TINY).T
        level, trend = value.mean(axis=2), np.abs(trend.mean(axis=2))
        reach = np.max(np.abs(shake) / spread[..., None], axis=0)
        coupling = np.mean(np.abs(swing) * reach, axis=2)
        errors = [0.0]
        if not self._dynamics.exact:
            # Errors add up for as long as the noise takes to renew the filter's spread.
            renewal = level[d : 2 * d] + leaps.mean(axis=2)
            memory = np.where(renewal > 0, spread**2 / renewal, np.nan)
            memory = np.where(renewal > 0, memory, np.fmax.reduce(memory, axis=0))
            memory = np.fmin(memory, survey.elapsed)
            shift = np.minimum(trend[:d] * memory, (trend[:d] @ survey.widths)[:, None])
            errors.append(np.max((shift + coupling[:d] * memory) / spread))
            errors.append(np.max(steps[1].mean(axis=1) * value[:d].std(axis=2) / spread))
            errors.append(np.max((trend + coupling)[d : 2 * d] * memory / spread / spread))
        if self._rates:
            typical = 0.3 * (level[2 * d :] @ survey.widths)[:, None] / survey.elapsed[-1]
            errors.append(
                np.max((trend + coupling)[2 * d :] / (np.maximum(level[2 * d :], typical) + _TINY))
            )
        return float(np.max(errors)) / 2


def _quadrature_error(
    integrand: Integrand, formula: Formula, survey: Survey, steps: Sequence[Floats]
) -> float:
    """The size of the error in the loglik."""
    inside = (integrand.start <= steps[0]) & (steps[2] <= integrand.end)
    missed, bend, noise = np.split(_evaluate(formula, survey, steps, inside), 3)

    def over_time(values: Floats) -> float:
        return float(np.sum(_without_outliers(values).mean(axis=2) @ survey.widths))

    if integrand.bins is None:
        return len(missed) * over_time(missed) / 2 + over_time(bend)
    # In bins the errors have random signs, so they add up in squares.
    noise = noise + 0.1 * np.median(noise, axis=2, keepdims=True) + _TINY
    per_time = integrand.bins / (integrand.end - integrand.start)
    if not noise.max() > _TINY:
        return 0.0
    return float(
        np.sqrt(per_time * over_time((missed / noise) ** 2) / 2 + over_time(bend**2 / noise))
    )


def _evaluate(formula: Formula, survey: Survey, steps: Sequence[Floats], chosen: Any) -> Floats:
    """(outputs, stretches, draws); zero where not chosen.

    A few states may be moved out of a function's domain. If many are, the step is too long.
    """
    begin, length, end = (times[chosen] for times in steps)
    found = formula(begin, survey.states[chosen], length, end)
    lost = ~np.isfinite(found).all(axis=0)
    found[:, lost] = np.inf if lost.sum() > 0.1 * lost.size else 0
    values = np.zeros((len(found), *survey.shape))
    values[:, chosen] = found
    return values


def _without_outliers(values: Floats) -> Floats:
    """Caps each stretch near its typical size: a vague prior has wild states that soon die."""
    ordered = np.sort(values, axis=2)
    middle = (np.sum(ordered == 0, axis=2, keepdims=True) + values.shape[2] - 1) // 2
    return np.minimum(values, 1e3 * np.take_along_axis(ordered, middle, axis=2))


def _array(values: Sequence[Expr]) -> Any:
    return wrap(objects(values))
