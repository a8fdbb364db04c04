"""Answers a question with particles, one record after another."""

import dataclasses

import numpy as np

from .._answer import Answer, Request
from .._formula.graph import calls_back
from .._formula.program import compile_program
from .._laws.indexed import Lottery
from .._observations.conditions import locate
from .._observations.noise_free import LabelLink
from .._problem import Question
from .._rows import concatenate
from .._running import require_few_steps
from .engine import start_filter
from .guided import guide
from .method import Particles
from .mixture import Mixture, kalman_mixture
from .step import choose_step

_LEAST_PER_THREAD = 2048  # particles; with fewer, threads spend their time meeting


def solve(question: Question, method: Particles, request: Request) -> Answer:
    mixture = kalman_mixture(question.problem)
    if mixture is None:
        question.problem.require_densities()
    count = len(question.problem.starts)
    answers = [_solve_record(question, mixture, index, method, request) for index in range(count)]
    return Answer(
        [answer.methods[0] for answer in answers],
        concatenate([answer.logliks for answer in answers]),
        {name: concatenate([x.fields[name] for x in answers]) for name in answers[0].fields},
        [error for answer in answers for error in answer.impossible],
        [doubt for answer in answers for doubt in answer.doubts],
        loglik_errors=[error for answer in answers for error in answer.loglik_errors],
        keys=[answer.keys[0] for answer in answers],
    )


def _solve_record(
    question: Question, mixture: Mixture | None, index: int, method: Particles, request: Request
) -> Answer:
    count = len(question.problem.starts)
    plain = (mixture.problem if mixture else question.problem).record(index)
    chain = plain.dynamics.chain
    if chain is not None:
        initial = Lottery.of(plain.initial_laws()[0][0])
        plain = dataclasses.replace(
            plain, dynamics=dataclasses.replace(plain.dynamics, initial=initial)
        )
    labelled = any(isinstance(link, LabelLink) for link in plain.links)
    problem = guide(plain) if labelled else plain
    step = method.max_step or choose_step(problem, method.n)
    require_few_steps(problem.end - problem.start, step)
    # A chain's summaries follow from the probabilities of its states.
    expected, levels = ([], []) if chain else (question.expected(), request.levels)
    if mixture:
        expected = mixture.expected(expected)
    finite = chain or plain.dynamics.switch
    threads = 1 if calls_back(problem.expressions() + expected) else request.threads
    particles = start_filter(
        problem,
        method,
        step,
        key := request.key_of(question.number(index)),
        reset=request.reset,
        jumps=request.jumps,
        errors=request.errors,
        draw=mixture.draw if mixture and levels else (),
    )
    progress = request.progress
    fields = particles.advance(
        problem.timelines([question.at[index].numbers] if question.at else None),
        levels,
        compile_program(expected, problem.dynamics.size) if expected else None,
        finite._generator.size if finite else 0,
        0,
        max(1, min(threads, method.n // _LEAST_PER_THREAD)),
        progress and (lambda done: progress((index + done) / count)),
    )
    if mixture:
        mixture.complete(fields)
    found = [locate(plain.links, *place) if labelled else place for place in particles.impossible]
    impossible = [question.impossible(index, *place, judge="particles") for place in found]
    ess, time = particles.lowest_ess
    doubts = []
    if ess < min(10, method.n / 50) and not impossible:
        doubts.append(
            f"{question.name(index)}the particles collapsed: at time {question.axis.stamps(time)} "
            f"only {ess:.1f} of {method.n} were effective, so the results from then on may be far "
            "off; use more particles, or look for an outlier or a model that does not fit"
        )
    used = dataclasses.replace(method, max_step=step)
    errors = [particles.loglik_error] * request.errors
    return Answer(
        [used],
        np.array([particles.loglik]),
        fields,
        impossible,
        doubts,
        loglik_errors=errors,
        keys=[key],
    )
