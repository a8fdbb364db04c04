"""What the rest of the package asks of a law, and the ways in which laws combine."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.arrays import Floats
from .._base.errors import ModelError
from .._formula.graph import ZERO, dot, value_of
from .._formula.rules import where
from .._formula.symbolic import Expr, is_symbolic, lift, objects, wrap


class Distribution(ABC):
    """The law of `size` numbers, which users see as a scalar unless `vector` is set."""

    size = 1
    vector = False
    discrete = False

    @abstractmethod
    def draw(self) -> list[Expr]: ...

    @abstractmethod
    def log_density(self, values: Sequence[Expr], seen: Sequence[Expr]) -> Expr:
        """The marginal of the components for which `seen` is true; the others may be NaN."""

    def has_atom(self, values: Sequence[Expr], seen: Sequence[Expr]) -> Expr:
        """Whether `log_density` is that of a mass at the values, which outweighs any density."""
        return self.log_density(values, seen) > -np.inf if self.discrete else lift(False)

    def rescaled(self, scale: Sequence[Expr], shift: Sequence[Expr]) -> "Distribution":
        return Rescaled(self, scale, shift)

    # The rest need constant parameters.

    def moments(self) -> tuple[Floats, Floats]:
        """The mean (size,) and the covariance (size, size); not finite where there are none."""
        return np.full(self.size, np.nan), np.full((self.size, self.size), np.nan)

    def exp_moment(self, weights: Floats) -> float:
        """E exp(weights . Y); not finite where there is none."""
        return np.nan

    def reach(self) -> tuple[Floats, Floats]:
        """Bounds outside which a draw has probability below 1e-16."""
        return np.full(self.size, -np.inf), np.full(self.size, np.inf)


def constants(nodes: Sequence[Expr]) -> Floats:
    """While `build` is traced, they may be expressions of its parameters."""
    known = [value_of(node) for node in nodes]
    return np.array(known, dtype=float) if None not in known else wrap(objects(nodes))


class PointMass(Distribution):
    discrete = True

    def __init__(self, value: Expr) -> None:
        self.value = value

    def draw(self) -> list[Expr]:
        return [self.value]

    def log_density(self, values: Sequence[Expr], seen: Sequence[Expr]) -> Expr:
        return where(seen[0], where(values[0] == self.value, 0, -np.inf), 0)

    def moments(self) -> tuple[Floats, Floats]:
        return constants([self.value]), np.zeros((1, 1))

    def exp_moment(self, weights: Floats) -> float:
        return float(np.exp(weights @ constants([self.value])))

    def reach(self) -> tuple[Floats, Floats]:
        return constants([self.value]), constants([self.value])


class Drawn(Distribution):
    """A law that is known only by a draw from it."""

    def __init__(self, draws: Sequence[Expr], vector: bool) -> None:
        self._draws, self.size, self.vector = draws, len(draws), vector

    def draw(self) -> list[Expr]:
        return list(self._draws)

    def log_density(self, values: Sequence[Expr], seen: Sequence[Expr]) -> Expr:
        raise TypeError("it starts a signal, and is never the law of data")


class Independent(Distribution):
    vector = True

    def __init__(self, parts: Sequence[Distribution]) -> None:
        ends = list(itertools.accumulate((part.size for part in parts), initial=0))
        self.parts = [(part, slice(*ends[k : k + 2])) for k, part in enumerate(parts)]
        self.size = ends[-1]
        self.discrete = all(part.discrete for part in parts)

    def draw(self) -> list[Expr]:
        return [value for part, _ in self.parts for value in part.draw()]

    def log_density(self, values: Sequence[Expr], seen: Sequence[Expr]) -> Expr:
        return sum((part.log_density(values[own], seen[own]) for part, own in self.parts), ZERO)

    def rescaled(self, scale: Sequence[Expr], shift: Sequence[Expr]) -> Distribution:
        if all(type(part).rescaled is Distribution.rescaled for part, _ in self.parts):
            return super().rescaled(scale, shift)
        return Independent([part.rescaled(scale[own], shift[own]) for part, own in self.parts])

    def moments(self) -> tuple[Floats, Floats]:
        each = [part.moments() for part, _ in self.parts]
        kind = object if is_symbolic(each) else float
        mean, cov = np.zeros(self.size, kind), np.zeros((self.size, self.size), kind)
        for (_, own), moments in zip(self.parts, each, strict=True):
            mean[own], cov[own, own] = moments
        return mean, cov

    def exp_moment(self, weights: Floats) -> float:
        return float(np.prod([part.exp_moment(weights[own]) for part, own in self.parts]))

    def reach(self) -> tuple[Floats, Floats]:
        lows, highs = zip(*(part.reach() for part, _ in self.parts), strict=True)
        return np.concatenate(lows), np.concatenate(highs)


class Rescaled(Distribution):
    def __init__(self, base: Distribution, scale: Sequence[Expr], shift: Sequence[Expr]) -> None:
        self.base, self.scale, self.shift = base, scale, shift
        self.size, self.vector, self.discrete = base.size, base.vector, base.discrete

    def draw(self) -> list[Expr]:
        terms = zip(self.base.draw(), self.scale, self.shift, strict=True)
        return [dot([y], [a]) + b for y, a, b in terms]

    def log_density(self, values: Sequence[Expr], seen: Sequence[Expr]) -> Expr:
        plain: list[Any] = [
            (y - b) / a for y, a, b in zip(values, self.scale, self.shift, strict=True)
        ]
        if self.discrete:  # undo the rounding of the division
            snapped = [
                where(abs(y - np.rint(y)) <= 1e-9 + 1e-14 * abs(y), np.rint(y), y) for y in plain
            ]
            # A scale of zero leaves a point mass, as in a zero-inflated count.
            free = [s & (a != 0) for s, a in zip(seen, self.scale, strict=True)]
            terms = zip(values, self.shift, seen, free, strict=True)
            points = (PointMass(b).log_density([y], [s & ~f]) for y, b, s, f in terms)
            return sum(points, self.base.log_density(snapped, free))
        stretch = [where(s, abs(a).log(), 0) for s, a in zip(seen, self.scale, strict=True)]
        return self.base.log_density(plain, seen) - sum(stretch, ZERO)  # type: ignore[no-any-return]

    def moments(self) -> tuple[Floats, Floats]:
        mean, cov = self.base.moments()
        scale = constants(self.scale)
        return scale * mean + constants(self.shift), np.outer(scale, scale) * cov

    def exp_moment(self, weights: Floats) -> float:
        shifted = np.exp(weights @ constants(self.shift))
        return float(shifted * self.base.exp_moment(weights * constants(self.scale)))

    def reach(self) -> tuple[Floats, Floats]:
        scale = constants(self.scale)
        ends = scale * np.where(scale == 0, 0, self.base.reach()) + constants(self.shift)
        return ends.min(axis=0), ends.max(axis=0)


def require_size(law: Distribution, size: int, owner: str, holder: str) -> None:
    if law.size != size:
        raise ModelError(
            f"{owner} is a law of {law.size} number{'s' * (law.size > 1)}, but {holder} has "
            f"{size}; a list of laws is a vector of independent ones"
        )
