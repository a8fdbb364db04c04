"""Dwells from a table's columns, or from a file of SCAN or QuB. `kind` is the class `Dwells`."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.errors import DataError, warn
from .._io.choice import find_times, take_named
from .._io.qub import read_qub
from .._io.reader import Reader
from .._io.scan import read_scan
from .._io.table import Column, RowIndices


def read_dwells(
    kind: Any,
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
) -> Callable[[RowIndices], Any]:
    columns = take_named(table, value, "value") or table.left("label")
    flags = table.left("unusable")[:1]
    table.taken += flags + (columns if len(columns) == 1 else [])
    column, times = find_times(
        table, time, unit, 1 if columns else 2, ("duration", "time", "start")
    )
    has_ends = column.role == "start" and table.left("end")
    ends = find_times(table, None, unit, 1, ["end"])[1] if has_ends else None
    labels = table.labels(table.take_only(columns or table.left(), "value", "the labels"))
    if not columns and time is None and len(np.unique(labels)) > max(2, len(np.unique(times))):
        raise DataError(
            "its second column has too many values for labels; name both with time= and value="
        )
    if cumulative is None:
        cumulative = ends is not None or _are_moments(column, [times[x] for x in table.records()])
    if (start if cumulative else end) is not None:
        raise DataError("start= goes with durations and end= with times; leave out the other")
    if flags and (cumulative or times.dtype != float or start is not None or censored):
        raise DataError(
            "with an unusable column, give durations as numbers, and no start or censored"
        )
    unusable = np.nan_to_num(table.numbers(flags[0])) != 0 if flags else None
    censored = gap is None if censored is None else censored

    spacing = np.diff(table.lines) if isinstance(table.lines, list) else np.ones(len(labels))
    is_parted = spacing > spacing.min(initial=2)

    def make(rows: RowIndices) -> Any:
        """Empty rows may part bursts, and surely do where a label follows itself."""
        is_plain = cumulative or flags or len(rows) < 2
        if is_plain or not (cuts := np.flatnonzero(is_parted[rows[:-1]]) + 1).size:
            return make_one(rows)
        if np.any(labels[rows[cuts]] == labels[rows[cuts - 1]]):
            pieces = map(make_one, np.split(rows, cuts))
            return [x for own in pieces for x in (own if isinstance(own, list) else [own])]
        warn(
            f"the dwells are joined across the empty row before line {table.lines[rows[cuts[0]]]}; "
            "delete it or, if it parts two records, name them in a column and pass by="
        )
        return make_one(rows)

    def make_one(rows: RowIndices) -> Any:
        own, last = times[rows], end
        if unusable is not None:
            own = np.where(unusable[rows], np.nan_to_num(own).clip(0), own)
            kind(own, labels[rows])  # for its checks
            return _cut(
                kind._usable_pieces(own, labels[rows], unusable[rows], dead_time, unit), gap, shut
            )
        if ends is not None and len(rows):
            if (apart := ends[rows][:-1] != own[1:]).any():
                raise DataError(
                    f"times[{np.argmax(apart) + 1}] is not where the dwell before it ends; "
                    "tell the pieces apart with by="
                )
            last = ends[rows[-1]] if end is None else end
        if cumulative and len(own):
            last = own[-1] if last is None else last
            record = kind.from_path(own, labels[rows], last, censored=censored, unit=unit)
        else:
            first = 0 if start is None else start
            record = kind(own, labels[rows], start=first, censored=censored, unit=unit)
        record = record.resolved(dead_time) if dead_time else record
        return record if gap is None else record.bursts(gap, shut)

    return make


def _are_moments(column: Column, records: list[NDArray[Any]]) -> bool:
    """And not durations."""
    steps = sum(len(x) - 1 for x in records)
    if column.role == "duration" or not records or len(records[0]) == 0:
        return False
    falls, is_timed = (
        sum(np.count_nonzero(x[1:] < x[:-1]) for x in records),
        column.role in ("time", "start"),
    )
    starts_at_zero = not any(x[0] for x in records)
    if records[0].dtype.kind == "M" or (
        is_timed and (starts_at_zero or steps > max(12, 10 * falls))
    ):
        return True
    if 4 * falls >= max(steps, 12 if is_timed else 1) and not starts_at_zero:
        return False
    raise DataError(
        f"column {column} may hold durations, or the times at which the labels start; pass "
        "cumulative=False or cumulative=True"
    )


def read_scanned(
    kind: Any,
    content: bytes,
    is_qub: bool,
    dead_time: Any = 0,
    gap: Any = None,
    shut: Any = 0,
    unit: str | None = None,
    **others: Any,
) -> list[Any]:
    for name, value in {**others, "unit": None if unit == "s" else unit}.items():
        if value is not None:
            raise DataError(f"such a file has its own layout, in seconds; leave out {name}")
    if is_qub:
        records = [kind(*own, censored=gap is None, unit=unit) for own in read_qub(content)]
        return _cut([x.resolved(dead_time) if dead_time else x for x in records], gap, shut)
    return _cut(kind._usable_pieces(*read_scan(content), dead_time, unit), gap, shut)


def _cut(pieces: list[Any], gap: Any, shut: Any) -> list[Any]:
    return pieces if gap is None else [x for piece in pieces for x in piece.bursts(gap, shut)]
