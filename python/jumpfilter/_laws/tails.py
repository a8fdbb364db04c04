"""Distribution functions and quantiles as expressions, accurate in both tails.

They serve to draw from a law restricted to an interval, and to put one on a grid. The common
continuous laws have closed forms, and the others are called back in SciPy.
"""

import functools
import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._formula.graph import ZERO, Callback, Rule, apply, call, require, value_of
from .._formula.rules import where
from .._formula.symbolic import Expr, lift
from .continuous import DoubleExponential, Exponential, Gamma, LogNormal, Normal, StudentT, Uniform
from .discrete import Binomial, Categories, NegativeBinomial, Poisson
from .distribution import Distribution, Independent, PointMass, Rescaled
from .family import Member
from .gaussian import Gaussian
from .indexed import Chosen, by_index
from .scipy_member import SciPyMember


@dataclass(frozen=True)
class Tails:
    # (c, inclusive) -> the probabilities below c, with c itself if inclusive, and of the rest
    split: Callable[[Any, Any], tuple[Any, Any]]
    # (below, above) -> the value that has these probabilities on its two sides
    quantile: Callable[[Any, Any], Any]
    of_datum: Callable[[Any], Any] = lambda y: y  # brings an angle into the range of the draws
    logs: Callable[[Any, Any], tuple[Any, Any]] | None = None  # of `split`, beyond its underflow

    def log_split(self, c: Any, inclusive: Any) -> tuple[Any, Any]:
        if self.logs:
            return self.logs(c, inclusive)
        below, above = self.split(c, inclusive)
        return lift(below).log(), lift(above).log()


class WithTails(Distribution):
    """A law that is made from the tails of others."""

    @abstractmethod
    def tails(self, component: int) -> Tails | None: ...


def tails_of(law: Distribution, component: int = 0) -> Tails | None:
    """For one component, or None if it has no known distribution function."""
    if isinstance(law, Independent):
        part, own = next((part, own) for part, own in law.parts if component < own.stop)
        return tails_of(part, component - own.start)
    if isinstance(law, WithTails):
        return law.tails(component)
    if isinstance(law, Gaussian):
        return _normal(law.mean[component], lift(law.cov[component][component]).sqrt())
    if isinstance(law, Rescaled):
        base = tails_of(law.base, component)
        return base and rescaled(base, law.scale[component], law.shift[component], law.discrete)
    if isinstance(law, Chosen):
        parts = [tails for part in law.parts if (tails := tails_of(part, component))]
        return _chosen(parts, law.choice) if len(parts) == len(law.parts) else None
    if isinstance(law, PointMass):
        return _atoms([law.value], [lift(1)])
    if isinstance(law, Categories):
        return _atoms(list(map(lift, range(len(law.probs)))), law.probs)
    if isinstance(law, SciPyMember):
        if law.family.name == "vonmises":
            return _von_mises(*law.parameters)
        if hasattr(law.family, "xk"):  # a table, whose values need not be whole
            values = [law.parameters[-1] + x for x in law.family.xk.tolist()]
            return _atoms(values, list(map(lift, law.family.pk)))
        shift = law.parameters[-1] if hasattr(law.family, "freeze") else 0
        return _called_back(lambda: law.family, law.parameters, law.discrete, shift)
    if isinstance(law, Member) and law.family in _FAMILIES:
        return _FAMILIES[law.family](*law.parameters)
    return None


def _chosen(parts: Sequence[Tails], choice: Expr) -> Tails:
    def split(c: Any, inclusive: Any) -> tuple[Any, Any]:
        sides = zip(*(part.split(c, inclusive) for part in parts), strict=True)
        below, above = (by_index(list(map(lift, side)), choice) for side in sides)
        return below, above

    return Tails(split, lambda *sides: by_index([lift(x.quantile(*sides)) for x in parts], choice))


def _atoms(values: Sequence[Expr], probs: Sequence[Expr]) -> Tails:
    def split(c: Any, inclusive: Any) -> tuple[Any, Any]:
        below = [where(inclusive, y <= c, y < c) for y in values]
        terms = list(zip(below, probs, strict=True))
        return sum((where(b, p, 0) for b, p in terms), ZERO), sum(
            (where(b, 0, p) for b, p in terms), ZERO
        )

    def quantile(below: Any, above: Any) -> Any:
        value, reached = values[0], ZERO
        for y, p in zip(values, probs, strict=True):
            value, reached = where((reached <= below) & (p > 0), y, value), reached + p
        return value

    return Tails(split, quantile)


def rescaled(base: Tails, scale: Expr, shift: Expr, discrete: bool) -> Tails:
    def split(c: Any, inclusive: Any, way: str = "split") -> tuple[Any, Any]:
        z = (c - shift) / where(scale == 0, 1, scale)
        if discrete:  # undo the rounding of the division
            z = where(abs(z - np.rint(z)) <= 1e-9, np.rint(z), z)
        below, above = getattr(base, way)(z, (scale > 0) == lift(inclusive))
        if (value_of(scale) or 0) > 0:
            return below, above
        point = getattr(_atoms([shift], [lift(1)]), way)(c, inclusive)
        sides = zip((below, above), (above, below), point, strict=True)
        low, high = (where(scale > 0, a, where(scale < 0, b, own)) for a, b, own in sides)
        return low, high

    def quantile(below: Any, above: Any) -> Any:
        return (
            scale * base.quantile(where(scale > 0, below, above), where(scale > 0, above, below))
            + shift
        )

    return Tails(split, quantile, logs=functools.partial(split, way="log_split"))


