"""Finds the checks for finite values that a later check makes needless.

A sum or a product is not finite if one of its operands is not.
"""

from collections.abc import Sequence
from typing import NamedTuple

from .graph import FINITE
from .symbolic import Expr

# How many of an operation's first operands pass an infinity or a NaN on to its result.
_PASSING = {"add": 2, "subtract": 2, "multiply": 2}
_PASSING |= dict.fromkeys(("divide", "negative", "absolute", "sqrt", "check"), 1)


class Needless(NamedTuple):
    checks: set[int]  # the nodes that are checks, and whose value reaches a result
    results: list[bool]  # whether each stays not finite in all later steps, once it has been so


def needless_checks(
    nodes: Sequence[Expr],
    operands: Sequence[tuple[int, ...]],
    results: Sequence[int],
    inputs: dict[int, int],
) -> Needless:
    """For a program whose results replace the inputs after the first."""
    passed = [own[: _PASSING.get(node.op, 0)] for node, own in zip(nodes, operands, strict=True)]
    sources: list[int] = []  # by node, a bit for each input that it passes on
    for node, own in zip(nodes, passed, strict=True):
        bits = 1 << inputs[id(node)] if node.op == "input" else 0
        for k in own:
            bits |= sources[k]
        sources.append(bits)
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
    return Needless(checks, [bool(sources[x] >> (1 + k) & 1) for k, x in enumerate(results)])
