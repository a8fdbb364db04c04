"""Runs a task on a grid."""

import functools
import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..._base.arrays import Floats
from ..._base.errors import AccuracyWarning, warn
from ..._base.running import require_few_steps
from ..._data.rows import concatenate
from ..._problem.conditions import locate
from ..._problem.dataset import Dataset
from ..._problem.options import RunOptions
from ..._problem.problem import Problem
from ..._problem.raw_result import RawResult
from ..._problem.task import FilterTask
from ..._problem.time_mesh import TimeMesh
from ..base import Prepared
from .confirmation import DEPTHS, LEAST_POINTS, confirm, warnings_for
from .layout import BoundGrid, Effort, GridLayout, GridRun

_TOLERANCE = 1e-3
_SECOND_FORMAT = [1.0, 0, 0, 0]  # a `step_memory` that tells a saved state from one of format 1
_CELLS = 256  # of the density


class GridFilter(Prepared):
    method: Any  # a Grid, whose module imports this one
    noise = 1e-6

    def __init__(self, method: Any, problem: Problem, is_first_format: bool = False) -> None:
        self.method, self._problem = method, problem
        self._layout = GridLayout(problem, method.bounds, is_first_format)
        self._limits = self._layout.signal.coordinates(method.bounds)
        dynamics = problem.dynamics
        terms = dynamics.coefficients()
        terms += [x for term in problem.terms if term.integrand for x in term.integrand.values]
        terms += dynamics.jumped if self._layout.signal.reads_time else []
        self._mesh = TimeMesh([] if method.max_step else terms, dynamics.initial.draw())

    def _run(self, task: FilterTask, options: RunOptions, values: Floats) -> RawResult:
        if not (self._layout.signal.follows_noise or self._layout.signal.has_boundary):
            return self.run_on(task, task.dataset, options, values)
        if options.resumes and options.step_memory is None:
            return self._as_in_first_format.run(task, options, values)
        raw = self.run_on(task, task.dataset, options, values)
        return replace(raw, step_memory=_SECOND_FORMAT)

    @functools.cached_property
    def _as_in_first_format(self) -> "GridFilter":
        return GridFilter(self.method, self._problem, is_first_format=True)

    def run_on(
        self, task: FilterTask, dataset: Dataset, options: RunOptions, values: Floats
    ) -> RawResult:
        """With other rows in place of the task's."""
        limits = self._mesh.limits(dataset.start, dataset.end, task.breaks(values), values)
        grid, method = self._layout.bound(task, dataset, values, limits), self.method
        runs, warnings = [], []
        for index, run in enumerate(grid.run(self._first_effort(dataset, options), options)):
            run, unconfirmed = confirm(self._layout, grid, method, options, index, run)
            runs.append(run)
            warnings += [task.name(index) + x for x in warnings_for(task, run, unconfirmed)]
        impossible = [
            task.impossible(index, *locate(task, index, *place), judge="grid")
            for index, run in enumerate(runs)
            for place in run.impossible
        ]
        return RawResult(
            [_used(method, run) for run in runs],
            np.array([run.loglik for run in runs]),
            {name: concatenate([run.fields[name] for run in runs]) for name in runs[0].fields},
            impossible,
            warnings,
            state=runs[0].state,
            repeat=method,
            later=[
                functools.partial(_density, self._layout, grid, run.effort, options, index)
                for index, run in enumerate(runs)
            ],
        )

    def _first_effort(self, dataset: Dataset, options: RunOptions) -> Effort:
        method = self.method
        span, step = float(np.max(dataset.ends - dataset.starts)), method.max_step or math.inf
        require_few_steps(span, step)
        return Effort(
            method.points
            or (512 if self._layout.is_dense or self._layout.signal.has_boundary else 1024),
            method.points is not None,
            *self._limits,
            DEPTHS[0],
            _TOLERANCE,
            step,
            method.max_step is not None,
            options.jumps,
            options.smooth,
        )


def _used(method: Any, run: GridRun) -> Any:
    points = method.points or max(run.diagnostics["points"], LEAST_POINTS)
    step = method.max_step or run.diagnostics["longest_step"] or math.inf
    return replace(method, points=points, max_step=step)


def _density(
    layout: GridLayout, grid: BoundGrid, effort: Effort, options: RunOptions, index: int
) -> dict[str, Floats]:
    (run,) = grid.run(effort, replace(options, levels=[], progress=None), index, _CELLS)
    if layout.signal.diffuses and run.diagnostics["roughness"][0] > 0.05:
        warn(
            f"{effort.points} points do not resolve the density; pass more to jf.Grid",
            AccuracyWarning,
        )
    states, density = np.split(run.fields["density"], 2, axis=1)
    return {"grid": states.copy(), "density": density.copy()}
