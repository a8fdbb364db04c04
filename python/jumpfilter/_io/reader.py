"""The reader of a table, which adds columns of times to those of numbers and labels."""

import functools
import re
from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from .._base.errors import DataError, warn
from .._base.time import SECONDS
from . import headings
from .bulk import BulkCells, distinct, without_clocks
from .cells import (
    NAMED_ZONE,
    ORDERS,
    Cell,
    as_text,
    read_moment,
)
from .columns import ColumnReader, known_values, parse_cells
from .sheet import SAMPLE
from .table import Column
from .workbook import SERIAL_ORIGIN


class Reader(ColumnReader):
    is_reversed = False  # the record that was made last had its newest row first

    def order(self, rows: NDArray[Any]) -> NDArray[Any]:
        """That in which that record has its rows."""
        return rows[::-1] if self.is_reversed else rows

    def times(self, column: Column, unit: str | None) -> NDArray[Any]:
        """Numbers, datetimes or timedeltas, with NaN or NaT where a cell is missing."""
        if (known := known_values(column, "Mm")) is not None:
            return known
        if self.kind(column) != "number":
            return self._moments(column)
        stem, stated = headings.split_unit(column.heading)
        texts = [as_text(x) for x in self._cells(column) if x != ""]
        if (
            stem.startswith("dat")
            and texts
            and all(re.fullmatch(r"[01]\d\.\d{4}|\d{6}|\d{12}|\d{14}", x) for x in texts)
        ):
            raise DataError(
                f"column {column} has dates such as {texts[0]!r}; write them as YYYY-MM-DD"
            )
        if (
            unit
            and stem.startswith("dat")
            and texts
            and all(re.fullmatch(r"[1-7]\d{4}([.,]\d+)?", x) for x in texts)
        ):
            stamps = np.datetime64(SERIAL_ORIGIN) + np.rint(self.numbers(column) * 864e5).astype(
                "m8[ms]"
            )
            warn(
                f"column {column} is read as a spreadsheet's day numbers, so {texts[0]} is "
                f"{stamps[~np.isnat(stamps)][0].astype('M8[D]')}; head it 'time' if it is not"
            )
            return np.asarray(stamps)
        if unit and not stated and stem != headings.key(column.heading):
            raise DataError(
                f"column {column} is in no unit that is known; convert it, or leave out unit="
            )
        factor = SECONDS[stated] / SECONDS[unit] if stated and unit in SECONDS else 1
        return self.numbers(column) * factor

    def kind(self, column: Column) -> str:
        """One of "number", "date" and "clock", by most of the first cells."""
        return self._cache((column, "kind"), lambda: self._kind(column))

    def _kind(self, column: Column) -> str:
        if (known := known_values(column, "Mm")) is not None:
            return "date" if known.dtype.kind == "M" else "clock"
        kinds = []
        for cell in self._cells(column):
            orders = () if re.fullmatch(r"-?\d*\.\d+", _date_text(cell)) else ORDERS
            moments = (read_moment(_date_text(cell), order) for order in orders)
            moment = next(filter(None, moments), (0, "number"))
            kinds += [moment[1].replace("zoned", "date")] * (cell != "")
        kind = max([*kinds[:1], "number", "date", "clock"], key=kinds.count)
        if kind == "number" or "number" not in kinds:
            return kind
        # Eight digits are a date only if all are.
        return kind if isinstance(self._parsed(column, "."), int) else "number"

    def _moments(self, column: Column) -> NDArray[Any]:
        taken, dayfirst = np.zeros(len(column.cells), np.int64), self.options.dayfirst
        found_cells: Sequence[Cell]
        has_minutes = "(mm:ss" in headings.key(column.heading)
        if isinstance(column.cells, BulkCells) and not has_minutes:
            keeps_hours = any(
                re.search(r":.*(/|[AP]\.?M)", str(x), re.I) for x in column.cells[:SAMPLE]
            )
            texts, taken = without_clocks(column.cells.texts, keeps_hours)
            found_cells, places = distinct(texts)
        else:
            found_cells, places = self._distinct(column)
        cells = [_date_text(self._unless_missing(x)) for x in found_cells]

        def first(index: int) -> int:
            return int(np.argmax(places == index))

        orders = ORDERS if dayfirst is None else ("day" if dayfirst else "month",)
        # Dots are only ever written after the day.
        if all(re.match(r"\d{4}|\d\d?\. ?\d\d?\.|$", cell) for cell in cells):
            orders = orders[:1]
        if has_minutes:
            cells = [f"0:{cell}" if cell.count(":") == 1 else cell for cell in cells]
        found = [parse_cells(cells, functools.partial(read_moment, order=x), None) for x in orders]
        valid = [x for x in found if not isinstance(x, int)]
        if not valid:
            self._refuse(column, first(max(x for x in found if isinstance(x, int))), "date")
        for row, readings in enumerate(zip(*valid, strict=True)):
            if len(set(readings)) > 1:
                raise DataError(
                    f"in column {column}, {column.cells[first(row)]!r} may have the day or the "
                    "month first; pass dayfirst=True or dayfirst=False, or write the year first "
                    "with four digits"
                )
        kinds = {x[1]: row for row, x in enumerate(valid[0]) if x}
        if len(kinds) > 1:
            rows = map(first, kinds.values())
            one, other, *_ = (f"{column.cells[k]!r} (line {self.lines[k]})" for k in rows)
            raise DataError(f"column {column} has both {one} and {other}; write all times alike")
        known = [x[0] for x in valid[0] if x]
        is_fine = any(x % 1000 for x in known) or (taken % 1000).any()
        tick, name = (1, "ns") if is_fine and max(map(abs, known)) < 9.2e18 else (1000, "us")
        ticks = [x[0] // tick if x else "NaT" for x in valid[0]]
        stamps = np.array(ticks, f"{'m' if 'clock' in kinds else 'M'}8[{name}]")
        return np.asarray(stamps[places] + (taken // tick).astype(f"m8[{name}]"))

    def _refuse(self, column: Column, row: int, what: str) -> NoReturn:
        cell = as_text(column.cells[row])
        if what == "date" and ":" in cell and NAMED_ZONE.search(cell):
            raise DataError(
                f"line {self.lines[row]} has {cell[:60]!r} in column {column}, which is no date, "
                "or whose zone has several meanings or skips or repeats that hour; write the "
                "offset from UTC, as in 2020-01-31 12:00+01:00"
            )
        super()._refuse(column, row, what)


def _date_text(cell: Cell) -> str:
    return as_text(cell) if isinstance(cell, float) else cell
