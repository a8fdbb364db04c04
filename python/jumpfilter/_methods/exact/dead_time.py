"""The exact filter of a chain whose two labels are seen with a dead time, or in bursts."""

import math
from typing import Any

import numpy as np

from ..._base.arrays import Floats
from ..._base.errors import DataError, ModelError
from ..._base.native import core
from ..._formula.program import NO_VALUES
from ..._problem.chain import FiniteChain
from ..._problem.options import RunOptions
from ..._problem.problem import Problem
from ..._problem.task import FilterTask
from ..._problem.terms import ApparentLabelTerm
from ..base import Instance, Linearization, Method
from .prepared import CoreCall, ExactFilter


class DeadTimeFilter(ExactFilter):
    def __init__(self, method: Method, problem: Problem) -> None:
        super().__init__(method, problem)
        if len(problem.terms) > 1:
            raise ModelError("bursts cannot be combined with other channels; leave out gap")
        problem.require_kinds(["chain"], [ApparentLabelTerm.KIND])
        (term,), chain = problem.terms, problem.dynamics.chain
        assert isinstance(term, ApparentLabelTerm) and chain is not None
        if chain.varies or chain.is_observed:
            raise ModelError(
                "a dead time or a gap needs constant rates and a law to start from; cut the "
                "record where they change"
            )
        self.term, self.chain = term, chain

    def _filter(
        self, task: FilterTask, options: RunOptions, values: Floats, call: CoreCall
    ) -> tuple[Any, list[str], list[Floats]]:
        _check_times(task, options)
        (rows,), chain, dead_time = task.dataset.rows, self.chain.at(values), self.term.dead_time
        records, occupancy = self._records(task, chain)
        model = compile_chain(chain, self.term.labelling.by_state, dead_time, occupancy)
        logliks, fields, impossible = model.filter(records, *call.arguments())
        for record, ((_, channel, row),) in impossible.items():
            if channel == core.TOO_SHORT:
                raise DataError(
                    f"{task.name(record)}the dwell at index {row} lasts "
                    f"{rows.values[rows.offsets[record] + row + 1, 1]:g}, less than "
                    f"dead_time = {dead_time:g}, so it could not have been seen; impose the "
                    f"resolution first, with dwells.resolved({dead_time:g})"
                )
        if impossible and options.reset:
            raise ModelError(
                "a filter with a dead time or a gap cannot be reset; leave out on_impossible"
            )
        if np.any(task.dataset.ends > rows.ends):  # what is seen then depends on more than the law
            del fields["intensity"]
        return (logliks, fields, impossible), [], []

    def linearize(self, task: FilterTask, values: Floats) -> Linearization | None:
        chain = self.chain.at(values)
        found = _DeadTimeScore(self.term, chain, *self._records(task, chain), len(values))
        return found if found.loglik > -math.inf else None

    def _records(self, task: FilterTask, chain: FiniteChain) -> tuple[core.DeadTimeRecords, bool]:
        """Also whether the model needs its occupancy."""
        (rows,), gaps, dead_time = task.dataset.rows, _gaps(task), self.term.dead_time
        if (bad := (gaps > 0) & (gaps < dead_time)).any():
            raise DataError(
                f"{task.name(int(np.argmax(bad)))}gap is {gaps[bad][0]:g}, which is less than "
                f"dead_time = {dead_time:g}; give both in the model's unit of time"
            )
        # In the stationary regime, a burst starts from a law of its own.
        is_given = chain.given_law is not None
        choices = np.ones(len(gaps)) if is_given else (gaps == 0) * (not chain.enters)
        timelines = task.dataset.timelines(task.reports(), NO_VALUES)
        records = core.DeadTimeRecords(
            timelines, self.term.codes, [None, _first_law(chain)], choices, gaps
        )
        is_censored = rows.values[rows.offsets[1:][np.diff(rows.offsets) > 0] - 1, 0] == core.STAYS
        return records, bool(task.at or is_censored.any())


class _DeadTimeScore:
    """See `Linearization`. The chain's own numbers are those of its apparent dwells' densities."""

    step_factor = 300.0  # those numbers have fewer digits than rates have

    def __init__(
        self,
        term: ApparentLabelTerm,
        chain: FiniteChain,
        records: core.DeadTimeRecords,
        occupancy: bool,
        parameters: int,
    ) -> None:
        self._settings = term.labelling.by_state, term.dead_time, occupancy
        self._model, self._initial = compile_chain(chain, *self._settings), _first_law(chain)
        self._score, self._parameters = core.DeadTimeScore(self._model), parameters
        self.loglik = self._score.add(self._model, records)

    def gradient(self) -> Floats:
        return np.full(self._parameters, math.nan)

    def change(self, other: Instance) -> float:
        prepared, labels = other.prepared, self._settings[0]
        if not (
            isinstance(prepared, DeadTimeFilter)
            and prepared.term.dead_time == self._settings[1]
            and np.array_equal(prepared.term.labelling.by_state, labels)
        ):
            return math.nan
        chain = prepared.chain.at(other.values)
        model = compile_chain(chain, *self._settings, like=self._model)
        return self._score.change(model, self._initial, _first_law(chain))


def compile_chain(
    chain: FiniteChain,
    labels: Any,
    dead_time: float,
    occupancy: bool,
    like: core.DeadTimeModel | None = None,
) -> core.DeadTimeModel:
    """`occupancy` is needed for reports and for censored dwells."""
    generator = chain.generator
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


def _first_law(chain: FiniteChain) -> Floats | None:
    return None if chain.enters else chain.initial_law()


def _gaps(task: FilterTask) -> Floats:
    """By record; 0 for one that is no burst."""
    (key,) = task.problem.keys
    return task.dataset.cache("gaps", lambda: np.array([own[key]._gap for own in task.records]))


def _check_times(task: FilterTask, options: RunOptions) -> None:
    (rows,) = task.dataset.rows
    if options.state is not None and (_gaps(task).any() or rows.starts[0] > task.dataset.start):
        raise DataError(
            "with a dead time, each chunk must start where the last one ended, and cannot be a "
            "burst; filter separate bursts as a list of records"
        )
    for record, times in enumerate(task.reports() or []):
        own = rows.times[rows.span(record)]
        if len(times) and len(own) == 0 and not options.resumes:
            raise DataError("with a dead time there is no law before the first dwell; leave out at")
        if options.smooth and not np.array_equal(times, own):
            raise ModelError(
                "with a dead time or a gap, the smoother is known only where dwells start and at "
                "the end; leave out at"
            )
