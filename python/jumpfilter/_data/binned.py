"""Records with a value for each bin: increments and counts."""

from __future__ import annotations

from dataclasses import KW_ONLY
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.arrays import Floats, NumbersLike, place
from .._base.errors import DataError
from .._base.time import (
    TimeArray,
    TimesLike,
    read_times,
)
from .._stored import stored
from .inputs import InputsLike
from .readers import read_counts, read_increments
from .reading import FileReader
from .series import (
    Data,
    MaybeNone,
    as_rows,
    read_rows,
)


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
        values = read_rows(self.values, "values", len(self.edges) - 1, "pair of neighbouring edges")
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
        path = read_rows(z, "z", len(read_times(times, "times", unit).given), "time")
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
        counts = read_rows(self.counts, "counts", len(self.edges) - 1, "pair of neighbouring edges")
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
