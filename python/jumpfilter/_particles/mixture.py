"""Switching between linear-Gaussian regimes, where each particle carries a Kalman filter.

Only the chain is drawn. A particle's components are the signal's mean, the regime, the means of
the integrals that white noise observes, and the upper triangle of the covariance of both.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays import Floats
from .._errors import ModelError
from .._exact.linear_model import (
    Matrix,
    driven_rows,
    linear_in_steps,
    linear_law,
    linear_signal,
    with_ramps,
)
from .._exact.method import NoExactFilter
from .._formula.graph import (
    DURATION,
    TIME,
    ZERO,
    checked_only_if,
    dot,
    draw,
    new_inputs,
    run,
    state,
    substitute,
    value_of,
)
from .._formula.rules import where
from .._formula.symbolic import Expr, lift
from .._laws.continuous import normal_log_density
from .._laws.distribution import Independent, PointMass
from .._laws.gaussian import cholesky
from .._laws.indexed import by_index
from .._native import core
from .._observations.observation import Link, MovingLink, seen_flags
from .._observations.sampled import SampleLink
from .._observations.white_noise import NoiseLink
from .._problem import Problem
from .._rows import Rows
from .._signals.switching import moves_of


@dataclass(frozen=True)
class _Belief:
    mean: list[Any]
    cov: list[list[Any]]

    def components(self, shown: int, regime: Expr) -> list[Expr]:
        upper = (a for j, row in enumerate(self.cov) for a in row[j:])
        return [*map(lift, [*self.mean[:shown], regime, *self.mean[shown:], *upper])]


@dataclass(frozen=True)
class Mixture:
    problem: Problem
    cov: Matrix  # of the signal, within a particle
    draw: list[Expr]
    has_exact_samples: bool

    def expected(self, outputs: Sequence[Expr]) -> list[Expr]:
        drawn = substitute(outputs, state(len(self.draw)), self.draw)
        return [*(a for row in self.cov for a in row), *drawn]

    def complete(self, fields: dict[str, Floats], smoothed: bool) -> None:
        """The core's covariance is that of the particles' means alone."""
        within, fields["expect"] = np.split(fields["expect"], [len(self.cov) ** 2], axis=1)
        fields["cov"] += within
        if smoothed and within.any():
            raise ModelError(
                "with exact samples, a Switching signal can be smoothed only at times when they "
                "show its whole state; leave out the other times, or give the samples some noise"
            )


def kalman_mixture(problem: Problem) -> Mixture | None:
    """None unless the model is linear-Gaussian in each regime, with constant matrices."""
    if problem.dynamics.switch is None:
        return None
    try:
        return _mixture(problem)
    except NoExactFilter:
        return None


def _mixture(problem: Problem) -> Mixture:
    dynamics, d = problem.dynamics, problem.dynamics.shown
    if not all(isinstance(link, NoiseLink | SampleLink) for link in problem.links):
        raise NoExactFilter("the data is not linear-Gaussian")
    signals = [linear_signal(own) for own in dynamics.regimes]
    h = [a for link in problem.links if isinstance(link, NoiseLink) for a in link.h]
    integrands, n = linear_in_steps(h, d, "h"), d + len(h)

    x = state(n + 1 + n * (n + 1) // 2)
    regime, cov = x[d], [[ZERO] * n for _ in range(n)]
    for (j, k), entry in zip(
        itertools.combinations_with_replacement(range(n), 2), x[n + 1 :], strict=True
    ):
        cov[j][k] = cov[k][j] = entry
    belief = _Belief([*x[:d], *x[d + 1 : n + 1]], cov)

    steps = [_step([*own.drift, *integrands], own.noise) for own in signals]
    matrix, noise, shift = (
        [
            [by_index(entries, regime) for entries in zip(*rows, strict=True)]
            for rows in zip(*part, strict=True)
        ]
        for part in zip(*steps, strict=True)
    )
    carried = [[dot(row, column) for column in cov] for row in matrix]
    ahead = _Belief(
        [dot(row, belief.mean) + b for row, b in zip(matrix, shift[0], strict=True)],
        [[dot(carried[j], matrix[k]) + noise[j][k] for k in range(n)] for j in range(n)],
    )
    start = _Belief(
        np.pad(signals[0].mean, (0, n - d)).tolist(), np.pad(signals[0].cov, (0, n - d)).tolist()
    )
    initial: list[Any] = list(map(PointMass, start.components(d, ZERO)))
    initial[d] = dynamics.switch._initial()
    rate, next_regime = moves_of(dynamics.switch, regime)
    carrier = replace(
        dynamics,
        initial=Independent(initial),
        rate=rate,
        jumped=belief.components(d, next_regime),
        flow=ahead.components(d, regime),
        noise=[],
        exact=True,
        hidden=len(x) - d,
    )

    links, first = [], d
    for link in problem.links:
        links.append(_link(link, belief, d, first, regime))
        first += len(link.h) if isinstance(link, NoiseLink) else 0
    own = [row[:d] for row in cov[:d]]
    normals = [draw("normal") for _ in own]
    roots = cholesky(own, "a particle's covariance", singular=True)
    sample = [m + dot(row, normals[: len(row)]) for m, row in zip(x, roots, strict=False)]
    sample = checked_only_if(lift(False), sample)  # the covariance is right but for rounding
    laws = [linear_law(x.law, d, "law")[1] for x in problem.links if isinstance(x, SampleLink)]
    exactly = any(value_of(noise[k][k]) == 0 for noise in laws for k in range(len(noise)))
    return Mixture(replace(problem, dynamics=carrier, links=links), own, sample, exactly)


def _step(drift: Matrix, noise: Matrix) -> tuple[Matrix, Matrix, Matrix]:
    """Over DURATION: the matrix, the covariance and, as one row, the shift."""
    n, d = len(drift), len(noise)
    numbers = [[value_of(a) for a in row] for row in (*(x[:-1] for x in drift), *noise)]
    if any(None in row for row in numbers):
        raise NoExactFilter("a matrix changes in time")
    driven = driven_rows(drift)
    size = n + 2 * len(driven)
    matrix, cov, offset = np.zeros((size, size)), np.zeros((size, size)), np.zeros(size)
    matrix[:n, :d], cov[:d, :d] = numbers[:n], numbers[n:]
    offset[:n] = [value_of(row[-1]) or 0 for row in drift]

    early, late = (
        substitute([drift[k][-1] for k in driven], [TIME], [TIME + share * DURATION])
        for share in (0.25, 0.75)
    )
    inputs = [1.5 * a - 0.5 * b for a, b in zip(early, late, strict=True)]
    inputs += [
        where(DURATION > 0, 2 * (b - a) / DURATION, 0) for a, b in zip(early, late, strict=True)
    ]
    transition = core.transition(with_ramps(matrix, driven), cov, offset)
    outputs = run(transition, size * (2 * size + 1), [DURATION])
    rows = [outputs[j : size * size : size] for j in range(n)]
    # Nothing depends on an integral but itself.
    moves = [
        [*row[:d], *(lift(j == k).astype(float) for k in range(d, n))] for j, row in enumerate(rows)
    ]
    spread = [outputs[size * (size + j) :][:n] for j in range(n)]
    shift = [
        dot(row[n:], inputs) + b for row, b in zip(rows, outputs[2 * size * size :], strict=False)
    ]
    return moves, spread, [shift]


def _link(link: Link, belief: _Belief, d: int, first: int, regime: Expr) -> MovingLink:
    n, rows = len(belief.mean), link.rows
    row = new_inputs(rows.values.shape[1])
    if isinstance(link, NoiseLink):
        count, rows = len(link.h), _opened(rows)
        terms = [[*map(lift, np.eye(n + 1)[first + k])] for k in range(count)]
        noise = [[dot([c], [row[-1]]) for c in line] for line in link.cov]
    else:
        assert isinstance(link, SampleLink)
        means, noise = linear_law(link.law, d, "law")
        count, terms = len(means), [[*line[:-1], *[ZERO] * (n - d), line[-1]] for line in means]
    seen = seen_flags(row[:count], rows.values[:, :count])
    factor, after = _condition(belief, terms, noise, row[:count], seen)
    kept = [not (isinstance(link, NoiseLink) and first <= k < first + count) for k in range(n)]
    after = _Belief(
        [m if kept[k] else ZERO for k, m in enumerate(after.mean[:n])],
        [[after.cov[j][k] if kept[j] and kept[k] else ZERO for k in range(n)] for j in range(n)],
    )
    return MovingLink(rows=rows, factor=factor, inputs=row, moved=after.components(d, regime))


def _opened(rows: Rows) -> Rows:
    """With an empty row where each window opens, which starts the integrals."""
    empty = [*[np.nan] * (rows.values.shape[1] - 1), 1]
    return replace(
        rows,
        offsets=rows.offsets + np.arange(len(rows.offsets)),
        times=np.insert(rows.times, rows.offsets[:-1], rows.starts),
        values=np.insert(rows.values, rows.offsets[:-1], empty, axis=0),
    )


def _condition(
    belief: _Belief, terms: Matrix, noise: Matrix, values: Sequence[Expr], seen: Sequence[Expr]
) -> tuple[Expr, _Belief]:
    """The log density of a row and the belief given it. The row's noise joins the state, so that
    its values can be taken one by one, each without noise of its own."""
    n, count = len(belief.mean), len(values)
    mean = [*belief.mean, *[ZERO] * count]
    cov = [*(line + [ZERO] * count for line in belief.cov), *([ZERO] * n + line for line in noise)]
    total, indices = ZERO, range(n + count)
    for k, (value, present) in enumerate(zip(values, seen, strict=True)):
        h = [*terms[k][:-1], *(float(j == k) for j in range(count))]
        column = [dot(line, h) for line in cov]
        variance, expected = dot(column, h), dot(h, mean) + terms[k][-1]
        uncertain = variance > 1e-14 * dot(
            map(abs, map(lift, h)), (abs(cov[j][j] * h[j]) for j in indices)
        )
        # A datum that the past makes certain adds nothing if it is as predicted.
        certain = where(abs(value - expected) <= 1e-9 * (abs(value) + abs(expected)), 0, -np.inf)
        density = where(uncertain, normal_log_density(value, expected, variance.sqrt()), certain)
        total += where(present, density, 0)
        gains = [dot([c], [where(present & uncertain, 1 / variance, 0)]) for c in column]
        surprise = where(present, value - expected, 0)
        mean = [m + dot([g], [surprise]) for m, g in zip(mean, gains, strict=True)]
        # Joseph's form, which survives a prior far wider than the noise.
        half = [[cov[i][j] - dot([gains[i]], [column[j]]) for j in indices] for i in indices]
        rest = [dot(line, h) for line in half]
        after = [[half[i][j] - dot([rest[i]], [gains[j]]) for j in indices] for i in indices]
        # What an exact datum has fixed must not come back as a variance of rounding errors.
        free = [after[i][i] > 1e-26 * cov[i][i] for i in indices]
        cov = [[dot([after[i][j]], [1.0 * (free[i] & free[j])]) for j in indices] for i in indices]
    return total, _Belief(mean, cov)
