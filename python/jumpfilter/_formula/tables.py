"""An array of numbers that can be indexed by a symbol, as one look-up of any length."""

from typing import Any

import numpy as np

from .graph import LookupTable, fail_if, look_up
from .rules import where
from .symbolic import Expr, objects, wrap


class Table(np.ndarray[Any, Any]):
    @staticmethod
    def of(value: Any) -> "Table | None":
        is_plain = type(value) is np.ndarray and value.dtype.kind in "fiu" and value.ndim > 0
        return value.view(Table) if is_plain else None

    def __getitem__(self, index: Any) -> Any:
        parts = list(index) if isinstance(index, tuple) else [index]
        places = [k for k, x in enumerate(parts) if isinstance(x, Expr) and not x.boolean]
        if len(places) != 1 or sum(isinstance(x, int | slice) for x in parts) != len(parts) - 1:
            return super().__getitem__(index)
        (place,) = places
        row, parts[place] = parts[place], slice(None)
        axis = sum(isinstance(x, slice) for x in parts[:place])
        columns = np.moveaxis(np.asarray(self, dtype=float)[tuple(parts)], axis, -1)
        count = columns.shape[-1]
        is_outside = ~((row >= -count) & (row < count))
        row = fail_if(is_outside, row, "IndexError: an index is beyond the end of its table")
        row, points = where(row < 0, row + count, row), np.arange(count, dtype=float)
        found = [
            look_up(LookupTable(points, x.copy(), False), row) for x in columns.reshape(-1, count)
        ]
        return wrap(objects(found).reshape(columns.shape[:-1]))
