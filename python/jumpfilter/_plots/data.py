"""Draws records: beside the signal if they are on its scale, else in strips above it."""

import inspect
from typing import Any

import numpy as np

from .._data import Counts, Events, Increments, Samples, as_rows
from .._dwells import Dwells
from .._formula.graph import state
from .._laws.distribution import Independent, PointMass
from .._laws.family import Member
from .._laws.gaussian import Gaussian
from .._observations.datum_law import traced_law
from .axes import abscissa


def draw_data(axes: Any, records: dict[Any, Any], model: Any, shows_signal: bool) -> None:
    """With `shows_signal`, the first axes are those of the signal's components."""
    limits, strips, rows_of_ticks = axes[0].get_xlim(), 0, 0
    for key, record in records.items():
        if len(record._reports.numbers) == 0:
            continue
        if isinstance(record, Events):
            _mark_events(axes[0], key, record, rows_of_ticks)
            rows_of_ticks += 1
        elif shows_signal and (components := _measured(model, key, record)):
            for k, values in zip(components, as_rows(record.values).T, strict=True):
                _dots(axes[k], record, values, "samples" if key is None else str(key))
        else:
            strip = axes[0].inset_axes([0, 1.06 + 0.31 * strips, 1, 0.25], sharex=axes[0])
            name = _fill_strip(strip, record)
            strip.set_ylabel(name if key is None else str(key))
            strip.tick_params(labelbottom=False)
            strips += 1
    axes[0].set_xlim(limits)


def _measured(model: Any, key: Any, record: Any) -> list[int]:
    """The component at which each value's law is centred, if they all are."""
    if model is None or not isinstance(record, Samples):
        return []
    tracer = model.signal._tracer(*record._window, record._knots.axis)
    centres = _centres(traced_law(tracer, model._channels()[key].law, "law"))
    x = state(model.signal._initial().size)
    found = []
    for centre in centres:
        while centre is not None and centre.op == "check":
            centre = centre.args[0]
        found += [k for k, own in enumerate(x) if own is centre]
    return found if len(found) == len(centres) else []


def _centres(law: Any) -> list[Any]:
    if isinstance(law, Independent):
        return [centre for part, _ in law.parts for centre in _centres(part)]
    if isinstance(law, Member):
        named = zip(inspect.signature(law.family).parameters, law.parameters, strict=True)
        return [next((x for name, x in named if name in ("mean", "loc")), None)]
    return (
        list(law.mean)
        if isinstance(law, Gaussian)
        else [law.value if isinstance(law, PointMass) else None]
    )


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
    if isinstance(record, Dwells):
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
