"""One pass of iterated filtering (IF2; Ionides and others 2015).

Each particle carries its own parameters, as hidden components. They take a random walk, which is
one more channel: its rows hold the standard deviations of the steps, and move the state.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._base.arrays import Floats
from ..._base.errors import ModelError
from ..._data.rows import Rows
from ..._formula.graph import (
    ZERO,
    component,
    draw,
    new_inputs,
    parameter_node,
    parameters_read,
    state,
    substitute,
    without_checks,
)
from ..._formula.program import Formula
from ..._formula.rules import where
from ..._formula.symbolic import Expr
from ..._laws.distribution import Drawn
from ..._problem.dataset import Dataset
from ..._problem.not_applicable import NotApplicable
from ..._problem.options import RunOptions
from ..._problem.problem import Problem
from ..._problem.schedule import Step
from ..._problem.task import FilterTask
from ..._problem.terms import LikelihoodTerm
from ..base import Domain
from .by_particle import longest_warm_up, parameters_as_components
from .engine import Engine, Run, Settings, only_draws
from .guided import guide
from .setup import Setup
from .tolerant import tolerant

_MOST_MOVES = 600  # of the walk in one pass; more would only cost time
_FIRST_LIMIT, _LAST_LIMIT = 1e4, 1e8  # of the events of one particle between two data


class IteratedFilter:
    """See `Iterated`. The programs' own parameters are the time of a warm-up, the highest rate,
    and the standard deviations of the walk's step at the start."""

    def __init__(self, setup: Setup, domain: Domain) -> None:
        plain, count = setup.unguided, len(domain.low)
        if plain.dynamics.is_bridged or setup.needs_proposal:
            raise NotApplicable("its particles must be steered onto exact samples")
        self._setup, self._domain, self._first = setup, domain, plain.dynamics.size
        self._carried = state(self._first + count)[self._first :]
        later = set(parameters_read(plain.expressions()))
        self._walks = np.array([k in later for k in range(count)])
        self._starts = ~self._walks & np.isin(
            np.arange(count), parameters_read(plain.dynamics.initial.draw())
        )
        problem = parameters_as_components(plain, count)
        if parameters_read(problem.expressions()):
            raise NotApplicable("a parameter changes what is observed")
        self._rate = Formula([problem.dynamics.rate], problem.dynamics.size, lenient=True)
        problem = self._with_first_step(tolerant(problem, parameter_node(1)))
        problem = guide(problem) if problem.label_terms() else problem
        self._engine = Engine(self._with_walk(problem))
        self._most_rate = 0.0

    def _moved(self, sds: Sequence[Expr], is_moving: Sequence[bool]) -> tuple[list[Expr], Expr]:
        """The parameters after a step, and whether it was refused as invalid."""
        domain, moved = self._domain, list(self._carried)
        for k, sd in zip(np.flatnonzero(is_moving).tolist(), sds, strict=True):
            moved[k] = _step(moved[k], domain.low.item(k), domain.high.item(k), sd * draw("normal"))
        nodes = [parameter_node(k) for k in range(len(moved))]
        (condition,) = substitute(without_checks([domain.condition]), nodes, moved)
        is_refused = condition != 1
        pairs = zip(self._carried, moved, strict=True)
        return [x if x is y else where(is_refused, x, y) for x, y in pairs], is_refused

    def _with_first_step(self, problem: Problem) -> Problem:
        sds = [parameter_node(2 + k) for k in range(self._starts.sum())]
        moved, is_refused = self._moved(sds, self._starts.tolist())
        *first, faults = substitute(problem.dynamics.initial.draw(), self._carried, moved)
        initial = Drawn([*first, where(is_refused, 1, faults)], problem.dynamics.vector)
        return replace(problem, dynamics=replace(problem.dynamics, initial=initial))

    def _with_walk(self, problem: Problem) -> Problem:
        # The first input keeps the rows from being empty, which would mean that they are missing.
        inputs, after = new_inputs(1 + self._walks.sum()), state(problem.dynamics.size)
        moved, is_refused = self._moved(inputs[1:], self._walks.tolist())
        after[self._first : self._first + len(moved)] = moved
        has_faults = component(self._first + len(moved)) > 0
        factor = where(is_refused | has_faults, -np.inf, ZERO)
        walk = LikelihoodTerm(factor=factor, inputs=inputs, moved=after)
        return replace(problem, terms=[*problem.terms, walk], keys=[*problem.keys, None])

    def __call__(
        self, task: FilterTask, options: RunOptions, swarm: Floats, sds: Floats
    ) -> tuple[float, Floats]:
        assert options.steps is not None
        dataset, loglik, highest = self._setup.dataset(task), 0.0, 0.0
        breaks, sds = task.breaks(swarm[0]), sds / math.sqrt(dataset.count)
        density = max(dataset.total_rows, 1) / max(np.sum(dataset.ends - dataset.starts), 1e-300)
        self._most_rate = max(self._most_rate, _FIRST_LIMIT * density)
        for r in range(dataset.count):
            record, number = self._with_moves(dataset.record(r), sds), task.number(r)
            while True:
                own, states = self._filter(
                    record, breaks, options, number, options.steps[number], swarm, sds
                )
                if own > -math.inf:
                    break
                if not self._engine.dynamics.has_jumps or self._most_rate > _LAST_LIMIT * density:
                    raise ModelError("the model is invalid for every particle")
                self._most_rate *= 30
            loglik, swarm = loglik + own, states[-1][:, self._first :][:, : swarm.shape[1]]
            if self._engine.dynamics.has_jumps:
                some = states[:, :: max(1, len(swarm) // 64), : self._first + swarm.shape[1]]
                rates = self._rate(record.end, some.reshape(-1, some.shape[2]))
                highest = max(highest, np.nan_to_num(rates).reshape(len(some), -1).mean(1).max())
        self._most_rate = min(50 * highest, _LAST_LIMIT * density)
        return loglik, np.ascontiguousarray(swarm)

    def _with_moves(self, record: Dataset, sds: Floats) -> Dataset:
        """The walk moves at the start, and after the data but for the last."""
        times = np.unique(np.concatenate([record.starts, *(own.times for own in record.rows)]))
        times = times[: max(len(times) - 1, 1) : math.ceil(len(times) / _MOST_MOVES)]
        row = np.append(1, sds[self._walks] / math.sqrt(len(times)))
        moves = Rows.join([(record.start, record.end)], [times], [np.tile(row, (len(times), 1))])
        return record.with_rows([*record.rows, moves])

    def _filter(
        self,
        record: Dataset,
        breaks: Floats,
        options: RunOptions,
        number: int,
        step: Step,
        swarm: Floats,
        sds: Floats,
    ) -> tuple[float, Floats]:
        """Also evenly weighted states (reports, particles, components), the last at the end."""
        engine, dynamics = self._engine, self._setup.unguided.dynamics
        values = np.array([longest_warm_up(dynamics, swarm), self._most_rate, *sds[self._starts]])
        times = record.rows[-1].times[:: math.ceil(len(record.rows[-1].times) / 8)]
        reports = np.append(times if engine.dynamics.has_jumps else [], record.end)
        run = Run([step], options.key_of(number), only_draws(len(swarm)))
        run.threads, run.progress = options.threads, options.progress
        (logliks, fields, _), _ = engine.run(
            engine.model(values, swarm, self._first),
            Settings(len(swarm)),
            record,
            record.timelines([reports], breaks, [step]),
            run,
        )
        return logliks.item(), fields["draws"].reshape(len(reports), len(swarm), -1)


def _step(value: Expr, low: float, high: float, change: Expr) -> Expr:
    """The change is to the log of its distance from a bound, or to that of their ratio."""
    if high == math.inf:
        return value + change if low == -math.inf else low + (value - low) * change.exp()  # type: ignore[no-any-return]
    if low == -math.inf:
        return high - (high - value) * (-change).exp()  # type: ignore[no-any-return]
    odds = (value - low) * change.exp()
    return low + (high - low) * odds / (odds + (high - value))  # type: ignore[no-any-return]
