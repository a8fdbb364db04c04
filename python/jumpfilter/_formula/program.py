"""Turns a graph into a program for the core."""

import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from .._base.arrays import Floats
from .._base.cache import SizedCache
from .._base.errors import ModelError
from .._base.native import core
from .finiteness import needless_checks
from .fusion import fuse
from .graph import DURATION, TIME, Callback, calls_back, is_source, state, value_of, walk
from .scheduling import lean_order
from .symbolic import Expr, is_symbolic, objects

MOST_OPERATIONS = 10**6
_MOST_EARLY_DRAWS = 32  # more would not stay in cache
NO_VALUES: Floats = np.empty(0)  # for a model with no parameters

# By the structure of their graphs. A size is about ten bytes, so this holds some 20 MB.
_programs = SizedCache(2_000_000)
_SIZE_OF_A_NODE, _SIZE_OF_A_PROGRAM = 40, 400


def block_size(roots: Sequence[Expr]) -> int:
    """Small enough to stay in cache, unless each block costs a call into Python."""
    return 16 * core.BLOCK_SIZE if calls_back(roots) else core.BLOCK_SIZE


class Formula:
    """Expressions as a program of the core, which serves all values of their parameters.

    Its inputs are the time, the `size` components of the state, then `extra`. A lenient program has
    no checks, and gives NaN where a callback fails. With `in_place` the outputs are written over
    the state, after a check that they are finite unless `is_finite` vouches for that.

    A `lean` program in place is quicker. It leaves out the checks that `finiteness` finds needless,
    so the caller must check the state in the end, and its errors do not describe the right state.

    The last `shared` of the extra inputs are expected to be the same for all members, as a datum
    is. That only decides which operations are fused.

    Constants are given to the program in the same way as parameters, so graphs that differ only in
    their numbers are compiled once.
    """

    def __init__(
        self,
        outputs: Sequence[Expr],
        size: int,
        extra: Sequence[Expr] = (),
        lenient: bool = False,
        in_place: bool = False,
        is_finite: bool = False,
        lean: bool = False,
        shared: int = 0,
    ) -> None:
        nodes, operands, results = _distinct_nodes(outputs, lenient)
        if len(nodes) > MOST_OPERATIONS:
            raise ModelError(
                f"the model's formulas have {len(nodes):,} operations, and the limit is "
                f"{MOST_OPERATIONS:,}; shorten a loop in its functions, or use fewer components"
            )
        inputs = {id(node): name for name, node in enumerate([TIME, *state(size), *extra])}
        self._constants = np.array([x.payload for x in nodes if x.op == "constant"], dtype=float)
        self.parameters = [x.payload for x in nodes if x.op == "parameter"]

        calls = [node for node in nodes if node.op in ("call", "run")]
        self._size, self._block_size = size, block_size(calls)

        def emit() -> core.Program:
            checked, skipped = [not is_finite] * len(results), None
            if lean:
                skipped, lasting = needless_checks(nodes, operands, results, inputs)
                checked = [not (is_finite or own) for own in lasting]
            steady = {id(x) for x in (TIME, DURATION, *extra[len(extra) - shared :])}
            varying = {k for k, x in enumerate(nodes) if x.op == "input" and id(x) not in steady}
            program, values = _emit_steps(
                nodes, operands, results, inputs, varying, lenient, skipped
            )
            if in_place:
                program.overwrite_state(values, checked, lean)
            program.finish(list(range(1, 1 + size)) if in_place else values)
            return program

        if calls:  # these have no structure to compare
            self._program = emit()
        else:
            details = tuple(_detail(node, inputs) for node in nodes)
            form = size, len(extra), in_place, is_finite, lean, shared
            key = details, tuple(operands), tuple(results), form
            tables = sum(4 * len(x.payload.points) for x in nodes if x.op == "table")
            weight = _SIZE_OF_A_PROGRAM + _SIZE_OF_A_NODE * len(nodes) + tables
            self._program = _programs(key, weight, emit)
        self._bound = None if self.parameters else self._program.bind(self._constants)

    def at(self, values: Floats = NO_VALUES) -> core.Program:
        return self._bound or self._program.bind(np.concatenate((self._constants, values)))

    def __call__(
        self,
        times: Any,
        states: Floats,
        *extra: Any,
        key: Sequence[int] = (0, 0, 0),
        values: Floats = NO_VALUES,
        names: Sequence[str] | None = None,
    ) -> Floats:
        """The (outputs, n) results at arrays of times and of (n, size) states."""
        inputs, program = [times, *states.T, *extra], self.at(values)
        return program.evaluate(inputs, self._size, len(states), self._block_size, key, names or ())

    def numbers(self, values: Floats) -> Floats:
        """The outputs, if they read no input."""
        return self._program.numbers(np.concatenate((self._constants, values)))

    def identity(self, values: Floats) -> Hashable:
        """Equal only for programs that compute the same, at the values given to each."""
        return self._program, self._constants.tobytes(), values[self.parameters].tobytes()


def bind_optional(formula: Formula | None, values: Floats) -> core.Program | None:
    return None if formula is None else formula.at(values)


