"""Prepares a problem with exact samples for particles that are steered onto them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..._formula.graph import ZERO, dot, draw, state
from ..._formula.linear import linear_rows
from ..._formula.rules import where
from ..._formula.symbolic import Expr
from ..._problem.dynamics import Dynamics
from ..._problem.exact_samples import ExactValue, parts_of
from ..._problem.problem import Problem
from ..._problem.schemes import second_order_flow
from ..._problem.terms import LikelihoodTerm, SampleTerm, seen_flags
from .look_ahead import NormalData, normal_data

Exact = Mapping[int, Sequence[ExactValue]]  # by the place of their term


def with_bridges(problem: Problem, exact: Exact) -> tuple[Problem, dict[int, NormalData]]:
    """The proposal gives the exact values their density, so their factor only checks them."""
    dynamics, terms = problem.dynamics, list(problem.terms)
    is_single = all(own.component is not None for values in exact.values() for own in values)
    in_logs = dynamics.multiplicative and is_single
    if not (dynamics.exact and (in_logs or linear_rows(dynamics.flow, dynamics.noise))):
        dynamics, in_logs = _of_second_order(dynamics), False
    data = {}
    for k, values in exact.items():
        term, x = problem.terms[k], state(dynamics.size)
        checks = (_mismatch(own, term.inputs[own.column], x) for own in values)
        terms[k] = replace(term, factor=sum(checks, other_factors(term, values)))
        data[k] = normal_data(term, len(x), [own.in_logs() if in_logs else own for own in values])
    return replace(problem, dynamics=dynamics, terms=terms), data


def other_factors(term: LikelihoodTerm, values: Sequence[ExactValue]) -> Expr:
    """The log density of the rest of a row."""
    assert isinstance(term, SampleTerm)
    columns, seen = {own.column for own in values}, seen_flags(term.inputs, term.gaps)
    others = [(law, own) for law, own in parts_of(term.law) if own.start not in columns]
    return sum((law.log_density(term.inputs[own], seen[own]) for law, own in others), ZERO)


def _mismatch(own: ExactValue, datum: Expr, x: Sequence[Expr]) -> Expr:
    rows = linear_rows([own.form], x)
    assert rows is not None
    size = dot(map(abs, rows[0]), [*map(abs, x), 1])
    return where((datum != datum) | (abs(own.form - own.value) <= 1e-9 * size), 0, -np.inf)


def _of_second_order(dynamics: Dynamics) -> Dynamics:
    """The density of an exact sample feels a step's error far more than noisy data does."""
    noise = [draw("normal") for _ in dynamics.diffusion[0]]
    flow = second_order_flow(dynamics.drift, dynamics.diffusion, noise)
    return replace(
        dynamics,
        flow=flow,
        noise=noise,
        exact=False,
        order=2,
        is_bridged=True,
        multiplicative=False,
        decay=[],
    )
