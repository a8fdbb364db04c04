"""Steps of a diffusion that do better than Euler's, as expressions.

The components are the first of the state, and a step lasts DURATION.
"""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._formula.derivatives import jacobian
from .._formula.graph import (
    DURATION,
    TIME,
    ZERO,
    component,
    depends_on,
    dot,
    draw,
    is_fixed,
    state,
    substitute,
    value_of,
    walk,
)
from .._formula.monomials import monomials, scaled_rows
from .._formula.rules import where
from .._formula.symbolic import Expr
from .linear_model import Matrix

_TINY = 1e-300


def _is_floored(node: Expr, x: Expr) -> bool:
    """Whether it is x, guarded as users do against falling below zero."""
    others = [arg for arg in node.args if arg is not x]
    if node.op not in ("absolute", "maximum") or len(others) == len(node.args):
        return False
    return all(abs(level) <= 1e-8 if (level := value_of(a)) is not None else False for a in others)


def square_root_components(diffusion: Matrix, guarded: bool) -> list[int]:
    """Those whose noise is a constant times their square root, as in Feller's diffusion.

    A root that the user has guarded against negative states counts only if `guarded` is set.
    """
    if not any(node.op == "sqrt" for node in walk(a for row in diffusion for a in row)):
        return []
    found = []
    for k, (scale, _) in enumerate(scaled_rows(diffusion)):
        match list(scale.powers.values()):
            case [(base, 0.5)] if base is component(k) or (
                guarded and _is_floored(base, component(k))
            ):
                found.append(k)
    return found


def non_negative_components(diffusion: Matrix) -> list[int]:
    """Those whose noise has a root or a logarithm of themselves."""

    def has_root(row: Sequence[Expr], x: Expr) -> bool:
        inner = [node.args[0] for node in walk(row) if node.op in ("sqrt", "log", "power")]
        return any(
            (base is x or _is_floored(base, x)) and power == 1 and bool(own.coefficient > 0)
            for own in monomials(inner)
            if len(own.powers) == 1
            for base, power in own.powers.values()
        )

    return [k for k, row in enumerate(diffusion) if has_root(row, component(k))]


def square_root_step(
    k: int, drift: Expr, row: Sequence[Expr], noise: Sequence[Expr], later_drift: Expr | None = None
) -> Expr:
    """A step that never falls below zero, with the mean and the variance of the true one.

    It is a scaled square of a normal draw (Andersen 2008). Where that cannot have so large a
    variance, it is 0 or else such a square. `later_drift` is that at the end of the step, with this
    component as it was.
    """
    x, ((_, vector),) = component(k), scaled_rows([row])
    ((slope,),) = jacobian([drift], [x])
    rate = (
        slope * DURATION if is_fixed([slope]) else where(abs(slope) < np.inf, slope * DURATION, 0)
    )
    span = DURATION * where(abs(rate) > 1e-8, np.expm1(rate) / rate, 1)
    mean = x + span * (drift if later_drift is None else (drift + later_drift) * 0.5)
    strength = dot(vector, vector)
    direction = [dot([a], [where(strength > 0, 1 / strength.sqrt(), 0)]) for a in vector]
    z, level = dot(direction, noise), np.maximum(mean, 1e-150)
    # The variance over the squared mean; it is exact for a drift that is linear in x.
    spread = (0.5 * strength * span) * (x * np.exp(rate) + level) / (level * level)
    central = np.sqrt(np.maximum(1 - 0.5 * spread, 0))
    square = central + z * (2 * np.sqrt(central * (1 - central)) + (1 - central) * z)
    odds = np.maximum((1 + spread) * (1 / 3), 1)
    moved = where(draw("uniform") * odds < 1, level * odds * abs(square), 0)
    # A drift that pushes it below zero is the model's fault, which the next step reports.
    return where(mean < -_TINY, mean, moved)


def second_order_flow(
    drift: Sequence[Expr], diffusion: Matrix, noise: Sequence[Expr]
) -> list[Expr]:
    """Platen's explicit scheme of weak order 2 (Kloeden and Platen 1992, equation 15.1.3)."""
    x, root, count = state(len(drift)), DURATION.sqrt(), len(noise)
    floored = non_negative_components(diffusion)

    def inside(point: Sequence[Expr]) -> list[Expr]:
        return [y.maximum(0) if k in floored else y for k, y in enumerate(point)]

    def at(values: Sequence[Expr], point: Sequence[Expr], is_later: bool) -> list[Expr]:
        # Just short of the end, where a function of the time may jump.
        time = TIME + DURATION * (1 - 1e-6) if is_later else TIME
        return substitute(values, [TIME, *x], [time, *inside(point)])

    def shifted(base: Sequence[Expr], j: int, sign: int) -> list[Expr]:
        return [y + dot([row[j]], [sign * root]) for y, row in zip(base, diffusion, strict=True)]

    ahead = [y + dot([a], [DURATION]) for y, a in zip(x, drift, strict=True)]
    shocks = [dot(row, [root * z for z in noise]) for row in diffusion]
    euler = [y + shock for y, shock in zip(ahead, shocks, strict=True)]
    ends = at(drift, euler, True)
    flow = [
        y + shock + dot([a + b], [0.5 * DURATION])
        for y, shock, a, b in zip(x, shocks, drift, ends, strict=True)
    ]
    area = _levy_areas()
    for j, r in itertools.product(range(count), repeat=2):
        column, base = [row[j] for row in diffusion], ahead if r == j else x
        up, down = (at(column, shifted(base, r, sign), r == j) for sign in (1, -1))
        product = noise[j] * noise[r] + (-1 if r == j else area(r, j))
        for k, (a, b, own) in enumerate(zip(up, down, column, strict=True)):
            if a is not own or b is not own:
                flow[k] += (0.25 * root) * ((a + b - 2 * own) * noise[j] + (a - b) * product)
    flow = inside(flow)
    for k in square_root_components(diffusion, guarded=True):
        (later,) = at([drift[k]], [*euler[:k], x[k], *euler[k + 1 :]], True)
        is_steady = not any(depends_on([drift[k]], y) for y in [TIME, *x[:k], *x[k + 1 :]])
        flow[k] = square_root_step(k, drift[k], diffusion[k], noise, None if is_steady else later)
    return flow


def _levy_areas() -> Callable[[int, int], Any]:
    """Random signs stand in for them, which is enough for weak order 2."""

    @functools.cache
    def area(r: int, j: int) -> Any:
        return where(draw("uniform") < 0.5, 1, -1) if r < j else ZERO - area(j, r)

    return area
