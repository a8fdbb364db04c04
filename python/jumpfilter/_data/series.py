"""Recorded data. Each class checks and copies what it is given, and knows nothing of models."""

from __future__ import annotations

import functools
import math
import struct
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, replace
from typing import TYPE_CHECKING, Any, Literal, Self, TypeAlias, Unpack, overload

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Floats, NumbersLike, place, to_floats, whole_number
from .._base.errors import DataError
from .._base.time import (
    Axis,
    Instant,
    TimeArray,
    TimeLike,
    Times,
    TimesLike,
    read_time,
    read_times,
    require_same_axis,
)
from .._stored import FORMAT, Stored, restore, stored
from .inputs import InputsLike, as_covariates, read_inputs
from .readers import read_counts, read_events, read_increments, read_samples
from .reading import ColumnKey, Columns, FileLike, FileReader, ReadOptions, read
from .records import Records

# None, for an attribute that was not given. Its user knows whether it was, and need not test it.
MaybeNone: TypeAlias = Any

_PLAIN = Axis()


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
            _require_resolved(edges)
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


@stored
class Increments(Data):
    """The changes of a recorded process Z over bins of time, as the data of `WhiteNoise`.

    If an instrument gives the average of the noisy signal over each bin, multiply that by the bin's
    width. If it gives Z itself, use `from_path`.

    Parameters
    ----------
    edges : array_like
        The n + 1 sorted edges of the bins. The signal's initial law holds at the first.
    values : array_like
        The change of Z over each bin, of shape (n,), or (n, k) for a vector. NaN is missing.
    unit, inputs : optional
        As for `Samples`. An array among the inputs has an entry for each bin.

    Examples
    --------
    >>> edges, averages = np.array([0, 0.5, 1]), np.array([1.2, 0.8])
    >>> jf.Increments(edges, averages * np.diff(edges)).values
    array([0.6, 0.4])
    """

    edges: TimeArray
    values: Floats
    _: KW_ONLY
    unit: str | None = None
    inputs: dict[str, Any] | MaybeNone = None

    _path = None  # Z itself, where it has gaps that the increments cannot express

    if TYPE_CHECKING:  # the arguments take more forms than the attributes have

        def __init__(
            self,
            edges: TimesLike,
            values: NumbersLike,
            *,
            unit: str | None = None,
            inputs: InputsLike | None = None,
        ) -> None: ...

    def __post_init__(self) -> None:
        self._read_edges(self.edges, self.unit)
        values = _read_rows(
            self.values, "values", len(self.edges) - 1, "pair of neighbouring edges"
        )
        bad = (np.diff(self._knots.numbers) == 0)[:, None] & (np.abs(as_rows(values)) > 0)
        if bad.any():
            raise DataError(
                f"{place('values', bad.reshape(values.shape))} is {as_rows(values)[bad][0]:g}, but "
                "its two edges are equal, and Z cannot move in no time; merge it with a neighbour"
            )
        self._set(values=values)
        self._read_inputs("bin")

    @staticmethod
    def from_path(
        times: TimesLike,
        z: NumbersLike,
        *,
        unit: str | None = None,
        inputs: InputsLike | None = None,
    ) -> Increments:
        """Makes the increments from the values of Z itself.

        Parameters
        ----------
        times : array_like
            The sorted times, which become the edges.
        z : array_like
            Z at each time, as a number or a row. Where it is NaN, the filter uses one increment
            that spans the gap.
        unit, inputs : optional
            As for the class.

        Returns
        -------
        Increments
            It has one value fewer than there are times.

        Examples
        --------
        >>> jf.Increments.from_path([0, 1, 2], [0, 0.5, 2]).values
        array([0.5, 1.5])
        """
        path = _read_rows(z, "z", len(read_times(times, "times", unit).given), "time")
        data = Increments(times, np.diff(path, axis=0), unit=unit, inputs=inputs)
        if np.isnan(path).any():
            data._set(_path=path)
        return data

    def _constructor(self) -> tuple[str, dict[str, Any]]:
        if self._path is None:
            return super()._constructor()
        return "Increments.from_path", {
            "times": self.edges,
            "z": self._path,
            "unit": self.unit,
            "inputs": self.inputs,
        }

    @staticmethod
    def _file_reader() -> FileReader:
        return FileReader(Increments, read_increments)

    def _gaps(self, component: int) -> bytes:
        """Equal for components whose Z is missing at the same times."""
        return b"" if self._path is None else np.isnan(as_rows(self._path)[:, component]).tobytes()

    def _series(self, components: list[int]) -> tuple[Floats, Floats]:
        """The edges and the (n, k) increments of components that have the same gaps."""
        times = self._knots.numbers
        if len(times) == 1:
            return times, np.empty((0, len(components)))
        if self._path is None:
            return times, as_rows(self.values)[:, components]
        path = as_rows(self._path)[:, components]
        seen = ~np.isnan(path[:, 0])
        return times[seen] if seen.any() else times[:1], np.diff(path[seen], axis=0)


