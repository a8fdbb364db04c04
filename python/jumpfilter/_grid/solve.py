"""Answers a question on a grid. Where the core doubts its answer, a finer run has to confirm it."""

import functools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._answer import Answer, Request
from .._arrays import Floats
from .._errors import AccuracyWarning, warn
from .._exact.linear_model import is_linear_gaussian
from .._formula.breaks import CONSTANT, time_degree
from .._formula.program import Formula
from .._formula.symbolic import Expr
from .._observations.conditions import locate
from .._problem import Problem, Question
from .._rows import concatenate
from .._running import require_few_steps
from .layout import Effort, Layout, Run
from .method import LEAST_POINTS, Grid

_DEPTHS = (36, 110, 300)
_TOLERANCE = 1e-3
_ROUGH = 2.1e-5  # just above what the core aims for
_MARGIN = 12  # a tail that the data raises to within exp(-this) of the peak shows its errors
_PILED = 1e-4  # the mass that the bounds may hold back
_CELLS = 256  # of the density


def solve(question: Question, method: Grid, request: Request) -> Answer:
    question.problem.require_densities()
    layout = Layout(question, method.bounds)
    runs, doubts = [], []
    for index, run in enumerate(
        layout.run(_first_effort(question, layout, method, request), request)
    ):
        run, unconfirmed = _confirm(layout, method, request, index, run)
        runs.append(run)
        doubts += [question.name(index) + x for x in _doubts(question, run, unconfirmed)]
    impossible = [
        question.impossible(
            index,
            *(locate(question.problem.record(index).links, *place) if layout.labelled else place),
            judge="grid",
        )
        for index, run in enumerate(runs)
        for place in run.impossible
    ]
    return Answer(
        [_used(method, run) for run in runs],
        np.array([run.loglik for run in runs]),
        {name: concatenate([run.fields[name] for run in runs]) for name in runs[0].fields},
        impossible,
        doubts,
        state=runs[0].state,
        repeat=method,
        later=[
            functools.partial(_density, layout, run.effort, request, index)
            for index, run in enumerate(runs)
        ],
    )


def _first_effort(question: Question, layout: Layout, method: Grid, request: Request) -> Effort:
    problem = question.problem
    span, step = float(np.max(problem.ends - problem.starts)), method.max_step or math.inf
    require_few_steps(span, step)
    integrands = [x for link in problem.links if link.integrand for x in link.integrand.values]
    dynamics = problem.dynamics
    terms = [*dynamics.drift, *dynamics.diffusion[0], dynamics.rate, *integrands]
    terms += dynamics.jumped if layout.signal.reads_time else []
    if method.max_step is None and span > 0 and time_degree(terms) != CONSTANT:
        # Not a round share, or steps might all fall on whole periods.
        step = min(span / 201.37, _time_scale(problem, terms))
    return Effort(
        method.points or (512 if layout.is_dense else 1024),
        method.points is not None,
        *layout.signal.coordinates(method.bounds),
        _DEPTHS[0],
        _TOLERANCE,
        step,
        method.max_step is not None,
        request.jumps,
        request.smooth,
    )


def _time_scale(problem: Problem, terms: Sequence[Expr]) -> float:
    """The shortest time over which any term bends by a fair part of its variation in time."""
    formula, span = Formula(terms, 1, lenient=True), problem.end - problem.start
    states = Formula(problem.dynamics.initial.draw(), 1)(problem.start, np.zeros((512, 1))).T
    places = np.random.default_rng(0).uniform(size=512)

    def at(times: Floats) -> Floats:
        return np.nan_to_num(formula(times, states), posinf=0, neginf=0).clip(-1e100, 1e100)

    variation = np.std(
        at(problem.start + span * places) - at(problem.start + span * places[::-1]), axis=1
    )
    for step in span / 201.37 * 0.5 ** np.arange(14, -1, -1):
        middles = problem.start + step + (span - 2 * step) * places
        values = at(middles)
        bends = np.std(at(middles - step) - 2 * values + at(middles + step), axis=1)
        if np.any(bends > 0.3 * variation + 1e-9 * np.abs(values).max(axis=1)):
            return float(step)
    return math.inf


