"""One step of a reaction network in which the propensities are held at their first values."""

import functools
from collections import defaultdict
from typing import Any

import numpy as np

from ..._formula.graph import dot, draw, state
from ..._formula.symbolic import Expr
from ..._problem.network import Network, Reaction, running_sums


def binomial_step(network: Network, length: float) -> list[Expr]:
    """The counts after the step, none of which is negative.

    The reactions that use up one member of one species share that species' departures. One that
    uses up more is then limited to what they have left.
    """
    start = state(network.species)
    left: list[Any] = list(start)
    fired: list[tuple[Reaction, Any]] = []
    by_species, others = defaultdict(list), []
    for own in network.reactions:
        used = _used(own)
        if not used:
            fired.append((own, draw("poisson", own.propensity * length)))
        elif list(used.values()) == [1]:
            by_species[next(iter(used))].append(own)
        else:
            others.append(own)
    for k, group in by_species.items():
        totals = running_sums([own.propensity for own in group])
        rest = draw("binomial", start[k], _chance(totals[-1], start[k], length))
        left[k] = left[k] - rest
        for own, total in zip(group[:0:-1], totals[:0:-1], strict=True):
            count = draw("binomial", rest, np.minimum(own.propensity / (total + 1e-300), 1))
            fired.append((own, count))
            rest = rest - count
        fired.append((group[0], rest))
    for own in others:
        count = draw(
            "binomial", _most(own, left), _chance(own.propensity, _most(own, start), length)
        )
        fired.append((own, count))
        for k, size in _used(own).items():
            left[k] = left[k] - size * count
    for own, count in fired:
        for k, size in own.change.items():
            left[k] = left[k] + dot([max(size, 0)], [count])
    return left


def _used(reaction: Reaction) -> dict[int, int]:
    return {k: -size for k, size in reaction.change.items() if size < 0}


def _most(reaction: Reaction, counts: list[Any]) -> Any:
    """How often it could fire."""
    return functools.reduce(
        np.minimum, (np.floor(counts[k] / n) for k, n in _used(reaction).items())
    )


def _chance(propensity: Any, members: Any, length: float) -> Any:
    return -np.expm1(-length * propensity / np.maximum(members, 1))
