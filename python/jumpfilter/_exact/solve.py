"""Answers a question exactly, with one call into the core for all its records."""

from .._answer import Answer, Request
from .._problem import Question
from .chain import run_chain
from .kalman import run_kalman
from .method import Exact

_LEAST_WORK = 2000  # rows of data for each thread


def solve(question: Question, request: Request) -> Answer:
    """Raises NoExactFilter, before any real work, if there is none."""
    problem = question.problem
    work = sum(len(link.rows.times) for link in problem.links) // _LEAST_WORK
    threads = max(1, min(request.threads, len(problem.starts), work))
    run = run_chain if problem.dynamics.chain is not None else run_kalman
    (logliks, fields, impossible), doubts, innovations = run(question, request, threads)
    errors = [
        question.impossible(r, *place) for r, places in impossible.items() for place in places
    ]
    return Answer([Exact()] * len(logliks), logliks, fields, errors, doubts, innovations)
