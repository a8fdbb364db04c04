"""Guided proposals, which look ahead to the next datum. See `Guide` in the core.

The normal draws of each step, of a jump and of the initial law are conditioned on the datum, with
the model linearised. Without noise in the datum, that is the diffusion bridge of Durham and Gallant
(2002). Whether a jump is still to come is decided ahead, so that a particle that will jump does not
also diffuse towards the datum. The weights are the exact ratios of the two laws.
"""

import functools
from collections.abc import Mapping, Sequence

import numpy as np

from ..._base.arrays import Floats
from ..._base.native import core
from ..._formula.graph import (
    DURATION,
    ONE,
    TIME,
    ZERO,
    draw,
    is_fixed,
    new_inputs,
    state,
    substitute,
    walk,
    without_checks,
)
from ..._formula.linear import linear_rows
from ..._formula.program import Formula, bind_optional
from ..._formula.rules import where
from ..._formula.symbolic import Expr, lift
from ..._problem.exact_samples import marginal, noise_depths, varies_with
from ..._problem.linear_model import as_normal
from ..._problem.problem import Problem
from ..._problem.schemes import non_negative_components
from .look_ahead import Forecast, NormalData, Prediction
from .normal_draws import ConditionedDraws

_TRUE, _FALSE = lift(True), lift(False)
_NEVER = 1e300  # as the time of the next jump
_LEAST_GAIN = 0.9  # a guided step costs about e^0.9 times a plain one
_JUMP_SURPRISE = 16  # squared standard deviations, beyond which jumps are worth proposing
_MOST_JUMPERS = 0.75  # their share, unless the prior has more; the jumps may not explain the datum
_STEP_ITERATIONS, _START_ITERATIONS = 2, 4  # of Gauss and Newton's method
_MOST_MISS = 1  # squared standard deviations of the proposal
# Against gains of at most 8: a few particles near a fold, or many off their mode, end the guidance.
_FOLD_PENALTY, _MISS_PENALTY = 1000.0, 30.0
MOST_SIZE = 4000  # of values x components x (values + components), which the work grows with


