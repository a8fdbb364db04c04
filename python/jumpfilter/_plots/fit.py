"""Draws the search of a fit, and a profile loglik."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.arrays import Floats
from .axes import make_axes, make_grid

_MOST_PANELS = 12
_CUTOFF = 1.920729  # half the 95% point of a chi-squared law with one degree of freedom


def plot_searches(
    searches: Sequence[Floats], labels: Sequence[str], estimates: Floats, ax: Any
) -> Any:
    """Each search has a row for each stage: the loglik, and then the parameters."""
    axes = make_grid(ax, min(1 + len(labels), _MOST_PANELS))
    top = max(own[-1, 0] for own in searches)
    for own in searches:
        for panel, column in zip(axes, (own - np.eye(own.shape[1])[0] * top).T, strict=False):
            panel.plot(np.where(np.isfinite(column), column, np.nan), ".-", lw=1, ms=3)
    axes[0].set_yscale("symlog", linthresh=1)
    axes[0].set(ylabel="loglik less the final one", xlabel="stage")
    for k, panel in enumerate(axes[1:]):
        panel.axhline(estimates[k], color="0.5", lw=1, zorder=0)
        column = np.concatenate([own[:, 1 + k] for own in searches])
        is_wide = column.min() > 0 and column.max() > 30 * column.min()
        panel.set(ylabel=labels[k], xlabel="stage", yscale="log" if is_wide else "linear")
    return axes


def plot_profile(
    name: str, values: Floats, logliks: Floats, estimate: float, top: float, ax: Any
) -> Any:
    (panel,) = make_axes(ax, 1)
    panel.plot(values, np.where(np.isfinite(logliks), logliks - top, np.nan), "o-", ms=4)
    panel.axhline(-_CUTOFF, color="0.5", lw=1, ls="--", label="95% interval")
    panel.axvline(estimate, color="0.5", lw=1, label="estimate")
    panel.set(xlabel=name, ylabel="profile loglik less the fit's")
    panel.legend(frameon=False)
    return panel
