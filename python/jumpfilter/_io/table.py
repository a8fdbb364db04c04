"""A sheet's rows of data as columns, which are found by their headings."""

import collections
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.errors import DataError
from . import headings
from .cells import Cell
from .header import are_row_numbers, find_header
from .sheet import SAMPLE, Row, Sheet

RowIndices = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Column:
    heading: str
    place: int
    cells: Sequence[Cell]

    @property
    def role(self) -> str | None:
        # Anywhere but in front, T is a temperature.
        return None if self.heading == "T" and self.place else headings.role(self.heading)

    def __repr__(self) -> str:
        return repr(self.heading or self.place)


class Table:
    """A column is `taken` once it has been given a part to play."""

    def __init__(self, sheet: Sheet, wanted: Sequence[str]) -> None:
        header, rows = find_header(sheet, wanted)
        width = max(len(header), 0 if header else _usual_width(rows))
        # Only where it cannot shift a column may a row stop early.
        pads = sheet.delimiter in (None, "\t") or (width == 2 and sheet.delimiter != " ")
        for line, cells in rows:
            if len(cells) != width:
                if any(x != "" for x in cells[width:]) or (len(cells) < width and not pads):
                    raise DataError(
                        f"line {line} has {len(cells)} cells, but the table has {width} columns; "
                        "mend that line, or pass delimiter="
                    )
                cells[:] = [*cells, *[""] * width][:width]
        self.sheet, self.lines, self.has_header = sheet, [line for line, _ in rows], bool(header)
        columns = [
            Column(header[k] if header else "", k, [cells[k] for _, cells in rows])
            for k in range(width)
        ]
        self.columns = [x for x in columns if x.heading or any(cell != "" for cell in x.cells)]
        self.taken: list[Column] = []
        self.groups: dict[str, RowIndices] | None = None  # by the name of each record
        if not self.columns or not (rows or any(x.role for x in self.columns)):
            raise DataError("it holds no table; check that it is the right file")

    def records(self) -> list[RowIndices]:
        return [np.arange(len(self.lines))] if self.groups is None else list(self.groups.values())

    def take(self, name: Any, option: str) -> Column:
        """By its heading, or its place from 0."""
        found = [
            x for x in self.columns if name == (x.heading if isinstance(name, str) else x.place)
        ]
        for stem in (headings.key, lambda heading: headings.split_unit(heading)[0]):
            if not found and isinstance(name, str):
                found = [x for x in self.columns if stem(x.heading) == headings.key(name)]
        if not found and isinstance(name, str):  # a command line has only text
            found = [x for x in self.columns if name == str(x.place)]
        if len(found) != 1:
            raise DataError(
                f"it has {len(found) or 'no'} column{'s' * (len(found) > 1)} {name!r}; give "
                f"{option}= one of {self.columns}, or a column's place counted from 0"
            )
        self.taken += found
        return found[0]

    def left(self, *roles: str) -> list[Column]:
        """Those not taken that have one of the roles, or else all of them but row numbers."""
        free = [x for x in self.columns if x not in self.taken]
        if roles:
            return [x for x in free if x.role in roles]
        unnamed = [x for x in free[:1] if self.has_header and x.heading in ("", "Unnamed: 0")]
        return [x for x in free if not (x in unnamed and are_row_numbers(x.cells))]

    def take_only(self, candidates: Sequence[Column], option: str, what: str) -> Column:
        if len(candidates) != 1:
            raise DataError(
                f"it is not clear which of the columns {self.columns} holds {what}; name it with "
                f"{option}=, or pass delimiter= or decimal= if they are split wrongly"
            )
        self.taken += candidates
        return candidates[0]


def _usual_width(rows: Sequence[Row]) -> int:
    widths = collections.Counter(len(cells) for _, cells in rows[:SAMPLE])
    return max(widths, key=lambda width: (widths[width], width), default=0)
