"""Builds and walks graphs of the core's operations.

Besides those operations, a node's `op` is one of:
    input     a value that the core supplies
    constant  the payload
    parameter entry `payload` of the parameters' values, which are given when a program runs
    check     args[0], once args[1] has passed the Check in the payload
    table     the LookupTable in the payload, looked up at args[0]
    call      a Callback's run on the args; it has no value itself
    run       the same for a routine of the core, which is the payload
    history   in a stored trace only: the sum over earlier events of the terms in the payload
    result    output number `payload` of the call or run args[0]
"""

import functools
import operator
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Floats
from .._base.errors import ModelError
from .context import current_notes, parameter_point
from .symbolic import Expr, lift

COMPARISONS = ("less", "less_equal", "equal", "not_equal")

TIME = Expr("input", (), "time")
DURATION = Expr("input", (), "duration")
ZERO, ONE = lift(0.0), lift(1.0)


@functools.cache
def component(index: int) -> Expr:
    return Expr("input", (), index)


@functools.cache
def parameter_node(index: int) -> Expr:
    return Expr("parameter", (), index)


def state(size: int) -> list[Expr]:
    return [component(index) for index in range(size)]


def new_inputs(count: int) -> list[Expr]:
    return [Expr("input") for _ in range(count)]


def value_of(node: Expr) -> float | None:
    """The value of a constant, else None."""
    return float(node.payload) if node.op == "constant" else None


def is_fixed(roots: Iterable[Expr]) -> bool:
    """Whether they read only constants and parameters, and so keep one value throughout a run."""
    return not any(map(is_source, walk(x for x in roots if x.op != "constant")))


def is_source(node: Expr) -> bool:
    return node.op == "input" or node.op.startswith("draw_")


def parameters_read(roots: Iterable[Expr]) -> list[int]:
    return sorted({node.payload for node in walk(roots) if node.op == "parameter"})


# These cannot raise, and Python does them much faster than NumPy.
_PLAIN: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "absolute": operator.abs,
    "less": operator.lt,
}


def apply(op: str, *operands: Any) -> Expr:
    args = tuple(map(lift, operands))
    values = [arg.payload if arg.op == "constant" else None for arg in args]
    if op == "where" and values[0] is not None:
        return args[1] if values[0] else args[2]
    if None not in values:
        if op in _PLAIN:
            return Expr("constant", (), float(_PLAIN[op](*values)))
        if hasattr(np, op):
            with np.errstate(all="ignore"):
                return lift(float(getattr(np, op)(*values)))
    if op in ("add", "multiply"):
        for value, other in zip(values, args[::-1], strict=True):
            if value == (op == "multiply"):
                return other
            if value == 0 and (other.op == "input" or is_fixed([other])):  # others may be NaN
                return ZERO
    if (op, values[-1]) in (("subtract", 0), ("divide", 1)):
        return args[0]
    return Expr(op, args)


def draw(law: str, *parameters: Any) -> Expr:
    """A random number. The payload tells it apart from other draws of the same law."""
    return Expr(f"draw_{law}", tuple(map(lift, parameters)), object())


def dot(left: Iterable[Any], right: Iterable[Any]) -> Expr:
    """A sum of products that leaves out the terms with a constant zero, and their draws."""
    total = ZERO
    for a, b in zip(map(lift, left), map(lift, right), strict=True):
        if value_of(a) != 0 and value_of(b) != 0:
            total = apply("add", apply("multiply", a, b), total)
    return total


class Rule(NamedTuple):
    low: float
    high: float
    advice: str


LARGEST = sys.float_info.max
FINITE = Rule(-LARGEST, LARGEST, "it must be finite")
NON_NEGATIVE = Rule(0.0, LARGEST, "it must be finite and not negative")
POSITIVE = Rule(sys.float_info.min, LARGEST, "it must be finite and positive")
PROBABILITY = Rule(0.0, 1.0, "it must be between 0 and 1")


class Check(NamedTuple):
    rule: Rule
    subject: str


def require(value: Any, rule: Rule, subject: str, test: Any = None) -> Expr:
    """The value, provided that `test` (by default the value itself) obeys the rule.

    A constant is checked now, and so are parameters while `build` is traced. Anything else is
    checked by the core each time it is computed.
    """
    value = lift(value)
    test = value if test is None else lift(test)
    known = value_of(test)
    if known is None and (point := parameter_point.get()):
        known = point.number(test)
        point.require(apply("multiply", test >= rule.low, test <= rule.high))
    if known is None:
        return Expr("check", (value, test), Check(rule, subject))
    if not rule.low <= known <= rule.high:
        raise ModelError(
            f"{subject} is {known:.12g}; {rule.advice}".replace(" is nan;", " is NaN;")
        )
    return value  # type: ignore[no-any-return]


def fail_if(condition: Any, value: Any, reason: str) -> Expr:
    """The value, unless the user's function that is being traced would have raised."""
    if value_of(lift(condition)) == 0:
        return lift(value)
    notes = current_notes()
    check = Check(Rule(0, 0, reason), f"{notes.name if notes else 'a function'} failed")
    return Expr("check", (lift(value), lift(condition)), check, lift(value).boolean)


