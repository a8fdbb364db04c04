"""Tells whether any variable that some functions read has changed, without calling them.

A trace holds the values that a function read at the time. It may be used again only while they
stay the same, so this follows closures, globals, defaults, containers and attributes.
"""

import builtins
import dataclasses
import datetime
import enum
import functools
import itertools
import pathlib
import random
import sys
import types
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._stored import Stored
from .symbolic import Expr

MOST_VARIABLES = 5000
MOST_BYTES = 1 << 23  # of arrays

_IMMUTABLE = (
    *(type(None), int, float, complex, str, bytes, range, slice, type(...), enum.Enum),
    *(np.generic, np.dtype, np.ufunc, datetime.date, datetime.timedelta, pathlib.PurePath),
    *(types.GetSetDescriptorType, types.MemberDescriptorType, types.CodeType),
)
_LIBRARIES = ("numpy", "scipy", "math", "jumpfilter")  # whose modules hold nothing that changes
_REFLECTION = {"globals", "locals", "vars", "eval", "exec", "__import__", "import_module"}
_CLASS_DETAILS = ("__annotations__", "__dataclass_fields__", "__dataclass_params__", "_abc_impl")


class _Opaque(Exception):
    """A value whose changes cannot be seen."""


class Snapshot:
    """`is_complete` is false if the roots reach something opaque, such as a data frame."""

    def __init__(self, *roots: Any) -> None:
        self._same: list[tuple[Callable[[], Any], Any]] = []  # compared by identity
        self._equal: list[tuple[Callable[[], Any], Any]] = []
        # For each variable that can be written: how to read it, and how to put its value back.
        self._undo: list[tuple[Callable[[], Any], Callable[[], Any]]] = []
        self._seen: dict[int, Any] = {}  # which also keeps their ids from being used again
        self.names: set[str] = set()  # of the globals, attributes and modules that they may read
        self.generators: list[Any] = []  # of random numbers
        self._modules: list[types.ModuleType] = []
        self._pending, self._bytes = list(roots), 0
        try:
            self._follow()
            self.is_complete = True
        except _Opaque:
            self.is_complete = False

    def has_changed(self) -> bool:
        """As far as it can tell, if it is not complete."""
        try:
            for read, value in self._same:
                if read() is not value:
                    return True
            for read, value in self._equal:
                if read() != value:
                    return True
        except ValueError:  # a variable was deleted
            return True
        return False

    def is_current(self) -> bool:
        return self.is_complete and not self.has_changed()

    def remove_symbols(self) -> None:
        """Restores the variables in which a trace has left symbols, such as a list of calls."""
        for read, restore in self._undo:
            if _holds_symbols(read()):
                restore()

    def _follow(self) -> None:
        watched: set[tuple[int, str]] = set()
        is_opaque = False
        while self._pending:
            while self._pending:
                value = self._pending.pop()
                if isinstance(value, _IMMUTABLE) or id(value) in self._seen:
                    continue
                self._seen[id(value)] = value
                if len(self._seen) + len(self._same) > MOST_VARIABLES:
                    raise _Opaque
                try:
                    self._visit(value)
                except _Opaque:
                    is_opaque = True
            # Any function may be handed any module, so each is watched under all their names.
            for module in self._modules:
                for name in self.names & vars(module).keys():
                    if (id(module), name) not in watched:
                        watched.add((id(module), name))
                        self._watch_entry(vars(module), name)
        if is_opaque:
            raise _Opaque

    def _watch(self, read: Callable[[], Any]) -> None:
        self._same.append((read, value := read()))
        self._pending.append(value)

    def _watch_entry(self, scope: dict[str, Any], name: str) -> None:
        self._watch(read := functools.partial(scope.get, name))
        self._undo.append((read, functools.partial(scope.__setitem__, name, read())))

    def _watch_items(self, read: Callable[[], Any]) -> None:
        items = tuple(read())
        if len(items) > MOST_VARIABLES:
            raise _Opaque
        self._seen[id(items)] = items
        self._equal.append((lambda: tuple(map(id, read())), tuple(map(id, items))))
        self._pending += items

    def _visit(self, value: Any) -> None:
        if isinstance(value, types.ModuleType):
            if _package(value.__name__) not in _LIBRARIES:
                self._modules.append(value)
            self.names.add(value.__name__.rpartition(".")[2])
        elif _is_generator(value):
            self.generators.append(value)
            raise _Opaque
        elif isinstance(value, Stored) and dataclasses.is_dataclass(value):
            self._pending += _functions_in(list(value._arguments().values()))
        elif isinstance(value, np.ndarray):
            self._visit_array(value)
        elif type(value) in (list, set):
            self._undo.append((lambda: value, functools.partial(_refill, value, value.copy())))
            self._watch_items(lambda: value)
        elif isinstance(value, dict):
            self._undo.append((lambda: value, functools.partial(_refill, value, dict(value))))
            self._watch_items(lambda: (*value, *value.values()))
        elif isinstance(value, tuple | frozenset):
            self._pending += value
        elif isinstance(value, functools.partial):
            self._pending += [value.func, value.args, value.keywords]
        elif isinstance(value, types.MethodType | staticmethod | classmethod):
            self._pending += [value.__func__, getattr(value, "__self__", None)]
        elif isinstance(value, property):
            self._pending.append(value.fget)
        elif isinstance(value, types.BuiltinFunctionType):
            if not isinstance(value.__self__, types.ModuleType):
                self._pending.append(value.__self__)
        elif type(value).__name__ == "cython_function_or_method":
            self.names.add(value.__name__)
            if not is_library(value.__module__):
                raise _Opaque
        elif isinstance(value, types.FunctionType):
            self._visit_function(value)
        elif isinstance(value, type):
            self._visit_class(value)
        else:
            self._visit_object(value)

    def _visit_array(self, array: Any) -> None:
        self._bytes += array.nbytes
        if type(array) is not np.ndarray or array.dtype == object or self._bytes > MOST_BYTES:
            raise _Opaque
        self._equal.append((lambda: (array.shape, array.tobytes()), (array.shape, array.tobytes())))

    def _visit_function(self, function: types.FunctionType) -> None:
        # `functools.wraps` copies `__module__`, so the globals tell better where it was written.
        if is_library(function.__globals__.get("__name__")):
            self._pending += [
                vars(function).get("__wrapped__"),
                *map(_content, function.__closure__ or ()),
            ]
            return
        names = set(names_in(function.__code__))
        if names & _REFLECTION:
            raise _Opaque
        self.names |= names
        for name in names:
            if name in function.__globals__ or hasattr(builtins, name):
                self._watch_entry(function.__globals__, name)
            elif name in sys.modules and not is_library(name):  # it may be imported in the body
                self._pending.append(sys.modules[name])
        for cell in function.__closure__ or ():
            self._watch(read := functools.partial(_content, cell))
            self._undo.append((read, functools.partial(setattr, cell, "cell_contents", read())))
        for attribute in ("__code__", "__defaults__", "__kwdefaults__"):
            self._watch(functools.partial(getattr, function, attribute))
        if vars(function):
            self._pending.append(vars(function))

    def _visit_class(self, kind: type) -> None:
        if not is_library(kind.__module__):
            self._watch_items(lambda: [x for k, x in vars(kind).items() if k not in _CLASS_DETAILS])
            self._pending += kind.__bases__

    def _visit_object(self, value: Any) -> None:
        kind = type(value)
        # NumPy's dispatching functions, and SciPy's laws.
        if kind is type(np.sum) or kind.__module__.startswith("scipy.stats"):
            return
        is_plain = all(
            base in (object, types.SimpleNamespace)
            or not (is_library(base.__module__) or vars(base).get("__slots__"))
            for base in kind.__mro__
        )
        if not (is_plain and hasattr(value, "__dict__") and _is_written_in_python(kind)):
            raise _Opaque
        self._watch(functools.partial(vars, value))
        self._pending.append(kind)


