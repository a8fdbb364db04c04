"""Laws whose values are recorded less finely: rounded, or clipped at limits."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._base.arrays import Floats, NumbersLike
from .._base.errors import ModelError
from .._formula.graph import Rule, require, value_of
from .._formula.rules import where
from .._formula.structure import Composite
from .._formula.symbolic import Expr, lift
from .._stored import stored
from .distribution import Distribution, Independent, constants
from .law import Law, LawLike, checked, describe
from .tails import Tails, WithTails, tails_of

_LIMIT = Rule(-np.inf, np.inf, "it must be a number or None")


@stored
class Rounded(Law):
    """The law of a draw that is rounded to the nearest integer.

    The probability of k is that of the interval from k - 1/2 to k + 1/2, so a half goes down.

    Parameters
    ----------
    law : law
        The law before rounding. A law of several numbers must be a list of independent ones.

    Examples
    --------
    A standard normal value rounds to 0 with probability 0.383:

    >>> model = jf.Model(None, jf.Sampled(jf.Rounded(jf.Normal(0, 1))))
    >>> print(np.exp(jf.loglik(model, jf.Samples([0], [0]))).round(3))
    0.383

    Reports that are normal around half the cases, but whole and never negative:

    >>> reports = jf.Sampled(lambda x: jf.Censored(jf.Rounded(jf.Normal(x / 2, 3)), low=0))
    """

    law: LawLike

    def _describe(self, owner: str) -> Distribution:
        subject = self._subject(owner, "law")
        return _for_each(describe(self.law, subject), subject, lambda part, _: Whole(part))


@stored
class Censored(Law):
    """The law of a draw that is clipped to limits, as by an instrument with a detection limit.

    Each limit is an atom that has all the probability beyond it. Give a datum that is known only to
    be beyond a limit as that limit.

    Parameters
    ----------
    law : law
        The law before clipping. A law of several numbers must be a list of independent ones.
    low, high : float or array_like, optional
        The limits, for all components or for each. By default there is none on that side.

    Examples
    --------
    An assay reads 0 for any value below 0, so that reading lowers the estimate:

    >>> assay = jf.Sampled(lambda x: jf.Censored(jf.Normal(x, 0.3), low=0))
    >>> model = jf.Model(jf.Levy(initial=jf.Normal(0, 1)), assay)
    >>> jf.filter(model, jf.Samples([0], [0.0]), jf.Grid()).mean.round(2)
    array([-0.76])
    """

    law: LawLike
    low: NumbersLike | None = None
    high: NumbersLike | None = None

    def _limits(self) -> list[Any]:
        return [
            -np.inf if self.low is None else self.low,
            np.inf if self.high is None else self.high,
        ]

    def _composite(self) -> Composite:
        return Composite(Censored, [self.law, *self._limits()], lambda parts: Censored(*parts))

    def _describe(self, owner: str) -> Distribution:
        subject = self._subject(owner, "law")
        base, limits = describe(self.law, subject), []
        for name, value in zip(("low", "high"), self._limits(), strict=True):
            own = checked(value, _LIMIT, self._subject(owner, name))
            if own.shape not in ((), (base.size,)):
                raise ModelError(
                    f"{self._subject(owner, name)} needs one number, or one for each of the law's"
                )
            limits.append(np.broadcast_to(own, base.size))

        def clipped(part: Distribution, k: int) -> Distribution:
            low, high = limits[0][k], limits[1][k]
            rule = Rule(5e-324, np.inf, "high must be above low")
            return Clipped(
                part, require(low, rule, self._subject(owner, "high - low"), high - low), high
            )

        return _for_each(base, subject, clipped)


def _for_each(
    law: Distribution,
    subject: str,
    change: Callable[[Distribution, int], Distribution],
    first: int = 0,
) -> Distribution:
    if isinstance(law, Independent):
        return Independent(
            [_for_each(x, subject, change, first + own.start) for x, own in law.parts]
        )
    if law.size > 1 or tails_of(law) is None:
        raise ModelError(
            f"{subject} must be a law of one number that has a distribution function, or a list "
            "of such laws"
        )
    return change(law, first)


class _OfOneLaw(WithTails):
    def __init__(self, base: Distribution) -> None:
        tails = tails_of(base)
        assert tails is not None
        self.base, self._tails = base, tails

    def _from_logs(
        self, logs: Callable[[Any, Any], tuple[Any, Any]], value: Callable[[Any], Any]
    ) -> Tails:
        """`value` turns one of the base's into one of this law's."""

        def split(c: Any, inclusive: Any) -> tuple[Any, Any]:
            below, above = logs(c, inclusive)
            return np.exp(below), np.exp(above)

        return Tails(split, lambda *sides: value(self._tails.quantile(*sides)), logs=logs)


def _nearest(x: Any) -> Any:
    return np.ceil(x - 0.5) + 0.0  # not -0.0


class Whole(_OfOneLaw):
    discrete = True

    def draw(self) -> list[Expr]:
        return [_nearest(self.base.draw()[0])]

    def log_density(self, values: Sequence[Expr], seen: Sequence[Expr]) -> Expr:
        y = values[0]
        (under, beyond), (reached, over) = (self._tails.log_split(y + x, True) for x in (-0.5, 0.5))
        # The difference is taken in the smaller tail, where it loses no digits.
        is_low = reached < beyond
        whole, part = where(is_low, reached, beyond), where(is_low, under, over)
        mass = where(
            (y == y.floor()) & (part < whole), whole + np.log(-np.expm1(part - whole)), -np.inf
        )
        return where(seen[0], mass, 0)

    def tails(self, component: int) -> Tails:
        def logs(c: Any, inclusive: Any) -> tuple[Any, Any]:
            last = where(inclusive, np.floor(lift(c)), np.ceil(lift(c)) - 1)
            return self._tails.log_split(last + 0.5, True)

        return self._from_logs(logs, _nearest)

    def reach(self) -> tuple[Floats, Floats]:
        low, high = self.base.reach()
        return _nearest(low), _nearest(high)


class Clipped(_OfOneLaw):
    def __init__(self, base: Distribution, low: Expr, high: Expr) -> None:
        super().__init__(base)
        self.low, self.high, self.discrete = low, high, base.discrete

    def _clip(self, x: Any) -> Any:
        return lift(x).clip(self.low, self.high)

    def draw(self) -> list[Expr]:
        return [self._clip(self.base.draw()[0])]

    def has_atom(self, values: Sequence[Expr], seen: Sequence[Expr]) -> Expr:
        return (values[0] == self.low) | (values[0] == self.high) | self.base.has_atom(values, seen)  # type: ignore[no-any-return]

    def log_density(self, values: Sequence[Expr], seen: Sequence[Expr]) -> Expr:
        y = values[0]
        log = where((y > self.low) & (y < self.high), self.base.log_density(values, seen), -np.inf)
        if value_of(self.low) != -np.inf:
            log = where(y == self.low, self._tails.log_split(self.low, True)[0], log)
        if value_of(self.high) != np.inf:
            log = where(y == self.high, self._tails.log_split(self.high, False)[1], log)
        return where(seen[0], log, 0)

    def rescaled(self, scale: Sequence[Expr], shift: Sequence[Expr]) -> Distribution:
        """The limits are mapped as a draw is, so that one at a limit is known for an atom."""
        if self.discrete:
            return super().rescaled(scale, shift)
        rule = Rule(5e-324, np.inf, "it must not be zero")
        factor = require(scale[0], rule, "the size of the scale of a Censored law", abs(scale[0]))
        ends = [x * factor + shift[0] for x in (self.low, self.high)]
        return Clipped(self.base.rescaled(scale, shift), np.minimum(*ends), np.maximum(*ends))

    def tails(self, component: int) -> Tails:
        def logs(c: Any, inclusive: Any) -> tuple[Any, Any]:
            none = where(inclusive, c < self.low, c <= self.low)
            every = where(inclusive, c >= self.high, c > self.high)
            below, above = self._tails.log_split(c, inclusive)
            return where(none, -np.inf, where(every, 0, below)), where(
                none, 0, where(every, -np.inf, above)
            )

        return self._from_logs(logs, self._clip)

    def reach(self) -> tuple[Floats, Floats]:
        low, high = np.clip(self.base.reach(), *constants([self.low, self.high]))
        return low, high
