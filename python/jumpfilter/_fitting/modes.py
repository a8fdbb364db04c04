"""The posterior density in the normal scores of the priors, and its modes."""

import contextlib
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Floats
from .._base.errors import ModelError
from .._methods.base import Method
from .._methods.particles.method import Particles
from .._methods.select import DEFAULTS
from .maximize import maximize
from .noisy import ParticleObjective, rounded
from .objective import Objective
from .parametric import Build, ParametricModel
from .priors import Priors
from .probe import Probe
from .response_surface import climb
from .score import Score
from .search import QUICK_WORK, is_within

_BEST_NOISE = 1.1  # the spread of the loglik at which particles mix best for their cost
_FEWEST_PARTICLES, _MOST_PARTICLES = 100, 50_000
_NEGLIGIBLE = 8  # in the log of a mode's mass, beside the largest


@dataclass(frozen=True)
class Setting:
    """All that defines the density. It goes to the workers of an executor."""

    build: Build
    data: Any
    priors: Mapping[str, Any]
    method: Method | None
    threads: int
    particles: int | None = None  # in place of the method's own number
    may_trace: bool = True


class Mode(NamedTuple):
    point: Floats
    cov: Floats
    log_mass: float  # by Laplace's approximation


class Density:
    def __init__(self, setting: Setting) -> None:
        self.priors = Priors(setting.priors)
        given = setting.build, setting.data, self.priors.vector, setting.method
        self.model = ParametricModel(*given, DEFAULTS, setting.threads)
        self.model.particles, self.model.may_trace = setting.particles, setting.may_trace

    def with_gradient(self, point: Floats) -> tuple[float, Floats] | None:
        """Its logarithm and the gradient of that, if the method gives it in one pass."""
        values = self.priors.values(point)
        score = Score.at(self.model, values) if np.isfinite(values).all() else None
        if score is None or not np.isfinite(score.gradient).all():
            return None
        gradient = score.gradient * self.priors.slopes(point) - point
        return score.loglik + log_prior(point), gradient


def log_prior(point: Floats) -> float:
    return -0.5 * float(point @ point)


def find_modes(
    setting: Setting, searches: int, generator: np.random.Generator
) -> tuple[Setting, list[Mode]]:
    """Also the setting with the method that suits the highest, which comes first."""
    size = len(setting.priors)
    draws = 0.6 * generator.standard_normal((searches, 10 + 5 * size, size))
    density = Density(setting)
    first = _valid_values(density, draws.reshape(-1, size))
    instances = density.model.instances(first)
    if not any(x.prepared.is_random for x in instances):
        return setting, _distinct(_exact_modes(density, draws, generator))

    by_particles = replace(setting, method=setting.method or Particles())
    is_optional = all(x.prepared.has_fallback or not x.prepared.is_random for x in instances)
    if is_optional and all(
        is_within(density.model, density.priors.values(x), 0) for x in draws[0, :3]
    ):
        return setting, _distinct(_exact_modes(density, draws, generator))
    # Each search costs as much as a chain, so there are two at most.
    found = [_noisy_mode(Density(by_particles), own, generator) for own in draws[:2]]
    modes = _distinct([mode for mode, _ in found])
    if is_optional and is_within(
        density.model, density.priors.values(modes[0].point), QUICK_WORK / 10
    ):
        return setting, modes
    assert isinstance(by_particles.method, Particles)
    if by_particles.method.n != Particles().n:
        return by_particles, modes
    variance = max(found, key=lambda x: x[0].log_mass)[1]
    count = rounded(np.clip(variance / _BEST_NOISE**2, _FEWEST_PARTICLES, _MOST_PARTICLES))
    return replace(by_particles, particles=count), modes


def _valid_values(density: Density, points: Floats) -> Floats:
    for point in points:
        with contextlib.suppress(ModelError, ArithmeticError):
            density.model.instances(values := density.priors.values(point))
            return values
    return density.priors.values(points[0])  # whose error the caller then meets


