"""Kalman's update of a normal law by one linear datum, as expressions."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from .._formula.graph import dot
from .._formula.rules import where
from .._formula.symbolic import Expr


@dataclass(frozen=True)
class NormalMoments:
    """A datum is the sum of the components times the weights `h`; its noise is a component too."""

    mean: Sequence[Any]
    cov: Sequence[Sequence[Any]]

    def predicted(self, h: Sequence[Any]) -> tuple[Expr, Expr]:
        """The mean and the variance of the datum."""
        return dot(h, self.mean), dot([dot(row, h) for row in self.cov], h)

    def conditioned(
        self, h: Sequence[Any], innovation: Expr, variance: Expr, used: Expr, joseph: bool = False
    ) -> "NormalMoments":
        """Given the datum, where `used` is true; elsewhere the innovation may be NaN.

        Joseph's form costs twice as much, and survives a prior far wider than the noise.
        """
        column = [dot(row, h) for row in self.cov]
        gains = [dot([c], [where(used, 1 / variance, 0)]) for c in column]
        surprise = where(used, innovation, 0)
        mean = [m + dot([g], [surprise]) for m, g in zip(self.mean, gains, strict=True)]
        cov = _less_outer_product(self.cov, gains, column)
        if joseph:
            cov = _less_outer_product(cov, [dot(row, h) for row in cov], gains)
        return NormalMoments(mean, cov)


def _less_outer_product(
    matrix: Sequence[Sequence[Any]], left: Sequence[Expr], right: Sequence[Expr]
) -> list[list[Any]]:
    return [
        [entry - dot([a], [b]) for entry, b in zip(row, right, strict=True)]
        for row, a in zip(matrix, left, strict=True)
    ]
