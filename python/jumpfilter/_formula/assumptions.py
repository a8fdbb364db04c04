"""What a trace of `build` takes for granted about its parameters.

`build` is called on symbols that also have values. Wherever it, or a constructor, decides something
by those values, the decision is noted. The trace then serves all values that decide the same way.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._base.arrays import Floats, parameter
from .context import parameter_point, refuse
from .graph import COMPARISONS, ONE, apply, is_source, simplified, value_of
from .program import NO_VALUES, Numbers
from .symbolic import Expr, is_symbolic, lift, objects, wrap


class Assumptions:
    """`on_boundary` is set if two sides of a comparison were equal, as for a rate of zero.

    Such a trace may have left out terms that matter at nearby values, so it must not be kept.
    """

    def __init__(self, values: Floats) -> None:
        self.values, self.on_boundary = values, False
        self._conditions: list[Expr] = []
        # By id: the node, which keeps that id taken, and its value unless it varies in a run.
        self._known: dict[int, tuple[Expr, Expr | None]] = {}

    @contextmanager
    def noting(self) -> Iterator[None]:
        token = parameter_point.set(self)
        try:
            yield
        finally:
            parameter_point.reset(token)

    def condition(self) -> Expr:
        """1 at the values for which all the decisions hold, else 0."""
        total = ONE
        for own in self._conditions:
            total = apply("multiply", total, own)
        return total

    def number(self, node: Expr) -> float | None:
        """Its value, unless it reads more than the parameters."""
        stack = [node]
        while stack:
            if missing := [x for x in stack[-1].args if id(x) not in self._known]:
                stack += missing
                continue
            own = stack.pop()
            args = [found for x in own.args if (found := self._known[id(x)][1]) is not None]
            varies = is_source(own) or len(args) < len(own.args)
            self._known[id(own)] = own, None if varies else simplified(own, args, self.values)
        found = self._known[id(node)][1]
        return None if found is None else float(Numbers(found).at())

    def decide(self, condition: Expr) -> bool | None:
        if (value := self.number(condition)) is None:
            return None
        if value_of(condition) is None:
            noted = apply("not_equal" if value else "equal", condition, 0)
            self.on_boundary |= self._is_tied(condition)
            self._conditions.append(noted)
        return bool(value)

    def require(self, condition: Expr) -> None:
        """For a check. It changes no formula, so it may hold with equality, as for a count."""
        if self.number(condition):
            self._conditions.append(condition != 0)

    def _is_tied(self, node: Expr) -> bool:
        if node.op in COMPARISONS:
            left, right = node.args
            return (
                left is not right and not left.boolean and self.number(left) == self.number(right)
            )
        if node.op in ("multiply", "maximum") and all(x.boolean for x in node.args):
            return any(map(self._is_tied, node.args))
        return not node.boolean and self.number(node) == 0


def current_values() -> Floats:
    """Those at which `build` is being traced, if it is."""
    point = parameter_point.get()
    return NO_VALUES if point is None else point.values


def current_numbers(value: Any) -> Floats:
    """What numbers and expressions of the parameters come to at those values."""
    array, point = objects(value), parameter_point.get()
    numbers = [value_of(x) if point is None else point.number(x) for x in array.flat]
    if None in numbers:
        refuse("it needs a plain number")
    return np.array(numbers, dtype=float).reshape(array.shape)


def assume(condition: Any) -> None:
    """Gives up the trace unless the condition holds."""
    if not condition:
        refuse("its parameters are at a boundary")


def coefficient(value: Any, name: str, *, ndim: int = 0, low: float = -np.inf) -> Any:
    """Like `parameter`, but while `build` is traced it may give an array of expressions."""
    if not is_symbolic(value):
        return parameter(value, name, ndim=ndim, low=low)
    numbers, array = parameter(current_numbers(value), name, ndim=ndim, low=low), objects(value)
    varying = [x for x in array.flat if value_of(x) is None]
    for entry in varying:
        assume((low < entry) & (entry < np.inf))
    return wrap(array) if varying else numbers


def scalar(value: Any) -> Any:
    """A float, unless it is an expression of the parameters."""
    return lift(value) if isinstance(value, Expr) else float(value)


def read_scale(value: Any, name: str) -> Any:
    """What multiplies a noise: a matrix, or else standard deviations, which cannot be negative."""
    scale = coefficient(value, name, ndim=2)
    return scale if scale.ndim == 2 else coefficient(value, name, ndim=1, low=0)
