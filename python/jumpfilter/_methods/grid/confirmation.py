"""Where the core doubts a run on a grid, a finer run has to confirm it, or there is a warning."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..._formula.graph import state
from ..._formula.linear import linear_rows
from ..._problem.linear_model import as_normal, reads_state
from ..._problem.options import RunOptions
from ..._problem.problem import Problem
from ..._problem.task import FilterTask
from .layout import BoundGrid, Effort, GridLayout, GridRun

LEAST_POINTS = 32
DEPTHS = (36, 110, 300)

_ROUGH = 2.1e-5  # just above what the core aims for
_MARGIN = 12  # a tail that the data raises to within exp(-this) of the peak shows its errors
_HELD = 1e-4  # the mass that the bounds may hold back
_BUDGET = 1e10  # of work, in about nanoseconds, that any finer run may take


def confirm(
    layout: GridLayout, grid: BoundGrid, method: Any, options: RunOptions, index: int, run: GridRun
) -> tuple[GridRun, str | None]:
    """The best run, and which of its doubts no other run has laid to rest."""

    most = 4096 if layout.is_dense or layout.signal.spreads_unevenly else 16384

    def rerun(effort: Effort) -> GridRun:
        return grid.run(effort, options, index)[0]

    # A truncated tail can make data impossible, or raise its own errors.
    while run.diagnostics["tail_gain"][0] > run.effort.depth - _MARGIN or run.impossible:
        # No depth brings back what an earlier chunk has dropped.
        if run.effort.depth == DEPTHS[-1] or options.resumes:
            return run, None if run.impossible else "tail_gain"
        needed = max(run.diagnostics["tail_gain"][0] + _MARGIN, run.effort.depth)
        depth = next((x for x in DEPTHS if x > needed), DEPTHS[-1])
        points = method.points or min(2 * run.effort.points, most)
        if method.points and not method.bounds:  # to keep the spacing
            points = method.points * depth // DEPTHS[0]
        run, before = rerun(replace(run.effort, depth=depth, points=points)), run
        if _difference(run, before) <= 1:
            run = before
            break
    budget, last = max(_BUDGET, 100 * run.diagnostics["work"]), 0.0
    # What a bound holds back is never resolved, and has its own warning.
    while run.diagnostics["roughness"][0] > _ROUGH and run.diagnostics["held_mass"][0] <= _HELD:
        effort = run.effort
        if method.points:
            coarse = rerun(replace(effort, points=max(effort.points // 2, LEAST_POINTS - 8)))
            return run, None if _difference(run, coarse) <= 1 else "roughness"
        if effort.points >= most:
            return run, "roughness"
        if 4 * run.diagnostics["work"] > budget:
            return run, "work"
        finer = replace(effort, points=2 * effort.points, tolerance=effort.tolerance / 2)
        # Later data can narrow the law at a time when the filter's own needed few points.
        run, before = rerun(replace(finer, fill=effort.smooths and not method.bounds)), run
        difference = _difference(run, before)
        # Where differences fall fourfold, all later ones add up to a third of this one.
        if difference <= (3 if 4 * difference < last else 1):
            break
        last = difference
    return run, None


def _difference(run: GridRun, other: GridRun) -> float:
    """As a multiple of what is allowed."""
    if run.impossible or other.impossible:
        return 0 if run.impossible == other.impossible else math.inf
    mean, std = run.fields["mean"], np.sqrt(run.fields["cov"])
    spread = std + 0.1 * std.sum() / max(len(std), 1) + 5e-5 * np.abs(mean)
    sizes = np.abs(run.fields["expect"]).max(axis=0, initial=0)
    allowed = {
        "mean": spread,
        "cov": 3 * spread**2,
        "quantiles": 10 * spread,
        "expect": 2 * sizes + 1e-6,
    }
    shares = [
        np.max(np.abs(run.fields[name] - other.fields[name]) / (0.002 * scale + 1e-300), initial=0)
        for name, scale in allowed.items()
    ]
    return float(np.max([abs(run.loglik - other.loglik) / 0.005, *shares]))


def warnings_for(task: FilterTask, run: GridRun, unconfirmed: str | None) -> list[str]:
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
    if unconfirmed in ("roughness", "work"):
        budget = ", and more would pass the grid's budget of work" * (unconfirmed == "work")
        warnings.append(
            f"{run.effort.points} points do not resolve the filter: the results change with their "
            f"number{budget}; pass more, as in jf.Grid(points=...), or use jf.Particles()"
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
