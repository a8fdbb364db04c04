"""The exact filter of a finite chain."""

from typing import Any

import numpy as np

from ..._base.arrays import Floats
from ..._base.native import core
from ..._problem.chain import FiniteChain
from ..._problem.dataset import Dataset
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
        self._derivatives = ChainDerivatives(self._chain, self._channels, problem.breaks)

    def _filter(
        self, task: FilterTask, options: RunOptions, values: Floats, call: CoreCall
    ) -> tuple[Any, list[str], list[Floats]]:
        chain = self._chain.at(values)
        timelines = self._dataset(task).timelines(task.reports(), task.breaks(values))
        # A later chunk need not begin with labels, so "entry" could only serve for a reset.
        laws, choices = task.initial_laws(chain, entering=not options.resumes)
        model = self._model(chain, values)
        outcome = model.filter(timelines, laws, choices, options.reset, *call.arguments())
        pairs = zip(self._channels, task.dataset.rows, strict=True)
        warnings = [x for own, rows in pairs for x in own.warnings(chain.generator, rows, values)]
        return outcome, warnings, []

    def draw_states(self, task: FilterTask, options: RunOptions, count: int) -> Floats:
        reached = np.cumsum(self.run(task, options).fields["probs"], axis=1)
        rows = np.arange(len(reached))[:, None]
        picks = (
            2 * rows + np.random.default_rng(0).uniform(size=(len(rows), count)) * reached[:, -1:]
        )
        places = np.searchsorted((2 * rows + reached).ravel(), picks) - rows * reached.shape[1]
        return np.asarray(places[..., None], dtype=float)

    def linearize(self, task: FilterTask, values: Floats) -> Linearization | None:
        chain, dataset = self._chain.at(values), self._dataset(task)
        shares = [
            np.zeros((len(rows.times) if own.factor else 0, chain.size))
            for own, rows in zip(self._channels, dataset.rows, strict=True)
        ]
        point = self._point(Instance(self, task, values))
        assert point is not None
        timelines = dataset.timelines(None, point.breaks)
        found = self._model(chain, values).score(timelines, point.initials, point.choices, shares)
        if found is None:
            return None
        return ChainScore(point, dataset, shares, found, self._derivatives, self._point)

    @staticmethod
    def _point(instance: Instance) -> ChainPoint | None:
        prepared, task, values = instance
        if not isinstance(prepared, ChainFilter):
            return None
        chain = prepared._chain.at(values)
        laws = task.initial_laws(chain)
        return ChainPoint(chain.generator, *laws, task.breaks(values), prepared._channels, values)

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
