"""The limits that Linux's control groups put on this process, as under Slurm or in a container."""

import contextlib
import functools
import math
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")


def free_memory(process: Path = _PROCESS) -> float:
    """In bytes. Files that are cached can be dropped, but shared memory cannot."""
    found = [math.inf]
    for folder in _folders("memory", process):
        for limit, names in (
            ("memory.max", ("anon", "shmem")),
            ("memory.limit_in_bytes", ("total_rss", "total_shmem")),
        ):
            with contextlib.suppress(ValueError, OSError):
                usage = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                used = sum(int(usage.get(name, 0)) for name in names)
                found.append(int((folder / limit).read_text()) - used)
    return min(found)


@functools.cache
def most_cpus(process: Path = _PROCESS) -> float:
    found = [math.inf]
    for folder in _folders("cpu", process):
        for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with contextlib.suppress(ValueError, OSError):
                quota, period = (
                    int(x) for own in files for x in (folder / own).read_text().split()
                )
                if quota > 0:
                    found.append(math.ceil(quota / period))
    return min(found)


def _folders(controller: str, process: Path) -> Iterator[Path]:
    """Of the process's own group and of each above it, in either version of cgroups."""
    try:
        groups = [x.split(":", 2)[1:] for x in (process / "cgroup").read_text().splitlines()]
        mounts = [x.split() for x in (process / "mountinfo").read_text().splitlines()]
    except OSError:
        return
    for root, point, kind, options in ([*x[3:5], x[-3], x[-1]] for x in mounts):
        if not (kind == "cgroup2" or (kind == "cgroup" and controller in options.split(","))):
            continue
        yield Path(point)
        for names, path in groups:
            is_ours = controller in names.split(",") if kind == "cgroup" else not names
            if is_ours and (own := PurePosixPath(path)).is_relative_to(root):
                inner = own.relative_to(root)
                yield from (Path(point, x) for x in (inner, *inner.parents))
