"""Finds the optimum of an objective from a poor start, and says what kind of optimum it is."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .._base.arrays import Floats
from .objective import Objective

_ROUNDS = 40
_STRIDE = 3.0  # the most that a bounded parameter's logarithm moves in a round
FAR = 25.0  # in such a logarithm; as good as at the bound


@dataclass(frozen=True)
class Optimum:
    point: Floats
    value: float
    converged: bool
    sides: dict[int, int]  # of the coordinates that run off to infinity, -1 or 1
    flat: list[int]  # those that can change together with others at no cost
    cov: Floats  # of the coordinates; zero for those two kinds
    stepwise: Sequence[int] = ()  # those in which the loglik is not smooth


def maximize(objective: Objective, point: Floats, value: float, is_near: bool = False) -> Optimum:
    """From near the top, Newton's method alone is tried first."""
    if len(point) == 0:
        return Optimum(point, value, True, {}, [], np.empty((0, 0)))
    if not is_near:  # a wrong unit of time puts all the rates off by one factor
        point, value = _scan(objective, point, value, objective.has_bound.astype(float))
    elif objective.score is None and len(point) <= 6:
        objective.rescale(point, value)
        for _ in range(3):
            optimum, better = _inspect(objective, point, value)
            if better is None and optimum.converged:
                return optimum
            if better is None:
                break
            point, value = better
    optimum = Optimum(point, value, False, {}, [], np.zeros((len(point), len(point))))
    for _ in range(_ROUNDS):
        objective.rescale(point, value)
        before = value
        point, value, is_free = _ascend(objective, point, value)
        if not is_free and value > before + 0.01:
            continue
        objective.rescale(point, value)
        optimum, better = _inspect(objective, point, value)
        if better is None:
            break
        point, value = better
    else:
        return Optimum(point, value, False, optimum.sides, optimum.flat, optimum.cov)
    return optimum


def one_sided_distance(
    loglik_at: Callable[[Floats], float], optimum: Optimum, k: int, side: int, tries: int
) -> float:
    """How far a coordinate must come back from infinity before the loglik has fallen by 1/2."""
    axis = -side * (np.arange(len(optimum.point)) == k)

    def is_within(distance: float) -> bool:
        return loglik_at(optimum.point + distance * axis) > optimum.value - 0.5

    near, far = 0.0, 3.0
    while is_within(far):
        if (far := far + 3) >= 200:
            return math.inf
        near = far - 3
    for _ in range(tries):
        middle = (near + far) / 2
        near, far = (middle, far) if is_within(middle) else (near, middle)
    return far


def _ascend(objective: Objective, start: Floats, value: float) -> tuple[Floats, float, bool]:
    """Within a box, so that no step lands on a plateau or on a model that takes long to filter.

    Also returns whether it stopped clear of the box.
    """
    from scipy.optimize import minimize

    scales, best, best_value = objective.scales.copy(), start, value
    limits = np.where(
        objective.has_bound, _STRIDE / scales, np.maximum(1e3, 10 * np.abs(start) / scales)
    )

    # Within a box the first step is the gradient itself, which may pass the nearest maximum.
    unit = max(float(np.linalg.norm(objective.gradient(start)[1])), 1)

    def cost(offset: Floats) -> tuple[float, Floats]:
        nonlocal best, best_value
        trial_value, gradient = objective.gradient(start + scales * offset)
        if trial_value > best_value:
            best, best_value = start + scales * offset, trial_value
        # A line search can back away from a high wall, but not from an infinite one.
        return min(value - trial_value, 1e3 + abs(value)) / unit, -gradient / unit

    flat = max(1e-3, objective.noise**0.5) / unit  # a step of Newton's follows
    options = {"maxiter": 200, "maxcor": 30, "ftol": 1e-13, "gtol": flat}
    box = np.column_stack([-limits, limits])
    minimize(cost, np.zeros(len(start)), jac=True, method="L-BFGS-B", bounds=box, options=options)
    return best, best_value, bool(np.all(np.abs(best - start) < 0.999 * limits * scales))


