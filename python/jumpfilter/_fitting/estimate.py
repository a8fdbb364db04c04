"""What a search for the maximum is given, and what it finds."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np

from .._base.arrays import Floats
from .._base.errors import ImpossibleData, ModelError
from .._base.running import Progress
from .._methods.base import Method
from .._methods.select import DETERMINISTIC_FIRST
from .maximize import Optimum
from .parameters import Space, Start
from .parametric import Build, ParametricModel


@dataclass(frozen=True)
class Plan:
    """The arguments of a fit. It goes to the workers of an executor."""

    build: Build
    data: Any
    params: Mapping[str, Start]
    method: Method | None
    threads: int

    def model(self, space: Space) -> ParametricModel:
        """Each search has its own, so that its result does not depend on earlier ones."""
        return ParametricModel(
            self.build, self.data, space, self.method, DETERMINISTIC_FIRST, self.threads
        )


@dataclass
class Estimate:
    values: Floats  # of all the parameters
    optimum: Optimum  # in the free coordinates
    cov: Floats  # of the free values
    method: Method
    history: Floats  # a row for each stage: the loglik, and then the values
    loglik_error: float = 0
    notes: list[str] = field(default_factory=list)  # about the search itself
    warnings: list[str] = field(default_factory=list)  # of the filter at the values
    slow_functions: list[str] = field(default_factory=list)


def covariance_of_values(space: Space, optimum: Optimum) -> Floats:
    cov = optimum.cov * np.outer(space.slopes(optimum.point), space.slopes(optimum.point))
    cov[optimum.flat, optimum.flat] = np.inf
    return cov


def refuse_start(impossible: Sequence[ImpossibleData]) -> NoReturn:
    error = impossible[0] if impossible else ModelError("the loglik is not finite")
    error.args = (f"{error} at the starting values; start where the data is possible",)
    raise error


class CallCounter:
    """Shows progress. The number of calls is not known, so the bar only approaches its end."""

    def __init__(self, progress: Progress, typical: float) -> None:
        self._progress, self._typical, self._calls = progress, typical, 0

    def __call__(self) -> None:
        self._calls += 1
        if self._progress:
            self._progress(1 - math.exp(-self._calls / self._typical))
