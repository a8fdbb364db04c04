"""Writes tables and pictures, all of them whole or none."""

import csv
import io
import os
import re
import shutil
import sys
import uuid
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._io.cells import is_missing, is_value


class CommandError(Exception):
    """A mistake in how the command was called."""


def check_targets(targets: Iterable[str | None], sources: Iterable[str]) -> None:
    """Before a long run, and not after it."""
    used = {Path(source).resolve() for source in sources}
    for name in filter(None, targets):
        target = Path(name).resolve()
        if target in used:
            raise CommandError(f"{name} is also an input or another output; choose another name")
        if target.is_dir() or not (_is_stream(name) or os.access(target.parent, os.W_OK)):
            raise CommandError(f"{name} cannot be written; name a file in a folder that exists")
        used.add(target)


def check_table(name: str | None) -> None:
    if name and _format(name) in ("xls", "xlsx", "ods", "parquet", "json", "npy", "png", "pdf"):
        raise CommandError(f"{name} would not hold what its name says; write a .csv or a .tsv")


def _is_stream(name: str) -> bool:
    return os.path.exists(name) and not os.path.isfile(name)


def write_all(files: Mapping[str | None, bytes]) -> None:
    """None stands for the standard output."""
    staged: dict[Path, Path] = {}
    try:
        for name, content in files.items():
            if name and not _is_stream(name):
                target = Path(name).resolve()
                staged[target] = target.with_name(f".{uuid.uuid4().hex}.part")
                staged[target].write_bytes(content)
                if target.exists():
                    shutil.copymode(target, staged[target])
        for target, part in staged.items():
            part.replace(target)
    finally:
        for part in staged.values():
            part.unlink(missing_ok=True)
    for name, content in files.items():
        if not name:
            sys.stdout.write(content.decode("utf-8-sig"))
        elif _is_stream(name):
            Path(name).write_bytes(content)


def table(parts: Sequence[Mapping[str, Any]], name: str | None) -> bytes:
    """The rows of each part in turn, which map the same headings to columns."""
    text = io.StringIO()
    is_tabbed = (name or "").lower().endswith(".tsv")
    writer = csv.writer(text, delimiter="\t" if is_tabbed else ",", lineterminator="\n")
    headings = list(dict.fromkeys(heading for part in parts for heading in part))
    writer.writerow(map(_as_text, headings))
    for part in parts:
        count = len(next(iter(part.values())))
        writer.writerows(
            zip(*(_cells(part.get(x, [""] * count), x) for x in headings), strict=True)
        )
    # Without the mark, Excel takes a file to be in a legacy code page.
    return text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig")


def _cells(column: Any, heading: str) -> list[Any]:
    values = np.asarray(column)
    if values.dtype.kind == "M":
        unit = next((x for x in ("D", "s") if np.all(values.astype(f"M8[{x}]") == values)), None)
        return list(np.datetime_as_string(values.astype(f"M8[{unit}]") if unit else values))
    if values.dtype.kind == "m":
        parts = (divmod(x, 6 * 10**10) for x in values.astype("m8[ns]").astype(np.int64).tolist())
        clocks = (f"{m // 60:02}:{m % 60:02}:{rest / 1e9:012.9f}" for m, rest in parts)
        return [x.rstrip("0").removesuffix(".") for x in clocks]
    if values.dtype.kind == "U":
        safe = {text: _as_text(text, heading != "label") for text in set(values.tolist())}
        return [safe[text] for text in values.tolist()]
    return ["" if x != x else x for x in values.tolist()]


def _as_text(name: str, keeps_numbers: bool = True) -> str:
    """A spreadsheet would run a formula, and turn 007 or MARCH1 into a number or a date."""
    name = re.sub(r"[\r\n\t]", " ", name)
    if keeps_numbers and re.fullmatch(r"0|[1-9][0-9]{0,10}", name):
        return name
    as_date = re.sub(r"([a-zA-Z])(\d)", r"\1 \2", name) + " 2000"
    is_word = name[:1].isalpha() and not (is_value(name) or is_value(as_date) or is_missing(name))
    return name if is_word or not name else f"'{name}"


def pyplot() -> Any:
    try:
        import matplotlib
    except ImportError:
        raise CommandError("--plot needs matplotlib: pip install matplotlib") from None
    matplotlib.use("Agg")
    import matplotlib.pyplot

    return matplotlib.pyplot


def check_picture(name: str | None) -> None:
    if name and _format(name) not in pyplot().FigureCanvasBase.get_supported_filetypes():
        raise CommandError(f"{name} is of no known kind of picture; end it in .png, .svg or .pdf")


def _format(name: str) -> str:
    return Path(name).suffix[1:].lower()


def picture(axes: Any, name: str) -> bytes:
    content, figure = io.BytesIO(), np.ravel(axes)[0].figure
    figure.savefig(content, format=_format(name), dpi=130)
    pyplot().close(figure)
    return content.getvalue()
