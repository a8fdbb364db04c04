"""Pickles a function by its name if it can be imported, and otherwise with its code."""

import io
import pickle
import sys
import types
from typing import Any

import cloudpickle

_PACKAGE = __name__.partition(".")[0]
_PYTHON = f"{sys.implementation.name} {sys.version_info.major}.{sys.version_info.minor}"


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    has_code = False

    def persistent_id(self, value: Any) -> str | None:
        """The package's classes and functions go by their public names, as modules may move."""
        self.has_code |= isinstance(value, types.CodeType)
        if not isinstance(value, type | types.FunctionType):
            return None
        is_public = getattr(sys.modules[_PACKAGE], value.__name__, None) is value
        return value.__name__ if is_public else None


class _Unpickler(pickle.Unpickler):
    def persistent_load(self, name: str) -> Any:
        return getattr(sys.modules[_PACKAGE], name)


def dump_function(function: Any) -> tuple[str | None, bytes]:
    """The Python that it needs, if it holds code, and the pickle."""
    pickler = _Pickler(stream := io.BytesIO())
    pickler.dump(function)
    return _PYTHON if pickler.has_code else None, stream.getvalue()


def load_function(python: str | None, content: bytes) -> Any:
    if python not in (None, _PYTHON):
        raise pickle.UnpicklingError(
            f"this holds a function's code for {python}, which {_PYTHON} cannot run; open it "
            "there, or define build in a module that can be imported and store it again"
        )
    try:
        return _Unpickler(io.BytesIO(content)).load()
    except (ImportError, AttributeError) as error:
        raise pickle.UnpicklingError(
            f"build cannot be found ({error}); make its module importable"
        ) from error
