"""Exact samples of components that no coefficient reads, such as the log price in Heston's model.

Given the other components' path and the jumps, their change is normal. So a particle holds their
mean and their covariance, and draws only the noise that they share with the others. A component
whose coefficients are all proportional to itself, as a price's are, is normal in its logarithm.
The upper triangle of that covariance follows the other components of the state.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._formula.graph import (
    DURATION,
    TIME,
    ZERO,
    apply,
    component,
    depends_on,
    dot,
    draw,
    is_fixed,
    state,
    substitute,
    value_of,
    walk,
    without_checks,
)
from ..._formula.linear import linear_rows
from ..._formula.monomials import scaled_rows
from ..._formula.rules import where
from ..._formula.symbolic import Expr, lift
from ..._laws.conditioning import NormalMoments
from ..._laws.continuous import LogNormal
from ..._laws.distribution import Drawn, PointMass
from ..._laws.family import Member
from ..._laws.gaussian import cholesky
from ..._problem.dynamics import Dynamics
from ..._problem.exact_samples import ExactValue, marginal, noise_depths
from ..._problem.linear_model import Matrix, as_normal
from ..._problem.not_applicable import NotApplicable
from ..._problem.problem import Problem
from ..._problem.schemes import second_order_flow
from ..._problem.terms import LikelihoodTerm
from .bridge import Exact, other_factors
from .look_ahead import NormalData, normal_data
from .mixture import Mixture, conditioned_on_row, normal_sample


@dataclass(frozen=True)
class _Seen:
    """One of those components. Its coefficients are those of its logarithm if `in_logs`."""

    index: int
    in_logs: bool
    drift: Expr
    diffusion: list[Expr]
    jump: Expr  # what one adds
    initial: tuple[Expr, Expr]  # the mean and the variance

    def normal_mean(self, variance: Expr) -> Expr:
        """The state holds the mean of the component itself."""
        x = component(self.index)
        return x.log() - 0.5 * variance if self.in_logs else x

    def changed(self, mean: Expr, variance: Expr) -> Expr:
        """The state after the normal law's mean and variance have gained these."""
        x = component(self.index)
        return lift(x * np.exp(mean + 0.5 * variance) if self.in_logs else x + mean)

    def from_moments(self, mean: Expr, variance: Expr) -> Expr:
        return apply("exp", mean + 0.5 * variance) if self.in_logs else mean


def marginalized(problem: Problem, exact: Exact) -> tuple[Mixture, dict[int, NormalData]] | None:
    """None if the model does not have that form."""
    try:
        return _marginalized(problem, exact)
    except NotApplicable:
        return None


def _marginalized(problem: Problem, exact: Exact) -> tuple[Mixture, dict[int, NormalData]]:
    dynamics, d = problem.dynamics, problem.dynamics.size
    indices = [own.component for values in exact.values() for own in values]
    if None in indices or problem.has_resets or value_of(lift(dynamics.warm_up)) != 0:
        raise NotApplicable("the samples are not of plain components")
    seen = [_seen(dynamics, k) for k in sorted({k for k in indices if k is not None})]
    hidden = [k for k in range(d) if k not in indices]
    others = [
        [other_factors(term, exact[k])] if k in exact else term.expressions()
        for k, term in enumerate(problem.terms)
    ]
    readers = [dynamics.rate, *itertools.chain(*others)]
    readers += [a for x in seen for a in (x.drift, *x.diffusion, x.jump)]
    readers += [a for k in hidden for a in (dynamics.drift[k], *dynamics.diffusion[k])]
    readers += [dynamics.jumped[k] for k in hidden if dynamics.has_jumps]
    if any(depends_on(without_checks(readers), component(own.index)) for own in seen):
        raise NotApplicable("something reads a component that is seen")

    pairs = list(itertools.combinations_with_replacement(range(len(seen)), 2))
    cov = [
        [component(d + pairs.index((min(j, k), max(j, k)))) for k in range(len(seen))]
        for j in range(len(seen))
    ]
    law = NormalMoments([own.normal_mean(cov[j][j]) for j, own in enumerate(seen)], cov)
    first = dynamics.initial.draw()
    for own in seen:
        first[own.index] = own.from_moments(*own.initial)
    first += [seen[j].initial[1] if j == k else ZERO for j, k in pairs]
    carrier = replace(
        _moving(dynamics, seen, hidden, pairs),
        initial=Drawn(first, dynamics.initial.vector),
        jumped=_jumped(dynamics, seen, hidden, pairs),
        kernel=None,
        jump_size=None,
        hidden=dynamics.hidden + len(pairs),
        multiplicative=False,
        decay=[],
    )
    terms, data = list(problem.terms), {}
    for k, values in exact.items():
        terms[k], data[k] = _term(problem.terms[k], values, seen, law, pairs, d)
    within, drawn = [[ZERO] * dynamics.shown for _ in range(dynamics.shown)], state(dynamics.shown)
    for own, row, value in zip(seen, cov, normal_sample(law), strict=True):
        drawn[own.index] = value.exp() if own.in_logs else value
        for other, entry in zip(seen, row, strict=True):
            levels = [component(x.index) for x in (own, other) if x.in_logs]
            entry = np.expm1(entry) if len(levels) == 2 else entry
            within[own.index][other.index] = math.prod(levels, start=entry)
    changed = replace(problem, dynamics=carrier, terms=terms)
    return Mixture(changed, within, drawn, True, [False] * len(terms)), data


