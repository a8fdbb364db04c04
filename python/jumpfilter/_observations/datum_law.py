"""The law that a user gives for a sample or for an event's mark."""

from typing import Any

import numpy as np

from .._arrays import Floats
from .._formula.graph import new_inputs
from .._formula.program import Formula
from .._formula.symbolic import Expr
from .._formula.trace import Tracer, is_function
from .._laws.distribution import Distribution
from .._laws.law import describe
from .._running import draw_key
from .observation import bounded, seen_flags


def check_constant_law(value: Any, name: str) -> None:
    """A list may be a vector or, for a chain, hold a law for each state."""
    if isinstance(value, list) or np.ndim(value):
        for index, part in enumerate(value):
            describe(part, f"{name}[{index}]")
    elif not is_function(value):
        describe(value, name)


def traced_law(tracer: Tracer, function: Any, name: str) -> Distribution:
    return describe(tracer(function, name), tracer.label(name))


def score(law: Distribution, values: Floats, owner: str) -> tuple[list[Expr], Expr]:
    """Inputs that stand for one row of the values, and that row's log density."""
    row = new_inputs(law.size)
    return row, bounded(law.log_density(row, seen_flags(row, values)), owner)


def sample(
    law: Distribution, times: Floats, states: Floats, generator: np.random.Generator
) -> Floats:
    values = Formula(law.draw(), states.shape[1])(times, states, key=draw_key(generator))
    return values.T if law.vector else values[0]
