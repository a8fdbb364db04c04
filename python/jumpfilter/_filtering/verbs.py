"""`filter`, `smooth` and `loglik`: from arguments to tasks, and on to results and warnings."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from .._base.arrays import whole_number
from .._base.running import count_threads
from .._methods.base import Method
from .._models.model import Model
from .._problem.options import read_options
from .dispatch import Call, make_options, pairs_of, run


def filter(
    model: Model | Sequence[Model],
    data: Any,
    method: Method | None = None,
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
    asked = read_options(quantiles, jumps, errors, on_impossible)
    options = make_options(rng, count_threads(threads, executor), **asked)
    return _results(model, data, Call(method, options, True, at, expect), executor, progress)


def smooth(
    model: Model | Sequence[Model],
    data: Any,
    method: Method | None = None,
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
    asked = read_options(quantiles, jumps, errors, on_impossible)
    count = (
        0
        if isinstance(paths, int | np.integer | None) and not paths
        else whole_number(paths, "paths", 10**9)
    )
    options = make_options(rng, count_threads(threads, executor), smooth=True, paths=count, **asked)
    return _results(model, data, Call(method, options, True, at, expect), executor, progress)


def loglik(
    model: Model | Sequence[Model],
    data: Any,
    method: Method | None = None,
    *,
    rng: Any = None,
    threads: int | None = None,
    progress: bool | None = None,
    executor: Any = None,
) -> float:
    """The natural log of the density of the data, summed over records; -inf if it is impossible.

    It keeps no history. The arguments are those of `filter`.
    """
    call = Call(method, make_options(rng, count_threads(threads, executor)), reports=False)
    outcome = run(call, pairs_of(model, data), executor, progress)
    outcome.warn()
    return math.fsum(outcome.logliks)


def _results(model: Any, data: Any, call: Call, executor: Any, progress: bool | None) -> Any:
    outcome = run(call, pairs_of(model, data), executor, progress)
    outcome.raise_or_warn(call.options.reset)
    return _shaped_like(model, data, iter(outcome.results))


def _shaped_like(model: Any, data: Any, results: Iterator[Any]) -> Any:
    if isinstance(model, list | tuple):
        return [_shaped_like(*own, results) for own in zip(model, data, strict=True)]
    return [next(results) for _ in data] if isinstance(data, list | tuple) else next(results)
