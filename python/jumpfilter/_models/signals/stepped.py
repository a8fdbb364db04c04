"""Signals in discrete time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY
from typing import Any

import numpy as np

from ..._base.arrays import Floats, parameter
from ..._base.errors import ModelError
from ..._base.signatures import Function
from ..._formula.graph import TIME, ZERO, state
from ..._formula.symbolic import Expr
from ..._formula.trace import Tracer, holds_function
from ..._laws.distribution import Distribution, Drawn
from ..._problem.dynamics import Clock, Dynamics
from ..._stored import stored
from ..arguments import StateLaw
from .components import Names, describe_state, in_order
from .signal import Signal
from .transition import traced_transition


@stored
class Stepped(Signal):
    """A signal in discrete time, which takes a step every `dt` and holds still in between.

    The steps end at start + dt, start + 2 dt and so on, where the start is the time of the initial
    law. A time within dt / 1000 of a step's end counts as that end. It is filtered by `Particles`.

    Parameters
    ----------
    step : callable
        `step(x)` or `step(x, t)` gives the next state, where t is the time at which the step
        starts. It gets its random values from `draw`, or returns laws. A name that a dict leaves
        out keeps its value. It may also take `inputs`, as `Model` explains.
    dt : float
        The length of a step, in the data's unit of time.
    initial : law, float, list or dict
        The law of the state at the start. It sets the dimension, and a dict names the components.

    Examples
    --------
    Ricker's population model:

    >>> def step(n):
    ...     return 44.7 * n * np.exp(-n + jf.draw(jf.Normal(0, 0.3)))
    >>> signal = jf.Stepped(step, dt=1, initial=7)
    >>> model = jf.Model(signal, jf.Sampled(lambda n: jf.Poisson(10 * n)))
    >>> jf.filter(model, jf.Samples([1, 2, 3], [3, 95, 0], start=0), rng=0).mean.shape
    (3,)
    """

    step: Function | Mapping[str, Any]
    _: KW_ONLY
    dt: float
    initial: StateLaw

    def __post_init__(self) -> None:
        self._keep_copies()
        self._set(dt=read_step(self.dt, "dt"))
        self._initial()
        if not holds_function(self.step):
            raise ModelError(
                f"step is {self.step!r}; it must be a function that gives the next state"
            )
        in_order(self.step, self._names, "step")  # for its checks

    def _initial(self) -> Distribution:
        return describe_state(self.initial, self._names, "initial")

    def _nearby(self, draws: Floats, factors: Floats) -> Floats:
        """A component that starts whole may be a count, which a binomial law needs whole."""
        nearby, is_whole = super()._nearby(draws, factors), np.all(draws % 1 == 0, axis=0)
        nearby[::2, is_whole] = np.rint(draws * factors + 4 * factors * (draws == 0))[::2, is_whole]
        return nearby

    def _dynamics(self, tracer: Tracer) -> Dynamics:
        law = traced_transition(tracer.at_instants(), self.step, "step", tracer.state)
        return in_steps(self._initial(), law.draw(), self.dt, self._names)


def read_step(value: Any, name: str) -> float:
    if (length := float(parameter(value, name))) <= 0:
        raise ModelError(f"{name} is {length:g}; it is the length of a step, and must be positive")
    return length


def in_steps(initial: Distribution, step: Sequence[Expr], dt: float, names: Names) -> Dynamics:
    """A hidden component keeps the time of the start, so that a saved state knows its steps."""
    size = initial.size + 1
    return Dynamics(
        Drawn([*initial.draw(), TIME], initial.vector),
        [ZERO] * size,
        [[ZERO]] * size,
        ZERO,
        state(size),
        state(size),
        [],
        exact=True,
        clock=Clock(step, dt, origin=initial.size),
        hidden=1,
        names=names,
        kind="stepped",
    )
