"""What a method returns, before it is shaped into a `Result` for each record."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from .._base.arrays import Floats
from .._base.errors import ImpossibleData


@dataclass(slots=True)
class RawResult:
    """For all records of a task. Each field has a flat row for each report, end to end."""

    methods: Sequence[Any]  # by record: what ran, with the settings that it chose
    logliks: Floats
    fields: dict[str, Floats]
    impossible: list[ImpossibleData]
    warnings: list[str]
    innovations: Sequence[Floats] = ()  # by term, a row for each of its own
    loglik_errors: Sequence[float] = ()  # by record
    keys: Sequence[Sequence[int]] = ()  # by record, if the filter has drawn
    state: Floats | None = None  # if the options have one
    step_memory: Sequence[float] | None = None  # likewise, for the options of the next chunk
    work: float = 0  # of the costliest record, if the method may be too costly
    repeat: Any = None  # the method that gives the same again, if that is not the one reported
    later: Sequence[Callable[[], dict[str, Any]]] = ()  # by record: fields for their first use
