"""The exact filter of a reaction network, by finite state projection."""

import math
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Floats
from ..._base.cache import Cache
from ..._base.memory import free_memory
from ..._base.native import core
from ..._formula.breaks import CONSTANT, time_degree
from ..._formula.graph import ONE, TIME, calls_back, component, depends_on, new_inputs
from ..._formula.program import NO_VALUES, Formula, Numbers, bind_optional
from ..._formula.symbolic import Expr
from ..._laws.distribution import Distribution, Independent, PointMass
from ..._problem.conditions import (
    ANY,
    allowed_propensities,
    changes_of_label,
    locate,
    meets,
    with_merged_labels,
)
from ..._problem.network import Network, total_of
from ..._problem.not_applicable import NotApplicable
from ..._problem.options import RunOptions
from ..._problem.problem import Problem
from ..._problem.raw_result import RawResult
from ..._problem.task import FilterTask
from ..._problem.terms import LabelTerm, LikelihoodTerm
from ..base import Method, Prepared, TooCostly, refuse_reset


class _Limits(NamedTuple):
    """See `ProjectionLimits` in the core."""

    states: int
    work: float
    per_event: float = 0
    per_row: float = 0


_AT_MOST = _Limits(1_000_000, 5e11)
_CHEAP = _Limits(250_000, 3e9, 2e5, 1e6)  # the last two are about thrice what particles take
_MOST_ENTRIES = 30_000_000  # states times the sum of the species and the reactions
_MOST_COUNTS = 1 << 20  # that the initial law of one species may reach


