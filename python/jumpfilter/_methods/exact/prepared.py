"""What the exact filters share: one call into the core for all the records of a task."""

import functools
from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._base.arrays import Floats
from ..._base.native import core
from ..._base.running import Progress
from ..._problem.options import RunOptions
from ..._problem.problem import Problem
from ..._problem.raw_result import RawResult
from ..._problem.task import FilterTask
from ..base import Method, Prepared

_LEAST_WORK = 2000  # rows of data for each thread


@dataclass(slots=True)
class CoreCall:
    """The arguments that each of the core's exact filters ends with."""

    smoothing: core.Smoothing | None
    saved: core.SavedState | None
    threads: int
    progress: Progress

    def arguments(self) -> tuple[core.Smoothing | None, core.SavedState | None, int, Progress]:
        return self.smoothing, self.saved, self.threads, self.progress


class ExactFilter(Prepared):
    def __init__(self, method: Method, problem: Problem) -> None:
        self.method, self.problem = method, problem

    @abstractmethod
    def _filter(
        self, task: FilterTask, options: RunOptions, values: Floats, call: CoreCall
    ) -> tuple[Any, list[str], list[Floats]]:
        """The core's outcome, the warnings, and the innovations of each term if there are any."""

    def _run(self, task: FilterTask, options: RunOptions, values: Floats) -> RawResult:
        dataset, chain, smoothing = task.dataset, self.problem.dynamics.chain, None
        if options.smooth:
            key = options.key_of(task.number(0)) if options.paths else [0, 0, 0]
            smoothing = core.Smoothing(options.paths, key, options.decodes)
        threads = min(options.threads, count := dataset.count)
        if threads > 1:
            threads = max(1, min(threads, dataset.total_rows // _LEAST_WORK))
        call = CoreCall(smoothing, options.saved_state(), threads, options.progress)
        (logliks, fields, found), warnings, innovations = self._filter(task, options, values, call)
        impossible = [task.impossible(r, *place) for r, own in found.items() for place in own]
        raw = RawResult([self.method] * count, logliks, fields, impossible, warnings, innovations)
        if options.jumps:
            fields["jump_prob"] = np.zeros_like(fields["loglik"])
        if options.errors:
            width = np.size(chain.values[0]) if chain else self.problem.dynamics.size
            fields["mean_error"] = np.zeros((len(fields["loglik"]), width))
            raw.loglik_errors = [0.0] * count
        if options.smooth and chain is not None:
            raw.later = [
                functools.partial(self._decode, task, options, values, r) for r in range(count)
            ]
        raw.state = call.saved.after if call.saved else None
        return raw

    def draw_states(self, task: FilterTask, options: RunOptions, count: int) -> Floats:
        fields, generator = self.run(task, options).fields, np.random.default_rng(0)
        if self.problem.dynamics.chain is None:  # the law is normal
            (reports, d), mean = fields["mean"].shape, fields["mean"]
            variances, axes = np.linalg.eigh(fields["cov"].reshape(reports, d, d))
            roots = axes * np.sqrt(np.maximum(variances, 0))[:, None]
            scores = generator.standard_normal((count, d))
            return np.asarray(mean[:, None] + scores @ roots.swapaxes(1, 2))
        reached = np.cumsum(fields["probs"], axis=1)
        rows = np.arange(len(reached))[:, None]
        picks = 2 * rows + generator.uniform(size=(len(rows), count)) * reached[:, -1:]
        places = np.searchsorted((2 * rows + reached).ravel(), picks) - rows * reached.shape[1]
        return np.asarray(places[..., None], dtype=float)

    def _decode(
        self, task: FilterTask, options: RunOptions, values: Floats, record: int
    ) -> dict[str, Any]:
        decoding = replace(options, paths=0, decodes=True, progress=None)
        raw = self._run(task.record(record), decoding, values)
        return {"most_probable": raw.fields["decoded"][:, 0].astype(np.int64)}
