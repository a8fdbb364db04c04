"""How a prepared method is to be run."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arrays import Floats, flag, one_of, to_floats
from .._base.errors import ModelError
from .._base.native import core
from .._base.running import Progress
from .schedule import Step


@dataclass(slots=True)  # not frozen, which would slow down each online update
class RunOptions:
    key: Callable[[], Sequence[int]]  # of the call; see `RandomKey`
    threads: int = 1
    progress: Progress = None
    levels: Sequence[float] = ()  # of the quantiles
    reset: bool = False  # after impossible data; else the record's filter stops there
    jumps: bool = False
    errors: bool = False
    smooth: bool = False
    paths: int = 0
    decodes: bool = False  # the most probable sequence of a chain is wanted
    only_if_cheap: bool = False  # else another method takes over; see `TooCostly`
    most_work: float = math.inf  # for a record, in the units of `RawResult.work`
    state: Floats | None = None  # for a chunk of one record: that after the last, or empty at first
    step_memory: Sequence[float] | None = None  # that the last chunk has left
    steps: Sequence[Step] | None = None  # by record number, in place of choosing them

    @property
    def resumes(self) -> bool:
        return self.state is not None and len(self.state) > 0

    def saved_state(self) -> core.SavedState | None:
        return None if self.state is None else core.SavedState(self.state)

    def key_of(self, number: int) -> list[int]:
        """A record's draws depend on its place in the call, and not on where it is computed."""
        *words, last = self.key()
        return [*words, (last + number) % 2**64]


def read_options(quantiles: Any, jumps: Any, errors: Any, on_impossible: str) -> dict[str, Any]:
    """A user's arguments as fields of a `RunOptions`."""
    one_of(on_impossible, "on_impossible", ("raise", "reset"))
    levels = np.atleast_1d(to_floats(quantiles, "quantiles", ModelError))
    if levels.ndim != 1 or not np.all((levels >= 0) & (levels <= 1)):
        raise ModelError(f"quantiles is {quantiles!r}; give a list of levels between 0 and 1")
    return {
        "levels": list(map(float, levels)),
        "reset": on_impossible == "reset",
        "jumps": flag(jumps, "jumps"),
        "errors": flag(errors, "errors"),
    }
