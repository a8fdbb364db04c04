"""Markov jump processes on R^d."""

from dataclasses import KW_ONLY
from typing import Any

from ..._formula.breaks import CONSTANT, time_degree
from ..._formula.graph import NON_NEGATIVE, ZERO, state
from ..._formula.trace import Tracer, holds_function, is_function
from ..._laws.distribution import Distribution
from ..._laws.law import checked
from ..._problem.dynamics import Dynamics
from ..._stored import stored
from .components import Names, describe_state, fit_to_state, in_order
from .signal import Signal
from .transition import traced_transition


@stored
class JumpProcess(Signal):
    """It waits at `rate(x)`, then moves to a draw from the law `kernel(x)`, possibly x itself."""

    _: KW_ONLY
    rate: Any
    kernel: Any
    initial: Any

    def __post_init__(self) -> None:
        self._keep_copies()
        self._initial()
        if not is_function(self.rate):
            checked(self.rate, NON_NEGATIVE, "rate", ndim=0)
        if holds_function(self.kernel):
            in_order(self.kernel, self._names, "kernel")  # for its checks
        else:
            self._kernel(self.kernel, self._names)

    def _initial(self) -> Distribution:
        return describe_state(self.initial, self._names, "initial")

    def _kernel(self, value: Any, names: Names) -> Distribution:
        initial = self._initial()
        law = describe_state(value, names, "kernel", defaults=state(initial.size))
        return fit_to_state(law, initial.size, initial.vector, "kernel")

    def _dynamics(self, tracer: Tracer) -> Dynamics:
        rate = checked(tracer(self.rate, "rate"), NON_NEGATIVE, "rate", ndim=0).item()
        kernel = traced_transition(tracer, self.kernel, "kernel", tracer.state)
        still = [ZERO] * tracer.size
        exact = time_degree([rate]) == CONSTANT
        return Dynamics(
            self._initial(),
            still,
            [[ZERO] for _ in still],
            rate,
            kernel.draw(),
            tracer.state,
            [],
            exact,
            kernel=kernel,
            names=self._names,
        )
