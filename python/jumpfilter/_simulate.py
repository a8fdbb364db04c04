"""Simulates signals and models in the core."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from ._arrays import Floats, whole_number
from ._errors import DataError, ModelError
from ._exact.dead_time import compile_chain, entry_law
from ._formula.graph import DURATION, ONE, TIME, ZERO, calls_back, draw, state, substitute
from ._formula.program import block_size
from ._formula.rules import where
from ._formula.symbolic import Expr, lift
from ._formula.trace import Tracer, warn_if_slow
from ._laws.distribution import Independent, PointMass
from ._laws.indexed import Lottery
from ._memory import require_room
from ._observations.noise_free import Labelling
from ._observations.observation import Observation, Source, Truth
from ._particles.step import choose_step
from ._problem import Problem
from ._running import (
    ProgressBar,
    count_threads,
    draw_key,
    read_max_step,
    read_rng,
    require_few_steps,
)
from ._signals.dynamics import Dynamics
from ._signals.path import Path
from ._signals.signal import Signal
from ._signals.switching import Switching
from ._stored import Stored, stored
from ._time import Times, read_times

_LEAST_ACCURACY = 10_000  # the step is fine enough for an average over at least this many paths


@stored
class Simulation(Stored):
    """A simulated `path` and the `data` that it gave."""

    path: Path
    data: Any


@dataclasses.dataclass(frozen=True)
class _Draws:
    values: Floats  # (paths, T, d)
    jump_paths: Any
    jump_times: Floats
    before: Floats  # (jumps, d)
    after: Floats


def simulate_signal(
    signal: Signal,
    times: Any,
    paths: int | None,
    rng: Any,
    threads: int | None,
    max_step: float | None,
    unit: str | None,
    progress: bool | None,
) -> Path:
    at = _read_simulation_times(times, unit)
    count = 1 if paths is None else whole_number(paths, "paths", 10**10)
    start, end = at.numbers[[0, -1]]
    tracer = signal._tracer(start, end, at.axis)
    problem = _problem(_entered(signal._dynamics(tracer), []), at, tracer)
    warn_if_slow(tracer.slow_functions())
    step = read_max_step(max_step) or choose_step(problem, max(count, _LEAST_ACCURACY), at.numbers)
    step = np.inf if problem.dynamics.exact else step
    generator = read_rng(rng)
    draws = _run(problem, at.numbers, count, step, generator, count_threads(threads), progress)
    return _path(signal, at, draws, slice(None), single=paths is None)


def simulate_model(
    signal: Signal,
    channels: dict[Any, Observation],
    times: Any,
    rng: Any,
    max_step: float | None,
    unit: str | None,
    progress: bool | None,
) -> Simulation:
    at = _read_simulation_times(times, unit)
    start, end = at.numbers[[0, -1]]
    tracer = signal._tracer(start, end, at.axis)
    dynamics = signal._dynamics(tracer)
    sources = {k: x._source(tracer.within([(start, end)], k)) for k, x in channels.items()}
    warn_if_slow(tracer.slow_functions())
    integrands = [source.integrand for source in sources.values() if source.integrand]
    rates = [rate for source in sources.values() for rate in source.rates]
    for source in sources.values():
        if source.dead_time:
            return _with_dead_time(signal, dynamics, sources, at, rng, progress)
    labellings = [source.labels for source in sources.values() if source.labels]
    if labellings:
        dynamics.require_pure_jumps()
    dynamics = _entered(dynamics, labellings)
    problem = _problem(dynamics, at, tracer)
    step = read_max_step(max_step) or choose_step(
        problem, _LEAST_ACCURACY, at.numbers, integrands, rates
    )
    values = [value for integrand in integrands for value in integrand.values]
    generator = read_rng(rng)
    if values or rates:
        if dynamics.warm_up:  # which is no time for the observations to be evaluated
            first = _problem(dynamics, at[:1], tracer)
            drawn = _run(first, at.numbers[:1], 1, np.inf, generator, 1, False).values[0, 0]
            initial = Independent([PointMass(lift(x)) for x in drawn.tolist()])
            dynamics = dataclasses.replace(dynamics, initial=initial, warm_up=0)
        problem = dataclasses.replace(problem, dynamics=_carrying(dynamics, values, rates))
    elif dynamics.exact:
        step = np.inf
    draws = _run(problem, at.numbers, 1, step, generator, 1, progress)
    causes = draws.after[:, -1] if values or rates else np.zeros(len(draws.after))
    truths = _truths(list(sources.values()), at, draws, causes, dynamics.size)
    data = {
        k: sources[k].record(truth, generator) for k, truth in zip(sources, truths, strict=True)
    }
    return _simulation(_path(signal, at, draws, causes == 0, single=True), data)


def _simulation(path: Path, records: dict[Any, Any]) -> Simulation:
    for record in records.values():
        record._set(_truth=path)
    return Simulation(path, records.get(None, records))


def _with_dead_time(
    signal: Signal,
    dynamics: Dynamics,
    sources: dict[Any, Source],
    at: Times,
    rng: Any,
    progress: bool | None,
) -> Simulation:
    """The initial law holds one dead time after the start, so the path rests until then. It runs
    on for as long after the end, which decides whether the last sojourn is seen."""
    ((key, source),), chain = sources.items(), dynamics.chain
    if chain._enters:
        labels = source.labels.by_state
        model = compile_chain(chain, labels, source.dead_time, occupancy=False)
        law = entry_law(model, labels, 0) + entry_law(model, labels, 1)
        dynamics = dataclasses.replace(dynamics, initial=Lottery.of(law / 2))
    start, end = at.numbers[[0, -1]] + source.dead_time
    times, generator = np.append(np.maximum(at.numbers, start), end), read_rng(rng)
    problem = Problem(dynamics, [], times[:1], times[-1:], np.empty(0))
    draws = _run(problem, times, 1, np.inf, generator, 1, progress)
    draws = dataclasses.replace(draws, values=draws.values[:, :-1])
    data = source.record(_truths([source], at, draws, 0 * draws.jump_times, 1)[0], generator)
    path = _path(signal, at, draws, draws.jump_times <= at.numbers[-1], single=True)
    return _simulation(path, {key: data})


def _problem(dynamics: Dynamics, at: Times, tracer: Tracer) -> Problem:
    return Problem(dynamics, [], at.numbers[:1], at.numbers[-1:], tracer.breaks())


def _entered(dynamics: Dynamics, labellings: Sequence[Labelling]) -> Dynamics:
    """With initial="entry", a path starts at a typical change of label."""
    if dynamics.chain is None or not dynamics.chain._enters:
        return dynamics
    if not labellings:
        raise ModelError(
            "initial='entry' refers to observed labels, so simulate a Model with a NoiseFree "
            "observation, or use 'stationary'"
        )
    law = dynamics.chain._entry_law(labellings[0].by_state)
    return dataclasses.replace(dynamics, initial=Lottery.of(law))


def _carrying(dynamics: Dynamics, integrands: Sequence[Expr], rates: Sequence[Expr]) -> Dynamics:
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
    sources: Sequence[Source], at: Times, draws: _Draws, causes: Floats, size: int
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


def _read_simulation_times(times: Any, unit: str | None) -> Times:
    at = read_times(times, "times", unit)
    if len(at.numbers) == 0:
        raise DataError("times is empty; it needs at least the time at which the path starts")
    return at


def _run(
    problem: Problem,
    times: Floats,
    paths: int,
    step: float,
    generator: np.random.Generator,
    threads: int,
    progress: bool | None,
) -> _Draws:
    require_few_steps(problem.end - problem.start, step)
    size = problem.dynamics.size
    require_room(
        paths * len(times) * size,
        f"{paths:,} paths at {len(times):,} times",
        "simulate fewer at once",
    )
    stepping = problem.expressions()
    work = paths * (len(times) + (problem.end - problem.start) / step)
    threads = 1 if work < 1e5 or calls_back(stepping) else min(threads, paths)
    block = block_size(stepping)
    block *= 1 + (paths >= 32 * block)  # it saves overhead, and leaves enough tasks for the threads
    with ProgressBar(progress, "simulating") as bar:
        drawn = problem.dynamics.compiled().simulate(
            problem.timelines([times]),
            paths,
            step,
            lambda jumps: require_room(
                6 * jumps * (size + 1),
                f"{jumps:.3g} jumps",
                "simulate fewer or shorter paths, or check the jump rate's unit of time",
            ),
            block,
            draw_key(generator),
            threads,
            bar.part(0, 1),
        )
    return _Draws(*drawn)


def _path(signal: Signal, at: Times, draws: _Draws, jumps: Any, single: bool) -> Path:
    size = signal._initial().size
    own, paths = slice(size), 0 if single else ...
    regimes = [
        x[..., size].astype(np.int64)
        for x in (draws.values[paths], draws.after[jumps])
        if isinstance(signal, Switching)
    ]
    return Path(
        signal,
        at.given,
        np.ascontiguousarray(signal._shown(draws.values[paths][..., own])),
        draws.jump_paths[jumps],
        at.axis.stamps(draws.jump_times[jumps]),
        signal._shown(draws.before[jumps, own]),
        signal._shown(draws.after[jumps, own]),
        at.axis.unit,
        *regimes,
    )
