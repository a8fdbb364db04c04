"""Checks that data suits a model, and ties the two together as a Question."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ._arrays import Floats, regular
from ._batch import Batch
from ._errors import DataError, ModelError, channel_prefix
from ._formula.graph import FINITE
from ._laws.law import checked
from ._model import Model
from ._observations.noise_free import LabelLink, aligned
from ._observations.observation import Link
from ._problem import Problem, Question
from ._time import Axis, Times, read_times, require_same_axis


def pose(
    model: Model,
    data: Sequence[Any],
    first_number: int | None,
    report: bool = True,
    at: Any = None,
    expect: Any = None,
    start: float | None = None,
) -> Question:
    """For one or more records, which may go on from `start`. Each function is traced once."""
    channels = model._channels()
    batch = data if isinstance(data, Batch) else Batch(data)
    kinds = tuple((key, type(observation)) for key, observation in channels.items())
    survey = batch.kept(kinds, lambda: _Survey([_match(channels, record) for record in batch]))
    records, axis = survey.records, survey.axis
    starts = survey.starts if start is None else np.full(len(records), start)
    wanted = None if at is None else _read_at(at, axis, starts)
    axis = axis or (wanted.axis if wanted else Axis())
    first, last = wanted.numbers[[0, -1]] if wanted and len(wanted.numbers) else (0.0, -np.inf)
    firsts = np.where(starts == np.inf, first, starts)
    lasts = np.maximum(np.maximum(firsts, survey.ends), last)

    tracer = model.signal._tracer(float(firsts.min()), float(lasts.max()), axis)
    dynamics = model.signal._dynamics(tracer)
    links: list[Link] = []
    keys: list[Any] = []
    for key, observation in channels.items():
        if key in survey.windows:
            found = observation._links(tracer.within(survey.windows[key], key), survey.parts[key])
            links += found
            keys += [key] * len(found)
    for index, link in enumerate(links):
        if isinstance(link, LabelLink):
            dynamics.require_pure_jumps()
            others = [other.rows for other in links if other is not link]
            links[index] = aligned(link, others) if others else link
    problem = Problem(dynamics, links, firsts, lasts, tracer.breaks(), keys)

    times = None
    if wanted or report:
        times = [wanted or _default_times(problem, index, x) for index, x in enumerate(records)]
    if not isinstance(expect, Mapping | None):
        raise ModelError('expect must be a dict of functions, such as {"rate": np.exp}')
    expected = {
        name: checked(tracer(function, f"expect[{name!r}]"), FINITE, f"expect[{name!r}]", ndim=2)
        for name, function in (expect or {}).items()
    }
    return Question(
        model, problem, records, first_number, axis, times, expected, tracer.slow_functions()
    )


class _Survey:
    """All that posing needs of the records alone."""

    def __init__(self, records: list[dict[Any, Any]]) -> None:
        self.records, self.axis = records, _common_axis(records)
        self.parts = {key: Batch(record[key] for record in records) for key in records[0]}
        self.starts, self.ends = np.full(len(records), np.inf), np.full(len(records), -np.inf)
        self.windows = {}  # by channel: the longest, the earliest and the latest
        for key, part in self.parts.items():
            # Samples with neither times nor a start have no window.
            windows = [x._window if x._start else (np.inf, -np.inf) for x in part]
            starts, ends = np.array(windows).T
            self.starts, self.ends = np.minimum(self.starts, starts), np.maximum(self.ends, ends)
            if windows[earliest := starts.argmin()][0] < np.inf:
                self.windows[key] = [
                    windows[k] for k in ((ends - starts).argmax(), earliest, ends.argmax())
                ]


def _match(channels: dict[Any, Any], data: Any) -> dict[Any, Any]:
    if None in channels:
        record = {None: data}
    elif isinstance(data, Mapping) and data.keys() == channels.keys():
        record = {key: data[key] for key in channels}
    else:
        found = (
            f"the keys {list(data)}" if isinstance(data, Mapping) else f"a {type(data).__name__}"
        )
        raise DataError(f"the data must be a dict with the keys {list(channels)}, but is {found}")
    for key, observation in channels.items():
        if not isinstance(record[key], observation._takes):
            kinds = " or ".join(f"jf.{kind.__name__}" for kind in observation._takes)
            raise DataError(
                f"{channel_prefix(key)}{type(observation).__name__} needs its data as {kinds}, but "
                f"got {type(record[key]).__name__}"
            )
    return record


def _common_axis(records: Sequence[dict[Any, Any]]) -> Axis | None:
    axes = {x._start.axis: key for record in records for key, x in record.items() if x._start}
    names = {axis: "a record" if key is None else f"channel {key!r}" for axis, key in axes.items()}
    common: Axis | None = max(axes, key=lambda axis: axis.unit is not None, default=None)
    for axis, name in names.items():
        require_same_axis(name, axis, names[common], common or axis)
    return common


def _read_at(at: Any, axis: Axis | None, starts: Floats) -> Times:
    times = read_times(
        [at] if regular(at, "at", DataError).ndim == 0 else at, "at", axis.unit if axis else None
    )
    if axis and len(times.numbers):
        require_same_axis("at", times.axis, "the data", axis)
        if times.numbers[0] < (start := starts[starts < np.inf].max()):
            raise DataError(
                f"at[0] = {times.given[0]} is before the data starts, at {axis.stamps(start)}, "
                "where the initial law holds; drop it, or give the data an earlier start"
            )
    return times


def _default_times(problem: Problem, index: int, record: dict[Any, Any]) -> Times:
    """A tie within a channel keeps its rows; a time that channels share is not repeated."""
    parts = {key: data._reports for key, data in record.items() if data._start}
    if len(parts) <= 1:
        return next(iter(parts.values()), next(iter(record.values()))._reports)  # type: ignore[no-any-return]
    for key, link in zip(problem.keys, problem.links, strict=True):
        if isinstance(link, LabelLink):  # its times may have been aligned with another channel's
            own = link.rows.times[link.rows.span(index)]
            parts[key] = Times(
                own if parts[key].axis.kind == "f" else parts[key].given, own, parts[key].axis
            )
    ranks = [
        np.arange(len(x.numbers)) - np.searchsorted(x.numbers, x.numbers) for x in parts.values()
    ]
    joined, rank = Times.join(list(parts.values())), np.concatenate(ranks)
    order = np.lexsort([rank, joined.numbers])
    fresh = (np.diff(joined.numbers[order], prepend=-np.inf) > 0) | (
        np.diff(rank[order], prepend=0) > 0
    )
    return joined[order[fresh]]
