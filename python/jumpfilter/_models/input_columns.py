"""The inputs of many records as columns of numbers, for a model that has symbols for them."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.arrays import Floats
from .._base.errors import DataError, channel_prefix
from .._data.inputs import RecordInputs, Series
from .._data.rows import Rows
from .._formula.scope import NeedsRecord, inputs_read, named_input
from .._problem.terms import LikelihoodTerm, SampleTerm
from .record_scope import missing_input


def with_input_columns(term: LikelihoodTerm) -> LikelihoodTerm:
    """If its factor reads inputs, its rows end with a column for each."""
    names = inputs_read([term.factor, *(term.law.draw() if isinstance(term, SampleTerm) else [])])
    if not names:
        return term
    gaps = (*term.gaps, *[False] * len(names))
    return replace(term, inputs=[*term.inputs, *map(named_input, names)], gaps=gaps, named=names)


def rows_with_inputs(
    term: LikelihoodTerm, key: Any, rows: Rows, records: Sequence[RecordInputs]
) -> Rows:
    is_idle: Any = np.isnan(rows.values).all(axis=1) & isinstance(term, SampleTerm)
    columns = np.full((len(term.named), len(rows.times)), np.nan)
    for name, column in zip(term.named, columns, strict=True):
        for r, inputs in enumerate(records):
            own = rows.span(r)
            found: Any = inputs.at_rows(name, key, rows.times[own])
            if isinstance(found, str) or np.ndim(found) == 2:
                raise NeedsRecord
            if found is None and not is_idle[own].all():
                raise _in_record(missing_input(name, inputs.names()), r, len(records))
            column[own] = np.nan if found is None else found
        if (bad := np.isnan(column) & ~is_idle).any():
            r = int(np.searchsorted(rows.offsets, row := bad.argmax(), "right")) - 1
            error = DataError(
                f"{channel_prefix(key)}the input {name!r} is missing at index "
                f"{row - rows.offsets[r]}, where the model needs it; fill it in, or leave that "
                "datum out"
            )
            raise _in_record(error, r, len(records))
        # A missing sample needs none, but the law is still checked there.
        column[np.isnan(column)] = np.nanmax(column) if not is_idle.all() else 0.7
    return rows.with_values(np.column_stack([rows.values, *columns]))


def held_inputs(
    names: Sequence[str], records: Iterable[RecordInputs], starts: Floats, ends: Floats
) -> Rows:
    """For each record, a row at its start and wherever one of these inputs changes."""
    times, tables = [], []
    for inputs, start, end in zip(records, starts, ends, strict=True):
        found: list[Any] = [inputs.find(name) for name in names]
        if any(
            isinstance(x, str) or (isinstance(x, Series) and (x.is_linear or x.values.ndim > 1))
            for x in found
        ):
            raise NeedsRecord
        own = np.array([start])
        for x in found:
            own = (
                np.union1d(own, x.times[(start < x.times) & (x.times < end)])
                if isinstance(x, Series)
                else own
            )
        table = np.empty((len(own), len(names)))
        for k, x in enumerate(found):
            table[:, k] = x.at(own) if isinstance(x, Series) else np.nan if x is None else x
        if end == start:
            table[np.isnan(table)] = 0.7  # it is never needed
        if np.isnan(table).any():
            raise NeedsRecord  # which finds out whether it is needed
        times.append(own)
        tables.append(table)
    return Rows.join([(x, x) for x in starts], times, tables)


def _in_record(error: DataError, record: int, count: int) -> DataError:
    return DataError(f"record {record}: {error}") if count > 1 else error
