"""The profile loglik of one parameter, and the interval that it gives."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .._base.arrays import Floats
from .._base.errors import DataError, ImpossibleData, ModelError
from .._base.running import Progress
from .deterministic import deterministic_search
from .estimate import CallCounter, Estimate, Plan
from .maximize import FAR
from .parameters import Space
from .probe import Probe
from .stochastic import stochastic_search

_STAGE = 4  # standard errors; a value further out is reached in stages


@dataclass(frozen=True)
class Profile:
    """Entry `index` is held at one value after another, and the others are fitted."""

    plan: Plan
    values: Floats  # the estimates
    cov: Floats
    loglik: float
    loglik_error: float
    index: int


@dataclass(frozen=True)
class Found:
    value: float  # a loglik, or the end of an interval
    highest: float  # of the logliks that were met
    converged: bool


class _Fitter:
    def __init__(self, profile: Profile, key: Sequence[int], progress: Progress) -> None:
        self._profile, self._generator = profile, np.random.default_rng(key)
        self.space = space = Space(profile.plan.params).starting_at(profile.values)
        self._model = profile.plan.model(space)
        self.is_random = self._model.is_random(profile.values)
        self._count_call = CallCounter(progress, 100 * len(space))
        self.highest, self.converged = -math.inf, True
        k, slopes = profile.index, space.slopes(space.start)
        with np.errstate(all="ignore"):
            cov = profile.cov / np.outer(slopes, slopes)
        # One that is on a boundary, or not identified, tells nothing about the others.
        self._is_regular = np.isfinite(np.diag(cov)) & (np.diag(cov) > 0)
        self._is_regular &= ~space.has_bound | (np.diag(cov) < 100)
        usual = np.where(space.has_bound | (space.start == 0), 1, abs(space.start))
        cov = np.where(np.outer(self._is_regular, self._is_regular), cov, np.diag(usual**2))
        self.error, self._trend = math.sqrt(cov[k, k]), cov[k] / cov[k, k]
        others = np.arange(len(space)) != k
        self._rest = (cov - np.outer(cov[k], self._trend))[np.ix_(others, others)]
        self._reached = [space.start]  # the best points at other values

    def coordinate(self, value: float) -> float:
        k, values = self._profile.index, self._profile.values
        return self.space.point(np.where(np.arange(len(values)) == k, value, values)).item(k)

    def value(self, coordinate: float) -> float:
        k, point = self._profile.index, self.space.start
        return self.space.values(np.where(np.arange(len(point)) == k, coordinate, point)).item(k)

    def __call__(self, value: float) -> float:
        k = self._profile.index
        if not self.space.low[k] <= value <= self.space.high[k]:
            return -math.inf
        target = self.coordinate(value)
        gap = target - min(self._reached, key=lambda x: abs(x[k] - target))[k]
        if abs(gap) > _STAGE * self.error and len(self.space) > 1 and self._is_regular[k]:
            reach = min(abs(gap) / 2, 4 * _STAGE * self.error)
            for distance in (reach / 2, reach)[self.is_random :]:
                self._fit(self.value(target - gap + math.copysign(distance, gap)))
        if (found := self._fit(value)) is None:
            return -math.inf
        self.highest = max(self.highest, found.optimum.value - 3 * found.loglik_error)
        self.converged &= found.optimum.converged
        return found.optimum.value

    def _fit(self, value: float) -> Estimate | None:
        """None if the model is invalid there, or the data impossible."""
        k, target = self._profile.index, self.coordinate(value)
        near = min(self._reached, key=lambda x: abs(x[k] - target))
        shift = np.clip(target - near[k], -2 * _STAGE * self.error, 2 * _STAGE * self.error)
        starts = [self.space.values(near + x * shift * self._trend) for x in (1, 0)]
        if not self._is_regular.all():  # from a bound, it would not find its way back
            given = Space(self._profile.plan.params).start_values
            starts.append(np.where(self._is_regular, starts[0], given))
        for own in starts:
            own[k] = value
        probe = Probe(self._model, self._count_call)
        logliks = probe.many(starts, self._generator)
        if logliks.max() == -math.inf and not self.is_random:
            return None
        space = self.space.starting_at(starts[logliks.argmax()], fixed=k)
        is_near = logliks.max() > self._profile.loglik - 50 and self._is_regular.all()
        try:
            if self.is_random:
                axes = np.linalg.cholesky(self._rest).T if is_near else None
                found = stochastic_search(probe, space, self._generator, axes)
            else:
                scales = np.diag(np.linalg.inv(self._rest)) ** -0.5 if is_near else None
                found = deterministic_search(probe, space, scales)
        except (ModelError, ImpossibleData):
            return None
        self._reached.append(self.space.point(found.values))
        return found


def profile_at(
    profile: Profile, value: float, key: Sequence[int], progress: Progress = None
) -> Found:
    fitter = _Fitter(profile, key, progress)
    return Found(fitter(value), fitter.highest, fitter.converged)


def interval_end(
    profile: Profile, side: int, score: float, key: Sequence[int], progress: Progress = None
) -> Found:
    """Where the root of twice the loss in the loglik, which is nearly linear, reaches `score`."""
    fitter, k = _Fitter(profile, key, progress), profile.index
    space, estimate = fitter.space, profile.values.item(k)
    bound, origin, first = space.bound(k, side), space.start.item(k), score * fitter.error
    error = math.sqrt(abs(profile.cov[k, k]))
    # The logarithm of an estimate on its boundary is no place to start from.
    if 150 * abs(estimate - space.bound(k, -side)) < error < math.inf:
        inner = estimate + side * min(error, abs(bound - estimate) / 2)
        origin, first = fitter.coordinate(inner) - side, 2.0

    def root(distance: float) -> float:
        loss = profile.loglik - fitter(fitter.value(origin + side * distance))
        return math.sqrt(2 * min(max(loss, 0), 1e3))

    tolerance = min(0.05 + profile.loglik_error / 2, 0.3) if fitter.is_random else 1e-4
    reach = max(0.8 * FAR, 3 * first) if space.has_bound[k] else 1e6 * max(first, abs(origin))
    distance = _crossing(root, score, first, reach, tolerance * min(score, 1))
    end = bound if distance == math.inf else fitter.value(origin + side * distance)
    return Found(end, fitter.highest, fitter.converged)


def _crossing(
    root: Callable[[float], float], score: float, distance: float, reach: float, tolerance: float
) -> float:
    """The secant method within a bracket."""
    (near, low), (far, high), last = (0.0, 0.0), (math.inf, math.inf), (0.0, 0.0)
    for _ in range(40):
        found = root(distance)
        if abs(found - score) < tolerance:
            return distance * score / found
        if found < score:
            near, low = distance, found
        else:
            far, high = distance, found
        if near >= reach:
            return math.inf
        if far - near < tolerance * near / 2:
            break
        slope = (found - last[1]) / (distance - last[0])
        last, guess = (distance, found), distance + (score - found) / max(slope, 1e-300)
        if far == math.inf:
            distance = min(guess, 4 * distance, reach)
        elif near < guess < far:
            distance = guess
        else:
            distance = near + (far - near) * np.clip((score - low) / (high - low), 0.25, 0.75)
    return distance


def require_same_loglik(plan: Plan, values: Floats, loglik: float, error: float) -> None:
    """A profile is measured against the fit, so `build` must still give the same model."""
    model = plan.model(Space(plan.params))
    model.may_trace = False
    try:
        found = math.fsum(model.run(values).logliks)
    except DataError:
        found = math.nan
    allowed = 20 * error + 2 if model.is_random(values) else 1e-3 + 1e3 * model.noise
    if not abs(found - loglik) <= allowed + 1e-9 * abs(loglik):
        raise ModelError(
            f"build now gives a loglik of {found:.10g} at the estimates, where the fit had "
            f"{loglik:.10g}; a variable that it reads has changed, so fit again"
        )
