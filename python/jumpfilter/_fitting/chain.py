"""One Markov chain for the posterior, in the normal scores of the priors.

It has a normal approximation of the posterior, which the warm-up improves. Three kinds of move use
it: a random walk, an independent draw from a Student law, and Hamiltonian Monte Carlo where the
likelihood has a gradient. With particles, the noisy likelihood of the present point is kept until a
proposal is accepted, which leaves the posterior exact (Andrieu, Doucet and Holenstein 2010).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._base.arrays import Floats
from .._base.running import Progress, draw_key
from .modes import Density, Mode, Setting, log_prior

_FREEDOM = 5  # of the Student law
_MOST_LEAPFROGS = 16
# Each window of the warm-up learns the shape from its own draws, and so forgets the way in.
_WINDOWS = np.array([0, 0.1, 0.25, 0.5, 0.88, 1])


@dataclass(frozen=True)
class Draws:
    values: Floats
    logliks: Floats
    acceptance: float
    slow_functions: list[str]


class _Student:
    def __init__(self, centre: Floats, cov: Floats) -> None:
        self.centre, self.root = centre, np.linalg.cholesky(cov)
        self._inverse, self._log_size = np.linalg.inv(self.root), np.log(np.diag(self.root)).sum()

    def draw(self, generator: np.random.Generator) -> Floats:
        normal = self.root @ generator.standard_normal(len(self.centre))
        return self.centre + normal * math.sqrt(_FREEDOM / generator.chisquare(_FREEDOM))

    def log_density(self, point: Floats) -> float:
        z = self._inverse @ (point - self.centre)
        return float(-self._log_size - (_FREEDOM + len(z)) / 2 * math.log1p(z @ z / _FREEDOM))


class _Chain:
    def __init__(
        self, setting: Setting, modes: Sequence[Mode], index: int, key: Sequence[int]
    ) -> None:
        # Its own, so that its draws do not depend on which chains ran before it.
        self.density, self._generator = Density(setting), np.random.default_rng(key)
        self.model, self._laws = self.density.model, [_Student(x.point, x.cov) for x in modes]
        self._own = own = index % len(modes)
        self.point = mode = modes[own].point
        self.is_noisy = self.model.is_random(self.values)
        if self.is_noisy:
            self.model.fix_steps(self.values)
        self.loglik = self._loglik(mode)
        # Chains start apart, so that their agreement means something.
        for scale in (1.5, 1, 0.5, 0.1):
            point = mode + scale * self._laws[own].root @ self._normal()
            if (loglik := self._loglik(point)) > self.loglik - 5 * (len(mode) + 2):
                self.point, self.loglik = point, loglik
                break
        is_smooth = self.density.priors.are_continuous and not self.is_noisy
        self._has_gradient = is_smooth and self.density.with_gradient(self.point) is not None
        self._usual = (1.2 / len(mode) ** 0.25) if self._has_gradient else 2.38 / len(mode) ** 0.5
        self._step = self._usual
        self._independent = 0.5  # the share of the moves that are independent draws

    @property
    def values(self) -> Floats:
        return self.density.priors.values(self.point)

    def _normal(self) -> Floats:
        return self._generator.standard_normal(len(self.point))

    def _loglik(self, point: Floats) -> float:
        values = self.density.priors.values(point)
        if not np.isfinite(values).all():
            return -math.inf
        key = draw_key(self._generator) if self.is_noisy else (0, 0, 0)
        return self.model.loglik(values, lambda: key)

    def move(self) -> tuple[float, bool]:
        """The probability with which it moved, and whether the proposal was independent."""
        if is_independent := self._generator.uniform() < self._independent:
            point = self._laws[self._generator.integers(len(self._laws))].draw(self._generator)
            back, forth = (
                np.logaddexp.reduce([law.log_density(x) for law in self._laws])
                for x in (self.point, point)
            )
            loglik, correction = self._loglik(point), back - forth
        elif self._has_gradient:
            point, loglik, correction = self._trajectory()
        else:
            point = self.point + self._step * self._laws[self._own].root @ self._normal()
            loglik, correction = self._loglik(point), 0
        ratio = loglik - self.loglik + log_prior(point) - log_prior(self.point) + correction
        chance = math.exp(min(ratio, 0)) if loglik > -math.inf else 0
        if self._generator.uniform() < chance:
            self.point, self.loglik = point, loglik
        return chance, is_independent

    def _trajectory(self) -> tuple[Floats, float, float]:
        """About a quarter of a period of the normal approximation, by leapfrog steps."""
        root, step = self._laws[self._own].root, self._step * self._generator.uniform(0.7, 1.2)
        point, first, count = self.point, self._normal(), math.ceil(1.4 / self._step)
        momentum, count = first, min(count, _MOST_LEAPFROGS)
        for k in range(count + 1):
            point = point + step * root @ momentum * (k > 0)
            if (found := self.density.with_gradient(point)) is None or found[0] == -math.inf:
                return point, -math.inf, 0
            height, gradient = found
            momentum = momentum + step * (1 if 0 < k < count else 0.5) * (gradient @ root)
        return point, height - log_prior(point), float(first @ first - momentum @ momentum) / 2

    def warm_up(self, length: int, learns_shape: bool, tick: "_Ticker") -> None:
        size, points, chances = len(self.point), [], []
        # Noise in the likelihood lowers the acceptance at any scale.
        target = 0.8 if self._has_gradient else 0.15 if self.is_noisy else 0.234 + 0.2 / size
        for k in range(length):
            tick()
            chance, is_independent = self.move()
            points.append(self.point)
            if is_independent:
                chances.append(chance)
                continue
            self._step *= math.exp(
                (1.5 - self._has_gradient) * (chance - target) / (1 + k / 10) ** 0.6
            )
            self._step = min(self._step, 1.5) if self._has_gradient else self._step
            self._step = max(self._step, 0.3 * self._usual * self.is_noisy)
        if chances:
            self._independent = float(
                np.clip(2 * np.mean(chances), 0.1, 0.5 + 0.3 * (not self._has_gradient))
            )
        if not learns_shape or length < 20:
            return
        kept, law = np.array(points[length // 5 :]), self._laws[self._own]
        if len(self._laws) > 1:
            nearest = [np.argmax([x.log_density(point) for x in self._laws]) for point in kept]
            kept = kept[np.equal(nearest, self._own)]
        if len(kept) < 10:
            return
        # A guess that has needed a very different step is worth little.
        ratio = self._step / self._usual
        is_good = 0.4 < ratio < 3
        weight = len(np.unique(kept, axis=0)) / ((15 if is_good else 3) * size)
        old = law.root @ law.root.T * (1 if is_good else ratio**2)
        cov = (old + weight * np.atleast_2d(np.cov(kept.T))) / (1 + weight)
        centre = (law.centre + weight * kept.mean(axis=0)) / (1 + weight)
        self._laws[self._own] = _Student(centre, cov + 1e-12 * np.diag(np.diag(cov)))
        self._step = self._step if is_good else self._usual


class _Ticker:
    def __init__(self, progress: Progress, total: int) -> None:
        self._progress, self._total, self._done = progress, total, 0

    def __call__(self) -> None:
        self._done += 1
        if self._progress:
            self._progress(self._done / self._total)


def sample(
    setting: Setting,
    modes: Sequence[Mode],
    index: int,
    lengths: tuple[int, int],
    key: Sequence[int],
    progress: Progress = None,
) -> Draws:
    """`lengths` are those of the warm-up and of the draws."""
    chain, tick = _Chain(setting, modes, index, key), _Ticker(progress, sum(lengths))
    windows = np.diff((lengths[0] * _WINDOWS).astype(int)).tolist()
    for k, length in enumerate(windows):
        chain.warm_up(length, k + 1 < len(windows), tick)
    values, logliks, accepted = np.empty((lengths[1], len(chain.point))), np.empty(lengths[1]), 0.0
    for k in range(lengths[1]):
        tick()
        accepted += chain.move()[0]
        values[k], logliks[k] = chain.values, chain.loglik
    if not chain.model.confirm(chain.values):
        return sample(replace(setting, may_trace=False), modes, index, lengths, key, progress)
    slow = [x for own in chain.model.instances(chain.values) for x in own.task.slow_functions]
    return Draws(values, logliks, accepted / lengths[1], slow)
