"""Calls a function on a chain's whole-number state, whose NumPy integers would wrap in silence."""

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .graph import walk
from .structure import flatten
from .symbolic import lift


def call_without_overflow(
    call: Callable[[Any], Any], state: NDArray[Any], keeps_integers: bool
) -> Any:
    """It gets floats unless it needs integers, as an index does.

    With `keeps_integers`, what it gives for integers is preferred if the value is the same.
    """
    try:
        real = call(state.astype(float))
    except Exception:
        return _on_integers(call, state)
    if keeps_integers:
        with contextlib.suppress(Exception):
            whole = call(state)
            return whole if isinstance(whole, str) or _are_alike(whole, real) else real
    return real


class _Unbounded(int):
    """An integer that never overflows, and whose tests give NumPy's truth values."""

    def __reduce__(self) -> Any:
        return int, (int(self),)


def _wrapping(name: str) -> Callable[..., Any]:
    def method(*operands: Any) -> Any:
        found = getattr(int, name)(*operands)
        if isinstance(found, bool):
            return np.bool_(found)
        return _Unbounded(found) if isinstance(found, int) else found

    return method


_ARITHMETIC = "add radd sub rsub mul rmul floordiv rfloordiv mod rmod pow rpow lshift rlshift"
for _name in f"{_ARITHMETIC} neg abs lt le gt ge eq ne".split():
    setattr(_Unbounded, f"__{_name}__", _wrapping(f"__{_name}__"))


def _on_integers(call: Callable[[Any], Any], state: NDArray[Any]) -> Any:
    with contextlib.suppress(Exception):
        return call(np.array([_Unbounded(x) for x in state.tolist()], dtype=object))
    return call(state)


def _are_alike(first: Any, second: Any) -> bool:
    ours, theirs = _constants(first), _constants(second)
    return len(ours) == len(theirs) and np.allclose(ours, theirs, 1e-12, 0, equal_nan=True)


def _constants(value: Any) -> list[float]:
    """Its numbers, and those within its expressions."""
    numbers: list[Any] = []
    flatten(value, numbers)
    return [node.payload for x in numbers for node in walk([lift(x)]) if node.op == "constant"]
