"""Standard normal draws, conditioned on data that is linear in them, as expressions."""

import functools
import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._formula.graph import ONE, ZERO, dot, value_of
from ..._formula.rules import where
from ..._formula.symbolic import Expr, lift
from ..._problem.linear_model import Matrix


@dataclass
class _Reading:
    slopes: list[Expr]
    surprise: Expr
    noise: Expr  # its variance
    total: Expr  # the same with that of the draws
    pins: Expr  # it has no noise, and fixes a combination of the draws


class ConditionedDraws:
    """Given that surprises = slopes @ draws + noise, for the rows that are `used`.

    A row whose numbers are not finite is left out. Where `pins` is true, the `exact` rows have no
    noise, and the log weight includes their density. Elsewhere they are never trusted so far.
    """

    def __init__(
        self,
        surprises: Sequence[Expr],
        slopes: Matrix,
        noise: Matrix,
        used: Sequence[Expr],
        exact: Sequence[bool],
        pins: Expr,
    ) -> None:
        sizes = [dot(row, row) + noise[k][k] for k, row in enumerate(slopes)]
        used = [
            is_used & (size + r * r < np.inf) & (size > 0)
            for is_used, size, r in zip(used, sizes, surprises, strict=True)
        ]
        rows = [
            [_only_if(is_used, a) for a in [*row, r]]
            for is_used, row, r in zip(used, slopes, surprises, strict=True)
        ]
        variances = _decorrelate(rows, noise, used)
        self._rows = [row[:-1] for row in rows]
        self._readings: list[_Reading] = []
        for k, (variance, size) in enumerate(zip(variances, sizes, strict=True)):
            *row, surprise = rows[k]
            signal = dot(row, row)
            # What the earlier rows have fixed leaves only rounding errors.
            is_new = used[k] & (signal + variance > 1e-13 * size) if exact[k] else used[k]
            is_pinned = pins & is_new if exact[k] else lift(False)
            variance = variance.maximum((1e-3 if exact[k] else 1e-20) * signal)
            row, surprise = [_only_if(is_new, a) for a in row], _only_if(is_new, surprise)
            variance = where(is_pinned, 0, where(is_new, variance, 1))
            own = _Reading(row, surprise, variance, _only_if(is_new, signal) + variance, is_pinned)
            self._readings.append(own)
            # Potter's square-root update: the later rows see what is left of the draws.
            for later in rows[k + 1 :]:
                overlap = dot(later[:-1], row)
                for j, a in enumerate(row):
                    later[j] = later[j] - dot([dot([overlap], [_shrinkage(own)])], [a])
                later[-1] = later[-1] - dot([overlap], [surprise / own.total])

    @property
    def pinned(self) -> list[Expr]:
        return [own.pins for own in self._readings]

    def squared_surprise(self) -> Expr:
        """In standard deviations of the prediction."""
        return sum((x.surprise * x.surprise / x.total for x in self._readings), ZERO)

    def squared_distance(self, draws: Sequence[Expr]) -> Expr:
        """From the mode, in the law's own standard deviations. No row may pin."""
        mode = self.transform([ZERO] * len(draws))[0]
        shift = [a - b for a, b in zip(draws, mode, strict=True)]
        along = [dot(row, shift) for row in self._rows]
        return sum(
            (a * a / x.noise for a, x in zip(along, self._readings, strict=True)), dot(shift, shift)
        )

    def transform(self, fresh: Sequence[Expr]) -> tuple[list[Expr], Expr]:
        """The conditioned draws that fresh ones give, and their log weight. Zeros give the mode."""
        draws, squares, ratios = list(fresh), dot(fresh, fresh), []
        for own in reversed(self._readings):
            along = dot(own.slopes, draws)
            step = own.surprise / own.total - dot([along], [_shrinkage(own)])
            draws = [z + dot([a], [step]) for z, a in zip(draws, own.slopes, strict=True)]
            squares -= _only_if(own.pins, along * along / own.total)
            ratios.append(where(own.pins, 1 / (2 * math.pi), own.noise) / own.total)
        groups = (
            functools.reduce(operator.mul, ratios[k : k + 4]) for k in range(0, len(ratios), 4)
        )
        return draws, 0.5 * sum((x.log() for x in groups), squares - dot(draws, draws))


def _shrinkage(own: _Reading) -> Expr:
    return ONE / (own.total + (own.total * own.noise).sqrt())  # type: ignore[no-any-return]


def _only_if(condition: Expr, value: Expr) -> Expr:
    return value if value_of(value) == 0 else where(condition, value, 0)


def _decorrelate(rows: Matrix, noise: Matrix, used: Sequence[Expr]) -> list[Expr]:
    """Takes from each row its regression on those before. Returns the variances that are left."""
    left = [
        [_only_if(used[j] & used[k], lift(a)) for k, a in enumerate(row[: j + 1])]
        for j, row in enumerate(noise)
    ]
    for k, pivot in enumerate(rows):
        inverse = where(left[k][k] > 0, 1 / left[k][k], 0)
        for j in range(k + 1, len(rows)):
            share = dot([left[j][k]], [inverse])
            rows[j] = [a - dot([share], [b]) for a, b in zip(rows[j], pivot, strict=True)]
            for i in range(k + 1, j + 1):
                left[j][i] = left[j][i] - dot([share], [left[i][k]])
    return [row[-1] for row in left]
