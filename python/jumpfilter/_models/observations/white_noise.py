"""A function of the signal in white noise, recorded at the edges of bins."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._base.arrays import Floats, NumbersLike
from ..._base.errors import DataError, ModelError
from ..._base.signatures import Function
from ..._data.batch import Batch
from ..._data.binned import Increments
from ..._data.rows import Rows
from ..._formula.assumptions import coefficient, current_values, read_scale
from ..._formula.graph import (
    FINITE,
    POSITIVE,
    TIME,
    ZERO,
    dot,
    is_fixed,
    new_inputs,
    substitute,
    value_of,
)
from ..._formula.program import Formula
from ..._formula.symbolic import Expr, is_symbolic, lift, objects, wrap
from ..._formula.trace import Tracer, is_function
from ..._laws.gaussian import Gaussian, cholesky
from ..._laws.law import checked
from ..._problem.terms import Integrand, LikelihoodTerm, NoiseTerm, columns_with_gaps, seen_flags
from ..._simulation.source import Source, Truth
from ..._stored import stored
from .observation import Observation, fit_width


@stored
class WhiteNoise(Observation):
    """A function of the signal that is observed continuously in white noise.

    The recorded process Z follows::

        dZ = h(X) dt + sigma dB

    where B is a Brownian motion that is independent of the signal. The data is `Increments`, the
    changes of Z over bins of time.

    Parameters
    ----------
    h : callable or array_like, optional
        `h(x)` gives a number or a vector. It may also take `t` and `inputs`, as `Model` explains. A
        matrix H stands for `H @ x`, and for a `MarkovChain` a list may give the value in each
        state. By default it is the state itself.
    sigma : float, array_like or callable, default 1
        The standard deviation of the noise in Z over a unit of time. It is a number, a vector with
        an entry for each component of Z, or a matrix that multiplies dB. A function `sigma(t)` or
        `sigma(inputs)` may give it, if it changes only at the edges of bins. It cannot depend on
        the state.

    Examples
    --------
    The variance of the Kalman-Bucy filter settles at sqrt(2) - 1:

    >>> model = jf.Model(jf.OrnsteinUhlenbeck(reversion=1), jf.WhiteNoise(lambda x: x, sigma=1))
    >>> data = model.simulate(np.linspace(0, 10, 1001), rng=0).data
    >>> print(jf.filter(model, data).var[-1].round(3))
    0.414
    """

    h: Function | NumbersLike | None = None
    sigma: NumbersLike | Function = 1.0

    _takes = (Increments,)

    def __post_init__(self) -> None:
        self._keep_copies()
        if self.h is not None and not is_function(self.h):
            coefficient(self.h, "h", ndim=2)
        if not is_function(self.sigma):
            read_scale(self.sigma, "sigma")

    def _scale(self, tracer: Tracer) -> Any:
        if not is_function(self.sigma):
            return read_scale(self.sigma, "sigma")
        value = tracer.at_instants().within(tracer.scope.for_bins()).of_time(self.sigma, "sigma")
        rule = FINITE if np.ndim(np.array(value, dtype=object)) == 2 else POSITIVE
        scale = checked(value, rule, tracer.label("sigma"), ndim=2)
        # A bin is weighed at its right edge, where the next bin's value begins.
        before = TIME - (16 * np.finfo(float).eps * abs(TIME) + 1e-300)
        return objects(substitute(list(scale.flat), [TIME], [before])).reshape(scale.shape)

    def _parts(self, tracer: Tracer) -> tuple[list[Expr], Any, bool]:
        """h, the matrix that scales dB, and whether Z is a vector."""
        given: Any = self.h
        if given is None:
            h, vector = list(tracer.state), tracer.vector
        elif np.ndim(given) == 2 and not tracer.is_by_state(given):
            if np.shape(given)[1] != len(tracer.state):
                raise ModelError(
                    f"{tracer.label('h')} has shape {np.shape(given)}, but the state has "
                    f"{len(tracer.state)} components; give a column for each"
                )
            h, vector = [dot(row, tracer.state) for row in objects(given)], True
        else:
            values = checked(tracer(given, "h"), FINITE, tracer.label("h"))
            h, vector = list(values.flat), values.ndim == 1
        sigma = self._scale(tracer)
        if sigma.ndim and len(sigma) != len(h):
            raise ModelError(
                f"{tracer.label('sigma')} has shape {sigma.shape}, but h gives {len(h)} values; "
                "give an entry or a row for each"
            )
        scale = sigma if sigma.ndim == 2 else np.diag(np.broadcast_to(sigma, len(h)))
        return h, wrap(objects(scale)) if is_function(self.sigma) else scale, vector

    def _terms_for(self, tracer: Tracer, records: Batch) -> list[tuple[LikelihoodTerm, Rows]]:
        h, scale, _ = tracer.cache("parts", lambda: self._parts(tracer))
        name = tracer.label("sigma")
        groups = records.cache(len(h), lambda: _groups(records, len(h), tracer.label("h")))
        for _, _, rows in groups if is_function(self.sigma) else ():
            is_seen = ~np.isnan(rows.values[:, :-1]).all(axis=1)
            _scales_of_bins(scale, rows.times[is_seen], rows.values[is_seen, -1], name)
        return [
            (tracer.cache((own, gaps), functools.partial(_term, h, scale, own, gaps, name)), rows)
            for own, gaps, rows in groups
        ]

    def _source(self, tracer: Tracer) -> Source:
        h, scale, vector = self._parts(tracer)

        def record(truth: Truth, generator: np.random.Generator) -> Increments:
            widths, unit = np.diff(truth.times.numbers), truth.times.axis.unit
            noise = generator.standard_normal((len(widths), scale.shape[1]))
            if is_function(self.sigma):
                each = _scales_of_bins(
                    scale, truth.times.numbers[1:], widths, tracer.label("sigma")
                )
                noise = np.einsum("nij,nj->ni", each, noise)
            else:
                noise = noise @ scale.T
            values = truth.integrals + noise * np.sqrt(widths)[:, None]
            return Increments(truth.times.given, values if vector else values[:, 0], unit=unit)

        return Source(record, _integrand(h, scale @ scale.T))


def _scales_of_bins(scale: Any, ends: Floats, widths: Floats, name: str) -> Floats:
    """(bins, rows, columns), if each is constant within its bin."""
    formula, empty = Formula(list(objects(scale).flat), 0), np.empty((len(ends), 0))
    at_end, *inside = (
        formula(ends - share * widths, empty, values=current_values())
        for share in (0, 0.01, 0.5, 0.99)
    )
    if (
        bad := np.any(np.abs(np.array(inside) - at_end) > 1e-9 * np.abs(at_end), axis=(0, 1))
    ).any():
        raise ModelError(
            f"{name} changes within the bin that ends at {ends[bad][0]:.12g}; let it change only "
            "at the edges, as an input with an entry for each bin does"
        )
    return at_end.T.reshape(len(ends), *scale.shape)


def is_singular(cov: Any) -> bool:
    if is_symbolic(cov):
        cholesky(cov, "sigma times its transpose", singular=False)  # notes that it is not
        return False
    sd = np.sqrt(np.diag(cov))
    if not sd.all() or len(sd) == 1:
        return not sd.all()
    return bool(np.linalg.eigvalsh(cov / np.outer(sd, sd))[0] < 1e-12)


def _integrand(h: list[Expr], cov: Any) -> Integrand:
    """The noise of each component is its variance given the others."""
    if is_singular(cov):
        return Integrand(h, [ZERO] * len(h), running=False)
    if not is_symbolic(cov):
        return Integrand(h, list(map(lift, 1 / np.diag(np.linalg.inv(cov)))), running=False)
    orders = (np.roll(np.arange(len(h)), -1 - k) for k in range(len(h)))
    roots = [cholesky(cov[np.ix_(own, own)], "sigma", singular=False)[-1][-1] for own in orders]
    return Integrand(h, [root * root for root in roots], running=False)


def _groups(
    records: Sequence[Increments], count: int, name: str
) -> list[tuple[tuple[int, ...], tuple[bool, ...], Rows]]:
    """Components whose gaps fall at different times need bins of their own.

    Returns each group of components, which of them have missing increments, and their rows.
    """
    for data in records:
        fit_width(data.values, count, "values", name)
    groups: dict[bytes, list[int]] = {}
    for k in range(count):
        groups.setdefault(b"".join(data._gaps(k) for data in records), []).append(k)
    found = []
    for own in groups.values():
        series = [data._series(own) for data in records]
        tables = [np.column_stack([increments, np.diff(edges)]) for edges, increments in series]
        rows = Rows.join([(x[0], x[-1]) for x, _ in series], [x[1:] for x, _ in series], tables)
        rows.values[rows.values[:, -1] == 0] = [
            *[np.nan] * len(own),
            1,
        ]  # an empty bin says nothing
        found.append((tuple(own), columns_with_gaps(rows.values[:, :-1]), rows))
    return found


def _term(
    h: list[Expr], scale: Any, components: tuple[int, ...], gaps: tuple[bool, ...], name: str
) -> NoiseTerm:
    own, whole = list(components), scale @ scale.T
    if any(
        (value_of(entry) != 0 if isinstance(entry, Expr) and not is_fixed([entry]) else entry != 0)
        for entry in np.delete(whole[own], own, axis=1).flat
    ):
        raise DataError(
            "z is missing at different times in components whose noise is correlated; "
            "pass Increments(times, np.diff(z, axis=0)) to skip the increments affected"
        )
    h, cov = [h[k] for k in own], whole[np.ix_(own, own)]
    integrals, row, (width,) = new_inputs(len(h)), new_inputs(len(h)), new_inputs(1)
    spread = [[dot([c], [width]) for c in line] for line in cov]
    law = Gaussian(integrals, spread, "sigma times its transpose")
    singular = is_singular(cov)
    no_density_reason = (
        f"{name} is zero or singular, which only the exact filter of a linear-Gaussian model can "
        "handle; give each component noise of its own"
    )
    return NoiseTerm(
        factor=ZERO if singular else law.log_density(row, seen_flags(row, gaps)),
        no_density_reason=no_density_reason if singular else None,
        inputs=[*integrals, *row, width],
        gaps=gaps,
        integrand=_integrand(h, cov),
        h=h,
        cov=objects(cov).tolist(),
        components=own,
    )
