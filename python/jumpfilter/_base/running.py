"""What every call into the core needs: a random key, threads and a progress bar."""

import numbers
import os
import sys
import time
from collections.abc import Callable, Sequence
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .arrays import flag, whole_number
from .cgroups import most_cpus
from .errors import ModelError

Progress = Callable[[float], None] | None
# What `np.random.default_rng` takes.
Seed: TypeAlias = (
    int
    | np.integer[Any]
    | Sequence[int]
    | NDArray[np.integer[Any]]
    | np.random.SeedSequence
    | np.random.BitGenerator
    | np.random.Generator
    | np.random.RandomState
)

MOST_STEPS = 10**10


def read_rng(rng: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise ModelError(
            f"rng is {rng!r}; it must be a whole number from 0, a NumPy Generator or None"
        ) from None


def draw_key(generator: np.random.Generator) -> list[int]:
    return [int(word) for word in generator.integers(2**64, size=3, dtype=np.uint64)]


class RandomKey:
    """It is drawn on first use, as that takes time and most exact methods need none."""

    __slots__ = ("_key", "_rng")

    def __init__(self, rng: Any) -> None:
        self._rng, self._key = rng, list[int]()

    def __call__(self) -> list[int]:
        self._key = self._key or draw_key(read_rng(self._rng))
        return self._key


def count_threads(threads: int | None, executor: Any = None) -> int:
    if threads is not None:
        return whole_number(threads, "threads", 1024)
    if executor is not None:  # its workers would otherwise each take every CPU
        return 1
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return int(min(cpus or 1, most_cpus()))


def read_max_step(value: Any) -> float | None:
    if value is None:
        return None
    if isinstance(value, np.timedelta64) or not (
        isinstance(value, numbers.Real) and float(value) > 0
    ):
        raise ModelError(
            f"max_step is {value!r}; it must be a positive number in the model's unit of time, "
            "or None to have it chosen"
        )
    return float(value)


def require_few_steps(span: float, max_step: float) -> None:
    if span / max_step > MOST_STEPS:
        raise ModelError(
            f"max_step is {max_step:g}, which means {span / max_step:.3g} steps, and the limit is "
            f"{MOST_STEPS:.0e}; raise it, or leave it out to have it chosen"
        )


class ProgressBar:
    """Shown at once if `show` is true; if it is None, after two seconds and only to a person."""

    DELAY = 2.0

    def __init__(self, show: bool | None, label: str) -> None:
        self._label = label
        self._enabled = _someone_is_watching() if show is None else flag(show, "progress")
        self._due = time.monotonic() + (self.DELAY if show is None else 0)
        self._bar: Any = None

    def part(self, index: int, count: int) -> Progress:
        """The callback for one of `count` equal parts of the work."""
        return (lambda done: self._show((index + done) / count)) if self._enabled else None

    def _show(self, fraction: float) -> None:
        if time.monotonic() < self._due:
            return
        if self._bar is None:
            from tqdm.auto import tqdm

            layout = "{l_bar}{bar}| {remaining} left"
            self._bar = tqdm(total=1, initial=fraction, desc=self._label, bar_format=layout)
        self._bar.update(fraction - self._bar.n)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if self._enabled and kind is None:
            self._show(1)
        if self._bar is not None:
            self._bar.close()


def _someone_is_watching() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
