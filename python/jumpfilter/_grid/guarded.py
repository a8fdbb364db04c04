"""Compiles expressions for a lattice, which reaches states where they may be undefined."""

from collections.abc import Sequence

import numpy as np

from .._formula.breaks import CONSTANT, time_degree
from .._formula.graph import LARGEST, TIME, walk
from .._formula.program import Formula, compile_program
from .._formula.symbolic import Expr, lift
from .._native import core

UNSET = core.Guarded(None, None, 0)


def guarded(
    outputs: Sequence[Expr], extra: Sequence[Expr] = (), *, is_log: bool = False
) -> core.Guarded:
    """See `Guarded` in the core. With `is_log`, the first output may be -inf."""
    valid, timing = lift(True), 0
    for node in walk(outputs):
        if node is TIME:
            timing = 1 if time_degree(outputs) == CONSTANT else 2
        if node.op == "check":
            rule, test = node.payload.rule, node.args[1]
            valid &= (test >= rule.low) & (test <= rule.high)
    for k, output in enumerate(outputs):
        valid &= (output if is_log and k == 0 else abs(output)) <= LARGEST

    def explain(inputs: list[float]) -> None:
        Formula(outputs, 1, extra)(inputs[0], np.array([inputs[1:2]]), *inputs[2:])

    return core.Guarded(compile_program([*outputs, valid], 1, extra, lenient=True), explain, timing)
