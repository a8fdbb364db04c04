"""The settings of the grid filter."""

from typing import Any

from ..._base.arrays import parameter, whole_number
from ..._base.errors import ModelError
from ..._base.running import read_max_step
from ..._problem.not_applicable import NotApplicable
from ..._problem.problem import Problem
from ..._stored import stored
from ..base import Method, Prepared
from .confirmation import LEAST_POINTS
from .smooth import GridSmoother
from .solve import GridFilter


@stored
class Grid(Method):
    """The Zakai equation on a grid, for a scalar state. It draws no random numbers.

    By default the grid follows the filter, with as many points and steps as accuracy needs. With
    `points` it uses up to that many. With `bounds=(low, high)` it stays within them, and with both
    it is fixed. With `max_step` each gap in the data is cut into equal steps no longer than that.
    """

    points: int | None = None
    bounds: Any = None
    max_step: float | None = None

    def __post_init__(self) -> None:
        self._set(max_step=read_max_step(self.max_step))
        if self.points is not None:
            points = whole_number(self.points, "points", 100_000)
            if points < LEAST_POINTS:
                raise ModelError(
                    f"points is {points}; give at least {LEAST_POINTS}, or None to have it chosen"
                )
            self._set(points=points)
        if self.bounds is not None:
            bounds = parameter(self.bounds, "bounds", ndim=1)
            if bounds.shape != (2,) or not bounds[0] < bounds[1]:
                raise ModelError(f"bounds is {self.bounds!r}; give (low, high) with low < high")
            self._set(bounds=tuple(bounds.tolist()))

    def _prepare(self, problem: Problem, jumps: bool, smooth: bool) -> Prepared:
        dynamics, kinds = problem.dynamics, ("samples", "events", "counts", "increments", "labels")
        problem.require_kinds(["jump-diffusion", "chain", "switching"], kinds)
        if dynamics.chain is not None:
            raise NotApplicable("it needs a state on the real line, so for a chain use jf.Exact()")
        if dynamics.switch is not None:
            raise NotApplicable("it cannot follow the regime of Switching")
        if dynamics.size != 1:
            raise NotApplicable(
                f"it needs a scalar state, but this one has {dynamics.size} components"
            )
        problem.require_densities()
        return (GridSmoother if smooth else GridFilter)(self, problem)

    def _refusal(self, reason: str) -> str:
        advice = " or jf.Particles()" if reason.endswith("jf.Exact()") else "; use jf.Particles()"
        return f"Grid cannot filter this model: {reason}{advice}"
