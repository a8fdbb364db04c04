"""What is noted while a user's function, or `build`, runs."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, NoReturn, Protocol


@dataclass
class Notes:
    name: str = "a function"  # for messages
    callbacks: list[str] = field(default_factory=list)  # what it calls that the core lacks
    refusals: list[str] = field(default_factory=list)
    covariates: dict[int, Any] = field(default_factory=dict)
    has_drawn: bool = False  # it has called `jf.draw`
    allows_strings: bool = False  # the function gives labels
    scope: Any = None  # see `Scope`
    time: Any = None  # that the function was last given
    has_history: bool = False  # it has called a History
    slow_kernels: list[str] = field(default_factory=list)  # why each such is called back
    strings: set[str] = field(default_factory=set)  # those that a trace has met


_current: ContextVar[Notes | None] = ContextVar("notes", default=None)


def current_notes() -> Notes | None:
    """None unless the package is calling a user's function."""
    return _current.get()


@contextmanager
def taking_notes(notes: Notes) -> Iterator[None]:
    token = _current.set(notes)
    try:
        yield
    finally:
        _current.reset(token)


class ParameterPoint(Protocol):
    """The values at which `build` is being traced. See `assumptions.Assumptions`."""

    values: Any

    def number(self, node: Any) -> float | None: ...
    def decide(self, condition: Any) -> bool | None: ...
    def require(self, condition: Any) -> None: ...


parameter_point: ContextVar[ParameterPoint | None] = ContextVar("parameter_point", default=None)


class Explorer(Protocol):
    """Decides tests on the state while a function is traced. See `branches`."""

    def decide(self, node: Any, is_index: bool) -> int: ...
    def draw(self, op: str, args: Any) -> Any: ...


explorer: ContextVar[Explorer | None] = ContextVar("explorer", default=None)


class Untraceable(TypeError):
    """Something needs numbers where there are only symbols."""


def refuse(reason: str) -> NoReturn:
    """Stops a trace. It is noted too, because the user's code may catch the exception."""
    if (notes := current_notes()) is not None:
        notes.refusals.append(reason)
    raise Untraceable(reason)
