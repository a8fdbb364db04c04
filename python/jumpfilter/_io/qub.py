"""Reads the idealised single-channel records that the QuB program saves (.dwt)."""

import io
import re
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Floats
from .._base.errors import DataError


def read_qub(content: bytes) -> list[tuple[Floats, NDArray[Any]]]:
    """For each segment, the durations in seconds and the classes."""
    before, *parts = re.split(r"(?m)^\s*Segment:(.*)$", content.decode("latin-1"))
    if before.strip() or not parts:
        raise DataError("it does not begin with 'Segment:', as QuB's files do; rename it to .txt")
    segments = []
    for number, (header, body) in enumerate(zip(parts[::2], parts[1::2], strict=True), 1):
        try:
            with warnings.catch_warnings(action="ignore"):  # of an empty segment
                rows = np.loadtxt(io.StringIO(body), [("class", int), ("ms", float)], ndmin=1)
        except ValueError as error:
            raise DataError(
                f"segment {number} needs a class and a duration on each line ({error}); mend it"
            ) from None
        if (stated := re.search(r"Dwells:\s*(\d{1,12})", header)) and int(stated[1]) != len(rows):
            raise DataError(
                f"segment {number} has {len(rows):,} dwells, but its header says {stated[1]}; "
                "copy the file again"
            )
        segments.append((rows["ms"] / 1000, rows["class"]))
    return [own for own in segments if len(own[0])]
