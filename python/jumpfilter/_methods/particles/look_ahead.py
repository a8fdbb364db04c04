"""A normal approximation to the next datum, given a particle's state. Only the efficiency of the
guided proposals depends on it, as their weights are exact."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._formula.derivatives import jacobian
from ..._formula.graph import (
    DURATION,
    TIME,
    ZERO,
    dot,
    draw,
    new_inputs,
    state,
    substitute,
    value_of,
    walk,
    with_zeros,
    without_checks,
)
from ..._formula.linear import linear_rows
from ..._formula.rules import where
from ..._formula.symbolic import Expr, lift
from ..._laws.continuous import LogNormal
from ..._laws.discrete import Poisson
from ..._laws.distribution import Distribution
from ..._laws.family import Member
from ..._problem.dynamics import Dynamics
from ..._problem.exact_samples import ExactValue, parts_of
from ..._problem.linear_model import Matrix, as_normal, reads_state
from ..._problem.terms import LikelihoodTerm, SampleTerm

_PROBES = (-4.5, -3, -1.5, 0, 1.5, 3, 4.5)  # in standard deviations of the prediction
_HORIZON = 0.7  # in time constants of the drift; beyond it a Taylor series is no guide


@dataclass(frozen=True)
class NormalData:
    """Each of `values`, which read a row of data, is its mean plus normal noise."""

    means: list[Expr]
    values: list[Expr]
    cov: Matrix
    exact: list[ExactValue | None]

    @staticmethod
    def joined(parts: Sequence["NormalData"]) -> "NormalData":
        size = sum(len(x.means) for x in parts)
        cov: Matrix = []
        for part in parts:
            first = len(cov)
            cov += [
                [*[ZERO] * first, *row, *[ZERO] * (size - first - len(row))] for row in part.cov
            ]
        means, values, exact = (
            [y for x in parts for y in getattr(x, name)] for name in ("means", "values", "exact")
        )
        return NormalData(means, values, cov, exact)


def normal_data(term: LikelihoodTerm, size: int, exact: Sequence[ExactValue] = ()) -> NormalData:
    """The values of a row whose law is near enough to normal, and says something of the state."""
    parts = [NormalData([own.form], [own.value], [[ZERO]], [own]) for own in exact]
    for law, columns in parts_of(term.law) if isinstance(term, SampleTerm) else []:
        own = _approximation(law, term.inputs[columns], size)
        if own and reads_state(own.means, size):
            parts.append(own)
    return NormalData.joined(parts)


def _approximation(law: Distribution, row: list[Expr], size: int) -> NormalData | None:
    if isinstance(law, Member) and law.family is LogNormal:
        mean, sd = law.parameters
        return NormalData([mean], [row[0].log()], [[sd * sd]], [None])
    if isinstance(law, Member) and law.family is Poisson:
        (rate,) = without_checks(law.parameters)
        if any(x.op == "exp" and reads_state([x], size) for x in walk([rate])):
            return NormalData([rate.log()], [np.log(row[0] + 0.5)], [[1 / (row[0] + 0.5)]], [None])
        return NormalData(law.parameters, row, [[row[0] + 1]], [None])
    normal = None if law.discrete else as_normal(law)
    return normal and NormalData(normal[0], row, normal[1], [None] * len(row))


class Forecast:
    """The motion of the state without its jumps: exactly if the flow is exact, and else by a Taylor
    series about the present state."""

    def __init__(self, dynamics: Dynamics, data: NormalData) -> None:
        self._dynamics, self._x = dynamics, state(dynamics.size)
        self._drift = without_checks(dynamics.drift)
        if not dynamics.exact:
            self._slopes = jacobian(self._drift, self._x)
            self._columns = [without_checks(own) for own in zip(*dynamics.diffusion, strict=True)]
            # The noise on the way to an exact sample is partly that of the states near it.
            halfway = list(self._x)
            for own in filter(None, data.exact):
                if (k := own.component) is not None:
                    halfway[k] = where(
                        own.value == own.value,
                        halfway[k] + 0.25 * (own.value - halfway[k]),
                        halfway[k],
                    )
            self._later_columns = [substitute(own, self._x, halfway) for own in self._columns]

    def horizon(self) -> Expr:
        """The longest time over which it can be trusted."""
        if self._dynamics.exact:
            return lift(math.inf)
        entries, mirrored = zip(
            *(
                (a, self._slopes[k][j])
                for j, row in enumerate(self._slopes)
                for k, a in enumerate(row)
            ),
            strict=True,
        )
        return _HORIZON / dot(map(abs, entries), map(abs, mirrored)).sqrt()  # type: ignore[no-any-return]

    def step(self) -> list[Expr]:
        """The flow, or an approximation to it that is linear in its noise."""
        dynamics = self._dynamics
        if dynamics.exact or dynamics.order == 1:
            return without_checks(dynamics.flow)
        return self._moved(
            self._x,
            DURATION,
            ZERO,
            [(0.5 * DURATION, DURATION, dynamics.noise)],
            self._columns,
            self._drift,
        )

    def normal_step(self, depth: int) -> tuple[list[Expr], list[Expr]]:
        """A step of order 2 but for its skew, and its draws, in which it is linear.

        It has a density in the components that the noise reaches through up to `depth` drifts.
        """
        points, weights = np.polynomial.legendre.leggauss(min(depth, 2) + 1)
        nodes = [
            (
                (1 + point) / 2 * DURATION,
                weight / 2 * DURATION,
                [draw("normal") for _ in self._columns],
            )
            for point, weight in zip(points, weights, strict=True)
        ]
        middle = [y + dot([a], [0.5 * DURATION]) for y, a in zip(self._x, self._drift, strict=True)]
        old, new = [TIME, *self._x], [TIME + 0.5 * DURATION, *middle]
        columns, drift = (
            [substitute(own, old, new) for own in self._columns],
            substitute(self._drift, old[:1], new[:1]),
        )
        return self._moved(self._x, DURATION, ZERO, nodes, columns, drift), [
            z for *_, own in nodes for z in own
        ]

    def later(
        self, start: Sequence[Expr], time: Expr, span: Expr, step: Expr
    ) -> tuple[list[Expr], list[Expr]]:
        """The state a `span` after it was `start`, and the new inputs that stand for its noise."""
        dynamics = self._dynamics
        if dynamics.exact:
            noise = new_inputs(len(dynamics.noise))
            old, new = [TIME, DURATION, *self._x, *dynamics.noise], [time, span, *start, *noise]
            return substitute(without_checks(dynamics.flow), old, new), noise
        # In Euler's scheme, the noise of a step reaches the drift only in the next.
        delay = step if dynamics.order == 1 else ZERO
        middle, width = (
            0.5 * (span - delay),
            np.sqrt(np.maximum(span * span - delay * delay, 0) / 12),
        )
        is_coupled = any(value_of(a) != 0 for x in self._columns for a in self._times_slopes(x))
        ages = [middle - width, middle + width] if is_coupled else [middle]
        nodes = [(age, span / len(ages), new_inputs(len(self._columns))) for age in ages]
        return self._moved(start, span, delay, nodes, self._later_columns, self._drift), [
            z for *_, own in nodes for z in own
        ]

    def _times_slopes(self, vector: Sequence[Expr]) -> list[Expr]:
        return [dot(row, vector) for row in self._slopes]

    def _moved(
        self,
        start: Sequence[Expr],
        span: Expr,
        delay: Expr,
        nodes: Sequence[tuple[Expr, Expr, Sequence[Expr]]],
        columns: Matrix,
        drift: Sequence[Expr],
    ) -> list[Expr]:
        """Each node has the age of some noise at the end, the time it stands for, and draws."""
        x = self._x
        offset = self._times_slopes(
            [ZERO if a is b else a - b for a, b in zip(start, x, strict=True)]
        )
        speed = [a + b for a, b in zip(drift, offset, strict=True)]
        terms = [
            (lift(1), start),
            (span, speed),
            (0.5 * span * (span - delay), self._times_slopes(speed)),
        ]
        for age, duration, draws in nodes:
            scaled = [duration.sqrt() * z for z in draws]
            shock = [dot(row, scaled) for row in zip(*columns, strict=True)]
            once = self._times_slopes(shock)
            terms += [
                (lift(1), shock),
                (age, once),
                (0.5 * age * (age - delay), self._times_slopes(once)),
            ]
        factors, vectors = zip(*terms, strict=True)
        return [dot(factors, row) for row in zip(*vectors, strict=True)]


class Prediction:
    """Of the data, from a state at their time that reads some draws and some further noise."""

    def __init__(
        self,
        data: NormalData,
        time: Expr,
        final: Sequence[Expr],
        draws: Sequence[Expr],
        noise: Sequence[Expr],
    ) -> None:
        old, new = [TIME, *state(len(final))], [time, *final]
        self._data, self._draws, self._noise = data, draws, noise
        self.means = substitute(without_checks(data.means), old, new)
        self._slopes = jacobian(self.means, [*draws, *noise])
        own = substitute(without_checks([a for row in data.cov for a in row]), old, new)
        self._cov = with_zeros(own, [*draws, *noise])

    def linearized(self, point: Sequence[Expr] | None = None) -> tuple[list[Expr], Matrix, Matrix]:
        """About some draws, by default zeros: the surprises, their slopes, and all other noise."""
        count, size = len(self._draws), len(self.means)
        flat = [*self.means, *(a for row in self._slopes for a in row)]
        flat = with_zeros(flat, [*self._noise, *([] if point else self._draws)])
        flat = substitute(flat, self._draws, point) if point else flat
        width = count + len(self._noise)
        rows = [flat[size + k * width :][:width] for k in range(size)]
        surprises = [
            y - mean + (dot(row[:count], point) if point else ZERO)
            for y, mean, row in zip(self._data.values, flat, rows, strict=False)
        ]
        cov = [
            [self._cov[j * size + k] + dot(a[count:], b[count:]) for k, b in enumerate(rows)]
            for j, a in enumerate(rows)
        ]
        return surprises, [row[:count] for row in rows], cov

    def folds(self) -> Expr:
        """Whether a mean turns back within the prediction, so that a datum may have two modes."""
        found, draws = lift(False), self._draws
        for mean, value, row in zip(self.means, self._data.values, self._slopes, strict=True):
            if linear_rows([mean], draws):
                continue
            slopes = with_zeros(row[: len(draws)], draws)
            length = dot(slopes, slopes).sqrt()
            levels = [
                substitute([mean], draws, [a * (z / length) for a in slopes])[0] for z in _PROBES
            ]
            for before, after in itertools.pairwise(levels):
                found |= (after < before) & (value == value)
        return found

    def gain(self, trusted: Expr) -> tuple[Expr, Expr]:
        """The log of the factor by which the best proposal would raise the effective size, and the
        squared surprise in standard deviations. Surprises count only if `trusted`."""
        surprises, slopes, cov = self.linearized()
        gain = squares = ZERO
        for k, (surprise, row) in enumerate(zip(surprises, slopes, strict=True)):
            own, total = self._cov[k * (len(cov) + 1)], dot(row, row) + cov[k][k]
            square, wide = where(trusted, surprise * surprise / total, 1), 2 * total - own
            term = 0.5 * np.log(total / own * (total / wide)) + square * (1 - total / wide)
            is_known = (term == term) & (surprise == surprise)
            gain, squares = gain + where(is_known, term, 0), squares + where(is_known, square, 0)
        return gain, squares