def _scan(
    objective: Objective, point: Floats, value: float, direction: Floats
) -> tuple[Floats, float]:
    """The best point on a line, followed both ways until it falls by more than 1."""
    best = point, value
    for sign in (1, -1) if direction.any() else ():
        for distance in np.arange(1.5, 2.4 * FAR, 1.5):
            trial = point + sign * distance * direction
            trial_value = objective.loglik_at(trial)
            if trial_value > best[1] + 100 * objective.noise + 1e-6:
                best = trial, trial_value
            if trial_value < best[1] - 1:
                break
    return best


def _inspect(
    objective: Objective, point: Floats, value: float
) -> tuple[Optimum, tuple[Floats, float] | None]:
    """What holds here, and a better point if there is one."""
    small, size, sides = max(1e-5, 100 * objective.noise), len(point), {}
    unit = np.eye(size)
    for k in np.flatnonzero(objective.has_bound * (objective.scales >= 1)).tolist():
        # Near a bound the logarithm is flat whichever way the parameter itself should go.
        better = _scan(objective, point, value, unit[k])
        ends = [
            side
            for side in (-1, 1)
            if objective.loglik_at(point + side * FAR * unit[k]) > better[1] - small
        ]
        if better[1] > value + small and not ends:
            return Optimum(point, value, False, {}, [], 0 * unit), better
        if len(ends) == 1:
            sides[k] = ends[0]
            point = point + ends[0] * unit[k] * FAR
            before, value = value, objective.loglik_at(point)
            if value > before + 100 * small:
                return Optimum(point, value, False, {}, [], 0 * unit), (point, value)

    free = [k for k in range(size) if k not in sides]
    axes = unit[free] * objective.scales
    bends, axes = _principal(objective, point, value, axes)
    # Measured again on its own scale, a long valley shows its floor.
    if len(bends) and bends.min() < 0.01:
        stretch = np.minimum(np.abs(bends).clip(1e-6) ** -0.5, _reach(objective, axes))
        bends, axes = _principal(objective, point, value, axes * stretch[:, None])
    slopes = axes @ (objective.gradient(point)[1] / objective.scales)
    firm = bends > 1e-3
    # Along a curved valley a straight line falls away, but only as the fourth power.
    for k in np.flatnonzero(
        firm
        & (np.abs(axes / objective.scales).max(axis=1, initial=0) > 10 * np.sqrt(bends.clip(0)))
    ).tolist():
        near = [
            2 * value - sum(objective.loglik_at(point + x * s * axes[k]) for s in (1, -1))
            for x in (0.05, 0.1)
        ]
        firm[k] = 16 * near[0] - near[1] > 0.03 * 1e-3 and near[1] < 8 * near[0]
    cov = (axes[firm].T / bends[firm]) @ axes[firm]
    shares = np.abs(axes[~firm] / objective.scales)
    flat = np.flatnonzero(
        (shares > 0.05 * shares.max(axis=1, keepdims=True, initial=0)).any(axis=0)
    ).tolist()

    newton = (slopes[firm] / bends[firm]) @ axes[firm]
    gain = float(np.sum(slopes[firm] ** 2 / bends[firm])) / 2
    converged = gain < 100 * small and bends.min(initial=0) > -0.01 and not objective.is_blocked
    optimum = Optimum(point, value, converged, sides, flat, cov)
    better = point, value
    for axis in axes[~firm]:
        better = max(better, _scan(objective, point, value, axis), key=lambda x: x[1])
    if flat:
        better = max(
            better,
            _scan(objective, point, value, objective.has_bound.astype(float)),
            key=lambda x: x[1],
        )
    if better[1] <= value + small and (trial_value := objective.loglik_at(point + newton)) > value:
        if trial_value < value + small:
            return Optimum(point + newton, trial_value, optimum.converged, sides, flat, cov), None
        better = point + newton, trial_value
    return optimum, better if better[1] > value + small else None


def _reach(objective: Objective, axes: Floats) -> Floats:
    """How far each axis may be stretched before a logarithm moves by more than 1."""
    return np.asarray(1 / np.abs(axes * objective.has_bound).max(axis=1).clip(1e-300))


def _principal(
    objective: Objective, point: Floats, value: float, axes: Floats
) -> tuple[Floats, Floats]:
    matrix = objective.curvature(point, value, axes) if len(axes) else np.empty((0, 0))
    if not np.isfinite(matrix).all():  # the model turns invalid within a step
        return np.full(len(axes), -math.inf), axes
    bends, vectors = np.linalg.eigh(matrix)
    return bends, vectors.T @ axes
