"""The first two moments of a signal's start and of its change over unit time, as expressions."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._formula.graph import ZERO, component, dot, state, substitute, value_of, walk
from ..._formula.symbolic import Expr, lift, objects
from ..._laws.distribution import Distribution
from ..._problem.dynamics import Dynamics
from ..._problem.linear_model import Matrix, as_normal
from ..._problem.not_applicable import NotApplicable
from ..._problem.schemes import non_negative_components

Moments = tuple[list[Expr], Matrix]


def initial_moments(dynamics: Dynamics) -> Moments:
    mean, cov = _of_law(dynamics.initial, "the initial law")
    if value_of(lift(dynamics.warm_up)) == 0:
        return mean, cov
    # The stationary law of an Ornstein-Uhlenbeck process, without its jumps so far.
    (first, second), rates = _of_jumps(dynamics), dynamics.decay
    return [m + a / k for m, a, k in zip(mean, first, rates, strict=True)], [
        [c + a / (j + k) for c, a, k in zip(row, own, rates, strict=True)]
        for row, own, j in zip(cov, second, rates, strict=True)
    ]


def local_moments(dynamics: Dynamics) -> Moments:
    """The drift and the covariance of the noise, with what the jumps add to each."""
    # An update may carry the mean below zero, where a root in the noise has no value.
    roots = list(map(component, non_negative_components(dynamics.diffusion)))
    rows = [substitute(row, roots, [x.maximum(0) for x in roots]) for row in dynamics.diffusion]
    drift, noise = dynamics.drift, [[dot(a, b) for b in rows] for a in rows]
    if not dynamics.has_jumps:
        return drift, noise
    first, second = _of_jumps(dynamics)
    return _sum(drift, first), list(map(_sum, noise, second))


def _sum(left: Sequence[Expr], right: Sequence[Expr]) -> list[Expr]:
    return [a + b for a, b in zip(left, right, strict=True)]


def _of_jumps(dynamics: Dynamics) -> Moments:
    """The rate times the mean of a jump, and times the mean of its outer product."""
    x = state(dynamics.size)
    if network := dynamics.network:
        changes = np.array(
            [[own.change.get(k, 0) for own in network.reactions] for k in range(len(x))]
        )
        rates = network.propensities
        spreads = [rate.maximum(0) for rate in rates]  # the mean may stray below zero
        return [dot(a, rates) for a in changes], [
            [dot(a * b, spreads) for b in changes] for a in changes
        ]
    if dynamics.kernel is not None:
        mean, cov = _of_law(dynamics.kernel, "the kernel")
        mean = [m - y for m, y in zip(mean, x, strict=True)]
    elif dynamics.jump_size is None or dynamics.is_log_size:
        mean, cov = _of_draws([a - b for a, b in zip(dynamics.jumped, x, strict=True)], "a jump")
    else:
        mean, cov = _of_law(dynamics.jump_size, "a jump")
        if dynamics.multiplicative:
            mean = [m * y for m, y in zip(mean, x, strict=True)]
            cov = [
                [dot([c], [a * b]) for c, b in zip(row, x, strict=True)]
                for row, a in zip(cov, x, strict=True)
            ]
    rate = dynamics.rate
    return [dot([rate], [m]) for m in mean], [
        [dot([rate], [c + dot([a], [b])]) for c, b in zip(row, mean, strict=True)]
        for row, a in zip(cov, mean, strict=True)
    ]


def _of_law(law: Distribution, name: str) -> Moments:
    if normal := as_normal(law):
        return normal
    try:
        mean, cov = map(objects, law.moments())
    except Exception:  # its formulas need numbers, and these read the state or the parameters
        return _of_draws(law.draw(), name)
    known = [value_of(a) for a in (*mean, *cov.flat)]
    if any(x is not None and abs(x) == np.inf for x in known):
        raise NotApplicable(f"{name} has no finite variance")
    return _of_draws(law.draw(), name) if any(x != x for x in known) else (list(mean), cov.tolist())


def _of_draws(values: Sequence[Expr], name: str) -> Moments:
    """By Gauss and Hermite's rule, for a smooth function of one or two normal draws."""
    draws = [node for node in walk(values) if node.op.startswith("draw_")]
    if len(draws) > 2 or any(node.op != "draw_normal" for node in draws):
        raise NotApplicable(f"the mean and the variance of {name} are not known in closed form")
    points, shares = np.polynomial.hermite_e.hermegauss(12 if len(draws) < 2 else 7)
    rule: Any = itertools.product(
        zip(points, shares / shares.sum(), strict=True), repeat=len(draws)
    )
    pairs = [
        (substitute(values, draws, [z for z, _ in own]), np.prod([w for _, w in own]))
        for own in rule
    ]
    weights, columns = [w for _, w in pairs], list(zip(*(own for own, _ in pairs), strict=True))
    mean = [dot(weights, column) for column in columns]
    centred = [
        [a - m if draws else ZERO for a in column] for column, m in zip(columns, mean, strict=True)
    ]
    return mean, [
        [dot(weights, (p * q for p, q in zip(a, b, strict=True))) for b in centred] for a in centred
    ]