@stored
class Counts(Data):
    """The numbers of events in bins of time, as the data of a `PointProcess`.

    Given the signal, a count has a Poisson law whose mean is the integral of the rate over its bin.
    For a count that depends on the state at one time, use `Samples`.

    Parameters
    ----------
    edges : array_like
        The n + 1 sorted edges of the bins. The signal's initial law holds at the first.
    counts : array_like
        Whole numbers of shape (n,), or (n, K) for K kinds of event. NaN is missing.
    unit, inputs : optional
        As for `Samples`. An array among the inputs has an entry for each bin.

    Examples
    --------
    A filter reports at the right edge of each bin:

    >>> model = jf.Model(jf.MarkovChain([[0, 0.1], [0.1, 0]]), jf.PointProcess([3, 1]))
    >>> jf.filter(model, jf.Counts([0, 1, 2, 4], [4, 2, 0])).times
    array([1., 2., 4.])
    """

    edges: TimeArray
    counts: Floats
    _: KW_ONLY
    unit: str | None = None
    inputs: dict[str, Any] | MaybeNone = None

    if TYPE_CHECKING:  # the arguments take more forms than the attributes have

        def __init__(
            self,
            edges: TimesLike,
            counts: NumbersLike,
            *,
            unit: str | None = None,
            inputs: InputsLike | None = None,
        ) -> None: ...

    def __post_init__(self) -> None:
        self._read_edges(self.edges, self.unit)
        counts = _read_rows(
            self.counts, "counts", len(self.edges) - 1, "pair of neighbouring edges"
        )
        if (bad := (counts < 0) | (np.floor(counts) < counts)).any():
            raise DataError(
                f"{place('counts', bad)} is {counts[bad][0]:g}; a count must be a whole number and "
                "not negative, or NaN if it is missing"
            )
        self._set(counts=counts)
        self._read_inputs("bin")

    @staticmethod
    def _file_reader() -> FileReader:
        return FileReader(Counts, read_counts)


