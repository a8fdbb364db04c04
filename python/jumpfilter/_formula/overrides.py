"""Copies of users' functions in which `math` and NumPy's constructors also take symbols.

`np.zeros(3)` makes an array of floats, into which no symbol can be written, and `math.exp` wants a
float. Nothing global is patched: the copy has globals of its own, which hold the replacements.
"""

import builtins
import contextlib
import functools
import inspect
import math
import operator
import types
from collections.abc import Callable
from typing import Any

import numpy as np

from .elementwise_calls import SciPyObject
from .graph import fail_if
from .rules import where
from .snapshot import is_library, names_in
from .symbolic import UFUNCS, Expr, ExprArray, is_symbolic, lift, objects, wrap
from .tables import Table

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
        array = convert(value, object, **options)
        is_view = isinstance(value, np.ndarray) and np.may_share_memory(array, np.asarray(value))
        if is_view and np.dtype(dtype) in (float, object):
            return wrap(array)  # what is written to it must reach the original
        array = wrap(objects(array))
        return array if dtype is None or np.dtype(dtype) == object else array.astype(dtype)

    return replacement


def _on_symbols(function: Callable[..., Any], rule: Callable[..., Any]) -> Callable[..., Any]:
    def replacement(*args: Any, **options: Any) -> Any:
        if is_symbolic(args):
            return rule(*(lift(x).astype(float) for x in args), **options)
        return function(*args, **options)

    return replacement


def _number_class(real: type) -> type:
    """Stands for `float` or `int`."""

    class Converting(type):
        def __call__(cls, *args: Any, **options: Any) -> Any:
            is_symbol = len(args) == 1 and isinstance(args[0], Expr)
            return args[0].astype(real) if is_symbol else real(*args, **options)

        def __instancecheck__(cls, value: Any) -> bool:
            if isinstance(value, Expr):
                return real is float and not value.boolean
            return isinstance(value, real)

        def __getattr__(cls, name: str) -> Any:
            return getattr(real, name)

        def __eq__(cls, other: object) -> bool:
            return other is cls or other is real

        def __hash__(cls) -> int:
            return hash(real)

    return Converting(real.__name__, (), {"dtype": np.dtype(real)})  # NumPy goes by `dtype`


