"""`filter` and `loglik`: from users' objects to questions, and from answers back to results."""

import contextlib
import functools
import itertools
import math
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ._answer import Answer, Request
from ._arrays import one_of, to_floats
from ._assemble import make_results
from ._errors import AccuracyWarning, DataError, ModelError, warn
from ._exact import solve as exact
from ._exact.method import Exact, NoExactFilter
from ._formula.trace import warn_if_slow
from ._grid import solve as grid
from ._grid.method import Grid
from ._model import Model
from ._particles import solve as particles
from ._particles.method import Particles
from ._pose import pose
from ._problem import Question
from ._running import ProgressBar, count_threads

Method = Exact | Grid | Particles | None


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
    """
    one_of(on_impossible, "on_impossible", ("raise", "reset"))
    levels = _read_levels(quantiles)
    questions = _pose_all(model, data, functools.partial(pose, at=at, expect=expect))
    results, answers = [], []
    ask = functools.partial(Request, levels, on_impossible == "reset", bool(jumps), bool(errors))
    solved = _solve_all(questions, method, ask, rng, threads, progress)
    with contextlib.closing(solved):
        for answer, question in zip(solved, questions, strict=True):
            if answer.impossible and on_impossible == "raise":
                error = answer.impossible[0]
                error.args = (
                    f'{error}; check the datum and the model, or pass on_impossible="reset"',
                )
                raise error
            results += make_results(question, answer, levels)
            answers.append(answer)
    if resets := [error for answer in answers for error in answer.impossible]:
        others = f" (and at {len(resets) - 1} more)" * (len(resets) > 1)
        warn(f"{resets[0]}, so the filter was reset there{others}", AccuracyWarning)
    _warn_of_doubts(answers)
    return _shaped_like(model, data, iter(results))


def loglik(
    model: Model | Sequence[Model],
    data: Any,
    method: Method = None,
    *,
    rng: Any = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> float:
    """The natural log of the density of the data, summed over records; -inf if it is impossible.

    It keeps no history. The arguments are those of `filter`.
    """
    questions = _pose_all(model, data, functools.partial(pose, report=False))
    ask = functools.partial(Request, [], False, False, False)
    answers = list(_solve_all(questions, method, ask, rng, threads, progress))
    _warn_of_doubts(answers)
    return math.fsum(value for answer in answers for value in answer.logliks.tolist())


def _pairs(model: Any, data: Any) -> list[tuple[Model, Any]]:
    """Each record with its model."""
    if isinstance(model, list | tuple):
        if not isinstance(data, list | tuple) or len(data) != len(model):
            raise DataError(f"with a list of {len(model)} models, data must be a list as long")
        return [pair for own in zip(model, data, strict=True) for pair in _pairs(*own)]
    if not isinstance(model, Model):
        raise ModelError(f"model is {model!r}; it must be a jf.Model(signal, observation)")
    return [(model, record) for record in (data if isinstance(data, list | tuple) else [data])]


def _shaped_like(model: Any, data: Any, results: Iterator[Any]) -> Any:
    if isinstance(model, list | tuple):
        return [_shaped_like(*own, results) for own in zip(model, data, strict=True)]
    return [next(results) for _ in data] if isinstance(data, list | tuple) else next(results)


def _pose_all(model: Any, data: Any, ask: Callable[..., Question]) -> list[Question]:
    """Neighbouring records with the same model and the same classes of data make one question."""

    def likeness(pair: tuple[Model, Any]) -> Any:
        own, record = pair
        return own, list(map(type, record.values())) if isinstance(record, dict) else type(record)

    pairs, questions, number = _pairs(model, data), [], 0
    for (own, _), group in itertools.groupby(pairs, likeness):
        records = [record for _, record in group]
        questions.append(ask(own, records, number if len(pairs) > 1 else None))
        number += len(records)
    warn_if_slow([reason for question in questions for reason in question.slow_functions])
    return questions


def _solve_all(
    questions: Sequence[Question],
    method: Method,
    ask: Callable[..., Request],
    rng: Any,
    threads: int | None,
    progress: bool | None,
) -> Generator[Answer, None, None]:
    if not isinstance(method, Method):
        raise ModelError(
            f"method is {method!r}; it must be jf.Exact(), jf.Grid(), jf.Particles() or None"
        )
    # Seeding takes longer than a short exact filter, so it waits for a method that draws.
    generator = functools.cache(lambda: np.random.default_rng(rng))
    team = count_threads(threads)
    with ProgressBar(progress, "filtering") as bar:
        for index, question in enumerate(questions):
            request = ask(generator, team, bar.part(index, len(questions)))
            yield _solve(question, method, request)


def _solve(question: Question, method: Method, request: Request) -> Answer:
    if isinstance(method, Grid):
        return grid.solve(question, method, request)
    if not isinstance(method, Particles):
        try:
            return exact.solve(question, request)
        except NoExactFilter as error:
            if method is not None:
                raise ModelError(
                    f"this model has no exact filter: {error.reason}; use jf.Particles()"
                ) from None
    return particles.solve(
        question, method if isinstance(method, Particles) else Particles(), request
    )


def _warn_of_doubts(answers: Sequence[Answer]) -> None:
    if doubts := [doubt for answer in answers for doubt in answer.doubts]:
        warn(doubts[0], AccuracyWarning)


def _read_levels(quantiles: Any) -> list[float]:
    levels = np.atleast_1d(to_floats(quantiles, "quantiles", ModelError))
    if levels.ndim != 1 or not np.all((levels >= 0) & (levels <= 1)):
        raise ModelError(f"quantiles is {quantiles!r}; give a list of levels between 0 and 1")
    return list(map(float, levels))
