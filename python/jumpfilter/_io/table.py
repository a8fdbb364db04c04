"""A sheet's rows of data as columns, which are found by their headings."""

import collections
import io
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.errors import DataError
from . import headings
from .bulk import read_bulk
from .cells import Cell
from .frames import columns_of
from .header import MOST_FOOTER, are_row_numbers, find_header, footer_length
from .sheet import SAMPLE, Row, Sheet, split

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

    def __init__(self, source: Any, wanted: Sequence[str], decimal: str | None) -> None:
        """From a `Sheet` or a data frame."""
        self.lines: Sequence[int]
        if isinstance(source, Sheet):
            self.sheet, (header, cells, self.lines) = source, _read(source, wanted, decimal)
        else:
            header, cells = (
                map(list, zip(*columns_of(source), strict=True))
                if len(source.columns)
                else ([], [])
            )
            self.sheet, self.lines = Sheet([], None), range(len(source))
        self.has_header = bool(header)
        columns = [Column(header[k] if header else "", k, own) for k, own in enumerate(cells)]
        self.columns = [x for x in columns if x.heading or any(cell != "" for cell in x.cells)]
        self.taken: list[Column] = []
        self.groups: dict[str, RowIndices] | None = None  # by the name of each record
        if not self.columns or not (self.lines or any(x.role for x in self.columns)):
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
        return [x for x in free if not (x in unnamed and are_row_numbers(x.cells[:SAMPLE]))]

    def take_only(self, candidates: Sequence[Column], option: str, what: str) -> Column:
        if len(candidates) != 1:
            raise DataError(
                f"it is not clear which of the columns {self.columns} holds {what}; name it with "
                f"{option}=, or pass delimiter= or decimal= if they are split wrongly"
            )
        self.taken += candidates
        return candidates[0]


def _read(
    sheet: Sheet, wanted: Sequence[str], decimal: str | None
) -> tuple[list[str], Sequence[Sequence[Cell]], Sequence[int]]:
    """The headings, the cells by column, and the line of each row."""
    header, rows = find_header(sheet, wanted)
    width = max(len(header), 0 if header else _usual_width(rows))
    if sheet.content:
        is_regular = len(rows) > SAMPLE and all(len(cells) == width for _, cells in rows)
        if is_regular and (bulk := _in_bulk(sheet, rows, width, decimal)):
            return header, bulk, range(rows[0][0], rows[0][0] + len(bulk[0]))
        return _read(sheet.whole(), wanted, decimal)
    rows = rows[: len(rows) - footer_length(rows, width)]
    # Only where it cannot shift a column may a row stop early.
    pads = sheet.delimiter in (None, "\t") or (width == 2 and sheet.delimiter != " ")
    # A last row that stands apart is more likely a note, such as a year, than a missing value.
    apart = [x[0] for x in rows[2:][-1:] if x[0] - rows[-2][0] > rows[-2][0] - rows[-3][0]]
    for line, cells in rows:
        if len(cells) != width:
            is_short = len(cells) < width and (not pads or line in apart)
            if is_short or any(x != "" for x in cells[width:]):
                raise DataError(
                    f"line {line} has {len(cells)} cells, but the table has {width} columns; "
                    "mend that line, or pass delimiter="
                )
            cells[:] = [*cells, *[""] * width][:width]
    return header, [[cells[k] for _, cells in rows] for k in range(width)], [x for x, _ in rows]


def _in_bulk(
    sheet: Sheet, rows: Sequence[Row], width: int, decimal: str | None
) -> Sequence[Sequence[Cell]] | None:
    content, delimiter = sheet.content, sheet.delimiter or ""
    start = sum(map(len, itertools.islice(io.BytesIO(content), rows[0][0] - 1)))
    last = content[-20_000:].splitlines(keepends=True)[1:][-2 * MOST_FOOTER :]
    ending = split([x.decode() for x in last], delimiter)
    if not (ending := ending[: len(ending) - footer_length(ending, width)]):
        return None
    end = len(content) - sum(map(len, last[ending[-1][0] :]))
    heads = [[cells[k] for _, cells in rows[:SAMPLE]] for k in range(width)]
    has_commas = delimiter == ";" or any("," in str(x) for own in heads for x in own)
    may_be_plain = decimal == "." or not (decimal or has_commas)
    return read_bulk(content, slice(start, end), delimiter, heads, may_be_plain)


def _usual_width(rows: Sequence[Row]) -> int:
    widths = collections.Counter(len(cells) for _, cells in rows[:SAMPLE])
    return max(widths, key=lambda width: (widths[width], width), default=0)
