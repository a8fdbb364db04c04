"""The gradient of a chain's loglik, from one backward pass.

The core gives the derivatives with respect to the chain's own numbers: its rates, its initial law,
the rates of events and the factor of each datum. How those change with a parameter comes from
building the model at a nearby value, which needs no pass over the data.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import Floats
from .._dispatch import Pairs, pose_all
from .._exact import dead_time
from .._exact.chain import ChainLayout, lay_out
from .._exact.dead_time import apparent_link, compile_chain, given_law
from .._formula.program import Formula
from .._native import core
from .._problem import Question


class ChainScore:
    """It remembers which parameters touch the observations, and the data as they were laid out."""

    def __init__(self, pairs_at: Callable[[Floats], Pairs], size: int) -> None:
        self._pairs_at, self._size = pairs_at, size
        self.forget()

    def forget(self) -> None:
        self._touches: list[bool | None] = [None] * self._size
        self._questions: list[Question] = []

    def __call__(self, point: Floats, steps: Floats) -> tuple[float, Floats] | None:
        """The loglik and its gradient, which is NaN where it cannot be had this way."""
        pairs = self._pairs_at(point)
        if all(touches is False for touches in self._touches):
            self._questions = _with_chains(self._questions, pairs)
        else:
            self._questions = pose_all(pairs, None, report=False)
        passes = [
            (_DeadTimePass if apparent_link(x.problem) else _Pass)(x) for x in self._questions
        ]
        if not all(own.found for own in passes):
            return None
        if any(isinstance(own, _DeadTimePass) for own in passes):
            steps = (point + 300 * steps) - point  # its numbers have fewer digits than rates have
        gradient = np.empty(self._size)
        for k, step in enumerate(steps):
            moved = self._pairs_at(point + step * (np.arange(self._size) == k))
            if self._touches[k] is False:
                questions = _with_chains(self._questions, moved)
            else:
                questions = pose_all(moved, None, report=False)
            if [len(x.records) for x in questions] != [len(x.records) for x in self._questions]:
                return None
            changes = np.array(
                [
                    own.change(x, self._touches[k] is not False)
                    for own, x in zip(passes, questions, strict=True)
                ]
            )
            self._touches[k] = self._touches[k] or bool(changes[:, 2].any())
            gradient[k] = changes[:, :2].sum() / step
        return math.fsum(own.loglik for own in passes), gradient


def _with_chains(questions: Sequence[Question], pairs: Pairs) -> list[Question]:
    """The same observations and data, with the signals of these models."""
    if [len(x.records) for x in questions] != [len(batch) for _, batch in pairs]:
        return pose_all(pairs, None, report=False)
    changed = []
    for question, (model, _) in zip(questions, pairs, strict=True):
        dynamics = replace(question.problem.dynamics, chain=model.signal)  # all that a pass reads
        changed.append(replace(question, problem=replace(question.problem, dynamics=dynamics)))
    return changed


class _DeadTimePass:
    """Here the chain's own numbers are those of its apparent dwells' densities."""

    def __init__(self, question: Question) -> None:
        link, chain = apparent_link(question.problem), question.problem.dynamics.chain
        assert link is not None
        records, occupancy = dead_time.lay_out(question, link)
        self._settings = link.labelling.by_state, link.dead_time, occupancy
        self._model, self._initial = compile_chain(chain, *self._settings), given_law(chain)
        self._score = core.DeadTimeScore(self._model)
        self.loglik = self._score.add(self._model, records)
        self.found = self.loglik > -math.inf

    def change(self, question: Question, observations_too: bool) -> tuple[float, float, bool]:
        """As for `_Pass`."""
        link, chain = apparent_link(question.problem), question.problem.dynamics.chain
        if link is None or link.dead_time != self._settings[1]:
            return math.nan, 0, True
        other = compile_chain(chain, *self._settings, like=self._model)
        return self._score.change(other, self._initial, given_law(chain)), 0, False


class _Pass:
    def __init__(self, question: Question) -> None:
        problem, layout = question.problem, lay_out(question)
        self._generator = problem.dynamics.chain._generator
        self._initials, choices = problem.initial_laws()
        n = self._generator.size
        self._shares = [
            np.zeros((len(rows.times) if own else 0, n))
            for rows, own in zip(layout.channels, layout.factors, strict=True)
        ]
        timelines = problem.timelines(None, layout.channels)
        self.found = layout.model.score(timelines, self._initials, choices, self._shares)
        if self.found is None:
            return
        logliks, self._by_rate, by_initial, self._by_event_rate = self.found
        self.loglik = math.fsum(logliks.tolist())
        self._by_initial = np.zeros_like(self._initials)
        np.add.at(self._by_initial, choices, by_initial.reshape(-1, n))
        self._question, self._layout = question, layout
        self._observed: Any = None

    def change(self, question: Question, observations_too: bool) -> tuple[float, float, bool]:
        """To first order in the loglik, through the chain and through the observations, and whether
        those have changed at all."""
        ours, theirs = self._generator, question.problem.dynamics.chain._generator
        if not (
            np.array_equal(ours.sources, theirs.sources)
            and np.array_equal(ours.targets, theirs.targets)
        ):
            return math.nan, 0, True
        by_chain = self._by_rate @ (theirs.rates - ours.rates)
        by_chain += np.sum(self._by_initial * (question.problem.initial_laws()[0] - self._initials))
        if not observations_too:
            return by_chain, 0, False
        if not np.array_equal(question.problem.breaks, self._question.problem.breaks):
            return math.nan, 0, True  # the pass has no derivative in the time of a change
        self._observed = self._observed or self._numbers(self._question, self._layout)
        total, touched = 0.0, False
        for (weights, old), (_, new) in zip(
            self._observed, self._numbers(question, lay_out(question)), strict=True
        ):
            differs = old != new
            touched |= bool(differs.any())
            total += (
                weights[differs] @ (new[differs] - old[differs])
                if np.isfinite(old[differs] + new[differs]).all()
                else math.nan
            )
        return by_chain, total, touched

    def _numbers(self, question: Question, layout: ChainLayout) -> list[tuple[Floats, Floats]]:
        """The observations' numbers, each array after the derivatives with respect to it."""
        n = self._generator.size
        states, found = np.arange(n, dtype=float)[:, None], []
        parts = zip(
            question.problem.links,
            layout.channels,
            layout.factors,
            self._shares,
            self._by_event_rate,
            strict=True,
        )
        for link, rows, factor, shares, by_time in parts:
            if factor:
                columns = (np.repeat(x, n) for x in rows.values.T)
                logs = Formula(factor[0], 1, factor[1])(
                    np.repeat(rows.times, n), np.tile(states, (len(shares), 1)), *columns
                )
                found.append((shares.ravel(), logs[0]))
            if by_time and link.integrand:
                times = np.repeat(list(by_time), n)
                rates = Formula(link.integrand.values, 1)(times, np.tile(states, (len(by_time), 1)))
                weights = np.reshape(list(by_time.values()), (len(by_time), -1, n)).swapaxes(0, 1)
                found.append((weights.ravel(), rates.ravel()))
        return found
