"""The factor of an increment or a count, from the cumulants of the open integrals.

Given the state, an integral in white noise is taken to be normal, and that of a rate to be gamma.
The first term of Edgeworth's series corrects for its skew.
"""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._formula.graph import ZERO, dot, new_inputs
from ..._formula.rules import where
from ..._formula.symbolic import Expr, lift
from ..._laws.conditioning import NormalMoments
from ..._laws.continuous import normal_log_density
from ..._laws.discrete import mixed_poisson_log_mass
from ..._problem.terms import LikelihoodTerm, NoiseTerm, seen_flags
from .checked import Checked

_MOST_JOINT = 6  # integrals whose covariances are followed; each costs as much as the masses


def products(count: int) -> list[tuple[int, int]]:
    pairs = itertools.combinations(range(count), 2) if count <= _MOST_JOINT else ()
    return [*((j, j) for j in range(count)), *pairs]


def bin_factor(term: LikelihoodTerm, first: int, count: int) -> Checked:
    """For the term whose integrals are those from `first` on. See `GridChannel` in the core."""
    assert term.integrand is not None
    pairs, size = products(count), len(term.integrand.values)
    means, entries, thirds = new_inputs(count), new_inputs(len(pairs)), new_inputs(count)
    noise = term.cov if isinstance(term, NoiseTerm) else None  # else it has counts
    row = new_inputs(size + (noise is not None))

    # What the data show is appended to the integrals.
    sources = [*range(count), *range(first, first + size)]
    known = dict(zip(pairs, entries, strict=True))
    mean: list[Any] = [means[j] for j in sources]
    cov: list[list[Any]] = [
        [known.get((min(j, k), max(j, k)), ZERO) for k in sources] for j in sources
    ]
    if noise is not None:
        for j, k in np.ndindex(size, size):
            cov[count + j][count + k] += dot([noise[j][k]], [row[-1]])

    law, total, error = NormalMoments(mean, cov), ZERO, ZERO
    seen = seen_flags(row[:size], term.gaps)
    for k, (value, present) in enumerate(zip(row, seen, strict=False)):
        h = [float(j == count + k) for j in range(count + size)]
        predicted, variance = law.predicted(h)
        if noise is not None:
            density = normal_log_density(value, predicted, variance.sqrt())
            z = (value - predicted) / variance
            skewed = thirds[first + k] * z * (z * z - 3 / variance) / 6
        else:
            expected, excess = predicted.clip(0), variance.clip(0)
            variance = expected + excess + 1e-300
            density = mixed_poisson_log_mass(value, expected, excess)
            skewed = _skewed_count(value, expected, excess, thirds[first + k])
        skewed = where(abs(skewed) > 0, np.tanh(skewed), 0)
        share = np.minimum(abs(law.cov[first + k][first + k]) / variance, 1)
        total += where(present, density + skewed, 0)
        error += where(present, abs(skewed) / 2 + share * share / 10, 0)
        law = law.conditioned(h, value - predicted, variance, present)
    after = [*law.mean[:count], *(law.cov[j][k] for j, k in pairs), *thirds]
    # Where the datum is impossible, what follows from it need not be finite.
    outputs: Sequence[Expr] = [
        total,
        *(where(total > -np.inf, lift(x), 0) for x in (error, *after)),
    ]
    return Checked(outputs, [*means, *entries, *thirds, *row], is_log=True)


def _skewed_count(count: Any, mean: Any, variance: Any, third: Any) -> Any:
    """For a gamma law, Laguerre's polynomials take the place of Hermite's."""
    scale, surprise = variance / (mean + 1e-300), count - mean
    once, twice = 1 + scale, 1 + 2 * scale
    slope = 6 * scale * once + 2 - 3 * mean * once
    polynomial = ((surprise - 3 * twice) * surprise + slope) * surprise + 2 * mean * once * twice
    norm = 6 * mean * (mean + scale) * (mean + 2 * scale) * once**3
    return (third - 2 * variance * scale) * polynomial / norm
