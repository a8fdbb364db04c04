"""Turns a user's function into expressions: by tracing it or, failing that, by calling it back."""

import copy
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._base.arrays import Floats
from .._base.cache import Cache
from .._base.errors import ModelError, warn
from .._base.time import Axis, require_same_axis
from .breaks import Breaks
from .context import Notes, parameter_point, taking_notes
from .graph import TIME, Callback, call, calls_back, state
from .program import Formula
from .structure import Structure, flatten, rebuild
from .symbolic import Expr, lift, objects, wrap
from .user import UserFunction, agree


def is_function(value: Any) -> bool:
    """SciPy's table-based distributions are callable too, but they are laws."""
    return callable(value) and not hasattr(value, "rvs")


def holds_function(value: Any) -> bool:
    return any(map(is_function, value.values() if isinstance(value, dict) else [value]))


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
        names: tuple[str, ...] | None = None,
    ) -> None:
        self.size, self.vector, self.names = size, vector, names
        self.state: Sequence[Expr] = state(self.size)
        self.probes, self._axis = probes, axis
        self.cache = Cache()  # for what its owner has traced
        self._window = start, end  # where to probe
        self._prefix = ""
        self._of_time: list[Expr] = []
        self._known_breaks: list[Floats] = []
        self._slow: dict[str, str] = {}

    def prefixed(self, prefix: str) -> "Tracer":
        """One whose messages begin with this. What it notes is noted here too."""
        tracer = copy.copy(self)
        tracer._prefix = prefix
        return tracer

    def label(self, name: str) -> str:
        return self._prefix + name

    def __call__(self, function: Any, name: str) -> Any:
        """What the function returns, with expressions for its numbers. A constant is itself."""
        if isinstance(function, dict):
            return {key: self(own, f"{name}[{key!r}]") for key, own in function.items()}
        if not is_function(function):
            return function
        return self._expressions(self.user(function, name))

    def user(self, function: Any, name: str) -> UserFunction:
        return UserFunction(function, self.label(name), self.vector, self.names)

    def is_by_state(self, value: Any) -> bool:
        """Whether a sequence has an entry for each state of a chain."""
        return False

    def _expressions(self, user: UserFunction) -> Any:
        structure, numbers, reason = None, list[Expr](), "it has not been tried"
        # With symbols for parameters there are no real calls; the whole model is checked instead.
        if parameter_point.get() is not None:
            structure, numbers, reason = self._trace(user)
        if reason:
            structure, numbers = self._checked(user)
        self._note_breaks(user, numbers)
        with taking_notes(Notes()):  # laws are checked when they are used, under their owner's name
            return rebuild(structure, iter(numbers))

    def _checked(self, user: UserFunction) -> tuple[Structure | None, list[Expr]]:
        """Its trace if that agrees with real calls, and else a callback."""
        structure, times, states, expected = self._probe(user)
        traced, numbers, reason = self._trace(user)
        if not reason and traced != structure:
            reason = "its trace has another shape than a real call"
        if numbers and not reason:
            found = Formula(numbers, self.size, lenient=True)(times, states.T)
            if not agree(found, expected):
                reason = "its trace gave other values than a real call"
        if reason:
            # One that accepts symbols and means something else by them is not trusted with arrays.
            on_arrays = not numbers and user.takes_arrays(structure, times, states, expected)
            how = "on whole arrays" if on_arrays else "state by state"
            self._slow[user.name] = f"{user.name} is called back in Python {how}, because {reason}"
            numbers = self._call_back(user, structure, len(expected), on_arrays)
        return structure, numbers

    def breaks(self, *others: "Tracer") -> Breaks:
        """Of the functions that this and the others have traced so far."""
        tracers = self, *others
        roots = [root for own in tracers for root in own._of_time]
        return Breaks(roots, [times for own in tracers for times in own._known_breaks])

    def slow_functions(self) -> list[str]:
        return list(self._slow.values())

    def _probe(self, user: UserFunction) -> tuple[Structure | None, Floats, Floats, Floats]:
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
        structure = worked[0][1]
        kept = [index for index, _, _ in worked]
        times, states = times[kept], probes[kept].T
        if any(own != structure for _, own, _ in worked):
            user.on_each(structure, times, states)  # raises, with the state where it differs
        expected = np.array([numbers for _, _, numbers in worked]).T
        if user.on_one(times[0], states[:, 0])[1].tobytes() != worked[0][2].tobytes():
            raise ModelError(
                f"{user.name} gives different values for the same state; it must not draw random "
                "numbers or keep a state of its own (for something random, return a law)"
            )
        return structure, times, states, expected

    def _trace(self, user: UserFunction) -> tuple[Structure | None, list[Expr], str]:
        """What the function gave, if it returned, and why that is no trace of it."""
        numbers: list[Any] = []
        try:
            structure = flatten(user.on_symbols(TIME, wrap(objects(state(self.size)))), numbers)
        except Exception as error:
            reason = f"on a symbolic state it raised {type(error).__name__}: {error}"
            return None, [], next(iter(user.notes.refusals), reason)
        found = [lift(x).astype(float) for x in numbers]
        return structure, found, next(iter(user.notes.refusals), "")

    def _call_back(
        self, user: UserFunction, structure: Structure | None, outputs: int, on_arrays: bool
    ) -> list[Expr]:
        start, size = self._window[0], self.size
        evaluate = user.on_arrays_if_right if on_arrays else user.on_each

        def function(inputs: Floats) -> Floats:
            times = inputs[-1] if user.takes_time else np.full(inputs.shape[1], start)
            return evaluate(structure, times, inputs[:size])

        return call(Callback(function, outputs), state(size) + [TIME] * user.takes_time)

    def _note_breaks(self, user: UserFunction, numbers: Sequence[Expr]) -> None:
        for covariate in user.notes.covariates.values():
            require_same_axis(
                f"a Covariate in {user.name}", covariate._times.axis, "the data", self._axis
            )
            if calls_back(numbers):  # how it reads the time is hidden, so take it as u(t)
                self._known_breaks.append(covariate._times.numbers)
        if user.takes_time:
            self._of_time += numbers


def warn_if_slow(reasons: Sequence[str]) -> None:
    if reasons:
        listed = "; ".join(dict.fromkeys(reasons))
        warn(f"this runs slower and on one thread, as a function could not be traced: {listed}")
