"""Finds the checks for finite values that a later check makes needless.

A sum or a product is not finite if one of its operands is not.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from .graph import FINITE, value_of
from .scheduling import inputs_reached
from .symbolic import Expr

# How many of an operation's first operands pass an infinity or a NaN on to its result.
_PASSING = {"add": 2, "subtract": 2, "multiply": 2}
_PASSING |= dict.fromkeys(("divide", "negative", "absolute", "sqrt", "check"), 1)
_ADDING = {"add": 2, "subtract": 1, "check": 1}  # the same for +inf, which never becomes -inf


class Needless(NamedTuple):
    checks: set[int]  # the nodes that are checks, and whose value reaches a result
    results: list[bool]  # whether each is checked already, or stays not finite once it has been so


def needless_checks(
    nodes: Sequence[Expr],
    operands: Sequence[tuple[int, ...]],
    results: Sequence[int],
    inputs: dict[int, int],
) -> Needless:
    """For a program whose results replace the inputs after the first."""
    passed = [own[: _PASSING.get(node.op, 0)] for node, own in zip(nodes, operands, strict=True)]
    reaching = set(results)
    for index in reversed(range(len(nodes))):
        reaching.update(passed[index] if index in reaching else ())
    checks = {
        index
        for index, node in enumerate(nodes)
        if node.op == "check"
        and node.payload.rule[:2] == FINITE[:2]
        and operands[index][1] in reaching
    }
    added = [own[: _ADDING.get(node.op, 0)] for node, own in zip(nodes, operands, strict=True)]
    sources, summands = (inputs_reached(nodes, own, inputs) for own in (passed, added))

    def needs_no_check(component: int, index: int) -> bool:
        while index in checks:
            index = operands[index][0]
        bit, node = 1 << (1 + component), nodes[index]
        is_checked = node.op == "check" and operands[index][0] == operands[index][1]
        if is_checked and all(map(math.isfinite, node.payload.rule[:2])):
            return True
        # A value with a floor is never -inf, and a sum with +inf or NaN passes through the floor.
        floored = _floored(nodes, operands, index)
        return bool(sources[index] & bit or (floored is not None and summands[floored] & bit))

    return Needless(checks, [needs_no_check(k, x) for k, x in enumerate(results)])


def _floored(nodes: Sequence[Expr], operands: Sequence[tuple[int, ...]], index: int) -> int | None:
    """The node x, if this one is NumPy's or Python's max of x and a finite constant."""
    own = operands[index]
    if nodes[index].op == "where" and nodes[own[0]].op == "less" and operands[own[0]] == own[:0:-1]:
        own = own[:0:-1]
    elif nodes[index].op != "maximum":
        return None
    floor = value_of(nodes[own[1]])
    return own[0] if floor is not None and math.isfinite(floor) else None
