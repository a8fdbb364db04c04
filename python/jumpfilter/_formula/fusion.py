"""Finds the groups of operations that the core can do as one."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from .symbolic import Expr

_PRODUCT, _GAP = ("multiply", "a", "b"), ("subtract", "a", "b")
_SCALED = "multiply", "c", "d"
# By the core's name for each; its operands are the letters, in alphabetical order. Outside
# Poisson's term, d is the same for all members.
_PATTERNS: dict[str, Any] = {
    "poisson_term": ("add", ("subtract", ("xlogy", "a", ("multiply", "b", "c")), "d"), _GAP),
    "add_scaled_product": ("add", ("multiply", ("multiply", "a", "d"), "b"), "c"),
    "add_products": ("add", _PRODUCT, _SCALED),
    "subtract_products": ("subtract", _SCALED, _PRODUCT),
    "multiply_add": ("add", _PRODUCT, "c"),
    "subtract_product": ("subtract", "c", _PRODUCT),
    "multiply_subtract": ("subtract", _PRODUCT, "c"),
    "multiply_twice": ("multiply", _PRODUCT, "c"),
    "add_multiply": ("multiply", ("add", "a", "b"), "c"),
    "subtract_multiply": ("multiply", _GAP, "c"),
    # Python's own max and min.
    "at_least": ("where", ("less", "a", "b"), "b", "a"),
    "at_most": ("where", ("less", "b", "a"), "b", "a"),
}
_BY_ROOT = {
    op: [own for own in _PATTERNS.items() if own[1][0] == op] for op, *_ in _PATTERNS.values()
}

_Match = dict[Any, int]  # the node that each part of a pattern stands for


def fuse(
    nodes: Sequence[Expr],
    operands: Sequence[tuple[int, ...]],
    results: Sequence[int],
    varying: set[int],
) -> tuple[dict[int, tuple[str, list[int]]], set[int]]:
    """The operation and operands that replace some nodes, and the nodes that those absorb.

    `varying` are the inputs that differ between members. A node that depends on none of them and on
    no draw is left alone, as the core works it out once for the whole block.
    """
    uses = Counter([*results, *(k for own in operands for k in own)])
    varies: list[bool] = []
    for index, (node, own) in enumerate(zip(nodes, operands, strict=True)):
        varies.append(index in varying or node.op[:5] == "draw_" or any(varies[k] for k in own))

    def matches(pattern: Any, index: int, found: _Match) -> Iterator[_Match]:
        if pattern in found or isinstance(pattern, str):
            if found.get(pattern, index) == index:
                yield {**found, pattern: index}
        elif nodes[index].op == pattern[0] and varies[index]:
            own, found = operands[index], {**found, pattern: index}
            for order in (own, own[::-1])[: 1 + (pattern[0] in ("add", "multiply"))]:
                partial = [found]
                for part, k in zip(pattern[1:], order, strict=True):
                    partial = [x for earlier in partial for x in matches(part, k, earlier)]
                yield from partial

    fused: dict[int, tuple[str, list[int]]] = {}
    absorbed: set[int] = set()
    for index in reversed(range(len(nodes))):
        if index in absorbed or not varies[index]:
            continue
        for name, found in (
            (name, x)
            for name, own in _BY_ROOT.get(nodes[index].op, ())
            for x in matches(own, index, {})
        ):
            if name != "poisson_term" and "d" in found and varies[found["d"]]:
                continue
            letters = [found[x] for x in "abcd" if x in found]
            inner = {k for part, k in found.items() if isinstance(part, tuple)}
            inside = [k for own in inner for k in operands[own]]
            if all(uses[k] == inside.count(k) and k not in letters for k in inner - {index}):
                fused[index] = name, letters
                absorbed |= inner - {index}
                break
    return fused, absorbed
