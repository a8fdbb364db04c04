"""Chooses the columns that hold the times and the values."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .columns import Reader
from .table import Column


def take_named(table: Reader, names: Any, option: str) -> list[Column]:
    listed = [] if names is None else names if isinstance(names, list | tuple) else [names]
    return [table.take(name, option) for name in listed]


def find_values(table: Reader, what: str, *roles: str) -> list[Column]:
    named = table.left(*roles)
    if len(named) > 1 and all(re.search(r"_\d+$", column.heading) for column in named):
        table.taken += named
        return named
    return [table.take_only(named or table.left(), "value", what)]


def find_times(
    table: Reader, time: Any, unit: str | None, needs: int, roles: Sequence[str] = ("time",)
) -> tuple[Column, NDArray[Any]]:
    """`needs` is the number of columns that are still to be found, this one included."""
    found = take_named(table, time, "time") or _guess_times(table, needs, roles)
    kinds = list(map(table.kind, found))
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