def _extreme(real: Callable[..., Any], is_better: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    """`min` or `max` with no branch, as each would double the ways through the function."""

    def replacement(*args: Any, **options: Any) -> Any:
        items = list(args[0]) if len(args) == 1 else list(args)
        if options or not any(isinstance(x, Expr) for x in items):
            return real(items, **options)
        return functools.reduce(lambda best, x: np.where(is_better(x, best), x, best), items)

    return replacement


def _type(value: Any, *others: Any) -> Any:
    if isinstance(value, Expr):
        return np.bool_ if value.boolean else np.float64
    return np.ndarray if isinstance(value, ExprArray) else type(value, *others)


_SAME_NAME = "exp expm1 log1p log2 log10 sqrt cbrt sin cos tan sinh cosh tanh erf erfc fabs floor "
_SAME_NAME += "ceil trunc copysign isnan isinf isfinite exp2"
_OTHER_NAME = {
    **{f"a{x}": f"arc{x}" for x in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
    **{"pow": "power", "lgamma": "gammaln", "radians": "deg2rad", "degrees": "rad2deg"},
}


# There `math` raises, where NumPy gives a NaN that a comparison could hide.
_OUTSIDE_THE_DOMAIN: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(("log", "log2", "log10"), lambda x: x <= 0),
    **dict.fromkeys(("arcsin", "arccos"), lambda x: abs(x) > 1),
    "sqrt": lambda x: x < 0,
    "log1p": lambda x: x <= -1,
    "arccosh": lambda x: x < 1,
    "arctanh": lambda x: abs(x) >= 1,
    "power": lambda x, y: (x < 0) & (y != np.floor(y)),
}


def _ufunc(name: str) -> Callable[..., Any]:
    def rule(*args: Expr) -> Expr:
        found = UFUNCS[name](*args)
        if name not in _OUTSIDE_THE_DOMAIN:
            return found
        return fail_if(_OUTSIDE_THE_DOMAIN[name](*args), found, "ValueError: math domain error")

    return rule


def _log(x: Any, base: Any = None) -> Any:
    return _ufunc("log")(x) if base is None else _log(x) / _log(base)


_MATH: dict[str, Callable[..., Any]] = {
    **{name: _ufunc(name) for name in _SAME_NAME.split()},
    **{name: _ufunc(other) for name, other in _OTHER_NAME.items()},
    "log": _log,
    "gamma": lambda x: where((x < 0) & (np.floor(x) % 2 != 0), -1, 1) * UFUNCS["gammaln"](x).exp(),
    "fmod": lambda x, y: x - y * np.trunc(x / y),
    "hypot": lambda *sides: functools.reduce(np.hypot, sides, 0.0),
}

# By the id of what each replaces, which is never freed.
_REPLACEMENTS: dict[int, Any] = {
    **{id(getattr(math, k)): _on_symbols(getattr(math, k), rule) for k, rule in _MATH.items()},
    **{id(f): _filled(f) for f in (np.zeros, np.ones, np.full, np.eye, np.identity)},
    **{id(f): _converting(f) for f in (np.array, np.asarray)},
    id(np.empty): _filled(np.zeros),
    id(float): _number_class(float),
    id(int): _number_class(int),
    id(min): _extreme(min, operator.lt),
    id(max): _extreme(max, operator.gt),
    id(type): _type,
}
# A function that names these is tried with the replacements first.
BETTER_REPLACED = frozenset({"min", "max", "int", "type"})

# Each returns what stands for a value of another library, or None.
STAND_INS: list[Callable[[Any], Any]] = [
    Table.of,
    lambda x: SciPyObject(x) if SciPyObject.suits(x) else None,
]


class _Module:
    def __init__(self, module: types.ModuleType) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        return with_overrides(getattr(self._module, name))


def with_overrides(value: Any, copies: dict[int, Any] | None = None) -> Any:
    """The function, and the user's own functions that it calls, with the replacements."""
    copies = {} if copies is None else copies
    if id(value) in copies:
        return copies[id(value)]
    if isinstance(value, types.ModuleType):
        is_covered = value.__name__ in ("numpy", "math", "scipy", "scipy.stats")
        return _Module(value) if is_covered or not is_library(value.__name__) else value
    if isinstance(value, functools.partial):
        return functools.partial(with_overrides(value.func, copies), *value.args, **value.keywords)
    if isinstance(value, types.MethodType):
        return types.MethodType(with_overrides(value.__func__, copies), value.__self__)
    if isinstance(value, types.FunctionType) and not is_library(value.__globals__.get("__name__")):
        return _copy(value, copies)
    if id(value) in _REPLACEMENTS:
        return _REPLACEMENTS[id(value)]
    return next((own for find in STAND_INS if (own := find(value)) is not None), value)


def callable_with_overrides(function: Any) -> Any:
    """Also reaches into an object that is called."""
    method = inspect.getattr_static(type(function), "__call__", None)
    is_users = isinstance(method, types.FunctionType) and not is_library(method.__module__)
    return with_overrides(function.__call__ if is_users else function)


def _copy(function: types.FunctionType, copies: dict[int, Any]) -> types.FunctionType:
    scope, old_cells = dict(function.__globals__), function.__closure__ or ()
    cells = tuple(types.CellType() for _ in old_cells)
    copy = types.FunctionType(function.__code__, scope, function.__name__, None, cells)
    copy.__kwdefaults__ = function.__kwdefaults__
    copies[id(function)] = copy  # before what it refers to, which may be itself
    copy.__defaults__ = tuple(with_overrides(x, copies) for x in function.__defaults__ or ())
    for name in set(names_in(function.__code__)):
        if name in scope or hasattr(builtins, name):
            scope[name] = with_overrides(scope.get(name, getattr(builtins, name, None)), copies)
    for cell, old in zip(cells, old_cells, strict=True):
        with contextlib.suppress(ValueError):  # it is not assigned yet
            cell.cell_contents = with_overrides(old.cell_contents, copies)
    return copy
