"""Draws quantities against time, each in its bands, and one of them against another."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arrays import Floats
from .._formula.named import component_place
from .axes import abscissa, add_legend, label_time, make_axes, make_square
from .bands import Bands, draw_bands

_COLOR, _FORECAST = "C0", "C4"


@dataclass(frozen=True)
class Lines:
    """A panel for each column of `values`."""

    times: Any
    values: Floats  # (T, panels)
    names: list[str]
    legend: str
    is_scalar: bool
    bands: Bands | None = None
    density: tuple[Floats, Floats] | None = None  # the states and the density there, by time
    truth: tuple[Any, Floats] | None = None  # times and values
    end_of_data: Any = None  # later times are forecasts
    ensemble: Floats | None = None  # (paths, T, panels): a few of those that the bands are of

    def seen(self, times: Any) -> int:
        """How many of those times are not forecasts."""
        return len(times) if self.end_of_data is None else int(np.sum(times <= self.end_of_data))


def panel_names(name: str, shape: Sequence[int]) -> list[str]:
    return [f"{name}[{k}]" for k in range(math.prod(shape))] if shape else [name]


def plot_lines(lines: Lines, unit: str | None, ax: Any) -> Any:
    axes = make_axes(ax, len(lines.names))
    draw_lines(axes, lines)
    label_time(axes, lines.times, unit)
    if lines.bands:
        add_legend(axes[0], ax is None)
    return axes[0] if lines.is_scalar else axes


def draw_lines(axes: Any, lines: Lines) -> None:
    times = abscissa(lines.times)
    if lines.density:
        _shade(axes[0], times, *lines.density)
    for k, (ax, name) in enumerate(zip(axes, lines.names, strict=False)):
        width = 0.7 if lines.density or len(times) > 1000 else 1.3
        color = "#08306b" if lines.density else _COLOR
        marker = "o" if len(times) == 1 else None
        ax.plot(times, lines.values[:, k], color=color, lw=width, marker=marker, label=lines.legend)
        if lines.bands:
            _draw_spread(ax, lines, lines.bands, k)
        if 0 < lines.seen(lines.times) < len(times):
            ax.axvline(abscissa(np.asarray(lines.end_of_data)), color="0.4", lw=0.8, ls=":")
        if lines.ensemble is not None:
            drawn = ax.plot(times, lines.ensemble[..., k].T, color="0.25", lw=0.5)
            drawn[0].set_label("single paths")
        ax.set(ylabel=name, xmargin=0.03 if marker else 0)
    if lines.truth:
        for ax, values in zip(axes, lines.truth[1].T, strict=False):
            ax.plot(abscissa(lines.truth[0]), values, "k", lw=0.8, label="true path")


def _draw_spread(ax: Any, lines: Lines, bands: Bands, k: int) -> None:
    count, seen = len(bands.times), lines.seen(bands.times)
    if lines.density and bands.is_asked:  # a band would hide the density
        drawn = ax.plot(abscissa(bands.times), bands.edges[..., k], color=_COLOR, lw=0.6, ls="--")
        drawn[0].set_label("quantiles")
    elif seen and not lines.density:
        draw_bands(ax, bands, k, _COLOR, as_fan=lines.ensemble is not None, rows=slice(seen))
    if seen < count:
        later = slice(max(seen - 1, 0), None)
        draw_bands(ax, bands, k, _FORECAST, as_fan=True, rows=later, prefix="forecast, ")


def _shade(ax: Any, times: Any, grid: Floats, density: Floats) -> None:
    """Each time is scaled to its own peak, or a narrow density would outshine the rest."""
    rows = np.unique(np.linspace(0, len(times) - 1, 2000).astype(int))
    grid, density = grid[rows], density[rows]
    shade = density / density.max(axis=1, keepdims=True)
    seen = grid[shade > 0.01]
    states = np.linspace(seen.min(), seen.max(), 400)
    image = [np.interp(states, *pair, left=0, right=0) for pair in zip(grid, shade, strict=True)]
    style = {"cmap": _white_to("#f58a3c"), "vmin": 0, "vmax": 1, "rasterized": True}
    ax.pcolormesh(times[rows], states, np.transpose(image), shading="nearest", **style)
    ax.fill_between([], [], color="#f8ad76", lw=0, label="density")


def _white_to(color: str) -> Any:
    from matplotlib.colors import LinearSegmentedColormap

    return LinearSegmentedColormap.from_list("density", ["white", color])


def phase_places(phase: Any, names: Sequence[str] | None, shape: tuple[int, ...]) -> list[int]:
    if not (isinstance(phase, list | tuple) and len(phase) == 2):
        raise ValueError(f'phase is {phase!r}; it must name two components, as in ("S", "I")')
    return [component_place(x, names, shape) for x in phase]


def plot_phase(lines: Lines, places: Sequence[int], ax: Any) -> Any:
    """Crosses show the outermost band of each component, at some of the times."""
    panel, pair = make_square(ax), list(places)
    if lines.bands:
        rows = np.unique(np.linspace(0, len(lines.bands.times) - 1, 25).astype(int))
        x, y = lines.values[np.searchsorted(lines.times, lines.bands.times[rows])][:, pair].T
        low, high = (lines.bands.edges[rows, k][:, pair].T for k in (0, -1))
        style = {"color": _COLOR, "alpha": 0.35, "lw": 2}
        panel.hlines(y, low[0], high[0], label=f"{lines.bands.label(0)} of each", **style)
        panel.vlines(x, low[1], high[1], **style)
    for k, path in enumerate(() if lines.ensemble is None else lines.ensemble):
        panel.plot(*path[:, pair].T, color="0.25", lw=0.5, label=None if k else "single paths")
    if lines.truth:
        panel.plot(*lines.truth[1][:, pair].T, "k", lw=0.8, label="true path")
    seen, points = lines.seen(lines.times), lines.values[:, pair]
    panel.plot(*points[:seen].T, color=_COLOR, lw=1.3, label=lines.legend)
    if seen < len(points):
        panel.plot(*points[max(seen - 1, 0) :].T, "--", color=_FORECAST, label="forecast")
    panel.plot(*lines.values[:1, pair].T, "o", color="C1", label="start")
    panel.set(xlabel=lines.names[pair[0]], ylabel=lines.names[pair[1]])
    add_legend(panel, ax is None)
    return panel
