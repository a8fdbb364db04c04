"""Laws on the whole numbers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.arrays import Floats, NumbersLike
from .._base.errors import ModelError
from .._formula.graph import (
    NON_NEGATIVE,
    POSITIVE,
    PROBABILITY,
    ZERO,
    LookupTable,
    Rule,
    apply,
    draw,
    look_up,
    require,
    value_of,
)
from .._formula.rules import where
from .._formula.symbolic import Expr
from .._stored import stored
from .distribution import Distribution, constants
from .family import Family
from .law import Law, checked

Pair = tuple[float, float]


def _is_count(y: Any) -> Any:
    return (y >= 0) & (y == np.floor(y))


def _saddle_term(count: Any, mean: Any) -> Any:
    """log(mean^count / count!) + count, without terms that cancel when the count is large."""
    ratio = mean * (1 / np.maximum(count, 1))
    return apply("xlogy", count, ratio) - apply("stirling_rest", count)


def poisson_log_mass(count: Any, mean: Any) -> Any:
    return _saddle_term(count, mean) + (count - mean)


def mixed_poisson_log_mass(count: Any, mean: Any, variance: Any) -> Any:
    """The Poisson mean is a gamma variable with this mean and variance."""
    shape = np.clip(mean * mean / (variance + 1e-300), 1e-3, 1e13)
    return _negative_binomial_log_mass(
        count, mean, shape, np.log1p((count - mean) / (mean + shape))
    )


def _negative_binomial_log_mass(count: Any, mean: Any, size: Any, log_ratio: Any) -> Any:
    """`log_ratio` is the log of (count + size) / (mean + size)."""
    rests = apply("stirling_rest", count + size) - apply("stirling_rest", size)
    return _saddle_term(count, mean) + (count + size) * log_ratio + (rests - np.log1p(count / size))


@stored
class Poisson(Family):
    """The Poisson law of a count, whose variance equals its mean.

    See `Normal` for what all laws share.

    Parameters
    ----------
    mean : float or array_like
        The mean, which must not be negative.

    Examples
    --------
    A count tells which of two levels a chain is at:

    >>> chain = jf.MarkovChain([[0, 1], [1, 0]], values=[2, 6])
    >>> model = jf.Model(chain, jf.Sampled(lambda x: jf.Poisson(x)))
    >>> jf.filter(model, jf.Samples([0], [5])).probs.round(3)
    array([[0.183, 0.817]])
    """

    mean: NumbersLike

    _rules = (NON_NEGATIVE,)
    _discrete = True

    @staticmethod
    def _draw(mean: Any) -> Any:
        return draw("poisson", mean)

    @staticmethod
    def _log_density(y: Any, mean: Any) -> Any:
        return where(_is_count(y), poisson_log_mass(y, mean), -np.inf)

    @staticmethod
    def _moments(mean: float) -> Pair:
        return mean, mean

    @staticmethod
    def _exp_moment(u: float, mean: float) -> Any:
        return np.exp(mean * np.expm1(u))

    @staticmethod
    def _reach(mean: float) -> Pair:
        return 0, mean + np.sqrt(74 * mean) + 37


@stored
class NegativeBinomial(Family):
    """The law of an overdispersed count, whose variance is mean + mean^2 / size.

    It is a Poisson law whose mean has a gamma law. See `Normal` for what all laws share.

    Parameters
    ----------
    mean : float or array_like
        The mean, which must not be negative.
    size : float or array_like
        It is positive, and need not be whole. The larger it is, the nearer the law is to Poisson's.

    Examples
    --------
    About half of those who are ill are reported:

    >>> ill = jf.Reactions({"I ->": 0.3}, initial={"I": 40})
    >>> model = jf.Model(ill, jf.Sampled(lambda x: jf.NegativeBinomial(0.5 * x.I, size=10)))
    >>> round(jf.loglik(model, jf.Samples([1, 2], [17, 9], start=0)), 2)
    -5.41
    """

    mean: NumbersLike
    size: NumbersLike

    _rules = (NON_NEGATIVE, POSITIVE)
    _discrete = True

    @staticmethod
    def _draw(mean: Any, size: Any) -> Any:
        return draw("poisson", draw("gamma", size) / size * mean)

    @staticmethod
    def _log_density(y: Any, mean: Any, size: Any) -> Any:
        # This way round, the argument of log1p is never near -1.
        gap = y - mean
        log_ratio = np.copysign(np.log1p(abs(gap) / (np.minimum(y, mean) + size)), gap)
        return where(_is_count(y), _negative_binomial_log_mass(y, mean, size, log_ratio), -np.inf)

    @staticmethod
    def _moments(mean: float, size: float) -> Pair:
        return mean, mean + mean * mean / size

    @staticmethod
    def _exp_moment(u: float, mean: float, size: float) -> Any:
        return np.exp(-size * np.log1p(-mean / size * np.expm1(u)))

    @staticmethod
    def _reach(mean: float, size: float) -> Pair:
        rate = (size + np.sqrt(76 * size) + 38) * mean / size
        return 0, rate + np.sqrt(76 * rate) + 38


@stored
class Binomial(Family):
    """The law of the number of successes in independent trials.

    See `Normal` for what all laws share.

    Parameters
    ----------
    n : int or array_like
        The number of trials, a whole number from 0.
    p : float or array_like
        The probability of success in each.

    Examples
    --------
    A survey finds each animal with probability 0.6. It finds 10, and 8 more are expected:

    >>> animals = jf.Reactions({"N ->": 0.1}, initial={"N": jf.Poisson(20)})
    >>> model = jf.Model(animals, jf.Sampled(lambda x: jf.Binomial(x.N, 0.6)))
    >>> jf.filter(model, jf.Samples([0], [10]))["N"].mean.round(3)
    array([18.])
    """

    n: NumbersLike
    p: NumbersLike

    _rules = (NON_NEGATIVE, PROBABILITY)
    _discrete = True

    def _relate(self, parameters: list[Expr], subjects: Sequence[str]) -> list[Expr]:
        n, p = parameters
        whole = Rule(0, 0, "n must be a whole number")
        return [require(n, whole, f"the fractional part of {subjects[0]}", n - n.floor()), p]

    @staticmethod
    def _draw(n: Any, p: Any) -> Any:
        return draw("binomial", n, p)

    @staticmethod
    def _log_density(y: Any, n: Any, p: Any) -> Any:
        mass = _saddle_term(y, n * p) + _saddle_term(n - y, n * (1 - p)) + apply("stirling_rest", n)
        return where(_is_count(y) & (y <= n), mass, -np.inf)

    @staticmethod
    def _moments(n: float, p: float) -> Pair:
        return n * p, n * p * (1 - p)

    @staticmethod
    def _exp_moment(u: float, n: float, p: float) -> Any:
        return np.exp(n * np.log1p(p * np.expm1(u)))

    @staticmethod
    def _reach(n: float, p: float) -> Pair:
        return 0, n


@stored
class Categorical(Law):
    """The law that gives the value k with probability `probs[k]`, for k = 0, 1 and so on.

    Parameters
    ----------
    probs : array_like
        A vector of probabilities that add up to 1. Inside a model's function they may depend on the
        state.

    Examples
    --------
    A diagnostic test has a specificity of 0.9 and a sensitivity of 0.8:

    >>> chain = jf.MarkovChain([[0, 1], [4, 0]], names=["well", "ill"])
    >>> test = jf.Sampled([jf.Categorical([0.9, 0.1]), jf.Categorical([0.2, 0.8])])
    >>> jf.filter(jf.Model(chain, test), jf.Samples([0], [1])).probs.round(3)
    array([[0.333, 0.667]])
    """

    probs: NumbersLike

    def _describe(self, owner: str) -> Distribution:
        subject = self._subject(owner, "probs")
        probs = checked(self.probs, PROBABILITY._replace(high=1 + 1e-6), subject)
        if probs.ndim != 1:
            raise ModelError(f"{subject} must be a vector with one entry for each category")
        rule = Rule(1 - 1e-6, 1 + 1e-6, "it must be 1")
        total = require(sum(probs, ZERO), rule, f"the sum of {subject}")
        return Categories([p / total for p in probs])


class Categories(Distribution):
    discrete = True

    def __init__(self, probs: list[Expr]) -> None:
        self.probs = probs
        self._fixed = all(value_of(p) is not None for p in probs)
        self._values = np.arange(len(probs), dtype=float)

    def draw(self) -> list[Expr]:
        u = draw("uniform")
        if self._fixed:
            probs = constants(self.probs)
            starts = np.concatenate([[0], np.cumsum(probs)[:-1]])
            return [
                look_up(LookupTable(starts[probs > 0], self._values[probs > 0], linear=False), u)
            ]
        value = below = ZERO
        for k, p in enumerate(self.probs):
            value, below = where((below <= u) & (p > 0), k, value), below + p
        return [value]

    def log_density(self, values: Sequence[Expr], seen: Sequence[Expr]) -> Expr:
        y = values[0]
        if self._fixed:
            found = look_up(LookupTable(self._values, constants(self.probs), linear=False), y)
            mass = where(_is_count(y) & (y < len(self.probs)), found, 0)
        else:
            mass = ZERO
            for k, p in enumerate(self.probs):
                mass = where(y == k, p, mass)
        return where(seen[0], mass.log(), 0)

    def moments(self) -> tuple[Floats, Floats]:
        probs = constants(self.probs)
        mean = probs @ self._values
        return np.array([mean]), np.array([[probs @ (self._values - mean) ** 2]])

    def exp_moment(self, weights: Floats) -> float:
        return float(constants(self.probs) @ np.exp(weights[0] * self._values))

    def reach(self) -> tuple[Floats, Floats]:
        possible = self._values[constants(self.probs) > 0]
        return possible[:1], possible[-1:]
