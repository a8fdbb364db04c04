"""Merton's jump-diffusion for prices."""

from __future__ import annotations

import functools
from dataclasses import KW_ONLY
from typing import Any

import numpy as np

from ..._base.arrays import Floats
from ..._base.errors import ModelError
from ..._formula.graph import DURATION, Rule, dot, draw, require, state
from ..._formula.symbolic import Expr, lift
from ..._formula.trace import Tracer
from ..._problem.dynamics import Dynamics
from ..._stored import stored
from ..arguments import Constant, StateLaw
from .exact import ExactSignal, read_terms


@stored
class Merton(ExactSignal):
    """Merton's model of a price: geometric Brownian motion with jumps.

    The price follows::

        dS = S (drift dt + sigma dW + dY)

    so a jump of Y multiplies it by 1 + Y. No compensator is subtracted, and the jumps therefore add
    to the mean return. It is simulated exactly at any spacing. The coefficients are constants, and
    several prices are written as a vector is for `Levy`.

    Parameters
    ----------
    drift : float, array_like or dict
        The mean rate of return between jumps.
    sigma : float, array_like or dict
        The volatility. A matrix has a row for each price and a column for each independent Brownian
        motion.
    jump_rate : float, default 0
        The mean number of jumps in a unit of time. If it is positive, give either `jump` or
        `log_jump`.
    jump : law, float, list or dict, optional
        The law of the relative change Y, which must not fall below -1.
    log_jump : law, float, list or dict, optional
        The law of log(1 + Y). In Merton's own model it is normal.
    initial : law, float, list or dict, default 1
        The law of the price at the start. A dict names the components.

    Examples
    --------
    Which of three days held a jump?

    >>> jump = jf.Normal(0, 0.1)
    >>> price = jf.Merton(drift=0.05, sigma=0.2, jump_rate=5, log_jump=jump, initial=100)
    >>> closes = jf.Samples(np.array([1, 2, 3]) / 252, [101, 90, 90.5], start=0)
    >>> model = jf.Model(price, jf.Sampled(lambda x: x))
    >>> jf.filter(model, closes, jumps=True).jump_prob.round(2)
    array([0., 1., 0.])
    """

    _: KW_ONLY
    drift: Constant
    sigma: Constant
    jump_rate: float = 0.0
    jump: StateLaw | None = None
    log_jump: StateLaw | None = None
    initial: StateLaw = 1.0

    def __post_init__(self) -> None:
        self._keep_copies()
        if self.jump is not None and self.log_jump is not None:
            raise ModelError("Merton got both jump and log_jump; give only one of them")
        name, law = ("log_jump", self.log_jump) if self.jump is None else ("jump", self.jump)
        vectors = {"drift": self._coefficient("drift")}
        given = 0.0 if law is None else law
        terms = read_terms(vectors, self.sigma, self.jump_rate, name, given, self.initial)
        if law is None and terms.rate > 0:
            raise ModelError("Merton has a jump_rate but no law of jumps; give jump or log_jump")
        if name == "jump" and not terms.jump.reach()[0].min() >= -1 - 1e-12:
            raise ModelError(
                "jump can fall below -1, which would turn the price negative; give a law bounded "
                "by -1, or the law of log(1 + Y) as log_jump"
            )
        self._set(_terms=terms)

    def _dynamics(self, tracer: Tracer) -> Dynamics:
        return self._own_dynamics

    @functools.cached_property
    def _own_dynamics(self) -> Dynamics:
        states = state(self._terms.initial.size)
        terms, drift = self._terms, self._terms.vectors["drift"]
        noise = [draw("normal") for _ in terms.sigma[0]]
        root = DURATION.sqrt()
        exponents = [
            dot([dot([a], [root]) for a in row], noise) + b * DURATION
            for row, b in zip(terms.sigma, drift - np.diag(terms.cov) / 2, strict=True)
        ]
        return Dynamics(
            terms.initial,
            [b * x for x, b in zip(states, drift, strict=True)],
            [[a * x for a in row] for x, row in zip(states, terms.sigma, strict=True)],
            lift(terms.rate),
            [x * self._ratio(y) for x, y in zip(states, terms.jump.draw(), strict=True)],
            [x * e.exp() for x, e in zip(states, exponents, strict=True)],
            noise,
            exact=True,
            jump_size=terms.jump,
            is_log_size=self.jump is None,
            multiplicative=True,
            names=self._names,
        )

    def _ratio(self, draw: Expr) -> Any:
        if self.jump is None:
            return draw.exp()
        return 1 + require(draw, Rule(-1 - 1e-12, np.inf, "it must be at least -1"), "jump")

    def _growth(self) -> tuple[Floats, Floats]:
        """The rates at which E S grows, and by which E S S' outgrows E S E S'."""
        terms = self._terms
        if self.jump is not None or terms.rate == 0:
            first, second = terms.jump_moments()
        else:
            axes = np.eye(terms.jump.size)
            single = np.array([terms.jump.exp_moment(a) for a in axes])
            double = np.array([[terms.jump.exp_moment(a + b) for a in axes] for b in axes])
            first = terms.rate * (single - 1)
            second = terms.rate * (double - np.add.outer(single, single) + 1)
        return terms.vectors["drift"] + first, terms.cov + second

    def _mean(self, t: Floats) -> Floats:
        return self._terms.initial.moments()[0] * np.exp(self._growth()[0] * t)

    def _cov(self, s: Floats, t: Floats) -> Floats:
        (mean, cov), (growth, excess) = self._terms.initial.moments(), self._growth()
        spread = cov + (cov + np.outer(mean, mean)) * np.expm1(excess * np.minimum(s, t))
        return np.asarray(spread * np.exp(growth[:, None] * s + growth * t))
