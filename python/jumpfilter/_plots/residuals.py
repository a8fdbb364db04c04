"""Draws the tests of a model."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.arrays import Floats
from .axes import make_axes


def plot_residuals(
    scores: Sequence[Floats],
    correlations: Sequence[Floats],
    pvalue: float,
    serial_pvalue: float,
    ax: Any,
) -> Any:
    """For each component its normal scores, and their correlations from lag 1 on."""
    from scipy.special import ndtri

    left, right = axes = make_axes(ax, 2, side_by_side=True)
    for column, serial in zip(scores, correlations, strict=True):
        n = len(column)
        left.plot(ndtri((np.arange(n) + 0.5) / n), np.sort(column), ".", ms=3)
        right.plot(1 + np.arange(len(serial)), serial, "o", ms=3)
        right.axhspan(-1.96 / n**0.5, 1.96 / n**0.5, color="0.9", zorder=0)
    if len(scores) > 1:
        left.legend(
            list(map(str, range(len(scores)))), title="component", frameon=False, fontsize="small"
        )
    left.axline((0, 0), slope=1, color="0.5", lw=1)
    left.set(
        xlabel="normal quantile",
        ylabel="residual's normal score",
        title=f"law: p = {pvalue:.2g}",
    )
    right.set(xlabel="lag", ylabel="correlation", title=f"independence: p = {serial_pvalue:.2g}")
    return axes
