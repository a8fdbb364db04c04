"""The general jump-diffusion, stepped by Euler's or Milstein's scheme."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import KW_ONLY, replace
from typing import Any

import numpy as np

from ..._base.arrays import NumbersLike, one_of
from ..._base.errors import ModelError
from ..._base.signatures import Function
from ..._formula.breaks import CONSTANT, time_degree
from ..._formula.graph import (
    DURATION,
    FINITE,
    NON_NEGATIVE,
    ZERO,
    dot,
    draw,
    is_fixed,
    substitute,
    value_of,
)
from ..._formula.symbolic import Expr
from ..._formula.trace import Tracer, holds_function
from ..._laws.distribution import Distribution
from ..._laws.law import checked
from ..._problem.dynamics import Dynamics
from ..._problem.schemes import square_root_components, square_root_step
from ..._stored import stored
from ..arguments import Coefficient, StateLaw
from .components import Names, describe_state, fit_to_state, in_order
from .signal import Signal
from .transition import traced_transition

_COEFFICIENT = FINITE._replace(
    advice="it must be finite: guard the function where it is undefined or, if the signal has "
    "exploded, pass a smaller max_step"
)


@stored
class JumpDiffusion(Signal):
    """A stochastic differential equation with jumps, whose coefficients may be functions.

    The state follows::

        dX = drift(X, t) dt + diffusion(X, t) dW + dY

    where W is a Brownian motion, and Y jumps at `jump_rate` by draws from the law `jump`. With
    `diffusion=0` and no jumps, it is an ordinary differential equation.

    Each of the four coefficients is a constant or a NumPy function of one state, such as
    `drift=lambda x: -x`. To get the time too, write `lambda x, t: ...`, where the name must be `t`.
    A parameter named `inputs` gets the covariates of the record. Read a vector state as `x[0]`, or
    as `x.prey` if `initial` names its components. `Model` has the full rules.

    Parameters
    ----------
    drift : float, array_like, dict or callable
        The mean change in a unit of time, apart from jumps. For a vector state, it is or returns a
        list with an entry for each component, or a dict by name in which a missing name means 0.
        The values of a dict may be functions too.
    diffusion : float, array_like, dict or callable
        What multiplies dW, so it is a standard deviation and not a variance. A vector or a dict
        gives each component a noise of its own. A matrix has a row for each component and a column
        for each independent Brownian motion.
    jump_rate : float or callable, default 0
        The mean number of jumps in a unit of time. It is one number, as all components jump
        together.
    jump : law, float, list, dict or callable, default 1
        The law of the amount that a jump adds to the state. A function `jump(x)` gets the state
        just before the jump, and returns a law, or a value that it may compute with `draw`.
    initial : law, float, list or dict
        The law of the state at the start. It sets the dimension, and a dict names the components.
    scheme : {"euler", "milstein"}, default "euler"
        How steps in time are taken. Milstein's scheme needs a diagonal diffusion.

    Notes
    -----
    A step can overshoot a boundary that the true process respects, so guard a function that is
    undefined beyond it, as in `np.maximum(x, 0) ** 0.7`. A component whose noise is a constant
    times `np.sqrt` of itself needs no guard.

    Examples
    --------
    A particle in a double well, with periodic forcing and occasional kicks:

    >>> well = jf.JumpDiffusion(
    ...     drift=lambda x, t: x - x**3 + 0.2 * np.sin(t),
    ...     diffusion=0.5,
    ...     jump_rate=0.1,
    ...     jump=jf.Normal(0, 1),
    ...     initial=1,
    ... )
    >>> well.simulate([0, 1, 2], rng=0).values.shape
    (3,)

    Predators and their prey, with named components:

    >>> animals = jf.JumpDiffusion(
    ...     drift=lambda x: {"prey": x.prey * (1 - x.foxes), "foxes": x.foxes * (x.prey - 1)},
    ...     diffusion=lambda x: {"prey": 0.1 * x.prey},
    ...     initial={"prey": 2, "foxes": jf.LogNormal(0, 0.1)},
    ... )
    >>> animals.simulate([0, 1, 2], rng=0)["foxes"].values.shape
    (3,)
    """

    _: KW_ONLY
    drift: Coefficient
    diffusion: Coefficient
    jump_rate: NumbersLike | Function = 0.0
    jump: StateLaw | Function = 1.0
    initial: StateLaw
    scheme: str = "euler"

    def __post_init__(self) -> None:
        self._keep_copies()
        one_of(self.scheme, "scheme", ("euler", "milstein"))
        initial = self._initial()
        for name, read in _READERS.items():
            if holds_function(value := getattr(self, name)):
                in_order(value, self._names, name)  # for its checks
            else:
                read(value, initial, self._names)

    def _initial(self) -> Distribution:
        return describe_state(self.initial, self._names, "initial")

    def _dynamics(self, tracer: Tracer) -> Dynamics:
        initial = self._initial()
        drift, diffusion, rate = (
            _READERS[name](tracer(getattr(self, name), name), initial, tracer.names)
            for name in ("drift", "diffusion", "jump_rate")
        )
        jump = traced_transition(tracer, self.jump, "jump")
        noise = [draw("normal") for _ in diffusion[0]]
        root = DURATION.sqrt()
        spreads = [[_scaled(a, root) for a in row] for row in diffusion]
        flow = [
            dot(row, noise) + (dot([b], [DURATION]) + x)
            for x, b, row in zip(tracer.state, drift, spreads, strict=True)
        ]
        if self.scheme == "milstein":
            terms = _milstein_terms(spreads, noise, tracer.state)
            flow = [y + term for y, term in zip(flow, terms, strict=True)]
        # Euler's step would soon leave the domain of a square root that has no guard.
        for k in square_root_components(diffusion, guarded=False):
            flow[k] = square_root_step(k, drift[k], diffusion[k], noise)
        jumped = [x + y for x, y in zip(tracer.state, jump.draw(), strict=True)]
        # With constant coefficients, stepping to the jump times is exact.
        still = is_fixed(x for row in (drift, *diffusion, [rate]) for x in row)
        dynamics = Dynamics(
            initial,
            drift,
            diffusion,
            rate,
            jumped,
            flow,
            noise,
            still,
            is_euler=self.scheme == "euler" and any(value_of(a) != 0 for x in diffusion for a in x),
            jump_size=jump,
            names=self._names,
        )
        return (
            replace(dynamics, exact=time_degree([rate]) == CONSTANT)
            if dynamics.only_jumps
            else dynamics
        )


def _scaled(value: Expr, factor: Expr) -> Expr:
    """Their product. A fixed coefficient takes the factor first, which saves work on each path."""
    if value.op == "check" and value.payload.rule is _COEFFICIENT:
        product = _scaled(value.args[0], factor)
        return Expr("check", (product, product), value.payload)
    for coefficient, rest in itertools.permutations(value.args) if value.op == "multiply" else ():
        if is_fixed([coefficient]):
            return dot([coefficient * factor], [rest])
    return dot([value], [factor])


def _milstein_terms(
    spreads: list[list[Expr]], noise: list[Expr], state: Sequence[Expr]
) -> list[Expr]:
    """Platen's form: a difference over one standard deviation stands in for the derivative.

    It has the same order, and also serves functions that are called back or have kinks.
    """
    terms = []
    for k, (x, row) in enumerate(zip(state, spreads, strict=True)):
        if len(row) != len(state) or any(value_of(a) != 0 for a in row[:k] + row[k + 1 :]):
            raise ModelError(
                "scheme='milstein' needs a diagonal diffusion, but this is a full matrix; "
                "give a vector, or use scheme='euler'"
            )
        (shifted,) = substitute([row[k]], [x], [x + row[k]])
        z = noise[k]
        terms.append(ZERO if shifted is row[k] else (shifted - row[k]) * (0.5 * z * z - 0.5))
    return terms


def _per_component(values: np.ndarray[Any, Any], initial: Distribution, name: str) -> list[Expr]:
    if values.ndim == 0 and (initial.size == 1 or is_fixed(values.flat)):
        return [values.item()] * initial.size
    if values.shape != (initial.size,):
        raise _mismatch(name, values.shape, initial)
    return list(values)


def _mismatch(name: str, shape: tuple[int, ...], initial: Distribution) -> ModelError:
    return ModelError(
        f"{name} has shape {shape}, but by `initial` the state has {initial.size} "
        f"component{'s' * (initial.size > 1)}; give an entry or a row for each"
    )


def _read_drift(value: Any, initial: Distribution, names: Names) -> list[Expr]:
    values = checked(in_order(value, names, "drift"), _COEFFICIENT, "drift", names=names)
    return _per_component(values, initial, "drift")


def _read_diffusion(value: Any, initial: Distribution, names: Names) -> list[list[Expr]]:
    value = in_order(value, names, "diffusion")
    values = checked(value, _COEFFICIENT, "diffusion", 2, names)
    if values.ndim == 2:
        if len(values) != initial.size:
            raise _mismatch("diffusion", values.shape, initial)
        return [list(row) for row in values]
    diagonal = _per_component(values, initial, "diffusion")
    if is_fixed(diagonal):
        checked(value, NON_NEGATIVE, "diffusion", names=names)
    return [[a if j == k else ZERO for j in range(initial.size)] for k, a in enumerate(diagonal)]


def _read_rate(value: Any, *_: Any) -> Any:
    return checked(value, NON_NEGATIVE, "jump_rate", ndim=0).item()


def _read_jump(value: Any, initial: Distribution, names: Names) -> Distribution:
    return fit_to_state(describe_state(value, names, "jump"), initial.size, initial.vector, "jump")


_READERS: dict[str, Any] = {
    "drift": _read_drift,
    "diffusion": _read_diffusion,
    "jump_rate": _read_rate,
    "jump": _read_jump,
}
