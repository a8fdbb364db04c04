"""Calls a user's function on one state, which may be symbolic."""

import contextlib
import copy
import functools
from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np

from .._base.arrays import Floats
from .._base.errors import ModelError, warn
from .._base.signatures import required_names, signature_of
from .._stored import Stored
from .branches import explore
from .context import Notes, parameter_point, taking_notes
from .draws import Source, drawing_from, symbolic, typical
from .named import with_names
from .overrides import BETTER_REPLACED, callable_with_overrides
from .scope import Inputs, Scope, Unwrapped
from .snapshot import Snapshot
from .structure import Structure, flatten
from .symbolic import label_number
from .whole_numbers import call_without_overflow

Missing = Literal["kept", "zero"] | None  # what becomes of a component that a dict leaves out
Invoke = Callable[[Any, Any, Any, Any], Any]  # calls a function on a state, a time and inputs


class UserFunction:
    """States are arrays with the components first; the function gets a scalar state unwrapped."""

    def __init__(
        self,
        function: Callable[..., Any],
        name: str,
        vector: bool,
        names: Sequence[str] | None = None,
        gives_labels: bool = False,
        may_draw: bool = False,
        missing: Missing = None,
        scope: Scope | None = None,
        convention: tuple[Invoke, bool] | None = None,
    ) -> None:
        """A `convention` takes the place of its signature: how to call it, and if with inputs."""
        if isinstance(function, Stored):  # see `Referenced`
            function = getattr(function, "_checked_function", function)
        self.name, self.vector, self.names, self.missing = name, vector, names, missing
        self.scope = scope or Scope()
        self.notes = Notes(name, allows_strings=gives_labels, scope=self.scope)
        self.draws: Source | None = typical if may_draw else None  # in a call on numbers
        self.is_plain = True  # its traces have needed no branches and no overrides
        self.fixed_state: Any = None  # that of a chain, which then replaces any other
        self._function, self._gives_labels = function, gives_labels
        if convention:
            (self._invoke, self.takes_inputs), self.takes_time = convention, True
        else:
            self._invoke, self.takes_time, self.takes_inputs = _calling_convention(function, name)

    @functools.cached_property
    def reads(self) -> Snapshot:
        return Snapshot(self._function)

    def at_state(self, state: Any) -> "UserFunction":
        """A function of the time alone."""
        other = copy.copy(self)
        other.fixed_state, other.notes = (
            state,
            Notes(self.name, allows_strings=self._gives_labels, scope=self.scope),
        )
        return other

    def __call__(self, time: Any, state: Any) -> Any:
        with taking_notes(self.notes), drawing_from(self.draws):
            return self.invoke(time, state)

    def call_as_given(self, x: Any, time: Any, inputs: Any = None) -> Any:
        return self._invoke(self._function, x, time, inputs)

    def invoke(self, time: Any, state: Any) -> Any:
        def call(own: Any) -> Any:
            x = with_names(own.copy(), self.names) if self.vector else own[0]
            return self._completed(
                self._invoke(self._function, x, time, Inputs(self.scope, time)), own
            )

        self.notes.time = time if self.takes_time else None
        state = state if self.fixed_state is None else self.fixed_state
        if state.dtype.kind == "i":
            return call_without_overflow(call, state, self._gives_labels)
        return call(state)

    def _completed(self, value: Any, state: Any) -> Any:
        """Branches may give dicts of different names, so each gets them all."""
        if not (self.missing and self.names and isinstance(value, dict)):
            return value
        defaults = state if self.missing == "kept" else [0.0] * len(self.names)
        return dict(zip(self.names, defaults, strict=True)) | value

    def on_symbols(self, time: Any, state: Any) -> Any:
        """As it is written or, if that needs numbers, with the overrides."""
        reads = self.reads
        attempts = [self._plain_attempt, self._overridden_attempt]
        first, second = attempts[::-1] if reads.names & BETTER_REPLACED else attempts
        try:
            with contextlib.suppress(Exception):
                return first(time, state)
            return second(time, state)
        except Unwrapped as carrier:
            raise carrier.args[0] from None
        finally:
            if parameter_point.get() is None:  # whoever traces `build` tidies up after it
                reads.remove_symbols()

    def _plain_attempt(self, time: Any, state: Any) -> Any:
        self.notes.refusals.clear()
        self.notes.callbacks.clear()
        with (
            taking_notes(self.notes),
            drawing_from(self.draws and symbolic),
            np.errstate(all="ignore"),
        ):
            found, has_branched = explore(lambda: self.invoke(time, state))
        self.is_plain &= not has_branched
        return found

    def _overridden_attempt(self, time: Any, state: Any) -> Any:
        overridden = copy.copy(self)
        overridden._function = callable_with_overrides(self._function)
        found, self.is_plain = overridden._plain_attempt(time, state), False
        return found

    def numbered(self, value: Any) -> Any:
        """A label that is a string stands in a graph as a number."""
        is_text = self._gives_labels and isinstance(value, str | np.ndarray)
        if not (is_text and np.asarray(value).dtype.kind == "U" and np.ndim(value) == 0):
            return value
        self.notes.strings.add(str(value))
        return label_number(str(value))

    def checked_call(self, time: float, state: Floats, read: Callable[[Any], Any]) -> Any:
        try:
            with np.errstate(all="ignore"):
                return read(self(np.float64(time), state))
        except Unwrapped as carrier:
            raise carrier.args[0] from None
        except Exception as error:
            raise self.failure(time, state, f"{type(error).__name__}: {error}") from error

    def on_one(self, time: float, state: Floats) -> tuple[Structure | None, Floats]:
        numbers: list[Any] = []
        structure = self.checked_call(
            time, state, lambda value: flatten(self.numbered(value), numbers)
        )
        return structure, np.array(numbers, dtype=float)

    def on_each(self, structure: Structure | None, times: Floats, states: Floats) -> Floats:
        rows = []
        for time, state in zip(times, states.T, strict=True):
            found, numbers = self.on_one(time, state)
            if found != structure:
                kind = found and getattr(found.kind, "__name__", found.kind)
                reason = "it must give the same shape and kind of law for every state"
                raise self.failure(time, state, f"{reason}, and gives another {kind or 'one'} here")
            rows.append(numbers)
        return np.array(rows).T

    def failure(self, time: float, state: Floats, reason: str) -> ModelError:
        state = state if self.fixed_state is None else self.fixed_state
        shown = f"x = {state.tolist() if self.vector else state[0]}"
        if self.names:
            shown = ", ".join(f"{k} = {x:.12g}" for k, x in zip(self.names, state, strict=True))
        return ModelError(f"{self.name} failed at t = {time:.12g}, {shown}: {reason}")


