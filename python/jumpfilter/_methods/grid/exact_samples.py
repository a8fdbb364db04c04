"""Samples without noise. On a grid, they get a noise too small to matter."""

from typing import Any

import numpy as np

from ..._base.arrays import Floats
from ..._base.errors import ModelError, channel_prefix
from ..._data.rows import Rows
from ..._formula.graph import COMPARISONS, component, depends_on, new_inputs, walk
from ..._formula.program import Numbers
from ..._formula.rules import where
from ..._laws.continuous import normal_log_density
from ..._laws.distribution import Distribution, Independent, PointMass
from ..._problem.dataset import Dataset
from ..._problem.problem import Problem
from ..._problem.terms import LikelihoodTerm, SampleTerm

_X = component(0)


class ExactSamples:
    """`terms` are the problem's, with a density for each. That of exact samples reads its noise
    from a further column of the rows, as it depends on the data."""

    def __init__(self, problem: Problem, diffuses: bool) -> None:
        dynamics, self.terms = problem.dynamics, list(problem.terms)
        initial = dynamics.initial
        self._start = Numbers(initial.value if isinstance(initial, PointMass) else np.nan)
        self._exact: list[int] = []
        laws = [initial, *[dynamics.kernel or dynamics.jump_size] * dynamics.has_jumps]
        if dynamics.only_jumps and all(law and law.discrete for law in laws):
            return
        for k, term in enumerate(problem.terms):
            if isinstance(term, SampleTerm) and _pins_the_state(term.law):
                self.terms[k] = _blurred_term(term, diffuses, problem.keys[k])
                self._exact.append(k)

    def dataset(self, dataset: Dataset, values: Floats) -> Dataset:
        if not self._exact:
            return dataset
        rows, start = list(dataset.rows), float(self._start.at(values))
        for k in self._exact:
            rows[k] = _blurred_rows(rows[k], dataset.starts, start)
        return dataset.with_rows(rows)


def _blurred_term(term: SampleTerm, diffuses: bool, key: Any) -> LikelihoodTerm:
    shown = term.law.draw()
    while len(shown) == 1 and shown[0].op == "check":
        shown = [shown[0].args[0]]
    if not (diffuses and len(shown) == 1 and shown[0] is _X):
        raise ModelError(
            f"{channel_prefix(key)}law has no noise, which Grid allows only for a signal that "
            "diffuses and a law that is the state itself; transform the data to match, or add "
            "noise, as in jf.Normal(..., sd)"
        )
    value, sd = row = new_inputs(2)
    factor = where(value == value, normal_log_density(value, _X, sd), 0)
    return LikelihoodTerm(factor=factor, inputs=row)


def _pins_the_state(law: Distribution) -> bool:
    if isinstance(law, Independent):
        return any(_pins_the_state(part) for part, _ in law.parts)
    return (
        isinstance(law, PointMass)
        and depends_on([law.value], _X)
        and not any(node.op in (*COMPARISONS, "floor", "rint") for node in walk([law.value]))
    )


def _blurred_rows(rows: Rows, starts: Floats, start: float) -> Rows:
    """A sample that only repeats what is certain is left out, as it has no density."""
    values, changes = rows.values.copy(), [np.empty(0)]
    for record, time in enumerate(starts):
        own = values[rows.span(record), 0]
        seen = np.flatnonzero(~np.isnan(own))
        steps = np.diff(own[seen], prepend=start)
        gaps = np.diff(rows.times[rows.span(record)][seen], prepend=time)
        own[seen[(gaps == 0) & (np.abs(steps) <= 1e-9 * np.abs(own[seen]))]] = np.nan
        changes.append(np.abs(steps[np.abs(steps) > 0]))
    sizes = np.concatenate(changes)
    level = np.nanmax(np.abs(rows.values), initial=0)
    sd = max(1e-6 * np.median(sizes) if len(sizes) else 0, 1e-11 * level) or 1e-9
    return rows.with_values(np.column_stack([values, np.where(np.isnan(values), np.nan, sd)]))
