"""Users' functions as they are stored: by their traces, which no version of Python can outdate."""

import contextlib
import copy
import functools
import inspect
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.arrays import whole_number
from .._base.errors import ModelError
from .._base.signatures import required_names
from .._base.time import Axis
from .._stored import Stored, stored
from .context import current_notes
from .draws import has_draws, values_of
from .graph import (
    COMPARISONS,
    TIME,
    Check,
    LookupTable,
    Rule,
    component,
    new_inputs,
    state,
    substitute,
    walk,
)
from .named import plain
from .program import Formula
from .randomness import without_draws
from .scope import KernelTerm, Scope, SymbolicScope, name_of, named_input
from .structure import flatten, rebuild
from .symbolic import Expr, label_number, lift, objects, wrap
from .trace import Tracer, is_function
from .user import UserFunction, agree


class _Callable(Stored):
    name: str
    takes_time: bool

    def _takes_inputs(self) -> bool:
        return False

    def __post_init__(self) -> None:
        names = ["x", "t", "inputs"][: 1 + self.takes_time + self._takes_inputs()]
        kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
        signature = inspect.Signature([inspect.Parameter(name, kind) for name in names])
        self._set(__signature__=signature, __name__=self.name)


@stored
class Traced(_Callable):
    """A node is an operation, the places of its operands, a payload and whether it is a truth.

    `example` is something that the function has returned, and `outputs` are the nodes that take the
    places of its numbers. A function that gives strings has their `labels` in place of an example.
    """

    name: str
    takes_time: bool
    size: int
    vector: bool
    nodes: list[tuple[str, tuple[int, ...], Any, bool]]
    outputs: list[int]
    example: Any
    labels: list[str]

    def __post_init__(self) -> None:
        whole_number(self.size, "size", 10**6)
        super().__post_init__()

    @functools.cached_property
    def _expressions(self) -> list[Expr]:
        return _built(self.nodes, self.outputs)

    def _takes_inputs(self) -> bool:
        return any(op == "input" and str(x).startswith("inputs.") for op, _, x, _ in self.nodes)

    @functools.cached_property
    def _of_the_record(self) -> list[Expr]:
        """The nodes that stand for inputs, and for sums over events."""
        return [x for x in walk(self._expressions) if x.op == "history" or name_of(x) is not None]

    @functools.cached_property
    def _is_random(self) -> bool:
        return has_draws(self._expressions)

    @functools.cached_property
    def _formula(self) -> Formula:
        extra = new_inputs(len(self._of_the_record))
        return Formula(substitute(self._expressions, self._of_the_record, extra), self.size, extra)

    def __call__(self, x: Any, t: Any = 0.0, inputs: Any = None) -> Any:
        notes = current_notes()
        scope = notes.scope if notes and notes.scope else Scope()
        read = [
            scope.summed(own.payload, t) if own.op == "history" else inputs[name_of(own)]
            for own in self._of_the_record
        ]
        old = [TIME, *state(self.size), *self._of_the_record]
        return self._at(old, [t, *(x if self.vector else [x]), *read])

    def _at(self, old: list[Expr], inputs: list[Any]) -> Any:
        structure = flatten(self.example, [])
        if self._is_random:
            found = substitute(self._expressions, old, inputs)
            return rebuild(structure, iter(values_of(found)))
        if any(isinstance(value, Expr) for value in inputs):
            found = substitute(self._expressions, old, inputs)
            pairs = zip(found, self._expressions, strict=True)
            value = rebuild(
                structure,
                (
                    Expr(a.op, a.args, a.payload, b.boolean) if a.boolean != b.boolean else a
                    for a, b in pairs
                ),
            )
            return wrap(objects(value)) if isinstance(self.example, np.ndarray) else value
        time, *parts = np.broadcast_arrays(*inputs)
        columns = np.reshape(parts, (len(parts), -1))
        values = self._formula(time.ravel(), columns[: self.size].T, *columns[self.size :])
        numbers = [row.reshape(time.shape)[()] for row in values]
        if self.labels:
            return np.vectorize({label_number(x): x for x in self.labels}.get, [str])(numbers[0])[
                ()
            ]
        if structure is None:
            return numbers[0].astype(
                bool if self._expressions[0].boolean else np.asarray(self.example).dtype
            )
        value = rebuild(structure, iter(numbers))
        return np.array(value) if isinstance(self.example, np.ndarray) else value


@stored
class Tabulated(_Callable):
    """A function of a chain's state: for each value a result, or a function of the time."""

    name: str
    takes_time: bool
    values: Any
    results: list[Any]

    @functools.cached_property
    def _places(self) -> dict[tuple[float, ...], int]:
        return {tuple(np.ravel(value).tolist()): k for k, value in enumerate(self.values)}

    def _takes_inputs(self) -> bool:
        return self.takes_time and any(own._takes_inputs() for own in self.results)

    def __call__(self, x: Any, t: Any = 0.0, inputs: Any = None) -> Any:
        result = self.results[self._places[tuple(np.ravel(x).tolist())]]
        return result(0.0, t, inputs) if self.takes_time else result


@stored
class Referenced(_Callable):
    """A function that is left to pickle, which stores only its name.

    Where it is opened, its module may hold other constants, as on an executor. So it comes with
    what it gave at some times and states, and is compared with that before its first use.
    """

    name: str
    takes_time: bool
    function: Any
    vector: bool
    names: Any
    calls: list[tuple[float, Any, Any]]

    @functools.cached_property
    def _checked_function(self) -> Any:
        user = UserFunction(
            self.function,
            self.name,
            self.vector,
            self.names,
            gives_labels=True,
            may_draw=True,
            scope=SymbolicScope(),
        )
        for time, x, expected in self.calls:
            found = user.on_one(time, x)[1]
            if found.shape != expected.shape or not agree(found[:, None], expected[:, None]):
                raise ModelError(
                    f"{self.name} gives other values here than where it was pickled, as a variable "
                    "that it reads differs; bind that variable with functools.partial"
                )
        return self.function

    def _takes_inputs(self) -> bool:
        return "inputs" in required_names(self.function)

    def __call__(self, x: Any, t: Any = 0.0, inputs: Any = None) -> Any:
        return UserFunction(self, self.name, self.vector).call_as_given(x, t, inputs)


