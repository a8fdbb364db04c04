"""The parameters of a user's function."""

import inspect
import sys
from collections.abc import Callable
from typing import Any, TypeAlias

# A function in a model. The names of its parameters decide what it gets, which no type can state.
Function: TypeAlias = Callable[..., Any]


def signature_of(function: Any) -> inspect.Signature:
    """Its annotations are not evaluated, as they may name what was imported only for a checker."""
    if sys.version_info >= (3, 14):
        import annotationlib

        return inspect.signature(function, annotation_format=annotationlib.Format.STRING)
    else:
        return inspect.signature(function)


def required_names(function: Any) -> list[str]:
    """Those of its parameters that have no default; none if it has no signature to read."""
    try:
        parameters = signature_of(function).parameters.values()
    except (TypeError, ValueError):
        return []
    variable = inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD
    return [p.name for p in parameters if p.default is p.empty and p.kind not in variable]
