"""What all plots share."""

from typing import Any

import numpy as np


def _pyplot() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ImportError("plot needs matplotlib: pip install matplotlib") from None
    return pyplot


def make_grid(ax: Any, count: int) -> Any:
    """Small panels, three to a row."""
    if ax is not None:
        return make_axes(ax, count)
    columns, rows = min(count, 3), -(-count // 3)
    figure = _pyplot().figure(figsize=(3.2 * columns, 2.5 * rows), layout="constrained")
    return np.array([figure.add_subplot(rows, columns, 1 + k) for k in range(count)])


def make_axes(ax: Any, count: int, side_by_side: bool = False) -> Any:
    if ax is not None:
        if np.size(ax) != count:
            raise ValueError(f"ax holds {np.size(ax)} axes, but the plot needs {count}")
        return np.ravel(ax)
    pyplot = _pyplot()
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
