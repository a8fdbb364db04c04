"""Turns a user's function into expressions: by tracing it or, failing that, by calling it back."""

import copy
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._arrays import Floats
from .._errors import ModelError, channel_prefix, warn
from .._time import Axis, require_same_axis
from .breaks import find_breaks
from .context import Notes, taking_notes
from .graph import TIME, Callback, call, calls_back, state
from .program import Formula
from .structure import Layout, flatten, rebuild
from .symbolic import Expr, lift, objects, wrap
from .user import UserFunction, agree


def is_function(value: Any) -> bool:
    """SciPy's table-based distributions are callable too, but they are laws."""
    return callable(value) and not hasattr(value, "rvs")


class Tracer:
    """Traces the functions of one model. `probes` gives (n, size) states to check each trace on."""

    values: Any = None  # of a chain's states, by rows

    def __init__(
        self,
        probes: Callable[[], Floats],
        size: int,
        vector: bool,
        start: float,
        end: float,
        axis: Axis,
    ) -> None:
        self.size, self.vector = size, vector
        self.state: Sequence[Expr] = state(self.size)
        self.probes, self._axis = probes, axis
        self._window = self._hull = start, end  # where to probe, and where to look for breaks
        self._prefix = ""
        self._breaks: list[Floats] = []
        self._slow: dict[str, str] = {}

    def within(self, windows: Any, channel: Any) -> "Tracer":
        """For one channel, whose functions need not be defined outside its (start, end) windows."""
        tracer = self.named(channel_prefix(channel))
        tracer._window = max(windows, key=lambda window: window[1] - window[0])
        tracer._hull = min(start for start, _ in windows), self._hull[1]  # rates are forecast
        return tracer

    def named(self, prefix: str) -> "Tracer":
        """One whose messages begin with this."""
        tracer = copy.copy(self)
        tracer._prefix = prefix
        return tracer

    def label(self, name: str) -> str:
        return self._prefix + name

    def __call__(self, function: Any, name: str) -> Any:
        """What the function returns, with expressions for its numbers. A constant is itself."""
        if not is_function(function):
            return function
        return self._expressions(UserFunction(function, self.label(name), self.vector))

    def is_by_state(self, value: Any) -> bool:
        """Whether a sequence has an entry for each state of a chain."""
        return False

    def _expressions(self, user: UserFunction) -> Any:
        layout, times, states, expected = self._probe(user)
        numbers, reason = self._trace(user, layout)
        if numbers and not reason:
            found = Formula(numbers, self.size, lenient=True)(times, states.T)
            if not agree(found, expected):
                reason = "its trace gave other values than a real call"
        if reason:
            # One that accepts symbols and means something else by them is not trusted with arrays.
            on_arrays = not numbers and user.takes_arrays(layout, times, states, expected)
            how = "on whole arrays" if on_arrays else "state by state"
            self._slow[user.name] = f"{user.name} is called back in Python {how}, because {reason}"
            numbers = self._call_back(user, layout, len(expected), on_arrays)
        self._note_breaks(user, numbers)
        with taking_notes(Notes()):  # laws are checked when they are used, under their owner's name
            return rebuild(layout, iter(numbers))

    def breaks(self) -> Floats:
        """The times at which the functions traced so far change abruptly."""
        if not self._breaks:
            return np.empty(0)
        times = np.unique(np.concatenate(self._breaks))
        return times[(self._hull[0] < times) & (times < self._hull[1])]

    def slow_functions(self) -> list[str]:
        return list(self._slow.values())

    def _probe(self, user: UserFunction) -> tuple[Layout | None, Floats, Floats, Floats]:
        """Real calls. States where the function fails are dropped: it may never meet them."""
        (start, end), probes = self._window, self.probes()
        times = np.minimum(start + (end - start) * (np.arange(len(probes)) * 0.618 % 1), end)
        worked, failures = [], []
        for index, (time, x) in enumerate(zip(times, probes, strict=True)):
            try:
                worked.append((index, *user.on_one(time, x)))
            except ModelError as failure:
                failures.append(failure)
        if not worked:
            raise failures[0]
        layout = worked[0][1]
        kept = [index for index, _, _ in worked]
        times, states = times[kept], probes[kept].T
        if any(own != layout for _, own, _ in worked):
            user.on_each(layout, times, states)  # raises, with the state where it differs
        expected = np.array([numbers for _, _, numbers in worked]).T
        if user.on_one(times[0], states[:, 0])[1].tobytes() != worked[0][2].tobytes():
            raise ModelError(
                f"{user.name} gives different values for the same state; it must not draw random "
                "numbers or keep a state of its own (for something random, return a law)"
            )
        return layout, times, states, expected

    def _trace(self, user: UserFunction, layout: Layout | None) -> tuple[list[Expr], str]:
        """The numbers that the function gave, if it returned, and why they are no trace of it."""
        numbers: list[Any] = []
        try:
            traced = flatten(user(TIME, wrap(objects(state(self.size)))), numbers)
            reason = "" if traced == layout else "its trace has another shape than a real call"
        except Exception as error:
            numbers, reason = [], f"on a symbolic state it raised {type(error).__name__}: {error}"
        return [lift(x).astype(float) for x in numbers], next(iter(user.notes.refusals), reason)

    def _call_back(
        self, user: UserFunction, layout: Layout | None, outputs: int, on_arrays: bool
    ) -> list[Expr]:
        start, size = self._window[0], self.size
        evaluate = user.on_arrays_if_right if on_arrays else user.on_each

        def function(inputs: Floats) -> Floats:
            times = inputs[-1] if user.takes_time else np.full(inputs.shape[1], start)
            return evaluate(layout, times, inputs[:size])

        return call(Callback(function, outputs), state(size) + [TIME] * user.takes_time)

    def _note_breaks(self, user: UserFunction, numbers: Sequence[Expr]) -> None:
        for covariate in user.notes.covariates.values():
            require_same_axis(
                f"a Covariate in {user.name}", covariate._times.axis, "the data", self._axis
            )
            if calls_back(numbers):  # how it reads the time is hidden, so take it as u(t)
                self._breaks.append(covariate._times.numbers)
        if user.takes_time:
            self._breaks.append(find_breaks(numbers, *self._hull))


def warn_if_slow(reasons: Sequence[str]) -> None:
    if reasons:
        listed = "; ".join(dict.fromkeys(reasons))
        warn(f"this runs slower and on one thread, as a function could not be traced: {listed}")
