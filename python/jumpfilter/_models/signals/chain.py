"""Markov chains on finitely many states. Inside the package, a state is its index."""

from __future__ import annotations

import functools
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Protocol, cast

import numpy as np
from numpy.typing import NDArray

from ..._base.arrays import Floats, HasArray, NumbersLike, parameter, regular
from ..._base.errors import ModelError
from ..._base.signatures import Function
from ..._base.time import Axis
from ..._formula.assumptions import coefficient, current_numbers
from ..._formula.breaks import CONSTANT, time_degree
from ..._formula.context import refuse
from ..._formula.frozen import frozen
from ..._formula.graph import TIME, ZERO, component, parameters_read, state
from ..._formula.program import Formula
from ..._formula.scope import Scope, SymbolicScope
from ..._formula.symbolic import lift, objects
from ..._formula.trace import Tracer, is_function
from ..._formula.user import UserFunction
from ..._laws.discrete import Categorical
from ..._laws.distribution import Distribution
from ..._laws.indexed import CategoricalSampler
from ..._problem.chain import FiniteChain
from ..._problem.dynamics import Deferred, Dynamics
from ..._problem.generator import Generator
from ..._stored import Stored, stored
from .chain_tracer import ChainTracer
from .components import Names, describe_state, names_of
from .signal import Signal


class SparseMatrix(Protocol):
    def tocsr(self) -> Any: ...


