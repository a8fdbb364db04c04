"""The base of the signals."""

from __future__ import annotations

import functools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._base.arrays import Floats
from ..._base.running import Seed
from ..._base.time import Axis, TimesLike
from ..._data.inputs import InputsLike
from ..._formula.assumptions import current_values
from ..._formula.context import parameter_point
from ..._formula.frozen import frozen
from ..._formula.program import Formula
from ..._formula.scope import Scope, SymbolicScope
from ..._formula.snapshot import Snapshot
from ..._formula.trace import Tracer
from ..._laws.distribution import Distribution
from ..._problem.dynamics import Dynamics
from ..._simulation.path import Path
from ..._simulation.simulate import simulate_signal
from ..._stored import Stored
from ..record_scope import scopes_of_a_simulation
from .components import Names, names_of


class Signal(Stored, ABC):
    """The base class of the signals, which are the hidden processes of models."""

    @abstractmethod
    def _initial(self) -> Distribution: ...

    @abstractmethod
    def _dynamics(self, tracer: Tracer) -> Dynamics: ...

    @property
    def _names(self) -> Names:
        return names_of(getattr(self, "initial", None))

    def _tracer(self, start: float, end: float, axis: Axis, scope: Scope | None = None) -> Tracer:
        initial = self._initial()
        return Tracer(
            lambda: self._probes, initial.size, initial.vector, start, end, axis, self._names, scope
        )

    def _frozen(
        self, arguments: dict[str, Any], kinds: Sequence[Any] | None = None
    ) -> dict[str, Any]:
        """Arguments, with the functions of this signal's state in the form that is stored."""
        tracer = self._tracer(0, 1, Axis(), SymbolicScope(kinds))
        return {name: frozen(value, tracer.drawing(name)) for name, value in arguments.items()}

    def _recipe(self) -> tuple[str, dict[str, Any]]:
        name, arguments = super()._recipe()
        return name, self._frozen(arguments)

    @functools.cached_property
    def _probes(self) -> Floats:
        """States near the initial law: scaled, and so mostly still in range."""
        initial = self._initial()
        shape = (8, initial.size)
        draws = Formula(initial.draw(), initial.size)(0, np.zeros(shape), values=current_values()).T
        factors = 0.5 + np.arange(1, draws.size + 1).reshape(shape) ** 2 * 0.618034 % 1
        return np.vstack([draws[:2], self._nearby(draws, factors)[2:]])

    def _nearby(self, draws: Floats, factors: Floats) -> Floats:
        return np.where(draws == 0, factors - 0.75, draws * factors)

    def _shown(self, states: Floats) -> Any:
        """From states (..., size) as the core has them to what users see."""
        return states if self._initial().vector else states[..., 0]

    def _hidden(self, values: Any) -> Floats:
        """The other way, to (n, size)."""
        return np.reshape(values, (-1, self._initial().size))

    def simulate(
        self,
        times: TimesLike,
        paths: int | None = None,
        *,
        rng: Seed | None = None,
        threads: int | None = None,
        max_step: float | None = None,
        unit: str | None = None,
        progress: bool | None = None,
        inputs: InputsLike | None = None,
    ) -> Path:
        """Draws paths of the signal.

        Parameters
        ----------
        times : array_like
            The sorted times at which to record the state. The initial law holds at the first.
        paths : int, optional
            The number of independent paths. By default there is one, and the result has no axis for
            paths.
        rng, threads, progress : optional
            As for `filter`.
        max_step : float, optional
            The longest step, for a signal that is not simulated exactly. By default it is chosen to
            keep the bias below the Monte Carlo error.
        unit, inputs : optional
            As for `Samples` at those times.

        Returns
        -------
        Path
            Its `values` have shape ([paths,] times[, d]). It also lists the jumps.

        Examples
        --------
        >>> signal = jf.Levy(sigma=1, jump_rate=2, jump=jf.Normal(0, 1))
        >>> signal.simulate(np.linspace(0, 1, 11), paths=100, rng=0).values.shape
        (100, 11)
        """
        scopes = scopes_of_a_simulation(times, unit, inputs)

        def trace(window: tuple[float, float], axis: Axis) -> tuple[Tracer, Dynamics]:
            key, last = (window, axis, axis.clock), self.__dict__.get("_last_trace")
            may_keep = inputs is None and parameter_point.get() is None
            if may_keep and last and last[0] == key and last[1].is_current():
                return last[2:]  # type: ignore[no-any-return]
            snapshot, tracer = Snapshot(self), self._tracer(*window, axis, scopes(window))
            traced = tracer, self._dynamics(tracer)
            if may_keep:
                self._set(_last_trace=(key, snapshot, *traced))
            return traced

        return simulate_signal(self, times, paths, rng, threads, max_step, unit, progress, trace)
