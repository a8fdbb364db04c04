"""Recognises samples that show a component of the state, or a sum of some, with no noise."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._base.errors import ModelError
from .._formula.graph import (
    COMPARISONS,
    ZERO,
    component,
    depends_on,
    state,
    value_of,
    walk,
    without_checks,
)
from .._formula.linear import linear_rows
from .._formula.rules import where
from .._formula.symbolic import Expr
from .._laws.distribution import Distribution, Independent, PointMass
from .dynamics import Dynamics
from .linear_model import reads_state
from .terms import LikelihoodTerm, SampleTerm

_STEPWISE = (*COMPARISONS, "floor", "rint", "draw_poisson", "draw_binomial")
_LOG_BASES = {"log": 1.0, "log2": math.log(2), "log10": math.log(10)}
_CONTINUOUS_DRAWS = ("draw_normal", "draw_uniform", "draw_exponential", "draw_gamma")


@dataclass(frozen=True)
class ExactValue:
    """One value of a row says that `form`, an expression of the state, equals `value`."""

    column: int
    form: Expr
    value: Expr  # it is NaN if the datum is missing, or is one that no state could give
    log_slope: Expr  # of the value against the datum, which turns one's density into the other's
    component: int | None  # if the form is that component alone

    def in_logs(self) -> "ExactValue":
        value = where(self.value > 0, self.value, np.nan).log()
        return ExactValue(
            self.column, self.form.log(), value, self.log_slope - value, self.component
        )


def parts_of(law: Distribution, first: int = 0) -> list[tuple[Distribution, slice]]:
    """Its independent parts, each with its columns."""
    if not isinstance(law, Independent):
        return [(law, slice(first, first + law.size))]
    return [pair for part, own in law.parts for pair in parts_of(part, first + own.start)]


def marginal(law: Distribution, index: int) -> Distribution | None:
    """The law of one component, if it is independent of the others."""
    return next((part for part, own in parts_of(law) if own == slice(index, index + 1)), None)


def noiseless_values(term: LikelihoodTerm) -> dict[int, Expr]:
    """By column."""
    if not isinstance(term, SampleTerm) or term.no_density_reason:
        return {}
    return {own.start: x.value for x, own in parts_of(term.law) if isinstance(x, PointMass)}


def exact_values(term: LikelihoodTerm, dynamics: Dynamics) -> list[ExactValue]:
    """Those of a term's values that have no noise of their own, and that the signal's noise moves
    continuously. No particle could hit one by chance."""
    noiseless = noiseless_values(term)
    if not noiseless or dynamics.kind not in ("jump-diffusion", "switching"):
        return []
    diffusing = list(map(component, noise_depths(dynamics)))
    found = []
    for column, shown in noiseless.items():
        if varies_with([shown], diffusing):
            if (own := _inverted(column, shown, term.inputs[column], dynamics.size)) is None:
                raise ModelError(
                    "law has no noise, so it must be a component of the state, a linear "
                    "combination of them, or the exp, log or sqrt of one; transform the data to "
                    "match, or add noise, as in jf.Normal(..., sd)"
                )
            found.append(own)
    return found


def _inverted(column: int, shown: Expr, datum: Expr, size: int) -> ExactValue | None:
    (form,), x, value, log_slope = without_checks([shown]), state(size), datum, ZERO
    while (rows := linear_rows([form], x)) is None:
        varying = [arg for arg in form.args if reads_state([arg], size)]
        if len(varying) != 1:
            return None
        if line := linear_rows([form], varying):
            slope, rest = line[0]
            value, log_slope = (value - rest) / slope, log_slope - abs(slope).log()
        elif form.op == "exp":
            value = where(value > 0, value, np.nan).log()
            log_slope -= value
        elif form.op in _LOG_BASES:
            value = value * (factor := _LOG_BASES[form.op])
            value, log_slope = value.exp(), log_slope + value + math.log(factor)
        elif form.op == "sqrt":
            value, log_slope = (
                where(value > 0, value * value, np.nan),
                log_slope + np.log(2 * value),
            )
        else:
            return None
        (form,) = varying
    *slopes, rest = rows[0]
    used = [k for k, slope in enumerate(slopes) if value_of(slope) != 0]
    if len(used) > 1:
        return ExactValue(column, form, value, log_slope, None)
    (k,) = used
    return ExactValue(column, x[k], (value - rest) / slopes[k], log_slope - abs(slopes[k]).log(), k)


def noise_depths(dynamics: Dynamics) -> dict[int, int]:
    """For each component that the Brownian noise reaches: through how many drifts it must pass."""
    rows = enumerate(dynamics.diffusion)
    depths = {k: 0 for k, row in rows if any(value_of(a) != 0 for a in row)}
    for depth in range(1, dynamics.size):
        reached = list(map(component, depths))
        new = [
            k for k, a in enumerate(dynamics.drift) if k not in depths and varies_with([a], reached)
        ]
        if not new:
            break
        depths |= dict.fromkeys(new, depth)
    return depths


def varies_with(roots: Sequence[Expr], sources: Sequence[Expr]) -> bool:
    """Whether any of the roots follows any of the sources continuously, and not only in steps."""
    active = set(map(id, sources))
    for node in walk(roots):
        args = {"where": node.args[1:], "check": node.args[:1]}.get(node.op, node.args)
        is_stepwise = node.op in _STEPWISE or (node.op == "table" and not node.payload.linear)
        if not is_stepwise and any(id(arg) in active for arg in args):
            active.add(id(node))
    return any(id(root) in active for root in roots)


def shows_a_continuum(term: LikelihoodTerm, dynamics: Dynamics) -> bool:
    """Whether a value with no noise ranges over a continuum, so that missing it proves nothing."""
    shown = list(noiseless_values(term).values())
    if not shown or dynamics.chain or dynamics.network:
        return False
    x, step = state(dynamics.size), dynamics.clock.step if dynamics.clock else []
    moves = [dynamics.initial.draw(), step, dynamics.jumped if dynamics.has_jumps else []]
    draws = [y for y in walk(y for own in moves for y in own) if y.op in _CONTINUOUS_DRAWS]
    continuous = [
        y
        for k, y in enumerate(x)
        if any(value_of(a) != 0 for a in [dynamics.drift[k], *dynamics.diffusion[k]])
        or any(varies_with(own[k : k + 1], draws) for own in moves)
    ]
    return any(depends_on(shown, y) for y in continuous) and varies_with(shown, continuous)
