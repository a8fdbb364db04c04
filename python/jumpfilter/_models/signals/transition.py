"""The law that a user's kernel, jump or step gives for the next state."""

import contextlib
from typing import Any

from ..._base.errors import ModelError, warn
from ..._formula.context import parameter_point
from ..._formula.draws import has_draws
from ..._formula.structure import flatten
from ..._formula.symbolic import lift
from ..._formula.trace import Tracer, is_function
from ..._laws.distribution import Distribution, Drawn
from ..._laws.drawing import uses_a_law_twice
from .components import describe_state, fit_to_state


def traced_transition(
    tracer: Tracer, function: Any, name: str, defaults: Any = None
) -> Distribution:
    """`defaults` are for the names that a dict leaves out."""
    tracer = tracer.drawing(name)
    value = tracer(function, name)
    law = describe_state(value, tracer.names, name, defaults)
    law = fit_to_state(law, tracer.size, tracer.vector, name)
    if is_function(function) and tracer.size > 1 and parameter_point.get() is None:
        _warn_of_a_repeated_law(tracer, function, name)
    numbers: list[Any] = []
    flatten(value, numbers)
    # With random parameters, the law's own distribution function is not that of the result.
    return Drawn(law.draw(), law.vector) if has_draws(list(map(lift, numbers))) else law


def _warn_of_a_repeated_law(tracer: Tracer, function: Any, name: str) -> None:
    user, is_repeated = tracer.user(function, name), False
    with contextlib.suppress(ModelError):
        is_repeated = user.checked_call(tracer.start, tracer.probes()[0], uses_a_law_twice)
    if is_repeated:
        warn(
            f"{user.name} uses one law in several components, and each gets a draw of its own; for "
            "one draw that they share, use jf.draw(law), and for independent ones, write the law "
            "out each time"
        )
