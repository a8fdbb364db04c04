"""What all kinds of record share."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, Self, TypeAlias, Unpack, overload

import numpy as np

from .._base.arrays import Floats, place, to_floats
from .._base.errors import DataError
from .._base.time import (
    Times,
    read_times,
)
from .._stored import FORMAT, Stored, restore
from .inputs import read_inputs
from .reading import ColumnKey, Columns, FileLike, FileReader, ReadOptions, read
from .records import Records

# None, for an attribute that was not given. Its user knows whether it was, and need not test it.
MaybeNone: TypeAlias = Any


class Data(Stored):
    """The base class of the kinds of record, such as `Samples` and `Events`."""

    _window: tuple[float, float] = (-np.inf, -np.inf)
    _headings: Sequence[str] = ()  # of the columns that it was read from; they are not stored
    _knots: Times  # the edges, events or samples
    _reports: Times  # where a filter reports by default
    inputs: dict[str, Any] | MaybeNone = None
    _truth: Any = None  # the path behind simulated data, for plots; it is not stored

    # The window as Times, unless it has been set; None for samples with no times and no start.
    @functools.cached_property
    def _start(self) -> Any:
        return self._knots[0] if len(self._knots.numbers) else None

    @functools.cached_property
    def _end(self) -> Any:
        return self._knots[-1] if len(self._knots.numbers) else None

    @property
    def _row_starts(self) -> Times:
        """The time from which each row's inputs hold. For a bin, that is its left edge."""
        return self._knots[:-1] if hasattr(self, "edges") else self._knots

    def _read_inputs(self, each: str) -> None:
        if self.inputs is not None:
            self._set(inputs=read_inputs(self.inputs, self._row_starts, each))

    @overload
    @classmethod
    def read(  # type: ignore[overload-overlap]  # False is also an int
        cls, path: FileLike, *, by: Literal[False] | None = None, **options: Unpack[ReadOptions]
    ) -> Self: ...

    @overload
    @classmethod
    def read(
        cls, path: FileLike, *, by: ColumnKey, **options: Unpack[ReadOptions]
    ) -> Records[Self]: ...

    @classmethod
    def read(
        cls,
        path: FileLike,
        *,
        time: Columns | None = None,
        value: Columns | None = None,
        by: ColumnKey | None = None,
        **options: Any,
    ) -> Any:
        """Reads data of this class from a file or a data frame.

        The delimiter, the decimal mark, the header and the format of dates are found from the file.
        Where two readings remain, the error names the option that settles it. Columns need no
        naming if they have these headings:

        - `Samples` takes `time` and `value`, or the only two columns.
        - `Events` takes `time`, or the only column, and any `mark` or `kind`.
        - `Counts` takes `count`, with `time` or with `start` and `end`.
        - `Increments` takes `time` and `z`, or `dz` with the times as for counts.
        - `Dwells` takes `state` or `label`, with `duration`, `time`, or `start` and `end`.

        Parameters
        ----------
        path : str, path or data frame
            A CSV, TSV, text, Excel or Parquet file, which may be compressed. `Dwells` also reads
            the files of SCAN (.scn) and QuB (.dwt).
        time : str, int or list, optional
            The column of times or durations, by its heading or its place from 0. A list joins the
            parts of a date.
        value : str, int or list, optional
            The column of values, counts, marks or labels. A list gives a vector.
        by : str, int or False, optional
            A column that names the record to which each row belongs. With False, all rows are one
            record even if a column such as `id` suggests otherwise.
        inputs : list of str, optional
            The headings of columns that become the record's inputs.
        start, end : float, datetime or str, optional
            As for the class. For bins, `start` is the first edge if the times are right edges, and
            `end` is the last edge if they are left ones.
        unit : str, optional
            The model's unit of time, which dates need. Numbers under a heading such as `time (ms)`
            are converted to it.
        cumulative : bool, optional
            Whether `Increments` come as Z itself, or `Dwells` as the times of changes. By default
            the headings and the values decide.
        censored, dead_time, gap, shut : optional
            For `Dwells` only. They are those of the class, of `Dwells.resolved` and of
            `Dwells.bursts`.
        delimiter : str, optional
            The character between cells.
        decimal : {".", ","}, optional
            The decimal mark.
        dayfirst : bool, optional
            Whether a date such as 03/02/2024 has the day first.
        missing : str, float or list, optional
            Further words or codes, such as -999, that stand for no value.
        encoding : str, optional
            The encoding of a text file.
        sheet : str or int, optional
            The sheet of a workbook.
        skip : int, default 0
            The number of lines to ignore at the top.

        Returns
        -------
        record or list
            One record of this class or, with `by`, a list of them that also has their `names`.
            `Dwells` gives a list wherever the record may be cut, as with a `gap`, a column
            `unusable`, or a file of SCAN or QuB.

        Raises
        ------
        DataError
            If the file is malformed, or could be read in two ways.

        Examples
        --------
        >>> from pathlib import Path
        >>> rows = ["patient,day,crp", "A,0,5.1", "A,2,7.4", "B,0,3.0", "B,3,NA"]
        >>> _ = Path("visits.csv").write_text("\\n".join(rows))
        >>> patients = jf.Samples.read("visits.csv", time="day", value="crp", by="patient")
        >>> patients.names, patients[1].values
        (['A', 'B'], array([ 3., nan]))
        """
        return read(cls._file_reader(), path, by, {"time": time, "value": value, **options})

    @staticmethod
    def _file_reader() -> FileReader:
        raise TypeError("Data is only a base class; use Samples, Events or another of its kinds")

    def _recipe(self) -> tuple[str, dict[str, Any]]:
        name, arguments = self._constructor()
        if self._start is None or self._start.axis.clock != "zoned":
            return name, arguments
        return f"{type(self).__name__}._zoned", {"name": name, "arguments": arguments}

    def _constructor(self) -> tuple[str, dict[str, Any]]:
        return super()._recipe()

    @staticmethod
    def _zoned(name: str, arguments: dict[str, Any]) -> Data:
        """Its times are stored in UTC, but a time with no zone must still be refused beside it."""
        data: Data = restore(FORMAT, name, arguments)
        for times in (data._knots, data._reports, data._start, data._end):
            times.axis = replace(times.axis, clock="zoned")
        return data

    def _read_edges(self, value: Any, unit: str | None) -> None:
        edges = read_times(value, "edges", unit)
        if len(edges.numbers) == 0:
            raise DataError("edges is empty; it needs at least the time at which the record starts")
        if edges.axis.kind != "f":
            require_resolved(edges)
        self._set(edges=edges.given, _knots=edges, _reports=edges[1:])
        self._set_window(edges[0], edges[-1])

    def _set_window(self, start: Times, end: Times) -> None:
        if self._knots.axis.clock == "zoned":  # the start speaks for the record
            start = Times(start.given, start.numbers, self._knots.axis)
        self._set(_start=start, _end=end, _window=(float(start.numbers), float(end.numbers)))


