"""What simulation asks of signals and observations."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from .._base.arrays import Floats
from .._base.time import Axis, Times
from .._data.series import Data
from .._formula.symbolic import Expr
from .._formula.trace import Tracer
from .._laws.distribution import Distribution
from .._problem.dynamics import Dynamics
from .._problem.event_sums import EventSum
from .._problem.terms import Integrand


class SimulatedSignal(Protocol):
    """See `Signal`, which is in a higher layer."""

    @property
    def _names(self) -> tuple[str, ...] | None: ...
    def _initial(self) -> Distribution: ...
    def _tracer(self, start: float, end: float, axis: Axis, scope: Any = None) -> Tracer: ...
    def _dynamics(self, tracer: Tracer) -> Dynamics: ...
    def _shown(self, states: Floats) -> Any: ...
    def _hidden(self, values: Any) -> Floats: ...


class SimulatedObservation(Protocol):
    def _source(self, tracer: Tracer) -> "Source": ...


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
    event_marks: Floats | None = None  # if they were drawn with the events


@dataclass(frozen=True)
class Source:
    """How to simulate an observation: what the path must carry, and how that becomes data."""

    record: Callable[[Truth, np.random.Generator], Data]
    integrand: Integrand | None = None
    rates: list[Expr] = field(default_factory=list)  # of each kind of event
    # If the rates read earlier events: their sums, a draw of a mark, and the record's inputs.
    sums: Sequence[EventSum] = ()
    mark: Sequence[Expr] = ()
    input: Any = None
    is_called_back: bool = False  # a function that calls a History is
    labels: Any = None  # a Labelling, if the observation is noise-free
    dead_time: float = 0
    reset: dict[int, Expr] = field(default_factory=dict)  # components, after each of the times
