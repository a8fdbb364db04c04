"""Takes what a function returns apart into numbers, and puts it together again.

A value is a number, a list, array or dict of values, or a Composite such as a law.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .named import Named, plain
from .symbolic import Expr


@dataclass(frozen=True)
class Composite:
    """A value of some `kind`, which `build` makes from its `parts`."""

    kind: Any
    parts: Sequence[Any]
    build: Callable[[list[Any]], Any]


@dataclass(frozen=True)
class Structure:
    """A value without its numbers. A number's own structure is None."""

    kind: Any
    parts: tuple["Structure | None", ...]
    build: Callable[[list[Any]], Any] = field(compare=False)


# Each returns a Composite for the values it knows, else None.
SPLITTERS: list[Callable[[Any], Composite | None]] = []


def _split(value: Any) -> Composite | None:
    if isinstance(value, Named):
        value = plain(value)
    if isinstance(value, dict):
        keys = tuple(value)
        return Composite(keys, list(value.values()), lambda x: dict(zip(keys, x, strict=True)))
    if isinstance(value, (list, tuple)) or (isinstance(value, np.ndarray) and value.ndim):
        return Composite(
            list, list(np.asarray(value) if isinstance(value, np.matrix) else value), list
        )
    if isinstance(value, (Expr, float, int, np.generic, np.ndarray)):
        return None
    for splitter in SPLITTERS:
        if (composite := splitter(value)) is not None:
            return composite
    raise TypeError(f"it gives {value!r}, which is no number, list or law")


def flatten(value: Any, numbers: list[Any]) -> Structure | None:
    """Appends the value's numbers and returns its structure."""
    if isinstance(value, (float, int)):  # by far the most common
        numbers.append(value)
        return None
    composite = _split(value)
    if composite is None:
        number = value.item() if isinstance(value, np.ndarray) else value
        if not isinstance(number, Expr) and np.asarray(number).dtype.kind not in "biuf":
            raise TypeError(f"it gives {number!r}, which is no real number")
        numbers.append(number)
        return None
    parts = tuple(flatten(part, numbers) for part in composite.parts)
    return Structure(composite.kind, parts, composite.build)


def rebuild(structure: Structure | None, numbers: Iterator[Any]) -> Any:
    if structure is None:
        return next(numbers)
    return structure.build([rebuild(part, numbers) for part in structure.parts])