def _seen(dynamics: Dynamics, k: int) -> _Seen:
    x, law = component(k), marginal(dynamics.initial, k)
    after = dynamics.jumped[k] if dynamics.has_jumps else x
    rows = linear_rows([dynamics.drift[k], *dynamics.diffusion[k], after], [x])
    if rows is None or law is None:
        raise NotApplicable("a component that is seen has no normal change")
    slopes, rests = zip(*rows, strict=True)
    if [value_of(a) for a in slopes] == [0] * (len(rows) - 1) + [1] and (normal := as_normal(law)):
        return _Seen(
            k, False, rests[0], list(rests[1:-1]), rests[-1], (normal[0][0], normal[1][0][0])
        )
    if any(value_of(a) != 0 for a in rests):
        raise NotApplicable("a component that is seen has no normal change")
    if isinstance(law, PointMass) and law.value > 0:
        initial = law.value.log(), ZERO
    elif isinstance(law, Member) and law.family is LogNormal:
        initial = law.parameters[0], law.parameters[1] ** 2
    else:
        raise NotApplicable("a component that is seen has no normal start")
    growth, *row, ratio = slopes
    ((scale, vector),) = scaled_rows([row])
    variance = scale.times(scale).expression() * dot(vector, vector)
    return _Seen(k, True, growth - 0.5 * variance, row, _log(ratio), initial)


def _log(node: Expr) -> Expr:
    if node.op == "where":
        return where(node.args[0], *map(_log, node.args[1:]))
    # A jump to zero or below leaves no chance of a positive sample.
    return node.args[0] if node.op == "exp" else node.maximum(1e-100).log()


def _moving(
    dynamics: Dynamics,
    seen: Sequence[_Seen],
    hidden: Sequence[int],
    pairs: Sequence[tuple[int, int]],
) -> Dynamics:
    """With the drift, the diffusion and the flow of the longer state."""
    d, depths = dynamics.size, noise_depths(dynamics)
    noisy = [k for k in hidden if depths.get(k) == 0]
    q, x = len(noisy), state(d + len(pairs))
    scales, vectors = zip(
        *scaled_rows([*(dynamics.diffusion[k] for k in noisy), *(own.diffusion for own in seen)]),
        strict=True,
    )
    # In new noise, the first q terms of which are all that the hidden components feel.
    lower = cholesky([[dot(a, b) for b in vectors] for a in vectors], "the noise", singular=True)
    lower = [[*row, *[ZERO] * (len(lower) - len(row))] for row in lower]
    if any(
        not (lower[j][j] > 1e-3 * dot(lower[j], lower[j]).sqrt())
        for j in range(q, len(lower))
        if is_fixed(lower[j])
    ):
        raise NotApplicable("a component that is seen has no noise of its own")
    shared = [
        [dot([s.expression()], [a]) for a in row[:q]] for s, row in zip(scales, lower, strict=True)
    ]
    growths = [
        dot(
            [scales[q + j].times(scales[q + k]).expression()],
            [dot(lower[q + j][q:], lower[q + k][q:])],
        )
        for j, k in pairs
    ]
    diffusion = [[ZERO] * q for _ in x]
    for k, row in zip([*noisy, *(own.index for own in seen)], shared, strict=True):
        diffusion[k] = row

    # Where the shared noise is a fixed multiple of the hidden components' own, their change tells
    # what it was, and the rest is an integral over time.
    slopes = [
        [
            dot([scales[q + j].times(scales[i], -1).expression()], [a])
            for i, a in enumerate(_solved(lower[:q], lower[q + j][:q]))
        ]
        for j in range(len(seen))
    ]
    is_integral = all(is_fixed(row) for row in slopes)
    drift, noise = list(dynamics.drift), [draw("normal") for _ in range(q)]
    for own in seen:
        drift[own.index] = ZERO if is_integral else own.drift
    rates = [
        own.drift - dot(row, [drift[k] for k in noisy])
        for own, row in zip(seen, slopes, strict=True)
    ]
    stepped = [[ZERO] * q if is_integral and k not in hidden else diffusion[k] for k in range(d)]
    flow = second_order_flow(drift, stepped, noise)
    ends = [TIME + DURATION * (1 - 1e-6), *(flow[k] for k in hidden)]

    def integral(rate: Expr) -> Expr:
        (later,) = substitute([rate], [TIME, *map(component, hidden)], ends)
        return dot([rate], [DURATION]) if later is rate else (rate + later) * (0.5 * DURATION)

    gains = list(map(integral, growths))
    for j, own in enumerate(seen):
        k = own.index
        change = flow[k] - x[k]
        if is_integral:
            change = integral(rates[j]) + dot(slopes[j], [flow[i] - x[i] for i in noisy])
        flow[k] = own.changed(change, gains[pairs.index((j, j))])
        diffusion[k] = [dot([a], [x[k]]) for a in diffusion[k]] if own.in_logs else diffusion[k]
    moving = [component(k) for k in hidden if k in depths or value_of(drift[k]) != 0]
    coefficients = [*growths, *rates, *(a for row in stepped for a in row), *drift, dynamics.rate]
    is_exact = is_integral and not any(depends_on(coefficients, y) for y in [TIME, *moving])
    return replace(
        dynamics,
        drift=[*dynamics.drift, *growths],
        diffusion=[row or [ZERO] for row in diffusion],
        flow=[*flow, *(y + gain for y, gain in zip(x[d:], gains, strict=True))],
        noise=noise or [draw("normal")],
        exact=is_exact,
        order=2,
    )


