"""Residuals, on a scale where the model fixes their law, and the tests on them."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.arrays import Floats
from .._plots.residuals import plot_residuals
from .._stored import Stored, stored


@stored
class Residuals(Stored):
    """Under the right model, `values` are independent draws from a standard `law`.

    That is "exponential" for the rescaled intervals that end at each event or change of label, and
    "normal" for other data. They are then shaped like the data, and NaN where it is missing.
    """

    times: Any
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
        """Of Kolmogorov and Smirnov's test of their law. A small one refutes the model."""
        from scipy.stats import kstest

        return _least([kstest(column, "norm").pvalue for column in self._columns()])

    @functools.cached_property
    def serial_pvalue(self) -> float:
        """Of Ljung and Box's test that they are uncorrelated, over up to ten lags."""
        from scipy.stats import chi2

        found = []
        for column in self._columns():
            n, own = len(column), correlations(column, min(10, len(column) // 4))
            if len(own):
                statistic = n * (n + 2) * np.sum(own**2 / (n - 1 - np.arange(len(own))))
                found.append(chi2.sf(statistic, len(own)))
        return _least(found)

    def plot(self, *, ax: Any = None) -> Any:
        """Draws the quantiles against their law's, and the autocorrelations. Returns both axes."""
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
