"""Values that pickle in a versioned form.

A pickle holds the format version, the name of a class and the arguments of its constructor. It
refers to nothing in the package but `restore`, so modules and private attributes are free to
change. `restore` must keep its name and its place.
"""

import copy
import dataclasses
import functools
import pickle
from typing import Any, TypeVar, dataclass_transform

import numpy as np

FORMAT = 2

_classes: dict[str, type["Stored"]] = {}
_Class = TypeVar("_Class", bound=type["Stored"])


class Stored:
    def _arguments(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _field_names(type(self))}  # type: ignore[arg-type]

    def _set(self, **values: Any) -> None:
        """For use while constructing only."""
        self.__dict__.update(values)

    def _keep_copies(self) -> None:
        """Makes later changes to the caller's lists and arrays harmless."""
        self._set(**{name: copied(value) for name, value in self._arguments().items()})

    def _recipe(self) -> tuple[str, dict[str, Any]]:
        """A class or "Class.method" that makes this value anew, and its arguments."""
        name = next(c.__name__ for c in type(self).__mro__ if _classes.get(c.__name__) is c)
        return name, self._arguments()

    def __reduce__(self) -> tuple[Any, ...]:
        return restore, (FORMAT, *self._recipe())

    def __repr__(self) -> str:
        shown = (f"{k}={_brief(v)}" for k, v in self._arguments().items() if v is not None)
        return f"{type(self).__name__}({', '.join(shown)})"


@dataclass_transform(eq_default=False)
def stored(cls: _Class) -> _Class:
    """Makes a subclass of Stored a frozen dataclass, and registers its name."""
    dataclasses.dataclass(frozen=True, eq=False, repr=False)(cls)
    return registered(cls)


def registered(cls: _Class) -> _Class:
    """Only the latter, for a class that is no frozen dataclass."""
    _classes[cls.__name__] = cls
    return cls


def restore(version: int, name: str, arguments: dict[str, Any]) -> Any:
    if not (isinstance(version, int) and version > 0 and isinstance(name, str)):
        raise pickle.UnpicklingError("this is damaged: it has no format and class; store it again")
    class_name, _, method = name.partition(".")
    if version > FORMAT or class_name not in _classes:
        raise pickle.UnpicklingError(
            f"this {class_name} was stored by a newer jumpfilter (format {version}; this one "
            f"reads up to {FORMAT}); upgrade jumpfilter to open it"
        )
    make: Any = _classes[class_name]
    try:
        return (getattr(make, method) if method else make)(**arguments)
    except (ValueError, TypeError, AttributeError, LookupError, ArithmeticError) as error:
        raise pickle.UnpicklingError(
            f"this {class_name} is damaged ({error}); store it again"
        ) from error


def can_pickle(value: Any) -> bool:
    """False for a model with a lambda that cannot be traced."""
    try:
        pickle.dumps(value)
    except (pickle.PicklingError, AttributeError, TypeError):
        return False
    return True


@functools.cache
def _field_names(cls: Any) -> list[str]:
    return [field.name for field in dataclasses.fields(cls)]


def copied(value: Any) -> Any:
    if type(value) in (list, tuple):
        return [copied(item) for item in value]
    if isinstance(value, dict):
        return {key: copied(item) for key, item in value.items()}
    if isinstance(value, np.ndarray):
        return copy.copy(value)
    return np.array(value) if hasattr(value, "to_numpy") else value


def _brief(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return np.array2string(value, threshold=6, edgeitems=2, separator=", ").replace("\n", "")
    return str(value.__name__) if callable(value) and hasattr(value, "__name__") else repr(value)
