"""Joins the graphs that the branches of a function gave into one."""

from collections import defaultdict
from collections.abc import Hashable
from typing import Any

import numpy as np

from .graph import LookupTable, checked_only_if, is_source, look_up
from .rules import where
from .symbolic import Expr

Options = dict[int, Expr]  # by the value of the selector


class Numbering:
    """Gives equal graphs one number, or those that differ in their constants alone."""

    def __init__(self, ignores_constants: bool = False) -> None:
        self._ignores_constants = ignores_constants
        self._by_meaning: dict[Hashable, int] = {}
        self._by_id: dict[int, tuple[int, Expr]] = {}  # the node keeps its id taken

    def __call__(self, root: Expr) -> int:
        known, stack = self._by_id, [root]
        while id(root) not in known:
            if missing := [x for x in stack[-1].args if id(x) not in known]:
                stack += missing
                continue
            node = stack.pop()
            is_ignored = self._ignores_constants and node.op == "constant"
            meaning = None if is_ignored else _head(node), *(known[id(x)][0] for x in node.args)
            known[id(node)] = self._by_meaning.setdefault(meaning, len(self._by_meaning)), node
        return known[id(root)][0]


class Merger:
    """What the branches share is kept once, and their constants become tables.

    The result is then no larger than it must be, and is linear wherever each branch is.
    """

    def __init__(self) -> None:
        self.number, self._shape = Numbering(), Numbering(ignores_constants=True)
        self._done: dict[Hashable, Expr] = {}

    def __call__(self, selector: Expr, options: Options) -> Expr:
        """The selector is a truth value or an index. At any other value the result is arbitrary."""
        numbers = tuple(map(self.number, options.values()))
        if len(set(numbers)) == 1:
            return next(iter(options.values()))
        if (key := (self.number(selector), tuple(options), numbers)) not in self._done:
            self._done[key] = self._merged(selector, options)
        return self._done[key]

    def _merged(self, selector: Expr, options: Options) -> Expr:
        nodes = list(options.values())
        is_truth = all(x.boolean for x in nodes)
        if all(x.op == "constant" for x in nodes):
            found = by_value(selector, {k: x.payload for k, x in options.items()})
            return Expr(found.op, found.args, found.payload, is_truth)
        groups: dict[int, Options] = defaultdict(dict)
        for k, node in options.items():
            groups[self._shape(node)][k] = node
        if len(groups) == 1 or self._differ_in_one_operand(nodes):
            columns = zip(*(x.args for x in nodes), strict=True)
            args = tuple(self(selector, dict(zip(options, x, strict=True))) for x in columns)
            return Expr(nodes[0].op, args, nodes[0].payload, is_truth)
        result = None
        for group in groups.values():
            is_taken = by_value(selector, {k: float(k in group) for k in options})
            (own,) = checked_only_if(is_taken, [self(selector, group)])
            result = own if result is None else where(is_taken, own, result)
        assert result is not None
        return result

    def _differ_in_one_operand(self, nodes: list[Expr]) -> bool:
        if len({(_head(x), len(x.args)) for x in nodes}) > 1 or nodes[0].op == "result":
            return False
        columns = zip(*(x.args for x in nodes), strict=True)
        return sum(len(set(map(self.number, own))) > 1 for own in columns) == 1


def by_value(selector: Expr, values: dict[int, float]) -> Expr:
    if selector.boolean and values.keys() == {0, 1}:
        return (
            selector if (values[0], values[1]) == (0, 1) else where(selector, values[1], values[0])
        )
    points = sorted(values)
    table = LookupTable(np.array(points, float), np.array([values[k] for k in points]), False)
    return look_up(table, selector)


def _head(node: Expr) -> Any:
    """All that tells a node apart but its operands."""
    if is_source(node):
        return id(node)
    if node.op == "constant":
        return node.payload.hex()
    return node.op, node.payload.content if node.op == "table" else node.payload
