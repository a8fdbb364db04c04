"""Laws with a density on the line."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.arrays import NumbersLike
from .._formula.graph import (
    FINITE,
    NON_NEGATIVE,
    POSITIVE,
    PROBABILITY,
    apply,
    dot,
    draw,
    require,
)
from .._formula.rules import where
from .._formula.symbolic import Expr
from .._stored import stored
from .family import Family

LOG_ROOT_2PI = math.log(2 * math.pi) / 2
NORMAL_REACH = 8.3  # standard deviations

Pair = tuple[float, float]


def normal_log_density(y: Any, mean: Any, sd: Any) -> Any:
    gap = y - mean
    return gap * (-0.5 / (sd * sd)) * gap + (-LOG_ROOT_2PI - np.log(sd))


@stored
class Normal(Family):
    """The normal law with a given mean and standard deviation.

    A law describes an initial state, a jump, a datum or a prior. What follows holds for all laws.
    Inside a model's function, its parameters may depend on the state. Vectors as parameters, or a
    list of laws, give a vector of independent components. `a * law + b` is again a law.

    Parameters
    ----------
    mean : float or array_like
        The mean.
    sd : float or array_like
        The standard deviation, not the variance. It may be 0, which gives a point mass.

    Examples
    --------
    A state with a normal prior is measured once with normal noise:

    >>> signal = jf.Levy(initial=jf.Normal(0, 1))
    >>> model = jf.Model(signal, jf.Sampled(lambda x: jf.Normal(x, 0.5)))
    >>> jf.filter(model, jf.Samples([0], [1.0])).mean.round(3)
    array([0.8])
    """

    mean: NumbersLike
    sd: NumbersLike

    _rules = (FINITE, NON_NEGATIVE)
    _spread = 1
    _log_density = staticmethod(normal_log_density)

    @staticmethod
    def _draw(mean: Any, sd: Any) -> Any:
        return dot([sd], [draw("normal")]) + mean

    @staticmethod
    def _moments(mean: float, sd: float) -> Pair:
        return mean, sd**2

    @staticmethod
    def _exp_moment(u: float, mean: float, sd: float) -> Any:
        return np.exp(u * mean + (u * sd) ** 2 / 2)

    @staticmethod
    def _reach(mean: float, sd: float) -> Pair:
        return mean - NORMAL_REACH * sd, mean + NORMAL_REACH * sd


@stored
class LogNormal(Family):
    """The law of exp(Z), where Z is normal.

    Its median is exp(mu), and its mean is exp(mu + sigma^2 / 2). See `Normal` for what all laws
    share.

    Parameters
    ----------
    mu : float or array_like
        The mean of the logarithm.
    sigma : float or array_like
        The standard deviation of the logarithm. It must not be negative.

    Examples
    --------
    A decaying concentration is measured with an error of about 10%:

    >>> decay = jf.JumpDiffusion(drift=lambda x: -x / 2, diffusion=0, initial=8)
    >>> model = jf.Model(decay, jf.Sampled(lambda x: jf.LogNormal(np.log(x), 0.1)))
    >>> round(jf.loglik(model, jf.Samples([1, 2], [5.1, 2.8], start=0)), 2)
    -0.14
    """

    mu: NumbersLike
    sigma: NumbersLike

    _rules = (FINITE, NON_NEGATIVE)
    _spread = 1

    @staticmethod
    def _draw(mu: Any, sigma: Any) -> Any:
        return np.exp(Normal._draw(mu, sigma))

    @staticmethod
    def _log_density(y: Any, mu: Any, sigma: Any) -> Any:
        return where(y > 0, normal_log_density(np.log(y), mu, sigma) - np.log(y), -np.inf)

    @staticmethod
    def _moments(mu: float, sigma: float) -> Pair:
        return np.exp(mu + sigma**2 / 2), np.expm1(sigma**2) * np.exp(2 * mu + sigma**2)

    @staticmethod
    def _exp_moment(u: float, mu: float, sigma: float) -> Any:
        if u > 0 and sigma > 0:
            return np.inf
        from scipy.integrate import quad

        def integrand(z: float) -> Any:
            return np.exp(u * np.exp(mu + sigma * z) - z * z / 2 - LOG_ROOT_2PI)

        return quad(integrand, -12, 12, epsabs=0, epsrel=1e-12)[0]

    @staticmethod
    def _reach(mu: float, sigma: float) -> Pair:
        low, high = np.exp(Normal._reach(mu, sigma))
        return low, high


@stored
class StudentT(Family):
    """The law of `loc + scale * T`, where T has Student's t distribution.

    Its heavy tails make a filter robust to outliers. See `Normal` for what all laws share.

    Parameters
    ----------
    df : float or array_like
        The degrees of freedom, which are positive and need not be whole.
    loc : float or array_like, default 0
        The median.
    scale : float or array_like, default 1
        A positive scale. For df > 2, the variance is scale^2 df / (df - 2).

    Examples
    --------
    An outlier hardly moves the estimate:

    >>> signal = jf.Levy(initial=jf.Normal(0, 1))
    >>> model = jf.Model(signal, jf.Sampled(lambda x: jf.StudentT(3, x, 0.5)))
    >>> jf.filter(model, jf.Samples([0], [40.0]), jf.Grid()).mean.round(2)
    array([0.1])
    """

    df: NumbersLike
    loc: NumbersLike = 0.0
    scale: NumbersLike = 1.0

    _rules = (POSITIVE, FINITE, POSITIVE)

    @staticmethod
    def _draw(df: Any, loc: Any, scale: Any) -> Any:
        return scale * draw("normal") * np.sqrt(df / 2 / draw("gamma", df / 2)) + loc

    @staticmethod
    def _log_density(y: Any, df: Any, loc: Any, scale: Any) -> Any:
        # The ratio of gamma functions by Stirling's remainders, which do not cancel at large df.
        rests = apply("stirling_rest", (df + 1) / 2) - apply("stirling_rest", df / 2)
        constant = (df - 1) / 2 * np.log1p(1 / df) - 0.5 + rests - LOG_ROOT_2PI - np.log(scale)
        z = (y - loc) * (1 / (scale * np.sqrt(df)))
        return -(df + 1) / 2 * np.log1p(z * z) + constant

    @staticmethod
    def _moments(df: float, loc: float, scale: float) -> Pair:
        return loc if df > 1 else np.nan, scale**2 * df / (df - 2) if df > 2 else np.inf

    @staticmethod
    def _exp_moment(*_: float) -> float:
        return np.inf

    @staticmethod
    def _reach(*_: float) -> Pair:
        return -np.inf, np.inf


@stored
class Uniform(Family):
    """The uniform law on an interval.

    See `Normal` for what all laws share.

    Parameters
    ----------
    low, high : float or array_like
        The ends of the interval. They are finite, and `low` is below `high`.

    Examples
    --------
    Two jumps in a unit of time, each of which adds between 1 and 3:

    >>> signal = jf.Levy(jump_rate=2, jump=jf.Uniform(1, 3))
    >>> print(signal.mean(1))
    4.0
    """

    low: NumbersLike
    high: NumbersLike

    _rules = (FINITE, FINITE)

    def _relate(self, parameters: list[Expr], subjects: Sequence[str]) -> list[Expr]:
        low, high = parameters
        return [require(low, POSITIVE, f"{subjects[1]} minus its low", high - low), high]

    @staticmethod
    def _draw(low: Any, high: Any) -> Any:
        return (high - low) * draw("uniform") + low

    @staticmethod
    def _log_density(y: Any, low: Any, high: Any) -> Any:
        return where((low <= y) & (y <= high), -np.log(high - low), -np.inf)

    @staticmethod
    def _moments(low: float, high: float) -> Pair:
        return (low + high) / 2, (high - low) ** 2 / 12

    @staticmethod
    def _exp_moment(u: float, low: float, high: float) -> Any:
        return np.exp(u * low) * np.expm1(u * (high - low)) / (u * (high - low))

    @staticmethod
    def _reach(low: float, high: float) -> Pair:
        return low, high


@stored
class Exponential(Family):
    """The exponential law, with density rate exp(-rate y) for y >= 0.

    See `Normal` for what all laws share.

    Parameters
    ----------
    rate : float or array_like
        A positive rate. The mean is 1 / rate.

    Examples
    --------
    Insurance claims of mean size 4 arrive three times in a unit of time:

    >>> claims = jf.Levy(jump_rate=3, jump=jf.Exponential(rate=0.25))
    >>> print(claims.mean(1))
    12.0
    """

    rate: NumbersLike

    _rules = (POSITIVE,)

    @staticmethod
    def _draw(rate: Any) -> Any:
        return draw("exponential") * (1 / rate)

    @staticmethod
    def _log_density(y: Any, rate: Any) -> Any:
        return where(y >= 0, np.log(rate) - rate * y, -np.inf)

    @staticmethod
    def _moments(rate: float) -> Pair:
        return 1 / rate, 1 / rate**2

    @staticmethod
    def _exp_moment(u: float, rate: float) -> float:
        return rate / (rate - u) if u < rate else np.inf

    @staticmethod
    def _reach(rate: float) -> Pair:
        return 0, 37 / rate


@stored
class DoubleExponential(Family):
    """The asymmetric Laplace law of the jumps in Kou's model of prices.

    A draw is `Exponential(rate_up)` with probability `p_up`, and otherwise
    `-Exponential(rate_down)`. See `Normal` for what all laws share.

    Parameters
    ----------
    p_up : float or array_like
        The probability of a positive value.
    rate_up, rate_down : float or array_like
        Positive rates. The mean size is 1 / rate_up upward, and 1 / rate_down downward.

    Examples
    --------
    >>> jump = jf.DoubleExponential(p_up=0.3, rate_up=25, rate_down=10)
    >>> kou = jf.Merton(drift=0.1, sigma=0.2, jump_rate=1, log_jump=jump, initial=100)
    >>> print(kou.mean(1).round(2))
    105.01
    """

    p_up: NumbersLike
    rate_up: NumbersLike
    rate_down: NumbersLike

    _rules = (PROBABILITY, POSITIVE, POSITIVE)

    @staticmethod
    def _draw(p: Any, up: Any, down: Any) -> Any:
        return draw("exponential") * where(draw("uniform") < p, 1 / up, -1 / down)

    @staticmethod
    def _log_density(y: Any, p: Any, up: Any, down: Any) -> Any:
        return where(y >= 0, np.log(p * up) - up * y, np.log((1 - p) * down) + down * y)

    @staticmethod
    def _moments(p: float, up: float, down: float) -> Pair:
        mean = p / up - (1 - p) / down
        return mean, 2 * p / up**2 + 2 * (1 - p) / down**2 - mean**2

    @staticmethod
    def _exp_moment(u: float, p: float, up: float, down: float) -> float:
        sides = ((p, u, up), (1 - p, -u, down))
        return sum(share * Exponential._exp_moment(v, rate) for share, v, rate in sides if share)

    @staticmethod
    def _reach(p: float, up: float, down: float) -> Pair:
        return -37 / down * (p < 1), 37 / up * (p > 0)


@stored
class Gamma(Family):
    """The gamma law, with mean shape / rate and variance shape / rate^2.

    See `Normal` for what all laws share.

    Parameters
    ----------
    shape : float or array_like
        A positive shape. With 1, the law is exponential.
    rate : float or array_like
        A positive rate, which is the reciprocal of SciPy's `scale`.

    Examples
    --------
    An unknown constant rate has a gamma prior. After three events in four units of time, its mean
    is (2 + 3) / (1 + 4):

    >>> model = jf.Model(jf.Levy(initial=jf.Gamma(2, 1)), jf.PointProcess(lambda x: x))
    >>> events = jf.Events([0.5, 1.0, 3.0], start=0, end=4)
    >>> print(jf.filter(model, events, jf.Grid()).mean[-1].round(2))
    1.0
    """

    shape: NumbersLike
    rate: NumbersLike

    _rules = (POSITIVE, POSITIVE)

    @staticmethod
    def _draw(shape: Any, rate: Any) -> Any:
        return draw("gamma", shape) * (1 / rate)

    @staticmethod
    def _log_density(y: Any, shape: Any, rate: Any) -> Any:
        # Written about the mean, so that large shapes lose nothing to cancellation.
        scaled = rate * y
        value = apply("xlogy", shape - 1, scaled / shape) + (shape - scaled)
        return where(y >= 0, value + (np.log(rate) - apply("stirling_rest", shape)), -np.inf)

    @staticmethod
    def _moments(shape: float, rate: float) -> Pair:
        return shape / rate, shape / rate**2

    @staticmethod
    def _exp_moment(u: float, shape: float, rate: float) -> Any:
        return np.exp(-shape * np.log1p(-u / rate)) if u < rate else np.inf

    @staticmethod
    def _reach(shape: float, rate: float) -> Pair:
        return 0, (shape + np.sqrt(74 * shape) + 37) / rate
