"""What is noted while a user's function runs."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, NoReturn


@dataclass
class Notes:
    refusals: list[str] = field(default_factory=list)
    covariates: dict[int, Any] = field(default_factory=dict)
    allows_strings: bool = False  # the function gives labels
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


def refuse(reason: str) -> NoReturn:
    """Stops a trace. It is noted too, because the user's code may catch the exception."""
    if (notes := current_notes()) is not None:
        notes.refusals.append(reason)
    raise TypeError(reason)
