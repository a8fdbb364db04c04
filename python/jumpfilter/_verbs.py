"""`filter` and `loglik`: from users' objects to one question a record, and back to results."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ._arrays import one_of, to_floats
from ._errors import AccuracyWarning, DataError, ModelError, warn
from ._formula.trace import warn_if_slow
from ._model import Model
from ._particles.method import Particles
from ._particles.solve import solve
from ._problem import Question, pose
from ._result import Answer, make_result
from ._running import ProgressBar, count_threads, draw_key


def filter(
    model: Model | Sequence[Model],
    data: Any,
    method: Particles | None = None,
    *,
    at: Any = None,
    quantiles: Any = (),
    expect: Mapping[Any, Any] | None = None,
    on_impossible: str = "raise",
    rng: Any = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> Any:
    """The law of the hidden signal at each time, given the data up to and including that time.

    Returns a `Result`, or a list of them if `data` is a list of independent records.

    at: the sorted times to report. By default each sample, each right edge, or each event and
        then the end. Times after the data give forecasts.
    quantiles: levels between 0 and 1.
    expect: functions of the state by name, whose expectations are wanted.
    on_impossible: "raise" an `ImpossibleData`, or "reset" to the initial law and warn.
    rng: anything that `np.random.default_rng` takes. The result does not depend on `threads`.
    progress: by default a bar appears on a terminal or in a notebook after two seconds.
    """
    one_of(on_impossible, "on_impossible", ("raise", "reset"))
    levels = _read_levels(quantiles)
    questions = _pose_all(model, data, functools.partial(pose, at=at, expect=expect))
    answers = _solve_all(questions, method, levels, on_impossible, rng, threads, progress)
    results = (make_result(*pair, levels) for pair in zip(questions, answers, strict=True))
    return _each_record(model, data, lambda *_: next(results))


def loglik(
    model: Model | Sequence[Model],
    data: Any,
    method: Particles | None = None,
    *,
    rng: Any = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> float:
    """The natural log of the density of the data, summed over records; -inf if it is impossible.

    It keeps no history. The arguments are those of `filter`.
    """
    questions = _pose_all(model, data, functools.partial(pose, report=False))
    answers = _solve_all(questions, method, [], "stop", rng, threads, progress)
    return math.fsum(answer.loglik for answer in answers)


def _each_record(model: Any, data: Any, action: Callable[[Model, Any], Any]) -> Any:
    """Applies the action to each record with its model, keeping the shape of the lists."""
    if isinstance(model, list | tuple):
        if not isinstance(data, list | tuple) or len(data) != len(model):
            raise DataError(f"with a list of {len(model)} models, data must be a list as long")
        return [_each_record(*pair, action) for pair in zip(model, data, strict=True)]
    if not isinstance(model, Model):
        raise ModelError(f"model is {model!r}; it must be a jf.Model(signal, observation)")
    if isinstance(data, list | tuple):
        return [action(model, record) for record in data]
    return action(model, data)


def _pose_all(model: Any, data: Any, ask: Callable[[Model, Any], Question]) -> list[Question]:
    questions: list[Question] = []
    _each_record(model, data, lambda *pair: questions.append(ask(*pair)))
    warn_if_slow([reason for question in questions for reason in question.slow_functions])
    return questions


def _solve_all(
    questions: Sequence[Question],
    method: Particles | None,
    levels: Sequence[float],
    on_impossible: str,
    rng: Any,
    threads: int | None,
    progress: bool | None,
) -> list[Answer]:
    if not isinstance(method, Particles | None):
        raise ModelError(
            f"method is {method!r}; it must be a method such as jf.Particles(), or None"
        )
    generator, team, reset = (
        np.random.default_rng(rng),
        count_threads(threads),
        on_impossible == "reset",
    )
    answers, doubts, resets = [], [], []
    with ProgressBar(progress, "filtering") as bar:
        for index, question in enumerate(questions):
            part = bar.part(index, len(questions))
            answer = solve(
                question, method or Particles(), levels, reset, draw_key(generator), team, part
            )
            where = f"record {index}: " if len(questions) > 1 else ""
            if answer.impossible and on_impossible == "raise":
                error = answer.impossible[0]
                error.args = (
                    f"{where}{error}, as far as its particles can tell; check the datum and the "
                    'model, use more particles, or pass on_impossible="reset"',
                )
                raise error
            if reset:
                resets += [f"{where}{error}" for error in answer.impossible]
            if answer.doubt and not answer.impossible:
                doubts.append(where + answer.doubt)
            answers.append(answer)
    if resets:
        others = f" (and at {len(resets) - 1} more)" * (len(resets) > 1)
        warn(f"{resets[0]}, so the filter was reset there{others}", AccuracyWarning)
    if doubts:
        warn(doubts[0], AccuracyWarning)
    return answers


def _read_levels(quantiles: Any) -> list[float]:
    levels = np.atleast_1d(to_floats(quantiles, "quantiles", ModelError))
    if levels.ndim != 1 or not np.all((levels >= 0) & (levels <= 1)):
        raise ModelError(f"quantiles is {quantiles!r}; give a list of levels between 0 and 1")
    return list(map(float, levels))
