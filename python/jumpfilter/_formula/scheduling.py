"""Orders the operations of a lean program so that fewer values have to wait in memory."""

from collections.abc import Sequence

from .symbolic import Expr


def lean_order(
    nodes: Sequence[Expr],
    operands: Sequence[tuple[int, ...]],
    results: Sequence[int],
    inputs: dict[int, int],
) -> list[int]:
    """For a program whose results replace the inputs after the first.

    A component is computed after those that read its old value, so it can be written at once. A
    check follows its operands, while they are still in the registers.
    """
    reads = inputs_reached(nodes, operands, inputs)
    order: dict[int, None] = {}
    for k in _readers_first([reads[index] >> 1 for index in results]):
        stack = [results[k]]
        while stack:
            waiting = next((j for j in operands[stack[-1]] if j not in order), None)
            if waiting is None:
                order[stack.pop()] = None
            else:
                stack.append(waiting)
    places = {index: place for place, index in enumerate(order)}
    for index in order:
        if nodes[index].op == "check":
            places[index] = max(places[j] for j in operands[index])
    return sorted(order, key=places.__getitem__)


def inputs_reached(
    nodes: Sequence[Expr], through: Sequence[tuple[int, ...]], inputs: dict[int, int]
) -> list[int]:
    """By node, a bit for each input that those operands lead to."""
    found: list[int] = []
    for node, own in zip(nodes, through, strict=True):
        bits = 1 << inputs[id(node)] if node.op == "input" else 0
        for k in own:
            bits |= found[k]
        found.append(bits)
    return found


def _readers_first(reads: Sequence[int]) -> list[int]:
    """reads[k] has a bit for each component that k reads. A cycle is cut at its first one."""
    left, order = list(range(len(reads))), []
    while left:
        wanted = 0
        for k in left:
            wanted |= reads[k] & ~(1 << k)
        free = [k for k in left if not wanted >> k & 1]
        order += free or left[:1]
        left = [k for k in left if wanted >> k & 1] if free else left[1:]
    return order
