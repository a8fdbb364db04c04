"""The settings of the grid filter."""

from __future__ import annotations

from ..._base.arrays import NumbersLike, parameter, whole_number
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
    """The filter of a scalar signal, computed by solving the Zakai equation on a grid.

    It takes any observation that has no `reset`, and any scalar signal but a `MarkovChain`,
    `Switching`, `Reactions` or `Stepped`. It draws no random numbers, so its loglik is smooth in
    the parameters. A result also has the filter's `density` at the states in `grid`. By default
    the grid moves with the filter, and has as many points and steps as accuracy needs.

    Parameters
    ----------
    points : int, optional
        The most points to use, from 32 to 100,000.
    bounds : (float, float), optional
        The lowest and the highest state. Mass that would cross a bound stays on it. With both
        `points` and `bounds`, the grid is fixed.
    max_step : float, optional
        Each gap in the data is cut into equal steps no longer than this.

    Examples
    --------
    >>> model = jf.Model(jf.OrnsteinUhlenbeck(reversion=1), jf.PointProcess(np.exp))
    >>> result = jf.filter(model, jf.Events([0.2, 0.3], start=0, end=1), jf.Grid())
    >>> result.mean.round(2), result.density.shape
    (array([0.35, 0.67, 0.02]), (3, 256))
    """

    points: int | None = None
    bounds: tuple[float, float] | NumbersLike | None = None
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
