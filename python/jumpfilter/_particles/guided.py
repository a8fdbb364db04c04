"""Particles under noise-free observation.

No free particle would jump at just the observed time, so the particles are guided. Between observed
jumps they move only within the observed labels, and pay in weight for not having left. At an
observed jump each is weighed by its rate into the new labels, and moved there. To that end the
state gains hidden components: the conditions on the labels, the share of the kernel that meets
them, and the log weight gathered during a step.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._formula.breaks import CONSTANT, time_degree
from .._formula.graph import DURATION, ONE, ZERO, new_inputs, state, substitute
from .._formula.rules import where
from .._formula.symbolic import Expr, lift
from .._laws.distribution import Independent, PointMass
from .._observations.conditions import ANY, merged_rows
from .._observations.noise_free import LabelLink
from .._observations.observation import Integrand, Link, MovingLink
from .._problem import Problem
from .restriction import meets, restrict

_NO_WEIGHT = -1e300  # `Signal::no_weight` in the core


@dataclass(frozen=True, kw_only=True)
class GuideLink(MovingLink):
    """`restart` is the factor and the state of a fresh start."""

    restart: Sequence[Expr] = (ZERO,)

    def expressions(self) -> list[Expr]:
        return [*super().expressions(), *self.restart]


def guide(problem: Problem) -> Problem:
    """For one record. The links keep their order, after one new link that holds all the labels."""
    links = [link for link in problem.links if isinstance(link, LabelLink)]
    dynamics, labellings = problem.dynamics, [link.labelling for link in links]
    size, rate = dynamics.size, dynamics.rate
    x, (*conditions, mass, gathered) = state(size), state(size + len(links) + 2)[size:]
    # A stored mass would go stale if the kernel changed with time.
    steady = time_degree(dynamics.jumped) == CONSTANT and not len(problem.breaks)
    steady = steady or dynamics.chain is not None
    kernel = restrict(dynamics.kernel if steady else None, dynamics.jumped, labellings)
    labels = [labelling.index for labelling in labellings]

    def settled(weight: Expr, target: Sequence[Expr], wanted: Sequence[Expr]) -> list[Expr]:
        """The state and its hidden components but the last. Without weight, it stays put."""
        y = [where(weight > 0, *pair) for pair in zip(target, x, strict=True)]
        return [*y, *wanted, *substitute([kernel.mass(wanted)], x, y)]

    weight, target = kernel.draw(conditions)
    charge = rate * np.maximum(1 - mass, 0)
    hidden = [*[lift(ANY)] * len(links), ONE, ZERO]
    guided = replace(
        dynamics,
        initial=Independent([dynamics.initial, *map(PointMass, hidden)]),
        drift=[ZERO] * (size + len(hidden)),
        diffusion=[[ZERO]] * (size + len(hidden)),
        rate=rate * mass,
        jumped=[*settled(weight, target, conditions), where(weight > 0, gathered, _NO_WEIGHT)],
        flow=[*x, *conditions, mass, gathered - charge * DURATION],
        noise=[],
        multiplicative=False,
        decay=[],
        hidden=dynamics.hidden + len(hidden),
        attrition=rate if kernel.mass(conditions) is ONE else charge,
    )

    *wanted, jumps = row = new_inputs(len(links) + 1)
    weight, target = kernel.draw(wanted)
    weight = where(jumps, rate * weight, meets(labels, wanted))
    target = [where(jumps, *pair) for pair in zip(target, x, strict=True)]
    share, fresh = restrict(dynamics.initial, dynamics.initial.draw(), labellings).draw(wanted)
    jumps_link = GuideLink(
        rows=merged_rows(links),
        factor=weight.log(),
        inputs=row,
        moved=[*settled(weight, target, wanted), ZERO],
        restart=[share.log(), *settled(share, fresh, wanted), ZERO],
    )

    def watcher(link: LabelLink) -> Link:
        """What is left of a channel: the intensity of each label."""
        own, rates = next(k for k, other in enumerate(links) if other is link), []
        for label in range(len(link.labelling.labels)):
            wanted = [label if k == own else ANY for k in range(len(links))]
            rates.append(where(labels[own] == label, 0, rate * kernel.draw(wanted)[0]))
        rows = replace(
            link.rows, offsets=np.zeros(2, np.int64), times=np.empty(0), values=np.empty((0, 0))
        )
        integrand = Integrand(rates, rates, running=False)
        return GuideLink(
            rows=rows,
            factor=ZERO,
            inputs=[],
            integrand=integrand,
            intensity_shape=link.intensity_shape,
        )

    others = [watcher(link) if isinstance(link, LabelLink) else link for link in problem.links]
    return replace(problem, dynamics=guided, links=[jumps_link, *others])
