"""Chooses the columns that hold the times and the values."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.errors import DataError
from . import headings
from .date_parts import date_parts, joined_date, with_qualifiers
from .reader import Reader
from .table import Column


def take_named(table: Reader, names: Any, option: str) -> list[Column]:
    listed = [] if names is None else names if isinstance(names, list | tuple) else [names]
    return [table.take(name, option) for name in listed]


def find_values(table: Reader, what: str, *roles: str) -> list[Column]:
    named = table.left(*roles)
    if len(named) > 1 and all(re.search(r"_\d+$", column.heading) for column in named):
        table.taken += named
        return named
    numeric = [x for x in table.left() if not table.has_words(x)]
    return [table.take_only(named or numeric or table.left(), "value", what)]


def find_times(
    table: Reader, time: Any, unit: str | None, needs: int, roles: Sequence[str] = ("time",)
) -> tuple[Column, NDArray[Any]]:
    """`needs` is the number of columns that are still to be found, this one included."""
    named = take_named(table, time, "time")
    found = named or _guess_times(table, needs, roles)
    kinds, parts = list(map(table.kind, found)), date_parts(named or table.left())
    if parts and set(found) <= set(parts.values()) and (named or "time" in roles):
        table.taken += parts.values()
        return parts["year"], joined_date(table, parts)
    for column in table.left():
        if headings.key(column.heading) in ("unit", "units", "timeunit"):
            units = {str(x).lower() for x in column.cells}
            if len(units) > 1 and all(x and headings.split_unit(f"time ({x})")[1] for x in units):
                raise DataError(
                    f"column {column} gives the times several units; convert them to one"
                )
    is_whole = len(found) == 1 or sorted(kinds) == ["clock", "date"]
    if is_whole and (joined := with_qualifiers(table, sorted(found, key=table.kind, reverse=True))):
        table.taken += found
        return found[0], table.times(joined, unit)
    if sorted(kinds) == ["clock", "date"]:
        date, clock = (table.times(found[kinds.index(x)], unit) for x in ("date", "clock"))
        if np.all((date == date.astype("M8[D]")) | np.isnat(date)):
            table.taken += found
            return found[0], date + clock
    column = table.take_only(found, "time", "the times")
    return column, table.times(column, unit)


def _guess_times(table: Reader, needs: int, roles: Sequence[str]) -> list[Column]:
    free = [x for x in table.columns if x not in table.taken]
    dated = {x: kind for x in free if (kind := table.kind(x)) != "number"}
    found = next(filter(None, map(table.left, roles)), []) or list(dated)
    if len(found) == 1 and found[0] in dated:  # a date and its time of day belong together
        found += [x for x in dated if dated[x] != dated[found[0]]]
    plain = next((own for own in (table.left(), free) if len(own) == needs), [])
    return found or plain[:1]
