"""Takes records to the method that filters them, here or on an executor."""

import concurrent.futures
import functools
import itertools
import math
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._base.errors import AccuracyWarning, DataError, ImpossibleData, ModelError, warn
from .._base.running import ProgressBar, RandomKey
from .._data.batch import Batch
from .._data.series import Data
from .._formula.scope import NeedsRecord
from .._formula.trace import warn_if_slow
from .._methods.base import Method
from .._methods.exact.method import Exact
from .._methods.select import prepare, require_method, solve
from .._models.model import Model
from .._models.task import build_task
from .._problem.options import RunOptions
from .._problem.raw_result import RawResult
from .._problem.schedule import Step
from .._problem.task import FilterTask
from .._results.assemble import make_results
from .._results.result import Result
from .forecast import forecast_intensities

Pairs = Sequence[tuple[Model, Batch]]

_MOST_TASKS = 64
# A model keeps the checked rows of its last record if that is so short, as they cost about as much
# as its filter. A dict of inputs could be changed in the meantime.
_MOST_ROWS_KEPT = 2000


@dataclass(frozen=True)
class Call:
    """All of a call but its records."""

    method: Method | None
    options: RunOptions
    reports: bool  # and not only the loglik
    at: Any = None
    expect: Any = None


@dataclass
class BatchResult:
    results: list[Result] = field(default_factory=list)
    logliks: list[float] = field(default_factory=list)
    methods: list[Any] = field(default_factory=list)
    impossible: list[ImpossibleData] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    slow_functions: list[str] = field(default_factory=list)
    work: list[float] = field(default_factory=list)

    def extend(self, other: "BatchResult") -> None:
        for name, values in vars(other).items():
            getattr(self, name).extend(values)

    def add(self, raw: RawResult) -> None:
        self.logliks += raw.logliks.tolist()
        self.methods += raw.methods
        self.impossible += raw.impossible
        self.warnings += raw.warnings
        self.work.append(raw.work)

    def warn(self) -> None:
        warn_if_slow(self.slow_functions)
        if self.warnings:
            warn(self.warnings[0], AccuracyWarning)

    def raise_or_warn(self, reset: bool) -> None:
        """Raises at impossible data unless the filter was reset, and gives the warnings."""
        if found := self.impossible:
            if not reset:
                advice = 'check the datum and the model, or pass on_impossible="reset"'
                found[0].args = (f"{found[0]}; {advice}",)
                raise found[0]
            others = f" (and at {len(found) - 1} more)" * (len(found) > 1)
            warn(f"{found[0]}, so the filter was reset there{others}", AccuracyWarning)
        self.warn()


def pairs_of(model: Any, data: Any) -> list[tuple[Model, Batch]]:
    """Neighbouring records with the same model and the same classes of data make one batch."""
    pairs = []
    for own, group in itertools.groupby(_paired(model, data), lambda pair: pair[0]):
        parts = [part for _, part in group]
        whole = parts[0] if len(parts) == 1 else Batch(itertools.chain(*parts))
        pairs += [(own, run) for run in whole.runs()]
    return pairs


def _paired(model: Any, data: Any) -> list[tuple[Model, Batch]]:
    if isinstance(model, list | tuple):
        if not isinstance(data, list | tuple) or len(data) != len(model):
            raise DataError(f"with a list of {len(model)} models, data must be a list as long")
        return [pair for own in zip(model, data, strict=True) for pair in _paired(*own)]
    require_model(model)
    if isinstance(data, Batch):
        return [(model, data)]
    if isinstance(data, Data) and len(data._knots.numbers) <= _MOST_ROWS_KEPT and not data.inputs:
        if (last := model.__dict__.get("_last_batch")) is None or last[0] is not data:
            model._set(_last_batch=(last := Batch([data])))
        return [(model, last)]
    return [(model, Batch(data if isinstance(data, list | tuple) else [data]))]


def number_of_first(pairs: Pairs) -> int | None:
    """The index of the first record, for error messages; None if there is only one record."""
    return 0 if sum(len(batch) for _, batch in pairs) > 1 else None


def require_model(model: Any) -> None:
    if not isinstance(model, Model):
        raise ModelError(f"model is {model!r}; it must be a jf.Model(signal, observation)")


def make_options(rng: Any, threads: int, **options: Any) -> RunOptions:
    return RunOptions(RandomKey(rng), threads, **options)


def build_tasks(
    pairs: Pairs, first_number: int | None, may_be_exact: bool, **options: Any
) -> list[FilterTask]:
    """One for each batch, or for each of its records if they cannot share a trace of the model."""
    tasks, number = [], first_number or 0
    for own, records in pairs:
        for part in itertools.chain([records], records.each()):
            try:
                task = _task(
                    own, part, None if first_number is None else number, may_be_exact, options
                )
            except NeedsRecord:
                continue
            tasks.append(task)
            number += len(part)
            if part is records:
                break
    return tasks