def agree(found: Floats, expected: Floats) -> bool:
    scale = np.max(np.abs(expected), axis=1, keepdims=True, initial=0, where=np.isfinite(expected))
    with np.errstate(all="ignore"):
        close = np.abs(found - expected) <= 1e-9 * scale
    return bool(np.all(close | (found == expected) | (np.isnan(found) & np.isnan(expected))))


def _calling_convention(function: Callable[..., Any], name: str) -> tuple[Invoke, bool, bool]:
    """How to call it, whether it needs the time, and whether it takes inputs."""
    try:
        parameters = list(signature_of(function).parameters.values())
    except (TypeError, ValueError):
        parameters = []
    names = required_names(function)
    roles = [own if own in ("t", "inputs") else "x" for own in names]
    if roles.count("x") > 1:
        raise ModelError(
            f"{name} takes ({', '.join(names)}), but it must be f(x) or f(x, t), with the time "
            "named t and any inputs named inputs; give any other parameter a default"
        )
    if "t" not in roles and "inputs" not in roles:
        _warn_if_time_was_meant(name, parameters, names)
        return (lambda f, x, t, inputs: f(x)), False, False
    count = sum(p.kind is not p.KEYWORD_ONLY for p in parameters if p.name in names)

    def invoke(f: Any, x: Any, t: Any, inputs: Any) -> Any:
        given = list(map({"x": x, "t": t, "inputs": inputs}.get, roles))
        return f(*given[:count], **dict(zip(names[count:], given[count:], strict=True)))

    return invoke, True, "inputs" in roles


def _warn_if_time_was_meant(name: str, parameters: Sequence[Any], required: list[str]) -> None:
    if required in (["time"], ["times"]):
        warn(f"{name} gets the state for its parameter {required[0]!r}; for the time, name it t")
    for own in parameters[1:]:
        if own.name in ("t", "time") and isinstance(own.default, int | float) and own.default == 0:
            warn(
                f"{name} is never given the time, so its {own.name} stays 0; for the time, name a "
                "parameter t and give it no default"
            )
