"""Rewrites a problem so that a particle with an invalid model gets weight zero, and raises nothing.

A further hidden component tells whether a check has failed. The state itself may become NaN.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._formula.graph import (
    FINITE,
    LARGEST,
    ZERO,
    component,
    is_fixed,
    state,
    walk,
    without_checks,
)
from ..._formula.rules import where
from ..._formula.symbolic import Expr, lift
from ..._laws.distribution import Drawn
from ..._problem.problem import Problem
from ..._problem.terms import LikelihoodTerm

_HUGE = 1e100
# The largest value that each argument of a sampler may have.
_LIMITS = {"draw_poisson": [1e15], "draw_gamma": [_HUGE], "draw_binomial": [1e15, 1]}
# The log weight of a datum that a valid particle cannot explain. If none can, the filter goes on.
_IMPOSSIBLE = -1e9


def tolerant(problem: Problem, most_rate: Expr) -> Problem:
    """A rate of jumps or reactions above `most_rate` counts as an explosion."""
    dynamics = problem.dynamics
    x, faults = state(dynamics.size), component(dynamics.size)

    def bounded(rate: Expr) -> tuple[Expr, Expr]:
        """A rate that is safe to use, and whether it is valid and well within the limit."""
        (own,), is_valid = _unchecked([rate])
        is_valid &= own >= 0
        return where(is_valid & (own <= most_rate), own, 0), is_valid & (own <= 0.5 * most_rate)

    rate, is_calm, network = dynamics.rate, lift(True), dynamics.network
    if network:
        pairs = [bounded(own) for own in network.propensities]
        reactions = zip(network.reactions, pairs, strict=True)
        network = replace(
            network,
            reactions=[replace(own, propensity=a, constant=None) for own, (a, _) in reactions],
        )
        is_calm = _all([own for _, own in pairs])
    elif dynamics.has_jumps:
        rate, is_calm = bounded(rate)

    def changed(new: Sequence[Expr], count: Expr = faults) -> list[Expr]:
        new, is_valid = _unchecked([*new, *x[len(new) :]])
        return [*new, where(is_valid, count, 1)]

    def finite(new: Sequence[Expr]) -> list[Expr]:
        """For the programs that do not run in place, whose results the core always checks."""
        *new, count = new
        is_valid = abs(sum(new, ZERO)) <= LARGEST
        return [*(where(is_valid, a, 0) for a in new), where(is_valid, count, 1)]

    def term_of(term: LikelihoodTerm) -> LikelihoodTerm:
        integrand = term.integrand
        if integrand:
            values, is_valid = _unchecked(integrand.values)
            values = [where(is_valid & (abs(a) < _HUGE), a, _HUGE) for a in values]
            integrand = replace(integrand, values=values)
        (factor,), is_valid = _unchecked([term.factor])
        is_valid &= is_calm & (faults == 0) & (factor < _HUGE) & (abs(sum(x, ZERO)) <= LARGEST)
        factor = where(is_valid, factor.maximum(_IMPOSSIBLE), -np.inf)
        moved = finite(changed(term.moved)) if term.moved else ()
        return replace(term, factor=factor, integrand=integrand, moved=moved)

    first = finite(changed(dynamics.initial.draw(), ZERO))
    extended = replace(
        dynamics,
        initial=Drawn(first, dynamics.vector),
        drift=[*dynamics.drift, ZERO],
        diffusion=[*dynamics.diffusion, [ZERO] * len(dynamics.diffusion[0])],
        rate=rate,
        jumped=changed(dynamics.jumped) if dynamics.has_jumps and not network else [*x, faults],
        flow=changed(dynamics.flow),
        clock=dynamics.clock and replace(dynamics.clock, step=changed(dynamics.clock.step)),
        hidden=dynamics.hidden + 1,
        is_unchecked=True,
    )
    extended = extended.with_network(network) if network else extended
    return replace(problem, dynamics=extended, terms=list(map(term_of, problem.terms)))


def _all(conditions: Sequence[Expr]) -> Expr:
    total = lift(True)
    for own in conditions:
        total &= own
    return total


def _unchecked(roots: Sequence[Expr]) -> tuple[list[Expr], Expr]:
    """Also whether all the checks hold. Those for finite values are left to the caller."""
    done: dict[int, Expr] = {}
    conditions = []

    def within(value: Expr, low: float, high: float) -> Expr:
        return (value >= low) & (value <= high) if high < LARGEST else value >= low  # type: ignore[no-any-return]

    for node in walk(roots):
        args = [done[id(arg)] for arg in node.args]
        if node.op == "check":
            if (rule := node.payload.rule)[:2] != FINITE[:2]:
                conditions.append(within(args[1], rule.low, rule.high))
            done[id(node)] = args[0]
            continue
        if node.op in _LIMITS and not is_fixed(without_checks(args)):
            is_safe = _all([within(a, 0, b) for a, b in zip(args, _LIMITS[node.op], strict=True)])
            conditions.append(is_safe)
            args = [where(is_safe, a, 1) for a in args]
        is_same = all(a is b for a, b in zip(args, node.args, strict=True))
        done[id(node)] = node if is_same else Expr(node.op, tuple(args), node.payload, node.boolean)
    return [done[id(root)] for root in roots], _all(conditions)
