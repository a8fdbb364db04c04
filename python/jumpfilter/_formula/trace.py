"""Turns a user's function into expressions: by tracing it or, failing that, by calling it back."""

import contextlib
import copy
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._base.arrays import Floats
from .._base.cache import Cache
from .._base.errors import DataError, ModelError, warn
from .._base.signatures import required_names
from .._base.time import Axis, require_same_axis
from .._stored import Stored
from .breaks import Breaks
from .callbacks import CalledBack
from .context import Notes, parameter_point, taking_notes
from .draws import has_draws, with_typical_draws
from .graph import TIME, calls_back, state
from .program import Formula
from .randomness import refusal, without_draws
from .scope import Scope
from .structure import Structure, flatten, rebuild
from .symbolic import Expr, lift, objects, wrap
from .user import Invoke, Missing, UserFunction, agree

_TRANSITIONS: dict[str, Missing] = {"kernel": "kept", "step": "kept", "jump": "zero"}

# Factors on the probes.
_FAR = np.array([-1.1, 3.3, -0.13, 31, -4.7, 0.017, -53, 9.1, -1.3e-3, 730, -610, 0.21])


def is_function(value: Any) -> bool:
    """SciPy's table-based distributions are callable too, but they are laws."""
    return callable(value) and not hasattr(value, "rvs")


def holds_function(value: Any) -> bool:
    if isinstance(value, dict | list | tuple):
        return any(map(is_function, value.values() if isinstance(value, dict) else value))
    return is_function(value)


