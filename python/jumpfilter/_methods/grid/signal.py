"""Lays out a scalar signal for the core. See `GridModel` there."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._base.arrays import Floats
from ..._base.errors import ModelError
from ..._base.native import core
from ..._formula.assumptions import assume, current_numbers
from ..._formula.graph import (
    LARGEST,
    TIME,
    ZERO,
    component,
    depends_on,
    dot,
    is_fixed,
    new_inputs,
    parameter_node,
    parameters_read,
    value_of,
)
from ..._formula.linear import linear_rows
from ..._formula.program import Formula, Numbers
from ..._formula.rules import where
from ..._formula.symbolic import Expr, lift
from ..._laws.continuous import Uniform
from ..._laws.distribution import Distribution, Independent, PointMass, Rescaled
from ..._laws.tails import Tails, rescaled, tails_of
from ..._problem.dynamics import Dynamics
from ..._problem.not_applicable import NotApplicable
from .checked import Checked
from .coordinate import Boundaries

_X = component(0)


class GridSignal:
    def __init__(self, dynamics: Dynamics, may_be_positive: bool, is_first_format: bool) -> None:
        """`may_be_positive` is false if the bounds ask for states at or below zero.

        A filter that was stored in format 1 has its masses on the lattice that was chosen then.
        """
        self._dynamics = dynamics
        # A signal with no noise or no jumps is laid out in another way.
        for index in parameters_read([*dynamics.diffusion[0], dynamics.rate]):
            assume(parameter_node(index) != 0)
        initial = _tails(dynamics.initial, "initial")
        jump = _tails(dynamics.kernel or dynamics.jump_size, "jump") if dynamics.has_jumps else None
        self.logarithmic = (_is_a_scale(dynamics) and may_be_positive) or (
            dynamics.multiplicative
            and _stays_above(dynamics.initial, 0)
            and (jump is None or dynamics.is_log_size or _stays_above(dynamics.jump_size, -1))
        )
        boundaries: list[Any] = [-math.inf, math.inf]
        self.follows_noise = False
        if not (is_first_format or dynamics.multiplicative):
            found = Boundaries(dynamics, initial, jump)
            self.follows_noise = (  # its logarithmic lattice is owed to the noise alone
                may_be_positive
                and found.has_multiplicative_noise()
                and _stays_above(dynamics.initial, 0)
            )
            boundaries = boundaries if self.follows_noise else [found.low, found.high]
        self.logarithmic |= self.follows_noise
        self.has_boundary = bool(np.isfinite(current_numbers(boundaries)).any())
        law = _through(initial, np.log, np.exp) if self.logarithmic else initial
        self._initial = _GridLaw(law, dynamics.initial.discrete, relative=False)
        self._numbers = Numbers([self._unit(), dynamics.warm_up, *boundaries])
        is_point = isinstance(dynamics.initial, PointMass)
        self._start = Numbers(dynamics.initial.draw()[0]) if is_point else None
        self._flow: tuple[Checked, bool, bool] | None = None
        self._jumps: tuple[Checked, bool, _GridLaw] | None = None
        self.reads_time = False  # the law of the jumps does
        self.is_dense = False  # each node has a law of jumps of its own
        self.spreads_unevenly = False  # or a normal law of its own
        self.diffuses = False
        self._add_flow()
        if jump is not None:
            self._add_jumps(jump)

    def model(self, values: Floats) -> core.GridModel:
        unit, warm_up, low, high = self._numbers.at(values).tolist()
        if high - low < math.inf:
            unit = high - low
        elif self.has_boundary and self._start:  # both must be nodes
            unit = abs(float(self._start.at(values)) - (high if low == -math.inf else low)) or 1.0
        model = core.GridModel(self.logarithmic, unit, self._initial.at(values), warm_up, low, high)
        if self._flow:
            flow, is_linear, invariant = self._flow
            model.set_flow(flow.at(values), self.diffuses, is_linear, invariant)
        if self._jumps:
            rate, is_even, law = self._jumps
            model.set_jumps(rate.at(values), is_even, law.at(values))
        return model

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
            growth, *spreads = map(_over_the_state, [drift, *dynamics.diffusion[0]])
            variance = dot(spreads, spreads)
            drift = growth - variance / 2
        even_noise = not depends_on([variance], _X)
        invariant = even_noise and not depends_on([drift], _X)
        self.spreads_unevenly = value_of(variance) != 0 and not invariant
        self.diffuses = value_of(variance) != 0
        is_linear = (
            invariant if self.logarithmic else even_noise and linear_rows([drift], [_X]) is not None
        )
        self._flow = Checked([drift, variance], names=dynamics.names), is_linear, invariant

    def _add_jumps(self, tails: Tails) -> None:
        dynamics = self._dynamics
        given = dynamics.kernel or dynamics.jump_size
        assert given is not None
        if dynamics.multiplicative and self.logarithmic != dynamics.is_log_size:
            maps = (np.log1p, np.expm1) if self.logarithmic else (np.expm1, np.log1p)
            tails = _through(tails, *maps)
        if self.logarithmic and dynamics.kernel is not None:
            tails = _through(tails, np.log, np.exp)
        if dynamics.multiplicative and not self.logarithmic:
            tails = rescaled(tails, _X, ZERO, discrete=False)
        if self.follows_noise:
            tails = _through(rescaled(tails, 1 / _X, ZERO, discrete=False), np.log1p, np.expm1)
        law = _GridLaw(tails, given.discrete, relative=dynamics.kernel is None)
        rate = Checked([dynamics.rate], names=dynamics.names)
        self._jumps = rate, not depends_on([dynamics.rate], _X), law
        self.reads_time = depends_on(dynamics.jumped, TIME)
        self.is_dense = law.reads_state or dynamics.kernel is not None

    def _unit(self) -> Any:
        """The distance between the atoms of the jumps, or else of the initial law."""
        dynamics = self._dynamics
        jump = (dynamics.kernel or dynamics.jump_size) if dynamics.has_jumps else None
        units = [_unit(law) for law in (jump, dynamics.initial) if law and law.discrete]
        if jump and isinstance(dynamics.initial, PointMass):
            units = units[: jump.discrete]
        return next((unit for unit in units if unit), 1.0)


def _over_the_state(node: Expr) -> Expr:
    rows = linear_rows([node], [_X])
    return rows[0][0] if rows and value_of(rows[0][1]) == 0 else lift(node / _X)


def _unit(law: Distribution) -> Any:
    if isinstance(law, Independent):
        return _unit(law.parts[0][0])
    if isinstance(law, PointMass):
        return _size(law.value)
    if isinstance(law, Rescaled):
        return _size(law.scale[0]) * _unit(law.base)
    return 1.0


def _size(node: Expr) -> Any:
    return abs(node) if is_fixed([node]) else 0


def _tails(law: Distribution | None, name: str) -> Tails:
    if law is None or (tails := tails_of(law)) is None:
        raise NotApplicable(f"it needs the distribution function of {name}")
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


class _GridLaw:
    def __init__(self, tails: Tails, discrete: bool, relative: bool) -> None:
        value, below, above = new_inputs(3)
        quantile = lift(tails.quantile(below, above))
        # Far quantiles may be out of SciPy's reach.
        far = where(below < above, -LARGEST, LARGEST)
        quantile = where(abs(quantile) <= LARGEST, quantile, far)
        self.reads_state = depends_on([quantile], _X)
        self._split = Formula(list(map(lift, tails.split(value, True))), 1, [value])
        self._quantile, self._flags = Checked([quantile], [below, above]), (discrete, relative)

    def at(self, values: Floats) -> core.GridLaw:
        split, quantile = self._split.at(values), self._quantile.at(values)
        return core.GridLaw(split, quantile, *self._flags, self.reads_state)
