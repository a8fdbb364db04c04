"""What every observation reduces to: something integrated along the path, and factors at knots."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from .._arrays import Floats
from .._data import Data
from .._errors import DataError
from .._formula.graph import TIME, Rule, depends_on, require
from .._formula.program import compile_program
from .._formula.symbolic import Expr, lift
from .._formula.trace import Tracer
from .._native import core
from .._stored import Stored
from .._time import Times


@dataclass(frozen=True)
class Integrand:
    values: list[Expr]
    noise: list[Expr]  # the variance per unit of time with which the data shows each integral
    running: bool  # a running weight, and not integrals over bins
    start: float
    end: float


@dataclass(frozen=True)
class Link:
    """An observation tied to its data. See `Channel` and `Record` in the core."""

    start: float
    end: float
    times: Floats
    values: Floats  # a row for each time
    factor: Expr
    inputs: list[Expr]  # those of `factor` after the state: the integrals, then the row
    integrand: Integrand | None = None
    intensity_shape: tuple[int, ...] | None = None
    reference: Callable[[Floats], Any] = np.zeros_like  # the reference measure's running loglik

    def expressions(self) -> list[Expr]:
        return [self.factor, *(self.integrand.values if self.integrand else [])]

    def compile(self, size: int) -> core.Channel:
        values = self.integrand.values if self.integrand else []
        return core.Channel(
            compile_program(values, size) if values else None,
            self.integrand is not None and self.integrand.running,
            self.intensity_shape is not None,
            depends_on(values, TIME),
            compile_program([self.factor], size, self.inputs),
        )


@dataclass(frozen=True)
class Truth:
    """What a simulated path gives one observation to make its data from."""

    times: Times
    states: Floats  # (T, d)
    integrals: Floats  # (T - 1, k), between neighbouring times
    event_times: Floats
    event_states: Floats  # (events, d)
    event_kinds: Floats


@dataclass(frozen=True)
class Source:
    """How to simulate an observation: what the path must carry, and how that becomes data."""

    record: Callable[[Truth, np.random.Generator], Data]
    integrand: Integrand | None = None
    rates: list[Expr] = field(default_factory=list)  # of each kind of event


class Observation(Stored, ABC):
    _takes: ClassVar[tuple[type[Data], ...]]

    @abstractmethod
    def _links(self, tracer: Tracer, data: Any) -> list[Link]: ...

    @abstractmethod
    def _source(self, tracer: Tracer, times: Floats) -> Source: ...


def seen_flags(row: Sequence[Expr], values: Floats) -> list[Expr]:
    """Whether each entry of a row is present; a constant for a column that has no gaps."""
    gaps: Any = np.isnan(values).any(axis=0)
    return [y == y if gap else lift(True) for y, gap in zip(row, gaps, strict=True)]


def require_width(values: Floats, width: int, name: str, source: str) -> Floats:
    if len(values) == 0:
        return np.empty((0, width))
    if values.shape[1] != width:
        raise DataError(
            f"{name} has {values.shape[1]} column{'s' * (values.shape[1] > 1)}, but {source} gives "
            f"{width}; they must match"
        )
    return values


def bounded(log_density: Expr, owner: str) -> Expr:
    rule = Rule(-np.inf, 1e300, "the law needs a finite density at the data")
    return require(log_density, rule, f"the log density of {owner}")


def running_total(times: Floats, terms: Floats) -> Callable[[Floats], Floats]:
    """The sum of the terms up to and including each time asked for; NaN counts as nothing."""
    totals = np.concatenate([[0], np.nancumsum(terms)])
    return lambda at: totals[np.searchsorted(times, at, side="right")]
