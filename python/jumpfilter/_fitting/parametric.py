"""A user's `build` together with the data, as something to run at any values of the parameters.

`build` is traced once on symbols, so that its models are prepared once. A trace serves the values
at which all of its decisions hold. Anywhere else, and wherever tracing fails, the model is built
anew from numbers, which is slower but always right.
"""

import contextlib
import functools
import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from .._base.arrays import Floats
from .._base.errors import DataError, ModelError
from .._base.signatures import signature_of
from .._data.batch import Batch
from .._filtering.dispatch import BatchResult, allows_exact, build_tasks, number_of_first, pairs_of
from .._formula.assumptions import Assumptions
from .._formula.context import Notes, Untraceable, taking_notes
from .._formula.graph import parameter_node
from .._formula.overrides import with_overrides
from .._formula.program import NO_VALUES, Numbers
from .._formula.snapshot import Snapshot
from .._formula.symbolic import Expr, objects, wrap
from .._methods.base import Domain, Instance, Method, TooCostly
from .._methods.select import prepare
from .._models.model import Model
from .._problem.options import RunOptions
from .._problem.schedule import Step
from .agreement import have_same_formulas, have_same_loglik
from .parameters import ParameterVector

Build = Callable[..., Model | Sequence[Model]]
Key = Callable[[], Sequence[int]]  # see `RunOptions`

_NO_KEY: Key = functools.partial(list, (0, 0, 0))
_MOST_TRACES = 8
QUICK_WORK = 4e7  # about 20 ms, for a filter whose cost depends on the parameters
_building = threading.RLock()  # chains run on threads, and a user's `build` need not be safe there


@dataclass(slots=True)
class _Trace:
    validity: Expr
    condition: Numbers
    instances: list[Instance]
    uses: int = 0
    next_check: int = 8

    def at(self, values: Floats) -> list[Instance]:
        return [Instance(x.prepared, x.task, values) for x in self.instances]


