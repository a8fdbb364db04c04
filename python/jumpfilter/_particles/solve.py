"""Answers a question with particles."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from .._formula.graph import calls_back
from .._formula.program import compile_program
from .._problem import Question
from .._result import Answer
from .._running import Progress, require_few_steps
from .engine import start_filter
from .method import Particles
from .step import choose_step

_LEAST_PER_THREAD = 2048  # particles; with fewer, threads spend their time meeting


def solve(
    question: Question,
    method: Particles,
    levels: Sequence[float],
    reset: bool,
    key: Sequence[int],
    threads: int,
    progress: Progress,
) -> Answer:
    problem, expected = question.problem, question.expected()
    step = method.max_step or choose_step(problem, method.n)
    require_few_steps(problem.end - problem.start, step)
    if calls_back(problem.expressions() + expected):
        threads = 1
    particles = start_filter(problem, method, step, reset, key)
    fields = particles.advance(
        problem.timeline(question.at.numbers if question.at else np.empty(0)),
        levels,
        compile_program(expected, problem.dynamics.size) if expected else None,
        0,
        max(1, min(threads, method.n // _LEAST_PER_THREAD)),
        progress,
    )
    impossible = [question.impossible(*place) for place in particles.impossible]
    ess, time = particles.lowest_ess
    doubt = None
    if ess < min(10, method.n / 50):
        doubt = (
            f"the particles collapsed: at time {question.axis.stamps(time)} only {ess:.1f} of "
            f"{method.n} were effective, so the results from then on may be far off; use more "
            "particles, or look for an outlier or a model that does not fit"
        )
    used = dataclasses.replace(method, max_step=step)
    return Answer(used, particles.loglik, fields, impossible, doubt)
