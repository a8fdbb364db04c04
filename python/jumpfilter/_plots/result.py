"""Draws a filter's result."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arrays import Floats
from .axes import abscissa, label_time, make_axes
from .data import draw_data

MOST_STATES = 20  # that the colours tell apart
_BESIDE = {"frameon": False, "loc": "center left", "bbox_to_anchor": (1, 0.5)}


@dataclass(frozen=True)
class Lines:
    """A panel for each column of `values`."""

    values: Floats  # (T, panels)
    names: list[str]
    legend: str
    is_scalar: bool
    band: tuple[Floats, Floats, str] | None = None  # its two edges, and its legend
    density: tuple[Floats, Floats] | None = None  # the states and the density there, by time
    truth: tuple[Any, Floats] | None = None  # times and values


@dataclass(frozen=True)
class Stack:
    """One panel with the probabilities of a chain's states."""

    probs: Floats
    names: list[str]
    in_steps: bool
    truth: tuple[Any, Any] | None  # the edges of the sojourns, and the state in each


@dataclass(frozen=True)
class ResultFigure:
    times: Any
    unit: str | None
    lines: Lines | None
    stack: Stack | None
    records: dict[Any, Any]
    panels: dict[Any, list[int | None]]  # see `draw_data`


def plot_result(figure: ResultFigure, ax: Any) -> Any:
    lines, times = figure.lines, abscissa(figure.times)
    stack = None if lines and ax is not None else figure.stack  # the regimes go below the signal
    axes = make_axes(ax, (len(lines.names) if lines else 0) + (stack is not None))
    if lines:
        _plot_lines(axes, times, lines)
    if stack:
        _plot_stack(axes[-1], times, stack)
    for one in axes:
        one.set_xmargin(0)
    limits = axes[0].get_xlim()
    if lines and lines.truth:
        for one, values in zip(axes, lines.truth[1].T, strict=False):
            one.plot(abscissa(lines.truth[0]), values, "k", lw=0.8, label="true path")
    axes[0].set_xlim(limits)
    draw_data(axes, figure.records, figure.panels)
    label_time(axes[-1], figure.times, figure.unit)
    if lines:
        axes[0].legend(**_BESIDE)
    if stack:
        axes[-1].legend(**_BESIDE, reverse=True)
    return axes[0] if len(axes) == 1 and (lines is None or lines.is_scalar) else axes


def _plot_stack(ax: Any, times: Any, stack: Stack) -> None:
    from matplotlib import colormaps

    colors = colormaps["tab10" if len(stack.names) <= 10 else "tab20"](range(len(stack.names)))
    step = "post" if stack.in_steps else None
    ax.stackplot(times, stack.probs.T, labels=stack.names, colors=colors, step=step, lw=0)
    ax.set(ylim=(0, 1), ylabel="probability")
    if stack.truth is None:
        return
    edges, states = abscissa(stack.truth[0]), stack.truth[1]
    ax.set(xlim=times[[0, -1]] if times[0] < times[-1] else None, ylim=(-0.12, 1))
    ax.pcolormesh(edges, [-0.12, -0.04], colors[states][None], rasterized=len(states) > 1000)
    ax.set_yticks([-0.08, 0.25, 0.5, 0.75, 1], labels=["true", "0.25", "0.5", "0.75", "1"])


def _plot_lines(axes: Any, times: Any, lines: Lines) -> None:
    if lines.density:
        _shade(axes[0], times, *lines.density)
    for k, (ax, name) in enumerate(zip(axes, lines.names, strict=False)):
        (drawn,) = ax.plot(times, lines.values[:, k], label=lines.legend)
        if lines.band:
            (low, high, legend), color = lines.band, drawn.get_color()
            ax.fill_between(
                times, low[:, k], high[:, k], color=color, alpha=0.2, lw=0, label=legend
            )
        ax.set_ylabel(name)


def _shade(ax: Any, times: Any, grid: Floats, density: Floats) -> None:
    """Each time is scaled to its own peak, or a narrow density would outshine the rest."""
    rows = np.unique(np.linspace(0, len(times) - 1, 2000).astype(int))
    grid, density = grid[rows], density[rows]
    shade = density / density.max(axis=1, keepdims=True)
    seen = grid[shade > 0.01]
    states = np.linspace(seen.min(), seen.max(), 400)
    image = [np.interp(states, *pair, left=0, right=0) for pair in zip(grid, shade, strict=True)]
    ax.pcolormesh(
        times[rows], states, np.transpose(image), cmap="Oranges", vmin=0, vmax=1.6, rasterized=True
    )
    ax.fill_between([], [], color="#f9a05a", lw=0, label="density")
