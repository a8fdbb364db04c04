"""Calls back a function that cannot be traced, in the quickest way that cannot mix the members.

Many such functions fail only on a symbolic time. Given the time as a number, they can be traced
for all the members at once. If they are then linear, the callback reads the time alone, and the
model keeps its exact filter.
"""

import contextlib
import copy
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.arrays import Floats
from .._base.errors import ModelError
from .._base.running import draw_key
from .changes import is_stepwise
from .draws import seeded, with_typical_draws
from .graph import TIME, ZERO, Callback, call, dot, draw, state, value_of
from .linear import linear_rows
from .program import Formula
from .structure import Structure, flatten
from .symbolic import Expr, lift, objects, wrap
from .user import UserFunction, agree

Evaluate = Callable[["CalledBack", Floats, Floats], Floats]  # from times and states, by columns


class CalledBack:
    def __init__(
        self,
        user: UserFunction,
        structure: Structure | None,
        size: int,
        window: tuple[float, float],
    ) -> None:
        self._user, self._structure, self._size, self._window = user, structure, size, window
        self._is_random = bool(user.draws) and (user.notes.has_drawn or "draw" in user.reads.names)
        self._generator: np.random.Generator | None = None  # unset while it is being checked

    def expressions(
        self, times: Floats, states: Floats, expected: Floats
    ) -> tuple[list[Expr], str]:
        """From some real calls, by columns. Also says how it is called."""
        user, count = self._user, len(expected)
        if user.fixed_state is not None:
            return self._of_time(self._at_fixed_state, count), "for each time"
        with contextlib.suppress(Exception):
            if user.takes_time and agree(self._by_time(times, states, least=1), expected):
                linear = None if self._is_random else self._linear(times)
                return linear or self._of_both(CalledBack._by_time, count), "for each time"
        return self._of_both(CalledBack._on_each, count), "state by state"

    def _on_each(self, times: Floats, states: Floats) -> Floats:
        return self._user.on_each(self._structure, times, states)

    def _seeded(self, uniforms: Floats) -> "CalledBack":
        """A copy for one batch, as several threads may be calling back."""
        own = copy.copy(self)
        own._user = copy.copy(self._user)
        own._user.draws = None
        if self._is_random:
            own._generator = np.random.default_rng(uniforms[:2].copy().view(np.uint64))
            own._user.draws = seeded(own._generator)
        return own

    def _of_both(self, evaluate: Evaluate, outputs: int) -> list[Expr]:
        start, size, takes_time = self._window[0], self._size, self._user.takes_time

        def function(inputs: Floats) -> Floats:
            times = inputs[-1] if takes_time else np.full(inputs.shape[1], start)
            return evaluate(self._seeded(inputs[size * self._is_random]), times, inputs[:size])

        seeds = [draw("uniform")] * self._is_random
        return call(Callback(function, outputs), state(size) + seeds + [TIME] * takes_time)

    def _of_time(self, at: Callable[[float], Floats], outputs: int) -> list[Expr]:
        at = functools.lru_cache(maxsize=1 << 14)(at)

        def function(inputs: Floats) -> Floats:
            times, places = np.unique(inputs[0], return_inverse=True)
            return np.array([at(time) for time in times.tolist()])[places].T

        plain = call(Callback(function, outputs), [TIME])
        stepwise = frozenset(k for k, x in enumerate(plain) if is_stepwise(x, *self._window))
        return call(Callback(function, outputs, stepwise), [TIME])

    def _at_fixed_state(self, time: float) -> Floats:
        return self._user.on_each(self._structure, np.array([time]), np.zeros((1, 1)))[:, 0]

    def _trace_at(self, time: float) -> list[Expr]:
        numbers: list[Any] = []
        found = self._user.on_symbols(np.float64(time), wrap(objects(state(self._size))))
        if flatten(found, numbers) != self._structure:
            raise TypeError("it must give the same shape and kind of law at every time")
        return list(map(lift, numbers))

    def _by_time(self, times: Floats, states: Floats, least: int = 32) -> Floats:
        """Members that are too few at their time to pay for a trace are called one by one."""
        parts, order = [], np.argsort(times, kind="stable")
        for own in np.split(order, np.flatnonzero(np.diff(times[order])) + 1):
            found = None
            if len(own) >= least:
                with contextlib.suppress(*[Exception] * (least > 1)):
                    found = self._at_one_time(times[own[0]], states[:, own])
            if found is None:
                found = self._on_each(times[own], states[:, own])
            parts.append(found)
        return np.hstack(parts)[:, np.argsort(order)]

    def _at_one_time(self, time: float, states: Floats) -> Floats:
        numbers = self._trace_at(time)
        if self._generator is None:
            return Formula(with_typical_draws(numbers), self._size)(0, states.T)
        return Formula(numbers, self._size)(0, states.T, key=draw_key(self._generator))

    def _coefficients(self, time: float) -> Floats | None:
        """A row for each output, which ends in its offset. None unless it is linear."""
        rows = linear_rows(self._trace_at(time), state(self._size))
        known = [[value_of(x) for x in row] for row in rows or [[TIME]]]
        return None if any(None in row for row in known) else np.array(known)

    def _linear(self, times: Floats) -> list[Expr] | None:
        start, end = self._window
        seen = [self._coefficients(x) for x in (*times, *np.linspace(start, end, 64))]
        if start == end or any(x is None for x in seen):
            return None
        is_used = np.any([x != 0 for x in seen], axis=0)
        is_used[:, -1] = True

        def at(time: float) -> Floats:
            try:
                found = self._coefficients(time)
            except Exception as error:
                raise self._failure(time, f"{type(error).__name__}: {error}") from error
            if found is None or found[~is_used].any():
                raise self._failure(
                    time,
                    "it depends on the state in another way than at all the times that were "
                    "tried; write that part with np.where or a Covariate",
                )
            return found[is_used]

        terms = np.full(is_used.shape, ZERO, dtype=object)
        terms[is_used] = objects(self._of_time(at, int(is_used.sum())))
        return [dot(row[:-1], state(self._size)) + row[-1] for row in terms]

    def _failure(self, time: float, reason: str) -> ModelError:
        return ModelError(f"{self._user.name} failed at t = {time:.12g}: {reason}")
