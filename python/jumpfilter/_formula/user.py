"""Calls a user's function for real: on one state, or on whole arrays of them."""

import contextlib
import copy
import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._base.arrays import Floats
from .._base.errors import ModelError
from .context import Notes, parameter_point, taking_notes
from .named import with_names
from .overrides import with_overrides
from .snapshot import Snapshot
from .structure import Structure, entries, flatten


class UserFunction:
    """States are arrays with the components first; the function gets a scalar state unwrapped."""

    def __init__(
        self,
        function: Callable[..., Any],
        name: str,
        vector: bool,
        names: Sequence[str] | None = None,
    ) -> None:
        self.name, self.vector, self.names = name, vector, names
        self.notes = Notes()
        self._function = function
        self._invoke, self.takes_time = _calling_convention(function, name)

    def __call__(self, time: Any, state: Any) -> Any:
        with taking_notes(self.notes):
            return self.invoke(time, state)

    def invoke(self, time: Any, state: Any) -> Any:
        x = with_names(state.copy(), self.names) if self.vector else state[0]
        return self._invoke(self._function, x, time)

    def on_symbols(self, time: Any, state: Any) -> Any:
        if parameter_point.get() is not None:  # whoever traces `build` tidies up after it
            return self._on_symbols(time, state)
        before = Snapshot(self._function)
        try:
            return self._on_symbols(time, state)
        finally:
            before.remove_symbols()

    def _on_symbols(self, time: Any, state: Any) -> Any:
        """As it is written or, if that needs numbers, with the overrides."""
        with contextlib.suppress(Exception):
            found = self(time, state)
            if not self.notes.refusals:
                return found
        self.notes.refusals.clear()
        overridden = copy.copy(self)
        overridden._function = with_overrides(self._function)
        return overridden(time, state)

    def checked_call(self, time: float, state: Floats, read: Callable[[Any], Any]) -> Any:
        try:
            with np.errstate(all="ignore"):
                return read(self(np.float64(time), state))
        except Exception as error:
            raise self.failure(time, state, f"{type(error).__name__}: {error}") from error

    def on_one(self, time: float, state: Floats) -> tuple[Structure | None, Floats]:
        numbers: list[Any] = []
        structure = self.checked_call(time, state, lambda value: flatten(value, numbers))
        return structure, np.array(numbers, dtype=float)

    def on_each(self, structure: Structure | None, times: Floats, states: Floats) -> Floats:
        rows = []
        for time, state in zip(times, states.T, strict=True):
            found, numbers = self.on_one(time, state)
            if found != structure:
                raise self.failure(
                    time, state, "it must give the same shape and kind of law for every state"
                )
            rows.append(numbers)
        return np.array(rows).T

    def takes_arrays(
        self, structure: Structure | None, times: Floats, states: Floats, expected: Floats
    ) -> bool:
        # Two sizes and orders, so that mixing up states with components cannot pass by luck.
        parts = (slice(None), slice(None, None, -2))
        try:
            return len(times) > 2 and all(
                agree(self._on_arrays(structure, times[part], states[:, part]), expected[:, part])
                for part in parts
            )
        except Exception:
            return False

    def on_arrays_if_right(
        self, structure: Structure | None, times: Floats, states: Floats
    ) -> Floats:
        """Checked at the extreme states, where a branch on the whole array would show."""
        ends = [states[0].argmin(), states[0].argmax()]
        # State by state, a function that raises here either works or shows where it fails.
        with contextlib.suppress(Exception):
            values = self._on_arrays(structure, times, states)
            if agree(values[:, ends], self.on_each(structure, times[ends], states[:, ends])):
                return values
        return self.on_each(structure, times, states)

    def _on_arrays(self, structure: Structure | None, times: Floats, states: Floats) -> Floats:
        with np.errstate(all="ignore"):
            value = self(times.copy(), states.copy())
        rows = [np.broadcast_to(entry, times.shape) for entry in entries(structure, value)]
        return np.array(rows).astype(float, casting="same_kind")

    def failure(self, time: float, state: Floats, reason: str) -> ModelError:
        shown = f"x = {state.tolist() if self.vector else state[0]}"
        if self.names:
            shown = ", ".join(f"{k} = {x:.12g}" for k, x in zip(self.names, state, strict=True))
        return ModelError(f"{self.name} failed at t = {time:.12g}, {shown}: {reason}")


def agree(found: Floats, expected: Floats) -> bool:
    scale = np.max(np.abs(expected), axis=1, keepdims=True, initial=0, where=np.isfinite(expected))
    with np.errstate(all="ignore"):
        close = np.abs(found - expected) <= 1e-9 * scale
    return bool(np.all(close | (found == expected) | (np.isnan(found) & np.isnan(expected))))


def _calling_convention(
    function: Callable[..., Any], name: str
) -> tuple[Callable[[Any, Any, Any], Any], bool]:
    """How to call it on a state and a time, and whether it takes the time."""
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        parameters = []
    required = [
        p
        for p in parameters
        if p.default is p.empty and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
    ]
    names = [p.name for p in required]
    if len(names) > 1 + ("t" in names):
        raise ModelError(
            f"{name} takes ({', '.join(names)}), but it must be f(x) or f(x, t), with the time "
            "named t; give any other parameter a default"
        )
    if "t" not in names:
        return (lambda f, x, t: f(x)), False
    if names == ["t"]:
        return (lambda f, x, t: f(t)), True
    if names[0] == "t":
        return (lambda f, x, t: f(t, x)), True
    if required[1].kind is required[1].KEYWORD_ONLY:
        return (lambda f, x, t: f(x, t=t)), True
    return (lambda f, x, t: f(x, t)), True
