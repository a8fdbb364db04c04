"""What each class of data makes of a table's columns."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._data import Counts, Events, Increments, Samples
from .._dwells import Dwells, unbroken
from .._errors import DataError, warn
from .columns import Reader
from .scan import read_scan
from .table import Column

Rows = NDArray[np.intp]
Maker = Callable[[Rows], Any]  # of a record, or of a list of them


class BinnedEvents(DataError):
    """The file has counts, and not the events that were asked for."""


def _take_values(table: Reader, value: Any) -> list[Column]:
    names = [] if value is None else value if isinstance(value, list | tuple) else [value]
    return [table.take(name, "value") for name in names]


def _find_values(table: Reader, what: str, *roles: str) -> list[Column]:
    named = table.left(*roles)
    if len(named) > 1 and all(re.search(r"_\d+$", column.heading) for column in named):
        table.taken += named
        return named
    return [table.take_only(named or table.left(), "value", what)]


def _time(
    table: Reader, time: Any, unit: str | None, needs: int, roles: Sequence[str] = ("time",)
) -> tuple[Column, NDArray[Any]]:
    """`needs` is the number of columns that are still to be found, this one included."""
    if time is not None:
        found = [
            table.take(x, "time") for x in (time if isinstance(time, list | tuple) else [time])
        ]
    else:
        found = next(filter(None, map(table.left, roles)), [])
        found = found or [x for x in table.left() if table.kind(x) != "number"]
        if not found and len(table.left()) == needs:
            found = table.left()[:1]
        table.taken += found
    kinds = list(map(table.kind, found))
    if sorted(kinds) == ["clock", "date"]:
        date, clock = (table.times(found[kinds.index(x)], unit) for x in ("date", "clock"))
        return found[0], date + clock
    column = table.take_only(found, "time", "the times")
    return column, table.times(column, unit)


def _samples(
    table: Reader, time: Any, value: Any, *, start: Any = None, unit: str | None = None
) -> Maker:
    columns = _take_values(table, value)
    times = _time(table, time, unit, 1 if columns else 2)[1]
    values = table.values(columns or _find_values(table, "the values", "value"))
    return lambda rows: Samples(times[rows], values[rows], start=start, unit=unit)


def _events(
    table: Reader,
    time: Any,
    value: Any,
    *,
    start: Any = None,
    end: Any = None,
    unit: str | None = None,
) -> Maker:
    columns = _take_values(table, value)
    if len(table.columns) > 1 and (counts := table.left("count")):
        raise BinnedEvents(f"column {counts[0]} holds counts; read it with jf.Counts.read")
    times = _time(table, time, unit, 1)[1]
    columns = columns or (_find_values(table, "the marks", "mark") if table.left("mark") else [])
    marks = table.values(columns) if columns else None
    limits = {
        name: table.times(own[0], unit)
        for name, given in (("start", start), ("end", end))
        if given is None and len(own := table.left(name)) == 1
    }

    def make(rows: Rows) -> Events:
        window = {"start": start, "end": end}
        window |= {k: x[rows[0]] for k, x in limits.items() if len(np.unique(x[rows])) == 1}
        if len(rows) == 1 and limits and np.isnan(times[rows[0]]):  # a window with no event
            rows = rows[:0]
        for name, row in (("start", 0), ("end", -1)):
            if window[name] is None and len(rows) == 0:
                raise DataError("it has no events; pass start= and end= for the window")
            window[name] = times[rows[row]] if window[name] is None else window[name]
        own = None if marks is None else marks[rows]
        events = Events(times[rows], **window, marks=own, unit=unit)
        if (start is None and "start" not in limits) or (end is None and "end" not in limits):
            warn(
                "the window is taken to run from the first event to the last, which overstates "
                "their rate; pass start= and end="
            )
        return events

    return make


def _bins(
    table: Reader, time: Any, value: Any, start: Any, end: Any, unit: str | None, *roles: str
) -> tuple[list[Column], Callable[[Rows], Any], Callable[[Rows], Any]]:
    """The columns of values; and for some rows their times and values, or edges and values."""
    columns, rights = _take_values(table, value), None
    if time is None and len(table.left("start")) == len(table.left("end")) == 1:
        times, rights = (_time(table, None, unit, 1, [role])[1] for role in ("start", "end"))
    else:
        times = _time(table, time, unit, 1 if columns else 2)[1]
    columns = columns or _find_values(table, "the values", *roles, "value")
    values = table.values(columns)

    def edged(rows: Rows) -> tuple[Any, Any]:
        own, at = values[rows], times[rows]
        if rights is not None:  # between bins that do not touch, nothing is known
            gaps = np.flatnonzero(rights[rows][:-1] != at[1:]) + 1
            edges = np.insert(np.append(at, rights[rows][-1:]), gaps, rights[rows][gaps - 1])
            return edges, np.insert(own, gaps, np.nan, axis=0)
        if (start is None) != (end is None):
            edge = np.array(
                [end if start is None else start], None if at.dtype == float else at.dtype
            )
            return np.concatenate([at, edge] if start is None else [edge, at]), own
        if (opens_blank := np.isnan(own[:1]).all()) != np.isnan(own[-1:]).all():
            return at, own[1:] if opens_blank else own[:-1]
        raise DataError(
            "it has a time for each bin, and one more edge is needed; pass either start= if the "
            "times are the bins' right edges, or end= if they are the left ones"
        )

    return columns, lambda rows: (times[rows], values[rows]), edged


def _counts(
    table: Reader,
    time: Any,
    value: Any,
    *,
    start: Any = None,
    end: Any = None,
    unit: str | None = None,
) -> Maker:
    edged = _bins(table, time, value, start, end, unit, "count")[2]
    return lambda rows: Counts(*edged(rows), unit=unit)


def _increments(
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
        return lambda rows: Increments.from_path(*timed(rows), unit=unit)
    return lambda rows: Increments(*edged(rows), unit=unit)


def _dwells(
    table: Reader,
    time: Any,
    value: Any,
    *,
    start: Any = None,
    end: Any = None,
    cumulative: bool | None = None,
    censored: bool | None = None,
    dead_time: Any = 0,
    gap: Any = None,
    shut: Any = 0,
    unit: str | None = None,
) -> Maker:
    columns = _take_values(table, value) or table.left("label")[:2]
    flags = table.left("unusable")[:1]
    table.taken += flags + (columns if len(columns) == 1 else [])
    column, times = _time(table, time, unit, 1 if columns else 2, ("duration", "time", "start"))
    labels = table.labels(table.take_only(columns or table.left(), "value", "the labels"))
    unusable = table.numbers(flags[0]) != 0 if flags else None
    if cumulative is None:
        cumulative = _are_moments(column, times)
    censored = gap is None if censored is None else censored
    if (end if not cumulative else start) is not None:
        raise DataError("start= goes with durations and end= with times; leave out the other")

    def make(rows: Rows) -> Any:
        own = times[rows]
        if unusable is not None:
            if cumulative or own.dtype != float:
                raise DataError("an unusable column goes with durations as numbers; delete it")
            Dwells(own := np.where(unusable[rows], np.nan_to_num(own).clip(0), own), labels[rows])
            return _cut(unbroken(own, labels[rows], unusable[rows], dead_time), gap, shut)
        if cumulative and len(own):
            last = own[-1] if end is None else end
            record = Dwells.from_path(own, labels[rows], last, censored=censored, unit=unit)
        else:
            first = 0 if start is None else start
            record = Dwells(own, labels[rows], start=first, censored=censored, unit=unit)
        record = record.resolved(dead_time) if dead_time else record
        return record if gap is None else record.bursts(gap, shut)

    return make


def _are_moments(column: Column, times: NDArray[Any]) -> bool:
    """And not durations."""
    falls = np.count_nonzero(times[1:] < times[:-1])
    if times.dtype.kind == "M":
        return True
    if column.role == "duration" or 4 * falls >= max(len(times) - 1, 1) or len(times) == 0:
        return False
    if column.role in ("time", "start") and (not times[0] or len(times) > 12):
        return True
    raise DataError(
        f"column {column} may hold durations, or the times at which the labels start; pass "
        "cumulative=False or cumulative=True"
    )


def scanned(
    content: bytes, dead_time: Any = 0, gap: Any = None, shut: Any = 0, **others: Any
) -> list[Dwells]:
    for name, value in others.items():
        if value is not None and (name, value) != ("unit", "s"):
            raise DataError(f"a SCAN file has its own layout, in seconds; leave out {name}")
    return _cut(unbroken(*read_scan(content), dead_time), gap, shut)


def _cut(pieces: list[Dwells], gap: Any, shut: Any) -> list[Dwells]:
    return pieces if gap is None else [x for piece in pieces for x in piece.bursts(gap, shut)]


PLANS: dict[type, Any] = {
    Samples: _samples,
    Events: _events,
    Counts: _counts,
    Increments: _increments,
    Dwells: _dwells,
}
