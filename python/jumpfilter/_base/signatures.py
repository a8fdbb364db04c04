"""The parameters of a user's function."""

import inspect
import sys
from typing import Any


def signature_of(function: Any) -> inspect.Signature:
    """Its annotations are not evaluated, as they may name what was imported only for a checker."""
    if sys.version_info >= (3, 14):
        import annotationlib

        return inspect.signature(function, annotation_format=annotationlib.Format.STRING)
    else:
        return inspect.signature(function)
