"""Laws with a density on the line."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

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
    """The normal law with the given mean and standard deviation."""

    mean: Any
    sd: Any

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
    """The law of exp(Normal(mu, sigma))."""

    mu: Any
    sigma: Any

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
    """`loc + scale * T`, where T is Student's t with `df` degrees of freedom."""

    df: Any
    loc: Any = 0.0
    scale: Any = 1.0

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
    """The uniform law between `low` and `high`."""

    low: Any
    high: Any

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
    """The exponential law with mean 1 / rate."""

    rate: Any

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
    """Kou's law: Exponential(rate_up) with probability p_up, else -Exponential(rate_down)."""

    p_up: Any
    rate_up: Any
    rate_down: Any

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
    """The gamma law with mean shape / rate."""

    shape: Any
    rate: Any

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
