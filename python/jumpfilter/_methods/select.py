"""Finds the method that applies to a problem, and keeps what it has prepared."""

from collections.abc import Sequence
from typing import Any

from .._base.errors import ModelError
from .._problem.not_applicable import NotApplicable
from .._problem.options import RunOptions
from .._problem.problem import Problem
from .._problem.raw_result import RawResult
from .._problem.task import FilterTask
from .base import Method, Prepared
from .exact.method import Exact
from .fallback import WithFallback
from .grid.method import Grid
from .particles.method import Particles

# Where a user names no method, the first of these that applies is taken.
DEFAULTS: Sequence[Method] = (Exact(), Particles())
DETERMINISTIC_FIRST: Sequence[Method] = (DEFAULTS[0], Grid(), DEFAULTS[1])


def require_method(method: Any) -> None:
    if not isinstance(method, Method | None):
        raise ModelError(
            f"method is {method!r}; it must be jf.Exact(), jf.Grid(), jf.Particles() or None"
        )


def prepare(
    problem: Problem,
    method: Method | None,
    jumps: bool = False,
    smooth: bool = False,
    defaults: Sequence[Method] = DEFAULTS,
) -> Prepared:
    candidates = defaults if method is None else [method]

    def first_that_applies() -> Prepared:
        for own in candidates:
            try:
                prepared = own._prepare(problem, jumps, smooth)
            except NotApplicable as error:
                refusal = own._refusal(error.reason)
                continue
            if prepared.may_be_too_costly and candidates is DEFAULTS:
                return WithFallback(prepared, lambda: prepare(problem, DEFAULTS[-1], jumps, smooth))
            return prepared
        raise ModelError(refusal)

    # Equal settings share one preparation, as users write the method anew in each call.
    settings = [own._identity() for own in candidates]
    return problem.cache((jumps, smooth, *settings), first_that_applies)


def solve(task: FilterTask, method: Method | None, options: RunOptions) -> RawResult:
    return prepare(task.problem, method, options.jumps, options.smooth).run(task, options)
