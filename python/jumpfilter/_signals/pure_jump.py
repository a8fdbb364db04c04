"""Markov jump processes on R^d."""

from dataclasses import KW_ONLY
from typing import Any

from .._formula.breaks import CONSTANT, time_degree
from .._formula.graph import NON_NEGATIVE, ZERO
from .._formula.trace import Tracer, is_function
from .._laws.distribution import Distribution
from .._laws.law import checked, describe
from .._stored import stored
from .dynamics import Dynamics
from .signal import Signal, fit_to_state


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
        if not is_function(self.kernel):
            self._kernel(self.kernel)

    def _initial(self) -> Distribution:
        return describe(self.initial, "initial")

    def _kernel(self, value: Any) -> Distribution:
        initial = self._initial()
        return fit_to_state(describe(value, "kernel"), initial.size, initial.vector, "kernel")

    def _dynamics(self, tracer: Tracer) -> Dynamics:
        rate = checked(tracer(self.rate, "rate"), NON_NEGATIVE, "rate", ndim=0).item()
        kernel, still = self._kernel(tracer(self.kernel, "kernel")), [ZERO] * tracer.size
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
        )
