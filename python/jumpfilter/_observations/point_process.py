"""Events whose rate depends on the signal, seen at their times or counted in bins."""

from typing import Any

import numpy as np

from .._arrays import Floats
from .._data import Counts, Events, as_rows
from .._errors import DataError, ModelError
from .._formula.graph import NON_NEGATIVE, ZERO, new_inputs
from .._formula.program import Formula
from .._formula.rules import where
from .._formula.symbolic import Expr
from .._formula.trace import Tracer, is_function
from .._laws.discrete import poisson_log_mass
from .._laws.law import checked, describe
from .._stored import stored
from .observation import (
    Integrand,
    Link,
    Observation,
    Source,
    Truth,
    require_width,
    running_total,
    seen_flags,
)
from .sampled import sample, score, traced_law


@stored
class PointProcess(Observation):
    """Events at `rate`, a function of the state. Takes `Events` or `Counts`.

    A list of K rates gives K kinds of event, told apart by the marks 0 to K - 1. With one rate,
    `mark(x)` may give the law of an event's mark.
    """

    rate: Any
    mark: Any = None

    _takes = (Events, Counts)

    def __post_init__(self) -> None:
        self._keep_copies()
        listed = isinstance(self.rate, list)
        constants = [0 if is_function(r) else r for r in (self.rate if listed else [self.rate])]
        self._read_rates(constants if listed else constants[0], "rate")
        if self.mark is not None and not is_function(self.mark):
            describe(self.mark, "mark")

    def _read_rates(self, value: Any, name: str) -> np.ndarray[Any, Any]:
        rates = checked(value, NON_NEGATIVE, name)
        if rates.ndim and self.mark is not None:
            raise ModelError(
                f"{name} lists kinds of event, which the marks tell apart, so there can be no mark "
                "law as well; give each kind a channel of its own"
            )
        return rates

    def _rates(self, tracer: Tracer) -> np.ndarray[Any, Any]:
        if isinstance(self.rate, list):
            value = [tracer(rate, f"rate[{k}]") for k, rate in enumerate(self.rate)]
        else:
            value = tracer(self.rate, "rate")
        return self._read_rates(value, tracer.label("rate"))

    def _links(self, tracer: Tracer, data: Events | Counts) -> list[Link]:
        rates = self._rates(tracer)
        if isinstance(data, Counts):
            return [_binned(rates, data, tracer.label("rate"))]
        start, end = float(data._start.numbers), float(data._end.numbers)
        times = data._knots.numbers
        values, row, factor = self._event_factor(tracer, rates, data)
        integrand = Integrand(list(rates.flat), list(rates.flat), True, start, end)

        def reference(at: Floats) -> Any:
            unknown = np.isnan(values).any(axis=1)  # such an event could be of any kind
            return running_total(times, unknown * np.log(rates.size))(at) - rates.size * (
                np.clip(at, start, end) - start
            )

        return [Link(start, end, times, values, factor, row, integrand, rates.shape, reference)]

    def _event_factor(
        self, tracer: Tracer, rates: np.ndarray[Any, Any], data: Events
    ) -> tuple[Floats, list[Expr], Expr]:
        if rates.size > 1 or (rates.ndim and data.marks is not None):
            (kind,) = new_inputs(1)
            own = sum(
                (where((kind == k) | (kind != kind), r, 0) for k, r in enumerate(rates)), ZERO
            )
            return data._kinds(rates.size)[:, None], [kind], own.log()
        log_rate = rates.item().log()
        if len(data.times) == 0 or (self.mark is None and data.marks is None):
            return np.empty((len(data.times), 0)), [], log_rate
        if self.mark is None:
            raise DataError(
                "Events has marks, but the PointProcess has one rate and no mark law; give it "
                "mark= or a list of rates, or leave the marks out"
            )
        if data.marks is None:
            raise DataError(
                "the PointProcess has a mark law, but Events has no marks; pass marks=, with NaN "
                "for those that are missing"
            )
        law = traced_law(tracer, self.mark, "mark")
        values, row, log_density = score(law, data.marks, "marks", tracer.label("mark"))
        return values, row, log_rate + log_density

    def _source(self, tracer: Tracer, times: Floats) -> Source:
        rates = self._rates(tracer)
        law = None if self.mark is None else traced_law(tracer, self.mark, "mark")

        def record(truth: Truth, generator: np.random.Generator) -> Events:
            marks = truth.event_kinds if rates.ndim else None
            if law is not None:
                marks = sample(law, truth.event_times, truth.event_states, generator)
            axis, (start, end) = truth.times.axis, truth.times.given[[0, -1]]
            stamps = np.clip(axis.stamps(truth.event_times), start, end)
            return Events(stamps, start=start, end=end, marks=marks, unit=axis.unit)

        return Source(record, rates=list(rates.flat))


def _binned(rates: np.ndarray[Any, Any], data: Counts, name: str) -> Link:
    edges = data._knots.numbers
    counts = require_width(as_rows(data.counts), rates.size, "counts", name)
    integrals, row = new_inputs(rates.size), new_inputs(rates.size)
    terms = zip(seen_flags(row, counts), row, integrals, strict=True)
    factor = sum((where(seen, poisson_log_mass(n, mean), 0) for seen, n, mean in terms), ZERO)

    def reference(at: Floats) -> Floats:
        masses = Formula([factor], 0, [*integrals, *row])
        widths = [np.diff(edges)] * rates.size
        return running_total(edges[1:], masses(0, counts[:, :0], *widths, *counts.T)[0])(at)

    integrand = Integrand(list(rates.flat), list(rates.flat), False, edges[0], edges[-1])
    inputs = [*integrals, *row]
    return Link(
        edges[0], edges[-1], edges[1:], counts, factor, inputs, integrand, rates.shape, reference
    )
