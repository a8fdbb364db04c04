"""The base of the public laws, and the way from whatever stands for one to a Distribution."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np

from .._base.arrays import NumbersLike
from .._base.errors import ModelError
from .._formula.context import current_notes
from .._formula.graph import FINITE, Rule, require
from .._formula.structure import SPLITTERS, Composite
from .._formula.symbolic import Expr, objects
from .._stored import Stored, stored
from .distribution import Distribution, Independent, PointMass

# Each returns a Law for the foreign objects it knows, else None.
CONVERTERS: list[Callable[[Any], "Law | None"]] = []


class Law(Stored):
    """The base class of the laws. With numbers a and b, `a * law + b` is again a law."""

    __array_ufunc__ = None  # so that `array * law` comes to __rmul__

    def __post_init__(self) -> None:
        # Inside a user's function the parameters may be whole arrays; those are checked later.
        if current_notes() is None:
            self._keep_copies()
            self._describe("")

    def _describe(self, owner: str) -> Distribution:
        raise TypeError("Law is only a base class; use Normal, Gamma or another of its kinds")

    def _composite(self) -> Composite:
        parts = list(self._arguments().values())
        return Composite(type(self), parts, lambda parts: type(self)(*parts))

    def _subject(self, owner: str, parameter: str) -> str:
        return f"{owner + ': ' if owner else ''}{parameter} of {type(self).__name__}"

    def __add__(self, shift: NumbersLike) -> "Law":
        return NotImplemented if isinstance(shift, Law) else Affine(self, 1, shift)

    def __mul__(self, scale: NumbersLike) -> "Law":
        return NotImplemented if isinstance(scale, Law) else Affine(self, scale, 0)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Law":
        return self * -1

    def __sub__(self, shift: NumbersLike) -> "Law":
        return NotImplemented if isinstance(shift, Law) else self + np.multiply(shift, -1)

    def __rsub__(self, shift: NumbersLike) -> "Law":
        return Affine(self, -1, shift)

    def __truediv__(self, scale: NumbersLike) -> "Law":
        return NotImplemented if isinstance(scale, Law) else self * np.divide(1, scale)


class FrozenScipyLaw(Protocol):
    def rvs(self, *args: Any, **kwargs: Any) -> Any: ...


class ScipyRandomVariable(Protocol):
    def icdf(self, *args: Any, **kwargs: Any) -> Any: ...


# A number is a point mass, and a list is a vector of independent components.
LawLike: TypeAlias = Law | FrozenScipyLaw | ScipyRandomVariable | NumbersLike


@stored
class Affine(Law):
    """`scale * law + shift`, component by component."""

    law: Any
    scale: Any
    shift: Any

    def _describe(self, owner: str) -> Distribution:
        base = describe(self.law, owner)
        shape = (base.size,) if base.vector else ()
        terms = []
        for name in ("scale", "shift"):
            subject = f"{owner + ': ' if owner else ''}the {name} of a law"
            values = checked(getattr(self, name), FINITE, subject)
            if values.shape not in ((), shape):
                raise ModelError(
                    f"{subject} has shape {values.shape}, but the law has shape {shape}; "
                    "a list of laws is a vector of independent ones"
                )
            terms.append(list(np.broadcast_to(values, base.size)))
        return base.rescaled(*terms)

    def __repr__(self) -> str:
        return f"({self.scale!r} * {self.law!r} + {self.shift!r})"


def checked(
    value: Any, rule: Rule, subject: str, ndim: int = 1, names: Sequence[str] | None = None
) -> np.ndarray[Any, Any]:
    """An object array of expressions that obey the rule. `names` are those of its first axis."""
    try:
        array = objects(value)
    except (TypeError, ValueError):
        raise ModelError(
            f"{subject} must be numbers in a regular array, but is {value!r}"
        ) from None
    if array.ndim > ndim or array.size == 0:
        kinds = ("a number", "a number or a vector", "a number, a vector or a matrix")
        raise ModelError(f"{subject} must be {kinds[ndim]}, but has shape {array.shape}")
    for index in np.ndindex(array.shape):
        first = repr(names[index[0]]) if index and names and len(names) == len(array) else None
        position = f"[{', '.join([first or str(index[0]), *map(str, index[1:])])}]" if index else ""
        array[index] = require(array[index].astype(float), rule, subject + position)
    return array


def as_law(value: Any) -> Law | None:
    if isinstance(value, Law):
        return value
    return next((law for convert in CONVERTERS if (law := convert(value)) is not None), None)


def describe(value: Any, owner: str) -> Distribution:
    """Accepts a law, a number, a frozen SciPy distribution, or a list of these."""
    if hasattr(value, "to_numpy"):
        value = np.asarray(value)
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim):
        if len(value) == 0 or any(isinstance(x, list | tuple) or np.ndim(x) for x in value):
            raise ModelError(f"{owner} must be a law or a flat list of laws, but is {value!r}")
        return Independent([describe(part, f"{owner}[{k}]") for k, part in enumerate(value)])
    if isinstance(value, Expr | int | float | np.number | np.bool_ | np.ndarray):
        return PointMass(checked(value, FINITE, owner).item())
    if (law := as_law(value)) is None:
        raise ModelError(
            f"{owner} is {value!r}, which is no law; give a law such as jf.Normal(0, 1), a number, "
            "a frozen scipy.stats distribution, or a list of these"
        )
    return law._describe(owner)


SPLITTERS.append(lambda value: law._composite() if (law := as_law(value)) is not None else None)
