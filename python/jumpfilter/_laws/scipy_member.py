"""A univariate law that is called back in SciPy, on whole arrays."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arrays import Floats
from .._base.errors import ModelError
from .._formula.graph import Callback, Rule, call, draw, require
from .._formula.rules import where
from .._formula.structure import Composite
from .._formula.symbolic import Expr
from .distribution import Distribution, Independent, constants
from .law import Law, checked

_NUMBER = Rule(-np.inf, np.inf, "check the distribution's parameters")


def _generator(uniforms: Floats) -> np.random.Generator:
    """Seeded by the core's own draws, so that the run's seed fixes SciPy's too."""
    return np.random.default_rng(np.ascontiguousarray(uniforms[:2]).view(np.uint64))


@dataclass(frozen=True, eq=False, repr=False)
class SciPyLaw(Law):
    """`family` has the methods of an `rv_continuous` or an `rv_discrete`, and `kind` tells it from
    any other that might stand in its place."""

    family: Any
    parameters: list[Any]
    kind: Any

    def __post_init__(self) -> None:
        pass

    def _composite(self) -> Composite:
        return Composite(
            self.kind, self.parameters, lambda parts: SciPyLaw(self.family, parts, self.kind)
        )

    def _describe(self, owner: str) -> Distribution:
        subject = f"{owner}: scipy.stats.{self.family.name}"
        arrays = [checked(p, _NUMBER, f"{subject}'s parameter") for p in self.parameters]
        if not arrays:
            return SciPyMember(self.family, [], subject)
        rows = np.stack(np.broadcast_arrays(*arrays), axis=-1)
        members = [SciPyMember(self.family, list(row), subject) for row in np.atleast_2d(rows)]
        return Independent(members) if rows.ndim == 2 else members[0]


class SciPyMember(Distribution):
    def __init__(self, family: Any, parameters: list[Expr], subject: str) -> None:
        self.family, self.parameters, self._subject = family, parameters, subject
        self.discrete = hasattr(family, "logpmf")

    def _call(self, function: Callable[..., Any], first: Expr, name: str) -> Expr:
        def on_arrays(inputs: Floats) -> Floats:
            try:
                with np.errstate(all="ignore"):
                    return np.array(function(*inputs), dtype=float, ndmin=2)
            except (ValueError, TypeError) as error:
                raise ModelError(f"{self._subject} failed: {error}") from error

        (value,) = call(Callback(on_arrays, 1), [first, *self.parameters])
        return require(value, _NUMBER, f"{self._subject}'s {name}")

    def draw(self) -> list[Expr]:
        def sample(uniforms: Floats, *parameters: Floats) -> Any:
            fixed = [p[0] if np.all(p == p[0]) else p for p in parameters]  # often much faster
            options = {"size": len(uniforms), "random_state": _generator(uniforms)}
            try:
                return self.family.rvs(*fixed, **options)
            except TypeError:  # NumPy's samplers want their counts as integers
                whole = [x.astype(np.int64) if not np.any(x % 1) else x for x in fixed]
                return self.family.rvs(*whole, **options)

        return [self._call(sample, draw("uniform"), "draw")]

    def log_density(self, values: Sequence[Expr], seen: Sequence[Expr]) -> Expr:
        function = self.family.logpmf if self.discrete else self.family.logpdf
        return where(seen[0], self._call(function, where(seen[0], values[0], 0), "density"), 0)

    def moments(self) -> tuple[Floats, Floats]:
        mean, variance = self.family.stats(*constants(self.parameters))
        return np.array([mean]), np.array([[variance]])

    def exp_moment(self, weights: Floats) -> float:
        from scipy.integrate import quad

        family, numbers, weight = self.family, constants(self.parameters), weights[0]
        if weight == 0:
            return 1
        # Quadrature would return a number even where the integral diverges, so look at the tail.
        if np.isinf(family.support(*numbers)[int(weight > 0)]):
            tails = np.array([1e-6, 1e-15])
            points = (family.isf if weight > 0 else family.ppf)(tails, *numbers)
            near, far = weight * points + np.log(tails)
            if not far < near - 2:
                return np.inf

        def integrand(y: Any) -> Any:
            return np.exp(np.minimum(weight * y, 700))

        if hasattr(family, "expect"):
            return float(family(*numbers).expect(integrand))
        sides = (lambda q, f=f: integrand(f(q, *numbers)) for f in (family.ppf, family.isf))
        return float(sum(quad(side, 0, 0.5, limit=500, full_output=1)[0] for side in sides))

    def reach(self) -> tuple[Floats, Floats]:
        numbers = constants(self.parameters)
        return np.array([self.family.ppf(1e-16, *numbers)]), np.array(
            [self.family.support(*numbers)[1]]
        )
