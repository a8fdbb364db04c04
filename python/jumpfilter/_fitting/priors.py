"""The priors of `posterior`."""

import math
from typing import Any

import numpy as np

from .._base.arrays import Floats
from .._base.errors import ModelError
from .._formula.graph import new_inputs
from .._formula.program import Formula
from .._formula.symbolic import lift
from .._laws.law import describe
from .._laws.tails import tails_of
from .parameters import ParameterVector, is_by_name


class Priors:
    """In their normal scores, all priors are standard normal, whatever their support and unit."""

    def __init__(self, priors: Any) -> None:
        if not is_by_name(priors):
            raise ModelError(
                'priors must be a dict of laws by name, such as {"rate": jf.Gamma(2, 1)}'
            )
        sides, quantiles = new_inputs(2 * len(priors)), []
        self.are_continuous = True
        for k, (name, prior) in enumerate(priors.items()):
            law = describe(prior, f"priors[{name!r}]")
            if law.vector or (tails := tails_of(law)) is None:
                raise ModelError(
                    f"priors[{name!r}] must be the law of one number; give each its own name"
                )
            self.are_continuous &= not law.discrete
            quantiles.append(lift(tails.quantile(*sides[2 * k : 2 * k + 2])))
        self._formula = Formula(quantiles, 0, sides)
        low, high = (self.values(np.full(len(priors), score)) for score in (-5.0, 5.0))
        self.vector = ParameterVector(dict.fromkeys(priors, ()), low, high)

    def values(self, scores: Floats) -> Floats:
        sides = [
            math.erfc(sign * z / math.sqrt(2)) / 2 for z in scores.tolist() for sign in (-1, 1)
        ]
        return self._formula(0, np.empty((1, 0)), *sides)[:, 0]

    def slopes(self, scores: Floats) -> Floats:
        """Of the values by their scores."""
        return (self.values(scores + 1e-5) - self.values(scores - 1e-5)) / 2e-5