# One record is the data of a lone observation, or a dict with that of each channel.
Record: TypeAlias = Data | Mapping[Any, Data]
# One record, or independent ones. With a list of models, each may have a list of its own.
DataLike: TypeAlias = Record | Sequence[Record | Sequence[Record]]


def as_rows(values: Floats) -> Floats:
    return values[:, None] if values.ndim == 1 else values


def numbers_of_names(
    given: Any, names: Sequence[Any], numbers: Any, what: str, named: str
) -> Floats:
    """The number of each name, or its row of numbers. An empty name is a missing value."""
    distinct, places = np.unique(given, return_inverse=True)
    known = {name: k for k, name in enumerate(names) if isinstance(name, str)} | {"": len(names)}
    if unknown := [name for name in distinct.tolist() if name not in known]:
        listed = f"are {', '.join(list(known)[:-1][:20])}" if len(known) > 1 else "have no names"
        raise DataError(
            f"{place(what, given == unknown[0])} is {unknown[0]!r}, but the model's {named} "
            f"{listed}; "
            "use names that it has, or numbers"
        )
    table = np.concatenate([numbers, np.full((1, *np.shape(numbers)[1:]), np.nan)])
    return np.asarray(table[[known[name] for name in distinct.tolist()]][places.ravel()])


def read_rows_or_names(value: Any, name: str, count: int, each: str) -> Any:
    """Text that is not numbers names a state or a kind. None, NaN or no text is a missing name."""
    try:
        return read_rows(value, name, count, each)
    except DataError:
        entries = np.array(value if np.iterable(value) else [], dtype=object)
        names = [
            x
            if isinstance(x, str)
            else ""
            if x is None or x is not x or (isinstance(x, float) and x != x)
            else None
            for x in entries.flat
        ]
        if (
            entries.shape != (count,)
            or None in names
            or not any(x and x.strip("+-.0123456789eE ") for x in names)
        ):
            raise
        if any(x and not x.strip("+-.0123456789 ") for x in names):
            raise
    found = np.array(names, dtype=str)
    found.flags.writeable = False
    return found


def read_rows(value: Any, name: str, count: int, each: str) -> Floats:
    values = to_floats(value, name)
    if values.ndim not in (1, 2) or len(values) != count or 0 in values.shape[1:]:
        raise DataError(
            f"{name} has shape {values.shape}, but it needs a number or a row for each {each}: "
            f"shape ({count},) or ({count}, k)"
        )
    if (bad := np.isinf(values)).any():
        raise DataError(f"{place(name, bad)} is {values[bad][0]}; use NaN for a missing value")
    return values


def require_within(times: Times, start: Times, end: Times | None, name: str = "times") -> None:
    limits = [(times.numbers < start.numbers, f"before start = {start.given}")]
    if end is not None:
        limits.append((times.numbers > end.numbers, f"after end = {end.given}"))
    for bad, where in limits:
        if bad.any():
            raise DataError(
                f"{place(name, bad)} = {times.given[bad][0]} is {where}; widen the window or drop "
                "what lies outside it"
            )


def require_resolved(edges: Times) -> None:
    """A bin's width enters the likelihood, so it must survive the conversion to a float."""
    widths = np.diff(edges.numbers)
    bad = (edges.given[1:] > edges.given[:-1]) & (
        widths < 1000 * np.spacing(np.abs(edges.numbers[1:]))
    )
    if bad.any():
        raise DataError(
            f"the bin that starts at {place('edges', bad)} is too narrow to be measured from 1970 "
            "in floating point; subtract the first edge and pass timedeltas"
        )
