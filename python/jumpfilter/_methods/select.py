"""Finds the method that applies to a problem, and keeps what it has prepared."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

from .._base.errors import ModelError
from .._formula.graph import component, walk, without_checks
from .._problem.exact_samples import noise_depths, noiseless_values
from .._problem.not_applicable import NotApplicable
from .._problem.options import RunOptions
from .._problem.problem import Problem
from .._problem.raw_result import RawResult
from .._problem.task import FilterTask
from .base import Method, Prepared
from .exact.method import Exact
from .extended.method import ExtendedKalman
from .fallback import WithFallback
from .grid.method import Grid
from .particles.method import Particles


class _OnlyIf(Method):
    """A method that is a default for only some of the problems that it applies to."""

    def __init__(self, method: Method, suits: Callable[[Problem], bool]) -> None:
        self._method, self._suits = method, suits

    def _identity(self) -> Hashable:
        return self._suits

    def _prepare(self, problem: Problem, jumps: bool, smooth: bool) -> Prepared:
        if jumps or not self._suits(problem):
            raise NotApplicable("it is no default for this model")
        return self._method._prepare(problem, jumps, smooth)


def _is_seen_exactly(problem: Problem) -> bool:
    """A scalar state, with no transformation; the grid then gives its transition densities."""
    shown = [x for term in problem.terms for x in noiseless_values(term).values()]
    dynamics = problem.dynamics
    return (
        dynamics.size == 1
        and len(shown) == 1
        and without_checks(shown)[0] is component(0)
        and all(len(term.inputs) == 1 for term in problem.terms if noiseless_values(term))
        and bool(noise_depths(dynamics))
    )


def _is_an_ode(problem: Problem) -> bool:
    dynamics = problem.dynamics
    is_known = not any(x.op.startswith("draw_") for x in walk(dynamics.initial.draw()))
    is_known &= not any(map(noiseless_values, problem.terms))
    return is_known and not dynamics.has_jumps and not noise_depths(dynamics)


# Where a user names no method, the first of these that applies is taken.
DEFAULTS: Sequence[Method] = (
    Exact(),
    _OnlyIf(ExtendedKalman(), _is_an_ode),
    _OnlyIf(Grid(), _is_seen_exactly),
    Particles(),
)
DETERMINISTIC_FIRST: Sequence[Method] = (
    Exact(),
    _OnlyIf(ExtendedKalman(), _is_an_ode),
    Grid(),
    Particles(),
)


def require_method(method: Any) -> None:
    if not isinstance(method, Method | None):
        raise ModelError(
            f"method is {method!r}; it must be jf.Exact(), jf.Grid(), jf.Particles(), "
            "jf.ExtendedKalman() or None"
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
