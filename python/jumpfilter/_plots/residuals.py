"""Draws the tests of a model."""

from typing import Any

import numpy as np
from scipy.special import ndtri

from .._residuals import Residuals, correlations
from .axes import make_axes


def plot_residuals(residuals: Residuals, ax: Any) -> Any:
    left, right = axes = make_axes(ax, 2, side_by_side=True)
    for column in residuals._columns():
        n, lags = len(column), min(20, len(column) // 4)
        left.plot(ndtri((np.arange(n) + 0.5) / n), np.sort(column), ".", ms=3)
        right.plot(1 + np.arange(lags), correlations(column, lags), "o", ms=3)
        right.axhspan(-1.96 / n**0.5, 1.96 / n**0.5, color="0.9", zorder=0)
    left.axline((0, 0), slope=1, color="0.5", lw=1)
    left.set(
        xlabel="normal quantile",
        ylabel="residual's normal score",
        title=f"law: p = {residuals.pvalue:.2g}",
    )
    right.set(
        xlabel="lag", ylabel="correlation", title=f"independence: p = {residuals.serial_pvalue:.2g}"
    )
    return axes
