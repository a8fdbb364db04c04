"""Parameters that differ by particle. They become hidden components, so they are resampled too."""

from collections.abc import Sequence
from dataclasses import replace

from ..._base.arrays import Floats
from ..._base.errors import ModelError
from ..._formula.graph import ZERO, parameter_node, state, substitute, value_of
from ..._formula.program import Formula
from ..._formula.symbolic import Expr, lift
from ..._laws.distribution import Drawn
from ..._problem.dynamics import Dynamics
from ..._problem.problem import Problem
from ..._problem.terms import LikelihoodTerm


def parameters_as_components(problem: Problem, count: int) -> Problem:
    """The problem with `count` more components, which nothing moves.

    The time for which a stationary start is simulated is then its only parameter.
    """
    dynamics = problem.dynamics
    if problem.breaks.parameters:
        raise ModelError(
            "a parameter moves a time at which the model changes abruptly, so it cannot differ by "
            "particle; hold it fixed"
        )
    nodes = [parameter_node(k) for k in range(count)]
    added = state(dynamics.size + count)[dynamics.size :]

    def moved(roots: Sequence[Expr]) -> list[Expr]:
        return substitute(roots, nodes, added)

    def term_of(term: LikelihoodTerm) -> LikelihoodTerm:
        integrand = term.integrand and replace(
            term.integrand, values=moved(term.integrand.values), noise=moved(term.integrand.noise)
        )
        after = [*moved(term.moved), *added] if term.moved else ()
        return replace(term, factor=moved([term.factor])[0], integrand=integrand, moved=after)

    extended = replace(
        dynamics,
        initial=Drawn([*moved(dynamics.initial.draw()), *added], dynamics.vector),
        drift=[*moved(dynamics.drift), *[ZERO] * count],
        diffusion=[*map(moved, dynamics.diffusion), *[[ZERO] * len(dynamics.diffusion[0])] * count],
        rate=moved([dynamics.rate])[0],
        jumped=[*moved(dynamics.jumped), *added],
        flow=[*moved(dynamics.flow), *added],
        network=dynamics.network and dynamics.network.mapped(moved),
        clock=dynamics.clock and replace(dynamics.clock, step=moved(dynamics.clock.step)),
        kernel=None,
        jump_size=None,
        hidden=dynamics.hidden + count,
        warm_up=nodes[0],
        decay=dynamics.decay if all(value_of(lift(x)) == 0 for x in dynamics.decay) else [],
    )
    return replace(problem, dynamics=extended, terms=list(map(term_of, problem.terms)))


def longest_warm_up(dynamics: Dynamics, values: Floats) -> float:
    """Over the (particles, parameters) values."""
    count = values.shape[1]
    roots = substitute(
        [lift(dynamics.warm_up)], list(map(parameter_node, range(count))), state(count)
    )
    return float(Formula(roots, count)(0, values).max())
