"""The law of a dwell that a chain implies."""

from typing import Any

import numpy as np

from .._base.arrays import Floats
from .._base.errors import DataError
from .._data.dwells import Dwells
from .._plots.dwell_time import plot_dwell_time


class DwellTime:
    """The law of the time until the label is seen to change."""

    def __init__(self, process: Any, law: Floats) -> None:
        self._process, self._law, self._place = process, law, process._law(law)[1]
        self._label = process.labels[self._place]

    def __reduce__(self) -> Any:
        return self._process.dwell_time, (self._label, self._law)

    def __repr__(self) -> str:
        return f"<DwellTime in label {self._label!r}: pdf, survival, time_constants, areas, plot>"

    def pdf(self, t: Any) -> Any:
        _, survival, rate = self._process._wait(self._law, t)
        return (survival * rate)[()]

    def survival(self, t: Any) -> Any:
        return self._process.survival(self._law, t)

    @property
    def time_constants(self) -> Any:
        """From the longest to the shortest: pdf(t) is the sum of area / tau * exp(-t / tau).

        With a dead time, that holds after three of them, and t counts from the end of the first.
        """
        return self._components()[0]

    @property
    def areas(self) -> Any:
        """They sum to about 1. Without detailed balance they may be negative, and both complex."""
        return self._components()[1]

    def _components(self) -> tuple[Any, Any]:
        roots, areas = self._process._components(self._law, self._place)
        order = np.argsort(-roots.real, kind="stable")
        constants = np.where(roots.real < 0, -1 / np.where(roots == 0, 1, roots), np.inf)
        return constants[order], areas[order]

    def plot(self, data: Any, *, ax: Any = None) -> Any:
        """Draws the density over the histogram of this label's dwells in one or more records.

        Time is on a log axis and counts are on a square-root one, so that each exponential shows
        as a peak at its time constant (Sigworth and Sine, 1987). Returns the axes.
        """
        records = data if isinstance(data, list | tuple) else [data]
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
        return plot_dwell_time(durations, edges, times, expected, label, ax)
