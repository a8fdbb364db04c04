"""A function of the signal in white noise, recorded at the edges of bins."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Floats, parameter
from .._data import Increments
from .._errors import DataError, ModelError
from .._formula.graph import FINITE, ZERO, dot, new_inputs
from .._formula.symbolic import Expr, lift
from .._formula.trace import Tracer, is_function
from .._laws.continuous import LOG_ROOT_2PI
from .._laws.gaussian import Gaussian
from .._laws.law import checked
from .._rows import Rows
from .._stored import stored
from .observation import Integrand, Link, Observation, Source, Truth, fit_width, seen_flags


@dataclass(frozen=True, kw_only=True)
class NoiseLink(Link):
    """A row is the increments of some components of Z, then the width of their bin."""

    h: list[Expr]
    cov: Floats  # of the noise over unit time
    components: list[int]

    def reference(self) -> tuple[Floats, float]:
        """The density of the increments if Z were the noise alone."""
        increments, widths = self.rows.values[:, :-1], self.rows.values[:, -1]
        seen, terms = ~np.isnan(increments), np.zeros(len(widths))
        whole = seen.all()
        for pattern in seen[:1] if whole else np.unique(seen, axis=0):
            rows = slice(None) if whole else (seen == pattern).all(axis=1)
            factor = np.linalg.cholesky(self.cov[np.ix_(pattern, pattern)])
            white = increments[rows][:, pattern] @ np.linalg.inv(factor).T
            scale = pattern.sum() * (LOG_ROOT_2PI + np.log(widths[rows]) / 2)
            squares = np.einsum("ij,ij->i", white, white) / widths[rows]
            terms[rows] = -squares / 2 - scale - np.log(np.diag(factor)).sum()
        return terms, 0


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
        if sigma.ndim < 2:
            parameter(self.sigma, "sigma", ndim=1, low=0)

    def _parts(self, tracer: Tracer) -> tuple[list[Expr], Floats, bool]:
        """h, the matrix that scales dB, and whether Z is a vector."""
        if self.h is None:
            h, vector = list(tracer.state), tracer.vector
        elif np.ndim(self.h) == 2 and not tracer.is_by_state(self.h):
            if np.shape(self.h)[1] != len(tracer.state):
                raise ModelError(
                    f"{tracer.label('h')} has shape {np.shape(self.h)}, but the state has "
                    f"{len(tracer.state)} components; give a column for each"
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
        return h, sigma if sigma.ndim == 2 else np.diag(np.broadcast_to(sigma, len(h))), vector

    def _links(self, tracer: Tracer, records: Sequence[Increments]) -> list[Link]:
        h, scale, _ = self._parts(tracer)
        cov = scale @ scale.T
        for data in records:
            fit_width(data.values, len(h), "values", tracer.label("h"))
        # Components whose gaps fall at different times need bins of their own.
        groups: dict[bytes, list[int]] = {}
        for k in range(len(h)):
            groups.setdefault(b"".join(data._gaps(k) for data in records), []).append(k)
        links: list[Link] = []
        for own in groups.values():
            if np.delete(cov[own], own, axis=1).any():
                raise DataError(
                    "z is missing at different times in components whose noise is correlated; "
                    "pass Increments(times, np.diff(z, axis=0)) to skip the increments affected"
                )
            series = [data._series(own) for data in records]
            links.append(
                _link(
                    [h[k] for k in own], cov[np.ix_(own, own)], own, series, tracer.label("sigma")
                )
            )
        return links

    def _source(self, tracer: Tracer) -> Source:
        h, scale, vector = self._parts(tracer)

        def record(truth: Truth, generator: np.random.Generator) -> Increments:
            widths, unit = np.diff(truth.times.numbers), truth.times.axis.unit
            noise = generator.standard_normal((len(widths), scale.shape[1])) @ scale.T
            values = truth.integrals + noise * np.sqrt(widths)[:, None]
            return Increments(truth.times.given, values if vector else values[:, 0], unit=unit)

        return Source(record, _integrand(h, scale @ scale.T))


def is_singular(cov: Floats) -> bool:
    sd = np.sqrt(np.diag(cov))
    if not sd.all() or len(sd) == 1:
        return not sd.all()
    return bool(np.linalg.eigvalsh(cov / np.outer(sd, sd))[0] < 1e-12)


def _integrand(h: list[Expr], cov: Floats) -> Integrand:
    # Each component's variance given the others.
    sharpest = np.zeros(len(h)) if is_singular(cov) else 1 / np.diag(np.linalg.inv(cov))
    return Integrand(h, list(map(lift, sharpest)), running=False)


def _link(
    h: list[Expr],
    cov: Floats,
    components: list[int],
    series: Sequence[tuple[Floats, Floats]],
    name: str,
) -> NoiseLink:
    tables = [np.column_stack([increments, np.diff(edges)]) for edges, increments in series]
    rows = Rows.join([(x[0], x[-1]) for x, _ in series], [x[1:] for x, _ in series], tables)
    rows.values[rows.values[:, -1] == 0] = [*[np.nan] * len(h), 1]  # an empty bin says nothing
    integrals, row, (width,) = new_inputs(len(h)), new_inputs(len(h)), new_inputs(1)
    spread = [[dot([c], [width]) for c in line] for line in cov]
    law = Gaussian(integrals, spread, "sigma times its transpose")
    singular = is_singular(cov)
    flaw = (
        f"{name} is zero or singular, which only the exact filter of a linear-Gaussian model can "
        "handle; give each component noise of its own"
    )
    return NoiseLink(
        rows=rows,
        factor=ZERO if singular else law.log_density(row, seen_flags(row, rows.values[:, :-1])),
        flaw=flaw if singular else None,
        inputs=[*integrals, *row, width],
        integrand=_integrand(h, cov),
        h=h,
        cov=cov,
        components=components,
    )
