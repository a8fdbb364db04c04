"""Draws a filter's result."""

from dataclasses import dataclass
from typing import Any

from .._base.arrays import Floats
from .axes import abscissa, add_legend, label_time, make_axes, make_column, make_strips
from .data import Observed, draw_dots, draw_observed, draw_ticks
from .lines import Lines, draw_lines

MOST_STATES = 20  # that the colours tell apart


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
    observed: list[Observed]


def plot_result(figure: ResultFigure, ax: Any) -> Any:
    """Returns the axes of the signal. Those of the data are above them."""
    lines = figure.lines
    stack = None if lines and ax is not None else figure.stack  # the regimes go below the signal
    count = (len(lines.names) if lines else 0) + (stack is not None)
    if ax is None:
        apart = [x for x in figure.observed if not x.is_exact]
        above, axes = make_column(len(apart), count)
    else:  # there is little room
        apart = [x for x in figure.observed if x.component is None and x.events is None]
        axes = make_axes(ax, count)
        above = make_strips(axes[0], len(apart))
    if lines:
        draw_lines(axes, lines)
    if stack:
        _plot_stack(axes[-1], abscissa(figure.times), stack)
    for panel, own in zip(above, apart, strict=True):
        draw_observed(panel, own)
    for row, own in enumerate(
        x for x in figure.observed if ax is not None and x.events is not None
    ):
        draw_ticks(axes[0], own, row, own.name)
    for own in (x for x in figure.observed if x.component is not None):
        draw_dots(axes[own.component], own, own.name)
    times = abscissa(figure.times)
    # A result that is only a forecast keeps the data before it in view.
    if len(times) > 1 and times[0] < times[-1] and (lines is None or lines.seen(figure.times)):
        for panel in axes:
            panel.set_xlim(times[0], times[-1])
    label_time(axes, figure.times, figure.unit)
    _add_legends(above if ax is None else ())
    if lines:
        add_legend(axes[0], ax is None)
    if stack:
        add_legend(axes[-1], ax is None, reverse=True)
    return axes[0] if len(axes) == 1 and (lines is None or lines.is_scalar) else axes


def _add_legends(panels: Any) -> None:
    """Each only once."""
    shown = [["data"]]
    for panel in panels:
        if (labels := panel.get_legend_handles_labels()[1]) not in shown:
            shown.append(labels)
            add_legend(panel)


def _plot_stack(ax: Any, times: Any, stack: Stack) -> None:
    from matplotlib import colormaps

    colors = colormaps["tab10" if len(stack.names) <= 10 else "tab20"](range(len(stack.names)))
    step = "post" if stack.in_steps else None
    ax.stackplot(times, stack.probs.T, labels=stack.names, colors=colors, step=step, lw=0)
    ax.set(ylim=(0, 1), ylabel="probability", xmargin=0)
    if stack.truth is None:
        return
    edges, states = abscissa(stack.truth[0]), stack.truth[1]
    ax.set_ylim(-0.12, 1)
    ax.pcolormesh(edges, [-0.12, -0.04], colors[states][None], rasterized=len(states) > 1000)
    ax.set_yticks([-0.08, 0.25, 0.5, 0.75, 1], labels=["true", "0.25", "0.5", "0.75", "1"])