@stored
class Events(Data):
    """The times of all events within a window, as the data of a `PointProcess`.

    The window is needed because a stretch with no event also says something about the rate.

    Parameters
    ----------
    times : array_like
        The n sorted times of the events. There may be ties, or no events at all.
    start, end : float, datetime or timedelta
        When the observation began and ended. The signal's initial law holds at `start`.
    marks : array_like, optional
        For several kinds of event, the number or the name of each event's kind. For a law of marks,
        the values, of shape (n,) or (n, k). NaN is missing.
    unit, inputs : optional
        As for `Samples`. An array among the inputs has an entry for each event.

    Examples
    --------
    The loglik of a Poisson process of rate 2 is 3 log(2) - 2 * 4:

    >>> events = jf.Events([0.5, 1.0, 3.0], start=0, end=4)
    >>> round(jf.loglik(jf.Model(None, jf.PointProcess(2)), events), 3)
    -5.921
    """

    times: TimeArray
    _: KW_ONLY
    start: Instant
    end: Instant
    marks: NDArray[Any] | MaybeNone = None
    unit: str | None = None
    inputs: dict[str, Any] | MaybeNone = None

    if TYPE_CHECKING:  # the arguments take more forms than the attributes have

        def __init__(
            self,
            times: TimesLike,
            *,
            start: TimeLike,
            end: TimeLike,
            marks: NumbersLike | None = None,
            unit: str | None = None,
            inputs: InputsLike | None = None,
        ) -> None: ...

    def __post_init__(self) -> None:
        times = read_times(self.times, "times", self.unit)
        start = read_time(self.start, "start", self.unit, times)
        end = read_time(self.end, "end", self.unit, times)
        require_same_axis("end", end.axis, "start", start.axis)
        if end.numbers < start.numbers:
            raise DataError(f"end = {end.given} is before start = {start.given}; swap them")
        _require_within(times, start, end)
        times = times if len(times.numbers) else start[None][:0]
        ends_in_event = len(times.numbers) and times.numbers[-1] == end.numbers
        reports = times if ends_in_event else Times.join([times, end[None]])
        self._set(times=times.given, start=start.given[()], end=end.given[()])
        self._set(_knots=times, _reports=reports)
        self._set_window(start, end)
        if self.marks is not None:
            self._set(marks=_read_rows_or_names(self.marks, "marks", len(times.numbers), "event"))
        self._read_inputs("event")

    @staticmethod
    def _file_reader() -> FileReader:
        return FileReader(Events, read_events)

    def binned(
        self, edges: TimesLike, kinds: int | list[Any] | tuple[Any, ...] | None = None
    ) -> Counts:
        """Counts the events in bins.

        A bin includes its right edge, and the first bin also includes its left edge.

        Parameters
        ----------
        edges : array_like
            The sorted edges of the bins, within the window.
        kinds : int or list of str, optional
            With a number K there is a column for each of the marks 0 to K - 1, and with a list of
            names there is one for each of those. By default all events count together.

        Returns
        -------
        Counts
            The number of events in each bin.

        Examples
        --------
        >>> jf.Events([0.5, 1.0, 3.0], start=0, end=4).binned([0, 1, 2, 4]).counts
        array([2., 0., 1.])
        """
        bins = read_times(edges, "edges", self.unit)
        require_same_axis("edges", bins.axis, "the events", self._start.axis)
        _require_within(bins, self._start, self._end, "edges")
        groups = [self._knots.numbers]
        if kinds is not None:
            listed = (
                kinds
                if isinstance(kinds, list | tuple)
                else range(whole_number(kinds, "kinds", 10**6))
            )
            marks = self._kinds(listed)
            if np.isnan(marks).any():
                raise DataError(f"{place('marks', np.isnan(marks))} is missing; leave out kinds")
            groups = [self._knots.numbers[marks == kind] for kind in range(len(listed))]
        ranks = np.array([np.searchsorted(times, bins.numbers, "right") for times in groups])
        ranks[:, :1] = [np.searchsorted(times, bins.numbers[:1]) for times in groups]
        counts = np.diff(ranks).T
        inputs = as_covariates(self.inputs, self._knots)
        found = Counts(
            bins.given, counts[:, 0] if kinds is None else counts, unit=self.unit, inputs=inputs
        )
        found._set(_truth=self._truth)
        return found

    def _kinds(self, kinds: Sequence[Any]) -> Floats:
        """The place of each event's kind among these."""
        count = len(kinds)
        if self.marks is None and len(self.times) == 0:
            return np.empty(0)
        if self.marks is None or as_rows(self.marks).shape[1] != 1:
            raise DataError(
                f"there are {count} kinds of event, so Events needs marks: one number from 0 to "
                f"{count - 1} for each event"
            )
        marks: Floats = self.marks.ravel()
        if marks.dtype.kind == "U":
            return numbers_of_names(marks, kinds, np.arange(count), "marks", "kinds of event")
        if (bad := (marks < 0) | (marks >= count) | (np.floor(marks) < marks)).any():
            raise DataError(
                f"{place('marks', bad)} is {marks[bad][0]:g}, but the {count} kinds of event are "
                f"numbered 0 to {count - 1}"
            )
        return marks


