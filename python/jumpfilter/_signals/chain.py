"""Markov chains on finitely many states. Inside the package, a state is its index."""

import functools
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats, parameter, regular
from .._errors import ModelError
from .._formula.graph import ZERO, component
from .._formula.trace import Tracer
from .._laws.discrete import Categorical
from .._laws.distribution import Distribution
from .._laws.indexed import Lottery, by_index
from .._stored import stored
from .._time import Axis
from .chain_tracer import ChainTracer
from .dynamics import Deferred, Dynamics
from .generator import Generator
from .signal import Signal


class _Checked:
    """What a chain keeps of its arguments."""

    _generator: Generator
    _values: NDArray[Any]
    _names: list[Any] | None
    _given: Floats | None
    _entry_laws: dict[Any, Floats]


@stored
class MarkovChain(Signal, _Checked):
    """A chain that jumps from state i to j at `rates[i, j]`, a dense or a scipy.sparse matrix.

    The diagonal is all zero or minus the row sums. `initial` is "stationary", "entry" (the
    stationary law on entering the first observed label), probabilities, or one state's name or
    value. Functions see the states' `values`, by default 0 to n - 1.
    """

    rates: Any
    initial: Any = "stationary"
    values: Any = None
    names: Any = None

    def __post_init__(self) -> None:
        self._keep_copies()
        generator = Generator.read(self.rates)
        if hasattr(self.rates, "tocsr"):
            self._set(rates=self.rates.copy())
        n = generator.size
        values = np.arange(n) if self.values is None else regular(self.values, "values")
        if parameter(values, "values", ndim=2).ndim == 0 or len(values) != n:
            raise ModelError(
                f"values has shape {values.shape}; give one for each of the {n} states"
            )
        values = values.astype(np.int64 if values.dtype.kind in "biu" else float)
        names = None if self.names is None else regular(self.names, "names").ravel().tolist()
        if names is not None and not (
            all(isinstance(x, Hashable) for x in names) and len(names) == len(set(names)) == n
        ):
            raise ModelError(f"names must hold a different name for each of the {n} states")
        self._set(_generator=generator, _values=values, _names=names, _entry_laws={})
        self._set(_given=self._read_initial())

    def _read_initial(self) -> Floats | None:
        """None if it comes from the stationary law, which is computed on first use."""
        initial, n = self.initial, self._generator.size
        if isinstance(initial, str) and initial in ("stationary", "entry"):
            _ = self._generator.recurrent
            return None
        initial = initial.probs if isinstance(initial, Categorical) else initial
        if regular(initial, "initial").ndim == 0:
            known = (self._names or []) if isinstance(initial, str) else self._values.tolist()
            if known.count(initial) != 1:
                raise ModelError(
                    f"initial is {initial!r}; it must be 'stationary', 'entry', {n} probabilities, "
                    "or the name or the value of one state"
                )
            return np.asarray(np.arange(n) == known.index(initial), dtype=float)
        law = parameter(initial, "initial", ndim=1, low=0)
        if len(law) != n or abs(law.sum() - 1) > 1e-6:
            raise ModelError(
                f"initial has {len(law)} entries that sum to {law.sum():.9g}; it needs a "
                f"probability for each of the {n} states, summing to 1"
            )
        return np.asarray(law / law.sum())

    @property
    def _enters(self) -> bool:
        return isinstance(self.initial, str) and self.initial == "entry"

    def _law(self) -> Floats:
        """The initial law. For "entry" it is the stationary one, until the labels are known."""
        return self._generator.stationary if self._given is None else self._given

    def _entry_law(self, classes: NDArray[Any], entered: Any = None) -> Floats:
        """The stationary law just after a jump into the class `entered`, or into any other."""
        key = classes.tobytes(), entered
        if key not in self._entry_laws:
            self._entry_laws[key] = self._entering(classes, entered)
        return self._entry_laws[key]

    def _entering(self, classes: NDArray[Any], entered: Any) -> Floats:
        inflow = self._generator.inflow(self._generator.stationary, classes)
        if entered is not None:
            inflow[classes != entered] = 0
        if not inflow.any():
            raise ModelError(
                "in its stationary regime the chain never enters the first label, so there is no "
                "entry law; give `initial` as a state or as probabilities"
            )
        return np.asarray(inflow / inflow.sum())

    def _initial(self) -> Distribution:
        return Lottery.of(self._law())

    def _tracer(self, start: float, end: float, axis: Axis) -> Tracer:
        return ChainTracer(self._values, start, end, axis)

    def _dynamics(self, tracer: Tracer) -> Dynamics:
        return self._own_dynamics

    @functools.cached_property
    def _own_dynamics(self) -> Dynamics:
        generator, x = self._generator, component(0)
        kernel = Lottery(generator.size, generator.sources, generator.targets, generator.rates, x)
        rate = by_index(generator.exits(), x)
        return Dynamics(
            self._initial(),
            [ZERO],
            [[ZERO]],
            rate,
            Deferred(kernel.draw),
            [x],
            [],
            True,
            kernel=kernel,
            chain=self,
        )

    def _shown(self, states: Floats) -> NDArray[Any]:
        return self._values[states[..., 0].astype(np.intp)]

    def _hidden(self, values: NDArray[Any]) -> Floats:
        """Of states with equal values, the first stands for all."""
        rows = self._values.reshape(self._generator.size, -1)
        both = np.vstack([rows, np.reshape(values, (-1, rows.shape[1]))])
        _, firsts, which = np.unique(both, axis=0, return_index=True, return_inverse=True)
        return firsts[which.ravel()[len(rows) :], None].astype(float)

    def _state_names(self) -> Sequence[Any]:
        return self._names or range(self._generator.size)
