"""Runs a task on a grid. Where the core doubts its result, a finer run has to confirm it."""

import functools
import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..._base.arrays import Floats
from ..._base.errors import AccuracyWarning, warn
from ..._base.running import require_few_steps
from ..._data.rows import concatenate
from ..._formula.graph import state
from ..._formula.linear import linear_rows
from ..._problem.conditions import locate
from ..._problem.dataset import Dataset
from ..._problem.linear_model import as_normal, reads_state
from ..._problem.options import RunOptions
from ..._problem.problem import Problem
from ..._problem.raw_result import RawResult
from ..._problem.task import FilterTask
from ..._problem.time_mesh import TimeMesh
from ..base import Prepared
from .layout import BoundGrid, Effort, GridLayout, GridRun

LEAST_POINTS = 32

_DEPTHS = (36, 110, 300)
_TOLERANCE = 1e-3
_ROUGH = 2.1e-5  # just above what the core aims for
_MARGIN = 12  # a tail that the data raises to within exp(-this) of the peak shows its errors
_HELD = 1e-4  # the mass that the bounds may hold back
_CELLS = 256  # of the density


class GridFilter(Prepared):
    method: Any  # a Grid, whose module imports this one
    noise = 1e-6

    def __init__(self, method: Any, problem: Problem) -> None:
        self.method, self._problem = method, problem
        self._layout = GridLayout(problem, method.bounds)
        self._limits = self._layout.signal.coordinates(method.bounds)
        dynamics = problem.dynamics
        terms = dynamics.coefficients()
        terms += [x for term in problem.terms if term.integrand for x in term.integrand.values]
        terms += dynamics.jumped if self._layout.signal.reads_time else []
        self._mesh = TimeMesh([] if method.max_step else terms, dynamics.initial.draw())

    def _run(self, task: FilterTask, options: RunOptions, values: Floats) -> RawResult:
        return self.run_on(task, task.dataset, options, values)

    def draw_states(self, task: FilterTask, options: RunOptions, count: int) -> Floats:
        levels = ((np.arange(count) + 0.5) / count).tolist()
        return self.run(task, replace(options, levels=levels)).fields["quantiles"][..., None]

    def run_on(
        self, task: FilterTask, dataset: Dataset, options: RunOptions, values: Floats
    ) -> RawResult:
        """With other rows in place of the task's."""
        limits = self._mesh.limits(dataset.start, dataset.end, task.breaks(values), values)
        grid, method = self._layout.bound(task, dataset, values, limits), self.method
        runs, warnings = [], []
        for index, run in enumerate(grid.run(self._first_effort(dataset, options), options)):
            run, unconfirmed = _confirm(self._layout, grid, method, options, index, run)
            runs.append(run)
            warnings += [task.name(index) + x for x in _warnings(task, run, unconfirmed)]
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
            method.points or (512 if self._layout.is_dense else 1024),
            method.points is not None,
            *self._limits,
            _DEPTHS[0],
            _TOLERANCE,
            step,
            method.max_step is not None,
            options.jumps,
            options.smooth,
        )


