"""Recognises a function of the time that is a sum of exponentials."""

from collections.abc import Sequence

from .graph import TIME, ZERO, apply, is_fixed, value_of, walk, without_checks
from .linear import linear_rows
from .rules import where
from .symbolic import Expr, lift

Terms = list[tuple[Expr, Expr]]  # each is a weight, times exp(-rate * time)

_MOST_TERMS = 64


def with_powers_as_exponentials(root: Expr) -> Expr:
    """That is quicker. It needs a base that is not negative, as a varying exponent does anyway."""
    done: dict[int, Expr] = {}
    for node in walk([root]):
        args = tuple(done[id(arg)] for arg in node.args)
        exponent = value_of(args[1]) if node.op == "power" else 0
        if exponent is None:
            done[id(node)] = apply("exp", args[1] * apply("log", apply("maximum", args[0], 1e-300)))
        else:
            is_same = all(a is b for a, b in zip(args, node.args, strict=True))
            done[id(node)] = node if is_same else Expr(node.op, args, node.payload, node.boolean)
    return done[id(root)]


def exponential_terms(root: Expr) -> Terms | None:
    """The weights do not read the time, and the rates read only parameters."""
    (root,) = without_checks([root])
    found: dict[int, Terms | None] = {id(TIME): None}
    for node in walk([root]):
        if any(id(arg) in found for arg in node.args):
            terms = _combined(node, [found.get(id(arg), [(arg, ZERO)]) for arg in node.args], found)
            found[id(node)] = terms if terms and len(terms) <= _MOST_TERMS else None
    terms = found.get(id(root), [(root, ZERO)])
    return terms and [(weight, rate) for weight, rate in terms if value_of(weight) != 0]


def _combined(
    node: Expr, parts: Sequence[Terms | None], varying: dict[int, Terms | None]
) -> Terms | None:
    match node.op, parts:
        case "exp", _:
            slope, rest = (linear_rows(node.args, [TIME]) or [[TIME, TIME]])[0]
            return [(apply("exp", rest), -slope)] if is_fixed([slope]) else None
        case "add", [[*a], [*b]]:
            return a + b
        case "subtract", [[*a], [*b]]:
            return a + [(-weight, rate) for weight, rate in b]
        case "negative", [[*a]]:
            return [(-weight, rate) for weight, rate in a]
        case "multiply", [[*a], [*b]]:
            return [(lift(1.0) * v * w, r + s) for v, r in a for w, s in b]
        case "divide", [[*a], [(divisor, less)]]:
            return [(weight / divisor, rate - less) for weight, rate in a]
        case "where", [_, [*a], [*b]] if id(test := node.args[0]) not in varying:
            return [(where(test, w, 0), r) for w, r in a] + [(where(test, 0, w), r) for w, r in b]
    return None
