"""Smooths on a grid. The backward pass needs data that each weigh one instant, so a bin is weighed
by the state at its middle. The filter, which needs no such rule, shows whether that is good enough.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._base.arrays import Floats
from ..._base.errors import ModelError
from ..._data.rows import Rows
from ..._formula.graph import new_inputs
from ..._problem.options import RunOptions
from ..._problem.problem import Problem
from ..._problem.raw_result import RawResult
from ..._problem.task import FilterTask
from ..._problem.terms import LikelihoodTerm
from ..base import Prepared, refuse_reset
from .solve import GridFilter


class GridSmoother(Prepared):
    def __init__(self, method: Any, problem: Problem) -> None:
        self.method, self._filter = method, GridFilter(method, problem)
        self._binned = [bool(x.integrand and not x.integrand.running) for x in problem.terms]
        pairs = zip(problem.terms, self._binned, strict=True)
        terms = [_term_at_middles(term) if is_binned else term for term, is_binned in pairs]
        self._smoother = (
            GridFilter(method, replace(problem, terms=terms)) if any(self._binned) else None
        )

    def _run(self, task: FilterTask, options: RunOptions, values: Floats) -> RawResult:
        refuse_reset(options)
        if options.paths:
            raise ModelError("Grid draws no paths; use jf.Particles(), or leave paths out")
        if self._smoother is None:
            return self._filter.run(task, options, values)
        plain = replace(options, smooth=False, levels=(), progress=None)
        if (filtered := self._filter.run(task, plain, values)).impossible:
            return filtered
        pairs = zip(task.dataset.rows, self._binned, strict=True)
        dataset = task.dataset.with_rows([_rows_at_middles(x) if own else x for x, own in pairs])
        raw = self._smoother.run_on(task, dataset, options, values)
        rows = np.sum([np.diff(x.offsets) for x in dataset.rows], axis=0)
        warnings = filtered.warnings + raw.warnings
        if np.any(np.abs(raw.logliks - filtered.logliks) > 0.1 + 0.01 * np.sqrt(rows)):
            warnings.append(
                "the bins are too coarse for the grid's smoother, which takes each to show the "
                "state at its middle; record the data more finely, or use jf.Particles()"
            )
        fields = raw.fields | {name: filtered.fields[name] for name in ("loglik", "intensity")}
        return replace(raw, logliks=filtered.logliks, fields=fields, warnings=warnings)


def _term_at_middles(term: LikelihoodTerm) -> LikelihoodTerm:
    assert term.integrand is not None
    (width,), row = new_inputs(1), term.inputs[len(term.integrand.values) :]
    return LikelihoodTerm(factor=term.factor_at_one_state(width), inputs=[*row, width])


def _rows_at_middles(rows: Rows) -> Rows:
    widths = rows.gaps()
    return replace(
        rows, times=rows.times - widths / 2, values=np.column_stack([rows.values, widths])
    )
