"""The scope in which a model is traced for one record: its own inputs, and its own events."""

import copy
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._base.arrays import Floats
from .._base.cache import Cache
from .._base.errors import DataError, ModelError
from .._data.binned import Counts
from .._data.covariate import covered_times
from .._data.events import Events
from .._data.inputs import ALWAYS, RecordInputs, Series, as_covariates
from .._data.samples import Samples
from .._data.series import as_rows
from .._formula.graph import FINITE, TIME, ZERO, LookupTable, Rule, look_up, require
from .._formula.program import Formula, Numbers
from .._formula.scope import KernelTerm, Scope, SymbolicScope, Unwrapped, with_any_inputs
from .._formula.symbolic import Expr, objects, wrap
from .._problem.event_sums import EventSum, PastEvents, event_sums

_FORGOTTEN = 45  # time constants, after which an event adds nothing within rounding
_MOST_BREAKS = 10**8
SIGNAL = ()  # in place of a channel's key


@dataclass(frozen=True)
class Memory:
    """What the earlier chunks of a record have left: inputs that still hold, and events."""

    inputs: Mapping[str, Any] = field(default_factory=dict)
    events: Mapping[Any, PastEvents] = field(default_factory=dict)  # by channel
    is_online: bool = False

    def stored(self) -> dict[str, Any] | None:
        events = {key: dict(vars(own)) for key, own in self.events.items()}
        return {"inputs": dict(self.inputs), "events": events} if self.inputs or events else None

    @staticmethod
    def restored(stored: Mapping[str, Any] | None) -> "Memory":
        if stored is None:
            return Memory()
        events = {key: PastEvents(**own) for key, own in stored["events"].items()}
        return Memory(dict(stored["inputs"]), events, True)


def missing_input(name: str, known: Sequence[str]) -> DataError:
    have = f"it has only {', '.join(known)}" if known else "it has none"
    return DataError(
        f"the model reads the input {name!r}, but the data lacks it ({have}); pass it in inputs="
    )


def _covered(time: Any, name: str, series: Series) -> Any:
    """The time, which must be one at which the input is given, but for rounding."""
    if len(times := series.times) == 0 or times[0] <= ALWAYS:
        return time
    first, last = times[0], times[-1] if series.is_linear else math.inf
    covers = f"from {first:.12g} " + (f"to {last:.12g}" if series.is_linear else "on")
    rule = Rule(*covered_times(times, series.is_linear), f"it is given only {covers}, so extend it")
    checked = require(time, rule, f"the time at which the input {name!r} is needed")
    return checked if isinstance(time, Expr) else min(max(time, first), last)


