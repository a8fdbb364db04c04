"""Smooths on a grid. The backward pass needs data that each weigh one instant, so a bin is weighed
by the state at its middle. The filter, which needs no such rule, shows whether that is good enough.
"""

from dataclasses import replace

import numpy as np

from .._answer import Answer, Request
from .._errors import ModelError
from .._formula.graph import new_inputs
from .._observations.observation import Link
from .._problem import Question
from .method import Grid
from .solve import solve


def smooth(question: Question, method: Grid, request: Request) -> Answer:
    if request.paths:
        raise ModelError("Grid draws no paths; use jf.Particles(), or leave paths out")
    problem = question.problem
    links = [_at_middles(link) for link in problem.links]
    if all(a is b for a, b in zip(links, problem.links, strict=True)):
        return solve(question, method, request)
    filtered = solve(question, method, replace(request, smooth=False, levels=(), progress=None))
    if filtered.impossible:
        return filtered
    answer = solve(replace(question, problem=replace(problem, links=links)), method, request)
    rows = np.sum([np.diff(link.rows.offsets) for link in links], axis=0)
    doubts = filtered.doubts + answer.doubts
    if np.any(np.abs(answer.logliks - filtered.logliks) > 0.1 + 0.01 * np.sqrt(rows)):
        doubts.append(
            "the bins are too coarse for the grid's smoother, which takes each to show the state "
            "at its middle; record the data more finely, or use jf.Particles()"
        )
    fields = answer.fields | {name: filtered.fields[name] for name in ("loglik", "intensity")}
    return replace(answer, logliks=filtered.logliks, fields=fields, doubts=doubts)


def _at_middles(link: Link) -> Link:
    if link.integrand is None or link.integrand.running:
        return link
    rows, terms, (width,) = link.rows, link.integrand.values, new_inputs(1)
    widths = rows.gaps()
    factor = link.factor_at_one_state(width)
    values = np.column_stack([rows.values, widths])
    middles = replace(rows, times=rows.times - widths / 2, values=values)
    return Link(rows=middles, factor=factor, inputs=[*link.inputs[len(terms) :], width])