class ParametricModel:
    """`was_misled` is set if a trace that had been in use then disagreed with a real build."""

    def __init__(
        self,
        build: Build,
        data: Any,
        vector: ParameterVector,
        method: Method | None,
        defaults: Sequence[Method],
        threads: int,
    ) -> None:
        require_build(build, data, list(vector.shapes))
        self.build, self.vector, self.threads = build, vector, threads
        self.noise, self.was_misled, self.may_trace = 0.0, False, True
        self.builds = 0  # how often `build` has been called on numbers
        self._data, self._method, self._defaults = Batch.of(data), method, defaults
        self._traces: list[_Trace] = []
        self.steps: list[Step] | None = None  # of each record, in place of choosing them
        self.particles: int | None = None  # in place of the method's own number
        # Attempts to trace become ever rarer, so those that fail cost little in all.
        self._builds_before_attempt, self._pause = 0, 1

    def instances(self, values: Floats) -> list[Instance]:
        """Raises if the values make no valid model."""
        if trace := self._trace_for(values):
            trace.uses += 1
            if trace.uses < trace.next_check:
                return trace.at(values)
            trace.next_check *= 8
            return trace.at(values) if self.confirm(values) else self.built(values)
        real = self.built(values)
        self._builds_before_attempt -= 1
        if self.may_trace and self._builds_before_attempt < 0:
            self._builds_before_attempt, self._pause = self._pause, 3 * self._pause
            # A function that is called back would meet the symbols, and not their values.
            with _building:
                is_slow = any(x.task.slow_functions for x in real)
                trace = None if is_slow else self._attempt(values)
            if trace:
                self._traces = [trace, *self._traces[: _MOST_TRACES - 1]]
                return trace.at(values)
        return real

    def built(self, values: Floats) -> list[Instance]:
        with _building:
            self.builds += 1
            return self._prepared(self.build(**self.vector.arguments(values)), NO_VALUES)

    def domain(self, values: Floats) -> Domain | None:
        """That of the trace which serves these values, if there is one."""
        trace = self._trace_for(values)
        return Domain(self.vector.low, self.vector.high, trace.validity) if trace else None

    def is_random(self, values: Floats) -> bool:
        return any(x.prepared.is_random for x in self.instances(values))

    def run(self, values: Floats, key: Key = _NO_KEY, **options: Any) -> BatchResult:
        """The options are those of `RunOptions`."""
        instances = self.instances(values)
        try:
            return self.run_instances(instances, key, **options)
        except TooCostly:
            raise
        except (ModelError, Untraceable):
            if not len(instances[0].values):
                raise
        # Only a real build can tell whose fault it was.
        return self.run_instances(self.built(values), key, **options)

    def loglik(self, values: Floats, key: Key = _NO_KEY) -> float:
        """-inf where the values make no valid model."""
        try:
            return math.fsum(self.run(values, key).logliks)
        except (ModelError, ArithmeticError):
            return -math.inf

    def confirm(self, values: Floats) -> bool:
        """Checks the trace that serves these values. Returns whether all checks have passed."""
        trace = self._trace_for(values)
        if trace and not self._agrees(trace, values, thoroughly=False):
            self.was_misled, self.may_trace, self._traces = True, False, []
        return not self.was_misled

    def forget(self) -> None:
        """For when a variable that `build` reads has changed."""
        if any(x.uses > 16 for x in self._traces):  # tracing has paid for itself
            self._builds_before_attempt, self._pause = 0, 1
        self._traces = []

    def fix_steps(self, values: Floats) -> None:
        """Keeps the steps that suit these values, as choosing them may cost more than a run."""
        self.steps = [
            step
            for prepared, task, own in self.instances(values)
            for step in prepared.choose_steps(task, own) or [math.nan] * task.dataset.count
        ]

    def _trace_for(self, values: Floats) -> _Trace | None:
        for trace in self._traces:
            try:
                if trace.condition.at(values) == 1:
                    return trace
            except ModelError:
                continue
        return None

    def _options(self, key: Key) -> RunOptions:
        return RunOptions(key, self.threads, steps=self.steps)

    def run_instances(self, instances: list[Instance], key: Key, **given: Any) -> BatchResult:
        """It changes nothing, so several threads may call it at once."""
        outcome, options = BatchResult(), self._options(key)
        for name, value in given.items():
            setattr(options, name, value)
        for prepared, task, values in instances:
            outcome.slow_functions += task.slow_functions
            prepared = prepared.with_particles(self.particles) if self.particles else prepared
            outcome.add(prepared.run(task, options, values))
        return outcome

    def _prepared(self, model: Any, values: Floats) -> list[Instance]:
        if not isinstance(model, Model | list | tuple):
            raise TypeError(
                f"build returned {model!r}; it must return a jf.Model or a list of them"
            )
        pairs, instances = pairs_of(model, self._data), []
        for task in build_tasks(
            pairs, number_of_first(pairs), allows_exact(self._method), report=False
        ):
            prepared = prepare(task.problem, self._method, defaults=self._defaults)
            self.noise = max(self.noise, prepared.noise)
            instances.append(Instance(prepared, task, values))
        return instances

    def _attempt(self, values: Floats) -> _Trace | None:
        for is_overridden in (False, True):
            # Whatever goes wrong on symbols, the real build has shown that the model is valid.
            with contextlib.suppress(Exception):
                build = with_overrides(self.build) if is_overridden else self.build
                trace, nearby = self._trace(build, values), self.vector.near(values)
                if trace is None or trace.condition.at(nearby) != 1:
                    return None
                if self._agrees(trace, nearby, thoroughly=True):
                    return trace
        return None

    def _trace(self, build: Build, values: Floats) -> _Trace | None:
        symbols = self.vector.arguments(objects(list(map(parameter_node, range(len(values))))))
        symbols = {name: wrap(x) if self.vector.shapes[name] else x for name, x in symbols.items()}
        assumptions, notes, before = Assumptions(values), Notes(), Snapshot(self.build)
        try:
            with assumptions.noting():
                with taking_notes(notes):
                    model = build(**symbols)
                if notes.refusals:  # `build` has caught the exception
                    raise Untraceable(notes.refusals[0])
                instances = self._prepared(model, values)
                if any(x.task.slow_functions for x in instances):
                    raise Untraceable("a function needs the parameters as numbers")
                if assumptions.on_boundary:
                    return None
                # Some parts are prepared on first use, for which a few particles are enough.
                few = [x._replace(prepared=x.prepared.with_particles(64)) for x in instances]
                with contextlib.suppress(TooCostly):
                    self.run_instances(few, _NO_KEY, most_work=QUICK_WORK)
        finally:
            before.remove_symbols()
        if assumptions.on_boundary:
            return None
        return _Trace(condition := assumptions.condition(), Numbers(condition), instances)

    def _agrees(self, trace: _Trace, values: Floats, thoroughly: bool) -> bool:
        """Formulas show any difference, even one of rounding where a model is ill-conditioned."""
        traced, real = trace.at(values), self.built(values)
        options = replace(self._options(_NO_KEY), most_work=QUICK_WORK)

        def agree(ours: Instance, theirs: Instance) -> bool:
            with contextlib.suppress(TooCostly):
                if not theirs.prepared.is_random:
                    is_alike = not thoroughly or have_same_formulas(ours, theirs)
                    return is_alike and have_same_loglik(ours, theirs, options)
            return have_same_formulas(ours, theirs)

        return len(traced) == len(real) and all(map(agree, traced, real))


def require_build(build: Any, data: Any, names: list[str]) -> None:
    if not callable(build):
        raise ModelError(
            f"build is {build!r}; it must be a function that takes the parameters by name and "
            "returns a jf.Model"
        )
    try:
        with contextlib.suppress(ValueError):  # it has no signature to read
            signature_of(build).bind(**dict.fromkeys(names))
    except TypeError as error:
        raise ModelError(
            f"build cannot take the parameters {names} ({error}); name them as it does"
        ) from None
    if isinstance(data, list | tuple) and not data:
        raise DataError("data is an empty list; give at least one record")
