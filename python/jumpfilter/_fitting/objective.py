"""The loglik over the free coordinates, with its scales, its gradient and its curvature."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from .._base.arrays import Flags, Floats

# From a point and a small step in each coordinate to the loglik and its gradient, with NaN for the
# entries that are not known, and whether it needed no differences.
Derivatives = Callable[[Floats, Floats], tuple[float, Floats, bool] | None]


def first_scales(has_bound: Flags, point: Floats) -> Floats:
    """A guess at the standard errors of the coordinates."""
    return np.where(has_bound, 0.3, np.where(point == 0, 0.1, 0.1 * np.abs(point)))


class Objective:
    """`noise` is the size of the loglik's numerical errors near the last point that was scaled."""

    def __init__(
        self,
        loglik_at: Callable[[Floats], float],
        has_bound: Flags,
        start: Floats,
        noise: Callable[[], float],
        score: Derivatives | None,
    ) -> None:
        self.loglik_at, self.has_bound, self.score = loglik_at, has_bound, score
        self._least_noise, self.noise = noise, noise()
        self._is_exact = True  # no gradient so far has needed differences
        self.is_blocked = False  # the last point that was scaled borders on invalid models
        self._last: tuple[object, tuple[float, Floats]] = None, (0, start)
        # About a standard error of each coordinate with the others held fixed.
        self.scales = first_scales(has_bound, start)

    def axis(self, k: int) -> Floats:
        return np.asarray(self.scales * (np.arange(len(self.scales)) == k))

    def rescale(self, point: Floats, value: float) -> None:
        """Finds, in any units, how far each coordinate goes before the loglik bends by 1/2."""
        self.noise = self._least_noise() + 1e-15 * abs(value)
        self.is_blocked = False
        for k in range(len(point)):
            low, high, first, met_invalid = 0.0, math.inf, self.scales[k], False
            for _ in range(14):
                ends = [self.loglik_at(point + sign * self.axis(k)) for sign in (1, -1)]
                # Far from the optimum, the slope is a better guide than the bend.
                bend = (
                    max(abs(2 * value - sum(ends)), 1e-3 * abs(ends[0] - ends[1]))
                    if min(ends) > -math.inf
                    else math.inf
                )
                met_invalid |= bend == math.inf
                scale = self.scales[k]
                if 0.1 < bend < 10 or (self.has_bound[k] and scale >= 1 and bend < 1):
                    self.scales[k] = min(
                        scale / math.sqrt(bend + 1e-300), 1 if self.has_bound[k] else math.inf
                    )
                    break
                low, high = (scale, high) if bend < 1 else (low, scale)
                scale *= np.clip((bend + 1e-300) ** -0.5, 1e-2, 1e3)
                scale = scale if low < scale < high else math.sqrt(low * high)
                self.scales[k] = min(scale, 1) if self.has_bound[k] else scale
            else:
                self.scales[k] = first if high == math.inf else self.scales[k]
                self.is_blocked |= met_invalid and not self.has_bound[k]

    def gradient(self, point: Floats) -> tuple[float, Floats]:
        """The loglik too. The gradient is with respect to the coordinates over their scales."""
        key = point.tobytes(), self.scales.tobytes()
        if key != self._last[0]:
            self._last = key, self._gradient(point)
        return self._last[1]

    def _gradient(self, point: Floats) -> tuple[float, Floats]:
        value, gradient, is_exact = None, np.full(len(point), np.nan), False
        if self.score is not None:
            steps = np.maximum(1e-6 * self.scales, 1e-11 * np.abs(point))
            if found := self.score(point, (point + steps) - point):
                value, gradient, is_exact = found[0], found[1] * self.scales, found[2]
        self._is_exact &= is_exact
        value = self.loglik_at(point) if value is None else value
        if value == -math.inf:
            return value, np.zeros(len(point))
        step = min(np.cbrt(self.noise), 0.1)
        for k in np.flatnonzero(~np.isfinite(gradient)).tolist():
            sides = [(self.loglik_at(point + x * self.axis(k)) - value) / x for x in (step, -step)]
            gradient[k] = np.mean([x for x in sides if math.isfinite(x)] or [0])
        return value, gradient

    def curvature(self, point: Floats, value: float, axes: Floats) -> Floats:
        """Minus the second derivatives along the rows of `axes`, each about a standard error."""
        step, count = np.clip(self.noise**0.25, 0.01, 0.3), len(axes)
        if self.score is not None:

            def slopes(points: Floats) -> Floats:
                return np.array([axes @ (self.gradient(x)[1] / self.scales) for x in points])

            # Exact gradients bear a step so short that one side is enough.
            if self._is_exact:
                matrix = (slopes(point[None]) - slopes(point + 1e-4 * axes)) / 1e-4
            if not self._is_exact:  # which those very gradients may have shown
                matrix = (slopes(point - step * axes) - slopes(point + step * axes)) / (2 * step)
            return np.asarray((matrix + matrix.T) / 2)

        def bend(axis: Floats) -> float:
            ends = self.loglik_at(point + step * axis) + self.loglik_at(point - step * axis)
            return float((2 * value - ends) / step**2)

        matrix = np.diag([bend(axis) for axis in axes])
        with np.errstate(invalid="ignore"):
            for j, k in itertools.combinations(range(count), 2):
                matrix[j, k] = matrix[k, j] = (
                    bend(axes[j] + axes[k]) - matrix[j, j] - matrix[k, k]
                ) / 2
        return matrix
