"""For a chain, a user's function is evaluated on each state's value and becomes a table."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._base.errors import ModelError
from ..._base.time import Axis
from ..._formula.context import Notes, parameter_point, taking_notes
from ..._formula.graph import component, value_of
from ..._formula.randomness import without_draws
from ..._formula.scope import Scope
from ..._formula.structure import Structure, flatten, rebuild
from ..._formula.symbolic import Expr
from ..._formula.trace import Tracer, is_function
from ..._laws.indexed import Alternatives, by_index
from ..._problem.chain import FiniteChain
from ..._problem.dynamics import Deferred
from .components import Names


class ChainTracer(Tracer):
    takes_lists_by_state = True

    def __init__(
        self,
        chain: FiniteChain,
        start: float,
        end: float,
        axis: Axis,
        names: Names,
        scope: Scope | None,
    ) -> None:
        values, self.state_names = chain.values, chain.state_names
        super().__init__(
            lambda: np.zeros((8, 1)), 1, values.ndim == 2, start, end, axis, names, scope
        )
        self.values, self.index = values.reshape(len(values), -1), component(0)
        self.state = Deferred(lambda: [by_index(column, self.index) for column in self.values.T])

    def is_by_state(self, value: Any) -> bool:
        return self.takes_lists_by_state and len(value) == len(self.values)

    def __call__(self, function: Any, name: str) -> Any:
        if is_function(function):
            entries = self._evaluate(function, name)
        elif not self.takes_lists_by_state or (
            not isinstance(function, list) and np.ndim(function) == 0
        ):
            return function
        elif self.is_by_state(function):
            entries = [_flattened(entry) for entry in function]
        else:
            raise ModelError(
                f"{self.label(name)} has {len(function)} entries, but the chain has "
                f"{len(self.values)} states; give one for each state, or a function"
            )
        structures = list(dict.fromkeys(structure for structure, _ in entries))
        with taking_notes(Notes()):
            kinds = [self._tabulate(structure, entries) for structure in structures]
        if len(kinds) == 1:
            return kinds[0]
        return Alternatives(kinds, by_index([structures.index(x) for x, _ in entries], self.index))

    def _evaluate(self, function: Any, name: str) -> list[tuple[Structure | None, Any]]:
        user = self.user(function, name)
        if user.takes_time:
            _ = user.reads  # once for all the states
            with taking_notes(Notes()):
                return [_flattened(self._expressions(user.at_state(x))) for x in self.values]

        def at_each() -> list[tuple[Structure | None, Any]]:
            if parameter_point.get() is not None:
                return [_flattened(user.on_symbols(self._window[0], x)) for x in self.values]
            return [user.on_one(self._window[0], x) for x in self.values]

        return without_draws(at_each, user.reads, user.name)

    def _tabulate(self, structure: Structure | None, entries: Sequence[tuple[Any, Any]]) -> Any:
        """States with another structure borrow valid numbers, which are never used."""
        spare = next(numbers for own, numbers in entries if own == structure)
        columns = zip(
            *(numbers if own == structure else spare for own, numbers in entries), strict=True
        )
        return rebuild(structure, (by_index(column, self.index) for column in columns))


def _flattened(value: Any) -> tuple[Structure | None, list[Any]]:
    numbers: list[Any] = []
    structure = flatten(value, numbers)
    known = [value_of(x) if isinstance(x, Expr) else x for x in numbers]
    return structure, [
        x if value is None else value for x, value in zip(numbers, known, strict=True)
    ]
