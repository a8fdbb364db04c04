"""The law that a user gives for a sample or for an event's mark."""

from typing import Any

import numpy as np

from ..._base.arrays import Floats
from ..._base.running import draw_key
from ..._formula.program import Formula
from ..._formula.trace import Tracer, is_function
from ..._laws.distribution import Distribution
from ..._laws.law import describe


def check_constant_law(value: Any, name: str) -> None:
    """A list may be a vector or, for a chain, hold a law for each state."""
    if isinstance(value, list) or np.ndim(value):
        for index, part in enumerate(value):
            describe(part, f"{name}[{index}]")
    elif not is_function(value):
        describe(value, name)


def traced_law(tracer: Tracer, function: Any, name: str) -> Distribution:
    return describe(tracer(function, name), tracer.label(name))


def sample(
    law: Distribution, times: Floats, states: Floats, generator: np.random.Generator
) -> Floats:
    values = Formula(law.draw(), states.shape[1])(times, states, key=draw_key(generator))
    return values.T if law.vector else values[0]
