"""The loglik by particles as an objective, with as many particles as each stage needs."""

import math
from collections.abc import Callable

import numpy as np

from .._base.arrays import Flags, Floats
from .._base.running import draw_key
from .probe import Probe

FIRST_PARTICLES, MOST_PARTICLES = 1000, 200_000
_REPLICATES = 4


class ParticleObjective:
    """See `NoisyObjective`. `values` maps a point to the parameters, and `prior` adds a term."""

    def __init__(
        self,
        probe: Probe,
        values: Callable[[Floats], Floats],
        has_bound: Flags,
        generator: np.random.Generator,
        prior: Callable[[Floats], float] = lambda point: 0,
    ) -> None:
        self.probe, self.has_bound, self._values = probe, has_bound, values
        self._generator, self._prior = generator, prior
        self.particles = FIRST_PARTICLES
        self._mean = self._variance = math.nan  # the latter times the number of particles
        self.history: list[Floats] = []

    @property
    def particles(self) -> int:
        return self.probe.model.particles or FIRST_PARTICLES

    @particles.setter
    def particles(self, count: int) -> None:
        self.probe.model.particles = count
        self.probe.forget_costs()

    def __call__(self, points: Floats) -> Floats:
        logliks = self.probe.many([self._values(x) for x in points], self._generator)
        return np.asarray(logliks + [self._prior(x) for x in points])

    @property
    def effort(self) -> float:
        return self.particles / FIRST_PARTICLES

    def tune(self, point: Floats, wanted: float) -> tuple[float, float]:
        self.probe.model.fix_steps(self._values(point))
        value, noise = self.measure(point)
        if noise > wanted:
            needed = self.particles * (noise / wanted) ** 2
            if self.particles < MOST_PARTICLES and not 10 * MOST_PARTICLES < needed < math.inf:
                self.particles = rounded(min(needed, 5 * self.particles, MOST_PARTICLES))
                value, noise = self.measure(point)
        elif noise < 0.3 and wanted >= 1:  # a harder place needed more
            count = rounded(max(self.particles * (noise / 0.5) ** 2, FIRST_PARTICLES))
            noise, self.particles = noise * math.sqrt(self.particles / count), count
        self.history.append(np.append(value, self._values(point)))
        return value, min(noise, 1e3)

    def measure(self, point: Floats) -> tuple[float, float]:
        """The mean and the spread. Earlier points count for the latter, if they were as high."""
        self.probe.forget_costs()
        first = self(point[None])
        logliks = np.append(first, self(np.tile(point, (_REPLICATES - 1, 1))))
        if not np.isfinite(logliks).all():
            return float(logliks.max()), math.inf
        mean, variance = float(logliks.mean()), logliks.var(ddof=1) * self.particles
        if abs(mean - self._mean) < 3 + 4 * math.sqrt(self._variance / self.particles):
            variance = 0.6 * self._variance + 0.4 * variance
        self._mean, self._variance = mean, variance
        return mean, math.sqrt(variance / self.particles)

    def key(self) -> list[int]:
        return draw_key(self._generator)


def rounded(count: float) -> int:
    """Up, to two digits."""
    unit = 10 ** max(int(math.log10(count)) - 1, 0)
    return int(math.ceil(count / unit) * unit)
