"""Lays out a scalar signal for the core. See `GridModel` there."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._errors import ModelError
from .._formula.graph import LARGEST, TIME, ZERO, component, depends_on, dot, new_inputs, value_of
from .._formula.linear import linear_rows
from .._formula.program import compile_program
from .._formula.rules import where
from .._formula.symbolic import lift
from .._laws.continuous import Uniform
from .._laws.distribution import Distribution, Independent, PointMass, Rescaled
from .._laws.tails import Tails, rescaled, tails_of
from .._native import core
from .._signals.dynamics import Dynamics
from .guarded import guarded

_X = component(0)


class GridSignal:
    def __init__(self, dynamics: Dynamics, may_be_positive: bool) -> None:
        """`may_be_positive` is false if the bounds ask for states at or below zero."""
        if dynamics.chain is not None:
            raise ModelError("Grid needs a state on the real line; for a chain use jf.Exact()")
        if dynamics.switch is not None:
            raise ModelError("Grid cannot follow the regime of Switching; use jf.Particles()")
        if dynamics.size != 1:
            raise ModelError(
                f"Grid needs a scalar state, but this one has {dynamics.size} components; use "
                "jf.Particles()"
            )
        self._dynamics = dynamics
        initial = _tails(dynamics.initial, "initial")
        jump = _tails(dynamics.kernel or dynamics.leap, "jump") if dynamics.has_jumps else None
        self.logarithmic = (_is_a_scale(dynamics) and may_be_positive) or (
            dynamics.multiplicative
            and _stays_above(dynamics.initial, 0)
            and (jump is None or dynamics.log_leap or _stays_above(dynamics.leap, -1))
        )
        law = _through(initial, np.log, np.exp) if self.logarithmic else initial
        self.model = core.GridModel(
            self.logarithmic,
            self._unit(),
            _grid_law(law, dynamics.initial.discrete, relative=False)[0],
            dynamics.warm_up,
        )
        self.reads_time = False  # the law of the jumps does
        self.is_dense = False  # each node has a law of jumps of its own
        self.spreads_unevenly = False  # or a normal law of its own
        self.diffuses = False
        self._add_flow()
        if jump is not None:
            self._add_jumps(jump)

    def coordinates(self, bounds: tuple[float, float] | None) -> tuple[float, float]:
        if bounds is None:
            return -math.inf, math.inf
        if self.logarithmic and bounds[0] <= 0:
            raise ModelError(
                f"bounds is {bounds}, but the grid of a Merton signal is even in the logarithm; "
                "give positive bounds"
            )
        return (math.log(bounds[0]), math.log(bounds[1])) if self.logarithmic else bounds

    def _add_flow(self) -> None:
        dynamics = self._dynamics
        if dynamics.only_jumps:
            return
        drift, variance = dynamics.drift[0], dot(dynamics.diffusion[0], dynamics.diffusion[0])
        if self.logarithmic:
            rows = linear_rows([drift, *dynamics.diffusion[0]], [_X]) or []
            growth, *spreads = (row[0] for row in rows)
            variance = dot(spreads, spreads)
            drift = growth - variance / 2
        even_noise = not depends_on([variance], _X)
        invariant = even_noise and not depends_on([drift], _X)
        self.spreads_unevenly = value_of(variance) != 0 and not invariant
        self.diffuses = value_of(variance) != 0
        self.model.set_flow(
            guarded([drift, variance]),
            diffuses=self.diffuses,
            linear=even_noise and linear_rows([drift], [_X]) is not None,
            invariant=invariant,
        )

    def _add_jumps(self, tails: Tails) -> None:
        dynamics = self._dynamics
        given = dynamics.kernel or dynamics.leap
        assert given is not None
        if dynamics.multiplicative and self.logarithmic != dynamics.log_leap:
            maps = (np.log1p, np.expm1) if self.logarithmic else (np.expm1, np.log1p)
            tails = _through(tails, *maps)
        if self.logarithmic and dynamics.kernel is not None:
            tails = _through(tails, np.log, np.exp)
        if dynamics.multiplicative and not self.logarithmic:
            tails = rescaled(tails, _X, ZERO, discrete=False)
        law, reads_state = _grid_law(tails, given.discrete, relative=dynamics.kernel is None)
        self.model.set_jumps(guarded([dynamics.rate]), not depends_on([dynamics.rate], _X), law)
        self.reads_time = depends_on(dynamics.jumped, TIME)
        self.is_dense = reads_state or dynamics.kernel is not None

    def _unit(self) -> float:
        """The distance between the atoms of the jumps, or else of the initial law."""
        dynamics = self._dynamics
        jump = (dynamics.kernel or dynamics.leap) if dynamics.has_jumps else None
        units = [_unit(law) for law in (jump, dynamics.initial) if law and law.discrete]
        if jump and isinstance(dynamics.initial, PointMass):
            units = units[: jump.discrete]
        return next((unit for unit in units if unit), 1.0)


def _unit(law: Distribution) -> float | None:
    if isinstance(law, Independent):
        return _unit(law.parts[0][0])
    if isinstance(law, PointMass):
        return abs(value_of(law.value) or 0)
    if isinstance(law, Rescaled):
        return abs((value_of(law.scale[0]) or 0) * (_unit(law.base) or 0))
    return 1.0


def _tails(law: Distribution | None, name: str) -> Tails:
    if law is None or (tails := tails_of(law)) is None:
        raise ModelError(f"Grid needs the distribution function of {name}; use jf.Particles()")
    return tails


def _is_a_scale(dynamics: Dynamics) -> bool:
    """Whether the state only ever takes draws from fixed positive laws, such as a gamma."""
    laws: list[Any] = [dynamics.initial, *[dynamics.kernel] * dynamics.has_jumps]
    if not dynamics.only_jumps or None in laws or laws[-1].discrete:
        return False
    fixed = not any(depends_on(laws[-1].draw(), x) for x in (_X, TIME))
    if not (fixed and all(_stays_above(law, 0) for law in laws)):
        return False
    (low,), (high,) = laws[-1].reach()
    return bool(high > 1e3 * low and getattr(laws[-1], "family", None) is not Uniform)


def _stays_above(law: Any, level: float) -> bool:
    """A continuous law may reach the level, which it never takes."""
    low = law.reach()[0][0]
    return bool(low > level or (low == level and not law.discrete))


def _through(tails: Tails, map: Callable[[Any], Any], inverse: Callable[[Any], Any]) -> Tails:
    """The law of an increasing function of a draw."""

    def split(c: Any, inclusive: Any) -> tuple[Any, Any]:
        before = inverse(c)
        return tails.split(where(before == before, before, -np.inf), inclusive)

    return Tails(split, lambda below, above: map(lift(tails.quantile(below, above))))


def _grid_law(tails: Tails, discrete: bool, relative: bool) -> tuple[core.GridLaw, bool]:
    """Also whether the law reads the state."""
    value, below, above = new_inputs(3)
    quantile = lift(tails.quantile(below, above))
    # Far quantiles may be out of SciPy's reach.
    quantile = where(abs(quantile) <= LARGEST, quantile, where(below < above, -LARGEST, LARGEST))
    reads_state = depends_on([quantile], _X)
    split = compile_program(list(map(lift, tails.split(value, True))), 1, [value])
    law = core.GridLaw(split, guarded([quantile], [below, above]), discrete, relative, reads_state)
    return law, reads_state