class ProjectionFilter(Prepared):
    noise = 1e-9
    may_be_too_costly = True

    def __init__(self, method: Method, problem: Problem) -> None:
        problem.require_kinds(["reactions"], ["samples", "events", "labels"], resets=True)
        problem.require_densities()
        network, initial = problem.dynamics.network, problem.dynamics.initial
        assert network is not None
        assert isinstance(initial, Independent)
        rates = [
            *network.propensities,
            *(x for own in problem.terms if own.integrand for x in own.integrand.values),
        ]
        if time_degree(rates) != CONSTANT:
            raise NotApplicable("a rate changes smoothly in time, and not only in steps")
        self.method, self._problem, self._cache = method, problem, Cache()
        self._reads_time, self._calls_back = (
            depends_on(rates, TIME),
            calls_back(problem.expressions()),
        )
        size, labels = network.species, [x.labelling.index for x in problem.label_terms().values()]
        conditions, self._free = new_inputs(len(labels)), [ANY] * len(labels)
        outputs = [
            *allowed_propensities(network, labels, conditions),
            total_of(network.propensities),
            meets(labels, conditions),
        ]
        self._rates = Formula(outputs, size, conditions)
        self._changes = [[own.change.get(k, 0) for k in range(size)] for own in network.reactions]
        self._channels = [_Channel(term, network) for term in problem.terms]
        self._initial = [_InitialCount(part) for part, _ in initial.parts]

    def draw_states(self, task: FilterTask, options: RunOptions, count: int) -> Floats:
        sample = self._run(task, options, NO_VALUES, count).fields["sample"]
        return sample.reshape(len(sample), count, -1)

    def _run(
        self, task: FilterTask, options: RunOptions, values: Floats, sample: int = 0
    ) -> RawResult:
        refuse_reset(options)
        dataset, count, size = task.dataset, task.dataset.count, self._problem.dynamics.size
        if self._free:
            dataset = dataset.cache(self, lambda: with_merged_labels(self._problem, task.dataset))
        outputs, saved, smoothing = task.expect.outputs, options.saved_state(), None
        expected = self._cache(task.expect, lambda: Formula(outputs, size)) if outputs else None
        if options.smooth:
            key = options.key_of(task.number(0)) if options.paths else [0, 0, 0]
            smoothing = core.Smoothing(options.paths, key, False)
        threads = 1 if self._calls_back or calls_back(outputs) else min(options.threads, count)
        try:
            (logliks, fields, found), errors, work = self._model(values).filter(
                self._limits(options, threads),
                dataset.timelines(task.reports(), task.breaks(values)),
                options.levels,
                sample,
                bind_optional(expected, values),
                options.reset,
                smoothing,
                saved,
                threads,
                options.progress,
            )
        except core.TooManyStates as error:
            raise TooCostly(
                f"this model has too many states for an exact filter: {error}; use jf.Particles()"
            ) from None
        if options.errors:
            fields["mean_error"] = np.zeros_like(fields["mean"])
        return RawResult(
            [self.method] * count,
            logliks,
            fields,
            [
                task.impossible(r, *locate(task, r, *place), judge="finite state projection")
                for r, places in found.items()
                for place in places
            ],
            [
                task.name(r) + _warning(x)
                for r, x in enumerate(errors)
                if x > 100 * core.PROJECTION_TOLERANCE
            ],
            loglik_errors=errors,
            work=max(work),
            state=saved.after if saved else None,
        )

    def _limits(self, options: RunOptions, threads: int) -> core.ProjectionLimits:
        own = _CHEAP if options.only_if_cheap else _AT_MOST
        width = len(self._changes) + len(self._initial)
        tape = free_memory() / (2 * threads) if options.smooth else math.inf
        return core.ProjectionLimits(
            min(own.states, _MOST_ENTRIES // width),
            min(own.work, options.most_work),
            own.per_event,
            own.per_row,
            tape,
        )

    def _model(self, values: Floats) -> core.ProjectionModel:
        merged = [core.ProjectionChannel(None, None, False, [])] * bool(self._free)
        return core.ProjectionModel(
            self._problem.dynamics.names or (),
            self._changes,
            self._rates.at(values),
            self._reads_time,
            self._free,
            [*merged, *(own.at(values) for own in self._channels)],
            [own.at(values) for own in self._initial],
        )


class _Channel:
    def __init__(self, term: LikelihoodTerm, network: Network) -> None:
        self._reset, self._running, size = (
            list(term.reset),
            term.integrand is not None,
            network.species,
        )
        self._factor = Formula([term.factor], size, term.inputs)
        rates: list[Expr] = term.integrand.values if term.integrand else []
        if isinstance(term, LabelTerm):
            index = [term.labelling.index]
            rates = changes_of_label(
                term.labelling,
                lambda wanted: total_of(allowed_propensities(network, index, [wanted])),
            )
        self._intensity = Formula(rates, size) if rates else None

    def at(self, values: Floats) -> core.ProjectionChannel:
        intensity = bind_optional(self._intensity, values)
        return core.ProjectionChannel(
            self._factor.at(values), intensity, self._running, self._reset
        )


class _InitialCount:
    def __init__(self, law: Distribution) -> None:
        self._value = Numbers(law.value) if isinstance(law, PointMass) else None
        if self._value is None:
            self._log_mass = Formula([law.log_density([component(0)], [ONE > 0])], 1)

    def at(self, values: Floats) -> list[tuple[float, float]]:
        """Each count with its probability."""
        if self._value is not None:
            return [(float(self._value.at(values)), 1.0)]
        for size in (256, 8192, _MOST_COUNTS):
            masses = np.exp(self._log_mass(0, np.arange(float(size))[:, None], values=values)[0])
            if masses.sum() > 1 - 1e-10 and masses[-size // 4 :].max() < 1e-260:
                break
        if masses.sum() < 1 - 1e-10:
            raise core.TooManyStates(
                f"an initial law has mass outside the counts from 0 to {_MOST_COUNTS:,}"
            )
        (counts,) = np.nonzero(masses)
        return list(zip(counts.tolist(), masses[counts].tolist(), strict=True))


def _warning(error: float) -> str:
    size = f"off by up to {error:.2g}" if error < 0.5 else "far off"
    return (
        f"the data needs states that the exact filter had to drop, so the loglik may be {size}; "
        "look for an outlier or a model that does not fit, and give such a record in one piece"
    )
