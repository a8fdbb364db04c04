"""Events whose rate depends on the signal, seen at their times or counted in bins."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Floats
from .._data import Counts, Events
from .._errors import DataError, ModelError
from .._formula.graph import NON_NEGATIVE, ZERO, new_inputs
from .._formula.program import Formula
from .._formula.rules import where
from .._formula.symbolic import Expr
from .._formula.trace import Tracer, is_function
from .._laws.discrete import poisson_log_mass
from .._laws.law import checked
from .._rows import Rows
from .._stored import stored
from .datum_law import check_constant_law, sample, score, traced_law
from .observation import Integrand, Link, Observation, Source, Truth, fit_width, seen_flags

Rates = np.ndarray[Any, Any]  # of expressions; shape () or (kinds,)


@dataclass(frozen=True, kw_only=True)
class EventLink(Link):
    def reference(self) -> tuple[Floats, float]:
        kinds = int(np.prod(self.intensity_shape or ()))
        unknown = np.isnan(self.rows.values).any(axis=1)  # such an event could be of any kind
        return unknown * np.log(kinds), -kinds


@dataclass(frozen=True, kw_only=True)
class CountLink(Link):
    def reference(self) -> tuple[Floats, float]:
        rows, widths = self.rows, self.rows.gaps()
        masses = Formula([self.factor], 0, self.inputs)
        return masses(0, rows.values[:, :0], *[widths] * rows.values.shape[1], *rows.values.T)[0], 0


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
        for name, rate in self._entries().items():
            if not is_function(rate):
                checked(rate, NON_NEGATIVE, name)
        if self.mark is not None:
            check_constant_law(self.mark, "mark")

    def _entries(self) -> dict[str, Any]:
        if isinstance(self.rate, list) and any(is_function(r) or np.ndim(r) for r in self.rate):
            return {f"rate[{k}]": rate for k, rate in enumerate(self.rate)}
        if np.ndim(self.rate) == 2:
            return {f"rate[{k}]": rate for k, rate in enumerate(self.rate)}
        return {"rate": self.rate}

    def _rates(self, tracer: Tracer) -> Rates:
        traced = {name: tracer(rate, name) for name, rate in self._entries().items()}
        rates = checked(
            traced.get("rate", list(traced.values())), NON_NEGATIVE, tracer.label("rate")
        )
        if rates.ndim and self.mark is not None:
            raise ModelError(
                f"{tracer.label('rate')} lists kinds of event, which the marks tell apart, so "
                "there can be no mark law as well; give each kind a channel of its own"
            )
        return rates

    def _links(self, tracer: Tracer, records: Sequence[Any]) -> list[Link]:
        rates = self._rates(tracer)
        windows = [data._window for data in records]
        if isinstance(records[0], Counts):
            counts = [
                fit_width(x.counts, rates.size, "counts", tracer.label("rate")) for x in records
            ]
            return [
                _binned(rates, Rows.join(windows, [x._reports.numbers for x in records], counts))
            ]
        times = [data._knots.numbers for data in records]
        if rates.size > 1 or (rates.ndim and all(data.marks is not None for data in records)):
            rows = Rows.join(windows, times, [data._kinds(rates.size)[:, None] for data in records])
            (kind,) = row = new_inputs(1)
            own = (where((kind == k) | (kind != kind), rate, 0) for k, rate in enumerate(rates))
            factor = sum(own, ZERO).log()
        else:
            rows, row, density = self._marks(tracer, records, windows, times)
            factor = rates.item().log() + density
        integrand = Integrand(list(rates.flat), list(rates.flat), running=True)
        return [
            EventLink(
                rows=rows,
                factor=factor,
                inputs=row,
                integrand=integrand,
                intensity_shape=rates.shape,
            )
        ]

    def _marks(
        self, tracer: Tracer, records: Sequence[Events], windows: Any, times: Sequence[Floats]
    ) -> tuple[Rows, list[Expr], Expr]:
        marked = {data.marks is not None for data in records if len(data.times)}
        if self.mark is None:
            if True in marked:
                raise DataError(
                    "Events has marks, but the PointProcess has one rate and no mark law; give it "
                    "mark= or a list of rates, or leave the marks out"
                )
            return Rows.join(windows, times, [np.empty((len(x), 0)) for x in times]), [], ZERO
        if False in marked:
            raise DataError(
                "the PointProcess has a mark law, but Events has no marks; pass marks=, with NaN "
                "for those that are missing"
            )
        law, owner = traced_law(tracer, self.mark, "mark"), tracer.label("mark")
        marks = [np.empty(0) if data.marks is None else data.marks for data in records]
        rows = Rows.join(windows, times, [fit_width(x, law.size, "marks", owner) for x in marks])
        return rows, *score(law, rows.values, owner)

    def _source(self, tracer: Tracer) -> Source:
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


def _binned(rates: Rates, rows: Rows) -> CountLink:
    integrals, row = new_inputs(rates.size), new_inputs(rates.size)
    terms = zip(seen_flags(row, rows.values), row, integrals, strict=True)
    return CountLink(
        rows=rows,
        factor=sum((where(seen, poisson_log_mass(n, mean), 0) for seen, n, mean in terms), ZERO),
        inputs=[*integrals, *row],
        integrand=Integrand(list(rates.flat), list(rates.flat), running=False),
        intensity_shape=rates.shape,
    )
