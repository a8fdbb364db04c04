"""From a file's name to one record, or to a list of them."""

import dataclasses
import functools
import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeAlias, TypedDict

import numpy as np

from .._base.arrays import NumbersLike
from .._base.errors import DataError
from .._base.time import TimeLike
from .._io.cells import read_moment, read_number
from .._io.columns import Options
from .._io.compression import SUFFIXES, unpacked
from .._io.frames import is_frame
from .._io.reader import Reader
from .._io.table import RowIndices
from .inputs import DataFrameLike, read_inputs
from .records import Records

Maker = Callable[[RowIndices], Any]  # of a record, or of a list of them

FileLike: TypeAlias = str | os.PathLike[str] | DataFrameLike
ColumnKey: TypeAlias = str | int  # its heading, or its place from 0
Columns: TypeAlias = ColumnKey | Sequence[ColumnKey]


class ReadOptions(TypedDict, total=False):
    """The arguments of `Data.read` besides `path` and `by`."""

    time: Columns | None
    value: Columns | None
    inputs: str | Sequence[str] | None
    start: TimeLike | None
    end: TimeLike | None
    unit: str | None
    cumulative: bool | None
    censored: bool | None
    dead_time: TimeLike
    gap: TimeLike | None
    shut: float | str | np.generic
    delimiter: str | None
    decimal: str | None
    dayfirst: bool | None
    missing: str | NumbersLike | None
    encoding: str | None
    sheet: str | int | None
    skip: int


@dataclasses.dataclass(frozen=True)
class FileReader:
    """How one class of data is read. Both functions take that class first."""

    kind: type
    from_table: Callable[..., Maker]  # its keyword-only arguments are the class's own options
    from_scan: Callable[..., Any] | None = None


def read(reader: FileReader, path: Any, by: Any, arguments: dict[str, Any]) -> Any:
    """`arguments` are the options of the layout, and those of the class of data."""
    if not (isinstance(path, str | os.PathLike) or is_frame(path)):
        raise DataError(f"path is {path!r}; it must be the name of a file, or a data frame")
    names = [field.name for field in dataclasses.fields(Options)]
    options = Options(**{name: arguments.pop(name) for name in names if name in arguments})
    inputs = arguments.pop("inputs", None)
    inputs = [inputs] if isinstance(inputs, str) else inputs
    if not (
        inputs is None
        or (isinstance(inputs, list | tuple) and all(isinstance(x, str) for x in inputs))
    ):
        raise DataError(f'inputs is {inputs!r}; give a list of headings, such as ["age"]')
    kind, plan = reader.kind, reader.from_table
    if unknown := set(arguments) - {"time", "value", *(plan.__kwdefaults__ or ())}:
        raise TypeError(f"{kind.__name__}.read takes no argument {min(unknown)!r}")
    source, shown = path, "the data frame" if is_frame(path) else os.fspath(path)
    try:
        if not is_frame(path):
            file = Path(path).expanduser()
            source = unpacked(file.read_bytes())
            suffix = Path(file.stem if file.suffix.lower() in SUFFIXES else file).suffix.lower()
            if program := {".scn": "SCAN", ".dwt": "QuB"}.get(suffix):
                if inputs:
                    raise DataError(f"a {program} file has no columns for inputs; leave them out")
                if reader.from_scan is None:
                    raise DataError(f"a {program} file holds dwells; read it with jf.Dwells.read")
                return reader.from_scan(kind, source, program == "QuB", **arguments)
        wanted = np.hstack(
            [np.array(x, object) for x in (by, arguments["time"], arguments["value"], inputs)]
        )
        table = Reader(source, options, [x for x in wanted if isinstance(x, str)])
        for name in arguments.keys() & {"start", "end"}:
            arguments[name] = _read_limit(arguments[name], name)
        from_table = functools.partial(plan, kind)
        return _records(
            table, by, _with_inputs(from_table, inputs) if inputs else from_table, arguments
        )
    except DataError as error:
        raise type(error)(f"{shown}: {error}") from None


def _with_inputs(plan: Callable[..., Maker], names: Sequence[str]) -> Callable[..., Maker]:
    def planned(table: Reader, **arguments: Any) -> Maker:
        columns = {name: table.take(name, "inputs") for name in names}
        values = {name: table.numbers_or_names(column) for name, column in columns.items()}
        make = plan(table, **arguments)

        def made(rows: RowIndices) -> Any:
            found, order = make(rows), table.order(rows)
            for record in found if isinstance(found, list) else [found]:
                record._set(
                    inputs={name: _for_record(record, name, x[order]) for name, x in values.items()}
                )
                record._set(inputs=read_inputs(record.inputs, record._row_starts, "row"))
            return found

        return made

    return planned


def _for_record(record: Any, name: str, column: Any) -> Any:
    """A column that never changes is a number for the record."""
    known = column[column == column]
    if len(known) == len(column) > 0 and np.all(known == known[0]):
        return known[0].item()
    count = len(record._row_starts.numbers)
    if len(column) == count + 1 and hasattr(record, "edges"):  # a row for each edge
        raise DataError(
            f"the input {name!r} has an entry for each edge, and it is unclear which bin each is "
            "for; give a row for each bin, with start= or end="
        )
    if len(column) != count:
        raise DataError(
            f"the input {name!r} changes, but the file's rows have been merged or cut; give it as "
            "a jf.Covariate"
        )
    return column


def _read_limit(given: Any, name: str) -> Any:
    """Text is read as a cell is, so long as it has only one meaning."""
    if not isinstance(given, str):
        return given
    moments = {read_moment(given, order) for order in ("day", "month")} - {None}
    if len(moments) == 1 and (moment := moments.pop()):
        return np.array(moment[0] // 1000, "m8[us]" if moment[1] == "clock" else "M8[us]")[()]
    if (number := read_number(given, ".")) is None:
        raise DataError(f"{name} is {given!r}; write a number, HH:MM, or a date as YYYY-MM-DD")
    return number


def _records(table: Reader, by: Any, plan: Callable[..., Maker], arguments: dict[str, Any]) -> Any:
    if by is not None and by is not False:
        names, places = table.names(table.take(by, "by"))
        groups = np.split(np.argsort(places, kind="stable"), np.cumsum(np.bincount(places))[:-1])
        table.groups = dict(zip(names, groups, strict=False))
    make = plan(table, **arguments)
    for column in table.left("record") if by is None else ():
        if 1 < len(set(column.cells)) < len(column.cells):
            raise DataError(
                f"column {column} seems to tell records apart; pass by={column} for a list of "
                "them, or by=False to read all rows as one"
            )
    if table.groups is None:
        return _locate(table, make, table.records()[0])
    found = [(key, _locate(table, make, rows)) for key, rows in table.groups.items()]
    pairs = [(key, x) for key, own in found for x in (own if isinstance(own, list) else [own])]
    return Records([record for _, record in pairs], [key for key, _ in pairs])


def _locate(table: Reader, make: Maker, rows: RowIndices) -> Any:
    """Adds the line to an error that names an index."""
    try:
        return make(rows)
    except DataError as error:
        index = re.search(r"\b(times|values|counts|durations|marks|labels|z)\[(\d+)", str(error))
        if index is None or int(index[2]) >= len(rows):
            raise
        hint = ", or pass by= if the file holds several records" * ("sorted" in str(error))
        raise DataError(f"near line {table.lines[rows[int(index[2])]]}, {error}{hint}") from None
