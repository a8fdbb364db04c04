"""What the random draws in a user's function become, which depends on why it is being called.

In a trace they stay symbols. In the real calls that check a trace, each is a fixed function of its
law's parameters. In a callback they are drawn, from a seed that the core gives.
"""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from typing import Any

import numpy as np

from .._base.errors import ModelError
from .context import current_notes, explorer
from .graph import simplified, value_of, walk
from .program import NO_VALUES, Formula
from .symbolic import Expr, lift

Source = Callable[[Sequence[Expr]], list[Any]]  # from expressions with draws to their values

_source: ContextVar[Source | None] = ContextVar("source", default=None)

# The odd numbers keep `floor` away from its jumps, where rounding would decide.
_TYPICAL: dict[str, Callable[..., Any]] = {
    "draw_uniform": lambda: 0.37,
    "draw_normal": lambda: 0.43,
    "draw_exponential": lambda: 0.81,
    "draw_gamma": lambda shape: 1.1 * shape,
    "draw_poisson": lambda mean: np.floor(0.99913 * mean + 0.71231),
    "draw_binomial": lambda n, p: np.floor(0.99913 * n * p + 0.71231),
}


def has_draws(roots: Sequence[Expr]) -> bool:
    return any(node.op in _TYPICAL for node in walk(roots))


@contextlib.contextmanager
def drawing_from(source: Source | None) -> Iterator[None]:
    token = _source.set(source)
    try:
        yield
    finally:
        _source.reset(token)


def values_of(roots: Sequence[Expr]) -> list[Any]:
    if (source := _source.get()) is None or (notes := current_notes()) is None:
        raise ModelError(
            "jf.draw works only inside a step, a kernel or a jump, while the package calls that "
            "function; anywhere else, give the law itself"
        )
    notes.has_drawn = True
    return source(roots)


def _replaced(roots: Sequence[Expr], value: Callable[[str, list[Expr]], Any]) -> list[Expr]:
    done: dict[int, Expr] = {}
    for node in walk(roots):
        args = [done[id(arg)] for arg in node.args]
        if node.op in _TYPICAL:
            done[id(node)] = lift(value(node.op, args))
        else:
            done[id(node)] = simplified(node, args, NO_VALUES) if args else node
    return [done[id(root)] for root in roots]


def _numbers(roots: Sequence[Expr]) -> list[Any]:
    known = [value_of(root) for root in roots]
    return known if None not in known else Formula(roots, 0).numbers(NO_VALUES).tolist()


def with_typical_draws(roots: Sequence[Expr]) -> list[Expr]:
    return _replaced(roots, lambda op, args: _TYPICAL[op](*args))


def typical(roots: Sequence[Expr]) -> list[Any]:
    return _numbers(with_typical_draws(roots))


def seeded(generator: np.random.Generator) -> Source:
    def value(op: str, args: list[Expr]) -> Any:
        numbers = _numbers(args)
        if op == "draw_binomial":
            numbers[0] = int(numbers[0])
        return getattr(generator, op.removeprefix("draw_"))(*numbers)

    return lambda roots: _numbers(_replaced(roots, value))


def symbolic(roots: Sequence[Expr]) -> list[Any]:
    branches = explorer.get()
    assert branches is not None
    return _replaced(roots, branches.draw)
