"""What every observation reduces to: something integrated along the path, and factors at knots."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from .._arrays import Floats
from .._batch import Batch
from .._data import Data, as_rows
from .._errors import DataError
from .._formula.graph import Rule, require, substitute
from .._formula.symbolic import Expr, lift
from .._formula.trace import Tracer
from .._rows import Rows
from .._stored import Stored
from .._time import Times


@dataclass(frozen=True)
class Integrand:
    values: list[Expr]
    noise: list[Expr]  # the variance per unit of time with which the data shows each integral
    running: bool  # a running weight, and not integrals over bins


@dataclass(frozen=True, kw_only=True)
class Link:
    """An observation tied to its data. See `Channel` and `Record` in the core.

    Subclasses add the structure that an exact filter needs.
    """

    rows: Rows
    factor: Expr
    inputs: list[Expr]  # those of `factor` after the state: the integrals, then the row
    integrand: Integrand | None = None
    intensity_shape: tuple[int, ...] | None = None
    flaw: str | None = None  # why the data has no density, in which case `factor` means nothing

    def expressions(self) -> list[Expr]:
        return [self.factor, *(self.integrand.values if self.integrand else [])]

    def reference(self) -> tuple[Floats, float] | None:
        """The terms and the rate of a `Reference`, unless they are zero."""
        return None

    def factor_at_one_state(self, width: Expr) -> Expr:
        """That of a bin throughout which the state stood still. It reads no integrals."""
        assert self.integrand is not None
        terms = [x * width for x in self.integrand.values]
        return substitute([self.factor], self.inputs[: len(terms)], terms)[0]


@dataclass(frozen=True, kw_only=True)
class MovingLink(Link):
    """A link whose rows also change the state."""

    moved: Sequence[Expr] = ()

    def expressions(self) -> list[Expr]:
        return [*super().expressions(), *self.moved]


@dataclass(frozen=True)
class Truth:
    """What a simulated path gives one observation to make its data from."""

    times: Times
    states: Floats  # (T, d)
    integrals: Floats  # (T - 1, k), between neighbouring times
    event_times: Floats
    event_states: Floats  # (events, d)
    event_kinds: Floats
    jump_times: Floats  # of the signal
    jump_states: Floats  # (jumps, d), just after each


@dataclass(frozen=True)
class Source:
    """How to simulate an observation: what the path must carry, and how that becomes data."""

    record: Callable[[Truth, np.random.Generator], Data]
    integrand: Integrand | None = None
    rates: list[Expr] = field(default_factory=list)  # of each kind of event
    labels: Any = None  # a Labelling, if the observation is noise-free
    dead_time: float = 0


class Observation(Stored, ABC):
    _takes: ClassVar[tuple[type[Data], ...]]

    @abstractmethod
    def _links(self, tracer: Tracer, records: Batch) -> Sequence[Link]:
        """For records of one class."""

    @abstractmethod
    def _source(self, tracer: Tracer) -> Source: ...


def seen_flags(row: Sequence[Expr], values: Floats) -> list[Expr]:
    """Whether each entry of a row is present; a constant for a column that has no gaps."""
    return [
        y == y if len(column) and np.isnan(column.max()) else lift(True)
        for y, column in zip(row, values.T, strict=True)
    ]


def fit_width(data: Floats, width: int, name: str, source: str) -> Floats:
    """The data as rows of the given width."""
    values = as_rows(data)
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
