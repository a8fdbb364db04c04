"""Residuals, on a scale where the model fixes their law, and the tests on them."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Floats
from .._plots.axes import AxesLike, Panels
from .._plots.residuals import plot_residuals
from .._stored import Stored, stored


@stored
class Residuals(Stored):
    """The data on a scale where, under the right model, they are independent draws from one law.

    `Result.residuals` returns them.

    Attributes
    ----------
    times : ndarray
        The time of each residual.
    values : ndarray
        For events and changes of label, the integral of the intensity since the previous one. For
        other data, normal scores in the shape of the data, which are NaN where it is missing.
    law : str
        The standard law that they should follow: "exponential" for the first kind, else "normal".

    Examples
    --------
    Evenly spaced events do not come from a Poisson process:

    >>> events = jf.Events(np.arange(1, 41), start=0, end=40)
    >>> residuals = jf.filter(jf.Model(None, jf.PointProcess(1.0)), events).residuals()
    >>> residuals.law, residuals.pvalue < 0.001
    ('exponential', True)
    """

    times: NDArray[Any]
    values: Floats
    law: str

    def _columns(self) -> list[Floats]:
        """As normal scores."""
        from scipy.special import ndtri

        values = self.values.reshape(len(self.values), math.prod(self.values.shape[1:]))
        if self.law == "exponential":
            values = -ndtri(np.clip(np.exp(-values), 1e-300, 1 - 1e-16))
        return [kept for column in values.T if len(kept := column[~np.isnan(column)])]

    @functools.cached_property
    def pvalue(self) -> float:
        """The p-value of the Kolmogorov-Smirnov test, which is small under a wrong model."""
        from scipy.stats import kstest

        return _least([kstest(column, "norm").pvalue for column in self._columns()])

    @functools.cached_property
    def serial_pvalue(self) -> float:
        """The p-value of the Ljung-Box test that they are uncorrelated, over up to ten lags."""
        from scipy.stats import chi2

        found = []
        for column in self._columns():
            n, own = len(column), correlations(column, min(10, len(column) // 4))
            if len(own):
                statistic = n * (n + 2) * np.sum(own**2 / (n - 1 - np.arange(len(own))))
                found.append(chi2.sf(statistic, len(own)))
        return _least(found)

    def plot(self, *, ax: AxesLike = None) -> Panels:
        """Draws their quantiles against those of their law, and their autocorrelations.

        Parameters
        ----------
        ax : pair of matplotlib Axes, optional
            Where to draw.

        Returns
        -------
        ndarray of Axes
        """
        columns = self._columns()
        serial = [correlations(column, min(20, len(column) // 4)) for column in columns]
        return plot_residuals(columns, serial, self.pvalue, self.serial_pvalue, ax)

    def __repr__(self) -> str:
        return (
            f"<Residuals: {len(self.values)} {self.law} ones, pvalue {self.pvalue:.2g}, "
            f"serial_pvalue {self.serial_pvalue:.2g}>"
        )


def _least(pvalues: Sequence[float]) -> float:
    """Bonferroni's bound, over the components."""
    return float(min(1, len(pvalues) * min(pvalues))) if pvalues else 1.0


def correlations(column: Floats, lags: int) -> Floats:
    centred = column - column.mean()
    products = [centred[k:] @ centred[:-k] for k in range(1, lags + 1)]
    return np.asarray(np.array(products) / (centred @ centred + 1e-300), dtype=float)
