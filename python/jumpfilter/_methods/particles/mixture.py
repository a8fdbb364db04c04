"""Switching between linear-Gaussian regimes, where each particle carries a Kalman filter.

Only the chain is drawn. A particle's components are the signal's mean, the regime, the means of
the integrals that white noise observes, and the upper triangle of the covariance of both.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._base.arrays import Floats
from ..._base.errors import ModelError
from ..._base.native import core
from ..._data.rows import Rows
from ..._formula.breaks import CONSTANT, time_degree
from ..._formula.graph import (
    DURATION,
    TIME,
    ZERO,
    checked_only_if,
    dot,
    draw,
    is_fixed,
    new_inputs,
    run,
    state,
    substitute,
    value_of,
)
from ..._formula.rules import where
from ..._formula.symbolic import Expr, lift
from ..._laws.conditioning import NormalMoments
from ..._laws.continuous import normal_log_density
from ..._laws.distribution import Independent, PointMass
from ..._laws.gaussian import cholesky
from ..._laws.indexed import by_index
from ..._problem.dataset import Dataset
from ..._problem.linear_model import (
    LinearData,
    Matrix,
    linear_signal,
    with_ramps,
)
from ..._problem.not_applicable import NotApplicable
from ..._problem.problem import Problem
from ..._problem.terms import LikelihoodTerm, seen_flags


def _components(law: NormalMoments, shown: int, regime: Expr) -> list[Expr]:
    upper = (a for j, row in enumerate(law.cov) for a in row[j:])
    return [*map(lift, [*law.mean[:shown], regime, *law.mean[shown:], *upper])]


@dataclass(frozen=True)
class Mixture:
    problem: Problem
    cov: Matrix  # of the signal, within a particle
    draw: list[Expr]
    has_exact_samples: bool
    integrated: list[bool]  # by term

    def dataset(self, dataset: Dataset) -> Dataset:
        pairs = zip(dataset.rows, self.integrated, strict=True)
        return dataset.with_rows([_opened(rows) if own else rows for rows, own in pairs])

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
    if problem.dynamics.switch is None or problem.has_resets or any(x.named for x in problem.terms):
        return None
    try:
        return _mixture(problem)
    except NotApplicable:
        return None


def _mixture(problem: Problem) -> Mixture:
    dynamics, d = problem.dynamics, problem.dynamics.shown
    forms = [term.linear_gaussian(d, "") for term in problem.terms]
    signals = [linear_signal(own) for own in dynamics.regimes]
    integrands = [row for form in forms if form.integrated for row in form.mean]
    n, chain = d + len(integrands), dynamics.switch
    assert chain is not None
    if chain.varies and time_degree(list(chain.generator.rates)) != CONSTANT:
        raise NotApplicable("the rates of switching change smoothly")

    x = state(n + 1 + n * (n + 1) // 2)
    regime, cov = x[d], [[ZERO] * n for _ in range(n)]
    for (j, k), entry in zip(
        itertools.combinations_with_replacement(range(n), 2), x[n + 1 :], strict=True
    ):
        cov[j][k] = cov[k][j] = entry
    prior = NormalMoments([*x[:d], *x[d + 1 : n + 1]], cov)

    steps = [_step([*own.drift, *integrands], own.noise) for own in signals]
    matrix, noise, shift = (
        [
            [by_index(entries, regime) for entries in zip(*rows, strict=True)]
            for rows in zip(*part, strict=True)
        ]
        for part in zip(*steps, strict=True)
    )
    carried = [[dot(row, column) for column in cov] for row in matrix]
    ahead = NormalMoments(
        [dot(row, prior.mean) + b for row, b in zip(matrix, shift[0], strict=True)],
        [[dot(carried[j], matrix[k]) + noise[j][k] for k in range(n)] for j in range(n)],
    )
    zeros = [ZERO] * (n - d)
    start = NormalMoments(
        [*signals[0].mean, *zeros],
        [*(row + zeros for row in signals[0].cov), *[[ZERO] * n] * (n - d)],
    )
    initial: list[Any] = list(map(PointMass, _components(start, d, ZERO)))
    initial[d] = chain.initial()
    rate, (next_regime,) = chain.exit_rate(regime), chain.kernel(regime).draw()
    carrier = replace(
        dynamics,
        initial=Independent(initial),
        rate=rate,
        jumped=_components(prior, d, next_regime),
        flow=_components(ahead, d, regime),
        noise=[],
        exact=True,
        hidden=len(x) - d,
    )

    terms, first = [], d
    for term, form in zip(problem.terms, forms, strict=True):
        terms.append(_term(form, term.gaps, prior, d, first, regime))
        first += len(form.mean) * form.integrated
    own = [row[:d] for row in cov[:d]]
    sample = normal_sample(NormalMoments(x[:d], own))
    laws = [form.cov for form in forms if not form.integrated]
    exactly = any(value_of(noise[k][k]) == 0 for noise in laws for k in range(len(noise)))
    integrated = [form.integrated for form in forms]
    return Mixture(
        replace(problem, dynamics=carrier, terms=terms), own, sample, exactly, integrated
    )


def normal_sample(law: NormalMoments) -> list[Expr]:
    normals = [draw("normal") for _ in law.mean]
    roots = cholesky(law.cov, "a particle's covariance", singular=True)
    sample = [m + dot(row, normals[: len(row)]) for m, row in zip(law.mean, roots, strict=True)]
    return checked_only_if(lift(False), sample)  # the covariance is right but for rounding


def _step(drift: Matrix, noise: Matrix) -> tuple[Matrix, Matrix, Matrix]:
    """Over DURATION: the matrix, the covariance and, as one row, the shift."""
    n, d = len(drift), len(noise)
    matrices = [*(x[:-1] for x in drift), *noise]
    if not is_fixed(a for row in matrices for a in row):
        raise NotApplicable("a matrix changes in time")
    numbers = [[float(a) for a in row] for row in matrices]  # the core's routine takes no symbols
    driven = [k for k, row in enumerate(drift) if value_of(row[-1]) is None]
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


def _term(
    data: LinearData, gaps: Sequence[bool], prior: NormalMoments, d: int, first: int, regime: Expr
) -> LikelihoodTerm:
    n, count = len(prior.mean), len(data.mean)
    row = new_inputs(count + data.integrated)
    if data.integrated:
        terms = [[*map(lift, np.eye(n + 1)[first + k])] for k in range(count)]
        noise = [[dot([c], [row[-1]]) for c in line] for line in data.cov]
        gaps = [True] * count  # see `_opened`
    else:
        terms, noise = [[*line[:-1], *[ZERO] * (n - d), line[-1]] for line in data.mean], data.cov
    factor, after = conditioned_on_row(
        prior, terms, noise, row[:count], seen_flags(row[:count], gaps)
    )
    kept = [not (data.integrated and first <= k < first + count) for k in range(n)]
    after = NormalMoments(
        [m if kept[k] else ZERO for k, m in enumerate(after.mean[:n])],
        [[after.cov[j][k] if kept[j] and kept[k] else ZERO for k in range(n)] for j in range(n)],
    )
    return LikelihoodTerm(factor=factor, inputs=row, moved=_components(after, d, regime))


def _opened(rows: Rows) -> Rows:
    """With an empty row where each window opens, which starts the integrals."""
    empty = [*[np.nan] * (rows.values.shape[1] - 1), 1]
    return replace(
        rows,
        offsets=rows.offsets + np.arange(len(rows.offsets)),
        times=np.insert(rows.times, rows.offsets[:-1], rows.starts),
        values=np.insert(rows.values, rows.offsets[:-1], empty, axis=0),
    )


def conditioned_on_row(
    prior: NormalMoments,
    terms: Matrix,
    noise: Matrix,
    values: Sequence[Expr],
    seen: Sequence[Expr],
    log_slopes: Sequence[Expr] = (),
) -> tuple[Expr, NormalMoments]:
    """The log density of a row and the prior given it. The row's noise joins the state, so that
    its values can be taken one by one, each without noise of its own.

    `log_slopes` turn the densities of the values into those of the data that they come from.
    """
    n, count = len(prior.mean), len(values)
    law = NormalMoments(
        [*prior.mean, *[ZERO] * count],
        [*([*line, *[ZERO] * count] for line in prior.cov), *([ZERO] * n + line for line in noise)],
    )
    total, indices = ZERO, range(n + count)
    for k, (value, present) in enumerate(zip(values, seen, strict=True)):
        h = [*terms[k][:-1], *(float(j == k) for j in range(count))]
        expected, variance = law.predicted(h)
        expected += terms[k][-1]
        uncertain = variance > 1e-14 * dot(
            map(abs, map(lift, h)), (abs(law.cov[j][j] * h[j]) for j in indices)
        )
        # A datum that the past makes certain adds nothing if it is as predicted.
        certain = where(abs(value - expected) <= 1e-9 * (abs(value) + abs(expected)), 0, -np.inf)
        density = normal_log_density(value, expected, variance.sqrt()) + sum(log_slopes[k : k + 1])
        total += where(present, where(uncertain, density, certain), 0)
        after = law.conditioned(h, value - expected, variance, present & uncertain, joseph=True)
        # What an exact datum has fixed must not come back as a variance of rounding errors.
        free = [after.cov[i][i] > 1e-26 * law.cov[i][i] for i in indices]
        cov = [
            [dot([after.cov[i][j]], [1.0 * (free[i] & free[j])]) for j in indices] for i in indices
        ]
        law = NormalMoments(after.mean, cov)
    return total, law
