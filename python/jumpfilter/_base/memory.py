"""Refuses work that cannot fit, which the system would otherwise end by killing the process."""

import contextlib
import math
import os
from pathlib import Path

from .errors import ModelError

_SMALL = 2e8  # bytes; less is not worth asking the system about
_CGROUPS = (
    ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory.stat", "anon "),
    (
        "/sys/fs/cgroup/memory/memory.limit_in_bytes",
        "/sys/fs/cgroup/memory/memory.stat",
        "total_rss ",
    ),
)


def free_memory() -> float:
    """In bytes: the least that the machine, a container and the process's own limit allow."""
    limits = [math.inf]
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
    for limit, usage, name in _CGROUPS:
        with contextlib.suppress(ValueError, OSError):
            limits.append(_entry(limit, "") - _entry(usage, name))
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
