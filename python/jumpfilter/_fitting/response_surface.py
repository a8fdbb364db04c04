"""Maximises a loglik that has Monte Carlo error, by fitting quadratics to it.

Each round evaluates a cloud of points that is shaped like the estimate's own normal law, and fits a
quadratic to them and to the earlier points that lie within the cloud. The cloud then moves to the
top of the quadratic, and takes the shape of its curvature.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from .._base.arrays import Flags, Floats
from .objective import first_scales

MOST_NOISE = 2.0  # the spread of the loglik above which its bias may move the maximum
_WIDEST = 1e3  # of the cloud, over the size of a coordinate with no bound
_MOST_ROUNDS, _MEMORY = 40, 8
_MOST_GAIN, _MOST_LOSS = 0.004, 0.08  # in the loglik: from a further step, and from the noise


class NoisyObjective(Protocol):
    has_bound: Flags  # by coordinate, which is then a logarithm

    def __call__(self, points: Floats) -> Floats:
        """An independent estimate of the loglik at each row."""

    @property
    def effort(self) -> float:
        """The cost of an evaluation, over the least that it may be."""

    def tune(self, point: Floats, wanted: float) -> tuple[float, float]:
        """Suits the effort to a wanted spread. Returns the mean and the spread at that point."""


@dataclass(frozen=True)
class Summit:
    point: Floats
    axes: Floats  # by rows: the principal axes, each about a standard error long
    bends: Floats  # minus the second derivatives along them
    bend_error: float
    noise: float  # of one evaluation
    converged: bool

    @property
    def is_firm(self) -> Flags:
        return np.asarray(self.bends > max(0.1, 1.5 * self.bend_error))


class _Round(NamedTuple):
    points: Floats
    logliks: Floats
    noise: float


class _Quadratic(NamedTuple):
    """Along its principal axes."""

    axes: Floats
    slopes: Floats
    bends: Floats
    slope_error: float
    bend_error: float
    invalid: float  # the share of the last round's points


def climb(
    objective: NoisyObjective,
    point: Floats,
    axes: Floats | None,
    generator: np.random.Generator,
    is_rough: bool = False,
) -> Summit:
    """`axes` are a guess at those of the result. Its bends need not be precise if `is_rough`."""
    size, rounds, gain, tops = len(point), list[_Round](), math.inf, 0
    value, noise = objective.tune(point, math.inf if axes is None else MOST_NOISE)
    if axes is None:
        axes = np.diag(conditional_scales(objective, point, value, noise))
    limits = np.where(
        objective.has_bound, 1, _WIDEST * np.maximum(abs(point), abs(axes).max(axis=0))
    )
    axes, pairs = _within(axes, limits), max(12, math.ceil(0.65 * size * (size + 1)) + 3)
    for count in range(_MOST_ROUNDS):
        # A wider cloud stands out from the noise, and a narrower one is closer to a quadratic.
        width = math.sqrt(np.clip(1.5 * noise, 0.25, 2.5))
        offsets = _spread(pairs, size, generator) @ axes * width
        points = np.concatenate([point + offsets, point - offsets])
        rounds = [*rounds[1 - _MEMORY :], _Round(points, objective(points), noise)]
        if (fitted := _quadratic(rounds, point, axes, width)) is None:
            axes = axes / 3
            continue
        bends = np.maximum(fitted.bends, max(0.25, 1.5 * fitted.bend_error))
        step, gain = fitted.slopes / bends, float(np.sum(fitted.slopes**2 / bends)) / 2
        loss = float(np.sum(fitted.slope_error**2 / np.maximum(bends, 1))) / 2
        # On a curved ridge the bend grows with the cloud, which would then swing to and fro.
        power = 0.25 if gain < 0.3 + 2 * loss else 0.5
        shaped = _within(fitted.axes / np.minimum(bends, 25)[:, None] ** power, limits)
        change = np.abs(np.log(np.linalg.svd(shaped @ np.linalg.inv(axes), compute_uv=False)))
        is_top = gain < _MOST_GAIN * (1 + count / 5) + 2 * loss and change.max() < 0.1 + count / 150
        # Where a few particles are enough, precise standard errors cost little.
        precision = np.clip(0.2 * noise * math.sqrt(objective.effort), 0.15, 0.3)
        precision += 0.02 * (tops := tops + is_top)  # a surface that is no quadratic has no more
        is_precise = loss < _MOST_LOSS and (is_rough or fitted.bend_error < precision)
        converged = bool(is_top and is_precise and count > 0)
        if converged:
            widened = _within(_verified(objective, point, value, fitted.axes), limits)
            if abs(np.linalg.det(widened @ np.linalg.inv(fitted.axes))) > 2:
                shaped, converged, tops = widened, False, 0
        summit = Summit(
            point + step @ fitted.axes * converged,
            fitted.axes,
            fitted.bends,
            fitted.bend_error,
            noise,
            converged
            and fitted.invalid < 0.1
            and fitted.bends.min() > -0.3 - 3 * fitted.bend_error,
        )
        if converged:
            return summit
        step *= min(1, 2 * math.sqrt(size) * width / (np.linalg.norm(step) + 1e-300))
        point = _along(objective, point, value, noise, step @ fitted.axes)
        limits = np.where(objective.has_bound, 1, np.maximum(limits, _WIDEST * abs(point)))
        # Far from the top the noise is large whatever the effort, and does no harm.
        wanted = math.inf if gain > 1 + 6 * loss else MOST_NOISE
        if is_top and count > 0:
            wanted = np.clip(noise / 1.4, 0.25, MOST_NOISE) if noise < 1 else MOST_NOISE
        axes, (value, noise) = shaped, objective.tune(point, wanted)
    if gain == math.inf:
        return Summit(point, axes, np.ones(size), 0, noise, False)
    return summit


def conditional_scales(
    objective: NoisyObjective, point: Floats, value: float, noise: float
) -> Floats:
    """About the standard error of each coordinate with the others held fixed, in any units."""
    scales = first_scales(objective.has_bound, point)
    wanted, found, open_ = 4 + 6 * noise, scales.copy(), np.arange(len(point))
    for _ in range(10):
        offsets = np.diag(scales)[open_]
        ends = objective(np.concatenate([point + offsets, point - offsets])).reshape(2, -1)
        with np.errstate(invalid="ignore"):
            # Far from the top, the slope is a better guide than the bend.
            bends = np.fmax(abs(2 * value - ends.sum(axis=0)), 0.1 * abs(ends[0] - ends[1]))
        bends = np.clip(np.nan_to_num(bends, nan=math.inf), 0.01 * wanted, 1e4 * wanted)
        found[open_] = scales[open_] / np.sqrt(bends)
        is_wide = objective.has_bound[open_] & (scales[open_] >= 2) & (bends < wanted)
        scales[open_] *= np.sqrt(wanted / bends).clip(0.05, 10)
        scales = np.where(objective.has_bound, np.minimum(scales, 2), scales)
        if not len(open_ := open_[~is_wide & ((bends < wanted / 2) | (bends > 8 * wanted))]):
            break
    return np.where(objective.has_bound, np.minimum(found, 1), found)


def _verified(objective: NoisyObjective, point: Floats, value: float, axes: Floats) -> Floats:
    """Noise can pass for a bend, but not at four standard errors, where the loglik should have
    fallen by 8. An axis along which it has hardly fallen is made longer."""
    ends = objective(np.concatenate([point + 4 * axes, point - 4 * axes])).reshape(2, -1)
    return np.asarray(axes * np.where(value - ends.mean(axis=0) < 2, 4, 1)[:, None])


def _spread(count: int, size: int, generator: np.random.Generator) -> Floats:
    """Points whose second moments are those of a standard normal law, with none far out."""
    points = generator.standard_normal((count, size))
    lengths = np.linalg.norm(points, axis=1, keepdims=True)
    points *= np.minimum(1, (math.sqrt(size) + 0.8) / lengths)
    return np.asarray(np.linalg.svd(points, full_matrices=False)[0] * math.sqrt(count))


def _within(axes: Floats, limits: Floats) -> Floats:
    """The same ellipsoid, shrunk where it is longer than the limits on the coordinates."""
    _, lengths, directions = np.linalg.svd(axes / limits)
    return np.asarray(lengths.clip(1e-12, 1)[:, None] * directions * limits)


def _quadratic(
    rounds: list[_Round], centre: Floats, axes: Floats, width: float
) -> _Quadratic | None:
    """None if the model is invalid at most points of the last round."""
    size, inverse, last = len(centre), np.linalg.inv(axes), rounds[-1]
    if (invalid := float(np.mean(last.logliks == -math.inf))) >= 0.5:
        return None
    upper = np.triu_indices(size)
    features, targets = [], []
    for own in rounds:
        z = (own.points - centre) @ inverse
        is_near = np.linalg.norm(z, axis=1) < (math.sqrt(size) + 1.2) * width
        is_near |= own is last
        if np.mean(is_near) < 0.3 or np.median(own.logliks[is_near]) == -math.inf:
            continue
        z, y = z[is_near], own.logliks[is_near]
        # A cliff must not decide the fit.
        middle = np.median(y)
        y = np.maximum(y, middle - 4 * (y.max() - middle) - 2 * own.noise - 1)
        x = np.hstack([z, (z[:, :, None] * z[:, None, :])[:, upper[0], upper[1]]])
        # Each round has a level of its own, as the bias depends on the particles and the step.
        weight = 1 / math.hypot(own.noise, 0.2)
        features.append(weight * (x - x.mean(axis=0)))
        targets.append(weight * (y - y.mean()))
    x, y = np.concatenate(features), np.concatenate(targets)
    cov = np.linalg.pinv(x.T @ x, hermitian=True)
    found = cov @ (x.T @ y)
    variance = np.sum((y - x @ found) ** 2) / max(len(y) - len(found) - len(features), 1)
    # What a quadratic cannot follow is no noise, and more points would not mend it.
    variances = min(variance, 2) * np.diag(cov)
    matrix = np.zeros((size, size))
    matrix[upper] = -found[size:]
    bends, turn = np.linalg.eigh(matrix + matrix.T)
    is_square = upper[0] == upper[1]
    bend_error = 2 * math.sqrt(variances[size:][is_square].mean())
    slope_error = math.sqrt(variances[:size].mean())
    return _Quadratic(turn.T @ axes, found[:size] @ turn, bends, slope_error, bend_error, invalid)


def _along(
    objective: NoisyObjective, point: Floats, value: float, noise: float, step: Floats
) -> Floats:
    """Takes the step, or more of it while that clearly pays, or less if it clearly does not."""
    margin = 2 * noise + 0.3
    for _ in range(4):
        if (reached := objective((point + step)[None]).item()) > value - 2 * margin:
            break
        step = step / 2
    else:
        return point
    while reached > value + margin and np.all(abs(step[objective.has_bound]) < 1):
        value, reached = reached, objective((point + 2 * step)[None]).item()
        step = 2 * step if reached > value + margin else step
    return np.asarray(point + step)
