"""Reads from a graph whether it is linear in the state, or constant between thresholds."""

import itertools
from collections.abc import Sequence

from .graph import COMPARISONS, ONE, ZERO, apply, dot, value_of, walk
from .symbolic import Expr


def linear_forms(roots: Sequence[Expr], variables: Sequence[Expr]) -> dict[int, list[Expr] | None]:
    """By node id: the coefficient of each variable and then the rest, or None if it is not linear.

    Nodes that are free of the variables are left out.
    """
    size = len(variables)
    forms: dict[int, list[Expr] | None] = {
        id(x): [ONE if j == k else ZERO for j in range(size + 1)] for k, x in enumerate(variables)
    }
    for node in walk(roots):
        varying = [id(arg) in forms for arg in node.args]
        if not any(varying):
            continue
        args = [forms.get(id(arg), [*[ZERO] * size, arg]) for arg in node.args]
        known = [form for form in args if form is not None]
        form = None
        if node.op == "check":
            form = args[0]
        elif len(known) < len(args):
            pass
        elif node.op in ("add", "subtract", "negative"):
            form = [apply(node.op, *terms) for terms in zip(*known, strict=True)]
        elif node.op == "multiply" and not all(varying):
            scale, other = node.args[varying[0]], known[varying[1]]
            form = [dot([scale], [term]) for term in other]
        elif node.op == "divide" and not varying[1]:
            form = [dot([term], [1 / node.args[1]]) for term in known[0]]
        elif node.op == "where" and not varying[0]:
            form = [
                a if value_of(a) == value_of(b) is not None else apply("where", node.args[0], a, b)
                for a, b in zip(*known[1:], strict=True)
            ]
        forms[id(node)] = form
    return forms


def linear_rows(roots: Sequence[Expr], variables: Sequence[Expr]) -> list[list[Expr]] | None:
    """For each root its coefficients and then the rest, or None if any root is not linear."""
    forms = linear_forms(roots, variables)
    rows = [forms.get(id(root), [*[ZERO] * len(variables), root]) for root in roots]
    return None if any(row is None for row in rows) else [row for row in rows if row is not None]


def thresholds(roots: Sequence[Expr], x: Expr) -> tuple[list[float], bool]:
    """The values of x where the roots jump or bend, and whether they are constant in between."""
    forms = linear_forms(roots, [x])

    def crossing(node: Expr, level: float | None) -> list[float] | None:
        if level is None:
            return None
        if node.op == "absolute":
            sides = [crossing(node.args[0], sign * level) for sign in (1, -1)]
            return None if sides[0] is None or sides[1] is None else sides[0] + sides[1]
        slope, rest = map(value_of, forms.get(id(node)) or [x, x])
        return None if not slope or rest is None else [(level - rest) / slope]

    cuts: list[float] = []
    exposed = {id(x)}  # the nodes that vary between the cuts
    for node in walk(roots):
        if not any(id(arg) in exposed for arg in node.args):
            continue
        found = None
        if node.op in (*COMPARISONS, "maximum", "minimum"):
            a, b = node.args
            found = crossing(a, value_of(b)) or crossing(b, value_of(a))
        elif node.op == "absolute":
            found = crossing(node.args[0], 0)
        cuts += found or []
        if found is None or node.op not in COMPARISONS:
            exposed.add(id(node))
    finite = sorted({cut for cut in cuts if abs(cut) < float("inf")})
    return finite, not any(id(root) in exposed for root in roots)


def inner_points(cuts: Sequence[float]) -> list[float]:
    """A point in each of the open intervals that the cuts leave."""
    if not cuts:
        return [0.0]
    middles = [a / 2 + b / 2 for a, b in itertools.pairwise(cuts)]
    return [cuts[0] - 1 - abs(cuts[0]), *middles, cuts[-1] + 1 + abs(cuts[-1])]