def _confirm(
    layout: GridLayout, grid: BoundGrid, method: Any, options: RunOptions, index: int, run: GridRun
) -> tuple[GridRun, str | None]:
    """The best run, and which of its doubts no other run has laid to rest."""

    most = 4096 if layout.is_dense or layout.signal.spreads_unevenly else 16384

    def rerun(effort: Effort) -> GridRun:
        return grid.run(effort, options, index)[0]

    # A truncated tail can make data impossible, or raise its own errors.
    while run.diagnostics["tail_gain"][0] > run.effort.depth - _MARGIN or run.impossible:
        if run.effort.depth == _DEPTHS[-1]:
            return run, None if run.impossible else "tail_gain"
        if options.resumes:  # what an earlier chunk has dropped is gone
            return run, None if run.impossible else "tail_gain"
        needed = max(run.diagnostics["tail_gain"][0] + _MARGIN, run.effort.depth)
        depth = next((x for x in _DEPTHS if x > needed), _DEPTHS[-1])
        points = method.points or min(2 * run.effort.points, most)
        if method.points and not method.bounds:  # to keep the spacing
            points = method.points * depth // _DEPTHS[0]
        run, before = rerun(replace(run.effort, depth=depth, points=points)), run
        if _agree(run, before):
            run = before
            break
    # What a bound holds back is never resolved, and has its own warning.
    while run.diagnostics["roughness"][0] > _ROUGH and run.diagnostics["held_mass"][0] <= _HELD:
        effort = run.effort
        if method.points:
            coarse = rerun(replace(effort, points=max(effort.points // 2, LEAST_POINTS - 8)))
            return run, None if _agree(run, coarse) else "roughness"
        if effort.points >= most:
            return run, "roughness"
        finer = replace(effort, points=2 * effort.points, tolerance=effort.tolerance / 4)
        # Later data can narrow the law at a time when the filter's own needed few points.
        run, before = rerun(replace(finer, fill=effort.smooths and not method.bounds)), run
        if _agree(run, before):
            break
    return run, None


def _agree(run: GridRun, other: GridRun) -> bool:
    if run.impossible or other.impossible:
        return run.impossible == other.impossible
    if abs(run.loglik - other.loglik) > 0.005:
        return False
    mean, std = run.fields["mean"], np.sqrt(run.fields["cov"])
    spread = std + 0.1 * std.sum() / max(len(std), 1) + 5e-5 * np.abs(mean)
    sizes = np.abs(run.fields["expect"]).max(axis=0, initial=0)
    allowed = {
        "mean": spread,
        "cov": 3 * spread**2,
        "quantiles": 10 * spread,
        "expect": 2 * sizes + 1e-6,
    }
    return all(
        np.all(np.abs(run.fields[name] - other.fields[name]) <= 0.002 * scale)
        for name, scale in allowed.items()
    )


def _warnings(task: FilterTask, run: GridRun, unconfirmed: str | None) -> list[str]:
    def when(name: str) -> Any:
        return task.axis.stamps(run.diagnostics[name][1])

    warnings = []
    rows = task.dataset.total_rows / task.dataset.count
    if (held := run.diagnostics["held_mass"][0]) > _HELD:
        warnings.append(
            f"the filter leaves the grid: at time {when('held_mass')} the bounds have held back "
            f"about {min(held, 1):.2g} of its mass; widen them, or leave them out to have them "
            "chosen"
        )
    if unconfirmed == "tail_gain":
        warnings.append(
            f"the filter leaves the grid: at time {when('tail_gain')} the data lies further out "
            "in the tail than the grid reaches, so the results from then on may be far off; look "
            "for an outlier or a model that does not fit"
        )
    if unconfirmed == "roughness":
        warnings.append(
            f"{run.effort.points} points do not resolve the filter: the results change with their "
            "number; pass more, as in jf.Grid(points=...), or use jf.Particles()"
        )
    if run.diagnostics["step_error"][0] > 100:
        warnings.append(
            f"max_step is too long for the grid near time {when('step_error')}; lower it, or "
            "leave it out to have the steps chosen"
        )
    allowed = 0.08 * max(1, rows / 1000) ** 0.5  # the bins' errors add up in squares
    if run.diagnostics["bin_error"][0] > allowed and not _is_linear_gaussian(task.problem):
        warnings.append(
            f"the bin that ends at time {when('bin_error')} is too coarse for the grid, which "
            "keeps only three moments of what the signal does inside it; record the "
            "data more finely, or use jf.Particles()"
        )
    return warnings


def _is_linear_gaussian(problem: Problem) -> bool:
    """Whether the signal and all that is integrated along it are jointly normal."""
    dynamics, integrated = problem.dynamics, [term for term in problem.terms if term.integrand]
    levels = [h for term in integrated if term.integrand for h in term.integrand.values]
    return (
        all(term.kind == "increments" for term in integrated)
        and not dynamics.has_jumps
        and not reads_state([a for row in dynamics.diffusion for a in row], dynamics.size)
        and as_normal(dynamics.initial) is not None
        and linear_rows([*dynamics.drift, *levels], state(dynamics.size)) is not None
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
