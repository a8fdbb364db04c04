"""What each class of data makes of a table's columns. `kind` is that class."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.errors import DataError, warn
from .._base.time import Times, read_time, read_times
from .._io.cells import as_text
from .._io.choice import find_times, find_values, take_named
from .._io.reader import Reader
from .._io.table import Column, RowIndices
from .reading import Maker


class BinnedEvents(DataError):
    """The file has counts, and not the events that were asked for."""


def read_samples(
    kind: Any, table: Reader, time: Any, value: Any, *, start: Any = None, unit: str | None = None
) -> Maker:
    columns = take_named(table, value, "value")
    times = find_times(table, time, unit, 1 if columns else 2)[1]
    columns = columns or find_values(table, "the values", "value")
    values = _values_or_names(table, columns, is_chosen=value is not None)

    def make(rows: RowIndices) -> Any:
        rows = _oldest_first(table, times, rows)
        record = kind(times[rows], values[rows], start=start, unit=unit)
        record._set(_headings=[x.heading for x in columns])
        return record

    return make


def _values_or_names(table: Reader, columns: list[Column], is_chosen: bool) -> Any:
    """Only a column that was asked for, or is headed as marks, may hold names."""
    found = table.numbers_or_names(columns[0]) if is_chosen and len(columns) == 1 else None
    return found if found is not None and found.dtype.kind == "U" else table.values(columns)


def _oldest_first(table: Reader, times: NDArray[Any], rows: RowIndices) -> RowIndices:
    """Downloads often begin with the newest date."""
    table.is_reversed = False
    if times.dtype.kind == "M" and len(own := times[rows]) > 2 and own[0] > own[-1]:
        table.is_reversed = bool(np.all(own[1:] <= own[:-1]))
    return table.order(rows)


def _refuse_counts(table: Reader, times: NDArray[Any]) -> None:
    """Whole numbers at even times are unlikely to be a list of events."""
    steps = np.diff(times).astype(float)
    are_even = len(steps) > 1 and 0 < steps.max() < 1.12 * steps.min()  # as months are
    for column in table.left() if are_even else ():
        if not column.role and all(re.fullmatch(r"\d*", as_text(x)) for x in column.cells):
            raise BinnedEvents(
                f"column {column} seems to hold counts; read it with jf.Counts.read, or pass time= "
                "if each row is one event"
            )


def read_events(
    kind: Any,
    table: Reader,
    time: Any,
    value: Any,
    *,
    start: Any = None,
    end: Any = None,
    unit: str | None = None,
) -> Maker:
    columns = take_named(table, value, "value")
    if len(table.columns) > 1 and (counts := table.left("count")):
        raise BinnedEvents(f"column {counts[0]} holds counts; read it with jf.Counts.read")
    times = find_times(table, time, unit, 1)[1]
    if time is None:
        _refuse_counts(table, times)
    columns = columns or (find_values(table, "the marks", "mark") if table.left("mark") else [])
    marks = _values_or_names(table, columns, is_chosen=True) if columns else None
    limits = {
        name: table.times(own[0], unit)
        for name, given in (("start", start), ("end", end))
        if given is None and len(own := table.left(name)) == 1
    }

    def make(rows: RowIndices) -> Any:
        rows, window = _oldest_first(table, times, rows), {"start": start, "end": end}
        window |= {k: x[rows[0]] for k, x in limits.items() if len(np.unique(x[rows])) == 1}
        if len(rows) == 1 and limits and np.isnan(times[rows[0]]):  # a window with no event
            rows = rows[:0]
        is_open = any(x is None for x in window.values())
        for name, row in (("start", 0), ("end", -1)):
            if window[name] is None and len(rows) == 0:
                raise DataError("it has no events; pass start= and end= for the window")
            window[name] = times[rows[row]] if window[name] is None else window[name]
        own = None if marks is None else marks[rows]
        events = kind(times[rows], **window, marks=own, unit=unit)
        if is_open:
            warn(
                "the window is taken to run from the first event to the last, which overstates "
                "their rate; pass start= and end="
            )
        return events

    return make


def _bins(
    table: Reader, time: Any, value: Any, start: Any, end: Any, unit: str | None, *roles: str
) -> tuple[list[Column], Callable[[RowIndices], Any], Callable[[RowIndices], Any]]:
    """The columns of values; and for some rows their times and values, or edges and values."""
    columns, rights = take_named(table, value, "value"), None
    if time is None and len(table.left("start")) == len(table.left("end")) == 1:
        times, rights = (find_times(table, None, unit, 1, [role])[1] for role in ("start", "end"))
    else:
        times = find_times(table, time, unit, 1 if columns else 2)[1]
    if rights is not None and (start is not None or end is not None):
        raise DataError("it gives both edges of each bin; leave out start and end")
    columns = columns or find_values(table, "the values", *roles, "value")
    values = table.values(columns)

    def edged(rows: RowIndices) -> tuple[Any, Any]:
        own, at = values[rows], times[rows]
        if rights is not None:  # between bins that do not touch, nothing is known
            gaps = np.flatnonzero(rights[rows][:-1] != at[1:]) + 1
            edges = np.insert(np.append(at, rights[rows][-1:]), gaps, rights[rows][gaps - 1])
            return edges, np.insert(own, gaps, np.nan, axis=0)
        if (start is None) != (end is None):
            name, given = ("end", end) if start is None else ("start", start)
            parts = [
                inner := read_times(at, "times", unit),
                read_time(given, name, unit, inner)[None],
            ]
            return Times.join(parts[:: 1 if start is None else -1]).given, own
        if (opens_blank := np.isnan(own[:1]).all()) != np.isnan(own[-1:]).all():
            return at, own[1:] if opens_blank else own[:-1]
        raise DataError(
            "it has a time for each bin, and one more edge is needed; pass either start= if the "
            "times are the bins' right edges, or end= if they are the left ones"
        )

    return columns, lambda rows: (times[rows], values[rows]), edged


def read_counts(
    kind: Any,
    table: Reader,
    time: Any,
    value: Any,
    *,
    start: Any = None,
    end: Any = None,
    unit: str | None = None,
) -> Maker:
    edged = _bins(table, time, value, start, end, unit, "count")[2]
    return lambda rows: kind(*edged(rows), unit=unit)


def read_increments(
    kind: Any,
    table: Reader,
    time: Any,
    value: Any,
    *,
    start: Any = None,
    end: Any = None,
    cumulative: bool | None = None,
    unit: str | None = None,
) -> Maker:
    columns, timed, edged = _bins(table, time, value, start, end, unit, "path", "increment")
    if cumulative is None:
        has_edges = (
            start is not None or end is not None or any(x.role == "end" for x in table.taken)
        )
        if columns[0].role not in ("path", "increment") and not has_edges:
            raise DataError(
                f"column {columns[0]} may hold Z itself or its increments; pass cumulative=True "
                "or cumulative=False, or head it z or dz"
            )
        cumulative = columns[0].role == "path"
    if cumulative and (start is not None or end is not None):
        raise DataError("Z itself starts and ends with its rows; leave out start and end")
    if cumulative:
        return lambda rows: kind.from_path(*timed(rows), unit=unit)
    return lambda rows: kind(*edged(rows), unit=unit)
