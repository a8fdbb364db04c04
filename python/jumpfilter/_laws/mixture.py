"""A draw from one of several laws, which is chosen at random."""

from __future__ import annotations

import functools
import operator
from collections.abc import Sequence
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Floats, NumbersLike
from .._base.errors import ModelError
from .._formula.graph import PROBABILITY, ZERO, Rule, dot, require, value_of
from .._formula.rules import where
from .._formula.symbolic import Expr, lift
from .._stored import stored
from .discrete import Categories
from .distribution import Distribution, constants
from .indexed import by_index
from .law import Law, LawLike, checked, describe
from .tails import Tails, WithTails, tails_of

MOST_LAWS = 1000
_BISECTIONS = 56


@stored
class Mixture(Law):
    """The law of a draw from `laws[k]`, where k is chosen with probability `weights[k]`.

    A number among the laws is an atom, which gives zero inflation. A datum at an atom is scored by
    its probability, and any other by its density.

    Parameters
    ----------
    weights : array_like
        Probabilities that add up to 1. Inside a model's function they may depend on the state.
    laws : list of laws or numbers
        There is one for each weight, and all have the same number of components.

    Examples
    --------
    The probability of 0 under a zero-inflated Poisson law is 0.2 + 0.8 exp(-3):

    >>> inflated = jf.Mixture([0.2, 0.8], [0, jf.Poisson(3)])
    >>> model = jf.Model(None, jf.Sampled(inflated))
    >>> print(np.exp(jf.loglik(model, jf.Samples([0], [0]))).round(4))
    0.2398
    """

    weights: NumbersLike
    laws: Sequence[LawLike | Any] | NDArray[Any]

    def _describe(self, owner: str) -> Distribution:
        subject, of_laws = self._subject(owner, "weights"), self._subject(owner, "laws")
        weights = checked(self.weights, PROBABILITY._replace(high=1 + 1e-6), subject)
        is_list = isinstance(self.laws, list | tuple) or np.ndim(cast(Any, self.laws)) == 1
        if not is_list or weights.shape != (len(self.laws),):
            raise ModelError(f"{of_laws} must be a list with one law for each of the weights")
        if len(weights) > MOST_LAWS:
            raise ModelError(
                f"{of_laws} has {len(weights):,} entries, and the limit is {MOST_LAWS:,}"
            )
        total = require(
            sum(weights, ZERO), Rule(1 - 1e-6, 1 + 1e-6, "it must be 1"), f"the sum of {subject}"
        )
        parts = [describe(law, f"{of_laws}[{k}]") for k, law in enumerate(self.laws)]
        if len({part.size for part in parts}) > 1:
            raise ModelError(f"{of_laws} are of {[x.size for x in parts]} numbers; they must match")
        kept = [k for k, weight in enumerate(weights) if value_of(weight) != 0]
        return Mixed([weights[k] / total for k in kept], [parts[k] for k in kept])


class Mixed(WithTails):
    def __init__(self, weights: list[Expr], parts: Sequence[Distribution]) -> None:
        self.weights, self.parts, self.size = weights, parts, parts[0].size
        self.vector, self.discrete = any(x.vector for x in parts), all(x.discrete for x in parts)

    def draw(self) -> list[Expr]:
        (choice,) = Categories(self.weights).draw()
        return [
            by_index(x, choice) for x in zip(*(part.draw() for part in self.parts), strict=True)
        ]

    def has_atom(self, values: Sequence[Expr], seen: Sequence[Expr]) -> Expr:
        return functools.reduce(operator.or_, (part.has_atom(values, seen) for part in self.parts))

    def log_density(self, values: Sequence[Expr], seen: Sequence[Expr]) -> Expr:
        logs = [part.log_density(values, seen) for part in self.parts]
        if not self.discrete:
            is_atom = self.has_atom(values, seen)
            counts = (part.has_atom(values, seen) == is_atom for part in self.parts)
            logs = [where(*pair, -np.inf) for pair in zip(counts, logs, strict=True)]
        return where(functools.reduce(operator.or_, seen), self._log_mean(logs), 0)

    def _log_mean(self, logs: Sequence[Any]) -> Any:
        terms = (weight.log() + x for weight, x in zip(self.weights, logs, strict=True))
        return functools.reduce(np.logaddexp, terms)

    def rescaled(self, scale: Sequence[Expr], shift: Sequence[Expr]) -> Distribution:
        return Mixed(self.weights, [part.rescaled(scale, shift) for part in self.parts])

    def tails(self, component: int) -> Tails | None:
        each = [own for part in self.parts if (own := tails_of(part, component))]
        if len(each) < len(self.parts):
            return None

        def split(c: Any, inclusive: Any) -> tuple[Any, Any]:
            below, above = zip(*(own.split(c, inclusive) for own in each), strict=True)
            return dot(self.weights, below), dot(self.weights, above)

        def logs(c: Any, inclusive: Any) -> tuple[Any, Any]:
            below, above = zip(*(own.log_split(c, inclusive) for own in each), strict=True)
            return self._log_mean(below), self._log_mean(above)

        def quantile(below: Any, above: Any) -> Any:
            """It lies between those of the parts."""
            ends: list[Any] = [lift(own.quantile(below, above)) for own in each]
            low, high = functools.reduce(np.minimum, ends), functools.reduce(np.maximum, ends)

            def is_reached(c: Any) -> Expr:
                left, right = split(c, True)
                return where(below < above, left >= below, right <= above)

            high = where(is_reached(low), low, high)
            for _ in range(_BISECTIONS):
                middle = (low + high) / 2
                is_past = is_reached(middle)
                low, high = where(is_past, low, middle), where(is_past, middle, high)
            return high

        return Tails(split, quantile, logs=logs)

    def moments(self) -> tuple[Floats, Floats]:
        each = list(zip(constants(self.weights), (x.moments() for x in self.parts), strict=True))
        mean: Any = sum(weight * own for weight, (own, _) in each)
        cov: Any = sum(w * (spread + np.outer(own - mean, own - mean)) for w, (own, spread) in each)
        return mean, cov

    def exp_moment(self, weights: Floats) -> float:
        return float(constants(self.weights) @ [part.exp_moment(weights) for part in self.parts])

    def reach(self) -> tuple[Floats, Floats]:
        lows, highs = zip(*(part.reach() for part in self.parts), strict=True)
        return np.min(lows, axis=0), np.max(highs, axis=0)
