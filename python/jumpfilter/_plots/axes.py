"""What all plots share."""

from typing import Any, TypeAlias

import numpy as np

# Matplotlib's Axes, or several. It is optional, so its own types cannot be named.
AxesLike: TypeAlias = Any
Panels: TypeAlias = Any  # one Axes for a scalar, and an array of them for a vector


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
    if side_by_side:
        return _pyplot().subplots(1, count, figsize=(8, 3.7), layout="constrained")[1]
    return make_column(0, count)[1]


def make_column(above: int, count: int) -> tuple[Any, Any]:
    """Panels on one axis of time: some shorter ones, and the main ones below them."""
    heights = [1.7] * above + [max(3.0 - 0.5 * count, 1.4)] * count
    figure, axes = _pyplot().subplots(
        len(heights),
        sharex=True,
        squeeze=False,
        figsize=(8, 0.7 + sum(heights)),
        height_ratios=heights,
        layout="constrained",
    )
    figure.align_ylabels()
    return axes[:above, 0], axes[above:, 0]


def make_square(ax: Any) -> Any:
    if ax is not None:
        return make_axes(ax, 1)[0]
    return _pyplot().subplots(figsize=(6.5, 4.5), layout="constrained")[1]


def add_legend(ax: Any, is_beside: bool = True, reverse: bool = False) -> None:
    """A user's own figure may have no room beside its axes."""
    place = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
    ax.legend(fontsize="small", reverse=reverse, **(place if is_beside else {"loc": "best"}))


def make_strips(ax: Any, count: int) -> list[Any]:
    """Narrow panels, from the top down, which take their room from the top of these axes."""
    from mpl_toolkits.axes_grid1 import make_axes_locatable

    divider = make_axes_locatable(ax)
    strips = [divider.append_axes("top", "35%", pad=0.08, sharex=ax) for _ in range(count)]
    for strip in strips:
        strip.tick_params(labelbottom=False, labelsize="small")
        strip.yaxis.label.set_size("x-small")
    return strips[::-1]


def abscissa(times: Any) -> Any:
    return times / np.timedelta64(1, "s") if times.dtype.kind == "m" else times


def label_time(axes: Any, times: Any, unit: str | None) -> None:
    from matplotlib.dates import ConciseDateFormatter

    for ax in axes if times.dtype.kind == "M" else ():
        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
    unit = {"m": "s", "M": None}.get(times.dtype.kind, unit)
    axes[-1].set_xlabel(f"time ({unit})" if unit else "time")
