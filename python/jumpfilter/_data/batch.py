"""Records that go through a method together."""

import itertools
from collections.abc import Iterable, Iterator
from typing import Any

from .._base.cache import Cache


class Batch(list[Any]):
    """A list that is never changed, and keeps what is worked out from it alone.

    A fit runs on the same records hundreds of times, and there may be thousands of them.
    """

    def __init__(self, records: Iterable[Any] = ()) -> None:
        super().__init__(records)
        self.cache = Cache()

    @staticmethod
    def of(data: Any) -> Any:
        """The same data, with each list in it a batch."""
        return Batch(map(Batch.of, data)) if isinstance(data, list | tuple) else data

    def runs(self) -> list["Batch"]:
        """Cut wherever the classes of the data change."""

        def classes(record: Any) -> Any:
            return list(map(type, record.values())) if isinstance(record, dict) else type(record)

        return self.cache(
            "runs", lambda: [Batch(run) for _, run in itertools.groupby(self, classes)]
        )

    def each(self) -> Iterator["Batch"]:
        """One for each record."""
        yield from self.cache("each", lambda: [Batch([record]) for record in self])

    def __reduce__(self) -> Any:
        return Batch, (list(self),)