class Numbers:
    """An array of numbers, some of which may be expressions of the parameters."""

    def __init__(self, entries: Any) -> None:
        self._compiled = None
        if not is_symbolic(entries):
            self._known = np.asarray(entries, dtype=float)
            return
        array = objects(entries)
        known = [value_of(x) for x in array.flat]
        self._known = np.array(known, dtype=float).reshape(array.shape)
        if None in known:
            self._compiled = Formula(list(array.flat), 0)

    def at(self, values: Floats = NO_VALUES) -> Floats:
        """The caller must not write into the result."""
        if self._compiled is None:
            return self._known
        return self._compiled.numbers(values).reshape(self._known.shape)


def _detail(node: Expr, inputs: dict[int, int]) -> Hashable:
    """What tells a node apart, besides its operands and the value of a constant."""
    if node.op == "input":
        return inputs[id(node)], node is DURATION
    if node.op == "constant":
        return node.op, math.isnan(node.payload), math.isinf(node.payload)
    if node.op == "table":
        return node.payload.content  # type: ignore[no-any-return]
    return node.op if node.payload is None or is_source(node) else (node.op, node.payload)


def _emit_steps(
    nodes: Sequence[Expr],
    operands: Sequence[tuple[int, ...]],
    results: Sequence[int],
    inputs: dict[int, int],
    varying: set[int],
    lenient: bool,
    needless: set[int] | None,
) -> tuple[core.Program, list[int]]:
    """Also the names of the results. A lean program leaves out the checks that are `needless`."""
    skipped = needless or set()
    same = list(range(len(nodes)))
    for index in sorted(skipped):
        same[index] = same[operands[index][0]]
    operands = [() if k in skipped else tuple(same[j] for j in x) for k, x in enumerate(operands)]
    results = [same[index] for index in results]
    fused, absorbed = fuse(nodes, operands, results, varying)
    program, names = core.Program(len(inputs)), dict[int, int]()
    constants = {k: j for j, k in enumerate(k for k, x in enumerate(nodes) if x.op == "constant")}
    # Draws that come first do not cut the arithmetic into short chains.
    draws = [k for k, node in enumerate(nodes) if node.op.startswith("draw_")]
    if len(draws) <= _MOST_EARLY_DRAWS and not any(operands[k] for k in draws):
        names = {k: program.apply(nodes[k].op, []) for k in draws}
    # Other draws must come in the order in which a run with all the checks makes them.
    may_reorder = needless is not None and len(names) == len(draws)
    for index in lean_order(nodes, operands, results, inputs) if may_reorder else range(len(nodes)):
        if index in names or index in skipped:
            continue
        node = nodes[index]
        if node.op == "input":
            names[index] = inputs[id(node)]
        elif node.op == "constant":
            names[index] = program.parameter(constants[index])
        elif node.op == "parameter":
            names[index] = program.parameter(len(constants) + node.payload)
        elif index in fused:
            name, args = fused[index]
            names[index] = program.apply(name, [names[a] for a in args])
        elif index not in absorbed:
            names[index] = _emit(program, node, [names[a] for a in operands[index]], lenient)
    return program, [names[index] for index in results]


def _distinct_nodes(
    outputs: Sequence[Expr], lenient: bool
) -> tuple[list[Expr], list[tuple[int, ...]], list[int]]:
    """Merges equal subexpressions. Returns the nodes, and the operands and outputs by index."""
    nodes: list[Expr] = []
    operands: list[tuple[int, ...]] = []
    by_meaning: dict[Hashable, int] = {}
    by_identity: dict[int, int] = {}
    for node in walk(outputs):
        args = tuple(by_identity[id(arg)] for arg in node.args)
        if lenient and node.op == "check":
            by_identity[id(node)] = args[0]
            continue
        detail = node.payload.hex() if node.op == "constant" else node.payload
        meaning = id(node) if node.op == "input" else (node.op, args, detail)
        if meaning not in by_meaning:
            by_meaning[meaning] = len(nodes)
            nodes.append(node)
            operands.append(args)
        by_identity[id(node)] = by_meaning[meaning]
    return nodes, operands, [by_identity[id(output)] for output in outputs]


def _emit(program: core.Program, node: Expr, args: list[int], lenient: bool) -> int:
    match node.op, node.payload:
        case "check", (rule, subject):
            program.require(args[1], rule.low, rule.high, subject, rule.advice)
            return args[0]
        case "table", table:
            return program.look_up(table.points, table.values, table.linear, args[0])
        case "call", callback:
            function = _forgiving(callback) if lenient else callback.function
            return program.call(function, args, callback.outputs)
        case "run", routine:
            return program.run(routine, args)
        case "maximum" | "minimum", _ if (bound := value_of(node.args[1])) is not None:
            if not math.isnan(bound):
                return program.apply("at_least" if node.op == "maximum" else "at_most", args)
        case "result", index:
            return args[0] + int(index)
    return program.apply(node.op, args)


def _forgiving(callback: Callback) -> Callable[[Floats], Floats]:
    def function(inputs: Floats) -> Floats:
        try:
            return callback.function(inputs)
        except ModelError:
            if inputs.shape[1] <= 16:
                return np.full((callback.outputs, inputs.shape[1]), np.nan)
            return np.hstack([function(half) for half in np.array_split(inputs, 2, axis=1)])

    return function
