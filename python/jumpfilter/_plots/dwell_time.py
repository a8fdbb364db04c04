"""Draws the law of a dwell over a histogram."""

from typing import Any

import numpy as np

from .._dwells import Dwells
from .._errors import DataError
from .._exact.dwell_time import DwellTime
from .axes import make_axes


def plot_dwell_time(law: DwellTime, data: Any, ax: Any) -> Any:
    records = data if isinstance(data, list | tuple) else [data]
    if not all(isinstance(x, Dwells) for x in records):
        raise DataError("data must be a jf.Dwells, or a list of them")
    complete = [
        (x._rows[1:, 1], x.labels == law._label, len(x.labels) - x.censored) for x in records
    ]
    durations = np.concatenate([[], *(x[:n][own[:n]] for x, own, n in complete)])
    if len(durations := durations[durations > 0]) == 0:
        raise DataError(f"the data has no complete dwell with the label {law._label!r}")
    # Within bursts, the dwells of the other label stop at the gap.
    limit = max(x._gap if x._gap and x.labels[0] != law._label else np.inf for x in records)
    low = law._process._observation.dead_time or durations.min()
    high = max(limit if limit < np.inf else 1.5 * durations.max(), 1.5 * low)
    count = int(np.clip(np.log10(high / low) * (4 + len(durations) ** 0.25), 5, 100))
    (ax,) = make_axes(ax, 1)
    ax.stairs(
        *np.histogram(durations, np.geomspace(low, high, count + 1)),
        fill=True,
        color="0.8",
        label=f"{len(durations):,} dwells",
    )
    times, share = (
        np.geomspace(low, high, 400),
        1 - law.survival(limit) if limit < np.inf else 1,
    )
    ax.plot(
        times,
        len(durations) * np.log(high / low) / count * times * law.pdf(times) / share,
        label="model",
    )
    unit = f" ({records[0].unit})" if records[0].unit else ""
    ax.set(
        xscale="log",
        xlim=(low, high),
        xlabel=f"dwell in label {law._label}{unit}",
        ylabel="count",
    )
    ax.set_yscale("function", functions=(lambda y: np.sqrt(np.maximum(y, 0)), np.square))
    ax.set_ylim(bottom=0)
    ax.legend(frameon=False)
    return ax
