"""Runs a result's filter again, to look at it at other times or for other summaries."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.arrays import Floats
from .._base.errors import ModelError
from .._base.running import count_threads
from .._base.time import Times
from .._data.rows import Rows
from .._methods.base import Prepared
from .._methods.select import prepare
from .._models.record_scope import Memory
from .._models.task import build_task
from .._problem.dataset import Dataset
from .._problem.options import RunOptions
from .._problem.task import FilterTask
from .fields import by_report


def has_changed(result: Any) -> bool:
    """Whether a variable has, which a function reads each time that it is called back."""
    traced = result._fields.get("traced")
    return bool(traced and result._fields.get("calls_back") and traced.snapshot.has_changed())


@dataclass(frozen=True)
class Rerun:
    task: FilterTask
    prepared: Prepared
    options: RunOptions

    @staticmethod
    def of(result: Any, at: Any = None, smooth: bool = False, method: Any = None) -> Rerun:
        """With the model's functions as the filter saw them, unless the result was stored."""
        if "source" not in result._fields:
            raise ModelError("this result was stored without its model; filter the data again")
        model, own_method, key, *resumed = result._fields["source"]
        # A chunk also has the time and the state before it, and the filter's options.
        start, settings = resumed[0] if resumed else (None, {})
        settings, traced = dict(settings), result._fields.get("traced")
        memory = Memory.restored(settings.pop("memory", None))
        task = build_task(
            model, [result._data], None, at=at, start=start, traced=traced, memory=memory
        )
        reset = not smooth or result.loglik == -np.inf
        options = RunOptions(
            lambda: key or [0, 0, 0], count_threads(None), reset=reset, smooth=smooth, **settings
        )
        return Rerun(
            task, prepare(task.problem, method or own_method, options.jumps, smooth), options
        )

    @property
    def instant(self) -> float:
        dataset = self.task.dataset
        return float(8 * np.spacing(max(abs(dataset.start), abs(dataset.end), 1e-100)))

    @property
    def times(self) -> Floats:
        assert self.task.at is not None
        return self.task.at[0].numbers

    def changed(self, **parts: Any) -> Rerun:
        return replace(self, task=replace(self.task, **parts))

    def at(self, times: Floats) -> Rerun:
        """The times must be sorted."""
        return self.changed(at=[Times(times, times, self.task.axis)])

    def before_samples(self, index: int) -> tuple[Rerun, Floats, Any]:
        """Delays each sample of a term by an instant, so that the filter can be looked at just
        before it, even at a tie. Also gives those times, and marks a sample that is given."""
        dataset, chain = self.task.dataset, self.task.problem.dynamics.chain
        rows = dataset.rows[index]
        steps = 2 * self.instant * np.arange(len(rows.times))
        before = np.maximum.accumulate(rows.times - steps) + steps
        delayed: Rows = replace(rows, times=before + self.instant, ends=before[-1:] + self.instant)
        is_given = np.zeros(len(before), bool)
        if chain and chain.is_observed and not self.options.resumes:
            is_given[0] = rows.times[0] == dataset.start
            delayed.times[is_given] = rows.times[0]
        every = [delayed if k == index else x for k, x in enumerate(dataset.rows)]
        ends = np.maximum(dataset.ends, delayed.ends)
        return self.changed(dataset=Dataset(every, dataset.starts, ends)), before, is_given

    def fields(self, levels: Sequence[float] = (), is_strict: bool = False) -> dict[str, Any]:
        raw = self.prepared.run(self.task, replace(self.options, levels=levels))
        if raw.impossible and is_strict:
            raise ModelError(f"there are no residuals, as {raw.impossible[0]}")
        return by_report(self.task, raw, self.times, levels)

    def states(self, count: int) -> Floats:
        """(times, count, components): an evenly weighted sample."""
        return self.prepared.draw_states(self.task, self.options, count)
