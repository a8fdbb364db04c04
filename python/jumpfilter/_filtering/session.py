"""Updates by a few samples, at the cost of the arithmetic and little else."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arrays import Floats
from .._methods.base import Session
from .._models.task import build_task
from .._problem.options import RunOptions
from .._problem.raw_result import RawResult
from .._problem.task import FilterTask
from .._results.assemble import make_results
from .._results.result import Result

MOST_ROWS = 4096  # in a chunk, as the update cannot be interrupted


@dataclass(frozen=True, slots=True)
class OpenSession:
    """A method's session, which serves for as long as the model's functions are unchanged."""

    session: Session
    task: FilterTask  # of the chunk before it was opened
    shape: tuple[int, ...]  # of the state


class SessionResult(Result):
    """Its fields stay in the core's one array until they are used."""

    _numbers: Floats
    _before: tuple[OpenSession, float, Floats]  # with the time and the state before the chunk

    @functools.cached_property
    def _raw(self) -> RawResult:
        return self._before[0].session.raw_result(self._numbers, len(self.times), self.method)

    @functools.cached_property
    def mean(self) -> Floats:
        return self._raw.fields["mean"].reshape(-1, *self._before[0].shape)

    @functools.cached_property
    def cov(self) -> Floats:
        return self._raw.fields["cov"].reshape(-1, *self._before[0].shape * 2)

    @functools.cached_property
    def _fields(self) -> dict[str, Any]:  # type: ignore[override]
        opened, time, state = self._before
        task = build_task(
            opened.task.model, [self._data], None, start=time, traced=opened.task.traced
        )
        (result,) = make_results(task, self._raw, RunOptions(lambda: [0, 0, 0]))
        result._fields["source"] += ((time, {"state": np.array(state)}),)
        return result._fields
