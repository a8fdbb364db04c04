"""The gradient of the loglik: from a method's own derivatives, or else by differences."""

import contextlib
import math
from collections.abc import Callable, Sequence

import numpy as np

from .._base.arrays import Floats
from .._base.errors import ModelError
from .._methods.base import Linearization
from .parametric import ParametricModel


class Score:
    """The loglik near one point. `gradient` is NaN wherever `change` or differences must serve."""

    def __init__(self, model: ParametricModel, parts: Sequence[Linearization]) -> None:
        self._model, self._parts = model, parts
        self.loglik = math.fsum(x.loglik for x in parts)
        self.step_factor = max(x.step_factor for x in parts)
        self.gradient = np.zeros(len(model.vector))
        for part in parts:
            own = part.gradient() if self.loglik > -math.inf else ()
            self.gradient += own if len(own) else math.nan  # a real build has no parameters

    @classmethod
    def at(cls, model: ParametricModel, values: Floats) -> "Score | None":
        """None unless the model is valid and all its methods have derivatives."""
        with contextlib.suppress(ModelError, ArithmeticError):
            parts = []
            for prepared, task, own in model.instances(values):
                if (part := prepared.linearize(task, own)) is None:
                    return None
                parts.append(part)
            return cls(model, parts)
        return None

    def change(self, values: Floats) -> float:
        """To first order, at values nearby. It needs no pass over the data. NaN if not known."""
        with contextlib.suppress(ModelError, ArithmeticError):
            others = self._model.instances(values)
            if len(others) == len(self._parts):
                return sum(x.change(y) for x, y in zip(self._parts, others, strict=True))
        return math.nan


def slope(change: Callable[[float], float], value: float, noise: float) -> float:
    """The derivative at `value` of a function that is 0 there, or NaN if it cannot be had.

    The step is fitted to the function's curvature, so that the units do not matter. Where the
    function is not finite on one side, the difference is one-sided and still of second order.
    """
    wanted = noise ** (2 / 3)  # the second difference at which the two kinds of error balance
    step, longest = np.cbrt(noise) * (abs(value) or 1) / 10, 0.1 * max(abs(value), 1)
    found = math.nan
    for _ in range(12):
        if (step := (value + step) - value) == 0:
            break
        first, second = _differences(change, value, step)
        if not math.isfinite(first):
            longest, step = step / 10, step / 10
            continue
        found = first / step
        if abs(second) > 100 * wanted:
            longest = step = step * max(math.sqrt(wanted / abs(second)), 1e-3)
        elif abs(second) < wanted / 1e3 and abs(first) < 1e7 * noise and 2 * step < longest:
            step = min(100 * step, longest)
        else:
            break
    return found


def _differences(
    change: Callable[[float], float], value: float, step: float
) -> tuple[float, float]:
    """The first and the second."""
    up, down = change(value + step), change(value - step)
    if math.isfinite(up) and math.isfinite(down):
        return (up - down) / 2, up + down
    near, side = (up, 1) if math.isfinite(up) else (down, -1)
    far = change(value + 2 * side * step)
    return side * (4 * near - far) / 2, far - 2 * near
