"""The law of a signal's change over a gap, where that is normal noise plus a sum of jumps."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._base.arrays import Floats
from ..._base.native import core
from ..._formula.graph import TIME, depends_on, dot, is_fixed, state, value_of
from ..._formula.linear import linear_rows
from ..._formula.program import Numbers
from ..._formula.symbolic import Expr
from ..._laws.quadrature import Quadrature
from ..._laws.tails import tails_of
from ..._problem.dynamics import Dynamics
from ..._problem.linear_model import as_normal, reads_state
from ..._problem.not_applicable import NotApplicable
from ..base import TooCostly

_MOST_JUMPS = 1e6  # expected in a gap, if they are normal
_MOST_POINTS = 2**14  # on each side of a lattice
_MOST_PRODUCTS = 1e11  # for the convolutions of one lattice, which is some seconds


class AdditiveForm:
    """dX = (push - decay X) dt + noise + jumps, where X is the state or else its logarithm."""

    def __init__(self, dynamics: Dynamics) -> None:
        x, rate = state(dynamics.size), dynamics.rate
        after = dynamics.jumped if dynamics.has_jumps else x
        rows = [
            linear_rows([dynamics.drift[k], *dynamics.diffusion[k], after[k]], [y]) or []
            for k, y in enumerate(x)
        ]
        if not all(rows) or not is_fixed([rate, *(a for own in rows for b in own[:-1] for a in b)]):
            raise NotApplicable("its coefficients are not constants")
        slopes, rests = ([[pair[side] for pair in own] for own in rows] for side in (0, 1))
        self.in_logs = all(value_of(a) == 0 for own in rests for a in own)
        sizes = [own[-1] for own in (slopes if self.in_logs else rests)]
        is_additive = all(
            [value_of(a) for a in own[1:]] == [0] * (len(own) - 2) + [1] for own in slopes
        )
        if (
            not (self.in_logs or is_additive)
            or reads_state(sizes, len(x))
            or depends_on(sizes, TIME)
        ):
            raise NotApplicable("its noise or its jumps depend on the state or the time")
        lines = slopes if self.in_logs else rests
        cov = [[dot(a[1:-1], b[1:-1]) for b in lines] for a in lines]
        push = [own[0] - (cov[k][k] / 2 if self.in_logs else 0) for k, own in enumerate(lines)]
        decays = [] if self.in_logs else [-own[0] for own in slopes if value_of(own[0]) != 0]
        if any(value_of(cov[k][k]) == 0 for k in range(len(x))) or (decays and len(x) > 1):
            raise NotApplicable("it does not diffuse freely in each component")
        self._numbers = Numbers([rate, sum(decays), *push, *(a for row in cov for a in row)])
        self._size, self._is_log_size = len(x), dynamics.is_log_size
        self._normal: Numbers | None = Numbers(np.zeros((len(x) + 1, len(x))))
        if dynamics.has_jumps:
            self._read_jumps(dynamics, decays)

    def _read_jumps(self, dynamics: Dynamics, decays: Sequence[Expr]) -> None:
        law = dynamics.jump_size
        normal = law and self.in_logs == dynamics.is_log_size and not decays and as_normal(law)
        self._normal = Numbers([normal[0], *normal[1]]) if normal else None
        if normal:
            return
        if law is None or law.size > 1 or (tails := tails_of(law)) is None:
            raise NotApplicable("its jumps are not normal, and not of one number with known tails")
        self._quadrature, self._is_discrete = Quadrature(law, tails), law.discrete

    def at(self, values: Floats) -> "IncrementLaw":
        d, numbers = self._size, self._numbers.at(values)
        parts = numbers.item(0), numbers.item(1), numbers[2 : 2 + d], numbers[2 + d :].reshape(d, d)
        if self._normal is None:
            is_ratio = self.in_logs and not self._is_log_size
            return _WithAnyJumps(*parts, self._quadrature, values, is_ratio, self._is_discrete)
        moments = self._normal.at(values)
        return _WithNormalJumps(*parts, moments[0], moments[1:])


def decayed(rate: float, time: Floats) -> Floats:
    """The integral of exp(-rate u) from 0 to the time."""
    return -np.expm1(-rate * time) / rate if rate else time


@dataclass
class IncrementLaw(ABC):
    rate: float
    decay: float
    push: Floats
    cov: Floats

    @abstractmethod
    def __call__(
        self, start: Floats, end: Floats, gaps: Floats, jumping: Floats, tails: bool = False
    ) -> Floats:
        """Of (n, d) ends given their starts, with jumps in the first part `jumping` of each gap.

        The rows are the log density, and that of the paths with no jump. With `tails` they are
        the probabilities below and above each component, as (2, n, d).
        """

    @abstractmethod
    def moments(self, start: Floats, gaps: Floats, in_logs: bool) -> tuple[Floats, Floats]:
        """Of the state, whose logarithm is given if `in_logs`."""

    def linearized(self, start: Floats, end: Floats, gaps: Floats) -> tuple[float, Floats] | None:
        """The sum of the log densities and its derivatives by `numbers`, if they are known."""
        return None

    def numbers(self) -> Floats:
        return np.empty(0)

    def _without_noise(self, start: Floats, gaps: Floats) -> Floats:
        kept = start * np.exp(-self.decay * gaps)[:, None] if self.decay else start
        return np.asarray(kept + decayed(self.decay, gaps)[:, None] * self.push)


class _AdditiveLaw(IncrementLaw):
    def __call__(
        self, start: Floats, end: Floats, gaps: Floats, jumping: Floats, tails: bool = False
    ) -> Floats:
        changes = end - self._without_noise(start, gaps)
        if not np.all(np.diag(self.cov) > 0):
            raise TooCostly("a component has no noise, so exact samples of it have no density")
        return self._of_changes(changes, gaps, jumping, tails)

    def moments(self, start: Floats, gaps: Floats, in_logs: bool) -> tuple[Floats, Floats]:
        first, second = (self.rate * own for own in self._jump_moments(in_logs))
        if not in_logs:
            mean = self._without_noise(start, gaps) + np.outer(decayed(self.decay, gaps), first)
            return mean, np.multiply.outer(decayed(2 * self.decay, gaps), self.cov + second)
        mean = np.exp(start + np.outer(gaps, self.push + np.diag(self.cov) / 2 + first))
        relative = np.expm1(np.multiply.outer(gaps, self.cov + second))
        return mean, relative * mean[:, :, None] * mean[:, None, :]

    @abstractmethod
    def _of_changes(
        self, changes: Floats, gaps: Floats, jumping: Floats, tails: bool
    ) -> Floats: ...

    @abstractmethod
    def _jump_moments(self, in_logs: bool) -> tuple[Floats, Floats]:
        """E Y and E Y Y', where Y is a jump J or, if `in_logs`, exp(J) - 1."""


