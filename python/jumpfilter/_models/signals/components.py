"""Arguments that are given for each component of the state, in a list or by name."""

from typing import Any

import numpy as np

from ..._base.errors import ModelError
from ..._formula.graph import is_fixed
from ..._formula.named import unknown_name
from ..._laws.distribution import Distribution, Independent, PointMass, require_size
from ..._laws.law import describe

Names = tuple[str, ...] | None


def names_of(initial: Any) -> Names:
    if not isinstance(initial, dict):
        return None
    if not initial or not all(isinstance(name, str) and name for name in initial):
        raise ModelError(
            f"initial is {initial!r}; a dict needs at least one component, and a string to name "
            "each"
        )
    return tuple(initial)


def describe_state(value: Any, names: Names, owner: str, defaults: Any = None) -> Distribution:
    """Like `describe`, but it also takes a dict, whose missing names get their defaults or 0."""
    if not isinstance(value, dict):
        return describe(value, owner)
    parts = []
    for name, entry in zip(names or (), in_order(value, names, owner, defaults), strict=True):
        parts.append(law := describe(entry, f"{owner}[{name!r}]"))
        if law.vector:
            raise ModelError(
                f"{owner}[{name!r}] is a vector, but a name stands for one number; give each "
                "component a name of its own"
            )
    return Independent(parts)


def in_order(value: Any, names: Names, owner: str, defaults: Any = None) -> Any:
    """A dict as a list with an entry for each component. Any other value stays as it is."""
    if not isinstance(value, dict):
        return value
    if names is None:
        raise ModelError(
            f"{owner} is a dict by name, but the components have no names; give `initial` as a "
            "dict too"
        )
    for name in value:
        if name not in names:
            raise ModelError(f"{owner}: {unknown_name(name, names)}")
    if defaults is None:
        row = next((x for x in value.values() if isinstance(x, list | tuple) or np.ndim(x)), None)
        defaults = [0.0 if row is None else [0.0] * len(row)] * len(names)
    return [value.get(name, default) for name, default in zip(names, defaults, strict=True)]


def fit_to_state(law: Distribution, size: int, vector: bool, owner: str) -> Distribution:
    """A plain number stands for every component; any other law must have the state's size."""
    if vector and isinstance(law, PointMass) and is_fixed([law.value]):
        return Independent([law] * size)
    require_size(law, size, owner, "the state")
    return Independent([law]) if vector and not law.vector else law
