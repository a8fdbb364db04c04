"""The law of a dwell that a chain implies."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Floats, NumberOrArray, NumbersLike
from .._base.errors import DataError
from .._data.dwells import Dwells
from .._plots.dwell_time import plot_dwell_time

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class DwellTime:
    """The law of the time until the observed label of a chain changes.

    `FilterProcess.dwell_time` returns it. As a rule its density is a mixture of exponentials, with
    one for each state of the label::

        pdf(t) = sum(areas / time_constants * exp(-t / time_constants))

    With a dead time, it is the law of the apparent dwell. The sum then holds beyond three dead
    times, with t counted from the end of the first.

    Examples
    --------
    >>> chain = jf.MarkovChain([[0, 1, 3], [5, 0, 0], [1, 0, 0]])
    >>> model = jf.Model(chain, jf.NoiseFree(["shut", "open", "open"]))
    >>> opening = model.filter_process().dwell_time("open")
    >>> opening.time_constants.round(3), opening.areas.round(3)
    (array([1. , 0.2]), array([0.75, 0.25]))
    >>> opening.pdf([0, 1]).round(3)
    array([2.   , 0.284])
    """

    def __init__(self, process: Any, law: Floats) -> None:
        self._process, self._law, self._place = process, law, process._law(law)[1]
        self._label = process.labels[self._place]

    def __reduce__(self) -> Any:
        return self._process.dwell_time, (self._label, self._law)

    def __repr__(self) -> str:
        return f"<DwellTime in label {self._label!r}: pdf, survival, time_constants, areas, plot>"

    def pdf(self, t: NumbersLike) -> NumberOrArray:
        """Gives the probability density of the dwell time.

        Parameters
        ----------
        t : float or array_like
            Lengths of time, which must not be negative.

        Returns
        -------
        float or ndarray
            It has the shape of `t`.
        """
        _, survival, rate = self._process._wait(self._law, t)
        return (survival * rate)[()]

    def survival(self, t: NumbersLike) -> NumberOrArray:
        """Gives the probability that the dwell lasts longer than a time.

        Parameters
        ----------
        t : float or array_like
            Lengths of time, which must not be negative.

        Returns
        -------
        float or ndarray
            It has the shape of `t`.
        """
        return self._process.survival(self._law, t)

    @property
    def time_constants(self) -> NDArray[Any]:
        """The mean of each exponential component, from the longest on, with shape (components,).

        Without detailed balance they may be complex. Where repeated rates make the density no sum
        of exponentials, reading them raises a `ModelError`.
        """
        return self._components()[0]

    @property
    def areas(self) -> NDArray[Any]:
        """The weight of each component, in the order and the shape of `time_constants`.

        They add up to 1, or nearly so with a dead time. Without detailed balance they may be
        negative or complex.
        """
        return self._components()[1]

    def _components(self) -> tuple[NDArray[Any], NDArray[Any]]:
        roots, areas = self._process._components(self._law, self._place)
        order = np.argsort(-roots.real, kind="stable")
        constants = np.where(roots.real < 0, -1 / np.where(roots == 0, 1, roots), np.inf)
        return constants[order], areas[order]

    def plot(self, data: Dwells | Sequence[Dwells], *, ax: Axes | None = None) -> Axes:
        """Draws the density over a histogram of the recorded dwells in this label.

        Time is on a log axis and counts are on a square-root one, so that each exponential shows as
        a peak at its time constant (Sigworth and Sine, 1987).

        Parameters
        ----------
        data : Dwells or list of Dwells
            The records. A censored last dwell is left out.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> model = jf.Model(jf.MarkovChain([[0, 2], [1, 0]]), jf.NoiseFree(["shut", "open"]))
        >>> dwells = model.simulate([0, 500], rng=0).data
        >>> ax = model.filter_process().dwell_time("open").plot(dwells)
        """
        records: Sequence[Any] = data if isinstance(data, list | tuple) else [data]
        if not all(isinstance(x, Dwells) for x in records):
            raise DataError("data must be a jf.Dwells, or a list of them")
        complete = [
            (x._rows[1:, 1], x.labels == self._label, len(x.labels) - x.censored) for x in records
        ]
        durations = np.concatenate([[], *(x[:n][own[:n]] for x, own, n in complete)])
        if len(durations := durations[durations > 0]) == 0:
            raise DataError(f"the data has no complete dwell with the label {self._label!r}")
        # Within bursts, the dwells of the other label stop at the gap.
        limit = max(x._gap if x._gap and x.labels[0] != self._label else np.inf for x in records)
        low = self._process._observation.dead_time or durations.min()
        high = max(limit if limit < np.inf else 1.5 * durations.max(), 1.5 * low)
        bins = int(np.clip(np.log10(high / low) * (4 + len(durations) ** 0.25), 5, 100))
        times = np.geomspace(low, high, 400)
        share = 1 - self.survival(limit) if limit < np.inf else 1
        expected = len(durations) * np.log(high / low) / bins * times * self.pdf(times) / share
        unit = f" ({records[0].unit})" if records[0].unit else ""
        edges, label = np.geomspace(low, high, bins + 1), f"dwell in label {self._label}{unit}"
        axes: Axes = plot_dwell_time(durations, edges, times, expected, label, ax)
        return axes
