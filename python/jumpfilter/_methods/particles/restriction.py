"""Draws from a law on the condition that the result has certain labels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._formula.context import refuse
from ..._formula.graph import ONE, ZERO, apply, depends_on, draw, state, substitute
from ..._formula.linear import inner_points, thresholds
from ..._formula.program import Formula
from ..._formula.rules import where
from ..._formula.symbolic import Expr, is_symbolic, lift
from ..._laws.distribution import Distribution
from ..._laws.indexed import CategoricalSampler, by_index
from ..._laws.tails import Tails, tails_of
from ..._problem.conditions import allowed_propensities, meets
from ..._problem.exact_samples import marginal
from ..._problem.network import Network, total_of
from ..._problem.terms import Labelling


class Restriction:
    """By drawing freely and giving no weight to a miss, which needs nothing but draws."""

    def __init__(self, draws: Sequence[Expr], labellings: Sequence[Labelling]) -> None:
        self._draws, self._indices = list(draws), [x.index for x in labellings]

    def mass(self, conditions: Sequence[Any]) -> Expr:
        """The share of the law that `draw` proposes from."""
        return ONE

    def draw(self, conditions: Sequence[Any]) -> tuple[Expr, list[Expr]]:
        """An unbiased estimate of the probability of the conditions, and a draw that meets them."""
        labels = substitute(self._indices, state(len(self._draws)), self._draws)
        return 1.0 * meets(labels, conditions), self._draws


@dataclass(frozen=True)
class _Piece:
    labels: Sequence[float]
    mass: Expr
    details: Sequence[Any]  # what `finish` needs to draw within it


class _ByPieces(Restriction):
    """With exact masses, for a law that splits into pieces of one label each."""

    def __init__(self, pieces: Sequence[_Piece], finish: Callable[..., list[Expr]]) -> None:
        self._pieces, self._finish = pieces, finish

    def _weights(self, conditions: Sequence[Any]) -> list[Expr]:
        return [where(meets(piece.labels, conditions), piece.mass, 0) for piece in self._pieces]

    def mass(self, conditions: Sequence[Any]) -> Expr:
        return sum(self._weights(conditions), ZERO)

    def draw(self, conditions: Sequence[Any]) -> tuple[Expr, list[Expr]]:
        weights = self._weights(conditions)
        total = sum(weights, ZERO)
        pick, reached, chosen = draw("uniform") * total, ZERO, self._pieces[0].details
        for piece, weight in zip(self._pieces, weights, strict=True):
            takes = (reached <= pick) & (weight > 0)
            chosen = [where(takes, *pair) for pair in zip(piece.details, chosen, strict=True)]
            reached += weight
        return total, self._finish(*chosen)


class ByReactions(Restriction):
    """For the next reaction of a network, with exact weights."""

    def __init__(self, network: Network, labellings: Sequence[Labelling]) -> None:
        self._network, self._indices = network, [x.index for x in labellings]

    def draw(self, conditions: Sequence[Any]) -> tuple[Expr, list[Expr]]:
        network = self._network
        weights = allowed_propensities(network, self._indices, conditions)
        return total_of(weights) / (total_of(network.propensities) + 1e-300), network.jumped(
            weights
        )

    def guided(self, conditions: Sequence[Any]) -> Network:
        """For a state that meets the conditions: a reaction that breaks them takes weight."""
        network, reactions, killing = self._network, [], ZERO
        read = {k for k, x in enumerate(state(network.species)) if depends_on(self._indices, x)}
        for own, weight in zip(
            network.reactions, allowed_propensities(network, self._indices, conditions), strict=True
        ):
            if read & own.change.keys():
                killing += own.propensity - weight
                own = replace(own, propensity=weight, constant=None)
            reactions.append(own)
        return Network(network.species, reactions, killing)


def restrict(
    law: Distribution | None, draws: Sequence[Expr], labellings: Sequence[Labelling]
) -> Restriction:
    if isinstance(law, CategoricalSampler):
        if is_symbolic(law.weights):
            refuse("particles under NoiseFree need the numbers of a chain")
        return _by_labels(law, labellings)
    indices, x = [labelling.index for labelling in labellings], state(len(draws))
    read = [k for k in range(len(x)) if depends_on(indices, x[k])]
    if law is not None and len(read) == 1:
        cuts, complete = thresholds(indices, x[read[0]])
        part = marginal(law, read[0])
        if complete and part is not None and (tails := tails_of(part)) is not None:
            return _by_thresholds(tails, cuts, indices, draws, read[0])
    return Restriction(draws, labellings)


def _by_labels(law: CategoricalSampler, labellings: Sequence[Labelling]) -> Restriction:
    by_state = np.column_stack([labelling.by_state for labelling in labellings])
    joint, classes = np.unique(by_state, axis=0, return_inverse=True)
    count, rows = len(joint), law.rows * len(joint) + classes.ravel()[law.outcomes]
    totals = np.bincount(law.rows, law.weights, law.count)
    masses = np.bincount(rows, law.weights / totals[law.rows], law.count * count)
    pieces = [
        _Piece(labels, by_index(masses[k::count], law.row), [k]) for k, labels in enumerate(joint)
    ]
    order = np.argsort(rows, kind="stable")
    entries = rows[order], law.outcomes[order], law.weights[order]
    return _ByPieces(
        pieces,
        lambda k: CategoricalSampler(law.count * count, *entries, law.row * count + k).draw(),
    )


def _by_thresholds(
    tails: Tails, cuts: Sequence[float], indices: Sequence[Expr], draws: Sequence[Expr], read: int
) -> Restriction:
    """The pieces are the open intervals between the cuts, and the cuts themselves."""
    inner = inner_points(cuts)
    points = [*(y for pair in zip(inner, cuts, strict=False) for y in pair), inner[-1]]
    labels = Formula(indices, len(draws))(0, np.repeat(np.array(points)[:, None], len(draws), 1)).T
    sides = [
        (ZERO, ONE),
        *(tails.split(c, inclusive) for c in cuts for inclusive in (False, True)),
        (ONE, ZERO),
    ]
    lows = [-np.inf, *(y for c in cuts for y in (c, np.nextafter(c, np.inf)))]
    highs = [*(y for c in cuts for y in (np.nextafter(c, -np.inf), c)), np.inf]
    pieces = []
    for k, own in enumerate(labels):
        (below, rest), (reached, above) = sides[k], sides[k + 1]
        mass = apply("maximum", where(reached < 0.5, reached - below, rest - above), 0)
        pieces.append(_Piece(own, mass, [below, above, mass, lows[k], highs[k]]))

    def finish(below: Expr, above: Expr, mass: Expr, low: Expr, high: Expr) -> list[Expr]:
        u = draw("uniform")
        value = lift(tails.quantile(below + u * mass, above + (1 - u) * mass)).clip(low, high)
        return [value if k == read else y for k, y in enumerate(draws)]

    return _ByPieces(pieces, finish)
