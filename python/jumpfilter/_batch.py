"""Records that go through a method together."""

import itertools
from collections.abc import Callable, Hashable, Iterable
from typing import Any, TypeVar

_Value = TypeVar("_Value")


class Batch(list[Any]):
    """A list that is never changed, and keeps what is worked out from it alone.

    A fit poses the same records hundreds of times, and there may be thousands of them.
    """

    def __init__(self, records: Iterable[Any] = ()) -> None:
        super().__init__(records)
        self._kept: dict[Hashable, Any] = {}

    @staticmethod
    def of(data: Any) -> Any:
        """The same data, with each list in it a batch."""
        return Batch(map(Batch.of, data)) if isinstance(data, list | tuple) else data

    def kept(self, key: Hashable, compute: Callable[[], _Value]) -> _Value:
        if key not in self._kept:
            self._kept[key] = compute()
        return self._kept[key]  # type: ignore[no-any-return]

    def runs(self) -> list["Batch"]:
        """Cut wherever the classes of the data change."""

        def classes(record: Any) -> Any:
            return list(map(type, record.values())) if isinstance(record, dict) else type(record)

        return self.kept(
            "runs", lambda: [Batch(run) for _, run in itertools.groupby(self, classes)]
        )

    def __reduce__(self) -> Any:
        return Batch, (list(self),)
