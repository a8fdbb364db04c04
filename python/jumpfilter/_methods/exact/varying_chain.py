"""The exact filter of a chain whose rates, or those of its events, change in time.

See `VaryingRates` in the core.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._base.arrays import Floats
from ..._base.native import core
from ..._formula.breaks import CONSTANT, time_degree
from ..._formula.graph import ZERO, parameters_read, substitute, walk
from ..._formula.scope import inputs_read, named_input, with_any_inputs
from ..._formula.symbolic import lift
from ..._problem.chain import FiniteChain
from ..._problem.generator import Generator
from ..._problem.not_applicable import NotApplicable
from ..._problem.options import RunOptions
from ..._problem.problem import Problem
from ..._problem.raw_result import RawResult
from ..._problem.schedule import Schedule
from ..._problem.task import FilterTask
from ..._problem.terms import EventTerm
from ..._problem.time_mesh import TimeMesh
from ..base import Linearization, Method
from .chain import ChainFilter
from .chain_channels import ChainChannel
from .chain_score import ChainDerivatives
from .compensator import Compensator

MOST_STATES = 200
_MESH_FACTOR = 8  # error control sets the steps, and the mesh only keeps them from missing a pulse


def has_varying_rates(problem: Problem) -> bool:
    chain = problem.dynamics.chain
    rates = [
        x
        for term in problem.terms
        if term.intensity_shape is not None and term.integrand
        for x in term.integrand.values
    ]
    return (
        bool(chain and chain.varies) or time_degree(rates) != CONSTANT or bool(inputs_read(rates))
    )


class VaryingChainFilter(ChainFilter):
    def __init__(self, method: Method, problem: Problem) -> None:
        super().__init__(method, problem)
        real = self._chain
        if real.size > MOST_STATES:
            raise NotApplicable(
                f"rates change in time, and the limit for that is {MOST_STATES} states"
            )
        inputs = list(map(named_input, problem.inputs))
        self._moves = ChainChannel((), (), list(map(lift, real.generator.rates)) or [ZERO], None)
        self._moves.vary(1, inputs)
        for channel in self._channels:
            channel.vary(real.size, inputs)
        rates = [x for own in (self._moves, *self._channels) for x in own.rates]
        self._is_smooth = time_degree(rates) != CONSTANT
        self.noise = 1e-8 if self._is_smooth else self.noise
        sums = [x for x in walk(rates) if x.op == "result" and x.args[0].op == "run"]
        self._mesh = TimeMesh(with_any_inputs(substitute(rates, sums, [1] * len(sums))), [ZERO])
        # The core's own matrix only says where the rates are.
        self._chain = replace(
            real, generator=real.generator.with_rates(np.ones(len(real.generator.rates)))
        )
        self._parts = [*self._channels, self._moves]
        unknown = parameters_read(self._moves.rates) if real.given_law is None else []
        self._derivatives = ChainDerivatives(
            self._chain, self._parts, problem.breaks, [*unknown, *self._in_first_sample()]
        )
        self._compensators = None
        if (
            real.size == 1
            and all(term.kind == EventTerm.KIND for term in problem.terms)
            and not inputs
        ):
            found = list(map(Compensator.of, problem.terms))
            self._compensators = found if all(found) else None

    def _run(self, task: FilterTask, options: RunOptions, values: Floats) -> RawResult:
        if (
            task.at is None
            and options.state is None
            and (logliks := self._closed(task, values)) is not None
        ):
            return RawResult([self.method] * len(logliks), logliks, {}, [], [])
        return super()._run(task, options, values)

    def _closed(self, task: FilterTask, values: Floats) -> Floats | None:
        """The loglik with no step through time, if nothing is hidden and the rates are linear."""
        if self._compensators is None or task.dataset.count > 1:
            return None
        pairs = zip(self._compensators, task.dataset.rows, strict=True)
        total = sum(own.loglik(rows, values) for own, rows in pairs if own)
        return np.array([total]) if np.isfinite(total) else None

    def linearize(self, task: FilterTask, values: Floats) -> Linearization | None:
        return None if self._compensators else super().linearize(task, values)

    def _model(self, chain: FiniteChain, values: Floats) -> core.ChainModel:
        model, program = chain.generator.compile(), self._moves.programs[1]
        assert program is not None
        model.vary(program.at(values), self._is_smooth)
        for channel in self._channels:
            channel.add_to(model, values)
        return model

    def _timelines(self, task: FilterTask, values: Floats, reports: Any) -> core.Timelines:
        dataset, breaks = self._dataset(task), task.breaks(values)
        if (rows := task.inputs) is not None:
            dataset = dataset.cache(
                ("with", *self.problem.inputs), lambda: dataset.with_rows([*dataset.rows, rows])
            )
        mesh = self._mesh.limits(dataset.start, dataset.end, breaks, values)
        steps = [Schedule(mesh.edges, _MESH_FACTOR * mesh.steps)] * dataset.count if mesh else ()
        return dataset.timelines(reports, breaks, steps)

    def _first_rates(self, task: FilterTask, values: Floats) -> Floats:
        """(records, rates), at the start of each."""
        starts, program, inputs = task.dataset.starts, self._moves.programs[1], task.inputs
        assert program is not None
        columns: Any = [] if inputs is None else inputs.values[inputs.offsets[:-1]].T
        rates = program(starts, np.empty((len(starts), 0)), *columns, values=values).T
        return rates[:, : len(self._chain.generator.rates)]

    def _generator(self, task: FilterTask, values: Floats) -> Generator:
        return self._chain.generator.with_rates(self._first_rates(task, values).max(axis=0))

    def _initial_laws(
        self, task: FilterTask, values: Floats, resumes: bool = False
    ) -> tuple[Floats, Any]:
        if self._chain.given_law is not None:
            return super()._initial_laws(task, values, resumes)
        if self._chain.enters:
            rates = self._first_rates(task, values)[0]
            chain = replace(self._chain, generator=self._chain.generator.with_rates(rates))
            return task.initial_laws(chain, entering=not resumes)
        distinct, choices = np.unique(self._first_rates(task, values), axis=0, return_inverse=True)
        laws = [
            Generator.read(self._chain.generator.with_rates(x).dense()).stationary for x in distinct
        ]
        return np.array(laws), choices.ravel()

    def _readings(self, table: Floats) -> list[Any]:
        """For each channel and then the chain: times, inputs, and the derivatives by its rates."""
        widths = [len(self._chain.generator.rates), *(len(own.rates) for own in self._channels)]
        inputs = len(self.problem.inputs)
        rows = table.reshape(-1, 1 + inputs + sum(widths))
        first, *others = np.split(rows[:, 1 + inputs :], np.cumsum(widths)[:-1], axis=1)
        return [
            (rows[:, 0], rows[:, 1 : 1 + inputs], x) if x.size else None for x in (*others, first)
        ]
