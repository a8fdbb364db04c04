"""Runs the particle filter on all the records of a task."""

import copy
import math
import zlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._base.arrays import Floats
from ..._base.cache import Cache
from ..._base.errors import ModelError
from ..._base.native import core
from ..._base.running import Progress, require_few_steps
from ..._formula.graph import component
from ..._formula.program import NO_VALUES, Formula, Numbers
from ..._problem.conditions import locate
from ..._problem.dataset import Dataset
from ..._problem.exact_samples import noiseless_values
from ..._problem.options import RunOptions
from ..._problem.problem import Problem
from ..._problem.raw_result import RawResult
from ..._problem.saved_states import LastSample, is_projection, last_sample, sample_projection
from ..._problem.schedule import Schedule, Step, shortest
from ..._problem.task import FilterTask
from ..base import Domain, Prepared, Session, refuse_reset
from . import step_memory
from .bias import LEAST_VARIANCE
from .by_particle import longest_warm_up
from .diagnosis import (
    blaming_shared_noise,
    boundary_warnings,
    refuse_data_without_density,
    warnings_of,
)
from .engine import Run, Settings, only_draws
from .iterated import IteratedFilter
from .session import ParticleSession
from .setup import Setup
from .step import PILOT
from .steps_of_records import choose_steps


class ParticleFilter(Prepared):
    method: Any  # a Particles, whose module imports this one
    is_random = takes_values_by_particle = True

    def __init__(self, method: Any, problem: Problem, smooth: bool) -> None:
        self.method, self._problem, self._smooth = method, problem, smooth
        self._cache, self._methods = Cache(), Cache()
        self._plain = Setup(problem, smooth, method.proposal == "auto")

    def choose_steps(self, task: FilterTask, values: Floats = NO_VALUES) -> list[Step] | None:
        if self.method.max_step:
            return None
        setup = self._setup(task, resumes=False)
        if not setup.chooser.is_needed:
            return [math.inf] * task.dataset.count
        dataset, breaks = setup.dataset(task), task.breaks(values)
        with blaming_shared_noise(self._problem, values):
            steps = choose_steps(setup.chooser, dataset, breaks, self.method.n, values)
        return setup.surprises.refined(steps, dataset, breaks, values) if setup.surprises else steps

    def with_particles(self, count: int) -> "ParticleFilter":
        resized = copy.copy(self)
        resized.method, resized._methods = replace(self.method, n=count), Cache()
        return resized

    def iterated(self, domain: Domain) -> IteratedFilter:
        return IteratedFilter(self._plain, domain)

    def open_session(self, options: RunOptions) -> Session | None:
        setup = self._plain
        if self._problem.keys != [None] or not ParticleSession.suits(setup):
            return None
        step = self.method.max_step or (None if setup.chooser.is_needed else math.inf)
        return ParticleSession(setup, self._settings(options), options, step, self._with_step)

    def _setup(self, task: FilterTask, resumes: bool, varying: int = 0) -> Setup:
        chain, entered = self._problem.dynamics.chain, None
        # A later chunk need not begin with labels, so "entry" could only serve for a reset.
        if chain is not None and chain.enters and not resumes:
            entered = task.first_labels()[0]
            if not chain.is_symbolic:
                task.initial_laws(chain)  # for its checks
        between = self._smooth and self._plain.mixture is not None and _reports_between(task)
        if entered is None and not varying and not between:
            return self._plain
        options = self.method.proposal == "auto", entered, varying, between
        return self._cache(options, lambda: Setup(self._problem, self._smooth, *options))

    def _run(self, task: FilterTask, options: RunOptions, values: Floats) -> RawResult:
        refuse_reset(options)
        task, options = self._with_own_state(task, options, values)
        if self.method.max_step is None and self._plain.chooser.is_needed and options.resumes:
            return self._resume(task, options, values)
        return self._filter(task, options, values, self._steps(task, options, values))

    def _with_own_state(
        self, task: FilterTask, options: RunOptions, values: Floats
    ) -> tuple[FilterTask, RunOptions]:
        """In place of one that an exact filter has saved."""
        if is_projection(options.state):
            options = replace(options, state=self._taken_over(task, options, values))
        elif (last := last_sample(options.state)) is not None:
            task = replace(task, dataset=replace(task.dataset, starts=np.array([last.time])))
            options = replace(options, state=self._from_sample(last, task, options, values))
        return task, options

    def _steps(self, task: FilterTask, options: RunOptions, values: Floats) -> Sequence[Step]:
        method, count = self.method, task.dataset.count
        if method._schedule and count == 1 and method._schedule[0] == _checksum(task.dataset):
            return [method._schedule[1]]
        if method.max_step or not self._setup(task, options.resumes).chooser.is_needed:
            return [method.max_step or math.inf] * count
        if options.steps is not None:
            return options.steps[task.number(0) :][:count]
        return (
            self.choose_steps(task, values if values.ndim == 1 else np.median(values, axis=0)) or []
        )

    def draw_states(self, task: FilterTask, options: RunOptions, count: int) -> Floats:
        task, options = self._with_own_state(task, options, NO_VALUES)
        setup, steps = self._setup(task, options.resumes), self._steps(task, options, NO_VALUES)
        engine, dataset = setup.engine, setup.dataset(task)
        outputs = only_draws(count, core.Aim.smooth if options.smooth else core.Aim.filter)
        run = Run(steps, options.key_of(0), outputs, None, options.saved_state())
        timelines = dataset.timelines(task.reports(), task.breaks(), steps)
        outcome, _ = engine.run(
            engine.model(NO_VALUES), self._settings(options), dataset, timelines, run
        )
        states, own = outcome[1]["draws"].reshape(-1, engine.dynamics.size), self._problem.dynamics
        if setup.mixture:
            whole = Formula(
                [*setup.mixture.draw, *map(component, range(own.shown, own.size))],
                engine.dynamics.size,
            )
            states = whole(0, states).T
        return np.asarray(states[:, : own.size].reshape(-1, count, own.size))

    def _resume(self, task: FilterTask, options: RunOptions, values: Floats) -> RawResult:
        """With the step of earlier chunks if this one is like them, and else with its own."""
        setup, memory, raw = self._plain, options.step_memory, None
        dataset, chooser = setup.dataset(task), setup.chooser
        chunk = setup.conditions(dataset)
        if memory and chunk and step_memory.covers(memory, chunk):
            raw = self._filter(task, options, values, memory[:1])
            if not raw.impossible and (used := step_memory.used_again(memory, chunk, raw.fields)):
                raw.step_memory = used
                return raw
        states = self._present_states(dataset, options, values)
        breaks = task.breaks(values)
        steps = [step := chooser(dataset, breaks, self.method.n, values, states).step]
        if setup.surprises:
            steps = setup.surprises.refined(steps, dataset, breaks, values, states)
        if not (raw and memory and memory[0] <= shortest(steps[0])):
            raw = self._filter(task, options, values, steps)
        state = None if raw.impossible else step_memory.state_conditions(raw.fields)
        raw.step_memory = (
            step_memory.with_choice(memory, shortest(step), chunk + state)
            if chunk and state
            else memory
        )
        return raw

    def _present_states(self, chunk: Dataset, options: RunOptions, values: Floats) -> Floats:
        """An evenly weighted sample of the saved particles, for the pilot to start from."""
        run = Run([math.inf], (0, 0, 0), only_draws(PILOT.n), saved=options.saved_state())
        return self._stand_still(chunk, options, values, run).reshape(PILOT.n, -1)

    def _taken_over(self, task: FilterTask, options: RunOptions, values: Floats) -> Floats:
        """A saved state whose particles are drawn from that of an exact filter."""
        assert options.state is not None
        dynamics, key, species = (
            self._plain.engine.dynamics,
            options.key_of(0),
            self._problem.dynamics.size,
        )
        loglik, counts = sample_projection(
            options.state, species, self.method.n, np.random.default_rng(key)
        )
        hidden = Numbers(dynamics.initial.draw()[species:]).at(values)
        states = np.hstack([counts, np.tile(hidden, (len(counts), 1))])
        return self._saved(states, loglik, task, options, values)

    def _from_sample(
        self, last: LastSample, task: FilterTask, options: RunOptions, values: Floats
    ) -> Floats:
        """The same for a filter that has seen its whole state."""
        if np.isnan(last.state).any():
            return NO_VALUES
        states = np.zeros((self.method.n, self._plain.engine.dynamics.size))
        states[:, : len(last.state)] = last.state
        return self._saved(states, last.loglik, task, options, values)

    def _saved(
        self, states: Floats, loglik: float, task: FilterTask, options: RunOptions, values: Floats
    ) -> Floats:
        run = Run(
            [math.inf],
            options.key_of(0),
            only_draws(1),
            states,
            saved := core.SavedState(NO_VALUES),
        )
        self._stand_still(self._plain.dataset(task), options, values, run)
        return np.append(loglik, saved.after[1:])  # the first is the log of the weights' scale

    def _stand_still(self, chunk: Dataset, options: RunOptions, values: Floats, run: Run) -> Floats:
        """Runs through no time at the start of the chunk, and returns the draws."""
        engine, now = self._plain.engine, chunk.starts
        empty = Dataset([replace(x.emptied(), starts=now, ends=now) for x in chunk.rows], now, now)
        timelines = empty.timelines([now], NO_VALUES)
        outcome, _ = engine.run(
            engine.model(values), self._settings(options), empty, timelines, run
        )
        return outcome[1]["draws"]  # type: ignore[no-any-return]

    def _settings(self, options: RunOptions) -> Settings:
        own = self.method
        return Settings(
            own.n, own.resampling, own.threshold, options.reset, options.jumps, options.errors
        )

    def _filter(
        self, task: FilterTask, options: RunOptions, values: Floats, steps: Sequence[Step]
    ) -> RawResult:
        setup = self._setup(task, options.resumes, values.shape[1] if values.ndim == 2 else 0)
        engine, dataset, settings = setup.engine, setup.dataset(task), self._settings(options)
        for start, end, step in zip(
            dataset.starts.tolist(), dataset.ends.tolist(), steps, strict=True
        ):
            engine.dynamics.require_few_steps(end - start)
            if not isinstance(step, Schedule):
                require_few_steps(end - start, step)
        by_particle, dynamics = None, self._problem.dynamics
        if values.ndim == 2:
            by_particle, values = values, np.array([longest_warm_up(dynamics, values)])
        model = engine.model(values, by_particle, dynamics.size)
        timelines = dataset.timelines(task.reports(), task.breaks(values), steps)
        outputs, is_slow = setup.outputs(task, options, values)
        key, threads = options.key_of(task.number(0)), 1 if is_slow else options.threads
        run = Run(steps, key, outputs, None, options.saved_state(), threads, _progress(options, 0))
        with blaming_shared_noise(self._problem, values):
            outcome, diagnostics = engine.run(model, settings, dataset, timelines, run)
        logliks, fields, found = outcome
        if setup.mixture:
            setup.mixture.complete(fields, options.smooth and not found)
        if options.paths and not found:
            # The lineages of one run share their past, so each path has a run of its own.
            paths, plain = [], settings._replace(jumps=False, errors=False)
            for k in range(1, 1 + options.paths):
                own_key, outputs = [key[0], key[1] ^ k, key[2]], only_draws(1, core.Aim.path)
                own = Run(steps, own_key, outputs, threads=threads, progress=_progress(options, k))
                (_, drawn, lost), _ = engine.run(model, plain, dataset, timelines, own)
                if lost:
                    raise ModelError("a run for a path lost all its particles; use more of them")
                paths.append(drawn["draws"][:, : dynamics.shown])
            fields["paths"] = np.hstack(paths)
        places = [(r, *locate(task, r, *place)) for r, own in found.items() for place in own]
        if places and not options.reset:
            refuse_data_without_density(task, *places[0])
        impossible = [task.impossible(*place, judge="particles") for place in places]
        warnings = [
            x
            for r, own in enumerate(diagnostics)
            if r not in found
            for x in warnings_of(task, r, own, settings, setup.has_stepped_densities)
        ]
        if by_particle is None and not options.resumes:
            warnings += dynamics.singular_rate_warnings(dataset.start, dataset.end, values)
        if engine.dynamics.is_bridged and by_particle is None:
            # Only the first is shown, and these name the cause of a collapse.
            warnings[:0] = boundary_warnings(task, list(map(shortest, steps)), values)
        # A bridge may have next to no Monte Carlo error, and the step's bias then counts.
        least_error = math.sqrt(LEAST_VARIANCE / settings.n) * setup.has_stepped_densities
        return RawResult(
            [
                self._with_schedule(x, task.dataset.record(r))
                if isinstance(x, Schedule)
                else self._with_step(x)
                for r, x in enumerate(steps)
            ],
            logliks,
            fields,
            impossible,
            warnings,
            loglik_errors=[math.hypot(x.loglik_error, least_error) for x in diagnostics]
            if options.errors
            else (),
            keys=[[key[0], key[1], (key[2] + r) % 2**64] for r in range(dataset.count)],
            state=run.saved.after if run.saved else None,
        )

    def _with_step(self, step: float) -> Any:
        return self._methods(step, lambda: replace(self.method, max_step=step))

    def _with_schedule(self, schedule: Schedule, record: Dataset) -> Any:
        """It has the shortest step, and takes the others only when it meets this record again."""
        method = replace(self.method, max_step=(step := shortest(schedule)))
        edges, steps = [-math.inf, *schedule.edges, math.inf], [step, *schedule.steps, step]
        method._set(_schedule=(_checksum(record), Schedule(np.array(edges), np.array(steps))))
        return method


def _reports_between(task: FilterTask) -> bool:
    """Whether any report is at a time that lacks one of the exact values."""
    for term, rows in zip(task.problem.terms, task.dataset.rows, strict=True):
        if columns := list(noiseless_values(term)):
            is_whole = ~np.isnan(rows.values[:, columns].sum(axis=1))
            for r, times in enumerate(task.reports() or []):
                if not np.isin(times, rows.times[rows.span(r)][is_whole[rows.span(r)]]).all():
                    return True
    return False


def _checksum(record: Dataset) -> tuple[float, int]:
    return record.start, zlib.crc32(b"".join(rows.values.tobytes() for rows in record.rows))


def _progress(options: RunOptions, run: int) -> Progress:
    show, runs = options.progress, 1 + options.paths
    return show and (lambda done: show((run + done) / runs))
