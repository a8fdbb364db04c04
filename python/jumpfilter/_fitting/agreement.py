"""Compares a trace of `build` with a real build at the same values of the parameters."""

from collections.abc import Iterator, Sequence

import numpy as np

from .._base.arrays import Floats
from .._formula.graph import dot, substitute, walk
from .._formula.program import Formula
from .._formula.scope import named_input, with_any_inputs
from .._formula.symbolic import Expr, lift
from .._formula.user import agree
from .._methods.base import Instance
from .._problem.chain import FiniteChain
from .._problem.dynamics import Dynamics
from .._problem.options import RunOptions

_POINTS = 64
_ANY_VALUE = 0.37  # which serves as a uniform draw, a normal one and an integral


def have_same_formulas(traced: Instance, real: Instance) -> bool:
    """At states near the initial law, with rows of the data, and at times across its window."""
    if type(traced.prepared) is not type(real.prepared):
        return False
    probes = real.task.model._signal._probes
    ours, theirs = list(_numbers(traced, probes)), list(_numbers(real, probes))
    return [x.shape for x in ours] == [x.shape for x in theirs] and all(map(agree, ours, theirs))


def have_same_loglik(traced: Instance, real: Instance, options: RunOptions) -> bool:
    """Only for a method that is not random."""
    found, expected = (x.prepared.run(x.task, options, x.values).logliks for x in (traced, real))
    return found.shape == expected.shape and np.allclose(
        found, expected, rtol=1e-7, atol=1e3 * real.prepared.noise
    )


def _numbers(instance: Instance, probes: Floats) -> Iterator[Floats]:
    task, values = instance.task, instance.values
    dataset, dynamics = task.dataset, task.problem.dynamics
    times = np.linspace(dataset.start, dataset.end, _POINTS + 2)[1:-1]
    yield task.breaks(values)[None]
    yield from _of_dynamics(dynamics, times, probes, values)
    states = _states(dynamics, probes)
    for term, rows in zip(task.problem.terms, dataset.rows, strict=True):
        columns, at = np.full((len(term.inputs), _POINTS), _ANY_VALUE), times
        if len(rows.times) and 0 < rows.values.shape[1] <= len(columns):
            chosen = np.linspace(0, len(rows.times) - 1, _POINTS).astype(int)
            columns[-rows.values.shape[1] :], at = rows.values[chosen].T, rows.times[chosen]
        own = list(map(named_input, {*task.problem.inputs} - {*term.named}))
        roots = substitute(term.definition(), own, [_ANY_VALUE] * len(own))
        formula = Formula(_without_draws(roots), dynamics.size, term.inputs, True)
        yield formula(at, states, *columns, values=values)


def _of_dynamics(
    dynamics: Dynamics, times: Floats, probes: Floats, values: Floats
) -> Iterator[Floats]:
    if (chain := dynamics.finite_part) is not None:
        if chain.varies:
            rates = with_any_inputs(
                [
                    *chain.generator.rates,
                    *map(lift, () if chain.given_law is None else chain.given_law),
                ]
            )
            yield Formula(rates, 0, lenient=True)(times, np.empty((len(times), 0)), values=values)
        else:
            yield from _of_chain(chain.at(values))
        for regime in dynamics.regimes:
            yield from _of_dynamics(regime, times, probes, values)
        return
    outputs = [*dynamics.initial.draw(), *dynamics.drift, dynamics.rate]
    outputs += [dot(row, other) for row in dynamics.diffusion for other in dynamics.diffusion]
    outputs += dynamics.jumped if dynamics.has_jumps else []
    outputs += dynamics.network.propensities if dynamics.network else []
    outputs += [*dynamics.clock.step, lift(dynamics.clock.dt)] if dynamics.clock else []
    formula = Formula(_without_draws(outputs), dynamics.size, lenient=True)
    yield formula(times, _states(dynamics, probes), values=values)


def _of_chain(chain: FiniteChain) -> Iterator[Floats]:
    own = chain.generator
    law = [chain.enters] if chain.given_law is None else chain.given_law
    for array in (own.sources, own.targets, own.rates, law):
        yield np.reshape(array, (-1, 1)).astype(float)


def _states(dynamics: Dynamics, probes: Floats) -> Floats:
    states, counts = np.zeros((_POINTS, dynamics.size)), np.arange(_POINTS)
    if dynamics.chain:
        states[:, 0] = counts * dynamics.chain.size // _POINTS
        return states
    states[:, : dynamics.shown] = probes[counts % len(probes), : dynamics.shown]
    if dynamics.switch:
        states[:, dynamics.shown] = counts * dynamics.switch.size // _POINTS
    return states


def _without_draws(roots: Sequence[Expr]) -> list[Expr]:
    """Each draw becomes a fixed function of its law's parameters, so that those are compared."""
    done: dict[int, Expr] = {}
    for node in walk(roots):
        args = tuple(done[id(arg)] for arg in node.args)
        if node.op.startswith("draw_"):
            done[id(node)] = lift(_ANY_VALUE) + dot(args, range(1, len(args) + 1))
        else:
            done[id(node)] = Expr(node.op, args, node.payload) if args else node
    return [done[id(root)] for root in roots]
