"""Writes an expression as a fixed coefficient times powers of other expressions.

That shows which factors cancel, even at states where they vanish, as sqrt(V) does in the ratio of
the two noises of Heston's model.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

from .graph import ONE, ZERO, apply, is_fixed, value_of, walk
from .symbolic import Expr

Powers = dict[Hashable, tuple[Expr, float]]  # each base and its exponent, by the base's structure


@dataclass(frozen=True)
class Monomial:
    coefficient: Expr
    powers: Powers

    @property
    def is_zero(self) -> bool:
        return value_of(self.coefficient) == 0

    def is_like(self, other: "Monomial") -> bool:
        return not self.times(other, -1).powers

    def times(self, other: "Monomial", exponent: int = 1) -> "Monomial":
        """The exponent is 1 or -1."""
        powers = dict(self.powers)
        for key, (base, power) in other.powers.items():
            powers[key] = base, powers.get(key, (base, 0))[1] + exponent * power
        op = "multiply" if exponent == 1 else "divide"
        coefficient = ZERO if self.is_zero else apply(op, self.coefficient, other.coefficient)
        return Monomial(coefficient, {key: x for key, x in powers.items() if x[1] != 0})

    def expression(self) -> Expr:
        total = self.coefficient
        for base, power in () if self.is_zero else self.powers.values():
            total = total * base**power
        return total


def monomials(roots: Sequence[Expr]) -> list[Monomial]:
    """They can be combined with each other, but not with those of another call."""
    keys: dict[Hashable, int] = {}
    found: dict[int, tuple[int, Monomial]] = {}
    for node in walk(roots):
        operands = [found[id(arg)] for arg in node.args]
        meaning = id(node) if node.op == "input" else node.payload
        key = keys.setdefault((node.op, meaning, *(own for own, _ in operands)), len(keys))
        parts = [own for _, own in operands]
        if not any(own.powers for own in parts) and is_fixed([node]):
            found[id(node)] = key, Monomial(node, {})
        else:
            found[id(node)] = key, _combined(node, parts) or Monomial(ONE, {key: (node, 1)})
    return [found[id(root)][1] for root in roots]


def _combined(node: Expr, parts: Sequence[Monomial]) -> Monomial | None:
    match node.op, parts:
        case "check", [value, _]:
            return value
        case "negative", [a]:
            return Monomial(-a.coefficient, a.powers)
        case "multiply", [a, b]:
            return b if b.is_zero else a.times(b)
        case "divide", [a, b]:
            return a.times(b, -1)
        case "add" | "subtract", [a, b] if a.is_zero or b.is_zero or a.is_like(b):
            return Monomial(
                apply(node.op, a.coefficient, b.coefficient), b.powers if a.is_zero else a.powers
            )
        case "sqrt", [a] if [x for _, x in a.powers.values()] == [1] and a.coefficient > 0:
            halved: Powers = {key: (base, 0.5) for key, (base, _) in a.powers.items()}
            return Monomial(a.coefficient.sqrt(), halved)
    return None


def scaled_rows(matrix: Sequence[Sequence[Expr]]) -> list[tuple[Monomial, list[Expr]]]:
    """Each row as a scale times a vector, which is fixed if the entries have a common factor."""
    flat, rows = iter(monomials([a for row in matrix for a in row])), []
    for row in matrix:
        entries = [next(flat) for _ in row]
        used = [x for x in entries if not x.is_zero]
        if used and all(x.is_like(used[0]) for x in used):
            rows.append((Monomial(ONE, used[0].powers), [x.coefficient for x in entries]))
        else:
            vector = [ZERO if x.is_zero else a for x, a in zip(entries, row, strict=True)]
            rows.append((Monomial(ONE, {}), vector))
    return rows
