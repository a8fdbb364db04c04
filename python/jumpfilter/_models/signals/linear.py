"""Linear stochastic differential equations."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._base.arrays import Floats
from ..._base.errors import ModelError
from ..._base.native import core
from ..._formula.context import refuse
from ..._formula.graph import DURATION, FINITE, ZERO, Callback, call, dot, draw, run
from ..._formula.program import Formula
from ..._formula.symbolic import Expr, is_symbolic, objects
from ..._formula.trace import Tracer, holds_function
from ..._laws.gaussian import Gaussian, cholesky
from ..._laws.law import checked
from ..._problem.dynamics import Deferred, Dynamics
from ..._stored import stored
from ..arguments import Coefficient, Constant, StateLaw
from .components import in_order
from .exact import ExactSignal, read_terms

_NOT_STATIONARY = (
    "there is no stationary law unless the offset is constant and each eigenvalue of drift has a "
    "negative real part; give `initial`"
)


@stored
class LinearSDE(ExactSignal):
    """A linear stochastic differential equation with constant matrices.

    The state follows::

        dX = (drift X + offset) dt + diffusion dW

    With a normal initial law and linear observations in normal noise, its filter is the Kalman-Bucy
    filter, which is exact.

    Parameters
    ----------
    drift : float, array_like or dict
        The (d, d) matrix that multiplies the state. A vector stands for a diagonal matrix.
    diffusion : float, array_like or dict
        The (d, m) matrix that multiplies m independent Brownian motions. A vector stands for a
        diagonal matrix.
    offset : float, array_like, dict or callable, default 0
        The constant part of the drift, or a function `offset(t)` of the time alone that gives it.
        With a function there is no stationary law, `mean` or `cov`.
    initial : law, float, list, dict or "stationary"
        The law of the state at the start. A dict names the components, and the other arguments may
        then be dicts by name, in which a missing name means 0. "stationary" needs each eigenvalue
        of `drift` to have a negative real part.

    Examples
    --------
    A damped oscillator whose velocity is driven by noise:

    >>> signal = jf.LinearSDE(drift=[[0, 1], [-1, -0.5]], diffusion=[0, 2], initial="stationary")
    >>> np.diag(signal.cov(0)).round(3)
    array([4., 4.])
    """

    _: KW_ONLY
    drift: Constant
    diffusion: Constant
    offset: Coefficient = 0.0
    initial: StateLaw | str

    if TYPE_CHECKING:

        @property
        def _matrix(self) -> Floats: ...

    def __post_init__(self) -> None:
        self._keep_copies()
        drift = self._coefficient("drift", ndim=2)
        if drift.ndim == 2 and drift.shape[0] != drift.shape[1]:
            raise ModelError(f"drift must be a square matrix, but has shape {drift.shape}")
        vectors = {
            "drift": np.diag(drift) if drift.ndim == 2 else drift,
            "offset": np.zeros(()) if holds_function(self.offset) else self._coefficient("offset"),
        }
        stationary = isinstance(self.initial, str) and self.initial == "stationary"
        initial = 0.0 if stationary else self.initial
        terms = read_terms(vectors, self.diffusion, 0, "jump", 0, initial, "diffusion")
        self._set(
            _terms=terms, _matrix=drift if drift.ndim == 2 else np.diag(terms.vectors["drift"])
        )
        if stationary:
            self._set(_terms=replace(terms, initial=self._stationary_law()))

    def _stationary_law(self) -> Gaussian:
        if holds_function(self.offset):
            raise ModelError(_NOT_STATIONARY)
        d, terms = len(self._matrix), self._terms
        given = [*self._matrix.flat, *terms.cov.flat, *terms.vectors["offset"]]
        if is_symbolic(given):
            solve = Callback(lambda x: np.apply_along_axis(_stationary_moments, 0, x, d), d + d * d)
            moments = objects(call(solve, given))
        else:
            moments = objects(_stationary_moments(np.array(given), d))
        cov = moments[d:].reshape(d, d).tolist()
        law = Gaussian(list(moments[:d]), cov, "the stationary covariance")
        law.vector = terms.initial.vector
        return law

    def _step(self, offset: Floats) -> tuple[Any, Any, Any]:
        """Over DURATION: the matrix, the covariance and the shift, as arrays of expressions."""
        d = len(offset)
        if is_symbolic([self._matrix, self._terms.cov, offset]):
            refuse("the core's routine for a linear step takes numbers")
        routine = core.transition(self._matrix, self._terms.cov, offset)
        outputs = objects(run(routine, d * (2 * d + 1), [DURATION]))
        matrix, cov, shift = np.split(outputs, [d * d, 2 * d * d])
        return matrix.reshape(d, d).T, cov.reshape(d, d), shift

    def _dynamics(self, tracer: Tracer) -> Dynamics:
        terms, x = self._terms, tracer.state
        offset: list[Expr] = list(objects(terms.vectors["offset"]))
        if holds_function(self.offset):
            offset = list(
                checked(
                    in_order(tracer(self.offset, "offset"), tracer.names, "offset"),
                    FINITE,
                    "offset",
                ).flat
            )
            if len(offset) != len(x):
                raise ModelError(f"offset gives {len(offset)} values, but the state has {len(x)}")
        noise = [draw("normal") for _ in x]
        flow = Deferred(lambda: self._flow(x, offset, noise))
        drift = [dot(row, x) + b for row, b in zip(self._matrix, offset, strict=True)]
        diffusion = objects(terms.sigma).tolist()
        return Dynamics(
            terms.initial,
            drift,
            diffusion,
            ZERO,
            x,
            flow,
            noise,
            not holds_function(self.offset),
            names=self._names,
        )

    def _flow(self, x: Sequence[Expr], offset: list[Expr], noise: list[Expr]) -> list[Expr]:
        matrix, cov, shift = self._step(self._terms.vectors["offset"])
        if holds_function(self.offset):  # it is held through a step, like an Euler coefficient
            responses = np.column_stack([self._step(unit)[2] for unit in np.eye(len(x))])
            shift = [dot(row, offset) for row in responses]
        spreads = cholesky(cov, "the covariance of a step", singular=True)
        return [
            dot(spread, noise[: len(spread)]) + dot(row, x) + b
            for spread, row, b in zip(spreads, matrix, shift, strict=True)
        ]

    def _after(self, durations: Floats) -> list[Floats]:
        """`_step` for an array of durations, whose shape comes first."""
        if holds_function(self.offset):
            raise ModelError("with a function for offset there is no closed form; simulate instead")
        parts = self._step(self._terms.vectors["offset"])
        empty = np.empty((durations.size, 0))
        found = (
            Formula(list(part.flat), 0, [DURATION])(0, empty, durations.ravel()) for part in parts
        )
        return [
            x.T.reshape(*durations.shape, *part.shape) for x, part in zip(found, parts, strict=True)
        ]

    def _mean(self, t: Floats) -> Floats:
        matrix, _, shift = self._after(t[..., 0])
        return np.asarray(matrix @ self._terms.initial.moments()[0] + shift)

    def _cov(self, s: Floats, t: Floats) -> Floats:
        first = np.minimum(s, t)
        matrix, cov, _ = self._after(first[..., 0, 0])
        at_first = matrix @ self._terms.initial.moments()[1] @ matrix.swapaxes(-1, -2) + cov
        left, right = (self._after((time - first)[..., 0, 0])[0] for time in (s, t))
        return np.asarray(left @ at_first @ right.swapaxes(-1, -2))


def _stationary_moments(given: Floats, d: int) -> Floats:
    """From the drift, the covariance of the noise and the offset to the mean and the covariance.

    Both lists are flat.
    """
    from scipy.linalg import matrix_balance, solve_continuous_lyapunov

    matrix, noise = given[: 2 * d * d].reshape(2, d, d)
    if not np.isfinite(given).all() or not matrix.any():
        raise ModelError(_NOT_STATIONARY)
    # In units of the components and of time that make the drift's entries alike.
    scales, speed = np.ones(d), np.abs(np.linalg.eigvals(matrix)).max() or 1
    for _ in range(2):  # the second time, in those of each component's own spread
        own = matrix * scales / scales[:, None] / speed
        own, (balance, _) = matrix_balance(own, permute=False, separate=True)
        if np.linalg.eigvals(own).real.max() >= 0:
            raise ModelError(_NOT_STATIONARY)
        units = scales * balance
        cov = solve_continuous_lyapunov(own, -noise / np.outer(units, units) / speed)
        spreads = np.sqrt(np.abs(np.diag(cov)))
        scales = units * np.where(spreads > 0, spreads, 1)
    mean = units * np.linalg.solve(own, -given[2 * d * d :] / units / speed)
    return np.append(mean, (cov + cov.T) / 2 * np.outer(units, units))
