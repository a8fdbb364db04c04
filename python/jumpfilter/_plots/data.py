"""Draws records: beside the signal if they are on its scale, else in strips above it."""

from typing import Any

import numpy as np

from .._data.dwells import Dwells
from .._data.series import Counts, Events, Increments, Samples, as_rows
from .axes import abscissa


def draw_data(axes: Any, records: dict[Any, Any], panels: dict[Any, list[int | None]]) -> None:
    """`panels` has, for the samples that measure the signal, the axes of each column, if any."""
    limits, strips, rows_of_ticks = axes[0].get_xlim(), 0, 0
    for key, record in records.items():
        if len(record._reports.numbers) == 0:
            continue
        if isinstance(record, Events):
            _mark_events(axes[0], key, record, rows_of_ticks)
            rows_of_ticks += 1
        elif key in panels:
            for k, values in zip(panels[key], as_rows(record.values).T, strict=True):
                if k is not None:
                    _dots(axes[k], record, values, "samples" if key is None else str(key))
        else:
            strip = axes[0].inset_axes([0, 1.06 + 0.31 * strips, 1, 0.25], sharex=axes[0])
            name = _fill_strip(strip, record)
            strip.set_ylabel(name if key is None else str(key))
            strip.tick_params(labelbottom=False)
            strips += 1
    axes[0].set_xlim(limits)


def _dots(ax: Any, record: Samples, values: Any, label: str | None = None) -> None:
    size = np.clip(50 / np.sqrt(len(values)), 1, 5)
    ax.plot(
        abscissa(record.times),
        values,
        ".",
        ms=size,
        color="0.35",
        zorder=1.5,
        label=label,
        rasterized=len(values) > 5000,
    )


def _mark_events(ax: Any, key: Any, record: Events, row: int) -> None:
    ax.plot(
        abscissa(record._knots.given),
        np.full(len(record.times), 0.02 + 0.04 * row),
        "|",
        color="0.3" if row == 0 else None,
        alpha=0.6,
        transform=ax.get_xaxis_transform(),
        label="events" if key is None else str(key),
    )


def _fill_strip(strip: Any, record: Samples | Dwells | Counts | Increments) -> str:
    """Returns what it shows."""
    times = abscissa(record._knots.given)
    if isinstance(record, Samples):
        _dots(strip, record, record.values)
        return "samples"
    values: Any
    if (
        isinstance(record, Dwells)
        and record.labels.dtype.kind in "iuf"
        and len(record._distinct) > 6
    ):
        values, name = record.labels, "observed"
    elif isinstance(record, Dwells):
        labels, values = np.unique(record.labels, return_inverse=True)
        strip.set_yticks(range(len(labels)), labels=list(map(str, labels)))
        strip.set_ylim(-0.3, len(labels) - 0.7)
        name = "observed"
    elif isinstance(record, Counts):
        values, name = record.counts, "count"
    else:
        widths = np.diff(record._knots.numbers)[:, None]
        values, name = as_rows(record.values) / np.where(widths > 0, widths, np.nan), "dZ / dt"
    color = "0.2" if as_rows(values).shape[1] == 1 else None
    strip.step(times, np.concatenate([values, values[-1:]]), where="post", color=color, lw=0.7)
    return name
