"""Draws results with matplotlib."""

from typing import Any

import numpy as np

from ._data import Events
from ._dwells import Dwells
from ._grid.method import Grid
from ._result import Result

_MOST_STATES = 20  # that the colours tell apart


def plot_result(result: Result, expect: Any, ax: Any) -> Any:
    has_states = expect is None and 0 < len(getattr(result, "states", ())) <= _MOST_STATES
    stacked = has_states and "values" in result._fields  # a chain, and not a regime
    if stacked:
        axes, single = make_axes(ax, 1), True
    else:
        axes, single = _plot_lines(result, expect, ax, extra=has_states and ax is None)
    if has_states and (stacked or ax is None):
        _plot_states(result, axes[-1])
    records = result._data if isinstance(result._data, dict) else {None: result._data}
    _mark_events(axes[-1], records)
    _draw_labels(axes[0], records)
    axes[-1].set_xlabel("time (s)" if result.times.dtype.kind == "m" else "time")
    if not stacked:
        axes[0].legend(frameon=False, loc="upper right")
    if has_states and (stacked or ax is None):
        axes[-1].legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5), reverse=True)
    return axes[0] if single else axes


def _abscissa(times: Any) -> Any:
    return times / np.timedelta64(1, "s") if times.dtype.kind == "m" else times


def _plot_states(result: Result, one: Any) -> None:
    from matplotlib import colormaps

    colors = colormaps["tab10" if len(result.states) <= 10 else "tab20"](range(len(result.states)))
    names = [name if isinstance(name, str) else f"state {name}" for name in result.states]
    # Across an observed jump the law is replaced, so a slanted line would show what never was.
    step = "post" if hasattr(result, "labels") else None
    one.stackplot(
        _abscissa(result.times), result.probs.T, labels=names, colors=colors, step=step, lw=0
    )
    one.set(ylim=(0, 1), ylabel="probability")
    one.margins(x=0)


def _plot_lines(result: Result, expect: Any, ax: Any, extra: bool) -> tuple[Any, bool]:
    """With `extra`, one more axes is left empty."""
    band = None
    if expect is None:
        name, line, band = "signal", result.mean, _band(result)
    elif expect in result.expect:
        name, line = str(expect), result.expect[expect]
    else:
        raise ValueError(f"this result has no expectation {expect!r}, only {list(result.expect)}")
    count, times = int(np.prod(line.shape[1:])), _abscissa(result.times)
    axes = make_axes(ax, count + extra)
    if expect is None and isinstance(result.method, Grid) and len(times) > 1:
        _shade(axes[0], times, result)
        band = band if "levels" in result._fields else None
    for k, one in enumerate(axes[:count]):
        (drawn,) = one.plot(times, line.reshape(-1, count)[:, k], label="filtered mean")
        if band is not None:
            low, high = (edge.reshape(-1, count)[:, k] for edge in band[:2])
            one.fill_between(
                times, low, high, color=drawn.get_color(), alpha=0.2, lw=0, label=band[2]
            )
        one.set_ylabel(name if line.ndim == 1 else f"{name}[{k}]")
    return axes, line.ndim == 1 and not extra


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
    size = (8, 1.5 + 2.2 * count)
    _, axes = pyplot.subplots(count, sharex=True, squeeze=False, figsize=size, layout="constrained")
    return axes[:, 0]


def _band(result: Result) -> tuple[Any, Any, str]:
    levels = result._fields.get("levels", ())
    if len(set(levels)) < 2:
        return result.mean - 2 * result.std, result.mean + 2 * result.std, "± 2 sd"
    low, high = result.quantiles[:, np.argmin(levels)], result.quantiles[:, np.argmax(levels)]
    return low, high, f"{100 * min(levels):g}% to {100 * max(levels):g}%"


def _mark_events(ax: Any, records: dict[Any, Any]) -> None:
    """Ticks along the bottom, a row for each channel of events."""
    events = {key: record.times for key, record in records.items() if isinstance(record, Events)}
    for row, (key, times) in enumerate(events.items()):
        ax.plot(
            _abscissa(times),
            np.full(len(times), 0.02 + 0.04 * row),
            "|",
            color="0.3" if row == 0 else None,
            alpha=0.6,
            transform=ax.get_xaxis_transform(),
            label="events" if key is None else str(key),
        )


def _draw_labels(ax: Any, records: dict[Any, Any]) -> None:
    """A strip above the axes for each channel of dwells."""
    dwells = {k: x for k, x in records.items() if isinstance(x, Dwells) and len(x.labels)}
    limits = ax.get_xlim()
    for row, (key, record) in enumerate(dwells.items()):
        strip = ax.inset_axes([0, 1.06 + 0.26 * row, 1, 0.2], sharex=ax)
        labels, levels = np.unique(record.labels, return_inverse=True)
        strip.step(_abscissa(record._knots.given), [*levels, levels[-1]], "k", where="post", lw=1)
        strip.set_yticks(range(len(labels)), labels=list(map(str, labels)))
        strip.set(ylabel="observed" if key is None else str(key), ylim=(-0.3, len(labels) - 0.7))
        strip.tick_params(labelbottom=False)
        ax.set_xlim(limits)
