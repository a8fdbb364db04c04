"""Reads a table's columns as numbers, times or labels, each by one convention throughout."""

import functools
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Floats
from .._base.errors import DataError, warn
from .._base.time import SECONDS
from . import headings
from .cells import ORDERS, TRUTHS, Cell, as_text, is_missing, is_value, read_moment, read_number
from .sheet import SAMPLE, read_sheet
from .table import Column, Table

_SENTINELS = -999, -999.9, -999.99, -9999, -9999.9, -99999


@dataclass(frozen=True)
class Options:
    """What settles a file that could be read in two ways."""

    delimiter: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    missing: Any = None
    encoding: str | None = None
    sheet: str | int | None = None
    skip: int = 0

    def __post_init__(self) -> None:
        if not isinstance(self.skip, int) or self.skip < 0:
            raise DataError(f"skip is {self.skip!r}; it must be a number of lines")
        if self.decimal not in (None, ".", ","):
            raise DataError(f"decimal is {self.decimal!r}; it must be '.' or ','")
        if self.delimiter is not None and not re.fullmatch(r'[^\n\r"]', str(self.delimiter)):
            raise DataError(f"delimiter is {self.delimiter!r}; it must be one character")


class Reader(Table):
    def __init__(self, content: bytes, options: Options, names: Sequence[str]) -> None:
        super().__init__(read_sheet(content, options, names), names)
        self.options = options
        given: Any = [] if options.missing is None else np.ravel(np.array(options.missing, object))
        self._missing = {as_text(x if isinstance(x, str) else float(x)).lower() for x in given}

    def numbers(self, column: Column) -> Floats:
        """NaN where a cell is missing."""
        cells = self._cells(column)
        found = {mark: _parse_numbers(cells, mark) for mark in self.options.decimal or ".,"}
        valid = {mark: x for mark, x in found.items() if not isinstance(x, int)}
        if not valid:
            self._refuse(column, max(x for x in found.values() if isinstance(x, int)), "number")
        if len(valid) == 2 and (differs := np.abs(valid["."] - valid[","]) > 0).any():
            cell = str(cells[np.argmax(differs)])
            usual = {(";", ","): ",", (";", "."): None, (",", ","): "."}
            mark = "," if "," in cell else "."
            decimal = self._decimal or usual.get(
                (self.sheet.delimiter or "", mark), mark.strip(",")
            )
            if not decimal:
                raise DataError(
                    f"in column {column}, the {mark!r} of {cell!r} may mark decimals or "
                    "thousands; pass decimal='.' or decimal=','"
                )
            valid = {decimal: valid[decimal]}
        values = next(iter(valid.values()))
        codes = [read_number(x, ".") for x in self._missing]
        return np.where(np.isin(values, [x for x in codes if x is not None]), np.nan, values)

    is_reversed = False  # the record that was made last had its newest row first

    def order(self, rows: NDArray[Any]) -> NDArray[Any]:
        """That in which that record has its rows."""
        return rows[::-1] if self.is_reversed else rows

    def numbers_or_names(self, column: Column) -> NDArray[Any]:
        """Names if no cell has a digit first, with an empty one where it is missing."""
        texts = [as_text(x) for x in self._cells(column)]
        if any(texts) and all(not x or (x[0].isalpha() and not is_value(x)) for x in set(texts)):
            return np.array(texts)
        return self.numbers(column)

    def values(self, columns: Sequence[Column]) -> Floats:
        """Measurements: (n,) for one column, else (n, k)."""
        found = [self.numbers(column) for column in columns]
        for column, own in zip(columns, found, strict=True):
            for code in () if "" in self._missing else _SENTINELS:
                if (own == code).any() and not ((own < code / 2) & (own != code)).any():
                    raise DataError(
                        f"column {column} holds {code}, which may be a code for a missing value; "
                        f"pass missing={code} if it is, or missing='' if it is a measurement"
                    )
        return found[0] if len(found) == 1 else np.column_stack(found)

    def times(self, column: Column, unit: str | None) -> NDArray[Any]:
        """Numbers, datetimes or timedeltas, with NaN or NaT where a cell is missing."""
        if self.kind(column) != "number":
            return self._moments(column)
        stem, stated = headings.split_unit(column.heading)
        texts = [as_text(x) for x in self._cells(column, SAMPLE) if x != ""]
        if (
            stem.startswith("dat")
            and texts
            and all(re.fullmatch(r"[01]\d\.\d{4}|\d{6}|\d{12}|\d{14}", x) for x in texts)
        ):
            raise DataError(
                f"column {column} has dates such as {texts[0]!r}; write them as YYYY-MM-DD"
            )
        if unit and not stated and stem != headings.key(column.heading):
            raise DataError(
                f"column {column} is in no unit that is known; convert it, or leave out unit="
            )
        factor = SECONDS[stated] / SECONDS[unit] if stated and unit in SECONDS else 1
        return self.numbers(column) * factor

    def kind(self, column: Column) -> str:
        """One of "number", "date" and "clock", by most of the first cells."""
        kinds = []
        for cell in self._cells(column, SAMPLE):
            moments = (read_moment(_date_text(cell), order) for order in ORDERS)
            moment = next(filter(None, moments), (0, "number"))
            kinds += [moment[1].replace("zoned", "date")] * (cell != "")
        kind = max(("number", "date", "clock"), key=kinds.count)
        if kind == "number" or "number" not in kinds:
            return kind
        # Eight digits are a date only if all are.
        return kind if isinstance(_parse_numbers(self._cells(column), "."), int) else "number"

    def texts(self, column: Column) -> list[str]:
        texts = list(map(as_text, column.cells))
        blanks = self._missing or ("", "na", "nan", "n/a", "#n/a", "null")
        for row, (cell, text) in enumerate(zip(column.cells, texts, strict=True)):
            if text == "" or (text.lower() in blanks and not str(cell).startswith("'")):
                raise DataError(
                    f"line {self.lines[row]} has nothing in column {column}, where nothing can be "
                    f"missing; fill it in, or pass missing='' if {text!r} is a name"
                )
        odd = re.search(r"[^\0-\x7f]{3}|[^\0-\x7f\w]|\\x", " ".join(set(texts)))
        if odd and self.sheet.guessed_encoding:
            warn(f"column {column} was read as cp1252, which gives {odd[0]!r}; pass encoding=")
        return texts

    def labels(self, column: Column) -> NDArray[Any]:
        texts = self.texts(column)
        distinct = set(texts)
        is_quoted = any(isinstance(x, str) and x[:1] == "'" for x in column.cells)
        if not is_quoted and all(text.lower() in TRUTHS for text in distinct):
            return np.array([text.lower() == "true" for text in texts], bool)
        if is_quoted or 2 * sum(map(is_value, distinct)) <= len(distinct):
            return np.array(texts)
        values = self.numbers(column)
        is_whole = np.all((values == np.rint(values)) & (np.abs(values) < 2**53))
        return values.astype(np.int64) if is_whole else values

    def _cells(self, column: Column, most: int | None = None) -> list[Cell]:
        return [
            "" if is_missing(x) or (self._missing and as_text(x).lower() in self._missing) else x
            for x in column.cells[:most]
        ]

    @functools.cached_property
    def _decimal(self) -> str | None:
        """The mark that the columns without any doubt agree on."""
        sure = set()
        for column in self.columns:
            cells = self._cells(column, 25 * SAMPLE)
            fitting = [x for x in ".," if not isinstance(_parse_numbers(cells, x), int)]
            sure |= set(fitting if len(fitting) == 1 else ())
        return sure.pop() if len(sure) == 1 else None

    def _moments(self, column: Column) -> NDArray[Any]:
        cells, dayfirst = list(map(_date_text, self._cells(column))), self.options.dayfirst
        orders = ORDERS if dayfirst is None else ("day" if dayfirst else "month",)
        # Dots are only ever written after the day.
        if all(re.match(r"\d{4}|\d\d?\. ?\d\d?\.|$", cell) for cell in cells):
            orders = orders[:1]
        if "(mm:ss" in headings.key(column.heading):
            cells = [cell and f"0:{cell}" for cell in cells]
        found = [_parse(cells, functools.partial(read_moment, order=x), None) for x in orders]
        valid = [x for x in found if not isinstance(x, int)]
        if not valid:
            self._refuse(column, max(x for x in found if isinstance(x, int)), "date")
        for row, readings in enumerate(zip(*valid, strict=True)):
            if len(set(readings)) > 1:
                raise DataError(
                    f"in column {column}, {cells[row]!r} may have the day or the month first; "
                    "pass dayfirst=True or dayfirst=False, or write the year first with four digits"
                )
        kinds = {x[1]: row for row, x in enumerate(valid[0]) if x}
        if len(kinds) > 1:
            one, other, *_ = (f"{cells[row]!r} (line {self.lines[row]})" for row in kinds.values())
            raise DataError(f"column {column} has both {one} and {other}; write all times alike")
        tick = (
            1
            if all(x is None or abs(x[0]) < 2**63 for x in valid[0])
            and any(x and x[0] % 1000 for x in valid[0])
            else 1000
        )
        ticks = [x[0] // tick if x else "NaT" for x in valid[0]]
        return np.array(
            ticks, f"{'m' if 'clock' in kinds else 'M'}8[{'ns' if tick == 1 else 'us'}]"
        )

    def _refuse(self, column: Column, row: int, what: str) -> NoReturn:
        cell = as_text(column.cells[row])
        raise DataError(
            f"line {self.lines[row]} has {cell[:40]!r} in column {column}, which is not a {what}"
            f"{' like those above it' if row else ' in a known form'}; mend or delete "
            "that line, or pass missing= if it means no value"
        )


def _date_text(cell: Cell) -> str:
    return as_text(cell) if isinstance(cell, float) else cell


def _parse(cells: Sequence[Cell], read: Callable[[Cell], Any], blank: Any) -> list[Any] | int:
    """Or the index of the first cell that cannot be read."""
    found: list[Any] = []
    for cell in cells:
        if (value := read(cell) if cell != "" else blank) is None and cell != "":
            return len(found)
        found.append(value)
    return found


def _parse_numbers(cells: Sequence[Cell], decimal: str) -> Floats | int:
    found = _parse(cells, lambda cell: read_number(cell, decimal), np.nan)
    return found if isinstance(found, int) else np.array(found, float)
