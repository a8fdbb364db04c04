"""Takes records to the method that answers them, here or on an executor."""

import concurrent.futures
import functools
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ._answer import Answer, Request
from ._assemble import make_results
from ._batch import Batch
from ._errors import AccuracyWarning, DataError, ImpossibleData, ModelError, warn
from ._exact import solve as exact
from ._exact.dead_time import apparent_link
from ._exact.method import Exact, NoExactFilter
from ._formula.trace import warn_if_slow
from ._grid import solve as grid
from ._grid.method import Grid
from ._grid.smooth import smooth as smooth_on_grid
from ._memory import require_room
from ._model import Model
from ._particles import solve as particles
from ._particles.method import Particles
from ._pose import pose
from ._problem import Question
from ._result import Result
from ._running import ProgressBar, draw_key, read_rng

Method = Exact | Grid | Particles | None
Pairs = Sequence[tuple[Model, Batch]]

_MOST_TASKS = 64


@dataclass(frozen=True)
class Job:
    """All of a call but its records."""

    method: Method
    request: Request
    reports: bool  # and not only the loglik
    at: Any = None
    expect: Any = None


@dataclass
class Harvest:
    results: list[Result] = field(default_factory=list)
    logliks: list[float] = field(default_factory=list)
    methods: list[Any] = field(default_factory=list)
    impossible: list[ImpossibleData] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    slow_functions: list[str] = field(default_factory=list)

    def extend(self, other: "Harvest") -> None:
        for name, values in vars(other).items():
            getattr(self, name).extend(values)

    def warn(self) -> None:
        warn_if_slow(self.slow_functions)
        if self.doubts:
            warn(self.doubts[0], AccuracyWarning)

    def judge(self, reset: bool) -> None:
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
    return [(model, Batch(data if isinstance(data, list | tuple) else [data]))]


def number_of_first(pairs: Pairs) -> int | None:
    """A lone record needs none."""
    return 0 if sum(len(batch) for _, batch in pairs) > 1 else None


def require_model(model: Any) -> None:
    if not isinstance(model, Model):
        raise ModelError(f"model is {model!r}; it must be a jf.Model(signal, observation)")


def require_method(method: Any) -> None:
    if not isinstance(method, Method):
        raise ModelError(
            f"method is {method!r}; it must be jf.Exact(), jf.Grid(), jf.Particles() or None"
        )


def make_request(rng: Any, threads: int, **options: Any) -> Request:
    key = functools.cache(lambda: draw_key(read_rng(rng)))
    return Request(key, threads, **options)


def pose_all(pairs: Pairs, first_number: int | None, **options: Any) -> list[Question]:
    questions, number = [], first_number
    for own, records in pairs:
        questions.append(pose(own, records, number, **options))
        number = None if number is None else number + len(records)
    return questions


def solve(question: Question, method: Method, request: Request) -> Answer:
    if apparent_link(question.problem) and (request.jumps or not isinstance(method, Exact | None)):
        raise ModelError("a dead time or a gap needs jf.Exact(); leave out method and jumps")
    if question.at:
        _require_room_for_results(question, request)
    if method is None or isinstance(method, Exact):
        try:
            return exact.solve(question, request)
        except NoExactFilter as error:
            if method is not None:
                raise ModelError(
                    f"this model has no exact filter: {error.reason}; use jf.Particles()"
                ) from None
    if request.smooth and request.reset:
        raise ModelError(
            "only an exact smoother can go across a reset; cut the record there, or leave out "
            "on_impossible"
        )
    if isinstance(method, Grid):
        return (smooth_on_grid if request.smooth else grid.solve)(question, method, request)
    return particles.solve(
        question, method if isinstance(method, Particles) else Particles(), request
    )


def _require_room_for_results(question: Question, request: Request) -> None:
    dynamics, rows = question.problem.dynamics, sum(len(x.numbers) for x in question.at or ())
    law = (
        dynamics.chain._generator.size if dynamics.chain else dynamics.shown * (dynamics.shown + 1)
    )
    width = (
        3
        + law
        + len(question.expected())
        + dynamics.shown * (len(request.levels) + 2 * request.paths)
    )
    require_room(
        rows * width,
        f"the results at {rows:,} times",
        "report at fewer times with at=, or ask for less",
    )
    if request.smooth:
        rows += sum(len(link.rows.times) for link in question.problem.links)
        require_room(rows * (2 * law + 16), "smoothing", "cut the record into shorter ones")


def work(
    job: Job, pairs: Pairs, first_number: int | None, bar: ProgressBar | None = None
) -> Harvest:
    """It stops at impossible data if results are wanted, unless the filter is to be reset."""
    questions = pose_all(pairs, first_number, report=job.reports, at=job.at, expect=job.expect)
    harvest = Harvest(slow_functions=[x for question in questions for x in question.slow_functions])
    for index, question in enumerate(questions):
        request = (
            replace(job.request, progress=bar.part(index, len(questions))) if bar else job.request
        )
        answer = solve(question, job.method, request)
        harvest.impossible += answer.impossible
        if job.reports and answer.impossible and not request.reset:
            break
        if job.reports:
            harvest.results += make_results(question, answer, request)
        harvest.logliks += answer.logliks.tolist()
        harvest.methods += answer.methods
        harvest.doubts += answer.doubts
    return harvest


def run(job: Job, pairs: Pairs, executor: Any, progress: bool | None) -> Harvest:
    require_method(job.method)
    first_number = number_of_first(pairs)
    with ProgressBar(progress, "smoothing" if job.request.smooth else "filtering") as bar:
        if executor is None or not pairs:
            return work(job, pairs, first_number, bar)
        # A worker gets the key itself, and functions in the form that can be pickled.
        request = replace(job.request, key=functools.partial(list, job.request.key()))
        models = [model for model, batch in pairs for _ in batch]
        records = [record for _, batch in pairs for record in batch]
        ends = np.linspace(0, len(models), min(len(models), _MOST_TASKS) + 1).astype(int).tolist()
        tasks = []
        for first, end in itertools.pairwise(ends):
            expect = job.expect
            if isinstance(expect, dict) and len({x.signal for x in models[first:end]}) == 1:
                expect = models[first].signal._frozen(expect)
            own = replace(job, request=request, expect=expect)
            part = pairs_of(models[first:end], records[first:end])
            tasks.append((own, part, None if first_number is None else first))
        harvest = Harvest()
        for found in spread(executor, work, tasks, bar):
            harvest.extend(found)
        return harvest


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
            futures.append(executor.submit(function, *task))
        for index, future in enumerate(futures):
            results.append(future.result())
            if show := bar.part(index, len(futures)):
                show(1)
    finally:
        for future in futures:
            future.cancel()
    return results