def _best_of(points: Floats, heights: Floats, density: Density) -> Floats:
    if heights.max() == -math.inf:
        density.model.run(density.priors.values(points[0]))  # raises if no model was valid
        raise ModelError(
            "the data is impossible at every draw from the priors that was tried; check both"
        )
    return np.asarray(points[heights.argmax()])


def _exact_modes(density: Density, draws: Floats, generator: np.random.Generator) -> list[Mode]:
    probe, size = Probe(density.model), draws.shape[2]

    def height(point: Floats) -> float:
        values = density.priors.values(point)
        return probe(values) + log_prior(point) if np.isfinite(values).all() else -math.inf

    def derivatives(point: Floats, steps: Floats) -> tuple[float, Floats, bool] | None:
        return (found := density.with_gradient(point)) and (*found, True)

    heights = np.array([[height(x) for x in own] for own in draws])
    best, modes = _best_of(draws.reshape(-1, size), heights.ravel(), density), []
    if not density.priors.are_continuous:  # it has no derivatives, so the chains must find the way
        return [Mode(best, np.eye(size), 0)]
    score = derivatives if density.with_gradient(best) else None
    for points, own in zip(draws, heights, strict=True):
        if own.max() > -math.inf:
            start = points[own.argmax()]
            objective = Objective(
                height, np.zeros(size, bool), start, lambda: density.model.noise, score
            )
            objective.scales = np.full(size, 0.1)
            optimum = maximize(objective, start, own.max())
            is_regular = not optimum.flat and np.linalg.eigvalsh(optimum.cov).min() > 0
            cov = optimum.cov if is_regular else np.diag(np.minimum(objective.scales, 1) ** 2)
            modes.append(_mode(optimum.point, cov, optimum.value))
    return modes


def _noisy_mode(
    density: Density, points: Floats, generator: np.random.Generator
) -> tuple[Mode, float]:
    """Also the variance of the loglik there, times the number of particles."""
    size = points.shape[1]
    objective = ParticleObjective(
        Probe(density.model), density.priors.values, np.ones(size, bool), generator, log_prior
    )
    density.model.fix_steps(_valid_values(density, points))
    summit = climb(objective, _best_of(points, objective(points), density), None, generator, True)
    cov = (summit.axes.T / np.maximum(summit.bends, 0.5)) @ summit.axes
    # With few particles the variance is often more than their number predicts, so it is measured.
    count = np.clip(
        objective.particles * (summit.noise / _BEST_NOISE) ** 2, _FEWEST_PARTICLES, _MOST_PARTICLES
    )
    objective.particles = rounded(count)
    heights = objective(np.tile(summit.point, (24, 1)))
    finite = (
        heights[np.isfinite(heights)] if np.isfinite(heights).sum() > 2 else np.array([-1e9, 0])
    )
    variance = (finite.var(ddof=1) + 4 * np.mean(heights == -math.inf)) * objective.particles
    return _mode(summit.point, cov, float(np.logaddexp.reduce(heights))), variance


def _mode(point: Floats, cov: Floats, height: float) -> Mode:
    """It is never much wider than the prior."""
    variances, axes = np.linalg.eigh(cov)
    variances = np.clip(variances, 1e-16 * variances.max() + 1e-300, 2)
    return Mode(point, (axes * variances) @ axes.T, height + np.log(variances).sum() / 2)


def _distinct(modes: list[Mode]) -> list[Mode]:
    kept: list[Mode] = []
    for mode in sorted(modes, key=lambda x: -x.log_mass):
        gaps = [(mode.point - x.point) @ np.linalg.solve(x.cov, mode.point - x.point) for x in kept]
        if not kept or (min(gaps) > 4 and mode.log_mass > kept[0].log_mass - _NEGLIGIBLE):
            kept.append(mode)
    return kept
