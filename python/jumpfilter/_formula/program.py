"""Turns a graph into a program for the core."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from .._arrays import Floats
from .._errors import ModelError
from .._native import core
from .fusion import fuse
from .graph import DURATION, TIME, Callback, calls_back, state, walk
from .symbolic import Expr

MOST_OPERATIONS = 10**6


def block_size(roots: Sequence[Expr]) -> int:
    """Small enough to stay in cache, unless each block costs a call into Python."""
    return 16384 if calls_back(roots) else 1024


def compile_program(
    outputs: Sequence[Expr],
    size: int,
    extra: Sequence[Expr] = (),
    *,
    lenient: bool = False,
    in_place: bool = False,
) -> core.Program:
    """The inputs are the time, the `size` components of the state, then `extra`.

    A lenient program has no checks, and gives NaN where a callback fails. With `in_place` the
    outputs are written over the state.
    """
    inputs = [TIME, *state(size), *extra]
    nodes, operands, results = _distinct_nodes(outputs, lenient)
    if len(nodes) > MOST_OPERATIONS:
        raise ModelError(
            f"the model's formulas have {len(nodes):,} operations, and the limit is "
            f"{MOST_OPERATIONS:,}; shorten a loop in its functions, or use fewer components"
        )
    input_names = {id(node): name for name, node in enumerate(inputs)}
    varying = {
        k for k, x in enumerate(nodes) if x.op == "input" and x is not TIME and x is not DURATION
    }
    fused, absorbed = fuse(nodes, operands, results, varying)

    program = core.Program(len(inputs))
    names: dict[int, int] = {}
    for index, node in enumerate(nodes):
        if node.op == "input":
            names[index] = input_names[id(node)]
        elif index in fused:
            name, args = fused[index]
            names[index] = program.apply(name, [names[a] for a in args])
        elif index not in absorbed:
            names[index] = _emit(program, node, [names[a] for a in operands[index]], lenient)
    values = [names[index] for index in results]
    if in_place:
        program.overwrite_state(values)
    program.finish(list(range(1, 1 + size)) if in_place else values)
    return program


class Formula:
    """Expressions compiled once, to be evaluated on arrays of times and (n, size) states."""

    def __init__(
        self, outputs: Sequence[Expr], size: int, extra: Sequence[Expr] = (), lenient: bool = False
    ) -> None:
        self._program = compile_program(outputs, size, extra, lenient=lenient)
        self._size, self._block_size = size, block_size(outputs)

    def __call__(
        self, times: Any, states: Floats, *extra: Any, key: Sequence[int] = (0, 0, 0)
    ) -> Floats:
        """Returns (outputs, n)."""
        inputs = [times, *states.T, *extra]
        return self._program.evaluate(inputs, self._size, len(states), self._block_size, key)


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
        case "constant", value:
            return program.constant(value)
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