def _confirm(
    layout: Layout, method: Grid, request: Request, index: int, run: Run
) -> tuple[Run, str | None]:
    """The best run, and which of its doubts no other run has laid to rest."""

    most = 4096 if layout.is_dense or layout.signal.spreads_unevenly else 16384

    def rerun(effort: Effort) -> Run:
        return layout.run(effort, request, index)[0]

    # A truncated tail can make data impossible, or raise its own errors.
    while run.health["surge"][0] > run.effort.depth - _MARGIN or run.impossible:
        if run.effort.depth == _DEPTHS[-1]:
            return run, None if run.impossible else "surge"
        if request.resumes:  # what an earlier chunk has dropped is gone
            return run, None if run.impossible else "surge"
        needed = max(run.health["surge"][0] + _MARGIN, run.effort.depth)
        depth = next((x for x in _DEPTHS if x > needed), _DEPTHS[-1])
        points = method.points or min(2 * run.effort.points, most)
        if method.points and not method.bounds:  # to keep the spacing
            points = method.points * depth // _DEPTHS[0]
        run, before = rerun(replace(run.effort, depth=depth, points=points)), run
        if _agree(run, before):
            run = before
            break
    # What a bound holds back is never resolved, and has its own warning.
    while run.health["roughness"][0] > _ROUGH and run.health["piled"][0] <= _PILED:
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


def _agree(run: Run, other: Run) -> bool:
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


def _doubts(question: Question, run: Run, unconfirmed: str | None) -> list[str]:
    def when(name: str) -> Any:
        return question.axis.stamps(run.health[name][1])

    doubts = []
    rows = sum(len(link.rows.times) for link in question.problem.links) / len(question.records)
    if (piled := run.health["piled"][0]) > _PILED:
        doubts.append(
            f"the filter leaves the grid: at time {when('piled')} the bounds have held back about "
            f"{min(piled, 1):.2g} of its mass; widen them, or leave them out to have them chosen"
        )
    if unconfirmed == "surge":
        doubts.append(
            f"the filter leaves the grid: at time {when('surge')} the data lies further out in the "
            "tail than the grid reaches, so the results from then on may be far off; look for an "
            "outlier or a model that does not fit"
        )
    if unconfirmed == "roughness":
        doubts.append(
            f"{run.effort.points} points do not resolve the filter: the results change with their "
            "number; pass more, as in jf.Grid(points=...), or use jf.Particles()"
        )
    if run.health["step_error"][0] > 100:
        doubts.append(
            f"max_step is too long for the grid near time {when('step_error')}; lower it, or "
            "leave it out to have the steps chosen"
        )
    allowed = 0.08 * max(1, rows / 1000) ** 0.5  # the bins' errors add up in squares
    if run.health["bin_error"][0] > allowed and not is_linear_gaussian(question.problem):
        doubts.append(
            f"the bin that ends at time {when('bin_error')} is too coarse for the grid, which "
            "keeps only three moments of what the signal does inside it; record the "
            "data more finely, or use jf.Particles()"
        )
    return doubts


def _used(method: Grid, run: Run) -> Grid:
    points = method.points or max(run.health["points"], LEAST_POINTS)
    return Grid(points, method.bounds, method.max_step or run.health["longest_step"] or math.inf)


def _density(layout: Layout, effort: Effort, request: Request, index: int) -> dict[str, Floats]:
    (run,) = layout.run(effort, replace(request, levels=[], progress=None), index, _CELLS)
    if layout.signal.diffuses and run.health["roughness"][0] > 0.05:
        warn(
            f"{effort.points} points do not resolve the density; pass more to jf.Grid",
            AccuracyWarning,
        )
    grid, density = np.split(run.fields["density"], 2, axis=1)
    return {"grid": grid.copy(), "density": density.copy()}
