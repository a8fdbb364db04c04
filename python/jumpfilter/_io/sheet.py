"""From a file's bytes to rows of cells, whatever saved it."""

import codecs
import csv
import datetime
import io
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from .._base.errors import DataError
from .cells import Cell, is_value, read_number
from .headings import is_unit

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


@dataclass(frozen=True)
class Sheet:
    rows: list[Row]  # none of them blank
    delimiter: str | None  # None in a workbook, and "" for a single column of text
    guessed_encoding: bool = False


def read_sheet(content: bytes, options: Any, names: Sequence[str]) -> Sheet:
    """`names` are the columns that the user expects, which tell legacy code pages apart."""
    if content.startswith(_WORKBOOKS):
        rows = _read_workbook(content, options.sheet)
        return Sheet([row for row in rows if row[0] > options.skip], None)
    text, guessed = _decode(content, options.encoding, names)
    if re.search(r"[\x00-\x08]", text):
        raise DataError("it is neither text nor a workbook; unpack it, or save it as CSV")
    lines = io.StringIO(text.replace("\ufeff", "").rstrip("\x1a"), newline=None).readlines()
    lines[: options.skip] = ["\n"] * min(options.skip, len(lines))
    delimiter = options.delimiter
    if lines and (stated := re.fullmatch(r'"?sep=(.)"?\n', lines[0], re.IGNORECASE)):
        delimiter, lines[0] = delimiter or stated[1], "\n"
    if delimiter is None:
        sample = [x for x in lines[: 10 * SAMPLE] if x.strip() and not x.startswith("#")]
        delimiter = _find_delimiter(sample[:SAMPLE], options.decimal)
    return Sheet(_split(lines, delimiter, strict=True), delimiter, guessed)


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


def _split(lines: Iterable[str], delimiter: str, strict: bool = False) -> list[Row]:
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
        if 2 * sum(len(cells) > 1 for _, cells in _split(body, delimiter)) > len(body):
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
    if any("," in str(x) and not is_value(x) for _, row in _split(body, " ") for x in row):
        return ","
    return max(", ", key=lambda delimiter: _share(body, delimiter))


def _share(lines: Sequence[str], delimiter: str) -> float:
    """Of the cells that are numbers or dates."""
    cells = [str(cell) for _, row in _split(lines, delimiter) for cell in row if cell]
    return sum(is_value(x) and not re.fullmatch(r"[-\d.,]+ [\d., ]+", x) for x in cells) / max(
        len(cells), 1
    )


def _read_workbook(content: bytes, sheet: str | int | None) -> list[Row]:
    try:
        import python_calamine
    except ImportError:
        raise ImportError("Excel files need python-calamine: pip install python-calamine") from None
    try:
        book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = book.sheet_names
        if sheet is not None:
            names = [x for x in names if str(sheet).lower() == x.lower()] or [
                x for k, x in enumerate(names) if str(sheet) == str(k)
            ]
        found = {name: book.get_sheet_by_name(name).to_python(False) for name in names}
    except python_calamine.CalamineError as error:
        raise DataError(f"it is no workbook that can be read ({error}); save it as CSV") from None
    filled = [name for name, rows in found.items() if rows]
    if len(filled) > 1 or not names:
        raise DataError(f"its sheets are {filled or book.sheet_names}; choose one with sheet=")
    rows = [list(map(_from_workbook, row)) for name in filled for row in found[name]]
    return [(k + 1, row) for k, row in enumerate(rows) if any(cell != "" for cell in row)]


def _from_workbook(value: Any) -> Cell:
    if isinstance(value, datetime.timedelta):
        minutes, rest = divmod(value, datetime.timedelta(minutes=1))
        return f"{minutes // 60}:{minutes % 60:02}:{rest.total_seconds():09.6f}"
    return float(value) if type(value) in (int, float) else str(value).strip()
