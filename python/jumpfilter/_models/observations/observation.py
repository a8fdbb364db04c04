"""What every observation reduces to: something integrated along the path, and factors at knots."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from typing import Any, ClassVar

import numpy as np

from ..._base.arrays import Floats
from ..._base.errors import DataError
from ..._data.batch import Batch
from ..._data.rows import Rows
from ..._data.series import Data, as_rows
from ..._formula.trace import Tracer
from ..._problem.terms import LikelihoodTerm, columns_with_gaps
from ..._simulation.source import Source
from ..._stored import Stored


class Observation(Stored, ABC):
    """The base class of the observations, which say how a signal gives rise to data."""

    _takes: ClassVar[tuple[type[Data], ...]]

    @abstractmethod
    def _terms_for(self, tracer: Tracer, records: Batch) -> Sequence[tuple[LikelihoodTerm, Rows]]:
        """Each term of the likelihood with its rows, for records of one class.

        It keeps the terms in the tracer's cache and the rows in that of the records, as whatever
        is prepared for a term is used again only if the same object comes back.
        """

    @abstractmethod
    def _source(self, tracer: Tracer) -> Source: ...

    def _kinds(self, signal: Any) -> Sequence[Any] | None:
        """Those of its events, if it has several."""
        return None


def fit_width(data: Floats, width: int, name: str, source: str) -> Floats:
    """The data as rows of the given width."""
    values = as_rows(data)
    if len(values) == 0:
        return np.empty((0, width))
    if values.dtype.kind == "U":
        raise DataError(
            f"{name} holds text, such as {str(values[0, 0])!r}, but {source} gives numbers; text "
            "may only name a chain's states or the kinds of event"
        )
    if values.shape[1] != width:
        raise DataError(
            f"{name} has {values.shape[1]} column{'s' * (values.shape[1] > 1)}, but {source} gives "
            f"{width}; they must match"
        )
    return values


def joined_rows(
    records: Batch, key: Hashable, read: Callable[[Any], tuple[Floats, Floats]]
) -> tuple[Rows, tuple[bool, ...]]:
    """The rows of all records, and which columns have gaps. `read` gives one's times and values."""

    def join() -> tuple[Rows, tuple[bool, ...]]:
        rows = Rows.join([data._window for data in records], *zip(*map(read, records), strict=True))
        return rows, columns_with_gaps(rows.values)

    return records.cache(key, join)
