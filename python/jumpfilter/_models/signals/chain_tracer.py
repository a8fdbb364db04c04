"""For a chain, a user's function is evaluated on each state's value and becomes a table."""

import contextlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._base.errors import ModelError
from ..._base.time import Axis
from ..._formula.context import Notes, parameter_point, taking_notes
from ..._formula.graph import component, value_of
from ..._formula.randomness import without_draws
from ..._formula.scope import Inputs, Scope
from ..._formula.structure import Structure, flatten, rebuild
from ..._formula.symbolic import Expr
from ..._formula.trace import Tracer, is_function
from ..._formula.user import UserFunction
from ..._laws.indexed import Alternatives, by_index
from ..._problem.chain import FiniteChain
from ..._problem.dynamics import Deferred
from .components import Names


class _Watched(float):
    """A state's value that notes any text it is compared with."""

    text: str | None = None
    __hash__ = float.__hash__

    def __eq__(self, other: object) -> bool:
        self.text = other if isinstance(other, str) else self.text
        return float(self) == other

    def __ne__(self, other: object) -> bool:
        return not self == other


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
        self._refuse_tests_of_names(function, user)
        if user.takes_time:
            _ = user.reads  # once for all the states
            with taking_notes(Notes()):
                return [_flattened(self._expressions(user.at_state(x))) for x in self.values]

        def at_each() -> list[tuple[Structure | None, Any]]:
            if parameter_point.get() is not None:
                return [_flattened(user.on_symbols(self._window[0], x)) for x in self.values]
            return [user.on_one(self._window[0], x) for x in self.values]

        return without_draws(at_each, user.reads, user.name)

    def _refuse_tests_of_names(self, function: Any, user: UserFunction) -> None:
        """A function sees values, so `x == "ill"` would be false in every state."""
        constants = getattr(getattr(function, "__code__", None), "co_consts", ())
        texts = [y for x in constants for y in (x if isinstance(x, tuple | frozenset) else [x])]
        if self.values.shape[1] > 1 or not any(
            isinstance(x, str) and x in self.state_names for x in texts
        ):
            return
        state, time = _Watched(self.values.item(0)), self._window[0]
        with contextlib.suppress(Exception), taking_notes(Notes()):
            user.call_as_given(state, time, Inputs(user.scope, time))
        if state.text is not None and state.text in self.state_names:
            value = self.values.item(list(self.state_names).index(state.text))
            raise ModelError(
                f"{user.name} compares the state with the name {state.text!r}, but a function sees "
                f"the states' values; compare it with {value}, or give a list with an entry for "
                "each state"
            )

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
