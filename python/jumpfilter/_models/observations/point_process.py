"""Events whose rate depends on the signal, seen at their times or counted in bins."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._base.arrays import Floats
from ..._base.errors import DataError, ModelError, warn
from ..._base.signatures import Function
from ..._base.time import Axis
from ..._data.batch import Batch
from ..._data.binned import Counts
from ..._data.covariate import Covariate
from ..._data.events import Events
from ..._data.rows import Rows
from ..._data.series import as_rows
from ..._formula.graph import NON_NEGATIVE, TIME, ZERO, new_inputs
from ..._formula.rules import where
from ..._formula.scope import SymbolicScope, name_of
from ..._formula.symbolic import Expr, lift
from ..._formula.trace import Tracer, is_function
from ..._laws.discrete import poisson_log_mass
from ..._laws.distribution import Distribution
from ..._laws.law import LawLike, checked
from ..._problem.event_sums import EventSum
from ..._problem.terms import CountTerm, EventTerm, Integrand, LikelihoodTerm, score, seen_flags
from ..._simulation.source import Source, Truth
from ..._stored import stored
from ..arguments import Coefficient
from ..record_scope import RecordScope
from .datum_law import check_constant_law, sample, traced_law
from .observation import Observation, fit_width, joined_rows

Rates = np.ndarray[Any, Any]  # of expressions; shape () or (kinds,)


@stored
class PointProcess(Observation):
    """Events whose rate depends on the signal, as in a Cox process.

    The data is `Events` if their times are known, and `Counts` if only their numbers in bins are.
    Both functions may also take `t` and `inputs`, as `Model` explains, and may call a `History` of
    the earlier events.

    Parameters
    ----------
    rate : callable, float, list or dict
        `rate(x)` gives the mean number of events in a unit of time. For a `MarkovChain`, a list of
        numbers gives the rate in each state.

        For K kinds of event, give a list of K rates, or a function that returns one. The marks of
        the events are then 0 to K - 1. With a dict of rates, the marks are its names.
    mark : callable, law or list, optional
        `mark(x)` gives the law of a value that comes with each event, such as a magnitude. It is
        written as the law of `Sampled` is, and cannot be combined with kinds of event.

    Examples
    --------
    Photons of two colours show the state of a molecule:

    >>> chain = jf.MarkovChain([[0, 1], [1, 0]], values=[0.2, 0.8])
    >>> photons = jf.PointProcess({"red": lambda x: 50 * x, "green": lambda x: 50 * (1 - x)})
    >>> events = jf.Events([0.01, 0.03], start=0, end=0.03, marks=["red", "red"])
    >>> jf.filter(jf.Model(chain, photons), events).probs.round(2)
    array([[0.2 , 0.8 ],
           [0.06, 0.94]])
    """

    rate: Coefficient
    mark: Function | LawLike | None = None

    _takes = (Events, Counts)

    def __post_init__(self) -> None:
        self._keep_copies()
        for name, rate in self._entries().items():
            if not is_function(rate):
                checked(rate, NON_NEGATIVE, name)
        if self.mark is not None:
            check_constant_law(self.mark, "mark")

    def _entries(self) -> dict[str, Any]:
        if isinstance(self.rate, dict):
            if not self.rate or not all(isinstance(name, str) and name for name in self.rate):
                raise ModelError("a dict of rates needs at least one, and text for each name")
            return {f"rate[{name!r}]": rate for name, rate in self.rate.items()}
        if isinstance(self.rate, list) and any(is_function(r) or np.ndim(r) for r in self.rate):
            return {f"rate[{k}]": rate for k, rate in enumerate(self.rate)}
        given: Any = self.rate
        if np.ndim(given) == 2:
            return {f"rate[{k}]": rate for k, rate in enumerate(given)}
        return {"rate": self.rate}

    def _kinds(self, signal: Any) -> Sequence[Any] | None:
        with contextlib.suppress(ModelError):
            return (
                self._listed_kinds()
                or self._traced_rates(signal._tracer(0, 1, Axis(), SymbolicScope()))[1]
            )
        return None

    def _listed_kinds(self) -> Sequence[Any] | None:
        entries = self._entries()
        return (
            None
            if "rate" in entries
            else list(self.rate if isinstance(self.rate, dict) else range(len(entries)))
        )

    def _rates(self, tracer: Tracer) -> tuple[Rates, Sequence[Any] | None]:
        """Also the kinds. A kernel may need those, so a function that gives them is tried first."""
        scope, kinds = tracer.scope.for_rates(), self._listed_kinds()
        if kinds is None and isinstance(scope, RecordScope):
            kinds = self._traced_rates(
                tracer.at_instants().within(scope.for_events(None, is_trial=True))
            )[1]
        return self._traced_rates(tracer.within(scope.for_events(kinds)))

    def _traced_rates(self, tracer: Tracer) -> tuple[Rates, Sequence[Any] | None]:
        traced = {name: tracer(rate, name) for name, rate in self._entries().items()}
        value, kinds = traced.get("rate", list(traced.values())), self._listed_kinds()
        if isinstance(value, dict):
            value, kinds = list(value.values()), list(value)
        rates = checked(value, NON_NEGATIVE, tracer.label("rate"))
        if rates.ndim and self.mark is not None:
            raise ModelError(
                f"{tracer.label('rate')} lists kinds of event, which the marks tell apart, so "
                "there can be no mark law as well; give each kind a channel of its own"
            )
        return rates, kinds or (range(rates.size) if rates.ndim else None)

    def _terms_for(self, tracer: Tracer, records: Batch) -> list[tuple[LikelihoodTerm, Rows]]:
        ((term, rows),) = self._plain_terms(tracer, records)
        if isinstance(term, EventTerm):
            for covariate in tracer.covariates.values():
                _warn_of_steps_at_events(covariate, rows)
        if not (sums := _sums(tracer)):
            return [(term, rows)]

        def with_sums() -> LikelihoodTerm:
            assert isinstance(tracer.scope, RecordScope) and isinstance(term, EventTerm)
            tracer.add_breaks(tracer.scope.breaks())
            return replace(term, sums=sums)

        return [(tracer.cache((term, "with sums"), with_sums), rows)]

    def _plain_terms(self, tracer: Tracer, records: Batch) -> list[tuple[LikelihoodTerm, Rows]]:
        rates, kinds = tracer.cache("rates", lambda: self._rates(tracer))
        if isinstance(records[0], Counts):
            return [_of_counts(tracer, records, rates)]
        if rates.size > 1 or (rates.ndim and all(data.marks is not None for data in records)):
            return [_of_kinds(tracer, records, rates, kinds or ())]
        marked = records.cache(
            "marked", lambda: {data.marks is not None for data in records if len(data.times)}
        )
        if self.mark is None:
            if True in marked and not any(
                name_of(x) is None for own in _sums(tracer) for x in own.sources
            ):
                raise DataError(
                    "Events has marks, but the PointProcess has one rate and no mark law; give it "
                    "mark= or a list of rates, or leave the marks out"
                )
            return [_of_times(tracer, records, rates)]
        if False in marked:
            raise DataError(
                "the PointProcess has a mark law, but Events has no marks; pass marks=, with NaN "
                "for those that are missing"
            )
        law = tracer.cache(
            "mark", lambda: traced_law(tracer.within(tracer.scope.for_rows()), self.mark, "mark")
        )
        return [_of_marks(tracer, records, rates, law)]

    def _source(self, tracer: Tracer) -> Source:
        rates, kinds = tracer.cache("rates", lambda: self._rates(tracer))
        law = None if self.mark is None else traced_law(tracer, self.mark, "mark")

        def record(truth: Truth, generator: np.random.Generator) -> Events:
            marks = truth.event_kinds if rates.ndim else None
            if kinds and isinstance(kinds[0], str):
                marks = np.array(kinds)[truth.event_kinds.astype(int)]
            if law is not None and truth.event_marks is not None:
                marks = truth.event_marks if law.vector else truth.event_marks[:, 0]
            elif law is not None:
                marks = sample(law, truth.event_times, truth.event_states, generator)
            axis, (start, end) = truth.times.axis, truth.times.given[[0, -1]]
            stamps = np.clip(axis.stamps(truth.event_times), start, end)
            return Events(stamps, start=start, end=end, marks=marks, unit=axis.unit)

        return Source(
            record,
            rates=list(rates.flat),
            sums=_sums(tracer),
            mark=law.draw() if law else [],
            input=lambda name: lift(tracer.scope.input(name, TIME)),
            is_called_back=tracer.hides_a_history(),
        )


def _sums(tracer: Tracer) -> list[EventSum]:
    return list(tracer.scope.sums) if isinstance(tracer.scope, RecordScope) else []


def _warn_of_steps_at_events(covariate: Covariate, rows: Rows) -> None:
    times, values = covariate._times.numbers, as_rows(covariate.values)
    is_step = np.diff(values, axis=0).any(axis=1) & (
        (covariate.kind == "previous") | (np.diff(times) == 0)
    )
    steps = times[1:][is_step]
    if (
        len(rows.times) >= 3
        and np.isin(rows.times, steps).mean() > 0.8
        and np.isin(steps, rows.times).mean() > 0.4
    ):
        warn(
            "a Covariate steps at the events themselves, so each event is scored by the rate that "
            "follows it; for a rate that depends on the earlier events, use jf.History"
        )


def _of_counts(tracer: Tracer, records: Batch, rates: Rates) -> tuple[LikelihoodTerm, Rows]:
    def counts(data: Counts) -> tuple[Floats, Floats]:
        values = fit_width(data.counts, rates.size, "counts", tracer.label("rate"))
        return data._reports.numbers, values

    def term() -> CountTerm:
        integrals, row = new_inputs(rates.size), new_inputs(rates.size)
        parts = zip(seen_flags(row, gaps), row, integrals, strict=True)
        return CountTerm(
            factor=sum(
                (where(seen, poisson_log_mass(n, mean), 0) for seen, n, mean in parts), ZERO
            ),
            inputs=[*integrals, *row],
            gaps=gaps,
            integrand=Integrand(list(rates.flat), list(rates.flat), running=False),
            intensity_shape=rates.shape,
        )

    rows, gaps = joined_rows(records, ("counts", rates.size), counts)
    return tracer.cache(("counts", gaps), term), rows


def _of_times(tracer: Tracer, records: Batch, rates: Rates) -> tuple[LikelihoodTerm, Rows]:
    rows, _ = joined_rows(
        records, "times", lambda x: (x._knots.numbers, np.empty((len(x.times), 0)))
    )
    return tracer.cache("times", lambda: _event_term(rates, rates.item().log(), [])), rows


def _of_kinds(
    tracer: Tracer, records: Batch, rates: Rates, kinds: Sequence[Any]
) -> tuple[LikelihoodTerm, Rows]:
    def term() -> EventTerm:
        (kind,) = row = new_inputs(1)
        own = (where((kind == k) | (kind != kind), rate, 0) for k, rate in enumerate(rates))
        return _event_term(rates, sum(own, ZERO).log(), row)

    rows, _ = joined_rows(
        records, ("kinds", *kinds), lambda x: (x._knots.numbers, x._kinds(kinds)[:, None])
    )
    return tracer.cache("kinds", term), rows


def _of_marks(
    tracer: Tracer, records: Batch, rates: Rates, law: Distribution
) -> tuple[LikelihoodTerm, Rows]:
    owner = tracer.label("mark")

    def marks(data: Events) -> tuple[Floats, Floats]:
        given = np.empty(0) if data.marks is None else data.marks
        return data._knots.numbers, fit_width(given, law.size, "marks", owner)

    def term() -> EventTerm:
        row, density = score(law, gaps, owner)
        return _event_term(rates, rates.item().log() + density, row)

    rows, gaps = joined_rows(records, ("marks", law.size), marks)
    return tracer.cache(("marks", gaps), term), rows


def _event_term(rates: Rates, factor: Expr, row: list[Expr]) -> EventTerm:
    integrand = Integrand(list(rates.flat), list(rates.flat), running=True)
    return EventTerm(factor=factor, inputs=row, integrand=integrand, intensity_shape=rates.shape)
