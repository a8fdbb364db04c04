"""Draws a filter's result."""

from typing import Any

import numpy as np

from .._grid.method import Grid
from .._result import Result
from .._signals.path import Path
from .axes import abscissa, label_time, make_axes
from .data import draw_data

_MOST_STATES = 20  # that the colours tell apart
_BESIDE = {"frameon": False, "loc": "center left", "bbox_to_anchor": (1, 0.5)}


def plot_result(result: Result, expect: Any, truth: Any, ax: Any) -> Any:
    records = result._data if isinstance(result._data, dict) else {None: result._data}
    first = next(iter(records.values()))
    path = first._truth if truth is True else truth or None
    if path is not None and not (
        isinstance(path, Path) and path.values.shape[1:] == result.mean.shape[1:]
    ):
        raise ValueError("truth must be True, False or one simulated path of this signal")

    has_states = expect is None and 0 < len(getattr(result, "states", ())) <= _MOST_STATES
    is_chain = has_states and "values" in result._fields
    has_stack = is_chain or (has_states and ax is None)  # the regimes go below the signal
    name, line = _line(result, expect)
    count = 0 if is_chain else int(np.prod(line.shape[1:]))
    axes = make_axes(ax, count + has_stack)
    if count:
        _plot_lines(result, name, line, axes[:count], is_signal=expect is None)
    if has_stack:
        _plot_states(result, axes[-1], path, is_chain)
    for one in axes:
        one.set_xmargin(0)
    limits = axes[0].get_xlim()
    if path is not None and expect is None and count:
        times, values = _with_jumps(path, path.values, path.jump_from, path.jump_to)
        for one, own in zip(axes, values.reshape(len(times), -1).T, strict=False):
            one.plot(times, own, "k", lw=0.8, label="true path")
    axes[0].set_xlim(limits)
    model = result._fields.get("source", [None])[0]
    draw_data(axes, records, model, shows_signal=expect is None and count > 0)
    label_time(axes[-1], result.times, first.unit)
    if count:
        axes[0].legend(**_BESIDE)
    if has_stack:
        axes[-1].legend(**_BESIDE, reverse=True)
    return axes[0] if len(axes) == 1 and (is_chain or line.ndim == 1) else axes


def _line(result: Result, expect: Any) -> tuple[str, Any]:
    if expect is None:
        return "signal", result.mean
    if expect not in result.expect:
        raise ValueError(f"this result has no expectation {expect!r}, only {list(result.expect)}")
    return str(expect), result.expect[expect]


def _with_jumps(path: Path, values: Any, before: Any, after: Any) -> tuple[Any, Any]:
    """The recorded values, and those on both sides of each jump, in order of time."""
    times = np.concatenate([np.repeat(path.jump_times, 2), path.times])
    sides = np.stack([before, after], axis=1).reshape(-1, *values.shape[1:])
    order = np.argsort(times, kind="stable")
    return abscissa(times[order]), np.concatenate([sides, values])[order]


def _plot_states(result: Result, one: Any, path: Any, is_chain: bool) -> None:
    from matplotlib import colormaps

    colors = colormaps["tab10" if len(result.states) <= 10 else "tab20"](range(len(result.states)))
    names = [name if isinstance(name, str) else f"state {name}" for name in result.states]
    # Across an observed jump the law is replaced, so a slanted line would show what never was.
    step = "post" if hasattr(result, "labels") else None
    one.stackplot(
        abscissa(result.times), result.probs.T, labels=names, colors=colors, step=step, lw=0
    )
    one.set(ylim=(0, 1), ylabel="probability")
    if path is None or (not is_chain and path.regimes is None):
        return
    if is_chain:
        values = result._fields["values"].reshape(len(names), -1)
        if len(np.unique(values, axis=0)) < len(values):  # a path's values do not tell its states
            return
        visited = np.concatenate([path.values[:1], path.jump_to]).reshape(-1, 1, values.shape[1])
        states = (visited == values).all(axis=2).argmax(axis=1)
    else:
        states = np.append(path.regimes[0], path.jump_regimes)
    edges = abscissa(np.concatenate([path.times[:1], path.jump_times, path.times[-1:]]))
    one.set(
        xlim=abscissa(result.times[[0, -1]]) if result.times[0] < result.times[-1] else None,
        ylim=(-0.12, 1),
    )
    one.pcolormesh(edges, [-0.12, -0.04], colors[states][None], rasterized=len(states) > 1000)
    one.set_yticks([-0.08, 0.25, 0.5, 0.75, 1], labels=["true", "0.25", "0.5", "0.75", "1"])


def _plot_lines(result: Result, name: str, line: Any, axes: Any, is_signal: bool) -> None:
    times, count, band = abscissa(result.times), len(axes), _band(result) if is_signal else None
    if is_signal and isinstance(result.method, Grid) and len(times) > 1:
        _shade(axes[0], times, result)
        band = band if "levels" in result._fields else None
    label = "smoothed mean" if "smoothed" in result._fields else "filtered mean"
    for k, one in enumerate(axes):
        (drawn,) = one.plot(times, line.reshape(-1, count)[:, k], label=label)
        if band is not None:
            low, high = (edge.reshape(-1, count)[:, k] for edge in band[:2])
            one.fill_between(
                times, low, high, color=drawn.get_color(), alpha=0.2, lw=0, label=band[2]
            )
        one.set_ylabel(name if line.ndim == 1 else f"{name}[{k}]")


def _shade(ax: Any, times: Any, result: Result) -> None:
    """Each time is scaled to its own peak, or a narrow density would outshine the rest."""
    rows = np.unique(np.linspace(0, len(times) - 1, 2000).astype(int))
    grid, density = result.grid[rows], result.density[rows]
    shade = density / density.max(axis=1, keepdims=True)
    seen = grid[shade > 0.01]
    states = np.linspace(seen.min(), seen.max(), 400)
    image = [np.interp(states, *pair, left=0, right=0) for pair in zip(grid, shade, strict=True)]
    ax.pcolormesh(
        times[rows], states, np.transpose(image), cmap="Oranges", vmin=0, vmax=1.6, rasterized=True
    )
    ax.fill_between([], [], color="#f9a05a", lw=0, label="density")


def _band(result: Result) -> tuple[Any, Any, str]:
    levels = result._fields.get("levels", ())
    if len(set(levels)) < 2:
        return result.mean - 2 * result.std, result.mean + 2 * result.std, "± 2 sd"
    low, high = result.quantiles[:, np.argmin(levels)], result.quantiles[:, np.argmax(levels)]
    return low, high, f"{100 * min(levels):g}% to {100 * max(levels):g}%"