def _solved(lower: Matrix, row: Sequence[Expr]) -> list[Expr]:
    """The weights with which the rows of a triangular matrix add up to a given row."""
    weights = [ZERO] * len(row)
    for i in reversed(range(len(row))):
        left = row[i] - dot(weights[i + 1 :], [own[i] for own in lower[i + 1 :]])
        weights[i] = dot([left], [where(lower[i][i] > 0, 1 / lower[i][i], 0)])
    return weights


def _jumped(
    dynamics: Dynamics,
    seen: Sequence[_Seen],
    hidden: Sequence[int],
    pairs: Sequence[tuple[int, int]],
) -> list[Expr]:
    """The normal draws of a jump that the hidden components do not share go to the covariance."""
    x = state(dynamics.size + len(pairs))
    if not dynamics.has_jumps:
        return x
    jumped, sizes = list(dynamics.jumped), [own.jump for own in seen]
    own_draws = [
        z
        for z in walk(sizes)
        if z.op == "draw_normal" and not depends_on([jumped[k] for k in hidden], z)
    ]
    rows = linear_rows(sizes, own_draws) or [[size] for size in sizes]
    gains = [dot(rows[j][:-1], rows[k][:-1]) for j, k in pairs]
    for j, own in enumerate(seen):
        jumped[own.index] = own.changed(rows[j][-1], gains[pairs.index((j, j))])
    return [*jumped, *(y + gain for y, gain in zip(x[dynamics.size :], gains, strict=True))]


def _term(
    term: LikelihoodTerm,
    values: Sequence[ExactValue],
    seen: Sequence[_Seen],
    law: NormalMoments,
    pairs: Sequence[tuple[int, int]],
    d: int,
) -> tuple[LikelihoodTerm, NormalData]:
    places = [[own.index for own in seen].index(x.component or 0) for x in values]
    scaled = [x.in_logs() if seen[j].in_logs else x for x, j in zip(values, places, strict=True)]
    present: list[Any] = [
        term.inputs[x.column] == term.inputs[x.column] if term.gaps[x.column] else lift(True)
        for x in values
    ]
    rows = [[*map(lift, np.eye(len(seen) + 1)[j])] for j in places]
    factor, after = conditioned_on_row(
        law,
        rows,
        [[ZERO] * len(rows)] * len(rows),
        [x.value for x in scaled],
        present,
        [x.log_slope for x in scaled],
    )
    moved, is_possible = state(d), factor == factor
    for j, own in enumerate(seen):
        moved[own.index] = own.from_moments(after.mean[j], after.cov[j][j])
    cov = [[lift(a) for a in row] for row in after.cov]
    for sample, j, is_present in zip(values, places, present, strict=True):
        moved[seen[j].index] = where(is_present, sample.value, moved[seen[j].index])
        for i in range(len(seen)):
            cov[i][j] = cov[j][i] = where(is_present, 0, cov[i][j])
    moved = [
        y if y is x else where(is_possible & (y == y), y, x)
        for y, x in zip(
            [*moved, *(cov[j][k] for j, k in pairs)], state(d + len(pairs)), strict=True
        )
    ]
    factor = where(is_possible, factor, -np.inf) + other_factors(term, values)
    own_data = NormalData(
        [law.mean[j] for j in places],
        [x.value for x in scaled],
        [[law.cov[j][k] for k in places] for j in places],
        [None] * len(places),
    )
    changed = replace(term, factor=factor, moved=moved)
    return changed, NormalData.joined([own_data, normal_data(term, d)])
