"""Users' functions as they are stored: by their traces, which no version of Python can outdate."""

import functools
import inspect
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.arrays import whole_number
from .._base.errors import ModelError
from .._base.time import Axis
from .._stored import Stored, stored
from .context import Notes, taking_notes
from .graph import COMPARISONS, TIME, Check, LookupTable, Rule, state, substitute, walk
from .named import plain
from .program import Formula
from .structure import flatten, rebuild
from .symbolic import Expr, label_number, lift, objects, wrap
from .trace import Tracer, is_function
from .user import UserFunction


class _Callable(Stored):
    name: str
    takes_time: bool

    def __post_init__(self) -> None:
        names = ["x", "t"][: 1 + self.takes_time]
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
        built: list[Expr] = []
        for op, operands, payload, boolean in self.nodes:
            if op == "input":
                built.append(TIME if payload == "time" else state(self.size)[payload])
                continue
            if op == "check":
                payload = Check(Rule(*payload[:3]), payload[3])
            elif op == "table":
                payload = LookupTable(*payload)
            built.append(Expr(op, tuple(built[k] for k in operands), payload, boolean))
        return [built[k] for k in self.outputs]

    @functools.cached_property
    def _formula(self) -> Formula:
        return Formula(self._expressions, self.size)

    def __call__(self, x: Any, t: Any = 0.0) -> Any:
        inputs = [t, *(x if self.vector else [x])]
        structure = flatten(self.example, [])
        if any(isinstance(value, Expr) for value in inputs):
            found = substitute(self._expressions, [TIME, *state(self.size)], inputs)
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
        values = self._formula(time.ravel(), np.reshape(parts, (self.size, -1)).T)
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

    def __call__(self, x: Any, t: Any = 0.0) -> Any:
        result = self.results[self._places[tuple(np.ravel(x).tolist())]]
        return result(0.0, t) if self.takes_time else result


def frozen(value: Any, tracer: Tracer) -> Any:
    """The value with its functions replaced. One that cannot be traced is left to pickle."""
    if isinstance(value, list):
        return [frozen(item, tracer) for item in value]
    if isinstance(value, dict):
        return {key: frozen(item, tracer) for key, item in value.items()}
    if not is_function(value) or isinstance(value, Stored | np.ufunc):
        return value
    try:
        user = tracer.user(value, getattr(value, "__name__", type(value).__name__))
        if tracer.values is None:
            return _traced(user, tracer.size, tracer.probes) or value
        return _tabulated(user, tracer.values) or value
    except ModelError:
        return value


def _tabulated(user: UserFunction, values: Any) -> Tabulated | None:
    if not user.takes_time:
        results = [user.checked_call(0, row, plain) for row in values]
        return Tabulated(user.name, False, values, results)
    of_time = (
        UserFunction(lambda x, t, row=row: user.invoke(t, row), user.name, False) for row in values
    )
    results = [_traced(own, 1, lambda: np.zeros((8, 1))) for own in of_time]
    return None if None in results else Tabulated(user.name, True, values, results)


def _traced(user: UserFunction, size: int, probes: Any) -> Traced | None:
    user.notes.allows_strings = True
    numbers: list[Any] = []
    try:
        value = user.on_symbols(TIME, wrap(objects(state(size))))
        structure = flatten(label_number(value) if isinstance(value, str) else value, numbers)
    except Exception:
        return None
    roots, labels = list(map(lift, numbers)), sorted(user.notes.strings)

    # The trace is checked against real calls, at times that its covariates cover.
    times = [covariate._times for covariate in user.notes.covariates.values()]
    start = max((x.numbers[0] for x in times), default=0.0)
    end = max(start, min((x.numbers[-1] for x in times), default=1.0))
    tracer = Tracer(probes, size, user.vector, start, end, times[0].axis if times else Axis())
    examples = []

    def numbered(x: Any, t: Any) -> Any:
        with taking_notes(Notes(allows_strings=True)):
            call = user.on_symbols if isinstance(t, Expr) else user.invoke
            found = call(t, x if user.vector else [x])
        if not isinstance(t, Expr):
            examples.append(plain(found))
        is_text = (
            np.asarray(found).dtype.kind == "U"
            if structure is None and not isinstance(found, Expr)
            else False
        )
        return label_number(str(found)) if is_text else found

    tracer(numbered, user.name)
    if tracer.slow_functions() or user.notes.refusals:
        return None
    nodes, outputs = _listed(roots)
    example = 0.0 if labels else examples[0]
    if structure is None and np.asarray(example).dtype.kind in "iu" and not _is_whole(roots[0]):
        example = float(example)
    return Traced(user.name, user.takes_time, size, user.vector, nodes, outputs, example, labels)


def _is_whole(root: Expr) -> bool:
    """Whether a function that gave an integer always does. Those are sums of choices."""
    if root.op in ("add", "subtract", "multiply", "negative", "where") and not root.boolean:
        return all(map(_is_whole, root.args[root.op == "where" :]))
    return (
        root.boolean
        or root.op in COMPARISONS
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
        places[id(node)] = len(nodes)
        nodes.append((node.op, tuple(places[id(x)] for x in node.args), payload, node.boolean))
    return nodes, [places[id(root)] for root in roots]
