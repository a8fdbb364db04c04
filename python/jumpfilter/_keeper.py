"""Keeps what has been worked out from a value that never changes."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

_Value = TypeVar("_Value")


class Keeper:
    def __init__(self) -> None:
        self._values: dict[Hashable, Any] = {}

    def __call__(self, key: Hashable, compute: Callable[[], _Value]) -> _Value:
        if key not in self._values:
            # Threads that compute at once must all go on with one result, as it may hold draws.
            self._values.setdefault(key, compute())
        return self._values[key]  # type: ignore[no-any-return]
