"""What all plots share."""

from typing import Any

import numpy as np


def make_axes(ax: Any, count: int, side_by_side: bool = False) -> Any:
    if ax is not None:
        if np.size(ax) != count:
            raise ValueError(f"ax holds {np.size(ax)} axes, but the plot needs {count}")
        return np.ravel(ax)
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ImportError("plot needs matplotlib: pip install matplotlib") from None
    if side_by_side:
        return pyplot.subplots(1, count, figsize=(8, 3.7), layout="constrained")[1]
    size = (8, 1.9 + 2 * count)
    figure, axes = pyplot.subplots(count, sharex=True, squeeze=False, figsize=size)
    figure.set_layout_engine("constrained", rect=(0, 0, 1, 0.98))  # it underrates inset strips
    return axes[:, 0]


def abscissa(times: Any) -> Any:
    return times / np.timedelta64(1, "s") if times.dtype.kind == "m" else times


def label_time(ax: Any, times: Any, unit: str | None) -> None:
    if times.dtype.kind == "M":
        from matplotlib.dates import ConciseDateFormatter

        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
    unit = {"m": "s", "M": None}.get(times.dtype.kind, unit)
    ax.set_xlabel(f"time ({unit})" if unit else "time")
