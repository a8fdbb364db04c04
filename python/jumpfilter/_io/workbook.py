"""The cells of a spreadsheet."""

import contextlib
import datetime
import io
import re
import zipfile
from typing import Any
from xml.etree import ElementTree

from .._base.errors import DataError
from .cells import Cell

SERIAL_ORIGIN = datetime.datetime(1899, 12, 30)  # of a spreadsheet's day numbers
_CELL = re.compile(
    rb'<c r="([A-Z]+)(\d+)"[^>]*(?<!/)>(<f[^>]*/>|<f.*?</f>)?(?:<v>([^<]*)</v>)?', re.S
)


def read_workbook(content: bytes, sheet: str | int | None) -> list[tuple[int, list[Cell]]]:
    """The rows that are not blank, with their numbers."""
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
    for name in filled:
        # Only the usual .xlsx has these parts.
        with contextlib.suppress(zipfile.BadZipFile, LookupError, ElementTree.ParseError):
            _mend(found[name], zipfile.ZipFile(io.BytesIO(content)), name)
    rows = [list(map(_from_workbook, row)) for name in filled for row in found[name]]
    return [(k + 1, row) for k, row in enumerate(rows) if any(cell != "" for cell in row)]


def _mend(rows: list[list[Any]], archive: zipfile.ZipFile, name: str) -> None:
    """The parser gives a date before 1900 as midnight, and a formula that was never computed as the
    0 that some programs store for it."""
    book = archive.read("xl/workbook.xml")
    entry = [
        x for x in ElementTree.fromstring(book).iterfind(".//{*}sheet") if x.get("name") == name
    ]
    key = [value for tag, value in entry[0].items() if tag.endswith("}id")]
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = {x.get("Id"): x.get("Target", "") for x in links}[key[0]]
    text = archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
    cells = _CELL.findall(text) if b"<f" in text or b"<v>-" in text else []
    is_stale = b'fullCalcOnLoad="1"' in book and all(x in (b"", b"0") for *_, f, x in cells if f)
    days = 1462 * bool(re.search(rb'date1904="(1|true)"', book))
    for letters, number, formula, value in cells:
        row = rows[int(number) - 1]
        k = sum((x - 64) * 26**j for j, x in enumerate(reversed(letters))) - 1
        if formula and is_stale:
            row[k] = ""
        elif value.startswith(b"-") and isinstance(row[k], datetime.time | datetime.date):
            seconds = round((days + max(float(value), -690_000)) * 86_400)
            row[k] = SERIAL_ORIGIN + datetime.timedelta(seconds=seconds)


def _from_workbook(value: Any) -> Cell:
    if isinstance(value, datetime.timedelta):
        minutes, rest = divmod(value, datetime.timedelta(minutes=1))
        return f"{minutes // 60}:{minutes % 60:02}:{rest.total_seconds():09.6f}"
    return float(value) if type(value) in (int, float) else str(value).strip()
