"""Hands a problem to the core's grid filter."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from ..._base.arrays import Floats
from ..._base.cache import Cache
from ..._base.native import core
from ..._data.rows import offsets_of
from ..._formula.graph import calls_back
from ..._problem.conditions import with_merged_labels
from ..._problem.dataset import Dataset
from ..._problem.options import RunOptions
from ..._problem.problem import Problem
from ..._problem.schedule import Schedule
from ..._problem.task import FilterTask
from .bins import bin_factor, products
from .checked import UNSET, Checked
from .exact_samples import ExactSamples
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
class GridRun:
    """What one record gave. See `GridDiagnostics` in the core."""

    effort: Effort
    loglik: float
    fields: dict[str, Floats]
    impossible: list[tuple[float, int, int]]
    diagnostics: dict[str, Any]
    state: Floats | None


class GridLayout:
    """A problem's programs, for all its records and all values of its parameters."""

    def __init__(
        self, problem: Problem, bounds: tuple[float, float] | None, is_first_format: bool = False
    ) -> None:
        dynamics, positive = problem.dynamics, bounds is None or bounds[0] > 0
        self.signal = dynamics.cache(
            ("grid", positive, is_first_format),
            lambda: GridSignal(dynamics, positive, is_first_format),
        )
        self._problem, self._exact = problem, ExactSamples(problem, self.signal.diffuses)
        self._labelled = problem.label_terms()
        self.is_dense = self.signal.is_dense or bool(self._labelled)
        terms, self._cache = self._exact.terms, Cache()
        binned = [x.integrand for x in terms if x.integrand and not x.integrand.running]
        noise = [value for integrand in binned for value in integrand.noise]
        self._bin_noise, self._products = Checked(noise) if noise else None, products(len(noise))
        indices = [term.labelling.index for term in self._labelled.values()]
        self._labels = Checked(indices) if indices else None
        self._channels: list[_Channel] = []
        first, names = 0, dynamics.names
        for k, term in enumerate(terms):
            integrand = Checked(term.integrand.values, names=names) if term.integrand else None
            own = _Channel(integrand, has_intensity=term.intensity_shape is not None)
            if k in self._labelled:
                count = len(self._labelled[k].labelling.labels)
                own = own._replace(label=list(self._labelled).index(k), labels=count)
            elif term.integrand and not term.integrand.running:
                own = own._replace(factor=bin_factor(term, first, len(noise)), first_integral=first)
                first += len(term.integrand.values)
            else:
                factor = Checked([term.factor], term.inputs, is_log=True, names=names)
                own = own._replace(running=True, factor=factor)
            self._channels.append(own)

    def bound(
        self, task: FilterTask, dataset: Dataset, values: Floats, limits: Schedule | None
    ) -> "BoundGrid":
        """`dataset` has the rows of this layout's terms."""

        def at(function: Checked | None) -> core.CheckedFunction:
            return UNSET if function is None else function.at(values)

        model, outputs = self.signal.model(values), task.expect.outputs
        if self._bin_noise:
            model.set_bins(at(self._bin_noise), self._products)
        for own in self._channels:
            model.add_channel(
                at(own.integrand), own.running, own.has_intensity, at(own.factor), *own[4:]
            )
        dataset = self._exact.dataset(dataset, values)
        if self._labels:
            model.set_labels(at(self._labels))
            dataset = with_merged_labels(self._problem, dataset)
        expected = self._cache(task.expect, lambda: Checked(outputs) if outputs else None)
        is_slow = bool(task.slow_functions) or calls_back(outputs)
        return BoundGrid(
            model, at(expected), dataset, task.reports(), task.breaks(values), limits, is_slow
        )


class _Channel(NamedTuple):
    """See `GridChannel` in the core."""

    integrand: Checked | None
    running: bool = False
    has_intensity: bool = False
    factor: Checked | None = None
    first_integral: int = -1
    label: int = -1
    labels: int = 0


@dataclass(frozen=True)
class BoundGrid:
    """A layout with its records and the values of its parameters."""

    model: core.GridModel
    expected: core.CheckedFunction
    dataset: Dataset
    reports: list[Floats] | None
    breaks: Floats
    limits: Schedule | None  # on the steps
    calls_back: bool

    def run(
        self, effort: Effort, options: RunOptions, record: int | None = None, cells: int = 0
    ) -> list[GridRun]:
        """On one record or all. With `cells`, the fields include the density."""
        dataset, reports = self.dataset, self.reports
        if record is not None:
            dataset, reports = dataset.record(record), reports and [reports[record]]
        (logliks, fields, impossible), diagnostics = self.model.filter(
            dataset.timelines(reports, self.breaks, [self.limits] * dataset.count),
            core.GridSettings(**vars(effort)),
            options.levels,
            self.expected,
            cells,
            options.reset,
            saved := options.saved_state(),
            1 if self.calls_back else min(options.threads, dataset.count),
            options.progress,
        )
        ends = offsets_of(reports).tolist() if reports else [0] * (len(logliks) + 1)
        return [
            GridRun(
                effort,
                float(logliks[r]),
                {name: values[ends[r] : ends[r + 1]] for name, values in fields.items()},
                impossible.get(r, []),
                own,
                saved.after if saved else None,
            )
            for r, own in enumerate(diagnostics)
        ]
