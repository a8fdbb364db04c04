"""A function of the signal in white noise, recorded at the edges of bins."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._arrays import Floats, parameter
from .._data import Increments, as_rows
from .._errors import DataError, ModelError
from .._formula.graph import FINITE, dot, new_inputs
from .._formula.symbolic import Expr, lift
from .._formula.trace import Tracer, is_function
from .._laws.continuous import LOG_ROOT_2PI
from .._laws.gaussian import Gaussian
from .._laws.law import checked
from .._stored import stored
from .observation import (
    Integrand,
    Link,
    Observation,
    Source,
    Truth,
    require_width,
    running_total,
    seen_flags,
)


@stored
class WhiteNoise(Observation):
    """dZ = h(X) dt + sigma dB. Takes `Increments`.

    `h` is a function or a matrix, by default the identity. `sigma` is a number, a vector for a
    diagonal, or a matrix.
    """

    h: Any = None
    sigma: Any = 1.0

    _takes = (Increments,)

    def __post_init__(self) -> None:
        self._keep_copies()
        if self.h is not None and not is_function(self.h):
            parameter(self.h, "h", ndim=2)
        sigma = parameter(self.sigma, "sigma", ndim=2)
        if sigma.ndim < 2 and sigma.min() <= 0:
            raise ModelError(f"sigma is {sigma.tolist()}; it must be positive")
        if sigma.ndim == 2:
            lengths = np.linalg.norm(sigma, axis=1, keepdims=True)
            if not lengths.all() or np.linalg.matrix_rank(sigma / lengths, 1e-6) < len(sigma):
                raise ModelError("sigma is singular; its rows must be linearly independent")

    def _parts(self, tracer: Tracer) -> tuple[list[Expr], Floats, bool]:
        """h, the covariance of the noise over unit time, and whether Z is a vector."""
        if self.h is None:
            h, vector = tracer.state, tracer.vector
        elif np.ndim(self.h) == 2:
            if np.shape(self.h)[1] != tracer.size:
                raise ModelError(
                    f"{tracer.label('h')} has shape {np.shape(self.h)}, but the state has "
                    f"{tracer.size} components; give a column for each"
                )
            h, vector = [dot(row, tracer.state) for row in np.array(self.h, dtype=float)], True
        else:
            values = checked(tracer(self.h, "h"), FINITE, tracer.label("h"))
            h, vector = list(values.flat), values.ndim == 1
        sigma = np.array(self.sigma, dtype=float)
        if sigma.ndim and len(sigma) != len(h):
            raise ModelError(
                f"{tracer.label('sigma')} has shape {sigma.shape}, but h gives {len(h)} values; "
                "give an entry or a row for each"
            )
        factor = sigma if sigma.ndim == 2 else np.diag(np.broadcast_to(sigma, len(h)))
        return h, factor @ factor.T, vector

    def _links(self, tracer: Tracer, data: Increments) -> list[Link]:
        h, cov, _ = self._parts(tracer)
        if len(require_width(as_rows(data.values), len(h), "values", tracer.label("h"))) == 0:
            return [_link(h, cov, data._knots.numbers, np.empty((0, len(h))))]
        links = []
        for own, edges, values in data._series():
            if np.delete(cov[own], own, axis=1).any():
                raise DataError(
                    "z is missing at different times in components whose noise is correlated; "
                    "pass Increments(times, np.diff(z, axis=0)) to skip the increments affected"
                )
            links.append(_link([h[k] for k in own], cov[np.ix_(own, own)], edges, values))
        return links

    def _source(self, tracer: Tracer, times: Floats) -> Source:
        h, cov, vector = self._parts(tracer)

        def record(truth: Truth, generator: np.random.Generator) -> Increments:
            noise = generator.standard_normal(truth.integrals.shape) @ np.linalg.cholesky(cov).T
            values = truth.integrals + noise * np.sqrt(np.diff(times))[:, None]
            unit = truth.times.axis.unit
            return Increments(truth.times.given, values if vector else values[:, 0], unit=unit)

        return Source(record, _integrand(h, cov, times))


def _integrand(h: list[Expr], cov: Floats, edges: Floats) -> Integrand:
    sharpest = 1 / np.diag(np.linalg.inv(cov))  # each component's variance given the others
    return Integrand(h, list(map(lift, sharpest)), False, edges[0], edges[-1])


def _link(h: list[Expr], cov: Floats, edges: Floats, increments: Floats) -> Link:
    widths = np.diff(edges)
    increments = np.where(widths[:, None] > 0, increments, np.nan)  # an empty bin says nothing
    widths = np.where(widths > 0, widths, 1)
    integrals, row, (width,) = new_inputs(len(h)), new_inputs(len(h)), new_inputs(1)
    law = Gaussian(integrals, [[dot([c], [width]) for c in line] for line in cov], "the noise")
    return Link(
        edges[0],
        edges[-1],
        edges[1:],
        np.column_stack([increments, widths]),
        law.log_density(row, seen_flags(row, increments)),
        [*integrals, *row, width],
        _integrand(h, cov, edges),
        reference=_reference(cov, edges[1:], widths, increments),
    )


def _reference(
    cov: Floats, times: Floats, widths: Floats, increments: Floats
) -> Callable[[Floats], Floats]:
    """The density of the increments if Z were the noise alone."""

    def running(at: Floats) -> Floats:
        seen, terms = ~np.isnan(increments), np.zeros(len(times))
        for pattern in seen[:1] if seen.all() else np.unique(seen, axis=0):
            rows = (seen == pattern).all(axis=1)
            factor = np.linalg.cholesky(cov[np.ix_(pattern, pattern)])
            squares = np.sum(np.linalg.solve(factor, increments[np.ix_(rows, pattern)].T) ** 2, 0)
            scale = pattern.sum() * (LOG_ROOT_2PI + np.log(widths[rows]) / 2)
            terms[rows] = -squares / (2 * widths[rows]) - scale - np.log(np.diag(factor)).sum()
        return running_total(times, terms)(at)

    return running
