"""Quantiles and expectations of the laws that have a closed form: finite ones and normal ones."""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.polynomial import hermite_e, legendre

from .._base.arrays import Floats
from .._formula.graph import COMPARISONS, TIME, depends_on, state, walk
from .._formula.linear import thresholds
from .._formula.program import Formula
from .._formula.symbolic import Expr

_CHUNK = 1 << 20  # numbers worked on at a time


def _chunks(rows: int, width: int) -> Iterator[slice]:
    size = max(1, _CHUNK // max(width, 1))
    return (slice(first, first + size) for first in range(0, rows, size))


def finite_mean(probs: Floats, values: Floats) -> Floats:
    """Not by BLAS, whose rounding of a row depends on how many there are."""
    columns = np.ascontiguousarray(values.reshape(len(values), -1).T)
    means = [np.einsum("ts,s->t", probs, column) for column in columns]
    return np.column_stack(means).reshape(len(probs), *values.shape[1:])


def finite_cov(probs: Floats, values: Floats) -> Floats:
    """(T, d, d), for values of shape (states, d)."""
    cov = np.empty((len(probs), values.shape[1], values.shape[1]))
    for own in _chunks(len(probs), values.size):
        centred = values - finite_mean(probs[own], values)[:, None]
        cov[own] = np.einsum("ts,tsi,tsj->tij", probs[own], centred, centred)
    return cov


def finite_quantiles(probs: Floats, values: Floats, levels: Sequence[float]) -> Floats:
    found = np.empty((len(probs), len(levels), values.shape[1]))
    for own, k in itertools.product(_chunks(*probs.shape), range(values.shape[1])):
        order = np.argsort(values[:, k])
        reached = np.cumsum(probs[own][:, order], axis=1)
        for q, level in enumerate(levels):
            enough = (reached >= (level - 1e-12 * (level < 1)) * reached[:, -1:]) & (reached > 0)
            found[own, q, k] = values[order[np.argmax(enough, axis=1)], k]
    return found


def finite_expectations(outputs: Sequence[Expr], times: Floats, probs: Floats) -> Floats:
    formula, n = Formula(outputs, 1), probs.shape[1]
    states = np.arange(n, dtype=float)[:, None]
    if not depends_on(outputs, TIME):
        return finite_mean(probs, formula(0, states).T)
    found = np.empty((len(times), len(outputs)))
    for own in _chunks(len(times), n * len(outputs)):
        values = formula(np.repeat(times[own], n), np.tile(states, (len(times[own]), 1)))
        found[own] = np.einsum("kts,ts->tk", values.reshape(len(outputs), -1, n), probs[own])
    return found


def normal_quantiles(mean: Floats, cov: Floats, levels: Sequence[float]) -> Floats:
    scores = np.array(
        [NormalDist().inv_cdf(q) if 0 < q < 1 else (q - 0.5) * np.inf for q in levels]
    )
    sd = np.sqrt(np.diagonal(cov, axis1=1, axis2=2))[:, None]
    return np.asarray(mean[:, None] + sd * np.where(sd > 0, scores[:, None], 0))


# From the means (t, k) and the roots of the covariances (t, k, k) to points and weights.
_Rule = Callable[[Floats, Floats], tuple[Floats, Floats]]


def normal_expectation(
    output: Expr, times: Floats, mean: Floats, cov: Floats
) -> tuple[Floats, float]:
    """By finer and finer rules, until two agree. Also returns the relative error that is left."""
    size = mean.shape[1]
    read = [k for k, x in enumerate(state(size)) if depends_on([output], x)]
    formula = Formula([output], size)
    if not read:
        return formula(times, mean)[0], 0
    variances, axes = np.linalg.eigh(cov[:, read][:, :, read])
    roots = axes * np.sqrt(np.maximum(variances, 0))[:, None]
    found, change = np.full(len(times), np.inf), np.full(len(times), np.inf)
    for count, rule in _rules(output, read, size):
        open_rows = np.flatnonzero(change > 1e-10)
        for part in _chunks(len(open_rows), count * size):
            rows = open_rows[part]
            points, weights = rule(mean[rows][:, read], roots[rows])
            states = np.repeat(mean[rows, None], points.shape[1], axis=1)
            states[..., read] = points
            values = formula(np.repeat(times[rows], points.shape[1]), states.reshape(-1, size))
            terms = values.reshape(len(rows), -1) * weights
            total = terms.sum(axis=1)
            change[rows] = np.abs(total - found[rows]) / (np.abs(terms).sum(axis=1) + 1e-300)
            found[rows] = total
    return found, float(change.max(initial=0))


def _rules(output: Expr, read: Sequence[int], size: int) -> Iterator[tuple[int, _Rule]]:
    """Each with its number of points."""
    k = len(read)
    rough = (
        *COMPARISONS,
        "floor",
        "rint",
        "remainder",
        "absolute",
        "maximum",
        "minimum",
        "table",
        "call",
    )
    if k == 1:
        cuts = np.array(thresholds([output], state(size)[read[0]])[0])
        for panels in (12, 25, 101, 401, 1601, 6401):
            yield 10 * (panels + len(cuts)), functools.partial(_panels, panels, cuts)
    elif k <= 5 and not any(node.op in rough for node in walk([output])):
        for order in (3, 6, 11, 20, 35, 60, 100):
            if order**k < 200_000:
                nodes, weights = hermite_e.hermegauss(order)
                index = np.indices((order,) * k).reshape(k, -1).T
                rule = nodes[index], np.prod(weights[index] / weights.sum(), axis=1)
                yield order**k, functools.partial(_fixed, *rule)
    else:
        from scipy.special import ndtri
        from scipy.stats.qmc import Sobol

        for power in (13, 16):
            half = ndtri(Sobol(k, seed=power).random_base2(power) + 2.0**-32)
            # Mirrored and whitened, the points integrate every cubic exactly.
            half = half @ np.linalg.inv(np.linalg.cholesky(half.T @ half / len(half))).T
            yield (
                2 * len(half),
                functools.partial(_fixed, np.vstack([half, -half]), 0.5 / len(half)),
            )


def _fixed(scores: Floats, weights: Any, mean: Floats, root: Floats) -> tuple[Floats, Floats]:
    return mean[:, None] + scores @ root.swapaxes(1, 2), weights


def _panels(count: int, cuts: Floats, mean: Floats, root: Floats) -> tuple[Floats, Floats]:
    """Gauss-Legendre panels over 14 standard deviations each way, cut at the thresholds."""
    sd = np.abs(root[:, 0])
    extra = np.clip((cuts - mean) / np.where(sd > 0, sd, np.inf), -14, 14)
    edges = np.sort(np.hstack([np.tile(np.linspace(-14, 14, count + 1), (len(mean), 1)), extra]))
    nodes, weights = legendre.leggauss(10)
    half = np.diff(edges)[..., None] / 2
    scores = (edges[:, :-1, None] + half * (1 + nodes)).reshape(len(mean), -1)
    masses = (half * weights).reshape(len(mean), -1) * np.exp(-(scores**2) / 2)
    return (mean + sd * scores)[..., None], masses / masses.sum(axis=1, keepdims=True)
