"""Draws the law of a dwell over a histogram."""

from typing import Any

import numpy as np

from .._base.arrays import Floats
from .axes import make_axes


def plot_dwell_time(
    durations: Floats, edges: Floats, times: Floats, expected: Floats, label: str, ax: Any
) -> Any:
    """A histogram on `edges`, under the expected count of a bin at each of the times."""
    (ax,) = make_axes(ax, 1)
    legend = f"{len(durations):,} dwells"
    ax.stairs(*np.histogram(durations, edges), fill=True, color="0.8", label=legend)
    ax.plot(times, expected, label="model")
    ax.set(xscale="log", xlim=edges[[0, -1]], xlabel=label, ylabel="count")
    ax.set_yscale("function", functions=(lambda y: np.sqrt(np.maximum(y, 0)), np.square))
    ax.set_ylim(bottom=0)
    ax.legend(frameon=False)
    return ax
