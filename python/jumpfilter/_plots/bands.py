"""Draws the bands between quantiles."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arrays import Floats
from .axes import abscissa

FAN_LEVELS = (0.05, 0.15, 0.25, 0.35, 0.5, 0.65, 0.75, 0.85, 0.95)


@dataclass(frozen=True)
class Bands:
    times: Any
    levels: Sequence[float]  # ascending; none if the two edges are two standard deviations out
    edges: Floats  # (times, levels, components)
    is_asked: bool = False  # the user chose the levels, so all are drawn

    @property
    def median(self) -> Floats:
        return self.edges[:, self.levels.index(0.5)]

    def label(self, depth: int) -> str:
        """Of the band that is so far in from the outermost."""
        if not self.levels:
            return "± 2 sd"
        low, high = self.levels[depth], self.levels[-1 - depth]
        if np.isclose(low + high, 1):
            return f"{100 * (high - low):.4g}%"
        return f"{100 * low:g}% to {100 * high:g}%"


def draw_bands(
    ax: Any,
    bands: Bands,
    component: int,
    color: str,
    *,
    as_fan: bool = False,
    rows: Any = slice(None),
    prefix: str = "",
    **style: Any,
) -> None:
    """A fan has every pair of levels, and otherwise every other pair is drawn."""
    from matplotlib.colors import to_rgb

    times, edges = abscissa(bands.times)[rows], bands.edges[rows, :, component]
    depths = range(0, edges.shape[1] // 2, 1 if as_fan or bands.is_asked else 2)
    for rank, depth in enumerate(depths):
        # Opaque tints, so that the legend shows the colours that the bands have.
        strength = 0.2 + 0.4 * rank / max(len(depths) - 1, 2)
        tint = 1 - strength * (1 - np.array(to_rgb(color)))
        low, high = edges[:, depth], edges[:, -1 - depth]
        label = prefix + bands.label(depth)
        if len(times) == 1:
            ax.vlines(times, low, high, color=[tint], lw=10, label=label, zorder=1)
        else:
            ax.fill_between(times, low, high, color=tint, lw=0, label=label, **style)
