"""Values that record what NumPy is asked to do with them.

`Expr` stands for one number and `ExprArray` for an array of them. What cannot be recorded
faithfully is refused, and the function is then called back instead.
"""

import contextlib
import hashlib
import sys
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from .context import current_notes, explorer, parameter_point, refuse
from .named import Named, plain

# Filled by `rules`: NumPy's ufuncs by name, on Exprs, and its other functions, on arrays of them.
UFUNCS: dict[str, Callable[..., "Expr"]] = {}
FUNCTIONS: dict[Callable[..., Any], Callable[..., Any]] = {}


# Set by `elementwise_calls`: the result of a ufunc that the core lacks.
OTHER_UFUNC: list[Callable[..., Any]] = []
_PACKAGE = __name__.partition(".")[0] + "."


def _operator(ufunc: Any, reflected: bool = False) -> Callable[["Expr", Any], Any]:
    name = ufunc.__name__

    def method(self: "Expr", other: Any) -> Any:
        if isinstance(other, (Expr, float, int)):
            return UFUNCS[name](lift(other), self) if reflected else UFUNCS[name](self, lift(other))
        if getattr(other, "__array_ufunc__", True) is None:
            return NotImplemented
        operands = (other, self) if reflected else (self, other)
        return _call_ufunc(ufunc, "__call__", operands, {})

    return method


def _needs_a_number(self: "Expr", *_: Any) -> NoReturn:
    refuse("it needs a plain number, as a dict, an array of floats and most libraries do")


_OF_REAL_NUMBERS = {x for x in dir(np.float64) if not x.startswith("_")} - {"dtype"}


