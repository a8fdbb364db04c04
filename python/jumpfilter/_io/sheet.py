"""From a file's bytes to rows of cells, whatever saved it."""

import codecs
import csv
import io
import itertools
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.errors import DataError
from .cells import Cell, is_value, read_number
from .headings import is_unit
from .workbook import read_workbook

Row = tuple[int, list[Cell]]  # with its line's number

_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = "cp1252", "cp1250", "cp1251", "cp932", "gbk", "cp949", "big5", "mac_roman", "cp850"
_WORKBOOKS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
SAMPLE = 400  # the rows that settle a file's layout
_FIRST_LINES = 4 * SAMPLE


@dataclass(frozen=True)
class Sheet:
    rows: list[Row]  # none of them blank
    delimiter: str | None  # None in a workbook, and "" for a single column of text
    guessed_encoding: bool = False
    content: bytes = b""  # all of a long file, of which `rows` are then only the first

    def whole(self) -> "Sheet":
        lines, skipped = (
            io.StringIO(self.content.decode()).readlines(),
            self.rows[0][0] - 1 if self.rows else 0,
        )
        lines[:skipped] = ["\n"] * skipped
        return replace(self, rows=split(lines, self.delimiter or "", strict=True), content=b"")


def read_sheet(content: bytes, options: Any, names: Sequence[str]) -> Sheet:
    """`names` are the columns that the user expects, which tell legacy code pages apart."""
    if content.startswith(_WORKBOOKS):
        rows = read_workbook(content, options.sheet)
        return Sheet([row for row in rows if row[0] > options.skip], None)
    content, guessed = _as_utf8(content, options.encoding, names)
    first = list(itertools.islice(io.BytesIO(content), options.skip + _FIRST_LINES + 1))
    is_long = len(first) > options.skip + _FIRST_LINES
    lines = ["\n" if k < options.skip else x.decode() for k, x in enumerate(first)]
    delimiter = options.delimiter
    if lines and (stated := re.fullmatch(r'"?sep=(.)"?\n', lines[0], re.IGNORECASE)):
        delimiter, lines[0] = delimiter or stated[1], "\n"
    if delimiter is None:
        sample = [x for x in lines[:_FIRST_LINES] if x.strip() and not x.startswith("#")]
        delimiter = _find_delimiter(sample[:SAMPLE], options.decimal)
    if not is_long:
        return Sheet(split(lines, delimiter, strict=True), delimiter, guessed)
    return Sheet(split(lines, delimiter), delimiter, guessed, content)


def _as_utf8(content: bytes, encoding: str | None, names: Sequence[str]) -> tuple[bytes, bool]:
    """With plain line ends. Also whether the encoding was guessed."""
    guessed = False
    if encoding or not content.isascii() or 0 in content[:2000]:
        text, guessed = _decode(content, encoding, names)
        content = text.replace("\ufeff", "").encode("utf-8", "backslashreplace")
    if np.frombuffer(content, np.uint8).min(initial=9) < 9:
        raise DataError("it is neither text nor a workbook; save it as CSV")
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content.rstrip(b"\x1a"), guessed


def _decode(content: bytes, encoding: str | None, names: Sequence[str]) -> tuple[str, bool]:
    encoding = encoding or next((x for mark, x in _MARKS.items() if content.startswith(mark)), None)
    even, odd = content[:2000:2].count(0), content[1:2000:2].count(0)
    if encoding is None and abs(even - odd) > len(content[:2000]) / 4:
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    try:
        return content.decode(encoding or "utf-8"), False
    except (UnicodeError, LookupError) as error:
        if encoding:
            raise DataError(f"it cannot be read as {encoding} ({error}); pass encoding=") from None
    for page in _CODE_PAGES:
        head = content[:100_000].decode(page, "replace").casefold()
        if not "".join(names).isascii() and all(x.casefold().strip() in head for x in names):
            return content.decode(page, "backslashreplace"), False
    return content.decode("cp1252", "backslashreplace"), True


def split(lines: Iterable[str], delimiter: str, strict: bool = False) -> list[Row]:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter or "\0", skipinitialspace=True, strict=False)
    rows: list[Row] = []
    line = 0
    try:
        for fields in reader:
            cells: list[Cell] = [field.strip() for field in fields]
            # A quote that is never closed would swallow the rest of the file.
            if strict and reader.line_num > line + 1 and _swallows_rows(fields, delimiter):
                raise csv.Error("a quote is not closed")
            if any(cells):
                rows.append((line + 1, cells))
            line = reader.line_num
    except csv.Error as error:
        if strict:
            raise DataError(f"line {line + 1} is malformed ({error}); mend its quotes") from None
    return rows


def _swallows_rows(fields: Sequence[str], delimiter: str) -> bool:
    later = (line for field in fields for line in field.splitlines()[1:])
    return any(is_value(cell.strip()) for x in later for cell in x.split(delimiter or "\0"))


def _find_delimiter(lines: Sequence[str], decimal: str | None) -> str:
    body = lines[len(lines) // 2 :]  # clear of any title
    for delimiter in "\t;|":
        if 2 * sum(len(cells) > 1 for _, cells in split(body, delimiter)) > len(body):
            return (
                delimiter if delimiter != "\t" or _share(body, "\t") >= _share(body, ",") else ","
            )
    are_numbers = [read_number(line.strip(), ",") is not None and " " not in line for line in lines]
    if all(are_numbers[len(lines) // 2 :]) and any(are_numbers):
        # Either one column with decimal commas, or two of whole numbers.
        first = are_numbers.index(True)
        telling = lines[first - 1 : first] if first else lines
        if decimal == "," or not all(
            "," in x and not is_unit(x.rpartition(",")[2].strip()) for x in telling
        ):
            return ""
    # Between spaces, a comma can only be part of a number.
    if any("," in str(x) and not is_value(x) for _, row in split(body, " ") for x in row):
        return ","
    return max(", ", key=lambda delimiter: _share(body, delimiter))


def _share(lines: Sequence[str], delimiter: str) -> float:
    """Of the cells that are numbers or dates."""
    cells = [str(cell) for _, row in split(lines, delimiter) for cell in row if cell]
    return sum(is_value(x) and not re.fullmatch(r"[-\d.,]+ [\d., ]+", x) for x in cells) / max(
        len(cells), 1
    )
