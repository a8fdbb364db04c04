"""The effect of earlier events on the rate of later ones."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._base.errors import ModelError
from .._base.signatures import Function, required_names
from .._base.time import Axis
from .._formula.context import current_notes
from .._formula.graph import TIME, ZERO
from .._formula.scope import KernelTerm, Scope, SymbolicScope
from .._formula.structure import Structure, flatten, rebuild
from .._formula.symbolic import Expr, lift, objects, wrap
from .._formula.trace import Tracer, is_function
from .._stored import Stored, stored

_MOST_MARK_SIZE = 8


class _AnyShape(float):
    """Zero, and zero by any index or key."""

    __iter__ = None

    def __getitem__(self, key: Any) -> _AnyShape:
        return self


@stored
class History(Stored):
    """The sum of a kernel over a channel's earlier events, for self-exciting or refractory rates.

    Call it as `past(t)` in the rate or the mark of a `PointProcess`. It then gives the sum of
    `kernel(t - s)` over that channel's events at times s strictly before t. A kernel that is a sum
    of exponentials costs time in proportion to the events, and any other to their square. The data
    must be `Events`.

    Parameters
    ----------
    kernel : callable
        `kernel(lag)` gives the effect of an event after that time, as a number, a list or a dict.
        It may also have the parameters `mark` and `inputs`, which are those of the earlier event.
        With several kinds of event, the mark is the kind.

    Examples
    --------
    Hawkes' process:

    >>> past = jf.History(lambda lag: 0.8 * np.exp(-2 * lag))
    >>> hawkes = jf.Model(None, jf.PointProcess(lambda t: 0.5 + past(t)))
    >>> round(jf.loglik(hawkes, jf.Events([1.0, 1.5], start=0, end=3)), 4)
    -3.1962
    """

    kernel: Function

    def __post_init__(self) -> None:
        if not is_function(self.kernel):
            raise ModelError(f"kernel is {self.kernel!r}; it must be a function of the lag")
        names = required_names(self.kernel)[1:]
        if set(names) - {"mark", "inputs"}:
            raise ModelError(
                f"kernel takes {', '.join(names)} after the lag, but only mark and inputs are "
                "known; give any other parameter a default"
            )
        self._set(_takes=names)

    def __call__(self, t: float) -> Any:
        """Gives the sum of the kernel over the events before a time.

        Parameters
        ----------
        t : float
            The parameter `t` of the calling function, unchanged. A delay belongs in the kernel.

        Returns
        -------
        float, ndarray or dict
            The sum, in the form that the kernel gives.
        """
        notes = current_notes()
        scope = notes.scope if notes and notes.scope else Scope()
        if notes is None:
            return scope.summed([], t)
        if not (t is TIME if isinstance(t, Expr) else np.ndim(t) == 0 and t == notes.time):
            raise ModelError(
                "a History takes the time t itself, so call it with a parameter that is named t, "
                "and put any delay into its kernel"
            )
        try:
            structure, terms = scope.kernel_terms(self)
        except ModelError:
            if not scope.is_trial:
                raise
            return _AnyShape()  # the kernel needs the kinds of event, which the trial is to find
        notes.has_history = True
        value = rebuild(structure, (scope.summed(own, t) for own in terms))
        if isinstance(value, list):
            return wrap(objects(value)) if isinstance(t, Expr) else np.array(value)
        return value

    def _terms(
        self, kinds: Sequence[Any] | None
    ) -> tuple[Structure | None, list[list[KernelTerm]]]:
        if "mark" not in vars(self)["_takes"] or kinds is None:
            structure, numbers = self._for_any_mark()
            return structure, [[KernelTerm(-1, x)] for x in numbers]
        keys: dict[Any, None] = {}
        traces = [self._traced(lambda x, kind=kind: kind, 1, keys) for kind in kinds]  # type: ignore[misc]
        if len({structure for structure, _ in traces}) > 1:
            raise ModelError(
                "the kernel of a History must give the same shape for each kind of event"
            )
        columns = zip(*(numbers for _, numbers in traces), strict=True)
        return traces[0][0], [[KernelTerm(*pair) for pair in enumerate(own)] for own in columns]

    def _for_any_mark(self) -> tuple[Structure | None, list[Expr]]:
        """The kernel itself shows how many numbers a mark has."""
        failures = []
        for size in range(1, 1 + (_MOST_MARK_SIZE if "mark" in vars(self)["_takes"] else 1)):
            try:
                return self._traced(lambda x: x, size)
            except ModelError as failure:
                failures.append(failure)
        try:  # it may index by the kind, of which there is then just one as far as is known
            structure, numbers = self._traced(lambda x: int(x) if isinstance(x, float) else x, 1)
        except ModelError:
            raise failures[0] from None
        return structure, numbers

    def _traced(
        self, mark_of: Callable[[Any], Any], size: int, keys: dict[Any, None] | None = None
    ) -> tuple[Structure | None, list[Expr]]:
        """`keys` gathers those of the dicts that it gives, so that all come in one order."""
        takes = vars(self)["_takes"]

        def invoke(kernel: Any, x: Any, lag: Any, inputs: Any) -> Any:
            given = {"mark": mark_of(x), "inputs": inputs}
            value = kernel(lag, **{name: given[name] for name in takes})
            if keys is None or not isinstance(value, dict):
                return value
            keys.update(dict.fromkeys(value))
            return {key: value[key] for key in keys if key in value}

        probes = np.resize([1.0, 0, 1, 2, 0, 1, 5, 1], (size, 8)).T
        tracer = Tracer(lambda: probes, size, size > 1, 0.01, 3, Axis(), scope=SymbolicScope())
        numbers: list[Any] = []
        structure = flatten(
            tracer.called_as(self.kernel, "the kernel of a History", invoke, "inputs" in takes),
            numbers,
        )
        if (notes := current_notes()) is not None:
            notes.slow_kernels += tracer.slow_functions()
        return structure, [lift(x) + ZERO for x in numbers]
