"""Prepares and runs the extended Kalman filter. See `ExtendedModel` in the core."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._base.arrays import Floats
from ..._base.native import core
from ..._base.running import require_few_steps
from ..._formula.derivatives import jacobian
from ..._formula.graph import ZERO, dot, new_inputs, state, substitute, value_of, without_checks
from ..._formula.program import Formula, Numbers
from ..._formula.symbolic import Expr
from ..._problem.linear_model import Matrix, as_normal
from ..._problem.not_applicable import NotApplicable
from ..._problem.options import RunOptions
from ..._problem.problem import Problem
from ..._problem.raw_result import RawResult
from ..._problem.task import FilterTask
from ..._problem.terms import LikelihoodTerm, NoiseTerm, SampleTerm
from ..._problem.time_mesh import TimeMesh
from ..exact.prepared import CoreCall, ExactFilter
from .moments import initial_moments, local_moments

MOST_COMPONENTS = 200


class _TrialFunction:
    def __init__(self, outputs: Sequence[Expr], size: int, row: Sequence[Expr] = ()) -> None:
        self._formulas = [Formula(outputs, size, row, lenient=own) for own in (True, False)]

    def at(self, values: Floats) -> core.TrialFunction:
        return core.TrialFunction(*(own.at(values) for own in self._formulas))


class _Channel:
    """`integrals` are the places of the term's integrals in a state of that size."""

    def __init__(
        self, term: LikelihoodTerm, size: int, integrals: list[int], is_random: bool
    ) -> None:
        x, is_running = state(size), bool(term.integrand and term.integrand.running)
        read = [] if is_running else [x[k] for k in integrals]
        row = term.inputs[len(read) :]
        if term.no_density_reason:  # it has no inputs of its own
            row = [
                *new_inputs(len(term.gaps) - len(term.named) + len(read[:1])),
                *row[len(row) - len(term.named) :],
            ]
        normal = as_normal(term.law) if isinstance(term, SampleTerm) else None
        if isinstance(term, NoiseTerm):
            normal = read, [[dot([a], [row[-1]]) for a in line] for line in term.cov]
        self.width = len(normal[0]) if normal else 0
        if normal:
            outputs = _linearized(*normal, row, x, is_random)
        elif term.no_density_reason:
            raise NotApplicable(term.no_density_reason)
        else:
            (factor,) = substitute([term.factor], term.inputs[: len(read)], read)
            slopes = _slopes([factor], x, is_random)[0]
            outputs = [factor, *slopes, *(-a for own in _slopes(slopes, x, is_random) for a in own)]
        self._update = _TrialFunction(outputs, size, row)
        self._settings = self.width, integrals, is_running, list(term.reset)

    def at(self, values: Floats) -> core.ExtendedChannel:
        return core.ExtendedChannel(self._update.at(values), *self._settings)


def _slopes(outputs: Sequence[Expr], x: Sequence[Expr], is_random: bool) -> Matrix:
    """Where nothing is random, the data cannot move the state."""
    return jacobian(without_checks(outputs), x) if is_random else [[ZERO] * len(x) for _ in outputs]


def _linearized(
    means: Sequence[Expr], cov: Matrix, row: Sequence[Expr], x: Sequence[Expr], is_random: bool
) -> list[Expr]:
    slopes = _slopes(means, x, is_random)
    values = [y - m + dot(own, x) for y, m, own in zip(row, means, slopes, strict=False)]
    return [*values, *(a for line in (*slopes, *cov) for a in line)]


class ExtendedFilter(ExactFilter):
    method: Any  # an ExtendedKalman, whose module imports this one
    noise = 1e-8

    def __init__(self, method: Any, problem: Problem) -> None:
        super().__init__(method, problem)
        dynamics, terms = problem.dynamics, problem.terms
        integrands = [list(x.integrand.values) if x.integrand else [] for x in terms]
        size = dynamics.size + sum(map(len, integrands))
        if size > MOST_COMPONENTS:
            raise NotApplicable(f"it has {size} components, and the limit is {MOST_COMPONENTS}")
        (mean, cov), (drift, noise) = initial_moments(dynamics), local_moments(dynamics)
        is_random = any(value_of(a) != 0 for line in (*cov, *noise) for a in line)
        drift, self._channels = list(drift), []
        for term, own in zip(terms, integrands, strict=True):
            places = list(range(len(drift), len(drift) + len(own)))
            self._channels.append(_Channel(term, size, places, is_random))
            drift += own

        def padded(matrix: Matrix) -> list[Expr]:
            rows = [*matrix, *[[]] * (size - len(matrix))]
            return [a for row in rows for a in (*row, *[ZERO] * (size - len(row)))]

        columns = zip(*jacobian(without_checks(drift), state(size)), strict=True)
        outputs = [*drift, *(a for column in columns for a in column), *padded(noise) * is_random]
        self._dynamics, self._size = _TrialFunction(outputs, size), size
        self._initial = Numbers([*mean, *[ZERO] * (size - len(mean)), *padded(cov)])
        self._mesh = TimeMesh([*drift, *padded(noise)], dynamics.initial.draw())
        self.has_innovations = all(own.width for own in self._channels)
        rates = [
            a
            for x, own in zip(terms, integrands, strict=True)
            if x.intensity_shape is not None
            for a in own
        ]
        self._rates = Formula(rates, dynamics.size, lenient=True) if rates else None

    def _run(self, task: FilterTask, options: RunOptions, values: Floats) -> RawResult:
        raw = super()._run(task, options, values)
        raw.work = float(raw.fields.pop("work").max())
        if self._rates and task.at and not raw.impossible:
            times = np.concatenate(task.reports() or [])
            raw.fields["intensity"] = self._rates(times, raw.fields["mean"], values=values).T
        return raw

    def _filter(
        self, task: FilterTask, options: RunOptions, values: Floats, call: CoreCall
    ) -> tuple[Any, list[str], list[Floats]]:
        dataset, breaks, dynamics = task.dataset, task.breaks(values), self.problem.dynamics
        max_step, initial = self.method.max_step or math.inf, self._initial.at(values)
        require_few_steps(float((dataset.ends - dataset.starts).max()), max_step)
        model = core.ExtendedModel(
            dynamics.size,
            initial[: self._size],
            initial[self._size :],
            self._dynamics.at(values),
            [own.at(values) for own in self._channels],
            dynamics.names or [],
            max_step,
            options.most_work,
        )
        pairs = zip(self._channels, dataset.rows, strict=True)
        innovations = [np.empty((len(x.times), own.width * (1 + own.width))) for own, x in pairs]
        innovations *= bool(task.at and self.has_innovations)
        # Error control cannot see a pulse that a step has passed over.
        limits = self._mesh.limits(dataset.start, dataset.end, breaks, values)
        timelines = dataset.timelines(task.reports(), breaks, [limits] * dataset.count)
        outcome, work, unsettled = model.filter(
            timelines, innovations, options.reset, *call.arguments()
        )
        outcome[1]["work"] = np.array(work)
        warnings = [
            f"{task.name(r)}at time {task.axis.stamps(time)} the update found no mode, so the law "
            "is far from normal and the results from then on may be far off; use jf.Particles()"
            for r, time in enumerate(unsettled)
            if not math.isnan(time)
        ]
        return outcome, warnings, innovations
