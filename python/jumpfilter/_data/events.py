"""Records of the times of events."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Floats, NumbersLike, place, whole_number
from .._base.errors import DataError
from .._base.time import (
    Instant,
    TimeArray,
    TimeLike,
    Times,
    TimesLike,
    read_time,
    read_times,
    require_same_axis,
)
from .._stored import stored
from .binned import Counts
from .inputs import InputsLike, as_covariates
from .readers import read_events
from .reading import FileReader
from .series import (
    Data,
    MaybeNone,
    as_rows,
    numbers_of_names,
    read_rows_or_names,
    require_within,
)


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
        require_within(times, start, end)
        times = times if len(times.numbers) else start[None][:0]
        ends_in_event = len(times.numbers) and times.numbers[-1] == end.numbers
        reports = times if ends_in_event else Times.join([times, end[None]])
        self._set(times=times.given, start=start.given[()], end=end.given[()])
        self._set(_knots=times, _reports=reports)
        self._set_window(start, end)
        if self.marks is not None:
            self._set(marks=read_rows_or_names(self.marks, "marks", len(times.numbers), "event"))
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
        require_within(bins, self._start, self._end, "edges")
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