@dataclass
class _WithNormalJumps(_AdditiveLaw):
    jump_mean: Floats
    jump_cov: Floats

    def numbers(self) -> Floats:
        return np.concatenate(
            [self.push, self.cov[0], [self.rate], self.jump_mean, self.jump_cov[0]]
        )

    def linearized(self, start: Floats, end: Floats, gaps: Floats) -> tuple[float, Floats] | None:
        variance, jumps = self.cov.item(0), self.rate * gaps
        if (
            self.decay
            or len(self.cov) > 1
            or not (variance > 0 and 0 < jumps.max(initial=0) < _MOST_JUMPS)
        ):
            return None
        logs, slopes = core.slopes_with_normal_jumps(
            end - self._without_noise(start, gaps),
            variance * gaps,
            jumps,
            self.jump_mean.item(),
            self.jump_cov.item(),
        )
        with np.errstate(all="ignore"):
            return float(logs[0].sum()), slopes / [variance, variance, self.rate, 1, 1]

    def _of_changes(self, changes: Floats, gaps: Floats, jumping: Floats, tails: bool) -> Floats:
        spans, jumps = decayed(2 * self.decay, gaps), self.rate * jumping
        if jumps.max(initial=0) > _MOST_JUMPS:
            raise TooCostly(
                f"a gap holds {jumps.max():.3g} jumps, and the limit is {_MOST_JUMPS:.0e}; model "
                "such frequent jumps as diffusion"
            )
        if tails or len(self.cov) == 1:
            each = [
                core.with_normal_jumps(
                    changes[:, k : k + 1],
                    spans * variance,
                    jumps,
                    tails,
                    self.jump_mean[k : k + 1],
                    self.jump_cov[k, k : k + 1],
                )
                for k, variance in enumerate(np.diag(self.cov))
            ]
            return np.stack(each, axis=2)[2:] if tails else each[0]
        # In coordinates in which the noise is standard and the jumps' components are independent.
        scales = np.sqrt(np.diag(self.cov))
        spreads, axes = np.linalg.eigh(self.cov / np.outer(scales, scales))
        if spreads[0] < 1e-12:
            raise TooCostly(
                "the components share all their noise, so exact samples of them have no density; "
                "leave one out, or add noise to them"
            )
        white = axes / np.sqrt(spreads) / scales[:, None]
        variances, turn = np.linalg.eigh(white.T @ self.jump_cov @ white)
        white = white @ turn
        found = core.with_normal_jumps(
            changes @ white, spans, jumps, False, self.jump_mean @ white, np.maximum(variances, 0)
        )
        return np.asarray(found + np.linalg.slogdet(white)[1])

    def _jump_moments(self, in_logs: bool) -> tuple[Floats, Floats]:
        mean, cov = self.jump_mean, self.jump_cov
        if in_logs:
            mean = np.expm1(mean + np.diag(cov) / 2)
            cov = np.outer(1 + mean, 1 + mean) * np.expm1(cov)
        return mean, cov + np.outer(mean, mean)


