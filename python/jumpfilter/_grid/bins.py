"""The factor of an increment or a count, from the cumulants of the open integrals.

Given the state, an integral in white noise is taken to be normal, and that of a rate to be gamma.
The first term of Edgeworth's series corrects for its skew.
"""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._formula.graph import ZERO, dot, new_inputs
from .._formula.rules import where
from .._formula.symbolic import Expr, lift
from .._laws.continuous import normal_log_density
from .._laws.discrete import mixed_poisson_log_mass
from .._native import core
from .._observations.observation import Link, seen_flags
from .._observations.white_noise import NoiseLink
from .guarded import guarded

_MOST_JOINT = 6  # integrals whose covariances are followed; each costs as much as the masses


def products(count: int) -> list[tuple[int, int]]:
    pairs = itertools.combinations(range(count), 2) if count <= _MOST_JOINT else ()
    return [*((j, j) for j in range(count)), *pairs]


def bin_factor(link: Link, first: int, count: int) -> core.Guarded:
    """For the link whose integrals are those from `first` on. See `GridChannel` in the core."""
    assert link.integrand is not None
    pairs, size = products(count), len(link.integrand.values)
    means, entries, thirds = new_inputs(count), new_inputs(len(pairs)), new_inputs(count)
    row = new_inputs(link.rows.values.shape[1])
    is_noise = isinstance(link, NoiseLink)

    # What the data show is appended to the integrals.
    sources = [*range(count), *range(first, first + size)]
    known = dict(zip(pairs, entries, strict=True))
    mean: list[Any] = [means[j] for j in sources]
    cov: list[list[Any]] = [
        [known.get((min(j, k), max(j, k)), ZERO) for k in sources] for j in sources
    ]
    if isinstance(link, NoiseLink):
        for j, k in np.ndindex(size, size):
            cov[count + j][count + k] += dot([link.cov[j, k]], [row[-1]])

    total = error = ZERO
    seen = seen_flags(row[:size], link.rows.values[:, :size])
    for k, (value, present) in enumerate(zip(row, seen, strict=False)):
        own = count + k
        if is_noise:
            variance = cov[own][own]
            term = normal_log_density(value, mean[own], variance.sqrt())
            z = (value - mean[own]) / variance
            skewed = thirds[first + k] * z * (z * z - 3 / variance) / 6
        else:
            expected, excess = np.maximum(mean[own], 0), np.maximum(cov[own][own], 0)
            variance = expected + excess + 1e-300
            term = mixed_poisson_log_mass(value, expected, excess)
            skewed = _skewed_count(value, expected, excess, thirds[first + k])
        skewed = where(abs(skewed) > 0, np.tanh(skewed), 0)
        share = np.minimum(abs(cov[first + k][first + k]) / variance, 1)
        total += where(present, term + skewed, 0)
        error += where(present, abs(skewed) / 2 + share * share / 10, 0)
        column, surprise = [line[own] for line in cov], where(present, value - mean[own], 0)
        gains = [dot([c], [where(present, 1 / variance, 0)]) for c in column]
        mean = [m + dot([g], [surprise]) for m, g in zip(mean, gains, strict=True)]
        cov = [
            [a - dot([g], [c]) for a, c in zip(line, column, strict=True)]
            for line, g in zip(cov, gains, strict=True)
        ]
    after = [*mean[:count], *(cov[j][k] for j, k in pairs), *thirds]
    # Where the datum is impossible, what follows from it need not be finite.
    outputs: Sequence[Expr] = [
        total,
        *(where(total > -np.inf, lift(x), 0) for x in (error, *after)),
    ]
    return guarded(outputs, [*means, *entries, *thirds, *row], is_log=True)


def _skewed_count(count: Any, mean: Any, variance: Any, third: Any) -> Any:
    """For a gamma law, Laguerre's polynomials take the place of Hermite's."""
    scale, surprise = variance / (mean + 1e-300), count - mean
    once, twice = 1 + scale, 1 + 2 * scale
    slope = 6 * scale * once + 2 - 3 * mean * once
    polynomial = ((surprise - 3 * twice) * surprise + slope) * surprise + 2 * mean * once * twice
    norm = 6 * mean * (mean + scale) * (mean + 2 * scale) * once**3
    return (third - 2 * variance * scale) * polynomial / norm
