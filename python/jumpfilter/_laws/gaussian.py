"""The multivariate normal law. Its covariance may depend on the state."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.arrays import Floats, NumbersLike
from .._base.errors import ModelError
from .._formula.context import parameter_point
from .._formula.graph import FINITE, ZERO, Rule, dot, draw, is_fixed, require, value_of
from .._formula.rules import where
from .._formula.symbolic import Expr, lift
from .._stored import stored
from .continuous import NORMAL_REACH, normal_log_density
from .distribution import Distribution, constants
from .law import Law, checked

Matrix = Sequence[Sequence[Any]]

_ROUNDING = 1e-13  # relative to a variance: what is left below this counts as none


def cholesky(cov: Matrix, subject: str, *, singular: bool) -> list[list[Expr]]:
    """The rows of the lower factor. Constant zeros stay zeros, so a diagonal costs little."""
    if singular:
        rule = Rule(-1e-7, np.inf, "it must be positive semidefinite")
    else:
        rule = Rule(
            _ROUNDING, np.inf, "it must be positive definite for the data to have a density"
        )
    rows: list[list[Expr]] = []
    inverses: list[Expr] = []
    for i, line in enumerate(cov):
        row: list[Expr] = []
        for j in range(i):
            row.append(dot([line[j] - dot(row, rows[j][:j])], [inverses[j]]))
        variance = lift(line[i])
        pivot = variance - dot(row, row)
        share = pivot / (abs(variance) + 1e-300)
        pivot = require(pivot, rule, f"relative pivot {i} of {subject}", share)
        root = (where(share > _ROUNDING, pivot, 0 * pivot) if singular else pivot).sqrt()
        inverses.append(where(root > 0, 1 / root, 0) if singular else 1 / root)
        rows.append([*row, root])
    return rows


class Gaussian(Distribution):
    vector = True

    def __init__(self, mean: Sequence[Expr], cov: Matrix, subject: str) -> None:
        self.size = len(mean)
        self.mean, self.cov, self._subject = mean, cov, subject

    def draw(self) -> list[Expr]:
        noise = [draw("normal") for _ in self.mean]
        rows = cholesky(self.cov, self._subject, singular=True)
        return [dot(row, noise[: len(row)]) + m for row, m in zip(rows, self.mean, strict=True)]

    def log_density(self, values: Sequence[Expr], seen: Sequence[Expr]) -> Expr:
        # A missing component is made independent of the rest, and then left out of the sum.
        cov = [
            [
                ZERO if value_of(lift(c)) == 0 else where(seen[i] & seen[j], c, float(i == j))
                for j, c in enumerate(line)
            ]
            for i, line in enumerate(self.cov)
        ]
        total = ZERO
        whitened: list[Expr] = []
        for i, (*row, sd) in enumerate(cholesky(cov, self._subject, singular=False)):
            expected = self.mean[i] + dot(row, whitened)
            whitened.append(where(seen[i], (values[i] - expected) * (1 / sd), 0))
            total += where(seen[i], normal_log_density(values[i], expected, sd), 0)
        return total

    def moments(self) -> tuple[Floats, Floats]:
        return constants(self.mean), np.array([constants(line) for line in self.cov])

    def exp_moment(self, weights: Floats) -> float:
        mean, cov = self.moments()
        return float(np.exp(weights @ mean + weights @ cov @ weights / 2))

    def reach(self) -> tuple[Floats, Floats]:
        mean, cov = self.moments()
        margin = NORMAL_REACH * np.sqrt(np.diag(cov))
        return mean - margin, mean + margin


@stored
class MultivariateNormal(Law):
    """The normal law of a vector whose components may be correlated.

    Inside a model's function, both parameters may depend on the state.

    Parameters
    ----------
    mean : array_like
        The mean, of shape (d,).
    cov : array_like
        The covariance matrix, of shape (d, d). It is symmetric and positive semidefinite.

    Examples
    --------
    Measuring one component also tells about the other:

    >>> prior = jf.MultivariateNormal([0, 0], [[1, 0.6], [0.6, 1]])
    >>> model = jf.Model(jf.Levy(initial=prior), jf.Sampled(lambda x: jf.Normal(x[0], 1)))
    >>> jf.filter(model, jf.Samples([0], [1.0])).mean.round(3)
    array([[0.5, 0.3]])
    """

    mean: NumbersLike
    cov: NumbersLike

    def _describe(self, owner: str) -> Distribution:
        subject = self._subject(owner, "cov")
        mean = checked(self.mean, FINITE, self._subject(owner, "mean"))
        cov = checked(self.cov, FINITE, subject, ndim=2)
        if mean.ndim != 1 or cov.shape != (mean.size, mean.size):
            raise ModelError(
                f"{subject} has shape {cov.shape} and the mean {mean.shape}; "
                "they must be (d, d) and (d,)"
            )
        symmetric = Rule(-1e-6, 1e-6, "it must be symmetric")
        for i, j in zip(*np.tril_indices(mean.size, -1), strict=True):
            skew = (cov[i, j] - cov[j, i]) / (abs(cov[i, i] * cov[j, j]).sqrt() + 1e-300)
            cov[i, j] = require(cov[i, j], symmetric, f"the asymmetry of {subject}[{i}, {j}]", skew)
        law = Gaussian(list(mean), cov.tolist(), subject)
        if all(value_of(entry) is not None for entry in cov.flat):
            _require_semidefinite(law.moments()[1], subject)
        elif is_fixed(cov.flat) and parameter_point.get() is not None:
            cholesky(law.cov, subject, singular=False)  # for its checks
        return law


def _require_semidefinite(cov: Floats, subject: str) -> None:
    scale = np.sqrt(np.abs(np.diag(cov)))
    scale[scale == 0] = 1
    if np.linalg.eigvalsh(cov / np.outer(scale, scale))[0] < -1e-9:
        raise ModelError(
            f"{subject} has the eigenvalue {np.linalg.eigvalsh(cov)[0]:.6g}; "
            "it must be positive semidefinite"
        )
