"""`filter`, `smooth` and `loglik`: from arguments to jobs, and on to results and warnings."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ._answer import read_options
from ._arrays import whole_number
from ._dispatch import Job, Method, make_request, pairs_of, run
from ._model import Model
from ._running import count_threads


def filter(
    model: Model | Sequence[Model],
    data: Any,
    method: Method = None,
    *,
    at: Any = None,
    quantiles: Any = (),
    expect: Mapping[Any, Any] | None = None,
    jumps: bool = False,
    errors: bool = False,
    on_impossible: str = "raise",
    rng: Any = None,
    threads: int | None = None,
    progress: bool | None = None,
    executor: Any = None,
) -> Any:
    """The law of the hidden signal at each time, given the data up to and including that time.

    Returns a `Result`, or a list of them if `data` is a list of independent records.

    method: by default `Exact()` where it applies, else `Particles()`.
    at: the sorted times to report. By default each sample, each right edge, or each event or start
        of a dwell and then the end. Times after the data give forecasts.
    quantiles: levels between 0 and 1.
    expect: functions of the state by name, whose expectations are wanted.
    jumps: also give `jump_prob`, which needs `Particles` or `Grid`.
    errors: also give the Monte Carlo standard errors `mean_error` and `loglik_error`.
    on_impossible: "raise" an `ImpossibleData`, or "reset" to the initial law and warn.
    rng: anything that `np.random.default_rng` takes. The result does not depend on `threads`.
    progress: by default a bar appears on a terminal or in a notebook after two seconds.
    executor: a `concurrent.futures.Executor` to spread the records over, with the same results.
    """
    options = read_options(quantiles, jumps, errors, on_impossible)
    request = make_request(rng, count_threads(threads, executor), **options)
    return _results(model, data, Job(method, request, True, at, expect), executor, progress)


def smooth(
    model: Model | Sequence[Model],
    data: Any,
    method: Method = None,
    *,
    at: Any = None,
    quantiles: Any = (),
    expect: Mapping[Any, Any] | None = None,
    jumps: bool = False,
    errors: bool = False,
    paths: int = 0,
    on_impossible: str = "raise",
    rng: Any = None,
    threads: int | None = None,
    progress: bool | None = None,
    executor: Any = None,
) -> Any:
    """The law of the hidden signal at each time, given all the data.

    The arguments are those of `filter`, and `paths` asks for that many draws of the whole path at
    the reported times. A chain's result also has its `most_probable` sequence of states.
    """
    options = read_options(quantiles, jumps, errors, on_impossible)
    count = (
        0
        if isinstance(paths, int | np.integer | None) and not paths
        else whole_number(paths, "paths", 10**9)
    )
    request = make_request(
        rng, count_threads(threads, executor), smooth=True, paths=count, **options
    )
    return _results(model, data, Job(method, request, True, at, expect), executor, progress)


def loglik(
    model: Model | Sequence[Model],
    data: Any,
    method: Method = None,
    *,
    rng: Any = None,
    threads: int | None = None,
    progress: bool | None = None,
    executor: Any = None,
) -> float:
    """The natural log of the density of the data, summed over records; -inf if it is impossible.

    It keeps no history. The arguments are those of `filter`.
    """
    job = Job(method, make_request(rng, count_threads(threads, executor)), reports=False)
    harvest = run(job, pairs_of(model, data), executor, progress)
    harvest.warn()
    return math.fsum(harvest.logliks)


def _results(model: Any, data: Any, job: Job, executor: Any, progress: bool | None) -> Any:
    harvest = run(job, pairs_of(model, data), executor, progress)
    harvest.judge(job.request.reset)
    return _shaped_like(model, data, iter(harvest.results))


def _shaped_like(model: Any, data: Any, results: Iterator[Any]) -> Any:
    if isinstance(model, list | tuple):
        return [_shaped_like(*own, results) for own in zip(model, data, strict=True)]
    return [next(results) for _ in data] if isinstance(data, list | tuple) else next(results)
