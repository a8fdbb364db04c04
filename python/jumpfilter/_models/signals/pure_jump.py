"""Markov jump processes on R^d."""

from __future__ import annotations

from dataclasses import KW_ONLY
from typing import Any

from ..._base.arrays import NumbersLike
from ..._base.signatures import Function
from ..._formula.breaks import CONSTANT, time_degree
from ..._formula.graph import NON_NEGATIVE, ZERO, state
from ..._formula.trace import Tracer, holds_function, is_function
from ..._laws.distribution import Distribution
from ..._laws.law import checked
from ..._problem.dynamics import Dynamics
from ..._stored import stored
from ..arguments import StateLaw
from .components import Names, describe_state, fit_to_state, in_order
from .signal import Signal
from .transition import traced_transition


@stored
class JumpProcess(Signal):
    """A Markov process that holds still between jumps, with a real number or a vector as its state.

    In the state x it jumps at `rate(x)`, to a draw from the law `kernel(x)`. It is simulated
    exactly, unless its rate changes continuously in time. Both functions may also take `t` and
    `inputs`, as `Model` explains.

    Parameters
    ----------
    rate : float or callable
        The rate of jumps, or a function `rate(x)` that gives it.
    kernel : law, float, list, dict or callable
        The law of the new state itself, and not of the change. A function `kernel(x)` returns a
        law, or a value that it may compute with `draw`. A name that a dict leaves out keeps its
        value.
    initial : law, float, list or dict
        The law of the state at the start. It sets the dimension, and a dict names the components.

    Examples
    --------
    A level is drawn anew at each change point:

    >>> level = jf.JumpProcess(rate=0.1, kernel=jf.Normal(0, 3), initial=jf.Normal(0, 3))
    >>> model = jf.Model(level, jf.Sampled(lambda x: jf.Normal(x, 0.5)))
    >>> data = jf.Samples([0, 1, 2, 3], [0.1, -0.2, 4.0, 4.1])
    >>> jf.filter(model, data, jf.Grid(), jumps=True).jump_prob > 0.5
    array([False, False,  True, False])
    """

    _: KW_ONLY
    rate: NumbersLike | Function
    kernel: StateLaw | Function
    initial: StateLaw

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
