"""What each traceable NumPy function means in terms of the core's operations."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .context import refuse
from .graph import COMPARISONS, ONE, LookupTable, apply, look_up, value_of
from .named import plain as unnamed
from .symbolic import FUNCTIONS, UFUNCS, Expr, ExprArray, elementwise, lift, objects, wrap


def _marked(node: Expr, boolean: bool) -> Expr:
    return node if node.boolean == boolean else Expr(node.op, node.args, node.payload, boolean)


def _number(op: str, *operands: Any) -> Expr:
    return _marked(apply(op, *operands), False)


def _truth(op: str, *operands: Any) -> Expr:
    return _marked(apply(op, *operands), True)


def _as_truth(x: Expr) -> Expr:
    return x if x.boolean else _truth("not_equal", x, 0)


def _arithmetic(op: str, on_truths: str | None) -> Callable[..., Expr]:
    """On truth values alone, NumPy's arithmetic is logic, or an error."""

    def rule(*operands: Expr) -> Expr:
        if not all(x.boolean for x in operands):
            return _number(op, *operands)
        if on_truths is None:
            refuse(f"it applies {op} to truth values alone; multiply one by 1.0 first")
        return _truth(on_truths, *operands)

    return rule


def _bitwise(logical: str) -> Callable[..., Expr]:
    def rule(*operands: Expr) -> Expr:
        if not all(x.boolean for x in operands):
            refuse("it applies &, |, ^ or ~ to numbers")
        return UFUNCS[logical](*operands)

    return rule


def where(condition: Any, yes: Any, no: Any) -> Expr:
    return _marked(apply("where", condition, yes, no), lift(yes).boolean and lift(no).boolean)


def _power(base: Expr, exponent: Expr) -> Expr:
    known = value_of(exponent)
    if known is None or value_of(base) is not None or not abs(known) <= 16:
        return _number("power", base, exponent)
    if known != int(known):
        return _number("sqrt", base) if known == 0.5 else _number("exp", known * apply("log", base))
    result, square, left = ONE, base, abs(int(known))
    while left:
        if left % 2:
            result = apply("multiply", result, square)
        square, left = apply("multiply", square, square), left // 2
    return _marked(result, False) if known >= 0 else _number("divide", 1, result)


def _log_add_exp(a: Expr, b: Expr) -> Expr:
    gap = where(a == b, 0, apply("absolute", apply("subtract", a, b)))  # a and b may be infinite
    return _number("add", apply("maximum", a, b), apply("log1p", apply("exp", -gap)))


def _astype(x: Expr, dtype: np.dtype[Any]) -> Expr:
    if dtype == np.bool_:
        return _as_truth(x)
    if dtype == np.float64 or (dtype == np.int64 and x.boolean):
        return _marked(x, False)
    if dtype == np.int64:
        return UFUNCS["trunc"](x)
    refuse(f"it converts to {dtype}")


_PRIMITIVES = """divide copysign rint floor sqrt exp expm1 log log1p tanh sin cos remainder hypot
    arctan2 cbrt log2 log10 arcsin arccos arctan sinh cosh arcsinh arccosh arctanh erf erfc
    gammaln"""

UFUNCS.update({name: functools.partial(_number, name) for name in _PRIMITIVES.split()})
UFUNCS.update({name: functools.partial(_truth, name) for name in COMPARISONS})
UFUNCS.update(
    # Two truth values add up to "or" or to a count, depending on the array that holds them.
    add=_arithmetic("add", None),
    multiply=_arithmetic("multiply", "multiply"),
    subtract=_arithmetic("subtract", None),
    negative=_arithmetic("negative", None),
    absolute=_arithmetic("absolute", "absolute"),
    maximum=_arithmetic("maximum", "maximum"),
    minimum=_arithmetic("minimum", "minimum"),
    greater=lambda a, b: _truth("less", b, a),
    greater_equal=lambda a, b: _truth("less_equal", b, a),
    logical_and=lambda a, b: _truth("multiply", _as_truth(a), _as_truth(b)),
    logical_or=lambda a, b: _truth("maximum", _as_truth(a), _as_truth(b)),
    logical_xor=lambda a, b: _truth("not_equal", _as_truth(a), _as_truth(b)),
    logical_not=lambda x: _truth("equal", x, 0),
    bitwise_and=_bitwise("logical_and"),
    bitwise_or=_bitwise("logical_or"),
    bitwise_xor=_bitwise("logical_xor"),
    invert=_bitwise("logical_not"),
    isnan=lambda x: x != x,
    isinf=lambda x: abs(x) == math.inf,
    isfinite=lambda x: abs(x) < math.inf,
    positive=lambda x: x,
    conjugate=lambda x: x,
    fabs=lambda x: _number("absolute", x),
    square=lambda x: _number("multiply", x, x),
    reciprocal=lambda x: 1.0 / x,
    power=_power,
    float_power=_power,
    exp2=lambda x: _number("power", 2, x),
    logaddexp=_log_add_exp,
    tan=lambda x: apply("sin", x) / apply("cos", x),
    deg2rad=lambda x: x * (math.pi / 180),
    rad2deg=lambda x: x * (180 / math.pi),
    ceil=lambda x: _number("negative", apply("floor", apply("negative", x))),
    trunc=lambda x: _number("copysign", apply("floor", apply("absolute", x)), x),
    floor_divide=lambda a, b: where(b == 0, a / b, _number("rint", (a - a % b) / b)),
    sign=lambda x: where(x > 0, 1, where(x < 0, -1, where(x == 0, 0, math.nan))),
    heaviside=lambda x, middle: where(x > 0, 1, where(x < 0, 0, where(x == 0, middle, math.nan))),
    fmax=lambda a, b: where((a > b) | (b != b), a, b),
    fmin=lambda a, b: where((a < b) | (b != b), a, b),
    clip=lambda x, low, high: UFUNCS["minimum"](UFUNCS["maximum"](x, low), high),
    expit=lambda x: 1.0 / (1.0 + apply("exp", -x)),
    logit=lambda p: apply("log", p / (1.0 - p)),
    ndtr=lambda x: 0.5 * apply("erfc", x * -math.sqrt(0.5)),
    astype=_astype,
)