@stored
class Samples(Data):
    """Values that were measured at given times, as the data of a `Sampled` observation.

    Like every class of data, it cannot be changed, and keeps its arguments as attributes of the
    same names, with sequences as read-only arrays.

    Parameters
    ----------
    times : array_like
        The n sorted times, which may be irregular or tied. They are numbers, datetimes or
        timedeltas.
    values : array_like
        The measurements, of shape (n,), or (n, k) for vectors. NaN or a masked entry is missing,
        component by component. Strings name the states of a `MarkovChain`.
    start : float, datetime or timedelta, optional
        The time at which the signal's initial law holds. By default it is the first of `times`.
    unit : str, optional
        The unit of time of the model's rates, which datetimes and timedeltas need. It is "ns",
        "us", "ms", "s", "minutes", "hours", "days", "weeks" or "years". With datetimes, a
        function's `t` is the time since 1970-01-01 UTC in this unit.
    inputs : dict, optional
        Covariates by name, which a function with a parameter `inputs` reads as `inputs.age`. Each
        is a number or a string for the whole record, a `Covariate`, or an array with an entry for
        each row. Such an entry serves its own row, and holds until the next.

    Examples
    --------
    >>> data = jf.Samples([0, 1, 2.5], [0.3, np.nan, 0.9])
    >>> data.values
    array([0.3, nan, 0.9])

    Samples on dates, each with an error bar of its own:

    >>> dates = ["2024-03-01", "2024-03-04"]
    >>> data = jf.Samples(dates, [0.3, 0.9], unit="days", inputs={"error": [0.1, 0.4]})
    >>> noise = jf.Sampled(lambda x, inputs: jf.Normal(x, inputs.error))
    >>> jf.filter(jf.Model(jf.OrnsteinUhlenbeck(reversion=1), noise), data).std.round(2)
    array([0.1 , 0.35])
    """

    times: TimeArray
    values: NDArray[Any]
    _: KW_ONLY
    start: Instant | MaybeNone = None
    unit: str | None = None
    inputs: dict[str, Any] | MaybeNone = None

    if TYPE_CHECKING:  # the arguments take more forms than the attributes have

        def __init__(
            self,
            times: TimesLike,
            values: NumbersLike,
            *,
            start: TimeLike | None = None,
            unit: str | None = None,
            inputs: InputsLike | None = None,
        ) -> None: ...

    def __post_init__(self) -> None:
        if (
            self.start is None
            and self.unit is None
            and self.inputs is None
            and self._take_one_float()
        ):
            return
        times = read_times(self.times, "times", self.unit)
        values = _read_rows_or_names(self.values, "values", len(times.numbers), "time")
        start = times[0] if len(values) else None
        if self.start is not None:
            start = read_time(self.start, "start", self.unit, times)
            times = times if len(values) else start[None][:0]
            _require_within(times, start, None)
            self._set(start=start.given[()])
        self._set(times=times.given, values=values, _knots=times, _reports=times)
        if start is not None:
            self._set_window(start, times[-1] if len(values) else start)
        self._read_inputs("time")

    @staticmethod
    def _file_reader() -> FileReader:
        return FileReader(Samples, read_samples)

    def _take_one_float(self) -> bool:
        """A stream's usual chunk, for which the general checks would cost more than the filter."""
        times: Any = self.times
        values: Any = self.values
        if not (type(times) is type(values) is list and len(times) == len(values) == 1):
            return False
        (time,), (value,) = times, values
        if not (
            isinstance(time, float) and isinstance(value, float) and math.isfinite(time + value)
        ):
            return False
        both = np.frombuffer(struct.pack("dd", time, value))  # read-only
        knots = Times(own := both[:1], own, _PLAIN)
        self.__dict__.update(
            times=own, values=both[1:], _knots=knots, _reports=knots, _window=(time, time)
        )
        return True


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


def _read_rows_or_names(value: Any, name: str, count: int, each: str) -> Any:
    """Text that is not numbers names a state or a kind. None, NaN or no text is a missing name."""
    try:
        return _read_rows(value, name, count, each)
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


def _read_rows(value: Any, name: str, count: int, each: str) -> Floats:
    values = to_floats(value, name)
    if values.ndim not in (1, 2) or len(values) != count or 0 in values.shape[1:]:
        raise DataError(
            f"{name} has shape {values.shape}, but it needs a number or a row for each {each}: "
            f"shape ({count},) or ({count}, k)"
        )
    if (bad := np.isinf(values)).any():
        raise DataError(f"{place(name, bad)} is {values[bad][0]}; use NaN for a missing value")
    return values


def _require_within(times: Times, start: Times, end: Times | None, name: str = "times") -> None:
    limits = [(times.numbers < start.numbers, f"before start = {start.given}")]
    if end is not None:
        limits.append((times.numbers > end.numbers, f"after end = {end.given}"))
    for bad, where in limits:
        if bad.any():
            raise DataError(
                f"{place(name, bad)} = {times.given[bad][0]} is {where}; widen the window or drop "
                "what lies outside it"
            )


def _require_resolved(edges: Times) -> None:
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