class Proposal:
    """`data` describe the terms that are looked ahead to, by their places."""

    def __init__(self, problem: Problem, data: Mapping[int, NormalData]) -> None:
        self._dynamics = dynamics = problem.dynamics
        self._channels, self._data = list(data), NormalData.joined(list(data.values()))
        self._forecast = Forecast(dynamics, self._data)
        *self._x, self._next_jump, self._gathered = state(dynamics.size + 2)
        self._arrival, self._after_step = new_inputs(2)
        rows = (y for k in data for y in problem.terms[k].inputs)
        self._target = [self._arrival, self._after_step, *rows]
        self._is_required = any(self._data.exact)

    def at(self, values: Floats) -> core.Guide:
        gain, first_gain = (bind_optional(own, values) for own in self._gains)
        initial, flow, last_flow, wait, jump, begin = (
            bind_optional(own, values) for own in self._moves
        )
        return core.Guide(
            initial,
            flow,
            last_flow,
            wait,
            jump,
            begin,
            gain,
            first_gain,
            self._channels,
            self._dynamics.names or [],
        )

    @functools.cached_property
    def _gains(self) -> list[Formula | None]:
        dynamics, first = self._dynamics, self._dynamics.initial.draw()
        gains: list[Expr | None] = [ONE, ONE]
        if not self._is_required:
            has_draws = any(node.op == "draw_normal" for node in walk(first))
            gains = [self._gain(self._x), self._gain(first) if has_draws else None]
        if not isinstance(dynamics.warm_up, float | int) or dynamics.warm_up > 0:
            gains[1] = None
        return [None if x is None else Formula([x], dynamics.size, self._target) for x in gains]

    @functools.cached_property
    def _moves(self) -> list[Formula | None]:
        """In the order of the core's `Guide`."""
        dynamics, size = self._dynamics, self._dynamics.size + 2

        def compiled(after: Sequence[Expr], *extra: Expr) -> Formula:
            *moved, gathered = after
            weight = where(gathered > core.NO_WEIGHT, gathered, core.NO_WEIGHT)
            return Formula([*moved, weight], size, [*extra, *self._target], in_place=True)

        begin, wait, jump = compiled(self._set_out(self._x, [], ZERO)), None, None
        if dynamics.has_jumps:
            wait = Formula([np.maximum(self._next_jump - TIME, 0)], size, self._target)
            moved = dynamics.jumped
            jump = compiled(
                self._set_out(moved, _normals(moved), self._gathered + dynamics.rate.log())
            )
        initial = begin if self._gains[1] is None else compiled(self._initial())
        flows = [compiled(self._flow(is_last), DURATION) for is_last in (False, True)]
        return [initial, *flows, wait, jump, begin]

    def _gain(self, start: Sequence[Expr]) -> Expr:
        span, horizon = self._arrival - TIME, self._forecast.horizon()
        if start is not self._x:
            span = where(span < substitute([horizon], self._x, start)[0], span, 0)
        reach = span.fmin(horizon) if start is self._x else span
        gain, squares = self._prediction(start, _normals(start), reach).gain(
            reach == self._arrival - TIME
        )
        if self._dynamics.has_jumps:
            gain += 2.0 * ((squares > _JUMP_SURPRISE) & (span > 0))
        return gain.minimum(8) - _LEAST_GAIN - self._penalty(start, reach)  # type: ignore[no-any-return]

    def _penalty(self, start: Sequence[Expr], span: Expr) -> Expr:
        """For a normal proposal that would miss a mode, which no weight or error bar could show."""
        if linear_rows(without_checks(self._data.means), self._x):
            return ZERO
        final, noise = self._forecast.later(self._x, TIME, span, ZERO)
        draws, size = [*_normals(start), *noise], len(self._data.means)
        if not draws:
            return ZERO
        whole = Prediction(self._data, self._arrival, substitute(final, self._x, start), draws, [])
        iterations = _STEP_ITERATIONS if start is self._x else _START_ITERATIONS
        found = self._conditioned(whole, draws, [_TRUE] * size, _FALSE, iterations)
        mode = found.transform([ZERO] * len(draws))[0]
        # Linearised anew about a true mode, the proposal would stay where it is.
        again = ConditionedDraws(*whole.linearized(mode), [_TRUE] * size, [False] * size, _FALSE)
        is_off = again.squared_distance(mode) > _MOST_MISS
        return _FOLD_PENALTY * whole.folds() + _MISS_PENALTY * is_off  # type: ignore[no-any-return]

    def _prediction(self, start: Sequence[Expr], draws: Sequence[Expr], span: Expr) -> Prediction:
        """From a state that is reached at once."""
        final, noise = self._forecast.later(self._x, TIME, span, ZERO)
        return Prediction(
            self._data, self._arrival, substitute(final, self._x, start), draws, noise
        )

    def _conditioned(
        self,
        prediction: Prediction,
        draws: Sequence[Expr],
        used: Sequence[Expr],
        pins: Expr,
        iterations: int,
    ) -> ConditionedDraws:
        """Linearised about its own mode, by Gauss and Newton. If `pins`, exact values are hit."""
        exact, mode = list(map(bool, self._data.exact)), None
        for _ in range(1 if linear_rows(prediction.means, draws) else iterations):
            found = ConditionedDraws(*prediction.linearized(mode), used, exact, pins)
            mode = found.transform([ZERO] * len(draws))[0]
        return found

    def _snapped(self, moved: Sequence[Expr], found: ConditionedDraws) -> tuple[list[Expr], Expr]:
        """The state with no rounding in what was pinned, and the change to the data's own scale."""
        moved, log_slope = list(moved), ZERO
        for own, is_pinned in zip(self._data.exact, found.pinned, strict=True):
            if own:
                log_slope += where(is_pinned, own.log_slope, 0)
            if own and (k := own.component) is not None:
                value = own.value if own.form is self._x[k] else own.value.exp()
                moved[k] = where(is_pinned, value, moved[k])
        return moved, log_slope

    def _flow(self, is_last: bool) -> list[Expr]:
        dynamics, data, forecast = self._dynamics, self._data, self._forecast
        flow, step, draws = list(dynamics.flow), forecast.step(), dynamics.noise
        if is_last and self._is_required and not dynamics.exact:
            depths = noise_depths(dynamics)
            read = [
                k for k in depths for x in data.exact if x and varies_with([x.form], [self._x[k]])
            ]
            step, draws = forecast.normal_step(max(depths[k] for k in read))
            floored = non_negative_components(dynamics.diffusion)
            flow = [
                y.maximum(0) if k in floored and k not in read else y for k, y in enumerate(step)
            ]
        span, will_jump = ZERO if is_last else self._after_step, _FALSE
        if dynamics.has_jumps:
            will_jump = self._next_jump < _NEVER
            span = where(will_jump, np.maximum(self._arrival - TIME - DURATION, 0), span)
        final, noise = (
            (step, []) if span is ZERO else forecast.later(step, TIME + DURATION, span, DURATION)
        )
        is_near = _TRUE if span is ZERO else ~(span > forecast.horizon())
        used = [is_near & ~will_jump if own else is_near for own in self._moved_by_jumps()]
        prediction = Prediction(data, self._arrival, final, draws, noise)
        found = self._conditioned(
            prediction, draws, used, ~will_jump if is_last else _FALSE, _STEP_ITERATIONS
        )
        guided, weight = found.transform([draw("normal") for _ in draws])
        moved, log_slope = self._snapped(substitute(flow, draws, guided), found)
        rates = dynamics.rate + substitute([dynamics.rate], self._x, moved)[0]
        weight += log_slope - (0.5 * rates * DURATION if dynamics.has_jumps else 0)
        return [*moved, self._next_jump, self._gathered + weight]

    def _moved_by_jumps(self) -> list[bool]:
        """By value of the data."""
        dynamics, x = self._dynamics, self._x
        if not dynamics.has_jumps:
            return [False] * len(self._data.means)
        rows = (linear_rows([after], [y]) for y, after in zip(x, dynamics.jumped, strict=True))
        moved = [
            y
            for y, own in zip(x, rows, strict=True)
            if not own or [a.payload if a.op == "constant" else None for a in own[0]] != [1, 0]
        ]
        return [varies_with([mean], moved) for mean in self._data.means]

    def _initial(self) -> list[Expr]:
        """An exact sample at the very start takes the place of its component's draw."""
        law, weight, is_now = self._dynamics.initial, ZERO, self._arrival == TIME
        first = law.draw()
        for own in filter(None, self._data.exact):
            if (
                (k := own.component) is not None
                and (part := marginal(law, k))
                and not part.discrete
            ):
                is_plain, is_seen = own.form is self._x[k], is_now & (own.value == own.value)
                value = own.value if is_plain else own.value.exp()
                log_slope = own.log_slope if is_plain else own.log_slope + own.value
                first[k] = where(is_seen, value, first[k])
                weight += where(is_seen, part.log_density([value], [is_seen]) + log_slope, 0)
        is_linear = as_normal(law) is not None and not self._dynamics.multiplicative
        return self._set_out(first, _normals(first), weight, is_now if is_linear else _FALSE)

    def _set_out(
        self, start: Sequence[Expr], draws: Sequence[Expr], gathered: Expr, pins: Expr = _FALSE
    ) -> list[Expr]:
        """The whole state after a move that takes no time, with the choice of the next jump."""
        dynamics, span = self._dynamics, np.maximum(self._arrival - TIME, 0)
        if not draws and not dynamics.has_jumps:
            return [*start, lift(_NEVER), gathered]
        is_near = ~(span > substitute([self._forecast.horizon()], self._x, start)[0])
        # The horizon must not depend on the draws that it decides about.
        is_near = substitute([is_near], draws, [ZERO] * len(draws))[0].astype(bool)
        used = [is_near] * len(self._data.means)
        found = self._conditioned(
            self._prediction(start, draws, span), draws, used, pins, _START_ITERATIONS
        )
        fresh = [draw("normal") for _ in draws]
        guided, weight = found.transform(fresh)
        next_jump = lift(_NEVER)
        if dynamics.has_jumps:
            calm = substitute(start, draws, [ZERO] * len(draws))
            (rate,) = substitute([dynamics.rate], self._x, calm)
            will_jump, wait, choice = _next_jump(
                rate, span, found.squared_surprise(), is_fixed([dynamics.rate])
            )
            guided = [where(will_jump, *pair) for pair in zip(fresh, guided, strict=True)]
            weight, next_jump = (
                where(will_jump, 0, weight) + choice,
                where(will_jump, TIME + wait, _NEVER),
            )
        moved, log_slope = self._snapped(substitute(start, draws, guided), found)
        return [*moved, next_jump, gathered + weight + log_slope]


def _next_jump(
    rate: Expr, span: Expr, squared_surprise: Expr, is_steady: bool
) -> tuple[Expr, Expr, Expr]:
    """Whether one comes within the span, the wait for it, and minus the log density of both.

    The odds are the prior ones, times the most by which a jump could make the datum likelier.
    """
    least = 1e-9 if is_steady else 0.02  # a rate that is zero now may be positive later
    expected = np.clip(rate * span, least, 1e9)
    prior, q = -np.expm1(-expected), squared_surprise.minimum(200)
    odds = prior * np.exp(0.5 * q * q / (1 + q)) / np.sqrt(1 + q)
    none = np.exp(-np.minimum(expected, 30))
    none = where(span > 0, np.maximum(none / (none + odds), np.minimum(none, 1 - _MOST_JUMPERS)), 1)
    will_jump, scaled = draw("uniform") >= none, -np.log1p(-prior * draw("uniform"))
    density = (1 - none) * expected / (prior * span)
    return (
        will_jump,
        span * scaled / expected,
        where(will_jump, scaled - density.log(), -none.log()),
    )


def _normals(roots: Sequence[Expr]) -> list[Expr]:
    return [node for node in walk(roots) if node.op == "draw_normal"]
