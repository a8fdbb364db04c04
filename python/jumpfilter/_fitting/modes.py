"""The posterior density in the normal scores of the priors, and its modes."""

import contextlib
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Floats
from .._base.errors import ModelError
from .._methods.base import Method
from .._methods.particles.method import Particles
from .._methods.select import DEFAULTS
from .maximize import maximize
from .noisy import FIRST_PARTICLES, ParticleObjective, rounded
from .objective import Objective
from .parametric import QUICK_WORK, Build, ParametricModel
from .priors import Priors
from .probe import Probe
from .response_surface import climb
from .score import Score
from .search import is_within

_BEST_NOISE = 1.1  # the spread of the loglik at which particles mix best for their cost
_FEWEST_PARTICLES, _MOST_PARTICLES = 100, 50_000
_MOST_TRIED = 60  # of the best draws from the priors, as starts of a search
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


def find_modes(setting: Setting, generator: np.random.Generator) -> tuple[Setting, list[Mode]]:
    """The one with the most mass comes first. Also the setting with the method that suits it."""
    size, density = len(setting.priors), Density(setting)
    count = 50 + 15 * size
    points = generator.standard_normal((count, size)) * generator.uniform(0.4, 1.3, (count, 1))
    instances = density.model.instances(first := _valid_values(density, points))
    is_optional = all(x.prepared.has_fallback or not x.prepared.is_random for x in instances)
    if not density.model.is_random(first) or (is_optional and is_within(density.model, first, 0)):
        return setting, _exact_modes(density, points)

    method = setting.method if isinstance(setting.method, Particles) else Particles()
    by_particles = replace(setting, method=method)
    modes, variance = _noisy_modes(Density(by_particles), points, generator)
    top = density.priors.values(modes[0].point)
    if is_optional and is_within(density.model, top, QUICK_WORK / 10):
        return setting, modes
    is_given = method.n != Particles().n
    return replace(by_particles, particles=None if is_given else _particles_for(variance)), modes


def _valid_values(density: Density, points: Floats) -> Floats:
    for point in points:
        with contextlib.suppress(ModelError, ArithmeticError):
            density.model.instances(values := density.priors.values(point))
            return values
    return density.priors.values(points[0])  # whose error the caller then meets


def _modes_from(
    points: Floats,
    heights: Floats,
    density: Density,
    height: Callable[[Floats], float],
    search: Callable[[Floats, float], Mode],
    margin: float,
    most: int,
) -> list[Mode]:
    """It searches from the best point, and then from each that a valley parts from the modes so
    far. A valley must be deeper than the margin."""
    if heights.max() == -math.inf:
        density.model.run(density.priors.values(points[0]))  # raises if no model was valid
        raise ModelError(
            "the data is impossible at every draw from the priors that was tried; check both"
        )
    modes: list[Mode] = []
    for k in np.argsort(-heights)[: min(np.isfinite(heights).sum(), _MOST_TRIED)].tolist():
        is_apart = all(
            any(
                height(points[k] + x * (own.point - points[k])) < heights[k] - margin
                for x in (0.5, 0.2, 0.75)
            )
            for own in modes
        )
        if is_apart:
            modes.append(search(points[k], heights[k]))
        if len(modes) == most:
            break
    return modes


def _exact_modes(density: Density, points: Floats) -> list[Mode]:
    probe, size = Probe(density.model), points.shape[1]

    def height(point: Floats) -> float:
        values = density.priors.values(point)
        return probe(values) + log_prior(point) if np.isfinite(values).all() else -math.inf

    def derivatives(point: Floats, steps: Floats) -> tuple[float, Floats, bool] | None:
        return (found := density.with_gradient(point)) and (*found, True)

    def search(start: Floats, value: float) -> Mode:
        if not density.priors.are_continuous:  # it has no slopes, so the chains must find the way
            return Mode(start, np.eye(size), value)
        score = derivatives if density.with_gradient(start) else None
        objective = Objective(
            height, np.zeros(size, bool), start, lambda: density.model.noise, score
        )
        objective.scales = np.full(size, 0.1)
        optimum = maximize(objective, start, value)
        is_regular = not optimum.flat and np.linalg.eigvalsh(optimum.cov).min() > 0
        cov = optimum.cov if is_regular else np.diag(np.minimum(objective.scales, 1) ** 2)
        return _mode(optimum.point, cov, optimum.value)

    heights, most = np.array([height(x) for x in points]), 8 if density.priors.are_continuous else 1
    return _distinct(_modes_from(points, heights, density, height, search, 0.01, most))


def _noisy_modes(
    density: Density, points: Floats, generator: np.random.Generator
) -> tuple[list[Mode], float]:
    """Also the variance of the loglik at the first, times the number of particles."""
    has_bound, variances = np.ones(points.shape[1], bool), {}
    objective = ParticleObjective(
        Probe(density.model), density.priors.values, has_bound, generator, log_prior
    )

    def search(start: Floats, value: float) -> Mode:
        summit = climb(objective, start, None, generator, is_rough=True)
        cov = (summit.axes.T / np.maximum(summit.bends, 0.5)) @ summit.axes
        # With few particles the variance is often more than their number predicts.
        objective.particles = _particles_for(objective.particles * summit.noise**2)
        heights = objective(np.tile(summit.point, (24, 1)))
        finite = heights[np.isfinite(heights)]
        variance = (
            finite.var(ddof=1) + 4 * np.mean(heights == -math.inf) if len(finite) > 2 else 1e3
        )
        mode = _mode(summit.point, cov, float(np.logaddexp.reduce(heights)))
        variances[id(mode)], objective.particles = variance * objective.particles, FIRST_PARTICLES
        return mode

    def height(point: Floats) -> float:
        return objective(point[None]).item()

    density.model.fix_steps(_valid_values(density, points))
    modes = _distinct(_modes_from(points, objective(points), density, height, search, 5, 3))
    return modes, variances[id(modes[0])]


def _particles_for(variance: float) -> int:
    return rounded(np.clip(variance / _BEST_NOISE**2, _FEWEST_PARTICLES, _MOST_PARTICLES))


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
