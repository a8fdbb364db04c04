"""Simulates signals in the core."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._base.arrays import Floats, whole_number
from .._base.errors import AccuracyWarning, DataError, ModelError, warn
from .._base.memory import require_room
from .._base.running import (
    ProgressBar,
    count_threads,
    draw_key,
    read_max_step,
    read_rng,
    require_few_steps,
)
from .._base.time import Axis, Times, read_times
from .._formula.graph import (
    calls_back,
    draw,
)
from .._formula.program import block_size
from .._formula.symbolic import Expr
from .._formula.trace import Tracer, warn_if_slow
from .._laws.distribution import Drawn
from .._laws.indexed import CategoricalSampler, by_index
from .._methods.particles.step import StepChooser
from .._problem.dataset import Dataset
from .._problem.dynamics import Dynamics, naming_faults
from .._problem.problem import Problem
from .._problem.schedule import Schedule, Step
from .._problem.terms import Integrand, Labelling
from .path import Path
from .source import SimulatedSignal

_LEAST_ACCURACY = 10_000  # the step is fine enough for an average over at least this many paths


@dataclasses.dataclass(frozen=True)
class Draws:
    values: Floats  # (paths, T, d)
    jump_paths: Any
    jump_times: Floats
    before: Floats  # (jumps, d)
    after: Floats


def simulate_signal(
    signal: SimulatedSignal,
    times: Any,
    paths: int | None,
    rng: Any,
    threads: int | None,
    max_step: float | None,
    unit: str | None,
    progress: bool | None,
    trace: Callable[[tuple[float, float], Axis], tuple[Tracer, Dynamics]],
) -> Path:
    at = read_simulation_times(times, unit)
    count = 1 if paths is None else whole_number(paths, "paths", 10**10)
    start, end = at.numbers[[0, -1]]
    tracer, dynamics = trace((start, end), at.axis)
    dynamics = entered(dynamics, [])
    breaks = tracer.breaks().between(start, end)
    warn_if_slow(tracer.slow_functions())
    step = read_max_step(max_step) or choose_step(dynamics, at.numbers, breaks, count)
    step = np.inf if dynamics.exact and not dynamics.network else step
    generator, team = read_rng(rng), count_threads(threads)

    def path(own: np.random.Generator, logs_jumps: bool) -> Path:
        draws = draw_paths(
            dynamics, at.numbers, breaks, count, step, own, team, progress, logs_jumps
        )
        return as_path(signal, dynamics, at, draws, slice(None), single=paths is None)

    if not (dynamics.network or (dynamics.jumps_last and count > 1000)) or tracer.slow_functions():
        return path(generator, logs_jumps=True)
    # Listing the jumps may take longer than simulating them, and far more memory.
    before = copy.deepcopy(generator)
    return path(generator, logs_jumps=False)._with_later_jumps(
        lambda: path(copy.deepcopy(before), logs_jumps=True)
    )


def paths_from(
    dynamics: Dynamics, states: Floats, times: Floats, breaks: Floats, key: Sequence[int]
) -> Floats:
    """(paths, times, components), from a random one of the states for each."""
    pick = np.floor(draw("uniform") * len(states))
    initial = Drawn([by_index(column, pick) for column in states.T], dynamics.initial.vector)
    moving = dataclasses.replace(dynamics, initial=initial, warm_up=0)
    step = choose_step(moving, times, breaks, len(states))
    return draw_paths(
        moving, times, breaks, len(states), step, np.random.default_rng(key), 1, False, False
    ).values


def choose_step(
    dynamics: Dynamics,
    times: Floats,
    breaks: Floats,
    paths: int,
    integrands: Sequence[Integrand] = (),
    rates: Sequence[Expr] = (),
) -> Step:
    chooser = StepChooser(Problem(dynamics), None, integrands, rates)
    window, n = Dataset([], times[:1], times[-1:]), max(paths, _LEAST_ACCURACY)
    return chooser(window, breaks, n, stops=times).step


def entered(dynamics: Dynamics, labellings: Sequence[Labelling]) -> Dynamics:
    """With initial="entry", a path starts at a typical change of label."""
    if dynamics.chain and dynamics.chain.is_observed:
        raise ModelError(
            "initial='observed' gives no law to start from; to simulate, give a state or "
            "probabilities"
        )
    if dynamics.chain is None or not dynamics.chain.enters:
        return dynamics
    if not labellings:
        raise ModelError(
            "initial='entry' refers to observed labels, so simulate a Model with a NoiseFree "
            "observation, or use 'stationary'"
        )
    law = dynamics.chain.entry_law(labellings[0].by_state)
    return dataclasses.replace(dynamics, initial=CategoricalSampler.of(law))


def read_simulation_times(times: Any, unit: str | None) -> Times:
    at = read_times(times, "times", unit)
    if len(at.numbers) == 0:
        raise DataError("times is empty; it needs at least the time at which the path starts")
    return at


def draw_paths(
    dynamics: Dynamics,
    times: Floats,
    breaks: Floats,
    paths: int,
    step: Step,
    generator: np.random.Generator,
    threads: int,
    progress: bool | None,
    logs_jumps: bool = True,
) -> Draws:
    size, span = dynamics.size, float(times[-1] - times[0])
    longest, count = (np.inf, step.count) if isinstance(step, Schedule) else (step, span / step)
    require_few_steps(span, longest)
    dynamics.require_few_steps(span)
    for text in dynamics.singular_rate_warnings(times[0], times[-1]):
        warn(text, AccuracyWarning)
    require_room(
        paths * len(times) * size,
        f"{paths:,} paths at {len(times):,} times",
        "simulate fewer at once",
    )
    stepping = dynamics.stepping()
    count += span / dynamics.clock.dt if dynamics.clock else 100 * bool(dynamics.network)
    work = paths * (len(times) + count)
    threads = 1 if work < 1e5 or calls_back(stepping) else min(threads, paths)
    block = block_size(stepping)
    block *= 1 + (paths >= 32 * block)  # it saves overhead, and leaves enough tasks for the threads
    with ProgressBar(progress, "simulating") as bar:
        arguments = (
            Dataset([], times[:1], times[-1:]).timelines([times], breaks, [step]),
            paths,
            longest,
            lambda jumps: require_room(
                6 * jumps * (size + 1),
                f"{jumps:.3g} jumps",
                "simulate fewer or shorter paths, or check the jump rate's unit of time",
            ),
            block,
            draw_key(generator),
            threads,
            bar.part(0, 1),
            logs_jumps,
        )
        drawn = naming_faults(
            lambda lean: dynamics.compiled(lean=lean, simulating=True).simulate(*arguments),
            dynamics.can_be_lean,
        )
    return Draws(*drawn)


def as_path(
    signal: SimulatedSignal, dynamics: Dynamics, at: Times, draws: Draws, jumps: Any, single: bool
) -> Path:
    size = dynamics.shown
    own, paths = slice(size), 0 if single else ...
    regimes: list[Any] = [
        x[..., size].astype(np.int64)
        for x in (draws.values[paths], draws.after[jumps])
        if dynamics.switch is not None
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
