"""Dates that are spread over several columns."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.errors import DataError
from . import headings
from .cells import as_text
from .reader import Reader
from .table import Column

_SPELLINGS = {
    "year": "year yr yy yyyy jahr",
    "quarter": "quarter qtr",
    "month": "month mon mo monat",
    "week": "week wk epiweek isoweek",
    "day": "day dd dy tag",
    "doy": "doy dayofyear yday",
    "hour": "hour hh hr",
    "minute": "minute min mn",
    "second": "second sec ss",
}
_PART_OF = {word: part for part, words in _SPELLINGS.items() for word in words.split()}
_RANGES = {"year": (1, 9999), "quarter": (1, 4), "month": (1, 12), "week": (1, 53), "day": (1, 31)}
_RANGES |= {"doy": (1, 366), "hour": (0, 24), "minute": (0, 59), "second": (0, 60)}
_SECONDS = {"day": 86400, "doy": 86400, "hour": 3600, "minute": 60, "second": 1}
_QUALIFIERS = ("ampm", "am/pm", "meridiem", "tz", "zone", "timezone", "utcoffset", "tzcd")


def date_parts(columns: Sequence[Column]) -> dict[str, Column]:
    """The most of those columns that make a date together; none without a year."""
    found: dict[str, Column] = {}
    for column in columns:
        key = headings.key(column.heading).lstrip("#")
        if (
            part := ("minute" if "month" in found else "month")
            if key == "mm"
            else _PART_OF.get(key)
        ):
            found.setdefault(part, column)
    for layout in (["month", "day"], ["doy"], ["week"], ["month"], ["quarter"]):
        if all(part in found for part in ["year", *layout]):
            clock = ["hour", "minute", "second"] if layout[-1] in ("day", "doy") else []
            parts = ["year", *layout, *itertools.takewhile(found.__contains__, clock)]
            return {part: found[part] for part in parts}
    return {}


def joined_date(table: Reader, parts: dict[str, Column]) -> NDArray[Any]:
    numbers = {}
    for part, column in parts.items():
        numbers[part] = own = table.numbers(column)
        low, high = _RANGES[part]
        is_valid = (own >= (100 if part == "year" else low)) & (own <= high)
        _require(table, column, is_valid & ((own % 1 == 0) | (part == "second")), part)
    years = (numbers["year"] - 1970).astype(int).astype("M8[Y]")
    if "week" in numbers:
        return _weeks(table, parts["week"], years, numbers["week"].astype(int))
    months = numbers.get("month", 3 * numbers.get("quarter", np.ones(1)) - 2) - 1
    first = years.astype("M8[M]") + months.astype(int).astype("m8[M]")
    for part, period in (("day", first), ("doy", years)):
        if part in numbers:
            numbers[part] = numbers[part] - 1
            days = period.astype("M8[D]") + numbers[part].astype(int).astype("m8[D]")
            _require(table, parts[part], days.astype(period.dtype) == period, part)
    seconds = sum((numbers[x] * size for x, size in _SECONDS.items() if x in numbers), np.zeros(1))
    return np.asarray(first.astype("M8[us]") + np.rint(seconds * 1e6).astype("m8[us]"))


def _weeks(table: Reader, column: Column, years: NDArray[Any], weeks: NDArray[Any]) -> NDArray[Any]:
    """ISO weeks start on Monday, and those of the CDC on Sunday. Their years of 53 weeks differ, so
    the latter are taken if they fit the data better."""
    options = []
    for weekday in (4, 3):  # of 1970-01-01, counted back to the start of its week
        fourth = [
            (years.astype(int) + k).astype("M8[Y]").astype("M8[D]").astype(int) + 3 for k in (0, 1)
        ]
        first, following = (x - (x - weekday) % 7 for x in fourth)
        dates = first + 7 * (weeks - 1)
        options.append((dates, dates < following))
    dates, is_valid = min(
        options,
        key=lambda x: (not x[1].all(), np.count_nonzero(np.diff(np.unique(x[0])) != 7)),
    )
    _require(table, column, is_valid, "week")
    return np.asarray(dates.astype("M8[D]").astype("M8[us]"))


def _require(table: Reader, column: Column, is_valid: NDArray[Any], part: str) -> None:
    if not is_valid.all():
        row = int(np.argmin(is_valid))
        raise DataError(
            f"line {table.lines[row]} has {as_text(column.cells[row])!r} in column {column}, which "
            f"is not the {part} of a date; mend that line, or name the column of times with time="
        )


def with_qualifiers(table: Reader, found: Sequence[Column]) -> Column | None:
    """The text of those columns, followed by any that tells their half of the day or their zone."""
    others = [x for x in table.left() if headings.key(x.heading) in _QUALIFIERS and x not in found]
    if not others or not any(":" in str(x) for own in found for x in own.cells[:400]):
        return None
    others.sort(key=lambda x: _QUALIFIERS.index(headings.key(x.heading)))
    table.taken += others
    rows = zip(*(x.cells for x in [*found, *others]), strict=True)
    heading = " and ".join(x.heading for x in [*found, *others])
    return replace(
        found[0], heading=heading, cells=[" ".join(map(as_text, x)).strip() for x in rows]
    )
