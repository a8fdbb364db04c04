"""Takes particles through a few samples with little work besides the core's."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._base.arrays import Floats
from ..._base.native import core
from ..._base.running import MOST_STEPS
from ..._data.rows import Rows
from ..._formula.program import NO_VALUES
from ..._problem.dataset import Dataset
from ..._problem.options import RunOptions
from ..._problem.raw_result import RawResult
from ..base import Method, Update, session_fields
from . import step_memory
from .engine import Run, Settings
from .setup import Setup


class ParticleSession:
    """See `Session`. With no `step` of its own, it uses the one that earlier chunks have chosen."""

    def __init__(
        self,
        setup: Setup,
        settings: Settings,
        options: RunOptions,
        step: float | None,
        with_step: Callable[[float], Method],
    ) -> None:
        self._setup, self._settings, self._step, self._with_step = setup, settings, step, with_step
        self._key, self._threads = options.key_of(0), options.threads
        self._model = setup.engine.model(NO_VALUES)
        self._outputs = core.ParticleOutputs([], None, 0, 0, 0, None, None, core.Aim.filter)
        self._columns, d = len(setup.problem.terms[0].inputs), setup.problem.dynamics.shown
        self._widths = {"loglik": 1, "mean": d, "cov": d * d, "ess": 1}
        self.width = sum(self._widths.values())

    @staticmethod
    def suits(setup: Setup) -> bool:
        problem = setup.problem
        return (
            [term.kind for term in problem.terms] == ["samples"]
            and problem.dynamics.finite_part is None
            and problem.breaks.is_empty
            and not (problem.slow_functions or setup.mixture)
        )

    def update(
        self, state: Floats, time: float, times: Floats, values: Floats, memory: Any
    ) -> Update | None:
        if values.size != len(times) * self._columns or math.isnan(values.sum()):
            return None
        offsets, values = np.array([0, len(times)]), values.reshape(len(times), -1)
        rows = Rows(times[:1], times[-1:], offsets, times, values)
        dataset, step, chunk = Dataset([rows], np.array([time]), rows.ends), self._step, None
        if step is None:
            chunk = self._setup.conditions(dataset)
            if not (chunk and step_memory.covers(memory, chunk)):
                return None
            step = memory[0]
        if (times.item(-1) - time) / step > MOST_STEPS:
            return None
        timelines = core.Timelines(dataset.starts, dataset.ends, offsets, times, NO_VALUES)
        timelines.add_channel(*rows.arrays())
        saved = core.SavedState(state)
        run = Run([step], self._key, self._outputs, None, saved, self._threads)
        (_, fields, impossible), (diagnostics,) = self._setup.engine.run(
            self._model, self._settings, dataset, timelines, run
        )
        if impossible or diagnostics.has_collapsed(self._settings.n) or diagnostics.has_coalesced():
            return None
        if chunk and not (memory := step_memory.used_again(memory, chunk, fields)):
            return None
        numbers = np.concatenate([saved.after, *(fields[name].ravel() for name in self._widths)])
        return numbers, self._with_step(step), memory

    def raw_result(self, numbers: Floats, rows: int, method: Method) -> RawResult:
        # Copies, or each field would keep all the particles in memory.
        fields = {k: x.copy() for k, x in session_fields(numbers, rows, self._widths).items()}
        return RawResult([method], fields["loglik"][-1].copy(), fields, [], [], keys=[self._key])
