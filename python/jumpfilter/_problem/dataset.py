"""The records that a problem is run on, as arrays that the core can read."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from .._base.arrays import Floats
from .._base.cache import Cache
from .._base.native import core
from .._data.rows import Rows, concatenate, offsets_of
from .schedule import Schedule, Step


@dataclass(frozen=True, eq=False)
class Dataset:
    rows: Sequence[Rows]  # for each term of the problem
    starts: Floats  # of each record
    ends: Floats
    cache: Cache = field(default_factory=Cache, init=False)  # so `replace` leaves it behind

    @property
    def start(self) -> float:
        return float(self.starts.min()) if len(self.starts) > 1 else self.starts.item()

    @property
    def end(self) -> float:
        return float(self.ends.max()) if len(self.ends) > 1 else self.ends.item()

    @property
    def count(self) -> int:
        return len(self.starts)

    @property
    def total_rows(self) -> int:
        return sum(len(rows.times) for rows in self.rows)

    def record(self, index: int) -> "Dataset":
        if self.count == 1:
            return self
        own = slice(index, index + 1)
        return Dataset([rows.record(index) for rows in self.rows], self.starts[own], self.ends[own])

    def with_rows(self, rows: Sequence[Rows]) -> "Dataset":
        return Dataset(rows, self.starts, self.ends)

    def timelines(
        self, reports: Sequence[Floats] | None, breaks: Floats, steps: Sequence[Step | None] = ()
    ) -> core.Timelines:
        """Of the steps of the records, it takes those that are schedules."""
        if schedules := {id(x): x for x in steps if isinstance(x, Schedule)}:
            timelines, ids = self._timelines(reports, breaks), np.array(list(map(id, steps)))
            for key, own in schedules.items():
                timelines.limit_steps(np.flatnonzero(ids == key), own.edges[1:], own.steps)
            return timelines
        if not reports and len(breaks) == 0:  # a fit asks for these again and again
            return self.cache("timelines", lambda: self._timelines(None, breaks))
        return self._timelines(reports, breaks)

    def _timelines(self, reports: Sequence[Floats] | None, breaks: Floats) -> core.Timelines:
        offsets = offsets_of(reports) if reports else np.zeros(self.count + 1, np.int64)
        times = concatenate(reports) if reports else np.empty(0)
        timelines = core.Timelines(self.starts, self.ends, offsets, times, breaks)
        for rows in self.rows:
            timelines.add_channel(*rows.arrays())
        return timelines
