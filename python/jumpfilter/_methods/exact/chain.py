"""The exact filter of a finite chain."""

from typing import Any

import numpy as np

from ..._base.arrays import Floats
from ..._base.errors import DataError, ModelError
from ..._base.native import core
from ..._formula.graph import parameters_read
from ..._formula.symbolic import objects
from ..._problem.chain import FiniteChain
from ..._problem.dataset import Dataset
from ..._problem.generator import Generator
from ..._problem.options import RunOptions
from ..._problem.problem import Problem
from ..._problem.task import FilterTask
from ..base import Instance, Linearization, Method
from .chain_channels import CHAIN_CHANNELS
from .chain_score import ChainDerivatives, ChainPoint, ChainScore
from .prepared import CoreCall, ExactFilter


class ChainFilter(ExactFilter):
    def __init__(self, method: Method, problem: Problem) -> None:
        super().__init__(method, problem)
        problem.require_kinds(["chain"], CHAIN_CHANNELS)
        problem.require_densities()
        assert problem.dynamics.chain is not None
        self._chain = problem.dynamics.chain
        pairs = zip(problem.terms, problem.keys, strict=True)
        self._channels = [CHAIN_CHANNELS[term.kind](term, key) for term, key in pairs]
        self._parts, chain = self._channels, self._chain
        unknown = parameters_read(objects(chain.generator.rates if chain.given_law is None else []))
        self._derivatives = ChainDerivatives(
            chain, self._parts, problem.breaks, [*unknown, *self._in_first_sample()]
        )

    def _filter(
        self, task: FilterTask, options: RunOptions, values: Floats, call: CoreCall
    ) -> tuple[Any, list[str], list[Floats]]:
        chain = self._chain.at(values)
        timelines = self._timelines(task, values, task.reports())
        laws, choices = self._initial_laws(task, values, options.resumes)
        model = self._model(chain, values)
        outcome = model.filter(timelines, laws, choices, options.reset, *call.arguments())
        pairs = zip(self._channels, task.dataset.rows, strict=True)
        warnings = [
            x
            for own, rows in pairs
            if own.early
            for x in own.warnings(self._generator(task, values), rows, values)
        ]
        return outcome, warnings, []

    def linearize(self, task: FilterTask, values: Floats) -> Linearization | None:
        chain, dataset = self._chain.at(values), self._dataset(task)
        shares = [
            np.zeros((len(rows.times) if own.factor else 0, chain.size))
            for own, rows in zip(self._channels, dataset.rows, strict=True)
        ]
        point = self._point(Instance(self, task, values))
        assert point is not None
        timelines = self._timelines(task, values, None)
        found = self._model(chain, values).score(timelines, point.initials, point.choices, shares)
        if found is None:
            return None
        *sums, readings = found
        return ChainScore(
            point,
            dataset,
            shares,
            sums,
            self._readings(readings),
            self._derivatives,
            self._point,
        )

    @staticmethod
    def _point(instance: Instance) -> ChainPoint | None:
        prepared, task, values = instance
        if not isinstance(prepared, ChainFilter):
            return None
        chain = prepared._chain.at(values)
        laws = prepared._initial_laws(task, values)
        return ChainPoint(chain.generator, *laws, task.breaks(values), prepared._parts, values)

    def _timelines(self, task: FilterTask, values: Floats, reports: Any) -> core.Timelines:
        return self._dataset(task).timelines(reports, task.breaks(values))

    def _generator(self, task: FilterTask, values: Floats) -> Generator:
        return self._chain.at(values).generator

    def _readings(self, table: Floats) -> list[Any]:
        """See `VaryingChainFilter`."""
        return []

    def _initial_laws(
        self, task: FilterTask, values: Floats, resumes: bool = False
    ) -> tuple[Floats, Any]:
        """By rows, and the row of each record. A later chunk needs one only for a reset."""
        if not self._chain.is_observed or resumes:
            return task.initial_laws(self._chain.at(values), entering=not resumes)
        if self._in_first_sample():
            return self._given_first_sample(task, values)
        return task.dataset.cache(self, lambda: self._given_first_sample(task, values))

    def _sampled(self) -> int:
        for k, term in enumerate(self.problem.terms):
            if term.kind == "samples":
                return k
        raise ModelError(
            "initial='observed' needs a Sampled channel; otherwise give a state or probabilities"
        )

    def _in_first_sample(self) -> list[int]:
        """The parameters that the initial law reads because it is observed."""
        return (
            parameters_read(self._channels[self._sampled()].factor)
            if self._chain.is_observed
            else []
        )

    def _given_first_sample(self, task: FilterTask, values: Floats) -> tuple[Floats, Any]:
        """Even weights, on the scale that gives each record's first sample a likelihood of 1."""
        k, n = self._sampled(), self._chain.size
        rows, factor = task.dataset.rows[k], self._channels[k].programs[0]
        assert factor is not None
        is_seen = np.diff(rows.offsets) > 0
        firsts = rows.offsets[:-1][is_seen]
        width = rows.values.shape[1] - len(self.problem.terms[k].named)
        is_seen[is_seen] = (rows.times[firsts] == task.dataset.starts[is_seen]) & ~np.isnan(
            rows.values[firsts, :width]
        ).all(axis=1)
        if not is_seen.all():
            raise DataError(
                f"{task.name(int(is_seen.argmin()))}initial='observed' needs a sample at the very "
                "start of the record; let it start at its first sample, or give `initial` as "
                "probabilities"
            )
        own, states = np.repeat(firsts, n), np.tile(np.arange(n, dtype=float), len(firsts))
        logs = factor(rows.times[own], states[:, None], *rows.values[own].T, values=values)
        totals = np.logaddexp.reduce(logs.reshape(-1, n), axis=1)
        if np.any(np.abs(totals[totals > -np.inf]) > 600):
            raise DataError(
                "initial='observed' needs first samples that some state can explain; check them"
            )
        weights = np.exp(-np.where(totals > -np.inf, totals, 0))
        return np.repeat(weights[:, None], n, axis=1), np.arange(len(weights))

    def _model(self, chain: FiniteChain, values: Floats) -> core.ChainModel:
        model = chain.generator.compile()
        for channel in self._channels:
            channel.add_to(model, values)
        return model

    def _dataset(self, task: FilterTask) -> Dataset:
        def laid_out() -> Dataset:
            pairs = zip(self._channels, task.dataset.rows, strict=True)
            return task.dataset.with_rows([own.rows(task, rows) for own, rows in pairs])

        return laid_out() if task.at else task.dataset.cache("for a chain", laid_out)