@dataclass
class _WithAnyJumps(_AdditiveLaw):
    """See `AnyJumps` in the core."""

    quadrature: Quadrature
    values: Floats
    is_ratio: bool  # the law is that of Y, and a jump is log(1 + Y)
    is_discrete: bool

    def _of_changes(self, changes: Floats, gaps: Floats, jumping: Floats, tails: bool) -> Floats:
        # Gaps of one size share a lattice. With decay, the law of the jumps depends on the gap.
        sizes = np.log([gaps, gaps - jumping / 2] if self.decay else [gaps])
        classes = np.unique(
            np.rint(sizes * (1e9 if self.decay else 0.7)), axis=1, return_inverse=True
        )[1].ravel()
        found = np.empty((4 if tails else 2, len(gaps)))
        for own in np.split(np.argsort(classes), np.cumsum(np.bincount(classes))[:-1]):
            if len(own):
                found[:, own] = self._on_a_lattice(changes[own], gaps[own], jumping[own], tails)
        return found[2:, :, None] if tails else found

    def _on_a_lattice(self, changes: Floats, gaps: Floats, jumping: Floats, tails: bool) -> Floats:
        variances, jumps = self.cov.item() * decayed(2 * self.decay, gaps), self.rate * jumping
        bulk = self._jumps(self.quadrature.quantiles(np.array([-5.0, 5.0]), self.values))
        bulk = np.clip(bulk, -50, None) if self.is_ratio else bulk
        expected = jumps.max()
        most = math.ceil(expected + 7 * math.sqrt(expected) + 8)
        while True:
            # Partial sums may stray from the data and come back.
            stray = np.abs(bulk).max() * (3 + 1.5 * math.sqrt(expected))
            reach = np.abs(changes).max() + 9 * math.sqrt(variances.max()) + stray
            spacing = math.sqrt(variances.min() / (core.LATTICE_BLUR * (most + 1)))
            half = min(math.ceil(reach / spacing), _MOST_POINTS)
            is_blurred = half * spacing < reach and (
                self.is_discrete or half < 500 * reach / np.ptp(bulk)
            )
            if is_blurred or 4 * half**2 * most > _MOST_PRODUCTS:
                raise TooCostly(
                    "the jumps are too many, or too large beside the noise of a gap, for a "
                    "transition density; use jf.Grid() or jf.Particles()"
                )
            spacing = max(spacing, reach / half)
            nodes, weights = self._rule(spacing * np.arange(-half, half + 1), gaps[0], jumping[0])
            found = core.with_any_jumps(
                changes, variances, jumps, tails, nodes, weights, spacing, half, most
            )
            # More jumps matter where a datum is so far out that only they can explain it.
            left_out = (most + 1) * np.log(jumps + 1e-300) - jumps - math.lgamma(most + 2)
            if (
                np.all(left_out - np.log(variances) / 2 < found[0] - 16)
                or most > 100 + 8 * expected
            ):
                return found
            most *= 2

    def _jumps(self, draws: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log1p(np.maximum(draws, -1)) if self.is_ratio else draws

    def _rule(self, edges: Floats, gap: float, jumping: float) -> tuple[Floats, Floats]:
        """For what is left of a jump at the end of the gap."""
        given = np.expm1(np.minimum(edges, 700)) if self.is_ratio else edges
        nodes, weights = self.quadrature.rule(given, self.values)
        nodes = self._jumps(nodes)
        if not self.decay:
            return nodes, weights
        # An atom leaves a range of sizes, which must be covered as finely as the lattice.
        span, cells = abs(self.decay) * jumping, np.abs(nodes).max() / (edges[1] - edges[0])
        panels = math.ceil(span * (1 + cells / 4 if self.is_discrete else 2) + 1e-9)
        points, shares = np.polynomial.legendre.leggauss(4)
        ages = gap - jumping * (np.arange(panels)[:, None] + (1 + points) / 2) / panels
        shares = np.tile(shares / (2 * panels), panels)
        return np.outer(np.exp(-self.decay * ages), nodes).ravel(), np.outer(
            shares, weights
        ).ravel()

    def _jump_moments(self, in_logs: bool) -> tuple[Floats, Floats]:
        nodes, weights = self.quadrature.rule(np.zeros(1), self.values)
        nodes = np.expm1(nodes) if in_logs and not self.is_ratio else nodes
        return np.array([weights @ nodes]), np.array([[weights @ nodes**2]])
