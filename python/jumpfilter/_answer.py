"""What the verbs ask of a method, and what it gives back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._arrays import Floats, flag, one_of, to_floats
from ._errors import ImpossibleData, ModelError
from ._native import core
from ._running import Progress


@dataclass(frozen=True)
class Request:
    key: Callable[[], Sequence[int]]  # of the call; it is drawn on first use, as that takes time
    threads: int = 1
    progress: Progress = None
    levels: Sequence[float] = ()  # of the quantiles
    reset: bool = False  # after impossible data; else the record's filter stops there
    jumps: bool = False
    errors: bool = False
    smooth: bool = False
    paths: int = 0
    decodes: bool = False  # the most probable sequence of a chain is wanted
    state: Floats | None = None  # for a chunk of one record: that after the last, or empty at first

    @property
    def resumes(self) -> bool:
        return self.state is not None and len(self.state) > 0

    def carry(self) -> core.Carry | None:
        return None if self.state is None else core.Carry(self.state)

    def key_of(self, number: int) -> list[int]:
        """A record's draws depend on its place in the call, and not on where it is computed."""
        *words, last = self.key()
        return [*words, (last + number) % 2**64]


def read_options(quantiles: Any, jumps: Any, errors: Any, on_impossible: str) -> dict[str, Any]:
    """A user's arguments as fields of a `Request`."""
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


@dataclass(frozen=True)
class Answer:
    """For all records of a question. Each field has a flat row for each report, end to end."""

    methods: Sequence[Any]
    logliks: Floats
    fields: dict[str, Floats]
    impossible: list[ImpossibleData]
    doubts: list[str]
    innovations: Sequence[Floats] = ()  # by link, a row for each of its own
    loglik_errors: Sequence[float] = ()  # by record
    keys: Sequence[Sequence[int]] = ()  # by record, if the filter has drawn
    state: Floats | None = None  # if the request has one
    repeat: Any = None  # the method that gives the same again, if that is not the one reported
    later: Sequence[Callable[[], dict[str, Any]]] = ()  # by record: fields for their first use