class RecordScope(Scope):
    """For the functions of the signal, or of one channel. No lag is longer than from the first
    event, or the start, to the end of the window."""

    def __init__(
        self,
        record: Mapping[Any, Any],
        memory: Memory,
        window: tuple[float, float],
        key: Any = SIGNAL,
    ) -> None:
        self._record, self._memory, self._window, self._key = record, memory, window, key
        self._inputs = RecordInputs(record, memory.inputs)
        self._cache, self._at_rows, self._has_events = Cache(), False, False
        self.sums: list[EventSum] = []

    def input(self, name: str, time: Any) -> Any:
        found = self._cache(name, lambda: self._inputs.find(name, self._key))
        if found is None:
            raise Unwrapped(missing_input(name, self._inputs.names()))
        if not isinstance(found, Series):
            if found != found and self._window[1] > self._window[0]:
                raise Unwrapped(missing_input(name, []))
            if isinstance(found, str) or self._at_rows or not self._memory.is_online:
                return found
            # It may change in a later chunk, which must find the same method and saved state.
            found = Series(np.array([ALWAYS]), np.array([found]), False)
        if self._at_rows and self._is_tied(found):
            return SymbolicScope().input(name, time)
        if not isinstance(time, Expr):
            return found.at(np.array([_covered(time, name, found)]))[0]
        return self._cache((name, self._at_rows), lambda: self._looked_up(name, found))

    def _is_tied(self, series: Series) -> bool:
        """Whether rows at one time differ, so that the time cannot tell which is meant."""
        values = series.values.reshape(len(series.times), -1)
        is_tied = (np.diff(series.times) == 0) & (np.diff(values, axis=0) != 0).any(axis=1)
        if series.owner == (self._key,) and is_tied.any() and series.values.ndim == 2:
            raise Unwrapped(
                DataError(
                    "an input with several columns cannot differ between tied rows; give each "
                    "column a name of its own"
                )
            )
        return bool(series.owner == (self._key,) and is_tied.any())

    def _looked_up(self, name: str, series: Series) -> Any:
        times, values, time = series.times, as_rows(series.values), _covered(TIME, name, series)
        if len(times) == 0:
            times, values = np.zeros(1), np.full((1, values.shape[1]), np.nan)
        if self._at_rows and series.owner == (self._key,):
            values = self._without_unneeded_gaps(values)
        found = [
            look_up(LookupTable(times, np.ascontiguousarray(x), series.is_linear), time)
            for x in values.T
        ]
        if np.isnan(values).any():
            rule = FINITE._replace(advice="it is missing there, so fill it in")
            found = [require(x, rule, f"the input {name!r}") for x in found]
        return wrap(objects(found)) if series.values.ndim == 2 else found[0]

    def _without_unneeded_gaps(self, values: Floats) -> Floats:
        """A missing sample needs no input."""
        data = self._record[self._key]
        samples = getattr(data, "values", None)
        if samples is None or samples.dtype.kind != "f" or np.isnan(values).all(axis=0).any():
            return values
        is_idle: Any = np.isnan(as_rows(samples))
        is_idle = is_idle if is_idle.shape[1] == values.shape[1] else is_idle.all(axis=1)[:, None]
        is_idle = np.concatenate(
            [np.zeros((len(values) - len(is_idle), is_idle.shape[1]), bool), is_idle]
        )
        return np.asarray(np.where(is_idle & np.isnan(values), np.nanmax(values, axis=0), values))

    def for_rows(self) -> Scope:
        scope = copy.copy(self)
        scope._at_rows = True
        return scope

    for_bins = for_rows

    def for_events(self, kinds: Sequence[Any] | None, is_trial: bool = False) -> Scope:
        if is_trial:
            scope = copy.copy(self)
            scope._cache, scope.sums, scope._has_events = Cache(), [], True
            vars(scope)["events"], scope.is_trial = PastEvents(), True
            return scope
        self.kinds, self._has_events = kinds, True
        return self

    def as_in_real_calls(self, roots: Sequence[Expr]) -> Sequence[Expr]:
        return with_any_inputs(roots) if self._at_rows else roots

    def given(self, is_by_time: bool) -> dict[str, Any] | None:
        """A simulation's inputs, for its data: as given, if that has a row for each time."""
        data = self._record.get(None)
        if data is None or is_by_time:
            return data and data.inputs
        return as_covariates(data.inputs, data._knots)

    def changes(self) -> list[Any]:
        found = (self._inputs.find(name, self._key) for name in self._inputs.names())
        return [own.times for own in found if isinstance(own, Series)]

    def give_up(self) -> None:
        if self._at_rows and any(
            isinstance(x := self._inputs.find(name, self._key), Series) and self._is_tied(x)
            for name in self._inputs.names()
        ):
            raise ModelError(
                "a function that cannot be traced reads inputs that differ between tied rows; "
                "write it with NumPy's functions, or move the times apart"
            )

    def kernel_terms(self, history: Any) -> Any:
        if not self._has_events:
            Scope().summed([], 0.0)
        # The History is kept beside its id, which then cannot pass to another.
        return self._cache(id(history), lambda: (history, history._terms(self.kinds)))[1]

    def summed(self, terms: Sequence[KernelTerm], time: Any) -> Any:
        if not self._has_events:
            Scope().summed(terms, time)

        def build() -> tuple[Any, Expr]:
            first = min(self._window[0], *self.events.times[:1], math.inf)
            sums = [
                x for term in terms for x in event_sums(term, self.events, self._window[1] - first)
            ]
            self.sums += sums
            return terms, sum((x.node for x in sums), ZERO)

        try:
            node = self._cache(("sum", id(terms)), build)[1]
        except (DataError, ModelError) as error:
            raise Unwrapped(error) from None
        if isinstance(time, Expr):
            return node
        formula = self._cache(("formula", id(terms)), lambda: Formula([node], 0))
        return formula(time, np.empty((1, 0)))[0, 0]

    @functools.cached_property
    def events(self) -> PastEvents:
        """Those of earlier chunks, and then the record's own."""
        data, before = self._record.get(self._key), self._memory.events.get(self._key)
        if isinstance(data, Counts):
            raise DataError(
                "a History needs the times of the events, and Counts has none; pass Events"
            )
        if not isinstance(data, Events) or len(times := data._knots.numbers) == 0:
            return before or PastEvents()
        marks = np.empty((len(times), 0)) if data.marks is None else as_rows(data.marks)
        marks = marks if self.kinds is None else data._kinds(self.kinds)[:, None]
        found = (
            (name, self._inputs.at_rows(name, self._key, times)) for name in self._inputs.names()
        )
        inputs = {name: x for name, x in found if isinstance(x, np.ndarray) and x.ndim == 1}
        if before is None or len(before.times) == 0:
            return PastEvents(times, marks, inputs)
        width = min(marks.shape[1], before.marks.shape[1])
        blank = np.full(len(before.times), np.nan)
        return PastEvents(
            np.append(before.times, times),
            np.vstack([before.marks[:, :width], marks[:, :width]]),
            {name: np.append(before.inputs.get(name, blank), x) for name, x in inputs.items()},
        )

    def breaks(self) -> list[Floats]:
        """The times at which the sums change abruptly."""
        found = [self.events.times] if self.sums else []
        for own in self.sums:
            if len(own.lags) * len(own.events.times) > _MOST_BREAKS:
                raise ModelError(
                    f"a kernel changes abruptly at {len(own.lags):,} lags, which is too many for "
                    "so many events; use a smooth one"
                )
            found += [np.add.outer(own.events.times, own.lags).ravel()] * (len(own.lags) > 0)
        return found

    def events_that_matter(self, time: float) -> PastEvents:
        """To the sums from that time on."""
        rates = [0.0 if own.rate is None else float(Numbers(own.rate).at()) for own in self.sums]
        first = time - _FORGOTTEN / min(rates) if min(rates) > 0 else -math.inf
        return self.events.chosen(self.events.times >= first)


def scopes_of_a_simulation(times: Any, unit: str | None, inputs: Any) -> Callable[..., RecordScope]:
    """Gives a new scope for each channel."""

    def scope(window: tuple[float, float]) -> RecordScope:
        if inputs is None:
            return RecordScope({}, Memory(), window)
        data = Samples(times, np.zeros(np.size(times)), unit=unit, inputs=inputs)
        return RecordScope({None: data}, Memory(), window)

    return scope
