"""Hands a finite chain and its channels to the core."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._answer import Request
from .._arrays import Floats
from .._errors import channel_prefix
from .._formula.breaks import CONSTANT, time_degree
from .._formula.graph import TIME, depends_on, new_inputs
from .._formula.program import Formula, compile_program
from .._formula.symbolic import Expr
from .._native import core
from .._observations.noise_free import LabelLink
from .._observations.point_process import CountLink
from .._observations.white_noise import NoiseLink
from .._problem import Problem, Question
from .._rows import Rows
from .method import NoExactFilter

_AT_ONCE, _WITHHOLD, _RELEASE = range(3)  # `ChainChannel::Timing` in the core


@dataclass(frozen=True)
class ChainLayout:
    model: core.ChainModel
    channels: list[Rows]
    factors: list[
        tuple[list[Expr], list[Expr]] | None
    ]  # by link: a row's log factor, and its inputs
    doubts: list[str]


def run_chain(
    question: Question,
    request: Request,
    smoothing: core.Smoothing | None,
    carry: core.Carry | None,
    threads: int,
) -> tuple[Any, list[str], list[Floats]]:
    problem, layout = question.problem, lay_out(question)
    timelines = problem.timelines(question.reports(), layout.channels)
    # A later chunk need not begin with labels, so "entry" could only serve for a reset.
    laws = problem.initial_laws(entering=not request.resumes)
    outcome = layout.model.filter(
        timelines, *laws, request.reset, smoothing, carry, threads, request.progress
    )
    return outcome, layout.doubts, []


def lay_out(question: Question) -> ChainLayout:
    problem = question.problem
    problem.require_densities()
    model = problem.dynamics.chain._generator.compile()
    channels, factors = [], []
    doubts: list[str] = []
    for key, link in zip(problem.keys, problem.links, strict=True):
        rows, own = link.rows, None
        if isinstance(link, LabelLink):
            model.add_labels(link.labelling.by_state, len(link.labelling.labels), link.codes)
        elif isinstance(link, NoiseLink):
            # Symmetric splitting: an increment is weighed by the state in the middle of its bin.
            factor = [link.factor_at_one_state(link.inputs[-1])]
            own = factor, [*link.inputs[len(link.h) :], *new_inputs(1)]
            model.add_factors(compile_program(factor, 1, own[1]), None, False, True)
            rows = _at_middles(question, rows)
            doubts += _coarseness(problem, link, key)
        else:
            rates = link.integrand.values if link.integrand else []
            if time_degree(rates) != CONSTANT:
                raise NoExactFilter(
                    f"{channel_prefix(key)}rate changes continuously in time, and not in steps"
                )
            own = None if isinstance(link, CountLink) else ([link.factor], link.inputs)
            model.add_factors(
                own and compile_program(own[0], 1, own[1]),
                compile_program(rates, 1) if rates else None,
                depends_on(rates, TIME),
                False,
            )
        channels.append(rows)
        factors.append(own)
    return ChainLayout(model, channels, factors, doubts)


def _at_middles(question: Question, rows: Rows) -> Rows:
    """A report between a bin's middle and its edge must not use it, so it is withheld."""
    middles = (
        rows.times - np.where(np.isnan(rows.values[:, :-1]).all(axis=1), 0, rows.values[:, -1]) / 2
    )
    withheld = np.zeros(len(middles), dtype=bool)
    # An intensity at the edge itself is about the time just before it.
    watched = any(link.intensity_shape is not None for link in question.problem.links)
    for record, reports in enumerate(question.reports() or []):
        own = rows.span(record)
        after = np.searchsorted(reports, rows.times[own], "right" if watched else "left")
        withheld[own] = after > np.searchsorted(reports, middles[own])
    values = np.column_stack([rows.values, np.where(withheld, _WITHHOLD, _AT_ONCE)])
    places = np.flatnonzero(withheld)
    releases = values[places]
    releases[:, -1] = _RELEASE
    return replace(
        rows,
        offsets=rows.offsets + np.searchsorted(places, rows.offsets),
        times=np.insert(middles, places + 1, rows.times[places]),
        values=np.insert(values, places + 1, releases, axis=0),
    )


def _coarseness(problem: Problem, link: NoiseLink, key: Any) -> Sequence[str]:
    """The splitting misses the variance that a switch at an unknown time gives an increment."""
    generator, rows = problem.dynamics.chain._generator, link.rows
    seen = ~np.isnan(rows.values[:, :-1]).all(axis=1)
    if not seen.any() or len(generator.rates) == 0:
        return []
    widths, h = rows.values[seen, -1], Formula(link.h, 1)
    states = np.arange(generator.size, dtype=float)[:, None]
    whiten = np.linalg.inv(np.linalg.cholesky(link.cov))
    times = (rows.times - rows.values[:, -1] / 2)[seen][:: len(widths) // 16 + 1]
    contrasts = np.zeros(len(generator.rates))  # per unit of time
    for time in times if depends_on(link.h, TIME) else times[:1]:
        levels = whiten @ h(time, states)
        steps = levels[:, generator.targets] - levels[:, generator.sources]
        contrasts = np.maximum(contrasts, np.sum(steps**2, axis=0))
    width = np.sum(widths**2) / widths.sum()  # that of the bin which a switch falls in
    missed = contrasts * width / 12  # by one switch, relative to the noise
    per_bin = np.bincount(generator.sources, missed * generator.rates * width).max()
    if per_bin < 0.01 and not np.any((missed > 1) & (generator.rates * widths.sum() > 0.1)):
        return []
    return [
        f"{channel_prefix(key)}bins of width {width:.3g} are too coarse for this chain, as the "
        "filter takes each increment to come from one state; record Z more finely, or use "
        "jf.Particles(), which allows for switching inside a bin"
    ]
