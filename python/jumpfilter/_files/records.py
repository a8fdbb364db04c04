"""From a file's name to one record, or to a list of them."""

import dataclasses
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from .._data import Records
from .._dwells import Dwells
from .._errors import DataError
from .columns import Options, Reader
from .kinds import PLANS, Maker, Rows, scanned


def read(kind: type, path: Any, by: Any, arguments: dict[str, Any]) -> Any:
    """`arguments` are the options of the layout, and those of the kind's own function below."""
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"path is {path!r}; it must be the name of a file")
    names = [field.name for field in dataclasses.fields(Options)]
    options = Options(**{name: arguments.pop(name) for name in names if name in arguments})
    plan = next(plan for base, plan in PLANS.items() if issubclass(kind, base))
    if unknown := set(arguments) - {"time", "value", *plan.__kwdefaults__}:
        raise TypeError(f"{kind.__name__}.read takes no argument {min(unknown)!r}")
    file = Path(path).expanduser()
    try:
        if file.suffix.lower() == ".scn":
            if not issubclass(kind, Dwells):
                raise DataError("a SCAN file holds dwells; read it with jf.Dwells.read")
            return scanned(file.read_bytes(), **arguments)
        wanted = np.hstack(
            [np.array(x, object) for x in (by, arguments["time"], arguments["value"])]
        )
        table = Reader(file.read_bytes(), options, [x for x in wanted if isinstance(x, str)])
        return _records(table, by, plan, arguments)
    except DataError as error:
        raise type(error)(f"{os.fspath(path)}: {error}") from None


def _records(table: Reader, by: Any, plan: Callable[..., Maker], arguments: dict[str, Any]) -> Any:
    keys = None if by is None or by is False else table.texts(table.take(by, "by"))
    make = plan(table, **arguments)
    for column in table.left("record") if by is None else ():
        if 1 < len(set(column.cells)) < len(column.cells):
            raise DataError(
                f"column {column} seems to tell records apart; pass by={column} for a list of "
                "them, or by=False to read all rows as one"
            )
    if keys is None:
        return _locate(table, make, np.arange(len(table.lines)))
    groups: dict[str, list[int]] = {}
    for row, key in enumerate(keys):
        groups.setdefault(key, []).append(row)
    found = [(key, _locate(table, make, np.array(rows))) for key, rows in groups.items()]
    pairs = [(key, x) for key, own in found for x in (own if isinstance(own, list) else [own])]
    return Records([record for _, record in pairs], [key for key, _ in pairs])


def _locate(table: Reader, make: Maker, rows: Rows) -> Any:
    """Adds the line to an error that names an index."""
    try:
        return make(rows)
    except DataError as error:
        index = re.search(r"\b(times|values|counts|durations|marks|labels|z)\[(\d+)", str(error))
        if index is None or int(index[2]) >= len(rows):
            raise
        hint = ", or pass by= if the file holds several records" * ("sorted" in str(error))
        raise DataError(f"near line {table.lines[rows[int(index[2])]]}, {error}{hint}") from None
