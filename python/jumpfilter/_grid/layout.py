"""Hands a problem to the core's grid filter."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._answer import Request
from .._arrays import Floats
from .._formula.graph import calls_back
from .._formula.symbolic import Expr
from .._native import core
from .._observations.conditions import merged_rows
from .._observations.noise_free import LabelLink
from .._problem import Problem, Question
from .._rows import Rows, offsets_of
from .bins import bin_factor, products
from .exact_samples import with_densities
from .guarded import UNSET, guarded
from .signal import GridSignal


@dataclass(frozen=True)
class Effort:
    """See `GridSettings` in the core."""

    points: int
    fill: bool
    low: float
    high: float
    depth: float
    tolerance: float
    max_step: float
    fixed_steps: bool
    follows_jumps: bool
    smooths: bool


@dataclass(frozen=True)
class Run:
    """What one record gave. See `GridHealth` in the core."""

    effort: Effort
    loglik: float
    fields: dict[str, Floats]
    impossible: list[tuple[float, int, int]]
    health: dict[str, Any]
    state: Floats | None


class Layout:
    def __init__(self, question: Question, bounds: tuple[float, float] | None) -> None:
        dynamics, positive = question.problem.dynamics, bounds is None or bounds[0] > 0
        self.signal = dynamics.kept(("grid", positive), lambda: GridSignal(dynamics, positive))
        self._model = self.signal.model.copy()
        self._problem = problem = with_densities(question.problem, self.signal.diffuses)
        self._reports = question.reports()
        self.labelled = [k for k, link in enumerate(problem.links) if isinstance(link, LabelLink)]
        self.is_dense = self.signal.is_dense or bool(self.labelled)
        self._expected = guarded(question.expected()) if question.expect else UNSET
        self._calls_back = bool(question.slow_functions) or calls_back(question.expected())
        self._add_channels()

    def _add_channels(self) -> None:
        model, links = self._model, self._problem.links
        binned = [x.integrand for x in links if x.integrand and not x.integrand.running]
        noise = [value for integrand in binned for value in integrand.noise]
        if noise:
            model.set_bins(guarded(noise), products(len(noise)))
        indices: list[Expr] = []
        first = 0
        for link in links:
            if isinstance(link, LabelLink):
                model.add_channel(
                    UNSET, False, True, UNSET, -1, len(indices), len(link.labelling.labels)
                )
                indices.append(link.labelling.index)
                continue
            integrand = guarded(link.integrand.values) if link.integrand else UNSET
            watched = link.intensity_shape is not None
            if link.integrand and not link.integrand.running:
                factor = bin_factor(link, first, len(noise))
                model.add_channel(integrand, False, watched, factor, first, -1, 0)
                first += len(link.integrand.values)
            else:
                factor = guarded([link.factor], link.inputs, is_log=True)
                model.add_channel(integrand, True, watched, factor, -1, -1, 0)
        if indices:
            model.set_labels(guarded(indices))

    def run(
        self, effort: Effort, request: Request, record: int | None = None, cells: int = 0
    ) -> list[Run]:
        """On one record or all. With `cells`, the fields include the density."""
        problem, reports = self._problem, self._reports
        if record is not None:
            problem, reports = problem.record(record), reports and [reports[record]]
        (logliks, fields, impossible), healths = self._model.filter(
            problem.timelines(reports, self._channels(problem)),
            core.GridSettings(**vars(effort)),
            request.levels,
            self._expected,
            cells,
            request.reset,
            carry := request.carry(),
            1 if self._calls_back else min(request.threads, len(problem.starts)),
            request.progress,
        )
        ends = offsets_of(reports).tolist() if reports else [0] * (len(logliks) + 1)
        return [
            Run(
                effort,
                float(logliks[r]),
                {name: values[ends[r] : ends[r + 1]] for name, values in fields.items()},
                impossible.get(r, []),
                health,
                carry.after if carry else None,
            )
            for r, health in enumerate(healths)
        ]

    def _channels(self, problem: Problem) -> Sequence[Rows]:
        """The labels of all noise-free channels come first, and those channels keep no rows."""
        channels = [link.rows for link in problem.links]
        if not self.labelled:
            return channels
        for k in self.labelled:
            channels[k] = replace(
                channels[k],
                offsets=np.zeros_like(channels[k].offsets),
                times=np.empty(0),
                values=np.empty((0, 0)),
            )
        each = [merged_rows(problem.record(r).links) for r in range(len(problem.starts))]
        windows = [(rows.starts[0], rows.ends[0]) for rows in each]
        return [Rows.join(windows, [x.times for x in each], [x.values for x in each]), *channels]
