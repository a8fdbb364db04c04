"""The base of the signals."""

import functools
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arrays import Floats
from .._formula.frozen import frozen
from .._formula.program import Formula
from .._formula.trace import Tracer
from .._laws.distribution import Distribution, Independent, PointMass, require_size
from .._stored import Stored
from .._time import Axis
from .dynamics import Dynamics

if TYPE_CHECKING:
    from .path import Path


class Signal(Stored, ABC):
    @abstractmethod
    def _initial(self) -> Distribution: ...

    @abstractmethod
    def _dynamics(self, tracer: Tracer) -> Dynamics: ...

    def _tracer(self, start: float, end: float, axis: Axis) -> Tracer:
        initial = self._initial()
        return Tracer(lambda: self._probes, initial.size, initial.vector, start, end, axis)

    def _frozen(self, arguments: dict[str, Any]) -> dict[str, Any]:
        """Arguments, with the functions of this signal's state in the form that is stored."""
        tracer = self._tracer(0, 1, Axis())
        return {name: frozen(value, tracer) for name, value in arguments.items()}

    def _recipe(self) -> tuple[str, dict[str, Any]]:
        name, arguments = super()._recipe()
        return name, self._frozen(arguments)

    @functools.cached_property
    def _probes(self) -> Floats:
        """States near the initial law: scaled, and so mostly still in range."""
        initial = self._initial()
        shape = (8, initial.size)
        draws = Formula(initial.draw(), initial.size)(0, np.zeros(shape)).T
        factors = 0.5 + np.arange(1, draws.size + 1).reshape(shape) ** 2 * 0.618034 % 1
        nearby = np.where(draws == 0, factors - 0.75, draws * factors)
        return np.vstack([draws[:2], nearby[2:]])

    def _shown(self, states: Floats) -> Any:
        """From states (..., size) as the core has them to what users see."""
        return states if self._initial().vector else states[..., 0]

    def _hidden(self, values: Any) -> Floats:
        """The other way, to (n, size)."""
        return np.reshape(values, (-1, self._initial().size))

    def simulate(
        self,
        times: Any,
        paths: int | None = None,
        *,
        rng: Any = None,
        threads: int | None = None,
        max_step: float | None = None,
        unit: str | None = None,
        progress: bool | None = None,
    ) -> "Path":
        """Draws one path, or `paths` of them, at sorted times. The initial law holds at the first.

        `max_step` matters only to a signal that is not simulated exactly; by default it is chosen
        to keep the bias below the Monte Carlo error.
        """
        from .._simulate import simulate_signal

        return simulate_signal(self, times, paths, rng, threads, max_step, unit, progress)


def fit_to_state(law: Distribution, size: int, vector: bool, owner: str) -> Distribution:
    """A plain number stands for every component; any other law must have the state's size."""
    if vector and isinstance(law, PointMass) and law.value.op == "constant":
        return Independent([law] * size)
    require_size(law, size, owner, "the state")
    return Independent([law]) if vector and not law.vector else law
