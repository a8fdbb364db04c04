"""Answers a question exactly, with one call into the core for all its records."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np

from .._answer import Answer, Request
from .._native import core
from .._problem import Question
from .chain import run_chain
from .dead_time import apparent_link, run_dead_time
from .kalman import run_kalman
from .method import Exact, NoExactFilter

_LEAST_WORK = 2000  # rows of data for each thread


def solve(question: Question, request: Request) -> Answer:
    """Raises NoExactFilter, before any real work, if there is none."""
    problem = question.problem
    if problem.dynamics.switch is not None:
        raise NoExactFilter("the signal switches between regimes")
    if request.jumps and problem.dynamics.chain is not None:
        raise NoExactFilter("jumps=True asks about a chain's path, and not its state")
    work = sum(len(link.rows.times) for link in problem.links) // _LEAST_WORK
    threads = max(1, min(request.threads, len(problem.starts), work))
    run = run_chain if problem.dynamics.chain is not None else run_kalman
    run = run_dead_time if apparent_link(problem) else run
    smoothing = None
    if request.smooth:
        key = request.key_of(question.number(0)) if request.paths else [0, 0, 0]
        smoothing = core.Smoothing(request.paths, key, request.decodes)
    (logliks, fields, impossible), doubts, innovations = run(
        question, request, smoothing, carry := request.carry(), threads
    )
    errors = [
        question.impossible(r, *place) for r, places in impossible.items() for place in places
    ]
    if request.jumps:
        fields["jump_prob"] = np.zeros_like(fields["loglik"])
    if request.errors:
        chain = problem.dynamics.chain
        width = np.size(chain._values[0]) if chain else problem.dynamics.size
        fields["mean_error"] = np.zeros((len(fields["loglik"]), width))
    count = len(logliks)
    decodable = request.smooth and problem.dynamics.chain is not None
    later = [functools.partial(_decode, question, request, r) for r in range(count * decodable)]
    exactly = [0.0] * (count * request.errors)
    return Answer(
        [Exact()] * count,
        logliks,
        fields,
        errors,
        doubts,
        innovations,
        exactly,
        state=carry.after if carry else None,
        later=later,
    )


def _decode(question: Question, request: Request, index: int) -> dict[str, Any]:
    assert question.at is not None
    alone = replace(
        question,
        problem=question.problem.record(index),
        records=question.records[index : index + 1],
        at=question.at[index : index + 1],
    )
    answer = solve(alone, replace(request, paths=0, decodes=True, progress=None))
    return {"most_probable": answer.fields["decoded"][:, 0].astype(np.int64)}
