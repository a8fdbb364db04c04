"""A record of a label that is seen exactly."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY
from typing import TYPE_CHECKING, Any, Literal, Self, TypeAlias, Unpack, overload

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Floats, HasArray, place, regular
from .._base.errors import DataError
from .._base.native import core
from .._base.time import (
    Instant,
    TimeArray,
    TimeLike,
    Times,
    TimesLike,
    read_any_times,
    read_time,
    read_times,
)
from .._stored import stored
from .dwell_readers import read_dwells, read_scanned
from .inputs import InputsLike, as_covariates, read_inputs
from .reading import ColumnKey, FileLike, FileReader, ReadOptions
from .records import Records
from .series import Data, MaybeNone

Label: TypeAlias = float | str | np.generic  # of `NoiseFree`; a truth value counts as a number

STAYS, LEAVES = core.STAYS, core.LEAVES  # how the last dwell ends


class _Coded(Data):
    _distinct: list[Any]  # the labels, sorted
    _rows: Floats  # see `ChainChannel` in the core; a label is its place among the distinct ones


@stored
class Dwells(_Coded):
    """How long a label stayed at each of its successive values, as the data of `NoiseFree`.

    An example is the idealised record of an ion channel's openings and shuttings. Neighbouring
    dwells with the same label are merged.

    Parameters
    ----------
    durations : array_like
        The length of each dwell, as numbers or timedeltas.
    labels : array_like
        The label of each dwell, as numbers, truth values or strings. None can be missing.
    start : float, datetime or timedelta, default 0
        The time at which the first dwell begins, and the signal's initial law holds.
    censored : bool, default True
        Whether the record just stops during the last dwell. With False, that dwell ended in a jump
        to an unknown label.
    gap : float or timedelta, optional
        It makes the record a burst, between two dwells that are known only to be longer than this.
        The first and the last label must then be the same, and `censored` becomes False. `bursts`
        makes such records.
    unit, inputs : optional
        As for `Samples`. An array among the inputs has an entry for each dwell.

    Examples
    --------
    >>> dwells = jf.Dwells([0.5, 1.0, 0.25, 2.0], ["shut", "open", "open", "shut"])
    >>> dwells.durations.tolist(), dwells.labels.tolist()
    ([0.5, 1.25, 2.0], ['shut', 'open', 'shut'])
    """

    durations: TimeArray
    labels: NDArray[Any]
    _: KW_ONLY
    start: Instant = 0
    censored: bool = True
    gap: Instant | MaybeNone = None
    unit: str | None = None
    inputs: dict[str, Any] | MaybeNone = None

    _gap = 0.0  # as a number
    _edges = None  # the times as given to `from_path`, which a running sum would only approximate

    if TYPE_CHECKING:  # the arguments take more forms than the attributes have

        def __init__(
            self,
            durations: TimesLike,
            labels: Sequence[Label | Any] | HasArray,
            *,
            start: TimeLike = 0,
            censored: bool = True,
            gap: TimeLike | None = None,
            unit: str | None = None,
            inputs: InputsLike | None = None,
        ) -> None: ...

        # Without `by`, the file decides whether there is one record or a list of its pieces.
        @overload  # type: ignore[no-overload-impl]
        @classmethod
        def read(
            cls, path: FileLike, *, by: Literal[False] | None = None, **options: Unpack[ReadOptions]
        ) -> Any: ...

        @overload
        @classmethod
        def read(
            cls, path: FileLike, *, by: ColumnKey, **options: Unpack[ReadOptions]
        ) -> Records[Self]: ...

    def __post_init__(self) -> None:
        durations = read_any_times(self.durations, "durations", self.unit)
        if durations.axis.kind == "M" or durations.numbers.ndim != 1:
            raise DataError("durations must be a one-dimensional array of numbers or timedeltas")
        if (bad := durations.numbers < 0).any():
            raise DataError(
                f"{place('durations', bad)} is {durations.given[bad][0]}; it cannot be negative"
            )
        if not isinstance(self.censored, bool | np.bool_):
            raise DataError(f"censored is {self.censored!r}; it must be True or False")
        labels = read_labels(self.labels, "labels", len(durations.numbers), "duration")
        firsts = _changes(labels)
        given = np.add.reduceat(durations.given, firsts) if len(firsts) else durations.given
        start = read_time(self.start, "start", self.unit)
        self._set(start=start.given[()])
        if self.gap is not None:
            self._set(_gap=_read_length(self.gap, "gap", self.unit), censored=False)
            if self._gap == 0 or len(labels) == 0 or labels[0] != labels[-1]:
                raise DataError(
                    "a burst needs a positive gap, and must start and end with the same label; "
                    "dwells.bursts(gap) cuts a record into such bursts"
                )
        self._keep(given, labels[firsts], _running_sum(start, given, self.unit))
        if self.inputs is not None:
            self._keep_inputs(self.inputs, _running_sum(start, durations.given, self.unit)[:-1])

    @staticmethod
    def from_path(
        times: TimesLike,
        labels: Sequence[Label | Any] | HasArray,
        end: TimeLike,
        *,
        censored: bool = True,
        unit: str | None = None,
        inputs: InputsLike | None = None,
    ) -> Dwells:
        """Makes the dwells from the times at which the labels begin.

        Parameters
        ----------
        times : array_like
            Sorted times, of which the first is the start of the record.
        labels : array_like
            The label that holds from each time on.
        end : float, datetime or timedelta
            The time at which the record ends.
        censored, unit, inputs : optional
            As for the class.

        Returns
        -------
        Dwells
            It has a dwell for each run of equal labels.

        Examples
        --------
        >>> jf.Dwells.from_path([0, 1, 1.5], [0, 1, 0], end=4).durations
        array([1. , 0.5, 2.5])
        """
        starts = read_times(times, "times", unit)
        values = read_labels(labels, "labels", len(starts.numbers), "time")
        last = read_time(end, "end", unit, starts)
        if len(values) and last.numbers < starts.numbers[-1]:
            raise DataError(f"end = {last.given} is before the last time, {starts.given[-1]}")
        firsts = _changes(values)
        edges = Times.join([starts[firsts], last[None]]) if len(values) else last[None]
        durations = np.diff(edges.given)
        data = Dwells(durations, values[firsts], start=edges.given[0], censored=censored, unit=unit)
        data._keep(durations, data.labels, edges)
        data._set(_edges=edges.given)
        data._keep_inputs(inputs, starts)
        return data

    def resolved(self, dead_time: TimeLike) -> Dwells:
        """Imposes a time resolution, so that the record suits a model with that dead time.

        Each dwell that is too short to be seen joins the last one that was seen. Those before the
        first that is seen are dropped.

        Parameters
        ----------
        dead_time : float or timedelta
            The length of the shortest dwell that is seen.

        Returns
        -------
        Dwells
            The apparent record.

        Examples
        --------
        >>> jf.Dwells([2, 0.25, 3, 4], [1, 0, 1, 0]).resolved(0.5).durations
        array([5.25, 4.  ])
        """
        resolution = _read_length(dead_time, "dead_time", self.unit)
        firsts = apparent_starts(self._rows[1:, 1], self.labels, resolution)
        if len(firsts) == 0:
            return Dwells(
                self.durations[:0], self.labels[:0], start=self._end.given, unit=self.unit
            )
        strays = bool(self.labels[-1] != self.labels[firsts[-1]])
        # A censored dwell may yet turn out long enough, so the record stops before it.
        kept = self.durations[: len(self.labels) - (strays and self.censored)]
        return Dwells(
            np.add.reduceat(kept, firsts),
            self.labels[firsts],
            start=self._knots.given[firsts[0]],
            censored=self.censored or strays,
            gap=None if strays or self.labels[firsts[0]] != self.labels[0] else self.gap,
            unit=self.unit,
            inputs=as_covariates(self.inputs, self._row_starts),
        )

    def bursts(self, gap: TimeLike, shut: Label = 0) -> list[Dwells]:
        """Cuts the record into bursts of openings, at its long shut times.

        The likelihood of bursts does not depend on how many channels a patch holds, so long as each
        burst comes from one. The record's own ends count as gaps, but a burst whose last opening is
        censored is dropped.

        Parameters
        ----------
        gap : float or timedelta
            The critical time. Any longer dwell in the label `shut` parts two bursts.
        shut : float, bool or str, default 0
            The label of the shut state.

        Returns
        -------
        list of Dwells
            The bursts, each of which starts and ends with an opening.

        Examples
        --------
        >>> record = jf.Dwells([2, 1, 3, 50, 4, 60], [1, 0, 1, 0, 1, 0])
        >>> [burst.durations.tolist() for burst in record.bursts(10)]
        [[2.0, 1.0, 3.0], [4.0]]
        """
        if not np.isscalar(shut) or (len(self._distinct) > 1 and shut not in self._distinct):
            raise DataError(
                f"shut is {shut!r}, but the labels are {self._distinct}; pass one of them"
            )
        is_shut = self.labels == shut
        is_cut = is_shut & (self._rows[1:, 1] > _read_length(gap, "gap", self.unit))
        is_cut[:1], is_cut[-1:] = is_shut[:1], is_shut[-1:]
        return [
            Dwells(
                self.durations[own],
                self.labels[own],
                start=self._knots.given[own.start],
                gap=gap,
                unit=self.unit,
                inputs=as_covariates(self.inputs, self._row_starts),
            )
            for own in _runs(~is_cut)
            if not (self.censored and own.stop == len(is_cut))
        ]

    @staticmethod
    def _file_reader() -> FileReader:
        return FileReader(Dwells, read_dwells, read_scanned)

    @staticmethod
    def _usable_pieces(
        durations: Floats,
        labels: NDArray[Any],
        unusable: NDArray[np.bool_],
        dead_time: Any,
        unit: str | None,
    ) -> list[Dwells]:
        """Imposes the resolution, and cuts out each dwell with an interval of unknown length."""
        resolution = _read_length(dead_time, "dead_time", unit)
        if len(firsts := apparent_starts(durations, labels, resolution, unusable)) == 0:
            return []
        starts = np.cumsum(np.append(0, durations))[firsts]
        lengths, own_labels = np.add.reduceat(durations, firsts), labels[firsts]
        return [
            Dwells(
                lengths[own], own_labels[own], start=starts[own.start], censored=False, unit=unit
            )
            for own in _runs(~np.logical_or.reduceat(unusable, firsts))
        ]

    def _constructor(self) -> tuple[str, dict[str, Any]]:
        if self._edges is None:
            return super()._constructor()
        path = {"times": self._edges[:-1], "labels": self.labels, "end": self._edges[-1]}
        return "Dwells.from_path", {
            **path,
            "censored": self.censored,
            "unit": self.unit,
            "inputs": self.inputs,
        }

    @property
    def _row_starts(self) -> Times:
        return self._knots[:-1]

    def _keep_inputs(self, given: Any, starts: Times) -> None:
        """For the dwells as they were given, some of which may have been merged."""
        inputs = read_inputs(given, starts, "dwell")
        is_merged = len(starts.numbers) > len(self.labels)
        self._set(inputs=as_covariates(inputs, starts) if is_merged else inputs)

    def _keep(self, durations: NDArray[Any], labels: NDArray[Any], edges: Times) -> None:
        """Lays out the rows that the core reads, so that no filter has to copy them."""
        distinct, codes = np.unique(labels, return_inverse=True)
        rows = np.zeros((len(labels) + 1 if len(labels) else 0, 2))
        rows[:-1, 0], rows[-1:, 0] = codes, STAYS if self.censored else LEAVES
        rows[1:, 1] = read_any_times(durations, "durations", self.unit).numbers
        durations.flags.writeable = labels.flags.writeable = False
        self._set(durations=durations, labels=labels, _distinct=distinct.tolist(), _rows=rows)
        self._set(_knots=edges[: len(rows)], _reports=edges[: len(rows)])
        self._set_window(edges[0], edges[-1])


def apparent_starts(
    durations: Floats, labels: NDArray[Any], dead_time: float, always_seen: Any = False
) -> NDArray[np.intp]:
    """The sojourns with which the apparent dwells begin, if shorter ones than that go unseen.

    An unseen sojourn belongs to the dwell before it. `always_seen` marks the sojourns that count
    whatever their length, which is how callers treat the ends of a record.
    """
    seen = np.flatnonzero(always_seen | (durations >= dead_time))
    return seen[_changes(labels[seen])]


def _runs(holds: NDArray[np.bool_]) -> list[slice]:
    edges = np.flatnonzero(np.diff(holds, prepend=False, append=False))
    return [slice(*pair) for pair in edges.reshape(-1, 2).tolist()]


def _read_length(value: Any, name: str, unit: str | None) -> float:
    length = read_time(value, name, unit)
    if length.axis.kind == "M" or length.numbers < 0:
        raise DataError(f"{name} is {value!r}; it must be a length of time, and not negative")
    return float(length.numbers)


def read_labels(value: Any, name: str, count: int, each: str) -> NDArray[Any]:
    """Whole numbers, truth values or strings."""
    if np.ma.is_masked(value):
        raise DataError(f"{place(name, np.ma.getmaskarray(value))} is masked; cut the record there")
    labels = regular(value, name, DataError)
    if labels.shape != (count,):
        raise DataError(
            f"{name} has shape {labels.shape}, but it needs one for each {each}: ({count},)"
        )
    labels = labels.astype(object) if labels.dtype.kind == "T" else labels
    if labels.dtype == object:
        kinds = np.array([isinstance(label, str) for label in labels])
        bad = kinds != kinds[:1] if kinds.any() else np.array([not np.isscalar(x) for x in labels])
        labels = labels if bad.any() else np.array(labels.tolist())
    if labels.dtype != object:
        bad = (
            np.isnan(labels)
            if labels.dtype.kind == "f"
            else np.full(count, labels.dtype.kind not in "biuU")
        )
    if bad.any():
        raise DataError(
            f"{place(name, bad)} is {labels[bad][0]!r}; labels are all numbers or all strings, and "
            "none can be missing, so cut the record there"
        )
    return labels


def _changes(labels: NDArray[Any]) -> NDArray[np.intp]:
    return np.flatnonzero(np.concatenate([[len(labels) > 0], labels[1:] != labels[:-1]]))


def _running_sum(start: Times, durations: NDArray[Any], unit: str | None) -> Times:
    if durations.dtype.kind == "m" and (start.axis.kind != "f" or start.numbers == 0):
        origin = start.given if start.axis.kind != "f" else durations[:0].sum()
        return read_any_times(
            origin + np.concatenate([durations[:1] * 0, np.cumsum(durations)]), "times", unit
        )
    lengths = read_any_times(durations, "durations", unit).numbers
    # Extended precision, where there is any, keeps ten million roundings from adding up.
    sums = np.cumsum(np.concatenate([[start.numbers], lengths]), dtype=np.longdouble).astype(float)
    return Times(start.axis.stamps(sums), sums, start.axis)