def _normal(mean: Expr, sd: Expr) -> Tails:
    def split(z: Any, _: Any) -> tuple[Any, Any]:
        far = 0.5 * apply("erfc", abs(z) * math.sqrt(0.5))
        return where(z < 0, far, 1 - far), where(z < 0, 1 - far, far)

    def quantile(below: Any, above: Any) -> Any:
        z = apply("lower_normal_quantile", np.maximum(np.minimum(below, above), 1e-305))
        return where(below < above, z, -z)

    def logs(z: Any, _: Any) -> tuple[Any, Any]:
        far = apply("log_normal_cdf", -abs(z))
        near = np.log1p(-np.exp(far))
        return where(z < 0, far, near), where(z < 0, near, far)

    return rescaled(Tails(split, quantile, logs=logs), sd, mean, discrete=False)


def _log_normal(mu: Expr, sigma: Expr) -> Tails:
    log = _normal(mu, sigma)
    return Tails(
        lambda c, inclusive: log.split(apply("maximum", c, 0).log(), inclusive),
        lambda below, above: np.exp(log.quantile(below, above)),
        logs=lambda c, inclusive: log.log_split(apply("maximum", c, 0).log(), inclusive),
    )


def _uniform(low: Expr, high: Expr) -> Tails:
    return Tails(
        lambda c, _: (
            np.clip((c - low) / (high - low), 0, 1),
            np.clip((high - c) / (high - low), 0, 1),
        ),
        lambda below, _: low + below * (high - low),
    )


def _double_exponential(p: Expr, up: Expr, down: Expr) -> Tails:
    def split(c: Any, _: Any) -> tuple[Any, Any]:
        right, left = -up * np.maximum(c, 0), down * np.minimum(c, 0)
        return (1 - p) * np.exp(left) - p * np.expm1(right), p * np.exp(right) - (1 - p) * np.expm1(
            left
        )

    def quantile(below: Any, above: Any) -> Any:
        rise = where(above < 0.5 * p, np.log(above / p), np.log1p((1 - p - below) / p))
        return where(below < 1 - p, np.log(below / (1 - p)) / down, -rise / up)

    def logs(c: Any, _: Any) -> tuple[Any, Any]:
        below, above = map(np.log, split(c, _))
        return where(c < 0, np.log1p(-p) + down * c, below), where(c > 0, np.log(p) - up * c, above)

    return Tails(split, quantile, logs=logs)


def _von_mises(kappa: Expr, centre: Expr, scale: Expr) -> Tails:
    """SciPy draws it between -pi and pi, whatever its centre, and lets its cdf go on rising."""
    centre = require(centre, Rule(1, 1, "it must be 1"), "the scale of scipy.stats.vonmises", scale)
    line = in_scipy("vonmises_line", kappa)

    def wrapped(y: Any) -> Any:
        return (y + np.pi) % math.tau - np.pi

    def turns(y: Any) -> Any:
        return line.split(wrapped(y - centre), True)[0] + np.floor((y - centre + np.pi) / math.tau)

    def split(c: Any, _: Any) -> tuple[Any, Any]:
        own = lift(c).clip(-np.pi, np.pi)
        return turns(own) - turns(lift(-np.pi)), turns(lift(np.pi)) - turns(own)

    def quantile(below: Any, above: Any) -> Any:
        share = (np.clip(below, 1e-12, 1 - 1e-12) + turns(lift(-np.pi))) % 1
        return wrapped(line.quantile(share, 1 - share) + centre)

    return Tails(split, quantile, wrapped)


def _called_back(
    family: Callable[[], Any], parameters: Sequence[Any], discrete: bool, shift: Any = 0
) -> Tails:
    """The atoms of a discrete law are whole numbers plus `shift`."""

    def split(c: Any, inclusive: Any) -> tuple[Any, Any]:
        if discrete:
            c = lift(c) - shift
            c = where(inclusive, np.floor(c), np.ceil(c) - 1) + shift
        both = Callback(lambda inputs: np.array([family().cdf(*inputs), family().sf(*inputs)]), 2)
        below, above = call(both, [c, *parameters])
        return below, above

    def invert(inputs: Any) -> Any:
        lower, values = inputs[0] < inputs[1], np.empty(inputs.shape[1])
        values[lower] = family().ppf(inputs[0, lower], *inputs[2:, lower])
        values[~lower] = family().isf(inputs[1, ~lower], *inputs[2:, ~lower])
        return values[None]

    return Tails(
        split, lambda below, above: call(Callback(invert, 1), [below, above, *parameters])[0]
    )


def in_scipy(name: str, *parameters: Any) -> Tails:
    def family() -> Any:
        from scipy import stats

        return getattr(stats, name)

    return _called_back(family, parameters, discrete=name in ("poisson", "binom", "nbinom"))


_FAMILIES: dict[type, Callable[..., Tails]] = {
    Normal: _normal,
    LogNormal: _log_normal,
    Uniform: _uniform,
    Exponential: lambda rate: _double_exponential(lift(1), rate, rate),
    DoubleExponential: _double_exponential,
    StudentT: lambda *parameters: in_scipy("t", *parameters),
    Gamma: lambda shape, rate: in_scipy("gamma", shape, 0, 1 / rate),
    Poisson: lambda mean: in_scipy("poisson", mean),
    NegativeBinomial: lambda mean, size: in_scipy("nbinom", size, size / (size + mean)),
    Binomial: lambda n, p: in_scipy("binom", n, p),
}
