"""The base of the laws of one number. Vector parameters make a vector of independent ones."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np

from .._base.arrays import Floats
from .._base.errors import ModelError
from .._formula.graph import POSITIVE, Rule, require
from .._formula.rules import where
from .._formula.symbolic import Expr
from .distribution import Distribution, Independent, constants
from .law import Law, checked


class Family(Law):
    """The formulas take the parameters in order: expressions in the first two, else floats."""

    _rules: ClassVar[tuple[Rule, ...]]
    _discrete: ClassVar[bool] = False
    _spread: ClassVar[int | None] = None  # a parameter that may be 0, except in a density

    _draw: ClassVar[Callable[..., Any]]
    _log_density: ClassVar[Callable[..., Any]]  # the value comes first
    _moments: ClassVar[Callable[..., tuple[float, float]]]
    _exp_moment: ClassVar[Callable[..., float]]  # the weight comes first
    _reach: ClassVar[Callable[..., tuple[float, float]]]

    def _describe(self, owner: str) -> Distribution:
        arguments = self._arguments()
        subjects = [self._subject(owner, name) for name in arguments]
        arrays = list(map(checked, arguments.values(), self._rules, subjects))
        if len({array.shape for array in arrays} - {()}) > 1:
            shapes = " and ".join(f"{k} {a.shape}" for k, a in zip(arguments, arrays, strict=True))
            raise ModelError(f"{self._subject(owner, 'the parameters')} differ in shape: {shapes}")
        rows = np.stack(np.broadcast_arrays(*arrays), axis=-1)
        members = [
            Member(self, self._relate(list(row), subjects), subjects) for row in np.atleast_2d(rows)
        ]
        return Independent(members) if rows.ndim == 2 else members[0]

    def _relate(self, parameters: list[Expr], subjects: Sequence[str]) -> list[Expr]:
        """Adds the checks that a Rule cannot state."""
        return parameters


class Member(Distribution):
    def __init__(self, family: Family, parameters: list[Expr], subjects: Sequence[str]) -> None:
        self.family, self.parameters, self._subjects = type(family), parameters, subjects
        self.discrete = family._discrete

    def draw(self) -> list[Expr]:
        return [self.family._draw(*self.parameters)]

    def log_density(self, values: Sequence[Expr], seen: Sequence[Expr]) -> Expr:
        parameters = list(self.parameters)
        if (k := self.family._spread) is not None:
            rule = POSITIVE._replace(advice="it must be positive for the data to have a density")
            parameters[k] = require(parameters[k], rule, self._subjects[k])
        return where(seen[0], self.family._log_density(values[0], *parameters), 0)

    def moments(self) -> tuple[Floats, Floats]:
        mean, variance = self.family._moments(*constants(self.parameters))
        return np.array([mean]), np.array([[variance]])

    def exp_moment(self, weights: Floats) -> float:
        weight = weights[0]
        return float(self.family._exp_moment(weight, *constants(self.parameters))) if weight else 1

    def reach(self) -> tuple[Floats, Floats]:
        low, high = self.family._reach(*constants(self.parameters))
        return np.array([low]), np.array([high])