def _is_generator(value: Any) -> bool:
    return isinstance(value, random.Random) or type(value).__module__.startswith("numpy.random")


def _holds_symbols(value: Any, depth: int = 4) -> bool:
    """It looks only at the latest items, as a log of calls may grow long."""
    if isinstance(value, np.ndarray):
        value = list(value.flat) if value.dtype == object else None
    if isinstance(value, dict | list | tuple):
        items = itertools.islice(reversed(value.values() if isinstance(value, dict) else value), 16)
        return depth > 0 and any(_holds_symbols(item, depth - 1) for item in items)
    return isinstance(value, Expr)


def _refill(container: Any, items: Any) -> None:
    container.clear()
    (container.extend if isinstance(container, list) else container.update)(items)


def _package(module: Any) -> str:
    return str(module).partition(".")[0]


def is_library(module: Any) -> bool:
    return _package(module) in _LIBRARIES or _package(module) in sys.stdlib_module_names


def _is_written_in_python(kind: type) -> bool:
    """A compiled class may keep its state outside `__dict__`, which makes its instances larger."""

    class Plain:
        pass

    return kind is types.SimpleNamespace or kind.__basicsize__ <= Plain.__basicsize__


def _content(cell: types.CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # it is not assigned yet
        return None


def names_in(code: types.CodeType) -> Iterator[str]:
    """The globals and attributes that it may read, by `getattr` too."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from names_in(constant)
        elif isinstance(constant, str) and constant.isidentifier():
            yield constant


def _functions_in(value: Any) -> Iterator[Any]:
    """Among a constructor's arguments. The rest were copied, and so cannot change."""
    if isinstance(value, list | tuple | dict):
        for item in value.values() if isinstance(value, dict) else value:
            if not isinstance(item, float | int):
                yield from _functions_in(item)
    elif callable(value) or isinstance(value, Stored):
        yield value
