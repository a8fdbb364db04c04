"""A reaction network as expressions."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._formula.graph import ZERO, dot, draw, state
from .._formula.symbolic import Expr


@dataclass(frozen=True)
class Reaction:
    reactants: Mapping[int, int]  # how many of each species it needs
    change: Mapping[int, int]  # its products less its reactants, without the zeros
    propensity: Expr
    constant: Expr | None = (
        None  # under mass action, the factor on the falling powers of the counts
    )


@dataclass(frozen=True)
class Network:
    species: int  # the first components of the state
    reactions: Sequence[Reaction]
    killing_rate: Expr | None = None  # at which the last component, a log weight, falls

    @property
    def propensities(self) -> list[Expr]:
        return [own.propensity for own in self.reactions]

    def mapped(self, change: Callable[[Sequence[Expr]], list[Expr]]) -> "Network":
        """With a change to all its expressions."""
        constants = change([ZERO if x.constant is None else x.constant for x in self.reactions])
        parts = zip(self.reactions, change(self.propensities), constants, strict=True)
        return replace(
            self,
            reactions=[
                replace(own, propensity=a, constant=None if own.constant is None else k)
                for own, a, k in parts
            ],
        )

    def after(self, reaction: Reaction) -> list[Expr]:
        return [x + reaction.change.get(k, 0) for k, x in enumerate(state(self.species))]

    def fired(self, weights: Sequence[Expr], pick: Expr) -> list[Expr]:
        """The species after the reaction in whose weight the pick falls; past them all, none fires.

        Each term is a reaction's change less the next one's, so a reaction costs one comparison.
        """
        terms: list[list[tuple[int, Expr]]] = [[] for _ in range(self.species)]
        changes = [*(own.change for own in self.reactions), {}]
        for (own, following), total in zip(
            itertools.pairwise(changes), running_sums(weights), strict=True
        ):
            is_reached = (pick < total).astype(float)
            for k in sorted({*own, *following}):
                terms[k].append((own.get(k, 0) - following.get(k, 0), is_reached))
        return [
            dot([1, *(size for size, _ in own)], [x, *(flag for _, flag in own)])
            for x, own in zip(state(self.species), terms, strict=True)
        ]

    def jumped(self, weights: Sequence[Expr]) -> list[Expr]:
        """The species after one reaction, drawn in proportion to the weights."""
        return self.fired(weights, draw("uniform") * total_of(weights))


def running_sums(weights: Sequence[Expr]) -> list[Expr]:
    return list(itertools.accumulate(weights))


def total_of(weights: Sequence[Expr]) -> Expr:
    """Never -0.0, which would turn a waiting time round."""
    return np.abs(running_sums(weights)[-1])  # type: ignore[no-any-return]
