"""Hands the core a chain whose two labels are seen with a dead time, or in bursts."""

from typing import Any

import numpy as np

from .._answer import Request
from .._arrays import Floats
from .._dwells import STAYS
from .._errors import DataError, ModelError
from .._native import core
from .._observations.noise_free import LabelLink
from .._problem import Problem, Question

_TOO_SHORT = -2  # `DeadTimeFilter::too_short` in the core


def apparent_link(problem: Problem) -> LabelLink | None:
    """None unless the record is an apparent one, in which case it must be all that is observed."""
    for link in problem.links:
        if isinstance(link, LabelLink) and (link.dead_time or link.gaps is not None):
            if len(problem.links) > 1:
                raise ModelError("bursts cannot be combined with other channels; leave out gap")
            return link
    return None


def compile_chain(
    chain: Any,
    labels: Any,
    dead_time: float,
    occupancy: bool,
    like: core.DeadTimeModel | None = None,
) -> core.DeadTimeModel:
    """`occupancy` is needed for reports and for censored dwells."""
    generator = chain._generator
    if generator.size > 128:
        raise ModelError(
            f"a dead time or a gap allows 128 states, and not {generator.size}; merge some"
        )
    try:
        anchor = int(generator.recurrent[0])
    except ModelError:
        anchor = -1
    return core.DeadTimeModel(
        generator.dense(), labels.tolist(), dead_time, anchor, occupancy, like
    )


def entry_law(model: core.DeadTimeModel, labels: Any, label: int) -> Floats:
    """Over all states, one dead time after an apparent dwell in that label has begun."""
    law = np.zeros(len(labels))
    law[labels == label] = model.entry(label)
    return law


def lay_out(question: Question, link: LabelLink) -> tuple[core.DeadTimeRecords, bool]:
    """Also whether the model needs its occupancy."""
    problem, rows = question.problem, link.rows
    chain, count = problem.dynamics.chain, len(problem.starts)
    gaps = np.zeros(count) if link.gaps is None else link.gaps
    if (bad := (gaps > 0) & (gaps < link.dead_time)).any():
        raise DataError(
            f"{question.name(int(np.argmax(bad)))}gap is {gaps[bad][0]:g}, which is less than "
            f"dead_time = {link.dead_time:g}; give both in the model's unit of time"
        )
    # In the stationary regime, a burst starts from a law of its own.
    choices = np.ones(count) if chain._given is not None else (gaps == 0) * (not chain._enters)
    timelines = problem.timelines(question.reports())
    records = core.DeadTimeRecords(timelines, link.codes, [None, given_law(chain)], choices, gaps)
    is_censored = rows.values[rows.offsets[1:][np.diff(rows.offsets) > 0] - 1, 0] == STAYS
    return records, bool(question.at or is_censored.any())


def given_law(chain: Any) -> Floats | None:
    return None if chain._enters else chain._law()


def run_dead_time(
    question: Question,
    request: Request,
    smoothing: core.Smoothing | None,
    carry: core.Carry | None,
    threads: int,
) -> tuple[Any, list[str], list[Floats]]:
    problem, link = question.problem, apparent_link(question.problem)
    assert link is not None
    _check_times(question, link, request)
    records, occupancy = lay_out(question, link)
    chain = problem.dynamics.chain
    model = compile_chain(chain, link.labelling.by_state, link.dead_time, occupancy)
    logliks, fields, impossible = model.filter(records, smoothing, carry, threads, request.progress)
    for record, ((_, channel, row),) in impossible.items():
        if channel == _TOO_SHORT:
            raise DataError(
                f"{question.name(record)}the dwell at index {row} lasts "
                f"{link.rows.values[link.rows.offsets[record] + row + 1, 1]:g}, less than "
                f"dead_time = {link.dead_time:g}, so it could not have been seen; impose the "
                f"resolution first, with dwells.resolved({link.dead_time:g})"
            )
    if impossible and request.reset:
        raise ModelError(
            "a filter with a dead time or a gap cannot be reset; leave out on_impossible"
        )
    if np.any(problem.ends > link.rows.ends):  # what will be seen then depends on more than the law
        del fields["intensity"]
    return (logliks, fields, impossible), [], []


def _check_times(question: Question, link: LabelLink, request: Request) -> None:
    rows = link.rows
    if request.state is not None and (
        link.gaps is not None or rows.starts[0] > question.problem.start
    ):
        raise DataError(
            "with a dead time, each chunk must start where the last one ended, and cannot be a "
            "burst; filter separate bursts as a list of records"
        )
    for record, times in enumerate(question.reports() or []):
        own = rows.times[rows.span(record)]
        if len(times) and len(own) == 0 and not request.resumes:
            raise DataError("with a dead time there is no law before the first dwell; leave out at")
        if request.smooth and not np.array_equal(times, own):
            raise ModelError(
                "with a dead time or a gap, the smoother is known only where dwells start and at "
                "the end; leave out at"
            )
