"""Recognises a linear-Gaussian model in a problem's expressions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._base.arrays import Floats
from .._formula.breaks import CONSTANT, LINEAR, time_degree
from .._formula.graph import ZERO, depends_on, dot, is_fixed, state, value_of
from .._formula.linear import linear_rows
from .._formula.symbolic import Expr, lift
from .._laws.continuous import Normal
from .._laws.distribution import Distribution, Independent, PointMass, Rescaled
from .._laws.family import Member
from .._laws.gaussian import Gaussian
from .dynamics import Dynamics
from .not_applicable import NotApplicable

Matrix = list[list[Expr]]


@dataclass(frozen=True)
class LinearSignal:
    """A row of `drift` holds a component's coefficients and then its offset."""

    mean: list[Expr]
    cov: Matrix
    drift: Matrix
    noise: Matrix  # the covariance over unit time


@dataclass(frozen=True)
class LinearData:
    """Data that is linear in the state, with normal noise. A row of `mean` ends in its offset.

    If it is `integrated` over bins, the mean and the covariance are those over unit time.
    """

    mean: Matrix
    cov: Matrix
    integrated: bool


def linear_signal(dynamics: Dynamics) -> LinearSignal:
    if dynamics.has_jumps:
        raise NotApplicable("the signal jumps")
    drift = linear_in_steps(dynamics.drift, dynamics.size, "drift")
    entries = [a for row in dynamics.diffusion for a in row]
    if reads_state(entries, dynamics.size):
        raise NotApplicable("the signal's noise depends on its state")
    if time_degree(entries) != CONSTANT:
        raise NotApplicable("diffusion changes continuously in time, and not in steps")
    if (initial := as_normal(dynamics.initial)) is None:
        raise NotApplicable("the initial law is not normal")
    noise = [[dot(a, b) for b in dynamics.diffusion] for a in dynamics.diffusion]
    return LinearSignal(*initial, drift, noise)


def linear_in_steps(values: Sequence[Expr], size: int, name: str) -> Matrix:
    """For what is integrated over time: its matrix may change in steps, and its offset in lines."""
    rows = linear_rows(values, state(size))
    if rows is None:
        raise NotApplicable(f"{name} is not linear in the state")
    if time_degree([a for row in rows for a in row[:-1]]) != CONSTANT:
        raise NotApplicable(f"{name} has coefficients that change continuously, and not in steps")
    if time_degree([row[-1] for row in rows]) > LINEAR:
        raise NotApplicable(
            f"{name} has an offset that is curved in time (a Covariate of its values would do)"
        )
    return rows


def linear_law(law: Distribution, size: int, name: str) -> tuple[Matrix, Matrix]:
    """The rows of the mean, and the covariance. Both may depend on the time in any way."""
    normal = as_normal(law)
    if normal is None:
        raise NotApplicable(f"{name} is not normal")
    rows = linear_rows(normal[0], state(size))
    if rows is None:
        raise NotApplicable(f"the mean of {name} is not linear in the state")
    if reads_state([a for row in normal[1] for a in row], size):
        raise NotApplicable(f"the variance of {name} depends on the state")
    return rows, normal[1]


def reads_state(values: Sequence[Expr], size: int) -> bool:
    varying = [value for value in values if value_of(value) is None]
    return any(depends_on(varying, x) for x in state(size))


def as_normal(law: Distribution) -> tuple[list[Expr], Matrix] | None:
    if isinstance(law, PointMass):
        return [law.value], [[ZERO]]
    if isinstance(law, Member) and law.family is Normal:
        mean, sd = law.parameters
        return [mean], [[sd * sd]]
    if isinstance(law, Gaussian):
        return list(law.mean), [list(map(lift, row)) for row in law.cov]
    if isinstance(law, Rescaled) and (base := as_normal(law.base)):
        means = [dot([a], [m]) + b for a, m, b in zip(law.scale, base[0], law.shift, strict=True)]
        pairs = zip(law.scale, base[1], strict=True)
        return means, [
            [dot([a * b], [c]) for b, c in zip(law.scale, row, strict=True)] for a, row in pairs
        ]
    if isinstance(law, Independent):
        means, cov = [], []
        for part, own in law.parts:
            if (normal := as_normal(part)) is None:
                return None
            means += normal[0]
            cov += [[ZERO] * own.start + row + [ZERO] * (law.size - own.stop) for row in normal[1]]
        return means, cov
    return None


def driven_rows(drift: Matrix) -> list[int]:
    """Those whose offset changes in time."""
    return [k for k, row in enumerate(drift) if not is_fixed(row[-1:])]


def with_ramps(matrix: Floats, driven: list[int]) -> Floats:
    """Such an offset is linear within a step, so the offsets and then their slopes end the state.

    This is the drift matrix that feeds each slope into its offset, and each offset into its row.
    """
    coupled, slopes = matrix.copy(), np.arange(len(matrix) - len(driven), len(matrix))
    coupled[driven, slopes - len(driven)] = coupled[slopes - len(driven), slopes] = 1
    return coupled