def _clip(x: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    for bound, limit in (
        (a_min, np.maximum),
        (min, np.maximum),
        (a_max, np.minimum),
        (max, np.minimum),
    ):
        x = x if bound is None else limit(x, bound)
    return x


def _select(conditions: Any, choices: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(conditions, choices, strict=True))):
        default = elementwise(where, condition, choice, default)
    return default


def _piecewise(x: Any, conditions: Any, pieces: Any) -> Any:
    values = [piece(x) if callable(piece) else piece for piece in pieces]
    count = len(conditions)
    return _select(conditions[::-1], values[:count][::-1], [*values, 0][count])


def _interp(x: Any, xp: Any, fp: Any) -> Any:
    table = LookupTable(np.array(xp, dtype=float), np.array(fp, dtype=float), linear=True)
    if table.points.shape != table.values.shape or not np.all(np.diff(table.points) >= 0):
        refuse("it interpolates between points that are not sorted")
    return elementwise(lambda one: look_up(table, one), x)


def _count_below(x: Any, edges: Any, inclusive: bool) -> Any:
    edges = np.array(edges, dtype=float)
    if edges.ndim != 1 or not np.all(np.diff(edges) >= 0):
        refuse("it searches edges that are not sorted")
    return sum((1 * (edge <= x if inclusive else edge < x) for edge in edges), 0)


def _reduction(ufunc: Any) -> Callable[..., Any]:
    def rule(x: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
        array = np.atleast_1d(objects(x)).view(ExprArray)
        return ufunc.reduce(array, axis=axis, keepdims=keepdims)

    return rule


def _mean(x: Any, axis: int | None = None) -> Any:
    array = objects(x)
    return np.sum(x, axis=axis) / (array.size if axis is None else array.shape[axis])


def _on_objects(function: Callable[..., Any]) -> Callable[..., Any]:
    """For functions that only rearrange entries, or add and multiply them."""

    def plain(value: Any) -> Any:
        if type(value) in (list, tuple):
            return type(value)(map(plain, value))
        if isinstance(value, ExprArray):  # not a copy, as the function may return a view
            return unnamed(value).view(np.ndarray)
        is_symbolic = isinstance(value, Expr) or getattr(value, "dtype", None) == np.object_
        return objects(value) if is_symbolic else value

    return lambda *args, **options: wrap(function(*plain(args), **options))


FUNCTIONS.update(
    {
        np.where: lambda condition, yes, no: elementwise(where, condition, yes, no),
        np.clip: _clip,
        np.select: _select,
        np.interp: _interp,
        np.digitize: lambda x, bins, right=False: _count_below(x, bins, not right),
        np.searchsorted: lambda a, v, side="left": _count_below(v, a, side == "right"),
        np.round: lambda x, decimals=0: np.rint(x * 10.0**decimals) / 10.0**decimals,
        np.piecewise: _piecewise,
        np.polyval: lambda terms, x: functools.reduce(lambda y, term: y * x + term, terms, 0 * x),
        np.sum: _reduction(np.add),
        np.prod: _reduction(np.multiply),
        np.max: _reduction(np.maximum),
        np.min: _reduction(np.minimum),
        np.any: _reduction(np.logical_or),
        np.all: _reduction(np.logical_and),
        np.cumsum: lambda x: np.add.accumulate(np.ravel(x)),
        np.mean: _mean,
        np.fill_diagonal: lambda array, value: np.fill_diagonal(
            array.view(np.ndarray), objects(value)
        ),
        np.linalg.norm: lambda x: np.sqrt(np.sum(np.square(x))),
    }
)
_REARRANGING = """dot inner outer trace diag diff stack hstack vstack concatenate append reshape
    ravel transpose squeeze flip roll copy shape ndim size atleast_1d atleast_2d broadcast_to
    zeros_like ones_like empty_like full_like tile repeat kron block column_stack diagonal diagflat
    swapaxes moveaxis expand_dims take delete insert tril triu einsum tensordot split"""
FUNCTIONS.update({f: _on_objects(f) for f in (getattr(np, name) for name in _REARRANGING.split())})
