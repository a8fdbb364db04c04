"""One channel's data for several independent records, laid end to end."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Floats


def concatenate(parts: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """A lone part is not copied, so a long record takes no more memory."""
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def offsets_of(parts: Sequence[Any]) -> NDArray[np.int64]:
    return np.array([0, *itertools.accumulate(map(len, parts))])


@dataclass(eq=False, slots=True)  # not frozen, which would slow down each online update
class Rows:
    """Record r has the window from starts[r] to ends[r], and the rows from offsets[r] on."""

    starts: Floats
    ends: Floats
    offsets: NDArray[np.int64]
    times: Floats
    values: Floats  # a row for each time

    @staticmethod
    def join(
        windows: Sequence[tuple[float, float]], times: Sequence[Floats], values: Sequence[Floats]
    ) -> "Rows":
        starts, ends = np.array(windows, dtype=float).T.copy()
        return Rows(starts, ends, offsets_of(times), concatenate(times), concatenate(values))

    def span(self, record: int) -> slice:
        return slice(*self.offsets[record : record + 2])

    def record(self, index: int) -> "Rows":
        if len(self.starts) == 1:
            return self
        own, one = self.span(index), slice(index, index + 1)
        offsets = np.array([0, own.stop - own.start])
        return Rows(self.starts[one], self.ends[one], offsets, self.times[own], self.values[own])

    def gaps(self) -> Floats:
        """From the previous row, or the start of its record, to each."""
        gaps, used = np.diff(self.times, prepend=0), np.diff(self.offsets) > 0
        firsts = self.offsets[:-1][used]
        gaps[firsts] = self.times[firsts] - self.starts[used]
        return gaps

    def with_values(self, values: Floats) -> "Rows":
        return replace(self, values=values)

    def emptied(self) -> "Rows":
        """The same windows with no rows."""
        return Rows(self.starts, self.ends, 0 * self.offsets, np.empty(0), np.empty((0, 0)))

    def arrays(self) -> tuple[Floats, Floats, NDArray[np.int64], Floats, Floats]:
        return self.starts, self.ends, self.offsets, self.times, self.values