@stored
class MarkovChain(Signal):
    """A Markov chain in continuous time on finitely many states.

    It jumps from state i to state j at `rates[i][j]`. Its filter is exact, and a result has the
    probability of each state in `probs`.

    An observation's functions get the value of the present state. A list with an entry for each
    state may take the place of such a function, as in `jf.PointProcess([3, 1])`.

    Parameters
    ----------
    rates : array_like, sparse matrix or callable
        The (n, n) matrix of rates. Its diagonal is all zero, or minus the sums of the rows. A
        function `rates(t)`, `rates(inputs)` or `rates(t, inputs)` may give the matrix; its
        parameters must have these names.
    initial : str, float, array_like or dict, default "stationary"
        The law at the start of a record. It is one of these:

        - "stationary" is the stationary law, which must be unique.
        - "entry" is the stationary law on entering the first label that `NoiseFree` shows.
        - "observed" takes the first sample as given, so that it adds nothing to the loglik.
        - A vector, or a dict by the names of the states, gives their probabilities.
        - The name or the value of one state starts the chain there.
    values : array_like, optional
        The number that each state stands for, or a row of numbers for each. By default they are 0
        to n - 1.
    names : list, optional
        A different name for each state. Results use them, and exact samples may too.

    Examples
    --------
    A rate of events switches between 3 and 1, and a long silence points to the low one:

    >>> chain = jf.MarkovChain([[0, 0.1], [0.1, 0]], names=["high", "low"])
    >>> model = jf.Model(chain, jf.PointProcess([3, 1]))
    >>> result = jf.filter(model, jf.Events([0.2, 0.5, 0.6], start=0, end=3))
    >>> result.states, result.probs[-1].round(2)
    (['high', 'low'], array([0.09, 0.91]))
    """

    rates: NumbersLike | SparseMatrix | Function
    initial: NumbersLike | Categorical | Mapping[Any, Any] | str = "stationary"
    values: NumbersLike | None = None
    names: Sequence[Hashable] | HasArray | None = None

    if TYPE_CHECKING:

        @property
        def _chain(self) -> FiniteChain: ...

    def __post_init__(self) -> None:
        self._keep_copies()
        generator = Generator.read(
            np.zeros((self._count_states(),) * 2) if is_function(self.rates) else self.rates
        )
        if hasattr(self.rates, "tocsr"):
            self._set(rates=cast(Any, self.rates).copy())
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
        if self._names and values.ndim == 1:
            values = values[:, None]
        law = self._read_initial(generator, values, names)
        way = self.initial if isinstance(self.initial, str) else None
        is_observed = way == "observed" and way not in (names or ())
        self._set(
            _chain=FiniteChain(
                generator, values, names or range(n), law, way == "entry", is_observed
            )
        )

    def _count_states(self) -> int:
        """For rates that are a function, which has no record to be called on as yet."""
        for given in (self.names, self.values):
            if given is not None and regular(given, "names or values").ndim:
                return len(cast(Any, given))
        rates = cast(Function, self.rates)
        user = UserFunction(rates, "rates", False, scope=SymbolicScope()).at_state(np.zeros(1))
        try:
            return len(user.on_symbols(TIME, np.zeros(1)))
        except Exception:
            return int(user.checked_call(0, np.zeros(1), _count_rows))

    def _traced_chain(self, tracer: Tracer) -> FiniteChain:
        chain = self._chain
        if not is_function(self.rates):
            return chain
        matrix = tracer.within(tracer.scope.for_rates()).of_time(self.rates, "rates")
        if np.shape(np.array(matrix, dtype=object)) != (chain.size,) * 2:
            raise ModelError(
                f"rates must give a square matrix with a row for each of the {chain.size} states"
            )
        generator = Generator.of_expressions(objects(matrix), "rates")
        if chain.given_law is None:
            _ = generator.recurrent
        traced = replace(chain, generator=generator)
        if traced.varies and chain.enters:
            raise ModelError(
                "initial='entry' needs rates that are constant; give a state or probabilities"
            )
        return traced

    def _recipe(self) -> tuple[str, dict[str, Any]]:
        name, arguments = Stored._recipe(self)
        tracer = Tracer(lambda: np.zeros((8, 1)), 1, False, 0, 1, Axis(), scope=SymbolicScope())
        return name, arguments | {
            "rates": frozen(self.rates, tracer) if is_function(self.rates) else self.rates
        }

    @property
    def _names(self) -> Names:
        """A dict whose keys all name states gives their probabilities, and names no components."""
        if isinstance(self.initial, dict) and self.initial and self.names is not None:
            states = np.ravel(np.array(self.names, dtype=object)).tolist()
            if all(key in states for key in self.initial):
                return None
        return names_of(self.initial)

    def _read_initial(
        self, generator: Generator, values: NDArray[Any], names: list[Any] | None
    ) -> Floats | None:
        """None if it comes from the stationary law, which is computed on first use."""
        initial, n = self.initial, generator.size
        if isinstance(initial, str) and initial in ("stationary", "entry"):
            _ = is_function(self.rates) or generator.recurrent
            return None
        if isinstance(initial, str) and initial == "observed" and initial not in (names or ()):
            return np.full(n, 1 / n)
        if self._names:
            initial = _law_of_values(describe_state(initial, self._names, "initial"), values)
        elif isinstance(initial, dict):
            initial = [initial.get(name, 0.0) for name in names or ()]
        initial = initial.probs if isinstance(initial, Categorical) else initial
        if regular(initial, "initial").ndim == 0:
            known = (names or []) if isinstance(initial, str) else values.tolist()
            if known.count(initial) != 1:
                raise ModelError(
                    f"initial is {initial!r}; it must be 'stationary', 'entry', {n} probabilities, "
                    "'observed', or the name or the value of one state"
                )
            return np.asarray(np.arange(n) == known.index(initial), dtype=float)
        law = coefficient(initial, "initial", ndim=1, low=0)
        if len(law) != n or abs(np.sum(law) - 1) > 1e-6:
            raise ModelError(
                f"initial has {len(law)} entries that sum to {current_numbers(law).sum():.9g}; it "
                f"needs a probability for each of the {n} states, summing to 1"
            )
        return np.asarray(law / np.sum(law))

    def _initial(self) -> Distribution:
        if is_function(self.rates):  # which serves only to check functions on
            return CategoricalSampler.of(np.ones(self._chain.size))
        return self._chain.initial()

    def _tracer(self, start: float, end: float, axis: Axis, scope: Scope | None = None) -> Tracer:
        return ChainTracer(self._chain, start, end, axis, self._names, scope)

    def _dynamics(self, tracer: Tracer) -> Dynamics:
        return (
            self._moving_as(self._traced_chain(tracer))
            if is_function(self.rates)
            else self._own_dynamics
        )

    @functools.cached_property
    def _own_dynamics(self) -> Dynamics:
        return self._moving_as(self._chain)

    @staticmethod
    def _moving_as(chain: FiniteChain) -> Dynamics:
        x = component(0)
        kernel = chain.kernel(x)
        return Dynamics(
            chain.initial(),
            [ZERO],
            [[ZERO]],
            chain.exit_rate(x),
            Deferred(kernel.draw),
            [x],
            [],
            not chain.varies or time_degree(list(chain.generator.rates)) == CONSTANT,
            kernel=kernel,
            chain=chain,
            kind="chain",
        )

    def _shown(self, states: Floats) -> NDArray[Any]:
        return self._chain.values[states[..., 0].astype(np.intp)]

    def _hidden(self, values: NDArray[Any]) -> Floats:
        """Of states with equal values, the first stands for all."""
        rows = self._chain.values.reshape(self._chain.size, -1)
        both = np.vstack([rows, np.reshape(values, (-1, rows.shape[1]))])
        _, firsts, which = np.unique(both, axis=0, return_index=True, return_inverse=True)
        return firsts[which.ravel()[len(rows) :], None].astype(float)


class Nothing(MarkovChain):
    """What a model hides if its signal is None."""

    def _tracer(self, start: float, end: float, axis: Axis, scope: Scope | None = None) -> Tracer:
        tracer = ChainTracer(self._chain, start, end, axis, None, scope)
        tracer.takes_lists_by_state = False
        return tracer


def _count_rows(matrix: Any) -> int:
    try:
        return len(matrix)
    except TypeError:
        raise TypeError("it must give a square matrix") from None


def _law_of_values(law: Distribution, values: NDArray[Any]) -> Floats:
    """The probability of each state, from a law of its values."""
    if law.size != values.shape[1]:
        raise ModelError(
            f"initial names {law.size} components, but each row of values has {values.shape[1]}; "
            "give a column of values for each name"
        )
    log_mass = law.log_density(state(law.size), [lift(True)] * law.size)
    if parameters_read([log_mass]):
        refuse("the law of a chain's values needs numbers")
    probs = np.exp(Formula([log_mass], law.size)(0, values.astype(float))[0])
    if not law.discrete or abs(probs.sum() - 1) > 1e-6:
        raise ModelError(
            "initial must give numbers or discrete laws whose every outcome is the values of just "
            "one state; check it against values"
        )
    return np.asarray(probs)
