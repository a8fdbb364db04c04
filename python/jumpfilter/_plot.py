"""Draws results with matplotlib."""

from typing import Any

import numpy as np

from ._data import Events
from ._result import Result


def plot_result(result: Result, expect: Any, ax: Any) -> Any:
    band = None
    if expect is None:
        name, line, band = "signal", result.mean, _band(result)
    elif expect in result.expect:
        name, line = str(expect), result.expect[expect]
    else:
        raise ValueError(f"this result has no expectation {expect!r}, only {list(result.expect)}")
    count = int(np.prod(line.shape[1:]))
    axes = _axes(ax, count)
    times = result.times
    if times.dtype.kind == "m":
        times = times / np.timedelta64(1, "s")
    for k, one in enumerate(axes):
        (drawn,) = one.plot(times, line.reshape(-1, count)[:, k], label="filtered mean")
        if band is not None:
            low, high = (edge.reshape(-1, count)[:, k] for edge in band[:2])
            one.fill_between(
                times, low, high, color=drawn.get_color(), alpha=0.2, lw=0, label=band[2]
            )
        one.set_ylabel(name if line.ndim == 1 else f"{name}[{k}]")
    _mark_events(axes[-1], result._data)
    axes[-1].set_xlabel("time (s)" if result.times.dtype.kind == "m" else "time")
    axes[0].legend(frameon=False, loc="upper right")
    return axes[0] if line.ndim == 1 else axes


def _axes(ax: Any, count: int) -> Any:
    if ax is not None:
        if np.size(ax) != count:
            raise ValueError(f"ax holds {np.size(ax)} axes, but the plot needs {count}")
        return np.ravel(ax)
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ImportError("plot needs matplotlib: pip install matplotlib") from None
    size = (8, 1.5 + 2.2 * count)
    _, axes = pyplot.subplots(count, sharex=True, squeeze=False, figsize=size, layout="constrained")
    return axes[:, 0]


def _band(result: Result) -> tuple[Any, Any, str]:
    levels = result._optional.get("levels", ())
    if len(set(levels)) < 2:
        return result.mean - 2 * result.std, result.mean + 2 * result.std, "± 2 sd"
    low, high = result.quantiles[:, np.argmin(levels)], result.quantiles[:, np.argmax(levels)]
    return low, high, f"{100 * min(levels):g}% to {100 * max(levels):g}%"


def _mark_events(ax: Any, data: Any) -> None:
    """Ticks along the bottom, a row for each channel of events."""
    records = data if isinstance(data, dict) else {"events": data}
    events = {key: record.times for key, record in records.items() if isinstance(record, Events)}
    for row, (key, times) in enumerate(events.items()):
        ax.plot(
            times / np.timedelta64(1, "s") if times.dtype.kind == "m" else times,
            np.full(len(times), 0.02 + 0.04 * row),
            "|",
            color="0.3" if row == 0 else None,
            alpha=0.6,
            transform=ax.get_xaxis_transform(),
            label=str(key),
        )
