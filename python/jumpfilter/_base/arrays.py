"""Turns what users pass into checked NumPy values."""

import numbers
from collections.abc import Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .errors import DataError, ModelError

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]


class HasArray(Protocol):
    """A NumPy array or scalar, a pandas column, or the like."""

    def __array__(self) -> NDArray[Any]: ...


# A number or an array of them. The entries of a list are left open, as type checkers infer `object`
# for those of [[0, 1], [0.5, 0]].
NumbersLike: TypeAlias = float | HasArray | Sequence[Any]
# The model or an argument decides which. A union would make each caller test for it.
NumberOrArray: TypeAlias = Any


def to_floats(value: Any, name: str, error: type[ValueError] = DataError) -> Floats:
    """A read-only float64 copy, in which masked and missing entries are NaN."""
    try:
        array = np.asanyarray(with_masks(value))
        if np.ma.isMaskedArray(array):
            array = np.where(np.ma.getmaskarray(array), np.nan, np.ma.filled(array, 0))
        array = np.asarray(array)
        if array.dtype == object and hasattr(value, "isna"):
            array = np.where(value.isna(), np.nan, array)
        if array.dtype.kind not in "biufO" or value is None:
            raise TypeError(f"got {'None' if value is None else array.dtype}")
        array = array.astype(np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as cause:
        raise error(f"{name} must be real numbers in a regular array ({cause})") from None
    array.flags.writeable = False
    return array


def with_masks(value: Any) -> Any:
    """A list that holds masked rows or entries as one masked array, and else the value itself."""
    if not isinstance(value, list | tuple) or set(map(type, value)) <= {float, int, np.float64}:
        return value
    rows = [
        x if isinstance(x, np.generic | np.ndarray | float | int) else with_masks(x) for x in value
    ]
    rows = [
        x if isinstance(x, np.generic) or not hasattr(x, "__array__") else np.asanyarray(x)
        for x in rows
    ]
    if not any(map(np.ma.isMaskedArray, rows)):
        return value
    masks = [np.ma.getmaskarray(x) for x in rows]
    known = next((x for x in rows if x is not np.ma.masked), 0.0)
    return np.ma.array([np.ma.getdata(known if x is np.ma.masked else x) for x in rows], mask=masks)


def place(name: str, mask: NDArray[np.bool_]) -> str:
    """Names the first entry of an array where the mask holds."""
    index = np.unravel_index(np.argmax(mask), mask.shape)
    return f"{name}[{', '.join(map(str, index))}]" if index else name


def parameter(value: Any, name: str, *, ndim: int = 0, low: float = -np.inf) -> Floats:
    """A model's constant: finite, at least `low`, with at most `ndim` axes."""
    if callable(value):
        raise ModelError(
            f"{name} must be a constant here, not a function; JumpDiffusion takes coefficients "
            "that depend on the state or the time"
        )
    array = to_floats(value, name, ModelError)
    if array.ndim > ndim or array.size == 0:
        kinds = ("a number", "a number or a vector", "a number, a vector or a matrix")
        raise ModelError(f"{name} must be {kinds[ndim]}, but has shape {array.shape}")
    bad = ~np.isfinite(array) | (array < low)
    if bad.any():
        rule = "finite" if low == -np.inf else f"finite and at least {low:g}"
        raise ModelError(f"{place(name, bad)} is {array[bad][0]:g}; it must be {rule}")
    return array


def whole_number(value: Any, name: str, most: int) -> int:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool | np.timedelta64)
    if not (is_number and 1 <= value <= most and value == int(value)):
        raise ModelError(f"{name} is {value!r}; it must be a whole number from 1 to {most:,}")
    return int(value)


def flag(value: Any, name: str) -> bool:
    if not isinstance(value, numbers.Integral | np.bool_ | None):
        raise ModelError(f"{name} is {value!r}; it must be True or False")
    return bool(value)


def regular(value: Any, name: str, error: type[ValueError] = ModelError) -> NDArray[Any]:
    """A copy as an array of any type."""
    try:
        return np.array(value)
    except ValueError:
        raise error(f"{name} is ragged; give all its entries the same shape") from None


def one_of(value: Any, name: str, choices: tuple[str, ...]) -> None:
    if not (isinstance(value, str) and value in choices):
        raise ModelError(f"{name} is {value!r}; it must be one of {', '.join(map(repr, choices))}")
