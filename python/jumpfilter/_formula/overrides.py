"""Copies of users' functions in which `math` and NumPy's constructors also take symbols.

`np.zeros(3)` makes an array of floats, into which no symbol can be written, and `math.exp` wants a
float. Nothing global is patched: the copy has globals of its own, which hold the replacements.
"""

import builtins
import contextlib
import functools
import math
import types
from collections.abc import Callable
from typing import Any

import numpy as np

from .snapshot import is_library, names_in
from .symbolic import UFUNCS, Expr, is_symbolic, lift, objects, wrap

_MOST_ENTRIES = 10_000  # of an array that is made ready for symbols


def _filled(make: Callable[..., Any]) -> Callable[..., Any]:
    def replacement(*args: Any, **options: Any) -> Any:
        array = make(*args, **options)
        is_wanted = (
            array.dtype in (float, object) and array.ndim > 0 and array.size <= _MOST_ENTRIES
        )
        return wrap(objects(array)) if is_wanted else array

    return replacement


def _converting(convert: Callable[..., Any]) -> Callable[..., Any]:
    def replacement(value: Any, dtype: Any = None, **options: Any) -> Any:
        if not is_symbolic(value):
            return _filled(convert)(value, dtype, **options)
        array = wrap(objects(convert(value, object, **options)))
        return array if dtype is None or np.dtype(dtype) == object else array.astype(dtype)

    return replacement


def _on_symbols(function: Callable[..., Any], rule: Callable[..., Any]) -> Callable[..., Any]:
    def replacement(*args: Any, **options: Any) -> Any:
        if is_symbolic(args):
            return rule(*(lift(x).astype(float) for x in args), **options)
        return function(*args, **options)

    return replacement


class _FloatType(type):
    def __call__(cls, value: Any = 0.0) -> Any:
        return value.astype(float) if isinstance(value, Expr) else float(value)

    def __instancecheck__(cls, value: Any) -> bool:
        return isinstance(value, float) or (isinstance(value, Expr) and not value.boolean)


class _Float(metaclass=_FloatType):
    dtype = np.dtype(float)  # so that NumPy takes it for `float`


_SAME_NAME = "exp expm1 log1p log2 log10 sqrt cbrt sin cos tan sinh cosh tanh erf erfc fabs floor "
_SAME_NAME += "ceil trunc copysign isnan isinf isfinite exp2"
_OTHER_NAME = {
    **{f"a{x}": f"arc{x}" for x in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
    **{"pow": "power", "lgamma": "gammaln", "radians": "deg2rad", "degrees": "rad2deg"},
}


def _ufunc(name: str) -> Callable[..., Any]:
    return lambda *args: UFUNCS[name](*args)


def _log(x: Any, base: Any = None) -> Any:
    return np.log(x) if base is None else np.log(x) / np.log(base)


_MATH: dict[str, Callable[..., Any]] = {
    **{name: _ufunc(name) for name in _SAME_NAME.split()},
    **{name: _ufunc(other) for name, other in _OTHER_NAME.items()},
    "log": _log,
    "hypot": lambda *sides: functools.reduce(np.hypot, sides, 0.0),
}

# By the id of what each replaces, which is never freed.
_REPLACEMENTS: dict[int, Any] = {
    **{id(getattr(math, k)): _on_symbols(getattr(math, k), rule) for k, rule in _MATH.items()},
    **{id(f): _filled(f) for f in (np.zeros, np.ones, np.full, np.eye, np.identity)},
    **{id(f): _converting(f) for f in (np.array, np.asarray)},
    id(np.empty): _filled(np.zeros),
    id(float): _Float,
}


class _Module:
    def __init__(self, module: types.ModuleType) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        value = getattr(self._module, name)
        return _REPLACEMENTS.get(id(value), value)


def with_overrides(value: Any, copies: dict[int, Any] | None = None) -> Any:
    """The function, and the user's own functions that it calls, with the replacements."""
    copies = {} if copies is None else copies
    if id(value) in copies:
        return copies[id(value)]
    if value is np or value is math:
        return _Module(value)
    if isinstance(value, functools.partial):
        return functools.partial(with_overrides(value.func, copies), *value.args, **value.keywords)
    if isinstance(value, types.MethodType):
        return types.MethodType(with_overrides(value.__func__, copies), value.__self__)
    if isinstance(value, types.FunctionType) and not is_library(value.__globals__.get("__name__")):
        return _copy(value, copies)
    return _REPLACEMENTS.get(id(value), value)


def _copy(function: types.FunctionType, copies: dict[int, Any]) -> types.FunctionType:
    scope, old_cells = dict(function.__globals__), function.__closure__ or ()
    cells = tuple(types.CellType() for _ in old_cells)
    copy = types.FunctionType(
        function.__code__, scope, function.__name__, function.__defaults__, cells
    )
    copy.__kwdefaults__ = function.__kwdefaults__
    copies[id(function)] = copy  # before what it refers to, which may be itself
    for name in set(names_in(function.__code__)):
        if name in scope or hasattr(builtins, name):
            scope[name] = with_overrides(scope.get(name, getattr(builtins, name, None)), copies)
    for cell, old in zip(cells, old_cells, strict=True):
        with contextlib.suppress(ValueError):  # it is not assigned yet
            cell.cell_contents = with_overrides(old.cell_contents, copies)
    return copy
