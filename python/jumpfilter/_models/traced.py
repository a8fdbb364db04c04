"""A model's functions as expressions, which are kept for as long as what they read is unchanged."""

import functools
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from .._base.cache import Cache
from .._base.errors import ModelError, channel_prefix
from .._base.time import Axis
from .._data.batch import Batch
from .._data.events import Events
from .._data.rows import Rows
from .._formula.breaks import CONSTANT, has_hidden_breaks, time_degree
from .._formula.graph import FINITE
from .._formula.scope import NeedsRecord, Scope, inputs_read
from .._formula.snapshot import Snapshot
from .._formula.trace import Tracer
from .._laws.law import checked
from .._problem.event_sums import PastEvents
from .._problem.problem import Problem
from .._problem.task import NO_EXPECTATIONS, Expectations
from .._problem.terms import require_steady_labels
from .._simulation.source import Source
from .input_columns import with_input_columns
from .observations.observation import Observation
from .record_scope import SIGNAL, RecordScope
from .signals.signal import Signal


class TracedModel:
    """`scopes` gives the scope of a channel's functions from its key, or of the signal's.

    In a shared scope it serves all data on one axis of time, and the first data only tells where to
    check it.
    """

    def __init__(
        self,
        signal: Signal,
        channels: dict[Any, Observation],
        window: tuple[float, float],
        axis: Axis,
        scopes: Callable[[Any], Scope],
    ) -> None:
        self._scopes = functools.cache(scopes)
        self.snapshot = Snapshot(signal, *channels.values())
        self._signal, self._channels, self._axis = signal, channels, axis
        self._tracer = signal._tracer(*window, axis, self._scopes(SIGNAL))
        self._dynamics = signal._dynamics(self._tracer)
        self._tracers, self._problems = Cache(), Cache()
        self._last_expected: tuple[Any, Snapshot, Expectations] | None = None

    def problem(
        self, parts: dict[Any, Batch], windows: dict[Any, tuple[float, float]]
    ) -> tuple[Problem, list[Rows]]:
        """For the records of each channel that has a window. Also returns the rows of each term."""
        tracers, keys, terms, rows = [], [], [], []
        for key, window in windows.items():
            records = parts[key]
            # Its own, as its functions need not be defined outside its window.
            kind: Any = type(records[0])
            tracer = self._tracers(
                (key, kind), functools.partial(self._channel_tracer, key, window)
            )
            tracers.append(tracer)
            for term, own in self._channels[key]._terms_for(tracer, records):
                keys.append(key)
                terms.append(tracer.cache(term, functools.partial(with_input_columns, term)))
                rows.append(own)

        def join() -> Problem:
            slow = [reason for own in (self._tracer, *tracers) for reason in own.slow_functions()]
            breaks = self._tracer.breaks(*tracers)
            chain = self._dynamics.chain
            rates = [x for term in terms if term.integrand for x in term.integrand.values]
            rates += list(chain.generator.rates) if chain and chain.varies else []
            keeps_ess = not breaks.is_empty or any(
                x.is_extended() for x in (self._tracer, *tracers)
            )
            keeps_ess |= bool(chain) and time_degree(rates) != CONSTANT
            if (inputs := inputs_read(rates)) and has_hidden_breaks(rates):
                raise NeedsRecord
            problem = Problem(self._dynamics, terms, keys, breaks, slow, keeps_ess, inputs)
            if problem.label_terms():
                self._dynamics.require_pure_jumps()
                require_steady_labels(
                    [x.labelling for x in problem.label_terms().values()], [x.reset for x in terms]
                )
            return problem

        return self._problems(tuple(terms), join), rows

    def _channel_tracer(self, key: Any, window: tuple[float, float]) -> Tracer:
        tracer = self._signal._tracer(*window, self._axis, self._scopes(key))
        return tracer.prefixed(channel_prefix(key))

    def source(self, key: Any) -> Source:
        """For simulating more of a channel's events."""
        return self._channels[key]._source(self._tracers((key, Events), lambda: self._tracer))

    def events_that_matter(self, keys: Iterable[Any], time: float) -> dict[Any, PastEvents]:
        """Those that later chunks of the record must remember, by channel."""
        scopes = {key: self._scopes(key) for key in keys}
        return {
            k: x.events_that_matter(time)
            for k, x in scopes.items()
            if isinstance(x, RecordScope) and x.sums
        }

    def expectations(self, expect: Any, window: tuple[float, float]) -> Expectations:
        if not isinstance(expect, Mapping | None):
            raise ModelError('expect must be a dict of functions, such as {"rate": np.exp}')
        if not expect:
            return NO_EXPECTATIONS
        # The functions are kept beside their ids, which then cannot pass to others.
        key, last = [(name, id(own)) for name, own in expect.items()], self._last_expected
        if last and last[0][0] == key and last[1].is_current():
            return last[2]
        snapshot, tracer = (
            Snapshot(*expect.values()),
            self._signal._tracer(*window, self._axis, self._scopes(SIGNAL)),
        )
        arrays = {}
        for name, function in expect.items():
            subject = f"expect[{name!r}]"
            if isinstance(traced := tracer(function, subject), dict):
                raise ModelError(f"{subject} gives a dict; give a number or a list")
            arrays[name] = checked(traced, FINITE, subject, ndim=2)
        found = Expectations(arrays, tracer.slow_functions())
        self._last_expected = (key, list(expect.values())), snapshot, found
        return found
