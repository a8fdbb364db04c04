"""A model tied to its records: all that a method needs, with one timeline for each record."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._arrays import Floats
from ._errors import ImpossibleData, ModelError
from ._formula.symbolic import Expr
from ._native import core
from ._observations.noise_free import LabelLink
from ._observations.observation import Link
from ._observations.white_noise import NoiseLink
from ._rows import Rows, concatenate, offsets_of
from ._signals.dynamics import Dynamics
from ._time import Axis, Times


@dataclass(frozen=True)
class Problem:
    dynamics: Dynamics
    links: Sequence[Link]
    starts: Floats  # of each record
    ends: Floats
    breaks: Floats
    keys: Sequence[Any] = field(default_factory=list)  # the channel that each link belongs to

    @property
    def start(self) -> float:
        return float(self.starts.min())

    @property
    def end(self) -> float:
        return float(self.ends.max())

    def record(self, index: int) -> "Problem":
        start, end = self.starts[index : index + 1], self.ends[index : index + 1]
        links = [replace(link, rows=link.rows.record(index)) for link in self.links]
        breaks = self.breaks[(start < self.breaks) & (self.breaks < end)]
        return Problem(self.dynamics, links, start, end, breaks, self.keys)

    def expressions(self) -> list[Expr]:
        """All that is computed at each step."""
        return self.dynamics.stepping() + [x for link in self.links for x in link.expressions()]

    def timelines(
        self, reports: Sequence[Floats] | None, channels: Sequence[Rows] | None = None
    ) -> core.Timelines:
        """A method may put rows of its own in place of the links'."""
        offsets = offsets_of(reports) if reports else np.zeros(len(self.starts) + 1, np.int64)
        times = concatenate(reports) if reports else np.empty(0)
        timelines = core.Timelines(self.starts, self.ends, offsets, times, self.breaks)
        for rows in [link.rows for link in self.links] if channels is None else channels:
            timelines.add_channel(*rows.arrays())
        return timelines

    def initial_laws(self, entering: bool = True) -> tuple[Floats, NDArray[Any]]:
        """For a chain: laws by rows, and the row that each record starts from."""
        chain = self.dynamics.chain
        if not (chain._enters and entering):
            return chain._law()[None], np.zeros(len(self.starts), np.int64)
        for link in self.links:
            rows, offsets = link.rows, link.rows.offsets.tolist()
            begins = (
                len(set(offsets)) == len(offsets) and rows.starts.tolist() == self.starts.tolist()
            )
            if isinstance(link, LabelLink) and begins:
                labels = [link.codes[int(rows.values[first, 0])] for first in offsets[:-1]]
                distinct = sorted(set(labels))
                laws = [chain._entry_law(link.labelling.by_state, label) for label in distinct]
                return np.array(laws), np.array([distinct.index(label) for label in labels])
        raise ModelError(
            "initial='entry' needs a NoiseFree channel whose dwells begin where the data does; "
            "otherwise use 'stationary'"
        )

    def require_densities(self) -> None:
        for link in self.links:
            if link.flaw:
                raise ModelError(link.flaw)


@dataclass(frozen=True)
class Question:
    """A problem, with what is to be reported on it."""

    model: Any
    problem: Problem
    records: Sequence[dict[Any, Any]]  # the data of each record, by channel
    first_number: int | None  # that of the first record among all in the call; None if it is alone
    axis: Axis
    at: Sequence[Times] | None  # None if only the likelihood is wanted
    expect: dict[Any, np.ndarray[Any, Any]]
    slow_functions: list[str]

    def expected(self) -> list[Expr]:
        return [node for values in self.expect.values() for node in values.flat]

    def reports(self) -> list[Floats] | None:
        return [times.numbers for times in self.at] if self.at else None

    def number(self, record: int) -> int:
        return (self.first_number or 0) + record

    def name(self, record: int) -> str:
        return "" if self.first_number is None else f"record {self.first_number + record}: "

    def impossible(
        self, record: int, time: float, link: int, row: int, judge: str = ""
    ) -> ImpossibleData:
        key = self.problem.keys[link]
        times = self.records[record][key]._reports
        if isinstance(self.problem.links[link], NoiseLink):  # its bins may have been merged
            row = int(np.searchsorted(times.numbers, time))
        stamp = times.given[row]
        error = ImpossibleData(
            f"{self.name(record)}the datum at index {row}"
            f"{'' if key is None else f' of channel {key!r}'}, at time {stamp}, has probability "
            f"zero under the model{judge and f', as far as its {judge} can tell'}"
        )
        error.index, error.time, error.channel = row, stamp, key
        return error
