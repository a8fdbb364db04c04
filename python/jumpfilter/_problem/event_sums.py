"""Sums of a kernel over a record's earlier events, as nodes of a graph. See `HistorySum`."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Floats
from .._base.errors import DataError, ModelError
from .._base.native import core
from .._formula.assumptions import current_values
from .._formula.breaks import Breaks
from .._formula.context import refuse
from .._formula.exponentials import exponential_terms, with_powers_as_exponentials
from .._formula.graph import (
    TIME,
    ZERO,
    new_inputs,
    parameter_node,
    parameters_read,
    run,
    state,
    substitute,
    value_of,
    walk,
)
from .._formula.program import NO_VALUES, Formula, Numbers
from .._formula.scope import KernelTerm, name_of
from .._formula.symbolic import Expr, lift
from .time_mesh import TimeMesh

MOST_EVENTS = 200_000  # under a kernel that is no sum of exponentials, as the work is their square
_MOST_LAGS = 64


@dataclass(frozen=True)
class PastEvents:
    """`marks` has a row for each event. With several kinds, that holds the place of its kind."""

    times: Floats = field(default_factory=lambda: np.empty(0))
    marks: Floats = field(default_factory=lambda: np.empty((0, 0)))
    inputs: Mapping[str, Floats] = field(default_factory=dict)

    def column(self, source: Expr) -> Floats:
        """For the symbol of an input, or for a component of the mark."""
        if len(self.times) == 0:
            return self.times
        name = name_of(source)
        marks = self.marks[:, source.payload : source.payload + 1] if name is None else None
        found = self.inputs.get(name) if name else marks.ravel() if marks is not None else None
        what = "a mark" if name is None else f"the input {name!r}"
        if found is None or len(found) == 0:
            raise DataError(
                f"the kernel of a History reads {what}, but the events have none; give it"
            )
        if (bad := np.isnan(found)).any():
            raise DataError(
                f"the kernel of a History reads {what}, but that is missing for the event at "
                f"{self.times[bad][0]:g}; fill it in"
            )
        return found

    def chosen(self, kept: NDArray[np.bool_] | slice) -> "PastEvents":
        inputs = {name: x[kept] for name, x in self.inputs.items()}
        return PastEvents(self.times[kept], self.marks[kept], inputs)


class EventSum:
    """With a `rate`, the kernel is its value at lag 0, and it decays at that rate."""

    def __init__(
        self, kind: int, kernel: Expr, rate: Expr | None, events: PastEvents, span: float
    ) -> None:
        self.kind, self.kernel, self.rate, self._span = kind, kernel, rate, span
        self.sources = [x for x in walk([kernel]) if x.op == "input" and x is not TIME]
        if kind >= 0 and len(events.times):
            if np.isnan(events.marks).any():
                raise DataError(
                    "a History needs the kind of every event, but one is missing; fill it in"
                )
            events = events.chosen(events.marks[:, 0] == kind)
        self.events = events
        if rate is None and len(events.times) > MOST_EVENTS:
            raise ModelError(
                f"there are {len(events.times):,} events, and the limit is {MOST_EVENTS:,} for a "
                "kernel that is no sum of exponentials; write it as such a sum, or use fewer"
            )
        self._read = list(map(parameter_node, parameters_read([kernel])))
        self._operands = [*([] if rate is None else [rate]), *self._read]
        routine = self.routine(self.sources, [0.0] * len(self._operands))
        (self.node,) = run(routine, 1, [TIME, *self._operands])

    def table(self, sources: Sequence[Expr]) -> Floats:
        """A row for each event. What this kernel does not read is left at zero."""
        table = np.zeros((len(self.events.times), len(sources)))
        for k, source in enumerate(sources):
            if any(source is own for own in self.sources):
                table[:, k] = self.events.column(source)
        return table

    def routine(
        self, sources: Sequence[Expr], parameters: Sequence[float] | None = None
    ) -> core.HistorySum:
        """For events that are described by these sources, which include its own."""
        extra = new_inputs(len(self._operands))
        old, new = (
            [*sources, *self._read],
            [*state(len(sources)), *extra[len(extra) - len(self._read) :]],
        )
        program = Formula(substitute([self.kernel], old, new), len(sources), extra).at()
        values = Numbers(self._operands).at().tolist() if parameters is None else parameters
        return core.HistorySum(
            program, self.rate is not None, values, self.events.times, self.table(sources)
        )

    @functools.cached_property
    def formula(self) -> Formula:
        """Of the lag, and of a row of `table` for its own sources."""
        return Formula(
            substitute([self.kernel], self.sources, state(len(self.sources))), len(self.sources)
        )

    @functools.cached_property
    def lags(self) -> Floats:
        """Where the kernel changes abruptly, or where a narrow peak lies that a step might miss."""
        if self.rate is not None or not self._span > 0:
            return NO_VALUES
        table, values = self.table(self.sources), current_values()
        typical = np.median(table, axis=0) if len(table) else np.ones(table.shape[1])
        (kernel,) = substitute([self.kernel], self.sources, typical.tolist())
        breaks = Breaks([kernel])
        lags = breaks.between(0, self._span, values)
        mesh = TimeMesh([kernel], [ZERO]).limits(0, self._span, lags, values)
        has_peak = mesh is not None and np.any(
            mesh.steps[1:] < np.maximum.accumulate(mesh.steps)[:-1] / 4
        )
        has_edge = breaks.parameters and not breaks.stay_outside(0, self._span)
        if has_edge or (has_peak and self._read):
            refuse("a parameter moves a peak or an edge of a kernel")
        if has_peak and mesh is not None:
            lags = np.union1d(lags, mesh.edges[1:-1][:: len(mesh.edges) // _MOST_LAGS + 1])
        return lags


def event_sums(term: KernelTerm, events: PastEvents, span: float) -> list[EventSum]:
    """They add up to the term's sum. No lag that matters is longer than the span."""
    kernel = with_powers_as_exponentials(lift(term.kernel))
    terms = exponential_terms(kernel)
    parts: Sequence[tuple[Expr, Expr | None]] = [(kernel, None)] if terms is None else terms
    return [EventSum(term.kind, x, rate, events, span) for x, rate in parts if value_of(x) != 0]
