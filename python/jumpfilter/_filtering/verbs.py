"""`filter`, `smooth` and `loglik`: from arguments to tasks, and on to results and warnings."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, TypedDict, Unpack, overload

import numpy as np

from .._base.arrays import NumbersLike, whole_number
from .._base.running import Seed, count_threads
from .._base.signatures import Function
from .._base.time import TimesLike
from .._data.series import DataLike, Record
from .._methods.base import Method
from .._models.model import Models
from .._problem.options import read_options
from .._results.result import Result
from .dispatch import Call, make_options, pairs_of, run


class FilterOptions(TypedDict, total=False):
    """The keyword arguments of `filter`, which its overloads share."""

    at: TimesLike | None
    quantiles: NumbersLike
    expect: Mapping[Any, Function | Any] | None
    jumps: bool
    errors: bool
    on_impossible: str
    rng: Seed | None
    threads: int | None
    progress: bool | None
    executor: Executor | None


class SmoothOptions(FilterOptions, total=False):
    paths: int


@overload
def filter(
    model: Models, data: Record, method: Method | None = None, **options: Unpack[FilterOptions]
) -> Result: ...


@overload
def filter(
    model: Models,
    data: Sequence[Record],
    method: Method | None = None,
    **options: Unpack[FilterOptions],
) -> list[Result]: ...


@overload
def filter(
    model: Models,
    data: Sequence[Record | Sequence[Record]],
    method: Method | None = None,
    **options: Unpack[FilterOptions],
) -> list[Any]: ...


def filter(
    model: Models,
    data: DataLike,
    method: Method | None = None,
    *,
    at: TimesLike | None = None,
    quantiles: NumbersLike = (),
    expect: Mapping[Any, Function | Any] | None = None,
    jumps: bool = False,
    errors: bool = False,
    on_impossible: str = "raise",
    rng: Seed | None = None,
    threads: int | None = None,
    progress: bool | None = None,
    executor: Executor | None = None,
) -> Any:
    """Computes the law of the hidden signal at each time, given the data up to and at that time.

    Parameters
    ----------
    model : Model or list of Model
        The model. In a list, each model is paired with the entry of `data` in the same place, which
        is a record or a list of them.
    data : record, dict or list
        One record, which is `Samples`, `Events`, `Counts`, `Increments` or `Dwells`, or a dict of
        them with the keys of the model's observations. A list holds independent records.
    method : Exact, Grid, Particles or ExtendedKalman, optional
        By default it is `Exact()` where that applies and is affordable, and otherwise
        `Particles()`. But a signal with no randomness gets `ExtendedKalman()`, and exact samples of
        a scalar diffusion may get `Grid()`. The result's `method` says which ran.
    at : array_like, optional
        The sorted times to report. Those after the data give forecasts. By default they are the
        times of the samples, the right edges of the bins, or the events or starts of dwells and
        then the end.
    quantiles : array_like, optional
        Levels between 0 and 1, at which the result gives the signal's `quantiles`.
    expect : dict, optional
        Functions of the state by name, as in `{"rate": np.exp}`. The result's `expect` has their
        expectations under the same names.
    jumps : bool, default False
        Whether to give `jump_prob`, the probability that the signal has jumped since the previous
        reported time. For a chain or `Reactions`, that needs `Particles`.
    errors : bool, default False
        Whether to give the Monte Carlo standard errors `mean_error` and `loglik_error`.
    on_impossible : {"raise", "reset"}, default "raise"
        What to do at a datum of probability zero. With "reset", the filter warns and starts again
        from the initial law, and the loglik is -inf.
    rng : int or numpy.random.Generator, optional
        The seed, or anything else that `np.random.default_rng` takes. By default each run of a
        random method differs.
    threads : int, optional
        The most threads to use, by default one for each available CPU. The result does not depend
        on it.
    progress : bool, optional
        Whether to show a progress bar. By default one appears after two seconds, on a terminal or
        in a notebook.
    executor : concurrent.futures.Executor, optional
        A pool of processes or a cluster, over which a list of records is spread. Each task then
        takes one thread, unless `threads` is given.

    Returns
    -------
    Result or list of Result
        One result for one record, and a list in the arrangement of `data` for a list.

    Raises
    ------
    ModelError
        If the model or a setting is invalid, or the method does not apply.
    DataError
        If the data does not suit the model's observation.
    ImpossibleData
        If a datum has probability zero, unless `on_impossible` is "reset".

    Warns
    -----
    AccuracyWarning
        If the result may be far less accurate than usual.

    See Also
    --------
    smooth : The law given all the data.
    Filter : The same filter for data that arrives in chunks.

    Examples
    --------
    >>> model = jf.Model(jf.Levy(sigma=1), jf.Sampled(lambda x: jf.Normal(x, 1)))
    >>> data = jf.Samples([1, 2], [1.0, 3.0], start=0)
    >>> result = jf.filter(model, data)
    >>> result.mean.round(3), result.var.round(3)
    (array([0.5, 2. ]), array([0.5, 0.6]))

    A forecast with a 90% interval:

    >>> jf.filter(model, data, at=[5], quantiles=[0.05, 0.95]).quantiles.round(2)
    array([[-1.12,  5.12]])
    """
    asked = read_options(quantiles, jumps, errors, on_impossible)
    options = make_options(rng, count_threads(threads, executor), **asked)
    return _results(model, data, Call(method, options, True, at, expect), executor, progress)


@overload
def smooth(
    model: Models, data: Record, method: Method | None = None, **options: Unpack[SmoothOptions]
) -> Result: ...


@overload
def smooth(
    model: Models,
    data: Sequence[Record],
    method: Method | None = None,
    **options: Unpack[SmoothOptions],
) -> list[Result]: ...


@overload
def smooth(
    model: Models,
    data: Sequence[Record | Sequence[Record]],
    method: Method | None = None,
    **options: Unpack[SmoothOptions],
) -> list[Any]: ...


def smooth(
    model: Models,
    data: DataLike,
    method: Method | None = None,
    *,
    at: TimesLike | None = None,
    quantiles: NumbersLike = (),
    expect: Mapping[Any, Function | Any] | None = None,
    jumps: bool = False,
    errors: bool = False,
    paths: int = 0,
    on_impossible: str = "raise",
    rng: Seed | None = None,
    threads: int | None = None,
    progress: bool | None = None,
    executor: Executor | None = None,
) -> Any:
    """Computes the law of the hidden signal at each time, given all the data.

    Unlike the filter it also uses later data, so it is the better estimate of the past. The
    result's `loglik` and `intensity` remain those of the filter. For a chain under `Exact`, it also
    has the `most_probable` sequence of states.

    Parameters
    ----------
    model, data, method, at, quantiles, expect, jumps, errors
        As for `filter`.
    paths : int, default 0
        The number of independent draws of the whole path at the reported times, given all the data.
        They are in the result's `paths`. `Grid` gives none, and under `Particles` each costs a run
        of the filter.
    on_impossible : {"raise", "reset"}, default "raise"
        As for `filter`, but only `Exact` and `ExtendedKalman` can smooth with "reset".
    rng, threads, progress, executor : optional
        As for `filter`.

    Returns
    -------
    Result or list of Result
        One result for one record, and a list in the arrangement of `data` for a list.

    Examples
    --------
    The second sample raises the estimate at the first, where the filter gives 0.5:

    >>> model = jf.Model(jf.Levy(sigma=1), jf.Sampled(lambda x: jf.Normal(x, 1)))
    >>> result = jf.smooth(model, jf.Samples([1, 2], [1.0, 3.0], start=0), paths=100, rng=0)
    >>> result.mean.round(3), result.paths.shape
    (array([1., 2.]), (100, 2))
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
    model: Models,
    data: DataLike,
    method: Method | None = None,
    *,
    rng: Seed | None = None,
    threads: int | None = None,
    progress: bool | None = None,
    executor: Executor | None = None,
) -> float:
    """Computes the log-likelihood of a model, with the hidden signal integrated out.

    It runs the filter and keeps nothing else. For many values of a model's parameters, `Likelihood`
    is quicker.

    Parameters
    ----------
    model, data, method, rng, threads, progress, executor
        As for `filter`.

    Returns
    -------
    float
        The natural logarithm of the density of the data, summed over the records. It is -inf if the
        data is impossible, and a random estimate under `Particles`.

    Examples
    --------
    >>> model = jf.Model(jf.Levy(sigma=1), jf.Sampled(lambda x: jf.Normal(x, 1)))
    >>> round(jf.loglik(model, jf.Samples([1, 2], [1.0, 3.0], start=0)), 3)
    -4.143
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
