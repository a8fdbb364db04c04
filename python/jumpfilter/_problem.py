"""A model tied to one record: all that a method needs, on one timeline."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ._arrays import Floats
from ._data import Data
from ._errors import DataError, ImpossibleData, ModelError
from ._formula.graph import FINITE
from ._formula.symbolic import Expr
from ._laws.law import checked
from ._native import core
from ._observations.observation import Link
from ._signals.dynamics import Dynamics
from ._time import Axis, Times, read_times, require_same_axis

if TYPE_CHECKING:
    from ._model import Model


@dataclass(frozen=True)
class Problem:
    dynamics: Dynamics
    links: list[Link]
    start: float
    end: float
    breaks: Floats
    keys: list[Any] = field(default_factory=list)  # the channel that each link belongs to

    def expressions(self) -> list[Expr]:
        """All that is computed at each step."""
        return self.dynamics.stepping() + [x for link in self.links for x in link.expressions()]

    def timeline(self, reports: Floats) -> core.Timeline:
        timeline = core.Timeline(self.start, self.end, reports, self.breaks)
        for link in self.links:
            timeline.add_record(link.start, link.end, link.times, link.values)
        return timeline


@dataclass(frozen=True)
class Question:
    """A problem, with what is to be reported on it."""

    problem: Problem
    records: dict[Any, Data]
    axis: Axis
    at: Times | None  # None if only the likelihood is wanted
    expect: dict[Any, np.ndarray[Any, Any]]
    slow_functions: list[str]

    def expected(self) -> list[Expr]:
        return [node for values in self.expect.values() for node in values.flat]

    def impossible(self, time: float, link_index: int, row: int) -> ImpossibleData:
        key = self.problem.keys[link_index]
        record = self.records[key]
        if len(self.problem.links[link_index].times) < len(record._reports.numbers) - 1:
            row = int(np.searchsorted(record._reports.numbers, time))  # gaps were merged
        stamp = record._reports.given[row]
        error = ImpossibleData(
            f"the datum at index {row}{'' if key is None else f' of channel {key!r}'}, at time "
            f"{stamp}, has probability zero under the model"
        )
        error.index, error.time, error.channel = row, stamp, key
        return error


def pose(
    model: "Model", data: Any, report: bool = True, at: Any = None, expect: Any = None
) -> Question:
    channels = model._channels()
    records = _match(channels, data)
    windows = {key: record for key, record in records.items() if record._start is not None}
    axis = _common_axis(windows)
    start = min((float(record._start.numbers) for record in windows.values()), default=None)
    times = None
    if at is not None:
        times = _read_at(at, axis if windows else None, start)
    elif report:
        times = _default_times([record._reports for record in windows.values() or records.values()])
    wanted = [] if times is None else list(times.numbers[:1]) + list(times.numbers[-1:])
    start = min(wanted, default=0.0) if start is None else start
    end = max([start, *wanted, *(float(record._end.numbers) for record in windows.values())])

    tracer = model.signal._tracer(start, end, axis)
    dynamics = model.signal._dynamics(tracer)
    links, keys = [], []
    for key, record in windows.items():
        within = tracer.within(float(record._start.numbers), float(record._end.numbers), key)
        own = channels[key]._links(within, record)
        links += own
        keys += [key] * len(own)
    problem = Problem(dynamics, links, start, end, tracer.breaks(), keys)
    if not isinstance(expect, Mapping | None):
        raise ModelError('expect must be a dict of functions, such as {"rate": np.exp}')
    expected = {
        name: checked(tracer(function, f"expect[{name!r}]"), FINITE, f"expect[{name!r}]", ndim=2)
        for name, function in (expect or {}).items()
    }
    return Question(problem, records, axis, times, expected, tracer.slow_functions())


def _match(channels: dict[Any, Any], data: Any) -> dict[Any, Data]:
    if None in channels:
        records = {None: data}
    elif isinstance(data, Mapping) and data.keys() == channels.keys():
        records = {key: data[key] for key in channels}
    else:
        found = (
            f"the keys {list(data)}" if isinstance(data, Mapping) else f"a {type(data).__name__}"
        )
        raise DataError(f"the data must be a dict with the keys {list(channels)}, but is {found}")
    for key, observation in channels.items():
        if not isinstance(records[key], observation._takes):
            kinds = " or ".join(f"jf.{kind.__name__}" for kind in observation._takes)
            raise DataError(
                f"{'' if key is None else f'channel {key!r}: '}{type(observation).__name__} needs "
                f"its data as {kinds}, but got {type(records[key]).__name__}"
            )
    return records


def _common_axis(records: dict[Any, Data]) -> Axis:
    axes = {f"channel {key!r}": record._start.axis for key, record in records.items()}
    name, axis = max(axes.items(), key=lambda item: item[1].unit is not None, default=("", Axis()))
    for other_name, other in axes.items():
        require_same_axis(other_name, other, name, axis)
    return axis


def _read_at(at: Any, axis: Axis | None, start: float | None) -> Times:
    times = read_times([at] if np.ndim(at) == 0 else at, "at", axis.unit if axis else None)
    if axis and start is not None and len(times.numbers):
        require_same_axis("at", times.axis, "the data", axis)
        if times.numbers[0] < start:
            raise DataError(
                f"at[0] = {times.given[0]} is before the data starts, at {axis.stamps(start)}, "
                "where the initial law holds; drop it, or give the data an earlier start"
            )
    return times


def _default_times(parts: list[Times]) -> Times:
    """A tie within a channel keeps its rows; a time that channels share is not repeated."""
    if len(parts) == 1:
        return parts[0]
    ranks = [np.arange(len(x.numbers)) - np.searchsorted(x.numbers, x.numbers) for x in parts]
    joined = Times.join(parts)
    pairs = np.column_stack([joined.numbers, np.concatenate(ranks)])
    return joined[np.unique(pairs, axis=0, return_index=True)[1]]
