"""A Markov chain on finitely many states, as the methods read it. A state is its index."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Floats
from .._base.cache import Cache
from .._base.errors import ModelError
from .._formula.graph import is_fixed
from .._formula.program import Numbers
from .._formula.symbolic import Expr
from .._laws.indexed import CategoricalSampler, by_index
from .generator import Generator


@dataclass(frozen=True)
class FiniteChain:
    """Its rates and its given law may be expressions of the parameters; `at` makes them numbers."""

    generator: Generator
    values: NDArray[Any]  # what functions and results see of each state
    state_names: Sequence[Any]
    given_law: Floats | None  # the initial law, unless it follows from the stationary one
    enters: bool  # a record starts as the chain enters its first label
    is_observed: bool = False  # its first sample is taken as given
    _cache: Cache = field(default_factory=Cache, init=False)

    @property
    def size(self) -> int:
        return self.generator.size

    @property
    def is_symbolic(self) -> bool:
        return any(
            x is not None and x.dtype == object for x in (self.generator.rates, self.given_law)
        )

    @property
    def varies(self) -> bool:
        """Whether its rates read the time or inputs. They then have no numbers to give."""
        rates = self.generator.rates
        return rates.dtype == object and self._cache("varies", lambda: not is_fixed(rates))

    def at(self, values: Floats) -> "FiniteChain":
        if not self.is_symbolic:
            return self
        given = self.given_law
        rates, law = self._cache(
            "numbers",
            lambda: (Numbers(self.generator.rates), Numbers([] if given is None else given)),
        )
        generator = self.generator.with_rates(rates.at(values))
        given = None if given is None else law.at(values)
        return FiniteChain(
            generator, self.values, self.state_names, given, self.enters, self.is_observed
        )

    def initial_law(self) -> Floats:
        """If the chain enters, this is the stationary law, until the labels are known."""
        return self.generator.stationary if self.given_law is None else self.given_law

    def entry_law(self, classes: NDArray[Any], entered: Any = None) -> Floats:
        """The stationary law just after a jump into the class `entered`, or into any other."""
        key = classes.tobytes(), entered
        return self._cache(key, lambda: self._entry_law(classes, entered))

    def _entry_law(self, classes: NDArray[Any], entered: Any) -> Floats:
        inflow = self.generator.inflow(self.generator.stationary, classes)
        if entered is not None:
            inflow[classes != entered] = 0
        if not inflow.any():
            raise ModelError(
                "in its stationary regime the chain never enters the first label, so there is no "
                "entry law; give `initial` as a state or as probabilities"
            )
        return np.asarray(inflow / inflow.sum())

    def initial(self) -> CategoricalSampler:
        return CategoricalSampler.of(self.initial_law())

    def exit_rate(self, index: Expr) -> Expr:
        return by_index(self.generator.exits(), index)

    def kernel(self, index: Expr) -> CategoricalSampler:
        """The law of the next state."""
        own = self.generator
        return CategoricalSampler(own.size, own.sources, own.targets, own.rates, index)
