"""Finds the table among a sheet's rows, and its columns by their headings."""

import collections
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from .._errors import DataError
from . import headings
from .cells import Cell, as_text, is_missing, is_value
from .sheet import SAMPLE, Row, Sheet


@dataclass(frozen=True, eq=False)
class Column:
    heading: str
    place: int
    cells: Sequence[Cell]

    @property
    def role(self) -> str | None:
        return headings.role(self.heading)

    def __repr__(self) -> str:
        return repr(self.heading or self.place)


class Table:
    """A column is `taken` once it has been given a part to play."""

    def __init__(self, sheet: Sheet) -> None:
        header, rows = _find_header(sheet.rows)
        width = max(len(header), 0 if header else _usual_width(rows))
        if header and rows and _usual_width(rows) == width + 1 and _counts([x[0] for _, x in rows]):
            header, width = ["", *header], width + 1  # R leaves out the heading of row numbers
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
        if not self.columns:
            raise DataError("it holds no table; check that it is the right file")

    def take(self, name: Any, option: str) -> Column:
        """By its heading, or its place from 0."""
        found = [
            x for x in self.columns if name == (x.heading if isinstance(name, str) else x.place)
        ]
        for stem in (headings.key, lambda heading: headings.split_unit(heading)[0]):
            if not found and isinstance(name, str):
                found = [x for x in self.columns if stem(x.heading) == headings.key(name)]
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
        return [x for x in free if not (x in unnamed and _counts(x.cells))]

    def take_only(self, candidates: Sequence[Column], option: str, what: str) -> Column:
        if len(candidates) != 1:
            raise DataError(
                f"it is not clear which of the columns {self.columns} holds {what}; name it with "
                f"{option}=, or pass delimiter= or decimal= if they are split wrongly"
            )
        self.taken += candidates
        return candidates[0]


def _counts(cells: Sequence[Cell]) -> bool:
    texts = list(map(as_text, cells))
    return any(texts == [str(k + first) for k in range(len(texts))] for first in (0, 1))


def _usual_width(rows: Sequence[Row]) -> int:
    widths = collections.Counter(len(cells) for _, cells in rows[:SAMPLE])
    return max(widths, key=lambda width: (widths[width], width), default=0)


def _find_header(rows: Sequence[Row]) -> tuple[list[str], list[Row]]:
    """The headings, if there are any, and the rows of data. Above them may be titles and notes."""
    sample = [cells for _, cells in rows[:SAMPLE]]
    body = list(itertools.zip_longest(*sample[len(sample) // 2 :], fillvalue=""))
    numeric = [
        k
        for k, cells in enumerate(body)
        if 2 * sum(map(is_value, cells))
        > sum(not is_missing(x) for x in cells) - any(map(is_value, cells))
    ] or list(range(len(body)))

    def census(cells: Sequence[Cell]) -> tuple[int, int]:
        """How many values, and how many words, stand where values belong."""
        own = [cells[k] for k in numeric if k < len(cells) and not is_missing(cells[k])]
        return (values := sum(map(is_value, own))), len(own) - values

    ranks: dict[int, tuple[int, ...]] = {}
    header: list[str] = []
    first = len(sample)
    for k, cells in enumerate(sample):
        values, words = census(cells)
        if values and not words and (values > 1 or len(numeric) == 1 or ranks):
            first = k
            break
        names = _headings(cells)
        is_known = any(map(headings.role, names))
        if words and (is_known or not values) and not (ranks and any(map(headings.is_unit, names))):
            filled = min(sum(map(bool, names)), len(numeric))
            ranks[k] = not values and filled == len(numeric), is_known, filled, k
    best = max(ranks, key=ranks.__getitem__, default=None)
    if best is None:
        start = 0
    elif len(sample[best]) == 1 < len(body) - 1 + (len(numeric) > 1):  # a title over a bare table
        start = best + 1
    else:
        header, start = _headings(sample[best]), best + 1
        if (
            start < first
            and not census(sample[start])[0]
            and any(map(headings.is_unit, units := _headings(sample[start])))
        ):
            pairs = itertools.zip_longest(header, units[: len(header)], fillvalue="")
            header = [f"{name} ({unit.strip('()[]')})" if unit else name for name, unit in pairs]
            start += 1

    def is_remark(cells: Sequence[Cell]) -> bool:
        if not (isinstance(cells[0], str) and cells[0][:1] == "#") or is_missing(cells[0]):
            return False
        return cells[0][1:2] in ("", " ") or not census(cells)[0]

    return header, [row for row in rows[start:] if not is_remark(row[1])]


def _headings(cells: Sequence[Cell]) -> list[str]:
    """NumPy writes them as a comment."""
    names = list(map(as_text, cells))
    if names[0] == "#" and len(names) > 1:
        return names[1:]
    return [names[0].lstrip("# "), *names[1:]]
