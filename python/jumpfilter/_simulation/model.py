"""Simulates a model: a path of its signal, and the data that the path gives."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.arrays import Floats
from .._base.errors import ModelError, channel_prefix
from .._base.memory import require_room
from .._base.running import (
    draw_key,
    read_max_step,
    read_rng,
)
from .._base.time import Times
from .._data.binned import Increments
from .._data.dwells import Dwells
from .._data.events import Events
from .._data.samples import Samples
from .._data.series import Data
from .._formula.graph import (
    DURATION,
    ONE,
    TIME,
    ZERO,
    component,
    draw,
    state,
    substitute,
)
from .._formula.rules import where
from .._formula.symbolic import Expr, lift
from .._formula.trace import warn_if_slow
from .._laws.distribution import Independent, PointMass
from .._laws.indexed import CategoricalSampler
from .._methods.exact.dead_time import compile_chain, entry_law
from .._problem.dynamics import Dynamics
from .._problem.schedule import shortest
from .._problem.terms import require_steady_labels
from .._stored import Stored, stored
from .excited import ExcitedEvents, reads_state, without_history
from .path import Path
from .simulate import Draws, as_path, choose_step, draw_paths, entered, read_simulation_times
from .source import SimulatedObservation, SimulatedSignal, Source, Truth

Scopes = Callable[[tuple[float, float]], Any]  # gives a new scope for a window of time

if TYPE_CHECKING:

    class SimulatedRecord(Samples, Events, Increments, Dwells, dict[Any, Any]):  # type: ignore[misc]
        """One record, of whichever class the observation makes, or a dict of them.

        To a type checker it is all of these, so that each valid use is accepted. A union would
        need a test before any use, and `Any` would not select the overloads for one record.
        """

        values: Any  # an array, or the method of a dict

else:
    SimulatedRecord = Data | dict


@stored
class Simulation(Stored):
    """A simulated path and the data that it gave, as `Model.simulate` returns them.

    Attributes
    ----------
    path : Path
        The true values of the hidden signal, and its jumps.
    data : Samples, Events, Increments, Dwells or dict
        The record that the observation made, or a dict of them for a dict of observations. A
        `PointProcess` gives `Events`, which `Events.binned` turns into `Counts`.

    Examples
    --------
    The filter is nearer to the truth than the data is:

    >>> model = jf.Model(jf.Levy(sigma=0.1), jf.Sampled(lambda x: jf.Normal(x, 1)))
    >>> simulation = model.simulate(range(500), rng=0)
    >>> truth, estimate = simulation.path.values, jf.filter(model, simulation.data).mean
    >>> print(np.std(estimate - truth) < np.std(simulation.data.values - truth))
    True
    """

    path: Path
    data: SimulatedRecord


def simulate_model(
    signal: SimulatedSignal,
    channels: Mapping[Any, SimulatedObservation],
    times: Any,
    rng: Any,
    max_step: float | None,
    unit: str | None,
    progress: bool | None,
    scopes: Scopes,
) -> Simulation:
    at = read_simulation_times(times, unit)
    start, end = at.numbers[[0, -1]]
    tracer = signal._tracer(start, end, at.axis, scopes((start, end)))
    dynamics = signal._dynamics(tracer)
    sources = {
        k: x._source(tracer.apart(channel_prefix(k), scopes((start, end))))
        for k, x in channels.items()
    }
    excited = {k: x for k, x in sources.items() if x.sums}
    sources |= {k: dataclasses.replace(x, rates=[]) for k, x in excited.items()}
    warn_if_slow(tracer.slow_functions())
    integrands = [source.integrand for source in sources.values() if source.integrand]
    rates = [rate for source in sources.values() for rate in source.rates]
    for source in sources.values():
        if source.dead_time:
            return _simulation(
                *_with_dead_time(signal, dynamics, sources, at, rng, progress), scopes
            )
    labellings = [source.labels for source in sources.values() if source.labels]
    if labellings:
        dynamics.require_pure_jumps()
    resets = [source.reset for source in sources.values()]
    require_steady_labels(labellings, resets)
    dynamics = entered(dynamics.without_network() if integrands or rates else dynamics, labellings)
    moving, breaks = dynamics, tracer.breaks().between(start, end)
    step = read_max_step(max_step) or choose_step(
        dynamics, at.numbers, breaks, 1, integrands, rates
    )
    values = [value for integrand in integrands for value in integrand.values]
    generator = read_rng(rng)
    if values or rates:
        if dynamics.warm_up:  # which is no time for the observations to be evaluated
            drawn = draw_paths(
                dynamics, at.numbers[:1], breaks, 1, np.inf, generator, 1, False
            ).values[0, 0]
            initial = Independent([PointMass(lift(x)) for x in drawn.tolist()])
            dynamics = dataclasses.replace(dynamics, initial=initial, warm_up=0)
        moving = carrying(dynamics, values, rates)
    elif dynamics.exact and not dynamics.network:
        step = np.inf
    moving = dataclasses.replace(moving, reset=_merged_resets(resets))
    mesh = _mesh(dynamics, excited.values(), at.numbers, breaks, max_step, bool(moving.reset))
    fine = draw_paths(moving, mesh, breaks, 1, step, generator, 1, progress)
    draws = (
        fine
        if mesh is at.numbers
        else dataclasses.replace(fine, values=fine.values[:, np.searchsorted(mesh, at.numbers)])
    )
    causes = draws.after[:, -1] if values or rates else np.zeros(len(draws.after))
    truths = _truths(list(sources.values()), at, draws, causes, dynamics.size)
    by_key = dict(zip(sources, truths, strict=True))
    for key, source in excited.items():
        events = ExcitedEvents(source, dynamics.size).draw(
            *_held_path(mesh, fine, breaks, dynamics.size), draw_key(generator)
        )
        by_key[key] = dataclasses.replace(
            by_key[key], event_times=events[0], event_kinds=events[1], event_marks=events[2]
        )
    data = {k: sources[k].record(truth, generator) for k, truth in by_key.items()}
    return _simulation(as_path(signal, dynamics, at, draws, causes == 0, single=True), data, scopes)


def _mesh(
    dynamics: Dynamics,
    excited: Iterable[Source],
    times: Floats,
    breaks: Floats,
    max_step: float | None,
    has_resets: bool,
) -> Floats:
    """The times at which the path is needed, as self-exciting events are drawn after it."""
    reading = [source for source in excited if reads_state(source)]
    if not reading or (dynamics.only_jumps and not (dynamics.clock or has_resets)):
        return times
    if has_resets:
        raise ModelError(
            "events with a History cannot be simulated beside a channel with `reset`; leave one out"
        )
    rates = [rate for source in reading for rate in without_history(source)]
    step = read_max_step(max_step) or shortest(choose_step(dynamics, times, breaks, 1, (), rates))
    span = times[-1] - times[0]
    count = max(span / step, 1000, span / dynamics.clock.dt * 20 if dynamics.clock else 0)
    require_room(
        count * (dynamics.size + 3), f"a path of {count:.3g} steps", "pass a larger max_step"
    )
    return np.union1d(times, np.linspace(times[0], times[-1], int(count) + 1))


def _held_path(mesh: Floats, draws: Draws, breaks: Floats, size: int) -> tuple[Floats, Floats]:
    """The times, which include the breaks, and the state that holds from each."""
    times = np.concatenate([draws.jump_times, mesh])
    order = np.argsort(times, kind="stable")
    states = np.vstack([draws.after[:, :size], draws.values[0, :, :size]])[order]
    every = np.union1d(times, breaks)
    return every, states[np.searchsorted(times[order], every, "right") - 1]


def _merged_resets(resets: Sequence[Mapping[int, Expr]]) -> dict[int, Expr]:
    """One after another. Only for a chain does the new value depend on the old."""
    merged: dict[int, Expr] = {}
    for k, new in (pair for reset in resets for pair in reset.items()):
        merged[k] = substitute([new], [component(k)], [merged.get(k, component(k))])[0]
    return merged


def _simulation(path: Path, records: dict[Any, Any], scopes: Scopes) -> Simulation:
    scope = scopes((0, 0))
    for record in records.values():
        record._set(_truth=path, inputs=scope.given(isinstance(record, Samples)))
    return Simulation(path, records.get(None, records))


def _with_dead_time(
    signal: SimulatedSignal,
    dynamics: Dynamics,
    sources: dict[Any, Source],
    at: Times,
    rng: Any,
    progress: bool | None,
) -> tuple[Path, dict[Any, Any]]:
    """The initial law holds one dead time after the start, so the path rests until then. It runs
    on for as long after the end, which decides whether the last sojourn is seen."""
    ((key, source),), chain = sources.items(), dynamics.chain
    assert chain is not None
    if chain.varies:
        raise ModelError(
            "a dead time needs constant rates; simulate without it, and call dwells.resolved"
        )
    if chain.enters:
        labels = source.labels.by_state
        model = compile_chain(chain, labels, source.dead_time, occupancy=False)
        law = entry_law(model, labels, 0) + entry_law(model, labels, 1)
        dynamics = dataclasses.replace(dynamics, initial=CategoricalSampler.of(law / 2))
    start, end = at.numbers[[0, -1]] + source.dead_time
    times, generator = np.append(np.maximum(at.numbers, start), end), read_rng(rng)
    draws = draw_paths(dynamics, times, np.empty(0), 1, np.inf, generator, 1, progress)
    draws = dataclasses.replace(draws, values=draws.values[:, :-1])
    data = source.record(_truths([source], at, draws, 0 * draws.jump_times, 1)[0], generator)
    path = as_path(signal, dynamics, at, draws, draws.jump_times <= at.numbers[-1], single=True)
    return path, {key: data}


def carrying(dynamics: Dynamics, integrands: Sequence[Expr], rates: Sequence[Expr]) -> Dynamics:
    """The signal with more components: the integrals, then the cause of the latest jump.

    Events are jumps too, so that the state is known at each. Cause 0 is the signal's own jump.
    """
    size = dynamics.size
    x, carried = state(size), state(size + len(integrands) + 1)[size:]
    # Just short of the step's end, which may be a time where the integrand changes abruptly.
    end = TIME + np.maximum(DURATION * (1 - 1e-9) - 1e-15 * abs(TIME), 0)
    ahead = substitute(integrands, [TIME, *x], [end, *dynamics.flow])
    steps = [(a + b) * (DURATION / 2) for a, b in zip(integrands, ahead, strict=True)]
    totals = list(itertools.accumulate([dynamics.rate, *rates]))
    pick, cause = draw("uniform") * totals[-1], -ONE
    for index, total in reversed(list(enumerate(totals))):
        cause = where(pick < total, index, cause)
    jumped = dynamics.jumped if dynamics.has_jumps else x
    return dataclasses.replace(
        dynamics,
        is_euler=False,  # an event must see the state at its own time
        initial=Independent([dynamics.initial, *[PointMass(ZERO)] * len(carried)]),
        flow=[*dynamics.flow, *(a + b for a, b in zip(carried, [*steps, ZERO], strict=True))],
        rate=totals[-1],
        jumped=[
            *(where(cause == 0, new, old) for new, old in zip(jumped, x, strict=True)),
            *carried[:-1],
            cause,
        ],
        multiplicative=False,
        decay=[],
    )


def _truths(
    sources: Sequence[Source], at: Times, draws: Draws, causes: Floats, size: int
) -> list[Truth]:
    truths, column, cause = [], size, 1
    jumps = draws.jump_times[causes == 0], draws.after[causes == 0, :size]
    for source in sources:
        width = len(source.integrand.values) if source.integrand else 0
        own = (cause <= causes) & (causes < cause + len(source.rates))
        integrals = np.diff(draws.values[0, :, column : column + width], axis=0)
        events = draws.jump_times[own], draws.before[own, :size], causes[own] - cause
        truths.append(Truth(at, draws.values[0, :, :size], integrals, *events, *jumps))
        column, cause = column + width, cause + len(source.rates)
    return truths