class Tracer:
    """Traces the functions of one model. `probes` gives (n, size) states to check each trace on."""

    values: Any = None  # of a chain's states, by rows
    state_names: Sequence[Any] = ()  # likewise
    has_counts = False  # the components are whole numbers
    _may_draw = False
    _missing: Missing = None

    def __init__(
        self,
        probes: Callable[[], Floats],
        size: int,
        vector: bool,
        start: float,
        end: float,
        axis: Axis,
        names: tuple[str, ...] | None = None,
        scope: Scope | None = None,
    ) -> None:
        self.scope = scope or Scope()
        self.covariates: dict[int, Any] = {}  # that its functions have called
        self.size, self.vector, self.names = size, vector, names
        self.state: Sequence[Expr] = state(self.size)
        self.probes, self._axis = probes, axis
        self.cache = Cache()  # for what its owner has traced
        self.start, self._window = start, (start, end)  # where to probe
        self._prefix = ""
        self._of_time: list[Expr] = []
        self._known_breaks: list[Floats] = []
        self._extended: list[str] = []
        self._opaque: list[str] = []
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
        # For a chain, a list could also have an entry for each state.
        if isinstance(function, list | tuple) and holds_function(function) and self.values is None:
            return [self(own, f"{name}[{k}]") for k, own in enumerate(function)]
        if not is_function(function):
            return function
        return self._expressions(self.user(function, name))

    def user(self, function: Any, name: str, gives_labels: bool = False) -> UserFunction:
        label = self.label(name)
        return UserFunction(
            function,
            label,
            self.vector,
            self.names,
            gives_labels,
            self._may_draw,
            self._missing,
            self.scope,
        )

    def within(self, scope: Scope) -> "Tracer":
        tracer = copy.copy(self)
        tracer.scope = scope
        return tracer

    def apart(self, prefix: str, scope: Scope) -> "Tracer":
        """For another channel of the same simulation."""
        tracer = self.prefixed(prefix).within(scope)
        tracer.cache = Cache()
        return tracer

    def of_time(self, function: Any, name: str) -> Any:
        """For a function that may not read the state."""
        user = UserFunction(function, self.label(name), False, scope=self.scope)
        if not isinstance(function, Stored) and {*required_names(function)} - {"t", "inputs"}:
            raise ModelError(
                f"{user.name} cannot read the state; give a function of t, of inputs, or of both"
            )
        return self._expressions(user.at_state(np.zeros(1)))

    def called_as(self, function: Any, name: str, invoke: Invoke, takes_inputs: bool) -> Any:
        """For a function whose parameters have a meaning of their own."""
        convention = invoke, takes_inputs
        return self._expressions(
            UserFunction(function, name, self.vector, scope=self.scope, convention=convention)
        )

    def add_breaks(self, times: Sequence[Floats]) -> None:
        self._known_breaks += times

    def drawing(self, argument: str) -> "Tracer":
        """One whose functions may call `jf.draw`, for the signal's argument of that name."""
        tracer = copy.copy(self)
        tracer._may_draw, tracer._missing = True, _TRANSITIONS.get(argument)
        return tracer

    def at_instants(self) -> "Tracer":
        """One for functions that are read only at given times, and so make no breaks."""
        tracer = copy.copy(self)
        tracer._of_time, tracer._known_breaks = [], []
        return tracer

    def labels(self, function: Any, name: str) -> Any:
        """Like a call, for a function that may give strings. They become their `label_number`."""
        return self._expressions(self.user(function, name, gives_labels=True))

    def is_by_state(self, value: Any) -> bool:
        """Whether a sequence has an entry for each state of a chain."""
        return False

    def _expressions(self, user: UserFunction) -> Any:
        try:
            structure, numbers = without_draws(lambda: self._flat(user), user.reads, user.name)
        except ModelError:
            if user.takes_inputs:
                self.scope.give_up()
            raise
        self._slow |= {reason: reason for reason in user.notes.slow_kernels}
        self._note_breaks(user, numbers)
        if not user.is_plain:
            self._extended.append(user.name)
        with taking_notes(Notes()):  # laws are checked when they are used, under their owner's name
            return rebuild(structure, iter(numbers))

    def _flat(self, user: UserFunction) -> tuple[Structure | None, list[Expr]]:
        """Its trace if that agrees with real calls, and else a callback."""
        # With symbols for parameters there are no real calls; the whole model is checked instead.
        if parameter_point.get() is not None:
            structure, numbers, reason = self._trace(user)
            if not (reason or user.notes.callbacks):
                return structure, numbers
        structure, times, states, expected = self._probe(user)
        traced, numbers, reason = self._trace(user)
        if not reason and traced != structure:
            reason = "its trace has another shape than a real call"
        if numbers and not reason and not self._is_faithful(user, numbers, times, states, expected):
            reason = "its trace gave other values than a real call"
        if reason and user.takes_inputs:
            self.scope.give_up()
        if reason:
            self._opaque += [user.name] * user.notes.has_history
            called_back = CalledBack(user, structure, self.size, self._window)
            numbers, how = called_back.expressions(times, states, expected)
        elif user.notes.callbacks:
            how, reason = (
                "on whole arrays",
                f"it calls {user.notes.callbacks[0]}, which the core lacks",
            )
        if reason:
            self._slow[user.name] = f"{user.name} is called back in Python {how}, because {reason}"
        return structure, numbers

    def _is_faithful(
        self, user: UserFunction, numbers: list[Expr], times: Floats, states: Floats, near: Floats
    ) -> bool:
        """At the probes, and at states of either sign and many sizes where the signal may go."""
        formula = _deterministic(list(self.scope.as_in_real_calls(numbers)), self.size)
        if not agree(formula(times, states.T), near):
            return False
        if user.fixed_state is not None:
            return True
        rows = np.arange(len(_FAR))
        times, far = np.resize(times, len(rows)), np.resize(states.T, (len(rows), self.size))
        real = np.full((len(rows), len(near)), np.nan)
        with np.errstate(all="ignore"):
            factors = _FAR[np.add.outer(rows, 5 * np.arange(self.size)) % len(rows)]
            far = np.where(far == 0, 0.37, far) * factors
            for k in rows:
                with contextlib.suppress(ModelError, ValueError):
                    real[k] = user.on_one(times[k], far[k])[1]
            scale = np.abs(np.nan_to_num(near, posinf=0, neginf=0)).max(axis=1)
            return not np.any(np.abs(formula(times, far).T - real) > 1e-6 * (np.abs(real) + scale))

    def hides_a_history(self) -> bool:
        """Whether a function that calls one is called back."""
        return bool(self._opaque)

    def is_extended(self) -> bool:
        """Whether a trace has needed more than NumPy's own dispatch."""
        return bool(self._extended or self._slow)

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
            raise refusal(user.name)
        return structure, times, states, expected

    def _trace(self, user: UserFunction) -> tuple[Structure | None, list[Expr], str]:
        """What the function gave, if it returned, and why that is no trace of it."""
        numbers: list[Any] = []
        try:
            value = user.on_symbols(TIME, wrap(objects(state(self.size))))
            structure = flatten(user.numbered(value), numbers)
        except DataError:
            raise
        except Exception as error:
            reason = f"on a symbolic state it raised {type(error).__name__}: {error}"
            return None, [], next(iter(user.notes.refusals), reason)
        found = [lift(x).astype(float) for x in numbers]
        return structure, found, next(iter(user.notes.refusals), "")

    def _note_breaks(self, user: UserFunction, numbers: Sequence[Expr]) -> None:
        self.covariates |= user.notes.covariates
        if user.takes_inputs and calls_back(numbers):
            self._known_breaks += self.scope.changes()
        for covariate in user.notes.covariates.values():
            require_same_axis(
                f"a Covariate in {user.name}", covariate._times.axis, "the data", self._axis
            )
            if calls_back(numbers):  # how it reads the time is hidden, so take it as u(t)
                self._known_breaks.append(covariate._times.numbers)
        if user.takes_time:
            self._of_time += numbers


def _deterministic(numbers: list[Expr], size: int) -> Callable[[Floats, Floats], Floats]:
    """With the draws of a real call. SciPy's are the same only if each state comes alone."""
    if not has_draws(numbers):
        return Formula(numbers, size, lenient=True)
    formula = Formula(with_typical_draws(numbers), size, lenient=True)
    return lambda times, states: np.hstack(
        [formula(t, x[None]) for t, x in zip(times, states, strict=True)]
    )


def warn_if_slow(reasons: Sequence[str]) -> None:
    if reasons:
        listed = "; ".join(dict.fromkeys(reasons))
        warn(f"this runs slower and on one thread, as a function could not be traced: {listed}")
