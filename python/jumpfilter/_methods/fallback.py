"""Runs a method where it is cheap, and another for the records where it is not."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from .._base.arrays import Floats
from .._formula.program import NO_VALUES
from .._problem.options import RunOptions
from .._problem.raw_result import RawResult
from .._problem.saved_states import is_exact
from .._problem.schedule import Step
from .._problem.task import FilterTask
from .base import Prepared, TooCostly


class WithFallback(Prepared):
    """The second can go on from a saved state of the first, but not the other way round."""

    is_random = has_fallback = True  # it may be random

    def __init__(self, first: Prepared, second: Callable[[], Prepared]) -> None:
        self._first, self._second = first, second
        self.method, self.noise = first.method, first.noise

    def choose_steps(self, task: FilterTask, values: Floats = NO_VALUES) -> list[Step] | None:
        return self._second().choose_steps(task, values)

    def _run(self, task: FilterTask, options: RunOptions, values: Floats) -> RawResult:
        if not options.resumes or is_exact(options.state):
            with contextlib.suppress(TooCostly):
                return self._first.run(task, replace(options, only_if_cheap=True), values)
        if task.dataset.count == 1:
            return self._second().run(task, options, values)
        # A record's method must not depend on the others, which an executor may keep apart.
        if options.steps is None and (steps := self.choose_steps(task, values)):
            options = replace(options, steps=[np.nan] * task.number(0) + steps)
        return _joined(
            [self._run(task.record(r), options, values) for r in range(task.dataset.count)]
        )


def _joined(parts: Sequence[RawResult]) -> RawResult:
    """Each is of one record."""
    if any("ess" in own.fields for own in parts):
        for own in parts:
            own.fields.setdefault("ess", np.full_like(own.fields["loglik"], np.inf))
    names = [name for name in parts[0].fields if all(name in own.fields for own in parts)]
    has_errors = all(own.loglik_errors for own in parts)
    return RawResult(
        [own.methods[0] for own in parts],
        np.concatenate([own.logliks for own in parts]),
        {name: np.concatenate([own.fields[name] for own in parts]) for name in names},
        [x for own in parts for x in own.impossible],
        [x for own in parts for x in own.warnings],
        loglik_errors=[own.loglik_errors[0] for own in parts] if has_errors else (),
        keys=[own.keys[0] if own.keys else [0, 0, 0] for own in parts],
    )
