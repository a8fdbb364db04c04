"""What a user's function may read of a record: its inputs, and its earlier events.

A model is traced once for all records if it can be, with a symbol for each input. If not, it is
traced for each record, in a scope that holds that record's own numbers.
"""

import functools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from .._base.errors import ModelError
from .graph import substitute, walk
from .symbolic import Expr

_PREFIX = "inputs."
_ANY_INPUT = 0.7  # for real calls that have no record; it serves as a chance, a size or an index


class NeedsRecord(BaseException):
    """The model cannot be traced for all records at once. A user's handler must not catch this."""


class Unwrapped(BaseException):
    """Carries an error of the data out through a user's function, which is not at fault."""


@functools.cache
def named_input(name: str) -> Expr:
    return Expr("input", (), _PREFIX + name)


def name_of(node: Expr) -> str | None:
    """That of an input."""
    is_named = node.op == "input" and isinstance(node.payload, str)
    return node.payload[len(_PREFIX) :] if is_named and node.payload.startswith(_PREFIX) else None


def inputs_read(roots: Iterable[Expr]) -> list[str]:
    return sorted({name for node in walk(roots) if (name := name_of(node)) is not None})


@dataclass(frozen=True)
class KernelTerm:
    """What an event of one kind adds to a sum; the kind is -1 for any.

    In the kernel, the time is the lag and the state is the event's mark.
    """

    kind: int
    kernel: Expr


class Scope:
    """One in which there is nothing to read."""

    kinds: Sequence[Any] | None = None  # of event, if there are several
    is_trial = False  # it serves only to find those kinds

    def input(self, name: str, time: Any) -> Any:
        raise ModelError(f"there is no input {name!r} here; inputs come with the data")

    def summed(self, terms: Sequence[KernelTerm], time: Any) -> Any:
        """Over the events before the time."""
        raise ModelError("a History may be called only in the rate or the mark of a PointProcess")

    def kernel_terms(self, history: Any) -> Any:
        """The structure of a History's kernel, and the terms of each of its numbers."""
        return history._terms(self.kinds)

    def for_rows(self) -> "Scope":
        """For a function that is read only at the rows of its channel."""
        return self

    def for_bins(self) -> "Scope":
        """For a function that is read only within the bins of its channel."""
        return self

    def for_rates(self) -> "Scope":
        """For the rates of a chain, or of events over a chain."""
        return self

    def for_events(self, kinds: Sequence[Any] | None, is_trial: bool = False) -> "Scope":
        """For the functions of a point process. A trial is only to find its kinds."""
        return self

    def as_in_real_calls(self, roots: Sequence[Expr]) -> Sequence[Expr]:
        """With the numbers that real calls get in place of its symbols."""
        return roots

    def changes(self) -> list[Any]:
        """Arrays of the times at which its inputs change."""
        return []

    def give_up(self) -> None:
        """A function that reads inputs could not be traced, or failed."""


class SharedScope(Scope):
    """For all records at once. Inputs are symbols where a method can take them as such."""

    def __init__(self, has_chain: bool = False, allows_inputs: bool = False) -> None:
        self._has_chain, self._allows_inputs = has_chain, allows_inputs

    def input(self, name: str, time: Any) -> Any:
        if not self._allows_inputs:
            raise NeedsRecord
        return named_input(name) if isinstance(time, Expr) else _ANY_INPUT

    def kernel_terms(self, history: Any) -> Any:
        raise NeedsRecord

    def summed(self, terms: Sequence[KernelTerm], time: Any) -> Any:
        raise NeedsRecord

    def for_rows(self) -> Scope:
        return SharedScope(self._has_chain, True)

    def for_rates(self) -> Scope:
        return SharedScope(self._has_chain, self._has_chain)

    def as_in_real_calls(self, roots: Sequence[Expr]) -> Sequence[Expr]:
        return with_any_inputs(roots)

    def give_up(self) -> None:
        raise NeedsRecord


class SymbolicScope(Scope):
    """For a trace that is to be stored. A sum over events is a node whose payload is its terms."""

    def __init__(self, kinds: Sequence[Any] | None = None) -> None:
        self.kinds = kinds

    def input(self, name: str, time: Any) -> Any:
        return named_input(name) if isinstance(time, Expr) else _ANY_INPUT

    def summed(self, terms: Sequence[KernelTerm], time: Any) -> Any:
        return Expr("history", (time,), tuple(terms)) if isinstance(time, Expr) else _ANY_INPUT

    def for_events(self, kinds: Sequence[Any] | None, is_trial: bool = False) -> Scope:
        return SymbolicScope(kinds)

    def as_in_real_calls(self, roots: Sequence[Expr]) -> Sequence[Expr]:
        return with_any_inputs(roots)


def with_any_inputs(roots: Sequence[Expr]) -> list[Expr]:
    old = [node for node in walk(roots) if node.op == "history" or name_of(node) is not None]
    return substitute(roots, old, [_ANY_INPUT] * len(old)) if old else list(roots)


class Inputs:
    """What a function gets for its parameter `inputs`."""

    __slots__ = ("__scope", "__time")

    def __init__(self, scope: Scope, time: Any) -> None:
        self.__scope, self.__time = scope, time

    def __getitem__(self, name: str) -> Any:
        return self.__scope.input(name, self.__time)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return self[name]

    __iter__ = None  # or Python would ask for the inputs 0, 1 and so on
