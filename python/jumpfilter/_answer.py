"""What the verbs ask of a method, and what it gives back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._arrays import Floats
from ._errors import ImpossibleData
from ._running import Progress


@dataclass(frozen=True)
class Request:
    levels: Sequence[float]  # of the quantiles
    reset: bool  # after impossible data; else the record's filter stops there
    jumps: bool
    errors: bool
    generator: Callable[[], np.random.Generator]
    threads: int
    progress: Progress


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
    densities: Sequence[Callable[[], dict[str, Floats]]] = ()  # by record, to compute on first use