def frozen(value: Any, tracer: Tracer) -> Any:
    """The value with its functions replaced. One that cannot be traced is left to pickle."""
    if isinstance(value, list):
        return [frozen(item, tracer) for item in value]
    if isinstance(value, dict):
        return {key: frozen(item, tracer) for key, item in value.items()}
    if not is_function(value) or isinstance(value, Stored | np.ufunc):
        return value
    try:
        user = tracer.user(value, getattr(value, "__name__", type(value).__name__), True)
        if tracer.values is None:
            found = _traced(user, tracer.size, tracer.probes)
            return found or _referenced(value, user, tracer.probes())
        return _tabulated(user, tracer.values) or _referenced(value, user, tracer.values[:8])
    except ModelError:
        return value


def _referenced(function: Any, user: UserFunction, states: Any) -> Referenced:
    calls, user = [], copy.copy(user)
    user.missing = None  # as it will be where they are checked
    for k, x in enumerate(states):
        with contextlib.suppress(ModelError):
            calls.append((time := 0.618 * k**3, x, user.on_one(time, x)[1]))
    return Referenced(user.name, user.takes_time, function, user.vector, user.names, calls)


def _tabulated(user: UserFunction, values: Any) -> Tabulated | None:
    def at_each() -> list[Any]:
        return [user.checked_call(0, row, plain) for row in values]

    if not user.takes_time:
        return Tabulated(user.name, False, values, without_draws(at_each, user.reads, user.name))
    results = [_traced(user.at_state(row), 1, lambda: np.zeros((8, 1))) for row in values]
    return None if None in results else Tabulated(user.name, True, values, results)


def _traced(user: UserFunction, size: int, probes: Any) -> Traced | None:
    numbers: list[Any] = []
    try:
        value = user.on_symbols(TIME, wrap(objects(state(size))))
        structure = flatten(user.numbered(value), numbers)
    except Exception:
        return None
    roots, labels = list(map(lift, numbers)), sorted(user.notes.strings)
    if any(node.op == "call" for node in walk(roots)) or user.notes.slow_kernels:
        return None
    # The trace is checked against real calls, at times that its covariates cover.
    times = [covariate._times for covariate in user.notes.covariates.values()]
    start = max((x.numbers[0] for x in times), default=0.0)
    end = max(start, min((x.numbers[-1] for x in times), default=1.0))
    tracer = Tracer(
        probes, size, user.vector, start, end, times[0].axis if times else Axis(), scope=user.scope
    )
    tracer._expressions(user)
    if tracer.slow_functions():
        return None
    _, (time, *_), states, _ = tracer._probe(user)
    example = 0.0 if labels else user.checked_call(time, states[:, 0], plain)
    if structure is None and np.asarray(example).dtype.kind in "iub" and not _is_whole(roots[0]):
        example = float(example)
    vector = user.vector and user.fixed_state is None
    return Traced(user.name, user.takes_time, size, vector, *_listed(roots), example, labels)


def _is_whole(root: Expr) -> bool:
    """Whether a function that gave an integer always does. Those are sums of choices."""
    if root.op in ("add", "subtract", "multiply", "negative", "where") and not root.boolean:
        return all(map(_is_whole, root.args[root.op == "where" :]))
    if root.op == "table":
        return not root.payload.linear and not np.any(root.payload.values % 1)
    if root.op in ("check", "copysign"):
        return _is_whole(root.args[0])
    return (
        root.boolean
        or root.op in (*COMPARISONS, "floor", "rint")
        or (root.op == "constant" and root.payload.is_integer())
    )


def _listed(roots: Sequence[Expr]) -> tuple[list[Any], list[int]]:
    places: dict[int, int] = {}
    nodes: list[Any] = []
    for node in walk(roots):
        payload = node.payload
        if node.op == "check":
            payload = (*payload.rule, payload.subject)
        elif node.op == "table":
            payload = (payload.points, payload.values, payload.linear)
        elif node.op == "history":
            payload = [(term.kind, *_listed([term.kernel])) for term in payload]
        elif node.op.startswith("draw_"):
            payload = None
        places[id(node)] = len(nodes)
        nodes.append((node.op, tuple(places[id(x)] for x in node.args), payload, node.boolean))
    return nodes, [places[id(root)] for root in roots]


def _built(nodes: Sequence[Any], outputs: Sequence[int]) -> list[Expr]:
    """The other way."""
    built: list[Expr] = []
    for op, operands, payload, boolean in nodes:
        if op == "input" and isinstance(payload, str):
            built.append(TIME if payload == "time" else named_input(payload.partition(".")[2]))
            continue
        if op == "input":
            built.append(component(operator.index(payload)))
            continue
        if op == "check":
            payload = Check(Rule(*payload[:3]), payload[3])
        elif op == "table":
            payload = LookupTable(*payload)
        elif op == "history":
            payload = tuple(KernelTerm(kind, *_built(*own)) for kind, *own in payload)
        elif op.startswith("draw_"):
            payload = object()
        built.append(Expr(op, tuple(built[k] for k in operands), payload, boolean))
    return [built[k] for k in outputs]
