"""Compiles expressions for a lattice, which reaches states where they may be undefined."""

from collections.abc import Sequence

import numpy as np

from ..._base.arrays import Floats
from ..._base.native import core
from ..._formula.breaks import CONSTANT, time_degree
from ..._formula.graph import LARGEST, TIME, walk
from ..._formula.program import Formula
from ..._formula.symbolic import Expr, lift

UNSET = core.CheckedFunction(None, None, core.Timing.constant)


class Checked:
    """See `CheckedFunction` in the core. With `is_log`, the first output may be -inf."""

    def __init__(
        self,
        outputs: Sequence[Expr],
        extra: Sequence[Expr] = (),
        *,
        is_log: bool = False,
        names: Sequence[str] | None = None,
    ) -> None:
        valid, self._timing = lift(True), core.Timing.constant
        for node in walk(outputs):
            if node is TIME:
                in_steps = time_degree(outputs) == CONSTANT
                self._timing = core.Timing.in_steps if in_steps else core.Timing.continuous
            if node.op == "check":
                rule, test = node.payload.rule, node.args[1]
                valid &= (test >= rule.low) & (test <= rule.high)
        for k, output in enumerate(outputs):
            valid &= (output if is_log and k == 0 else abs(output)) <= LARGEST
        self._outputs, self._extra, self._names = outputs, extra, names
        self._lenient = Formula([*outputs, valid], 1, extra, lenient=True)

    def at(self, values: Floats) -> core.CheckedFunction:
        def explain(inputs: list[float]) -> None:
            strict, state = Formula(self._outputs, 1, self._extra), np.array([inputs[1:2]])
            strict(inputs[0], state, *inputs[2:], values=values, names=self._names)

        return core.CheckedFunction(self._lenient.at(values), explain, self._timing)
