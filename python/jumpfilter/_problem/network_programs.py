"""Compiles a reaction network for the core's two ways of simulating it event by event."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from .._base.arrays import Floats
from .._base.native import core
from .._formula.breaks import CONSTANT, time_degree
from .._formula.enclosure import Enclosure
from .._formula.graph import (
    DURATION,
    LARGEST,
    TIME,
    ZERO,
    Rule,
    apply,
    component,
    dot,
    draw,
    new_inputs,
    require,
    state,
    substitute,
    walk,
)
from .._formula.program import Formula, bind_optional
from .._formula.rules import where
from .._formula.symbolic import Expr, lift
from .network import Network, Reaction, total_of

(_END,) = new_inputs(1)  # of the window that begins at TIME
_WINDOW = [_END, DURATION]
_BOUNDED = Rule(
    -LARGEST,
    1e-9,
    "a propensity changes too fast in time for the bound that was found; pass a smaller max_step",
)

# Costs in nanoseconds, which only choose between the two ways.
_ROUND, _IN_LANES = 60, 0.8  # a round in lanes, and each reaction in it for each member
_EVENT, _UPDATE, _CALL = 18, 2, 60  # for one member alone


class NetworkPrograms:
    """For a state of `size` components. See `ReactionSimulator` in the core."""

    def __init__(self, network: Network, size: int) -> None:
        self._network, self._size = network, size
        killing = [] if network.killing_rate is None else [network.killing_rate]
        rates = [*network.propensities, *killing]
        self._bounds = Enclosure(rates, _END) if time_degree(rates) != CONSTANT else None
        self._range = None
        if self._bounds:
            self._range = self._formula(
                [sum(self._bounds.lows, ZERO), sum(self._bounds.highs, ZERO)]
            )
        self._dependents = _dependents(network)
        self._round, self._constants, self._few, own = None, None, 0.0, network.reactions
        if network.killing_rate is None and (self._bounds is None or self._bounds.is_sure):
            self._constants = self._formula(
                [lift(x.constant if _is_product(x) else 0) for x in own]
            )
            self._functions = [self._functions_of(*pair) for pair in enumerate(own)]
            self._few = self._most_that_are_quicker_singly()
        if self._few < math.inf:
            # Counts are finite, and so is the time that is left. A log weight may not be.
            self._round = Formula(
                self._one_round(), size + 1, _WINDOW, in_place=True, is_finite=not killing
            )

    def at(self, values: Floats) -> core.ReactionSimulator:
        species, bounds = self._network.species, bind_optional(self._range, values)
        singly = None
        if self._constants:
            constants = self._constants.at(values)
            singly = core.SparseReactions(species, bounds, constants, self._each(values))
        if self._round is None:
            assert singly is not None
            return singly
        return core.ReactionsInLanes(
            species, bounds, self._round.at(values), singly, int(self._few)
        )

    def _each(self, values: Floats) -> list[core.SparseReaction]:
        parts = zip(self._network.reactions, self._functions, self._dependents, strict=True)
        return [
            core.SparseReaction(
                [k for k, count in own.reactants.items() for _ in range(count)],
                bind_optional(bound, values),
                bind_optional(exact, values),
                list(own.change.items()),
                dependents,
            )
            for own, (bound, exact), dependents in parts
        ]

    def _formula(self, outputs: Sequence[Expr]) -> Formula:
        return Formula(outputs, self._size, _WINDOW)

    def _most_that_are_quicker_singly(self) -> float:
        """Of the members of a batch."""
        costs = [_UPDATE if _is_product(own) else _CALL for own in self._network.reactions]
        singly = _EVENT + sum(costs[j] for own in self._dependents for j in own) / len(costs)
        excess = singly - _IN_LANES * len(costs)
        return (
            min((_ROUND + 12 * _IN_LANES * len(costs)) / excess, 1024) if excess > 0 else math.inf
        )

    def _functions_of(
        self, index: int, reaction: Reaction
    ) -> tuple[Formula | None, Formula | None]:
        if _is_product(reaction):
            return None, None
        exact = self._formula([reaction.propensity])
        if self._bounds is None or time_degree([reaction.propensity]) == CONSTANT:
            return exact, None
        return self._formula([_finite(abs(self._bounds.highs[index]))]), exact

    def _one_round(self) -> list[Expr]:
        """The state after the next event, and the time that is then left."""
        network, left = self._network, component(self._size)
        weights = network.propensities
        total = (
            _finite(total_of(self._bounds.highs[: len(weights)]))
            if self._bounds
            else total_of(weights)
        )
        rest = np.maximum(left - draw("exponential") / total, 0)
        pick = where(rest, draw("uniform") * total, np.inf)
        if self._bounds:
            weights = _when(weights, rest)
            excess = total_of(weights) / (total + 1e-300) - 1
            pick = require(
                pick, _BOUNDED, "the excess of the propensities over their bound", excess
            )
        after = [*network.fired(weights, pick), *state(self._size)[network.species :]]
        if (killing := network.killing_rate) is not None:
            if self._bounds:
                nodes, shares = np.polynomial.legendre.leggauss(4)
                rates = [_when([killing], rest + (left - rest) * (1 + x) / 2)[0] for x in nodes]
                killing = dot(shares / 2, rates)
            after[-1] = after[-1] - killing * (left - rest)
        return [*after, rest]


def _finite(bound: Expr) -> Expr:
    rule = Rule(0, LARGEST, "check how the propensities depend on the time")
    return require(bound, rule, "the bound on a propensity")


def _when(roots: Sequence[Expr], left: Expr) -> list[Expr]:
    return substitute(roots, [TIME], [apply("minimum", TIME + (DURATION - left), _END)])


def _is_product(reaction: Reaction) -> bool:
    return reaction.constant is not None and sum(reaction.reactants.values()) <= 2


def _dependents(network: Network) -> list[list[int]]:
    """For each reaction, those whose propensities read a species that it changes."""
    readers = defaultdict(set)
    for j, propensity in enumerate(network.propensities):
        for node in walk([propensity]):
            if node.op == "input":
                readers[node.payload].add(j)
    return [sorted({j for k in own.change for j in readers[k]}) for own in network.reactions]
