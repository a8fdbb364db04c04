"""Refuses work that cannot fit, which the system would otherwise end by killing the process."""

import contextlib
import os
from pathlib import Path

from . import cgroups
from .errors import ModelError

_SMALL = 2e8  # bytes; less is not worth asking the system about


def free_memory() -> float:
    """In bytes: the least that the machine, its control group and the process's own limit allow."""
    limits = [cgroups.free_memory()]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with contextlib.suppress(ValueError, OSError):
        limits.append(
            1024 * (_entry("/proc/meminfo", "MemAvailable:") + _entry("/proc/meminfo", "SwapFree:"))
        )
    with contextlib.suppress(ValueError, OSError):
        limits.append(
            _entry("/proc/self/limits", "Max address space")
            - 1024 * _entry("/proc/self/status", "VmSize:")
        )
    return min(limits)


def _entry(path: str, name: str) -> int:
    lines = (x for x in Path(path).read_text().splitlines() if x.startswith(name))
    return int(next(lines, "").removeprefix(name).strip().partition(" ")[0])


def require_room(numbers: float, what: str, remedy: str) -> None:
    if 8 * numbers > _SMALL and 8 * numbers > (free := free_memory()):
        raise ModelError(
            f"{what} would take {8e-9 * numbers:,.1f} GB of memory, and {1e-9 * free:,.1f} GB is "
            f"free; {remedy}"
        )
