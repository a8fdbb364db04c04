"""Levy and Ornstein-Uhlenbeck processes."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import KW_ONLY
from typing import Any

import numpy as np

from ..._base.arrays import Floats, flag
from ..._base.errors import ModelError
from ..._formula.assumptions import coefficient
from ..._formula.graph import DURATION, dot, draw, state, value_of
from ..._formula.symbolic import Expr, elementwise, lift, objects
from ..._formula.trace import Tracer
from ..._laws.gaussian import Gaussian, cholesky
from ..._problem.dynamics import Deferred, Dynamics
from ..._stored import stored
from ..arguments import Constant, StateLaw
from .exact import ExactSignal, Terms, read_terms


def _decayed(rate: Any, time: Any) -> Any:
    """The integral of exp(-rate u) from 0 to `time`."""
    safe = np.where(rate == 0, 1.0, rate)
    return np.where(rate == 0, time, np.expm1(time * -safe) * (-1 / safe))


class AdditiveSignal(ExactSignal):
    """dX = (push - decay X) dt + sigma dW + dY."""

    _push: Floats
    _decay: Floats
    _stationary = False

    def _flow(self, states: Sequence[Expr], noise: list[Expr]) -> list[Expr]:
        terms, decay = self._terms, self._decay
        first, *others = objects(decay)
        if all(x is first or value_of(x) == value_of(first) is not None for x in others):
            root = np.sqrt(_decayed(2 * decay[0], DURATION))
            rows = [[dot([a], [root]) for a in row] for row in terms.sigma]
        else:
            spans = _decayed(np.add.outer(decay, decay), DURATION)
            cov = elementwise(lambda a, b: dot([a], [b]), terms.cov, spans)
            rows = cholesky(cov, "the covariance of a step", singular=True)
        return [
            dot(row, noise[: len(row)])
            + (x * np.exp(-k * DURATION) + dot([b], [_decayed(k, DURATION)]))
            for x, row, k, b in zip(states, rows, decay, self._push, strict=True)
        ]

    def _dynamics(self, tracer: Tracer) -> Dynamics:
        return self._own_dynamics

    @functools.cached_property
    def _own_dynamics(self) -> Dynamics:
        states = state(self._terms.initial.size)
        terms, decay = self._terms, self._decay
        noise = [draw("normal") for _ in range(max(terms.sigma.shape))]
        # After 37 time constants the start is forgotten to within rounding.
        warm_up = 37 / np.min(decay) if self._stationary and terms.rate > 0 else 0
        return Dynamics(
            terms.initial,
            [b - k * x for x, k, b in zip(states, decay, self._push, strict=True)],
            objects(terms.sigma).tolist(),
            lift(terms.rate),
            Deferred(lambda: [x + y for x, y in zip(states, terms.jump.draw(), strict=True)]),
            Deferred(lambda: self._flow(states, noise)),
            noise,
            exact=True,
            jump_size=terms.jump,
            warm_up=warm_up,
            decay=decay.tolist(),
            names=self._names,
        )

    def _mean(self, t: Floats) -> Floats:
        push = self._push + self._terms.jump_moments()[0]
        start = push / self._decay if self._stationary else self._terms.initial.moments()[0]
        return np.asarray(start * np.exp(-self._decay * t) + push * _decayed(self._decay, t))

    def _cov(self, s: Floats, t: Floats) -> Floats:
        decay, both = self._decay, np.add.outer(self._decay, self._decay)
        gain = self._terms.cov + self._terms.jump_moments()[1]
        start = gain / both if self._stationary else self._terms.initial.moments()[1]
        first = np.minimum(s, t)
        at_first = start * np.exp(-both * first) + gain * _decayed(both, first)
        return np.asarray(at_first * np.exp(-decay[:, None] * (s - first) - decay * (t - first)))


@stored
class Levy(AdditiveSignal):
    """Brownian motion with drift and compound Poisson jumps.

    The state follows::

        dX = drift dt + sigma dW + dY

    where W is a Brownian motion, and Y jumps at `jump_rate` by draws from the law `jump`. It is
    simulated exactly at any spacing. The coefficients are constants; for functions, use
    `JumpDiffusion`.

    For a vector state, give a vector, or a dict by the names in `initial`, in which a missing name
    means 0. A single number serves all components.

    Parameters
    ----------
    drift : float, array_like or dict, default 0
        The change in a unit of time, apart from noise and jumps.
    sigma : float, array_like or dict, default 0
        The standard deviation of the Brownian noise over a unit of time. A matrix has a row for
        each component and a column for each independent Brownian motion.
    jump_rate : float, default 0
        The mean number of jumps in a unit of time. All components jump together.
    jump : law, float, list or dict, default 1
        The law of the amount that a jump adds to the state.
    compensated : bool, default False
        Whether to subtract the mean of Y, so that the jumps form a martingale.
    initial : law, float, list or dict, default 0
        The law of the state at the start. A dict names the components.

    Examples
    --------
    >>> signal = jf.Levy(drift=1, sigma=0.5, jump_rate=2, jump=jf.Normal(0, 1))
    >>> print(signal.mean(4), signal.cov(4))
    4.0 9.0
    """

    _: KW_ONLY
    drift: Constant = 0.0
    sigma: Constant = 0.0
    jump_rate: float = 0.0
    jump: StateLaw = 1.0
    compensated: bool = False
    initial: StateLaw = 0.0

    def __post_init__(self) -> None:
        self._keep_copies()
        vectors = {"drift": self._coefficient("drift")}
        terms = read_terms(vectors, self.sigma, self.jump_rate, "jump", self.jump, self.initial)
        push = terms.vectors["drift"] - (
            terms.jump_moments()[0] if flag(self.compensated, "compensated") else 0
        )
        if not np.all(np.isfinite(push)):
            raise ModelError("jump has no mean, so it cannot be compensated; use compensated=False")
        self._set(_terms=terms, _push=push, _decay=np.zeros(len(push)))


@stored
class OrnsteinUhlenbeck(AdditiveSignal):
    """A process that reverts to a level, with Brownian noise and optional jumps.

    The state follows::

        dX = reversion (level - X) dt + sigma dW + dY

    where Y jumps at `jump_rate` by draws from the law `jump`. With `sigma=0` and jumps, it is shot
    noise. It is simulated exactly at any spacing. The coefficients are constants, and a vector
    state is written as for `Levy`.

    Parameters
    ----------
    reversion : float, array_like or dict
        The rate of return to the level, which must not be negative. The correlation time is
        1 / reversion.
    level : float, array_like or dict, default 0
        The value to which the state returns. Without jumps, it is the stationary mean.
    sigma : float, array_like or dict, default 1
        The scale of the Brownian noise, as for `Levy`. Without jumps, the stationary variance is
        sigma^2 / (2 reversion).
    jump_rate : float, default 0
        The mean number of jumps in a unit of time.
    jump : law, float, list or dict, default 1
        The law of the amount that a jump adds to the state.
    initial : law, float, list, dict or "stationary", default "stationary"
        The law of the state at the start. A dict names the components.

    Examples
    --------
    After the data, the forecast returns to the level:

    >>> signal = jf.OrnsteinUhlenbeck(reversion=0.5, level=10)
    >>> model = jf.Model(signal, jf.Sampled(lambda x: jf.Normal(x, 1)))
    >>> jf.filter(model, jf.Samples([0], [14.0]), at=[0, 2, 20]).mean.round(2)
    array([12.  , 10.74, 10.  ])
    """

    _: KW_ONLY
    reversion: Constant
    level: Constant = 0.0
    sigma: Constant = 1.0
    jump_rate: float = 0.0
    jump: StateLaw = 1.0
    initial: StateLaw | str = "stationary"

    def __post_init__(self) -> None:
        self._keep_copies()
        vectors = {
            "reversion": self._coefficient("reversion", low=0),
            "level": self._coefficient("level"),
        }
        stationary = isinstance(self.initial, str) and self.initial == "stationary"
        initial = 0.0 if stationary else self.initial
        terms = read_terms(vectors, self.sigma, self.jump_rate, "jump", self.jump, initial)
        decay, level = terms.vectors["reversion"], terms.vectors["level"]
        if stationary:
            if np.min(decay) == 0:
                raise ModelError("reversion is 0, so there is no stationary law; give `initial`")
            coefficient(2 * decay, "twice the reversion", ndim=1)
            cov = objects(terms.cov / np.add.outer(decay, decay)).tolist()
            law = Gaussian(list(objects(level)), cov, "the stationary covariance")
            law.vector = terms.initial.vector
            terms = Terms(terms.vectors, terms.sigma, terms.rate, terms.jump, law)
        self._set(_terms=terms, _push=decay * level, _decay=decay, _stationary=stationary)