@dataclass(eq=False, frozen=True)
class LookupTable:
    points: Floats
    values: Floats
    linear: bool

    @functools.cached_property
    def content(self) -> tuple[bytes, bytes, bool]:
        """Equal for tables that give the same values."""
        points, values = (np.asarray(x, float).tobytes() for x in (self.points, self.values))
        return points, values, self.linear


def look_up(table: LookupTable, x: Any) -> Expr:
    return Expr("table", (lift(x),), table)


@dataclass(eq=False, frozen=True)
class Callback:
    """Python code from an (inputs, n) array to an (outputs, n) array."""

    function: Callable[[Floats], Floats]
    outputs: int
    stepwise: frozenset[int] = frozenset()  # if it reads the time alone: outputs that only jump


def call(callback: Callback, operands: Sequence[Any]) -> list[Expr]:
    node = Expr("call", tuple(map(lift, operands)), callback)
    return [Expr("result", (node,), index) for index in range(callback.outputs)]


def run(routine: Any, outputs: int, operands: Sequence[Expr]) -> list[Expr]:
    node = Expr("run", tuple(operands), routine)
    return [Expr("result", (node,), index) for index in range(outputs)]


def walk(roots: Iterable[Expr]) -> Iterator[Expr]:
    """Each node once, after its operands. It does not recurse, as graphs can be deep."""
    seen: set[int] = set()
    stack: list[tuple[Any, Iterator[Expr]]] = [(None, iter(roots))]
    while stack:
        for node in stack[-1][1]:
            if id(node) not in seen:
                seen.add(id(node))
                if node.args:
                    stack.append((node, iter(node.args)))
                    break
                yield node
        else:
            if (node := stack.pop()[0]) is not None:
                yield node


def depends_on(roots: Iterable[Expr], node: Expr) -> bool:
    return any(other is node for other in walk(roots))


def calls_back(roots: Iterable[Expr]) -> bool:
    """A call on parameters alone does not count, as it is made only once."""
    return any(node.op == "call" and not is_fixed([node]) for node in walk(roots))


def checked_only_if(condition: Expr, roots: Sequence[Expr]) -> list[Expr]:
    """The roots, with their checks waived where the condition is false."""
    done: dict[int, Expr] = {}
    for node in walk(roots):
        args = tuple(done[id(arg)] for arg in node.args)
        if node.op == "check":
            rule = node.payload.rule
            args = (args[0], apply("where", condition, args[1], min(max(0, rule.low), rule.high)))
        same = all(a is b for a, b in zip(args, node.args, strict=True))
        done[id(node)] = node if same else Expr(node.op, args, node.payload, node.boolean)
    return [done[id(root)] for root in roots]


def without_checks(roots: Sequence[Expr]) -> list[Expr]:
    done: dict[int, Expr] = {}
    for node in walk(roots):
        args = tuple(done[id(arg)] for arg in node.args)
        same = all(a is b for a, b in zip(args, node.args, strict=True))
        own = node if same else Expr(node.op, args, node.payload)
        done[id(node)] = args[0] if node.op == "check" else own
    return [done[id(root)] for root in roots]


def substitute(
    roots: Sequence[Expr], old: Sequence[Expr], new: Sequence[Any], *, redraw: bool = False
) -> list[Expr]:
    """The roots with nodes replaced. Random draws stay the same draws unless `redraw` is set."""
    done = {id(a): lift(b) for a, b in zip(old, new, strict=True)}
    for node in walk(roots):
        if id(node) in done:
            continue
        args = tuple(done[id(arg)] for arg in node.args)
        if redraw and node.op.startswith("draw_"):
            done[id(node)] = Expr(node.op, args, object())
        elif all(a is b for a, b in zip(args, node.args, strict=True)):
            done[id(node)] = node
        else:
            done[id(node)] = Expr(node.op, args, node.payload)
    return [done[id(root)] for root in roots]


def with_zeros(roots: Sequence[Expr], variables: Sequence[Expr]) -> list[Expr]:
    return with_constants(roots, variables, [0] * len(variables))


def with_constants(
    roots: Sequence[Expr], variables: Sequence[Expr], numbers: Sequence[float]
) -> list[Expr]:
    """The roots where the variables are those numbers. Any product with 0 is dropped."""
    done = {id(x): lift(number) for x, number in zip(variables, numbers, strict=True)}
    for node in walk(roots):
        if id(node) not in done:
            args = [done[id(arg)] for arg in node.args]
            vanishes = node.op == "multiply" and any(value_of(arg) == 0 for arg in args)
            is_leaf = node.op == "parameter"
            done[id(node)] = (
                ZERO if vanishes else node if is_leaf else simplified(node, args, np.empty(0))
            )
    return [done[id(root)] for root in roots]


def with_values(roots: Sequence[Expr], values: Floats) -> list[Expr]:
    """The roots with numbers for their parameters, simplified as if they had been built so."""
    done: dict[int, Expr] = {}
    for node in walk(roots):
        done[id(node)] = simplified(node, [done[id(arg)] for arg in node.args], values)
    return [done[id(root)] for root in roots]


def simplified(node: Expr, args: Sequence[Expr], values: Floats) -> Expr:
    """One step of `with_values`, given what has become of the node's operands."""
    if node.op == "parameter":
        return lift(values[node.payload])
    if all(a is b for a, b in zip(args, node.args, strict=True)):
        return node
    return (
        apply(node.op, *args) if node.payload is None else Expr(node.op, tuple(args), node.payload)
    )
