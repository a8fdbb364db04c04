"""Reads the idealised single-channel records that the SCAN program saves (.scn)."""

import struct
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Floats
from .._base.errors import DataError

_VERSIONS = (103, 104, -103)  # the last is that of simulated records
_HEADER = 82  # bytes, up to the end of the title
_UNUSABLE = 8  # among an interval's flags


def read_scan(content: bytes) -> tuple[Floats, NDArray[Any], NDArray[np.bool_]]:
    """Each interval's duration in seconds, 1 if it is open, and whether it is unusable."""
    if len(content) < _HEADER:
        raise DataError(f"it has only {len(content)} bytes, too few for a SCAN file; copy it again")
    version, offset, count = struct.unpack_from("<3i", content)
    if version not in _VERSIONS or offset <= _HEADER or count < 0:
        raise DataError(
            f"it is not a SCAN file of version 103 or 104 (its header reads version {version}, "
            f"offset {offset}, {count} intervals); export the intervals as CSV instead"
        )
    first = offset - 1
    if len(content) < first + 7 * count:
        raise DataError(
            f"it is truncated: {count:,} intervals need {first + 7 * count:,} bytes, but it has "
            f"{len(content):,}; copy it again"
        )
    with np.errstate(invalid="ignore"):
        durations = np.frombuffer(content, "<f4", count, first).astype(float) / 1000
    amplitudes = np.frombuffer(content, "<i2", count, first + 4 * count)
    unusable = np.frombuffer(content, "i1", count, first + 6 * count) & _UNUSABLE != 0
    unusable[-1:] = True  # the recording stopped during it
    is_valid = (durations >= 0) & (durations < np.inf)
    if (bad := ~(is_valid | unusable)).any():
        raise DataError(
            f"interval {np.argmax(bad)} lasts {durations[bad][0] * 1000:g} ms, so the file is "
            "damaged; copy it again"
        )
    return np.where(is_valid, durations, 0), (amplitudes != 0).astype(np.int64), unusable
