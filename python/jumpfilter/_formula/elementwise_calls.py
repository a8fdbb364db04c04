"""Calls of other libraries that are known to act on each number by itself.

Only those are given all the members at once. Any other code might mix them, as a norm would.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.arrays import Floats
from .context import current_notes
from .graph import Callback, call, fail_if, is_fixed, value_of
from .symbolic import OTHER_UFUNC, Expr, elementwise, is_symbolic

_OF_A_LAW = ("pdf", "logpdf", "pmf", "logpmf", "cdf", "logcdf", "sf", "logsf", "ppf", "isf")


def call_elementwise(function: Callable[..., Any], name: str, *operands: Any) -> Any:
    def on_numbers(*numbers: Expr) -> Any:
        known = [value_of(x) for x in numbers]
        if None not in known:
            return Expr("constant", (), float(function(*known)))
        if (notes := current_notes()) and not is_fixed(numbers):
            notes.callbacks.append(name)
        value, has_failed = call(_callback(function), numbers)
        return fail_if(has_failed, value, f"{name} raises an error there")

    return elementwise(on_numbers, *operands)


@functools.lru_cache(maxsize=64)  # so that the branches of a function share it
def _callback(function: Callable[..., Any]) -> Callback:
    def evaluate(inputs: Floats) -> Floats:
        """It does not raise, as the member may be one that takes another branch."""
        try:
            with np.errstate(all="ignore"):
                values = np.asarray(function(*inputs), dtype=float).reshape(inputs.shape[1])
            return np.array([values, np.zeros_like(values)])
        except (ValueError, TypeError, ArithmeticError):
            if inputs.shape[1] == 1:
                return np.array([[np.nan], [1]])
            return np.hstack([evaluate(half) for half in np.array_split(inputs, 2, axis=1)])

    return Callback(evaluate, 2)


class SciPyObject:
    """Stands for a univariate law or an interpolator of SciPy, and also takes symbols."""

    def __init__(self, wrapped: Any) -> None:
        self._wrapped = wrapped

    @staticmethod
    def suits(value: Any) -> bool:
        kinds = {x.__name__ for x in type(value).__mro__ if x.__module__.startswith("scipy.")}
        interpolators = {"_Interpolator1D", "_PPolyBase", "PPoly", "BSpline", "UnivariateSpline"}
        return bool(kinds & {"rv_generic", "rv_frozen", *interpolators})

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._wrapped, name)
        return functools.partial(_call, found, name) if name in _OF_A_LAW else found

    def __call__(self, *args: Any, **options: Any) -> Any:
        if hasattr(self._wrapped, "freeze"):
            return SciPyObject(self._wrapped(*args, **options))
        return _call(self._wrapped, type(self._wrapped).__name__, *args, **options)


def _call(function: Any, name: str, /, *args: Any, **options: Any) -> Any:
    if not is_symbolic([*args, *options.values()]):
        return function(*args, **options)
    if not options:
        return call_elementwise(function, name, *args)

    def by_position(*values: Any) -> Any:
        return function(
            *values[: len(args)], **dict(zip(options, values[len(args) :], strict=True))
        )

    return call_elementwise(by_position, name, *args, *options.values())


OTHER_UFUNC.append(lambda ufunc, *operands: call_elementwise(ufunc, ufunc.__name__, *operands))
