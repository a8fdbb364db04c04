"""Reads a table's columns as numbers or labels, each by one convention throughout."""

import functools
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Floats
from .._base.cache import Cache
from .._base.errors import DataError, warn
from . import headings
from .bulk import BulkCells, distinct, plain_numbers
from .cells import (
    CURRENCY,
    TRUTHS,
    Cell,
    as_text,
    is_missing,
    is_value,
    read_number,
)
from .frames import read_parquet
from .sheet import SAMPLE, read_sheet
from .table import Column, RowIndices, Table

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


class ColumnReader(Table):
    def __init__(self, source: Any, options: Options, names: Sequence[str]) -> None:
        """From a file's bytes or a data frame."""
        if isinstance(source, bytes):
            is_parquet = source.startswith(b"PAR1") and source.endswith(b"PAR1")
            source = read_parquet(source) if is_parquet else read_sheet(source, options, names)
        super().__init__(source, names, options.decimal)
        self.options, self._cache = options, Cache()
        given: Any = [] if options.missing is None else np.ravel(np.array(options.missing, object))
        self._missing = {as_text(x if isinstance(x, str) else float(x)).lower() for x in given}

    def numbers(self, column: Column) -> Floats:
        """NaN where a cell is missing."""
        known = known_values(column, "f")
        values = self._numbers(column) if known is None else known
        codes = [read_number(x, ".") for x in self._missing]
        return np.where(np.isin(values, [x for x in codes if x is not None]), np.nan, values)

    def _numbers(self, column: Column) -> Floats:
        found = {mark: self._parsed(column, mark) for mark in self.options.decimal or ".,"}
        valid = {mark: x for mark, x in found.items() if not isinstance(x, int)}
        if not valid:
            self._refuse(column, max(x for x in found.values() if isinstance(x, int)), "number")
        if len(valid) == 2 and (differs := np.abs(valid["."] - valid[","]) > 0).any():
            cell = str(column.cells[int(np.argmax(differs))])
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
        return next(iter(valid.values()))

    def numbers_or_names(self, column: Column) -> NDArray[Any]:
        """Names if no cell has a digit first, with an empty one where it is missing."""
        if any(map(is_value, self._cells(column))):
            return self.numbers(column)
        cells, places = self._distinct(column)
        texts = [as_text(self._unless_missing(x)) for x in cells]
        if any(texts) and all(not x or (x[0].isalpha() and not is_value(x)) for x in texts):
            return np.array(texts)[places]
        return self.numbers(column)

    def has_words(self, column: Column) -> bool:
        """Whether it begins with no value, as a column of remarks does."""
        return not any(map(is_value, self._cells(column))) and self.has_header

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

    def names(self, column: Column) -> tuple[list[str], RowIndices]:
        """The distinct texts, and the place of each row's among them."""
        cells, places = self._distinct(column)
        texts = list(map(as_text, cells))
        blanks = self._missing or ("", "na", "nan", "n/a", "#n/a", "null")
        spellings: dict[str, int] = {}
        for k, (cell, text) in enumerate(zip(cells, texts, strict=True)):
            if text == "" or (text.lower() in blanks and not str(cell).startswith("'")):
                raise DataError(
                    f"line {self.lines[int(np.argmax(places == k))]} has nothing in column "
                    f"{column}, "
                    f"where nothing can be missing; fill it in, or pass missing='' if {text!r} is "
                    "a name"
                )
            other = texts[spellings.setdefault(headings.key(text), k)]
            if other != text and len(text) > 1 and text.lower() not in TRUTHS:
                warn(
                    f"line {self.lines[int(np.argmax(places == k))]} has {text!r} in column "
                    f"{column}, "
                    f"which is kept apart from {other!r}; spell them alike if they are the same"
                )
        odd = re.search(r"[^\0-\x7f]{3}|[^\0-\x7f\w]|\\x", " ".join(texts))
        if odd and self.sheet.guessed_encoding:
            warn(f"column {column} was read as cp1252, which gives {odd[0]!r}; pass encoding=")
        merged = {text: k for k, text in enumerate(dict.fromkeys(texts))}
        return list(merged), np.array([merged[x] for x in texts], np.intp)[places]

    def labels(self, column: Column) -> NDArray[Any]:
        texts, places = self.names(column)
        is_quoted = any(isinstance(x, str) and x[:1] == "'" for x in self._distinct(column)[0])
        if not is_quoted and all(text.lower() in TRUTHS for text in texts):
            return np.array([text.lower() == "true" for text in texts], bool)[places]
        if is_quoted or 2 * sum(map(is_value, texts)) <= len(texts):
            return np.array(texts)[places]
        values = self.numbers(column)
        is_whole = np.all((values == np.rint(values)) & (np.abs(values) < 2**53))
        return values.astype(np.int64) if is_whole else values

    def _distinct(self, column: Column) -> tuple[Sequence[Cell], RowIndices]:
        """Each is read only once, however often it comes."""

        def find() -> tuple[Sequence[Cell], RowIndices]:
            if isinstance(column.cells, BulkCells):
                return distinct(column.cells.texts)
            places = {cell: k for k, cell in enumerate(dict.fromkeys(column.cells))}
            return list(places), np.array([places[x] for x in column.cells], np.intp)

        return self._cache(column, find)

    def _unless_missing(self, cell: Cell) -> Cell:
        is_code = self._missing and as_text(cell).lower() in self._missing
        return "" if is_missing(cell) or is_code else cell

    def _cells(self, column: Column) -> list[Cell]:
        """The first few."""
        return list(map(self._unless_missing, column.cells[:SAMPLE]))

    def _parsed(self, column: Column, decimal: str) -> Floats | int:
        """Or the first row that is no number."""
        if isinstance(first := _parse_numbers(self._cells(column), decimal), int):
            return first
        cells: Sequence[Cell]
        values, rows = np.full(len(column.cells), np.nan), np.arange(len(column.cells))
        if isinstance(column.cells, BulkCells):
            values = plain_numbers(column.cells.texts, decimal)
            cells, places = distinct(column.cells.texts[rows := np.flatnonzero(np.isnan(values))])
        else:
            cells, places = self._distinct(column)
        found = _parse_numbers(list(map(self._unless_missing, cells)), decimal)
        if isinstance(found, int):
            return int(rows[np.argmax(places == found)])
        if len(signs := set(CURRENCY.findall(" ".join(map(str, cells))))) > 1:
            raise DataError(
                f"column {column} is in {' and '.join(sorted(signs))}; use one currency"
            )
        values[rows] = found[places]
        return values

    @functools.cached_property
    def _decimal(self) -> str | None:
        """The mark that the columns without any doubt agree on."""
        sure = set()
        for column in self.columns:
            cells = list(map(self._unless_missing, column.cells[: 25 * SAMPLE]))
            fitting = [x for x in ".," if not isinstance(_parse_numbers(cells, x), int)]
            sure |= set(fitting if len(fitting) == 1 else ())
        return sure.pop() if len(sure) == 1 else None

    def _refuse(self, column: Column, row: int, what: str) -> NoReturn:
        cell = as_text(column.cells[row])
        raise DataError(
            f"line {self.lines[row]} has {cell[:40]!r} in column {column}, which is not a {what}"
            f"{' like those above it' if row else ' in a known form'}; mend or delete "
            "that line, or pass missing= if it means no value"
        )


def known_values(column: Column, kinds: str) -> NDArray[Any] | None:
    """Its values, if a parser or a data frame has already given them in one of those kinds."""
    values = column.cells.values if isinstance(column.cells, BulkCells) else None
    return values if values is not None and values.dtype.kind in kinds else None


def parse_cells(cells: Sequence[Cell], read: Callable[[Cell], Any], blank: Any) -> list[Any] | int:
    """Or the index of the first cell that cannot be read."""
    found: list[Any] = []
    for cell in cells:
        if (value := read(cell) if cell != "" else blank) is None and cell != "":
            return len(found)
        found.append(value)
    return found


def _parse_numbers(cells: Sequence[Cell], decimal: str) -> Floats | int:
    found = parse_cells(cells, lambda cell: read_number(cell, decimal), np.nan)
    return found if isinstance(found, int) else np.array(found, float)
