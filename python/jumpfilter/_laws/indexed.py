"""Laws and values that depend on an index, such as the state of a chain."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Floats
from .._base.errors import ModelError
from .._formula.context import refuse
from .._formula.graph import ZERO, LookupTable, draw, look_up, parameters_read, value_of
from .._formula.rules import where
from .._formula.symbolic import Expr, is_symbolic, lift
from .distribution import Distribution
from .law import Law, describe

MOST_SYMBOLIC = 64  # states, as each then costs an operation where a table costs one in all


def by_index(values: Any, index: Expr) -> Expr:
    """values[index], for numbers or expressions."""
    if is_symbolic(values):
        if len(values) > MOST_SYMBOLIC and parameters_read(map(lift, values)):
            refuse(f"over {MOST_SYMBOLIC} states depend on the parameters")
        chosen = lift(values[0])
        if value_of(chosen) is not None and all(
            value_of(lift(x)) == value_of(chosen) for x in values
        ):
            return chosen
        for k, value in enumerate(values[1:], 1):
            chosen = where(index == k, value, chosen)
        return chosen
    numbers = np.asarray(values, dtype=float)
    if np.all(numbers == numbers[0]):
        return lift(numbers[0])
    return look_up(LookupTable(np.arange(len(numbers), dtype=float), numbers, linear=False), index)


@dataclass(eq=False)
class CategoricalSampler(Distribution):
    """In row `row` of `count`, each outcome has a chance in proportion to its weight.

    The entries are sorted by row. A row without any gives an arbitrary outcome.
    """

    count: int
    rows: NDArray[Any]
    outcomes: NDArray[Any]
    weights: Floats
    row: Expr

    discrete = True

    @staticmethod
    def of(probs: Floats) -> "CategoricalSampler":
        outcomes = np.flatnonzero(
            [value_of(lift(x)) != 0 for x in probs] if is_symbolic(probs) else probs
        )
        return CategoricalSampler(1, np.zeros_like(outcomes), outcomes, probs[outcomes], ZERO)

    def draw(self) -> list[Expr]:
        if len(self.rows) == 0:
            return [ZERO]
        if is_symbolic(self.weights):
            weights = [
                where(self.row == int(r), w, 0)
                for r, w in zip(self.rows, self.weights, strict=True)
            ]
            pick, outcome, reached = draw("uniform") * sum(weights, ZERO), ZERO, ZERO
            for k, weight in zip(self.outcomes, weights, strict=True):
                outcome, reached = (
                    where((reached <= pick) & (weight > 0), k, outcome),
                    reached + weight,
                )
            return [outcome]
        shares = self.weights / np.bincount(self.rows, self.weights)[self.rows]
        before = np.cumsum(shares) - shares
        before -= before[np.searchsorted(self.rows, self.rows)]
        # Row r covers 2 r to 2 r + 1, so that rounding cannot reach into the next.
        table = LookupTable(
            2.0 * self.rows + np.clip(before, 0, 1), self.outcomes.astype(float), False
        )
        return [look_up(table, 2 * self.row + draw("uniform"))]

    def log_density(self, values: Sequence[Expr], seen: Sequence[Expr]) -> Expr:
        raise TypeError("a CategoricalSampler moves a chain, and is never the law of data")


@dataclass(frozen=True, eq=False, repr=False)
class Alternatives(Law):
    """The law `laws[choice]`, for laws of different kinds."""

    laws: Sequence[Any]
    choice: Expr

    def __post_init__(self) -> None:
        pass

    def _describe(self, owner: str) -> Distribution:
        parts = [describe(law, owner) for law in self.laws]
        if len({part.size for part in parts}) > 1:
            raise ModelError(f"{owner} must have the same number of components in every state")
        return Chosen(parts, self.choice)


class Chosen(Distribution):
    def __init__(self, parts: Sequence[Distribution], choice: Expr) -> None:
        self.parts, self.choice = parts, choice
        self.size, self.vector = parts[0].size, parts[0].vector

    def draw(self) -> list[Expr]:
        draws = zip(*(part.draw() for part in self.parts), strict=True)
        return [by_index(values, self.choice) for values in draws]

    def log_density(self, values: Sequence[Expr], seen: Sequence[Expr]) -> Expr:
        return by_index([part.log_density(values, seen) for part in self.parts], self.choice)
