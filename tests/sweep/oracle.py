"""The filter of a scalar jump-diffusion by finite differences, in NumPy and SciPy alone.

The generator is a dense matrix on a mesh that is denser near zero where the state is positive. The
data enters by Strang's splitting; a bin's integral does so through its Fourier transform. Two
meshes and steps give Richardson's extrapolation, and a measure of its error.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, stats

TICKS = 8  # in a gap between data; events and changes in time fall on them


@dataclass
class Problem:
    """In units in which data comes at the times 0, 1, 2 and so on."""

    low: float
    high: float
    drift: Any
    sd: Any
    initial: Any  # a frozen SciPy law
    jump_rate: float = 0
    mean_jump: float = 0  # jumps are exponential
    kind: str = "samples"
    level: Any = None  # of the state: the mean of a sample, or the rate of events or of Z
    season: Any = None  # of the time: a factor on that rate
    season_integral: Any = None
    noise: float = 1
    values: Any = None  # the samples, the increments, the counts, or the ticks of the events
    gaps: int = 8


def solve(problem, points=120, steps=4):
    """The loglik and the last mean, and their errors."""
    coarse, middle, fine = (
        np.array(_solve(problem, int(points * k), int(steps * k))) for k in (1, 1.5, 2)
    )
    best, other = fine + (fine - coarse) / 3, fine + (fine - middle) * 9 / 7
    return other, np.abs(best - other)


def _mesh(problem, points):
    shares = np.linspace(0, 1, points + 1)
    if problem.low < 0:
        return problem.low + (problem.high - problem.low) * shares
    return problem.high * np.sinh(4 * shares) / np.sinh(4)


def _generator(problem, x):
    matrix, (left, right) = np.zeros((len(x),) * 2), (np.diff(x)[:-1], np.diff(x)[1:])
    drift, variance, inner = problem.drift(x), problem.sd(x) ** 2 + 0 * x, np.arange(1, len(x) - 1)
    matrix[inner, inner - 1] = (variance[1:-1] - drift[1:-1] * right) / (left * (left + right))
    matrix[inner, inner + 1] = (variance[1:-1] + drift[1:-1] * left) / (right * (left + right))
    near, far = x[1] - x[0], x[2] - x[0]  # one-sided, and of second order
    matrix[0, 1:3] = drift[0] * np.array([far / near, -near / far]) / (far - near)
    matrix[-1, -2] = max(-drift[-1], 0) / (x[-1] - x[-2])
    if problem.jump_rate:
        reach = np.maximum(x - x[:, None], 0)
        partial = problem.mean_jump * np.expm1(-reach / problem.mean_jump) + reach  # E (c - Y)+
        matrix += problem.jump_rate * _hats(x, partial)
    return matrix - np.diag(matrix.sum(axis=1))


def _hats(x, partial):
    """The mean of each node's hat function, from the integrals of a distribution function."""
    slopes = np.diff(partial, axis=-1) / np.diff(x)
    return np.diff(slopes, axis=-1, prepend=0, append=1)


def _solve(problem, points, steps):
    x, count = _mesh(problem, points), TICKS * steps
    nodes, weights = np.polynomial.legendre.leggauss(6)
    cells = problem.initial.cdf(x[:-1, None] + np.diff(x)[:, None] * (1 + nodes) / 2) @ weights / 2
    law = np.diff(cells, prepend=0, append=1)
    half = linalg.expm(_generator(problem, x) / (2 * count))
    whole, level, loglik = half @ half, problem.level(x), 0.0

    def weights_of(start, first, last):
        return np.diff(problem.season_integral(start + np.arange(first, last + 1) / count))

    def carry(laws, exponents, shares):
        """Each row gains exp(share * exponent) in the middle of each step."""
        laws = laws @ half
        for k, share in enumerate(shares):
            laws = _times(laws * np.exp(share * exponents), whole if k + 1 < len(shares) else half)
        return laws

    for gap in range(problem.gaps):
        shares = weights_of(gap, 0, count)
        if problem.kind == "samples":
            sides = [problem.level(x + side) for side in (-1e-9, 1e-9)]  # of a step at a node
            likelihood = stats.norm.pdf(problem.values[gap], sides, problem.noise).mean(axis=0)
            law = carry(law, 0, shares) * likelihood
        elif problem.kind == "events":
            for tick in range(TICKS):
                law = carry(law, -level, shares[tick * steps :][:steps])
                if (own := gap * TICKS + tick + 1) in problem.values:
                    law = law * level * problem.season(own / TICKS)
        else:
            exponents, factors = _transform(problem, level, problem.values[gap], shares.sum())
            law = (factors @ carry(np.tile(law, (len(factors), 1)), exponents, shares)).real
        loglik, law = loglik + np.log(law.sum()), law / law.sum()
    return loglik, law @ x


def _times(laws, matrix):
    return (
        laws @ matrix
        if np.isrealobj(laws)
        else laws.real.copy() @ matrix + 1j * (laws.imag.copy() @ matrix)
    )


def _transform(problem, level, value, weight):
    """Exponents for each frequency, and the factors that invert the transform at the value."""
    if problem.kind == "counts":
        points = 2 * int(value + 12) + 1
        angles = 2 * np.pi * np.arange(points // 2 + 1) / points
        exponents, factors = (
            np.outer(np.exp(1j * angles) - 1, level),
            np.exp(-1j * angles * value) / points,
        )
    else:
        spacing = 2 * np.pi / (10 * problem.noise + min(np.ptp(level), 12) * weight)
        angles = np.arange(0, 7 / problem.noise, spacing)
        exponents = np.outer(1j * angles, level)
        factors = (
            np.exp(-1j * angles * value - (angles * problem.noise) ** 2 / 2) * spacing / (2 * np.pi)
        )
    return exponents, factors * np.where(angles > 0, 2, 1)
