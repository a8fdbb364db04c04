"""A state whose components can also be read by name, as `x.I` or `x["I"]`."""

import difflib
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np


class Named:
    """Mixed into a class of arrays. Whatever is computed from such a state is a plain array."""

    _names: tuple[str, ...]
    _plain_class: Any

    def __getitem__(self, index: Any) -> Any:
        return plain(self)[self._place(index)]

    def __setitem__(self, index: Any, value: Any) -> None:
        plain(self)[self._place(index)] = value

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(unknown_name(name, self._names))

    def __iter__(self) -> Any:
        return iter(plain(self))

    def __repr__(self) -> str:
        return repr(plain(self))

    __str__ = __repr__

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **options: Any) -> Any:
        found = getattr(ufunc, method)(*plain(operands), **plain(options))
        return self if options.get("out", [None])[0] is self else found  # as in `x += 1`

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        return function(*plain(args), **plain(options))

    def _place(self, index: Any) -> Any:
        if isinstance(index, list):
            return list(map(self._place, index))
        if not isinstance(index, str):
            return index
        if index not in self._names:
            raise KeyError(unknown_name(index, self._names))
        return self._names.index(index)


def unknown_name(name: Any, names: Sequence[str]) -> str:
    close = difflib.get_close_matches(str(name), names, 1)
    close += [x for x in names if x.lower() == str(name).lower()]
    advice = f"did you mean {close[0]!r}?" if close else f"they are {', '.join(names)}"
    return f"no component is named {name!r}; {advice}"


def plain(value: Any) -> Any:
    if isinstance(value, Named):
        return np.ndarray.view(value, value._plain_class)  # type: ignore[call-overload]
    if type(value) in (list, tuple):
        return type(value)(map(plain, value))
    return {k: plain(x) for k, x in value.items()} if type(value) is dict else value


def with_names(array: Any, names: Sequence[str] | None) -> Any:
    """A view of an array whose first axis is the components."""
    base: Any = type(array)
    return array.view(_named_class(tuple(names), base)) if names else array


# Their results keep the components in their places.
_KEEPING = ("copy", "astype", "clip")


@functools.lru_cache(maxsize=64)
def _named_class(names: tuple[str, ...], base: type) -> type:
    def forwarded(name: str) -> property:
        return property(lambda self: getattr(plain(self), name))

    def keeping(name: str) -> Any:
        return lambda self, *a, **k: with_names(getattr(plain(self), name)(*a, **k), names)

    def component(k: int) -> property:
        return property(lambda self: self[k], lambda self, value: self.__setitem__(k, value))

    members: dict[str, Any] = {x: forwarded(x) for x in dir(np.ndarray) if not x.startswith("_")}
    members |= {name: keeping(name) for name in _KEEPING}
    members |= {name: component(k) for k, name in enumerate(names) if not name.startswith("_")}
    return type("State", (Named, base), members | {"_names": names, "_plain_class": base})


def component_place(key: Any, names: Sequence[str] | None, shape: tuple[int, ...]) -> int:
    """Where a result or a path has the component of that name or number. `shape` is the state's."""
    if not shape:
        raise KeyError(f"there is no component {key!r}, as the state is a single number")
    if isinstance(key, str):
        if not names:
            raise KeyError(
                f"there is no component {key!r}, as they have no names; give its number, or give "
                "`initial` as a dict by name"
            )
        if key not in names:
            raise KeyError(unknown_name(key, names))
        return names.index(key)
    if isinstance(key, bool) or not isinstance(key, int | np.integer):
        raise TypeError(f"a component is chosen by one name or number, and not by {key!r}")
    if not -shape[0] <= key < shape[0]:
        raise IndexError(f"there is no component {key}, as the state has {shape[0]}")
    return int(key) % shape[0]
