"""The components that an observation sets to zero."""

from typing import Any

import numpy as np

from ..._base.errors import ModelError
from ..._formula.graph import ZERO, component
from ..._formula.named import component_place
from ..._formula.symbolic import Expr
from ..._formula.trace import Tracer
from ..._laws.indexed import by_index


def read_reset(value: Any) -> tuple[str | int, ...]:
    keys = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    keys = list(keys) if isinstance(keys, list | tuple | set | range) else [keys]
    if not all(isinstance(x, str | int | np.integer) and not isinstance(x, bool) for x in keys):
        raise ModelError(f"reset is {value!r}; it must be names or numbers of components")
    return tuple(str(x) if isinstance(x, str) else int(x) for x in keys)


def after_reset(tracer: Tracer, keys: Any) -> dict[int, Expr]:
    """The new value of each component that changes."""
    size = tracer.size if tracer.values is None else tracer.values.shape[1]
    try:
        places = [component_place(key, tracer.names, (size,)) for key in keys]
    except LookupError as error:
        raise ModelError(f"{tracer.label('reset')}: {error.args[0]}") from None
    if tracer.values is None or not places:
        return dict.fromkeys(places, ZERO)
    states, zeroed = (
        {tuple(row): k for k, row in enumerate(tracer.values.tolist())},
        tracer.values.copy(),
    )
    zeroed[:, places] = 0
    for row in zeroed.tolist():
        if tuple(row) not in states or len(states) < len(zeroed):
            raise ModelError(
                f"{tracer.label('reset')} needs the chain to have a state with the value {row}, "
                "and no two states with one value; change its values"
            )
    return {0: by_index([states[tuple(row)] for row in zeroed.tolist()], component(0))}
