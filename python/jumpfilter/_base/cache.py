"""Keeps what has been worked out from values that never change."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

_Value = TypeVar("_Value")


class Cache:
    """A few values that belong to one object. It starts afresh when it is full."""

    MOST_ENTRIES = 64

    def __init__(self) -> None:
        self._values: dict[Hashable, Any] = {}

    def __call__(self, key: Hashable, compute: Callable[[], _Value]) -> _Value:
        try:
            return self._values[key]  # type: ignore[no-any-return]
        except KeyError:
            pass
        value = compute()
        if len(self._values) >= self.MOST_ENTRIES:
            self._values = {}
        # Threads that compute at once must all go on with one result, as it may hold draws.
        return self._values.setdefault(key, value)  # type: ignore[no-any-return]


class SizedCache:
    """Drops the values that were used least recently, to keep their sizes within a total."""

    def __init__(self, capacity: int) -> None:
        self.capacity, self.size = capacity, 0
        self._entries: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
        self._lock = threading.Lock()

    def __call__(self, key: Hashable, size: int, compute: Callable[[], _Value]) -> _Value:
        # Nothing waits for the lock, as a forked process may inherit it in the locked state.
        if size > self.capacity or not self._lock.acquire(blocking=False):
            return compute()
        try:
            entry = self._entries.get(key)
            if entry is None:
                entry = self._entries[key] = compute(), size
                self.size += size
            self._entries.move_to_end(key)
            while self.size > self.capacity:
                self.size -= self._entries.popitem(last=False)[1][1]
            return entry[0]
        finally:
            self._lock.release()
