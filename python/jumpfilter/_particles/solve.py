"""Answers a question with particles, one record after another."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._answer import Answer, Request
from .._arrays import Floats
from .._errors import ModelError
from .._formula.graph import calls_back
from .._formula.program import compile_program
from .._formula.symbolic import Expr
from .._laws.distribution import Distribution
from .._laws.indexed import Lottery, by_index
from .._native import core
from .._observations.conditions import locate
from .._observations.noise_free import LabelLink
from .._problem import Problem, Question
from .._rows import concatenate
from .._running import Progress, require_few_steps
from .engine import FILTER, PATH, SMOOTH, start_filter
from .guided import guide
from .method import Particles
from .mixture import Mixture, kalman_mixture
from .step import choose_step

_LEAST_PER_THREAD = 2048  # particles; with fewer, threads spend their time meeting


def solve(question: Question, method: Particles, request: Request) -> Answer:
    mixture = kalman_mixture(question.problem)
    if mixture and request.smooth and not mixture.has_exact_samples:
        mixture = None  # its Kalman filters look only back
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
        state=answers[0].state,
    )


def _solve_record(
    question: Question, mixture: Mixture | None, index: int, method: Particles, request: Request
) -> Answer:
    count = len(question.problem.starts)
    plain = (mixture.problem if mixture else question.problem).record(index)
    chain = plain.dynamics.chain
    if chain is not None:
        plain = _starting_from(plain, Lottery.of(plain.initial_laws(not request.resumes)[0][0]))
    labelled = any(isinstance(link, LabelLink) for link in plain.links)
    problem = guide(plain) if labelled else plain
    key = request.key_of(question.number(index))

    def start(step: float, key: Sequence[int] = key, **options: Any) -> core.ParticleFilter:
        particles = start_filter(problem, method, step, key, reset=request.reset, **options)
        if request.state is not None and request.resumes:
            particles.load(request.state, problem.start)
        return particles

    options: dict[str, Any] = {"jumps": request.jumps, "errors": request.errors}
    surveyed = problem
    if request.resumes and method.max_step is None and not mixture:
        present = _starting_from(
            plain, _Among(start(math.inf, **options).sample(256)[:, : plain.dynamics.size])
        )
        surveyed = guide(present) if labelled else present
    step = method.max_step or choose_step(surveyed, method.n)
    require_few_steps(problem.end - problem.start, step)

    # A chain's summaries follow from the probabilities of its states.
    expected, levels = ([], []) if chain else (question.expected(), request.levels)
    if mixture:
        expected = mixture.expected(expected)
    finite = chain or plain.dynamics.switch
    threads = min(request.threads, method.n // _LEAST_PER_THREAD)
    threads = 1 if threads < 2 or calls_back(problem.expressions() + expected) else threads
    timelines = problem.timelines([question.at[index].numbers] if question.at else None)

    def progress(run: int) -> Progress:
        show, runs = request.progress, 1 + request.paths
        return show and (lambda done: show((index + (run + done) / runs) / count))

    draw = mixture.draw if mixture and levels else ()
    particles = start(step, draw=draw, aim=SMOOTH if request.smooth else FILTER, **options)
    fields = particles.advance(
        timelines,
        levels,
        compile_program(expected, problem.dynamics.size) if expected else None,
        finite._generator.size if finite else 0,
        0,
        threads,
        progress(0),
    )
    if mixture:
        mixture.complete(fields, request.smooth and not particles.impossible)
    if request.paths and not particles.impossible:
        # The lineages of one run share their past, so each path has a run of its own.
        paths = []
        for run in range(1, 1 + request.paths):
            own = start(step, [key[0], key[1] ^ run, key[2]], aim=PATH)
            paths.append(own.advance(timelines, [], None, 0, 1, threads, progress(run))["draws"])
            if own.impossible:
                raise ModelError("a run for a path lost all its particles; use more of them")
        fields["paths"] = np.hstack([path[:, : problem.dynamics.shown] for path in paths])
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
    if particles.cut_short:
        doubts.append(
            f"{question.name(index)}the smoother had no room to wait for all the data that "
            "matters; report at fewer times, or use fewer particles"
        )
    stopped = request.state is None or (impossible and not request.reset)
    used = method if method.max_step else dataclasses.replace(method, max_step=step)
    errors = [particles.loglik_error] * request.errors
    return Answer(
        [used],
        np.array([particles.loglik]),
        fields,
        impossible,
        doubts,
        loglik_errors=errors,
        keys=[key],
        state=None if stopped else particles.save(problem.end),
    )


def _starting_from(problem: Problem, initial: Distribution) -> Problem:
    return dataclasses.replace(
        problem, dynamics=dataclasses.replace(problem.dynamics, initial=initial)
    )


class _Among(Distribution):
    """One of some states, each as likely."""

    def __init__(self, states: Floats) -> None:
        self._states, self.size, self.vector = states, states.shape[1], True

    def draw(self) -> list[Expr]:
        (index,) = Lottery.of(np.ones(len(self._states))).draw()
        return [by_index(column, index) for column in self._states.T]

    def log_density(self, values: Sequence[Expr], seen: Sequence[Expr]) -> Expr:
        raise TypeError("it starts a pilot run, and is never the law of data")
