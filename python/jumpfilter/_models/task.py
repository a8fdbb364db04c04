"""Checks that data suits a model, and ties the two together as a FilterTask."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._base.arrays import regular
from .._base.cache import Cache
from .._base.errors import DataError, channel_prefix
from .._base.time import Axis, Times, read_times, require_same_axis
from .._data.batch import Batch
from .._data.inputs import RecordInputs
from .._data.rows import Rows
from .._formula.scope import NeedsRecord
from .._problem.dataset import Dataset
from .._problem.problem import Problem
from .._problem.task import FilterTask
from .input_columns import held_inputs, rows_with_inputs
from .model import Model
from .observations.noise_free import aligned
from .record_scope import Memory, RecordScope
from .traced import TracedModel

_NO_MEMORY = Memory()


def build_task(
    model: Model,
    data: Sequence[Any],
    first_number: int | None,
    report: bool = True,
    at: Any = None,
    expect: Any = None,
    start: float | None = None,
    traced: TracedModel | None = None,
    memory: Memory = _NO_MEMORY,
    is_for_chain_filter: bool = False,
) -> FilterTask:
    """For one or more records, which may go on from `start`.

    With `traced`, the model's functions mean what they did when that was made. Only the exact
    filter of a chain takes rates with symbols for their inputs. If several records cannot share one
    trace, it raises `NeedsRecord`.
    """
    channels = model._channels()
    batch = data if isinstance(data, Batch) else Batch(data)
    kinds = tuple((key, type(observation)) for key, observation in channels.items())
    summary = batch.cache(kinds, lambda: _RecordSummary([_match(channels, x) for x in batch]))
    records, axis = summary.records, summary.axis
    starts = summary.starts if start is None else [start] * len(records)
    wanted = None if at is None else _read_at(at, axis, starts)
    axis = axis or (wanted.axis if wanted else Axis())
    first, last = wanted.numbers[[0, -1]] if wanted and len(wanted.numbers) else (0.0, -np.inf)
    firsts, lasts = summary.cache(
        (start, first, last), lambda: summary.extents(starts, first, last)
    )
    window = min(firsts), max(lasts)

    def tied_to(own: TracedModel) -> FilterTask:
        problem, rows = own.problem(summary.parts, summary.windows)
        if problem.inputs and not is_for_chain_filter:
            raise NeedsRecord
        key = "dataset", start, first, last, *rows, *(tuple(x.named) for x in problem.terms)
        dataset = summary.cache(
            key, lambda: _dataset(problem, rows, firsts, lasts, records, memory)
        )
        times, held = None, None
        if wanted or report:
            times = [
                wanted or _default_times(problem, dataset, *pair) for pair in enumerate(records)
            ]
        if problem.inputs:
            inputs = (RecordInputs(record, memory.inputs) for record in records)
            held = dataset.cache(
                tuple(problem.inputs),
                lambda: held_inputs(problem.inputs, inputs, dataset.starts, dataset.ends),
            )
        expectations = own.expectations(expect, window)
        return FilterTask(
            model, own, problem, dataset, records, first_number, axis, times, expectations, held
        )

    try:
        return tied_to(traced or model._traced(window, axis))
    except NeedsRecord:
        if len(records) > 1:
            raise
    scopes = functools.partial(RecordScope, records[0], memory, window)
    return tied_to(TracedModel(model._signal, channels, window, axis, scopes))


class _RecordSummary:
    """All that a task needs of the records alone."""

    def __init__(self, records: list[dict[Any, Any]]) -> None:
        self.records, self.axis, self.cache = records, _common_axis(records), Cache()
        self.parts = {key: Batch(record[key] for record in records) for key in records[0]}
        self.starts, self.ends = [math.inf] * len(records), [-math.inf] * len(records)
        self.windows = {}  # the longest of each channel
        for key, part in self.parts.items():
            # Samples with neither times nor a start have no window.
            windows = [x._window if x._start else (math.inf, -math.inf) for x in part]
            starts, ends = zip(*windows, strict=True)
            self.starts, self.ends = (
                list(map(min, self.starts, starts)),
                list(map(max, self.ends, ends)),
            )
            if min(starts) < math.inf:
                self.windows[key] = max(windows, key=lambda own: own[1] - own[0])

    def extents(
        self, starts: list[float], first: float, last: float
    ) -> tuple[list[float], list[float]]:
        """Where each record's filter starts and ends, given the first and the last report."""
        firsts = [first if start == math.inf else start for start in starts]
        return firsts, [max(start, end, last) for start, end in zip(firsts, self.ends, strict=True)]


def _dataset(
    problem: Problem,
    rows: list[Rows],
    starts: list[float],
    ends: list[float],
    records: Sequence[dict[Any, Any]],
    memory: Memory,
) -> Dataset:
    rows = list(rows)
    for k, term in enumerate(problem.terms):
        if term.named:
            inputs = [RecordInputs(record, memory.inputs) for record in records]
            rows[k] = rows_with_inputs(term, problem.keys[k], rows[k], inputs)
    for index in problem.label_terms() if len(rows) > 1 else ():
        rows[index] = aligned(rows[index], rows[:index] + rows[index + 1 :])
    return Dataset(rows, np.array(starts, dtype=float), np.array(ends, dtype=float))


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
    starts = ((key, x._start) for record in records for key, x in record.items() if x._start)
    distinct = {(x.axis, x.axis.clock): (x.axis, key) for key, x in starts}.values()
    named = [(axis, "a record" if key is None else f"channel {key!r}") for axis, key in distinct]
    if not named:
        return None
    common, other = max(named, key=lambda x: (x[0].unit is not None, x[0].clock == "zoned"))
    for axis, name in named:
        require_same_axis(name, axis, other, common)
    return common  # type: ignore[no-any-return]


def _read_at(at: Any, axis: Axis | None, starts: list[float]) -> Times:
    times = read_times(
        [at] if regular(at, "at", DataError).ndim == 0 else at, "at", axis.unit if axis else None
    )
    if axis and len(times.numbers):
        require_same_axis("at", times.axis, "the data", axis)
        if times.numbers[0] < (start := max(x for x in starts if x < np.inf)):
            raise DataError(
                f"at[0] = {times.given[0]} is before the data starts, at {axis.stamps(start)}, "
                "where the initial law holds; drop it, or give the data an earlier start"
            )
    return times


def _default_times(problem: Problem, dataset: Dataset, index: int, record: dict[Any, Any]) -> Times:
    """A tie within a channel keeps its rows; a time that channels share is not repeated."""
    parts = {key: data._reports for key, data in record.items() if data._start}
    if len(parts) <= 1:
        return next(iter(parts.values()), next(iter(record.values()))._reports)  # type: ignore[no-any-return]
    for k in problem.label_terms():  # their times may have been aligned with another channel's
        key, own = problem.keys[k], dataset.rows[k].record(index).times
        given = own if parts[key].axis.kind == "f" else parts[key].given
        parts[key] = Times(given, own, parts[key].axis)
    ranks = [
        np.arange(len(x.numbers)) - np.searchsorted(x.numbers, x.numbers) for x in parts.values()
    ]
    joined, rank = Times.join(list(parts.values())), np.concatenate(ranks)
    order = np.lexsort([rank, joined.numbers])
    fresh = (np.diff(joined.numbers[order], prepend=-np.inf) > 0) | (
        np.diff(rank[order], prepend=0) > 0
    )
    return joined[order[fresh]]