class Expr:
    """A node of the graph. `boolean` marks a truth value, for which NumPy has its own sums."""

    __slots__ = ("args", "boolean", "op", "payload")
    shape: tuple[int, ...] = ()
    ndim = 0
    size = 1

    def __init__(
        self, op: str, args: tuple["Expr", ...] = (), payload: Any = None, boolean: bool = False
    ) -> None:
        self.op, self.args, self.payload, self.boolean = op, args, payload, boolean

    def __bool__(self) -> bool:
        if self.op == "constant":
            return bool(self.payload)
        if (point := parameter_point.get()) and (outcome := point.decide(self)) is not None:
            return outcome
        if (branches := explorer.get()) is None:
            refuse("it branches on the state")
        return bool(branches.decide(self.astype(bool), is_index=False))

    def __index__(self) -> int:
        if self.op == "constant":
            return int(self.payload)
        if (branches := explorer.get()) is None:
            _needs_a_number(self)
        return branches.decide(self if self.boolean else self.astype(int), is_index=True)

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """To a user's `isinstance`, and to `np.isscalar`, it is what a real call would get."""
        if str(sys._getframe(1).f_globals.get("__name__")).startswith(_PACKAGE):
            return Expr
        return np.bool_ if self.boolean else np.float64

    def __round__(self, digits: int | None = None) -> Any:
        return FUNCTIONS[np.round](self, digits or 0)

    def item(self) -> "Expr":
        return self

    copy = squeeze = item

    def __float__(self) -> float:
        return float(self.payload) if self.op == "constant" else _needs_a_number(self)

    __int__ = __index__
    __complex__ = __hash__ = _needs_a_number

    __add__, __radd__ = _operator(np.add), _operator(np.add, True)
    __sub__, __rsub__ = _operator(np.subtract), _operator(np.subtract, True)
    __mul__, __rmul__ = _operator(np.multiply), _operator(np.multiply, True)
    __truediv__, __rtruediv__ = _operator(np.divide), _operator(np.divide, True)
    __floordiv__, __rfloordiv__ = _operator(np.floor_divide), _operator(np.floor_divide, True)
    __mod__, __rmod__ = _operator(np.remainder), _operator(np.remainder, True)
    __pow__, __rpow__ = _operator(np.power), _operator(np.power, True)
    __and__ = __rand__ = _operator(np.bitwise_and)
    __or__ = __ror__ = _operator(np.bitwise_or)
    __xor__ = __rxor__ = _operator(np.bitwise_xor)
    __lt__, __le__ = _operator(np.less), _operator(np.less_equal)
    __gt__, __ge__ = _operator(np.greater), _operator(np.greater_equal)
    __eq__, __ne__ = _operator(np.equal), _operator(np.not_equal)

    def __neg__(self) -> "Expr":
        return UFUNCS["negative"](self)

    def __pos__(self) -> "Expr":
        return self

    def __abs__(self) -> "Expr":
        return UFUNCS["absolute"](self)

    def __invert__(self) -> "Expr":
        return UFUNCS["invert"](self)

    def astype(self, dtype: Any) -> "Expr":
        return UFUNCS["astype"](self, np.dtype(dtype))

    def clip(self, min: Any = None, max: Any = None) -> Any:
        return FUNCTIONS[np.clip](self, min, max)

    def __getattr__(self, name: str) -> Callable[..., "Expr"]:
        # On plain object arrays NumPy applies a ufunc by calling the method of that name.
        if name not in UFUNCS:
            if name in _OF_REAL_NUMBERS:  # `hasattr` must not find it missing
                refuse(f"it reads the attribute {name} of a number")
            raise AttributeError(f"a symbolic number has no attribute {name!r}")
        return lambda *others: UFUNCS[name](self, *map(lift, others))

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **options: Any) -> Any:
        return _call_ufunc(ufunc, method, operands, options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        return _call_function(function, args, options)


class ExprArray(np.ndarray[Any, Any]):
    """An object array of Exprs. NumPy itself does the indexing, reshaping and broadcasting."""

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **options: Any) -> Any:
        return _call_ufunc(ufunc, method, operands, options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        return _call_function(function, args, options)

    def astype(self, dtype: Any, *args: Any, **options: Any) -> Any:
        return elementwise(lambda x: x.astype(dtype), self)

    def mean(self, axis: Any = None, *args: Any, **options: Any) -> Any:
        return FUNCTIONS[np.mean](self, axis, *args, **options)


def lift(value: Any) -> Expr:
    if isinstance(value, Expr):
        return value
    if isinstance(value, (float, int, np.integer, np.floating, np.bool_)):
        return Expr("constant", (), float(value), isinstance(value, (bool, np.bool_)))
    if isinstance(value, np.ndarray) and value.ndim == 0:
        return lift(value.item())
    if isinstance(value, str) and (notes := current_notes()) and notes.allows_strings:
        notes.strings.add(str(value))
        return lift(label_number(value))
    refuse(f"it combines the state with a {type(value).__name__}")


def label_number(label: Any) -> float:
    """A string stands in a graph as a 52-bit hash."""
    if not isinstance(label, str):
        return float(label)
    return float(int(hashlib.sha256(label.encode()).hexdigest()[:13], 16))


def objects(value: Any) -> np.ndarray[Any, Any]:
    """A plain object array of Exprs."""
    if isinstance(value, Named):
        value = plain(value)
    if np.ma.isMaskedArray(value):
        refuse("it uses a masked array")
    array = np.array(value, dtype=object, order="C")
    flat = array.reshape(-1)
    for i, item in enumerate(flat):
        flat[i] = lift(item)
    return array


def is_symbolic(value: Any) -> bool:
    """Whether a number, a list or an array holds an Expr."""
    if isinstance(value, list | tuple):
        return any(map(is_symbolic, value))
    if isinstance(value, np.ndarray):
        return value.dtype == object and any(isinstance(x, Expr) for x in value.flat)
    return isinstance(value, Expr)


def wrap(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.dtype == object:
        return value.view(ExprArray) if value.ndim else value.item()
    return type(value)(map(wrap, value)) if type(value) in (list, tuple) else value


def elementwise(rule: Callable[..., Expr], *operands: Any) -> Any:
    if not any(isinstance(x, np.ndarray | list | tuple) for x in operands):
        return rule(*map(lift, operands))
    return wrap(np.frompyfunc(rule, len(operands), 1)(*map(objects, operands)))


def _call_ufunc(ufunc: Any, method: str, operands: tuple[Any, ...], options: dict[str, Any]) -> Any:
    name = ufunc.__name__
    (out,) = options.pop("out", None) or (None,)
    options = {key: value for key, value in options.items() if (key, value) != ("dtype", None)}
    if options.get("where") is True:
        del options["where"]
    if name == "matmul" and not options:
        result = wrap(np.matmul(*map(objects, operands)))
    elif name not in UFUNCS and method == "__call__" and not options and _is_elementwise(ufunc):
        result = OTHER_UFUNC[0](ufunc, *operands)
    elif name not in UFUNCS:
        refuse(f"it calls {name}, which the core lacks")
    elif method == "__call__" and not options:
        result = elementwise(UFUNCS[name], *operands)
    elif method in ("reduce", "accumulate", "outer") and options.keys() <= {"axis", "keepdims"}:
        result = _fold(name, method, [objects(x) for x in operands], options)
    else:
        refuse(f"it calls {name} with options that cannot be traced")
    if out is None:
        return result
    if out.dtype != object:
        refuse("it writes into an array of floats; build the result as a list instead")
    out[...] = result
    return out


def _is_elementwise(ufunc: Any) -> bool:
    return ufunc.nout == 1 and ufunc.signature is None and any(x[-1] == "d" for x in ufunc.types)


def _fold(name: str, method: str, arrays: list[Any], options: dict[str, Any]) -> Any:
    if name in ("add", "multiply") and method != "outer":
        arrays = [objects(wrap(arrays[0]).astype(float))]  # NumPy counts truth values here
    elif name.startswith("logical"):
        arrays = [objects(wrap(array).astype(bool)) for array in arrays]
    rule = np.frompyfunc(UFUNCS[name], 2, 1, identity=None)
    return wrap(getattr(rule, method)(*arrays, **options))


def _as_floats(value: Any) -> Any:
    """Raises ValueError unless all its Exprs are constants."""
    if type(value) in (list, tuple):
        return type(value)(map(_as_floats, value))
    if not isinstance(value, Expr | ExprArray):
        return value
    if any(x.op != "constant" for x in objects(value).flat):
        raise ValueError
    return objects(value).astype(float)[()]


def _call_function(function: Any, args: Any, options: Any) -> Any:
    if function not in FUNCTIONS:
        with contextlib.suppress(ValueError):
            return function(*_as_floats(args), **{k: _as_floats(x) for k, x in options.items()})
        refuse(f"it calls np.{function.__name__}, which cannot be traced")
    return FUNCTIONS[function](*args, **options)
