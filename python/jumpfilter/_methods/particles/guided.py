"""Particles under noise-free observation.

No free particle would jump at just the observed time, so the particles are guided. Between observed
jumps they move only within the observed labels, and pay in weight for not having left. At an
observed jump each is weighed by its rate into the new labels, and moved there. To that end the
state gains hidden components: the conditions on the labels, the share of the kernel that meets
them, and the log weight gathered during a step.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._base.native import core
from ..._formula.graph import DURATION, ONE, TIME, ZERO, depends_on, new_inputs, state, substitute
from ..._formula.rules import where
from ..._formula.symbolic import Expr, lift
from ..._laws.distribution import Independent, PointMass
from ..._problem.conditions import ANY, changes_of_label, meets
from ..._problem.problem import Problem
from ..._problem.terms import Integrand, LabelTerm, LikelihoodTerm
from .restriction import ByReactions, restrict


def guide(problem: Problem, log_start: float = 0) -> Problem:
    """The terms keep their order, after one new term that holds all the labels.

    `log_start` is added to the log weight with which the particles start.
    """
    terms = list(problem.label_terms().values())
    dynamics, labellings = problem.dynamics, [term.labelling for term in terms]
    size, rate = dynamics.size, dynamics.rate
    x, (*conditions, mass, gathered) = state(size), state(size + len(terms) + 2)[size:]
    # A stored mass would go stale if the kernel changed with time.
    steady = not depends_on(dynamics.jumped, TIME)
    kernel = restrict(dynamics.kernel if steady else None, dynamics.jumped, labellings)
    if dynamics.network:
        kernel = ByReactions(dynamics.network, labellings)
    labels = [labelling.index for labelling in labellings]

    def settled(weight: Expr, target: Sequence[Expr], wanted: Sequence[Expr]) -> list[Expr]:
        """The state and its hidden components but the last. Without weight, it stays put."""
        y = [where(weight > 0, *pair) for pair in zip(_whole(target, x), x, strict=True)]
        return [*y, *wanted, *substitute([kernel.mass(wanted)], x, y)]

    weight, target = kernel.draw(conditions)
    charge = rate * np.maximum(1 - mass, 0)
    hidden = [*[lift(ANY)] * len(terms), ONE, ZERO]
    guided = replace(
        dynamics,
        initial=Independent([dynamics.initial, *map(PointMass, hidden)]),
        drift=[ZERO] * (size + len(hidden)),
        diffusion=[[ZERO]] * (size + len(hidden)),
        rate=rate * mass,
        jumped=[*settled(weight, target, conditions), where(weight > 0, gathered, core.NO_WEIGHT)],
        flow=[*x, *conditions, mass, gathered - charge * DURATION],
        noise=[],
        multiplicative=False,
        decay=[],
        hidden=dynamics.hidden + len(hidden),
        killing_rate=rate if kernel.mass(conditions) is ONE else charge,
    )
    if isinstance(kernel, ByReactions):
        network = kernel.guided(conditions)
        guided = replace(guided.with_network(network), killing_rate=network.killing_rate)

    *wanted, jumps = row = new_inputs(len(terms) + 1)
    weight, target = kernel.draw(wanted)
    weight = where(jumps, rate * weight, meets(labels, wanted))
    target = [where(jumps, *pair) for pair in zip(_whole(target, x), x, strict=True)]
    share, fresh = restrict(dynamics.initial, dynamics.initial.draw(), labellings).draw(wanted)
    jumps_term = LikelihoodTerm(
        factor=weight.log(),
        inputs=row,
        moved=[*settled(weight, target, wanted), ZERO],
        restart=[share.log() + log_start, *settled(share, fresh, wanted), ZERO],
    )

    def watcher(term: LabelTerm) -> LikelihoodTerm:
        """What is left of a channel: the intensity of each label."""
        rates = changes_of_label(
            term.labelling,
            lambda wanted: rate * kernel.draw([wanted if own is term else ANY for own in terms])[0],
        )
        return LikelihoodTerm(
            factor=ZERO,
            inputs=[],
            integrand=Integrand(rates, rates, running=False),
            intensity_shape=term.intensity_shape,
            restart=[ZERO],
        )

    others = [watcher(term) if isinstance(term, LabelTerm) else term for term in problem.terms]
    return replace(
        problem, dynamics=guided, terms=[jumps_term, *others], keys=[None, *problem.keys]
    )


def _whole(target: Sequence[Expr], x: Sequence[Expr]) -> list[Expr]:
    """A reaction moves only the species, which come first."""
    return [*target, *x[len(target) :]]
