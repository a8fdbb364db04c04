"""Reaction networks: populations that change by whole numbers."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY
from typing import Any

import numpy as np

from ..._base.arrays import Floats
from ..._base.errors import ModelError
from ..._base.time import Axis
from ..._formula.graph import NON_NEGATIVE, ZERO, Rule, depends_on, require, state
from ..._formula.rules import where
from ..._formula.scope import Scope
from ..._formula.symbolic import Expr
from ..._formula.trace import Tracer, is_function
from ..._laws.distribution import Distribution, Independent, PointMass
from ..._laws.law import checked
from ..._problem.dynamics import Dynamics
from ..._problem.network import Network, Reaction
from ..._stored import stored
from .binomial_steps import binomial_step
from .components import describe_state, names_of
from .equations import MOST_REACTIONS, Equation, parse, require_obtainable, require_used, species_of
from .signal import Signal
from .stepped import in_steps, read_step

_COUNT = Rule(0, 1e15, "a count must be between 0 and 1e15")
_WHOLE = Rule(0, 0, "a count must be a whole number, so round it")


@stored
class Reactions(Signal):
    """Counts of species that change by reactions, such as the compartments of an epidemic.

    Each reaction fires at a rate that is called its propensity, and then replaces its reactants by
    its products. The species are the named components of the state, so functions read `x.I` and
    results have `result["I"]`. It is simulated exactly by Gillespie's method, and filtered exactly
    where the likely states are few enough.

    Parameters
    ----------
    reactions : dict, or list of pairs
        The rate of each reaction, as in `{"S + I -> 2 I": 0.002, "-> X": 5, "X ->": 0.1}`. In a
        list of pairs, a reaction may come twice.

        A number is a mass-action constant k. The propensity is then k times the number of ways to
        choose the reactants, so "S + I -> 2 I" fires at k S I, and "2 X -> Y" at k X (X - 1) / 2.

        A function `f(x)`, `f(x, t)` or `f(t)` is the whole propensity, and must be 0 wherever a
        reactant is missing. It may also take `inputs`, as `Model` explains.
    initial : dict
        The count of each species at the start, or a law on the whole numbers. Any other species
        starts at 0, and comes after these in the state.
    step : float, optional
        If it is given, the network moves in binomial steps of this length, as `Stepped` does. That
        is an approximation whose cost does not grow with the counts.

    Examples
    --------
    >>> sir = jf.Reactions({"S + I -> 2 I": 0.02, "I -> R": 0.5}, initial={"S": 99, "I": 1})
    >>> model = jf.Model(sir, jf.Sampled(lambda x: jf.Poisson(x.I)))
    >>> result = jf.filter(model, jf.Samples([1, 2, 3], [3, 11, 30], start=0))
    >>> result.names, result.method
    (['S', 'I', 'R'], Exact())
    >>> result["I"].mean.round(1)
    array([ 3.3, 11.4, 30. ])
    """

    reactions: Mapping[str, Any] | Sequence[tuple[str, Any]]
    _: KW_ONLY
    initial: Mapping[str, Any]
    step: float | None = None

    def __post_init__(self) -> None:
        self._keep_copies()
        if self.step is not None:
            self._set(step=read_step(self.step, "step"))
        if not isinstance(self.initial, dict):
            raise ModelError(
                f'initial is {self.initial!r}; it must be a dict by species, such as {{"S": 99}}'
            )
        equations, rates = zip(*self._listed, strict=True)
        for equation, rate in self._listed:
            if not is_function(rate):
                _constant(equation, rate)
        self._initial()
        if not any(map(is_function, rates)):
            require_used(equations, self.initial, ())
        require_obtainable(equations, self.initial)

    @functools.cached_property
    def _listed(self) -> list[tuple[Equation, Any]]:
        pairs: Any = (
            list(self.reactions.items()) if isinstance(self.reactions, Mapping) else self.reactions
        )
        if not (
            isinstance(pairs, list)
            and pairs
            and all(isinstance(x, list | tuple) and len(x) == 2 for x in pairs)
        ):
            raise ModelError(
                f'reactions is {self.reactions!r}; it must be a dict such as {{"I -> R": 0.5}}, or '
                "a list of such pairs, with at least one reaction"
            )
        if len(pairs) > MOST_REACTIONS:
            raise ModelError(
                f"there are {len(pairs):,} reactions, and the limit is {MOST_REACTIONS:,}"
            )
        return [(parse(text), rate) for text, rate in pairs]

    @functools.cached_property
    def _names(self) -> tuple[str, ...]:
        given = names_of(self.initial) if self.initial else ()
        return species_of([equation for equation, _ in self._listed], given or ())

    def _initial(self) -> Distribution:
        law = describe_state(self.initial, self._names, "initial")
        assert isinstance(law, Independent)
        parts = zip(self._names, law.parts, strict=True)
        return Independent([_Count.of(part, f"initial[{name!r}]") for name, (part, _) in parts])

    def _nearby(self, draws: Floats, factors: Floats) -> Floats:
        return np.rint(draws * factors + 6 * (factors - 0.5))

    def _tracer(self, start: float, end: float, axis: Axis, scope: Scope | None = None) -> Tracer:
        tracer = super()._tracer(start, end, axis, scope)
        tracer.has_counts = True
        return tracer

    def _dynamics(self, tracer: Tracer) -> Dynamics:
        tracer = tracer if self.step is None else tracer.at_instants()
        names, x = self._names, state(len(self._names))
        places = {name: k for k, name in enumerate(names)}
        network = Network(len(names), [_reaction(*pair, places, tracer) for pair in self._listed])
        read = [name for name in self.initial if depends_on(network.propensities, x[places[name]])]
        require_used([equation for equation, _ in self._listed], self.initial, read)
        if self.step is not None:
            return in_steps(self._initial(), binomial_step(network, self.step), self.step, names)
        zeros = [ZERO] * len(x)
        still = Dynamics(
            self._initial(),
            zeros,
            [[ZERO] for _ in x],
            ZERO,
            x,
            x,
            [],
            True,
            names=names,
            kind="reactions",
        )
        return still.with_network(network)


class _Count(Distribution):
    """A law whose draws are checked to be counts."""

    discrete = True

    def __init__(self, law: Distribution, subject: str) -> None:
        self._law, self._subject = law, subject

    @staticmethod
    def of(law: Distribution, subject: str) -> Distribution:
        if not law.discrete:
            raise ModelError(
                f"{subject} is a continuous law, but a count is whole; use jf.Rounded(law)"
            )
        count = _Count(law, subject)
        return PointMass(count.draw()[0]) if isinstance(law, PointMass) else count

    def draw(self) -> list[Expr]:
        x = require(self._law.draw()[0], _COUNT, self._subject)
        return [require(x, _WHOLE, f"the fractional part of {self._subject}", x - x.floor())]

    def log_density(self, values: Sequence[Expr], seen: Sequence[Expr]) -> Expr:
        return self._law.log_density(values, seen)


def _constant(equation: Equation, rate: Any) -> Any:
    return checked(rate, NON_NEGATIVE, f"the rate of {equation.text!r}", ndim=0).item()


def _reaction(equation: Equation, rate: Any, places: dict[str, int], tracer: Tracer) -> Reaction:
    text, needed, made = equation
    reactants = {places[name]: count for name, count in needed.items()}
    change = {places[x]: made[x] - needed[x] for x in {**needed, **made} if made[x] != needed[x]}
    x = tracer.state
    if not is_function(rate):
        constant = _constant(equation, rate) / math.prod(
            float(math.factorial(n)) for n in needed.values()
        )
        powers = (x[k] - j for k, count in reactants.items() for j in range(count))
        return Reaction(reactants, change, math.prod(powers, start=constant), constant)
    subject = f"the propensity of {text!r}"
    propensity = checked(tracer(rate, subject), NON_NEGATIVE, subject, ndim=0).item()
    for name, count in needed.items():
        rule = Rule(
            0,
            0,
            f"it would fire without its reactant {name}, so make it 0 where {name} < {count}",
        )
        propensity = require(
            propensity, rule, subject, where(x[places[name]] < count, propensity, 0)
        )
    return Reaction(reactants, change, propensity)
