"""Gives SciPy's newer random variables the methods of its frozen distributions."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

_METHODS = {"cdf": "cdf", "sf": "ccdf", "ppf": "icdf", "isf": "iccdf"}


class RandomVariable:
    """Each method takes a value and then the parameters, which `make` takes by their names."""

    def __init__(
        self, make: Callable[..., Any], name: str, names: Sequence[str], example: Any
    ) -> None:
        self.name, self._make, self._names = name, make, names
        is_discrete = any(x.__name__ == "DiscreteDistribution" for x in type(example).__mro__)
        density = "logpmf" if is_discrete else "logpdf"
        for ours, theirs in {**_METHODS, density: density}.items():
            setattr(self, ours, self._method(theirs))

    def _at(self, parameters: Sequence[Any]) -> Any:
        return self._make(**dict(zip(self._names, parameters, strict=True)))

    def _method(self, name: str) -> Callable[..., Any]:
        def method(value: Any, *parameters: Any) -> Any:
            return getattr(self._at(parameters), name)(value) if np.size(value) else value

        return method

    def rvs(self, *parameters: Any, size: int, random_state: np.random.Generator) -> Any:
        variable = self._at(parameters)
        return variable.sample(() if any(map(np.ndim, parameters)) else size, rng=random_state)

    def stats(self, *parameters: Any) -> tuple[Any, Any]:
        return self._at(parameters).mean(), self._at(parameters).variance()

    def support(self, *parameters: Any) -> Any:
        return self._at(parameters).support()
