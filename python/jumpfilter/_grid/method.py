"""The settings of the grid filter."""

from typing import Any

from .._arrays import parameter, whole_number
from .._errors import ModelError
from .._running import read_max_step
from .._stored import Stored, stored

LEAST_POINTS = 32


@stored
class Grid(Stored):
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