def _task(
    model: Model, records: Batch, number: int | None, may_be_exact: bool, options: dict[str, Any]
) -> FilterTask:
    try:
        task = build_task(model, records, number, is_for_chain_filter=may_be_exact, **options)
    except DataError as error:
        is_anonymous = number is not None and len(records) == 1 and "input" in str(error)
        raise DataError(f"record {number}: {error}") if is_anonymous else error from None
    try:
        _ = task.problem.inputs and prepare(task.problem, Exact())
    except ModelError:
        return build_task(model, records, number, **options)
    return task


def allows_exact(method: Method | None, jumps: bool = False) -> bool:
    return isinstance(method, Exact | None) and not jumps


def work(
    call: Call, pairs: Pairs, first_number: int | None, bar: ProgressBar | None = None
) -> BatchResult:
    """It stops at impossible data if results are wanted, unless the filter is to be reset."""
    tasks = build_tasks(
        pairs,
        first_number,
        allows_exact(call.method, call.options.jumps),
        report=call.reports,
        at=call.at,
        expect=call.expect,
    )
    outcome = BatchResult(slow_functions=[x for task in tasks for x in task.slow_functions])
    for index, task in enumerate(tasks):
        options = (
            replace(call.options, progress=bar.part(index, len(tasks))) if bar else call.options
        )
        raw = solve(task, call.method, options)
        forecast_intensities(task, call.method, options, raw)
        outcome.add(raw)
        if call.reports and raw.impossible and not options.reset:
            break
        if call.reports:
            outcome.results += make_results(task, raw, options)
    return outcome


def run(call: Call, pairs: Pairs, executor: Any, progress: bool | None) -> BatchResult:
    require_method(call.method)
    first_number = number_of_first(pairs)
    with ProgressBar(progress, "smoothing" if call.options.smooth else "filtering") as bar:
        if executor is None or not pairs:
            return work(call, pairs, first_number, bar)
        # A worker gets the key itself, and functions in the form that can be pickled.
        options = replace(call.options, key=functools.partial(list, call.options.key()))
        options.steps = _shared_steps(call, pairs, first_number)
        models = [model for model, batch in pairs for _ in batch]
        records = [record for _, batch in pairs for record in batch]
        ends = np.linspace(0, len(models), min(len(models), _MOST_TASKS) + 1).astype(int).tolist()
        tasks = []
        for first, end in itertools.pairwise(ends):
            expect = call.expect
            if isinstance(expect, dict) and len({x._signal for x in models[first:end]}) == 1:
                expect = models[first]._signal._frozen(expect)
            own = replace(call, options=options, expect=expect)
            part = pairs_of(models[first:end], records[first:end])
            tasks.append((own, part, None if first_number is None else first))
        outcome = BatchResult()
        for found in spread(executor, work, tasks, bar):
            outcome.extend(found)
        return outcome


def _shared_steps(call: Call, pairs: Pairs, first_number: int | None) -> list[Step] | None:
    """Records of one model may share a step, which must not depend on how they are split up."""
    if all(len(batch) == 1 for _, batch in pairs):
        return None
    steps: list[Step] = []
    for task in build_tasks(
        pairs, first_number, allows_exact(call.method, call.options.jumps), report=False, at=call.at
    ):
        prepared = prepare(task.problem, call.method, call.options.jumps, call.options.smooth)
        own = prepared.choose_steps(task)
        steps += own or [math.nan] * task.dataset.count
    return steps


class _Task:
    """Opaque to Dask, which would otherwise look into it and rebuild its parts."""

    def __init__(self, function: Callable[..., Any], arguments: Sequence[Any]) -> None:
        self.function, self.arguments = function, arguments


def _run_task(token: str, task: _Task) -> Any:
    """The token is unique, as Dask gives calls that look alike one result."""
    return task.function(*task.arguments)


def each_task(
    executor: Any, function: Callable[..., Any], tasks: Sequence[Any], bar: ProgressBar
) -> list[Any]:
    """Like `spread`, but here if there is no executor. The function then also takes a progress."""
    if executor is not None:
        return spread(executor, function, tasks, bar)
    return [function(*task, bar.part(k, len(tasks))) for k, task in enumerate(tasks)]


def spread(
    executor: Any, function: Callable[..., Any], tasks: Sequence[Any], bar: ProgressBar
) -> list[Any]:
    """The function's results for each tuple of arguments, in order."""
    if not isinstance(executor, concurrent.futures.Executor):
        raise ModelError(
            f"executor is {executor!r}; it must be a concurrent.futures.Executor, such as a "
            "ProcessPoolExecutor or Dask's client.get_executor()"
        )
    futures, results = [], []
    try:
        for task in tasks:
            futures.append(executor.submit(_run_task, uuid.uuid4().hex, _Task(function, task)))
        for index, future in enumerate(futures):
            results.append(future.result())
            if show := bar.part(index, len(futures)):
                show(1)
    finally:
        for future in futures:
            future.cancel()
    return results
