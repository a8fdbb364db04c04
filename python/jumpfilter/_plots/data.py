"""Draws the observed components, each under its prediction."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arrays import Floats
from .axes import abscissa
from .bands import Bands, draw_bands

_PREDICTION = "C1"


@dataclass(frozen=True)
class Observed:
    name: str
    kind: str  # "dots" at the times; between them "steps", "labels", or the rate of "events"
    times: Any
    values: Any
    predicted: Bands | None = None
    component: int | None = None  # the panel of the signal whose value it measures, if there is one
    is_exact: bool = False  # it is that value, so it needs no panel of its own
    events: Any = None
    intensity: tuple[Any, Floats] | None = None  # times and values


def draw_observed(ax: Any, own: Observed) -> None:
    if own.predicted:
        step: dict[str, Any] = {"step": "mid"} if own.kind == "steps" else {}
        draw_bands(ax, own.predicted, 0, _PREDICTION, prefix="predicted, ", **step)
        ax.plot(
            abscissa(own.predicted.times),
            own.predicted.median[:, 0],
            color=_PREDICTION,
            lw=1 if len(own.predicted.times) < 1000 else 0.6,
            drawstyle="steps-mid" if step else "default",
            label="predicted median",
            zorder=3,
        )
    if own.intensity:
        times, rates = own.intensity
        ax.plot(abscissa(times), rates, color=_PREDICTION, lw=1, label="intensity", zorder=3)
    if own.kind == "dots":
        draw_dots(ax, own, "data")
    else:
        _draw_steps(ax, own)
    if own.predicted and len(own.values) >= 20:
        _fit_to_data(ax, own.values, own.predicted.edges)
    if own.events is not None:
        draw_ticks(ax, own)
        ax.set_ylim(bottom=-0.15 * ax.get_ylim()[1])
    ax.set(ylabel=f"{own.name}\nper unit time" if own.kind == "events" else own.name, xmargin=0)


def _fit_to_data(ax: Any, values: Floats, edges: Floats) -> None:
    """The first few predictions, from a vague initial law, would dwarf everything else."""
    shown = np.append(values, edges[len(edges) // 10 :])
    if len(shown := shown[np.isfinite(shown)]) and (span := np.ptp(shown)) > 0:
        ax.set_ylim(shown.min() - 0.05 * span, shown.max() + 0.05 * span)


def draw_dots(ax: Any, own: Observed, label: str) -> None:
    count = len(own.values)
    size = np.clip(80 / np.sqrt(count), 1, 6)
    style = {"ms": size, "mew": 0, "color": "0.25", "zorder": 1.9, "rasterized": count > 5000}
    ax.plot(abscissa(own.times), own.values, ".", label=label, **style)


def draw_ticks(ax: Any, own: Observed, row: int = 0, label: str | None = None) -> None:
    ax.plot(
        abscissa(own.events),
        np.full(len(own.events), 0.03 + 0.04 * row),
        "|",
        color="0.3" if row == 0 else f"C{row + 1}",
        alpha=0.6,
        transform=ax.get_xaxis_transform(),
        label=label,
    )


def _draw_steps(ax: Any, own: Observed) -> None:
    values = own.values
    if values.dtype.kind not in "iuf" or (own.kind == "labels" and len(np.unique(values)) <= 6):
        labels = np.unique(values)
        values = np.searchsorted(labels, values)
        ax.set_yticks(range(len(labels)), labels=list(map(str, labels)))
        ax.set_ylim(-0.3, len(labels) - 0.7)
    style = {"color": "0.25", "lw": 0.7 if len(values) < 500 else 0.3, "label": "data"}
    ax.step(abscissa(own.times), np.concatenate([values, values[-1:]]), where="post", **style)
