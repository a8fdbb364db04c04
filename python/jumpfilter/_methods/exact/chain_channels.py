"""How each kind of data weighs the states of a chain. See `ChainChannel` in the core."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._base.arrays import Floats
from ..._base.errors import channel_prefix
from ..._base.native import core
from ..._data.rows import Rows
from ..._formula.graph import TIME, component, depends_on, new_inputs, with_constants
from ..._formula.program import Formula, bind_optional
from ..._formula.scope import inputs_read
from ..._formula.symbolic import Expr
from ..._problem.generator import Generator
from ..._problem.task import FilterTask
from ..._problem.terms import LabelTerm, NoiseTerm


class ChainChannel:
    """A log factor at each row, and rates of events between rows. Either may be missing."""

    rate_inputs: Sequence[Expr] | None = None  # see `vary`
    early = False  # a row is weighed before the time at which it is known

    def __init__(
        self, factor: Sequence[Expr], inputs: Sequence[Expr], rates: Sequence[Expr], key: Any
    ) -> None:
        self.factor, self.inputs, self.rates, self._key = factor, inputs, rates, key
        self.programs = (
            Formula(factor, 1, inputs) if factor else None,
            Formula(rates, 1) if rates and not inputs_read(rates) else None,
        )
        self._reads_time = depends_on(rates, TIME)

    def vary(self, states: int, inputs: Sequence[Expr]) -> None:
        """Its rates become a list by kind and state, which reads the time and these inputs."""
        each = [with_constants(self.rates, [component(0)], [k]) for k in range(states)]
        self.rates, self.rate_inputs = [x for kind in zip(*each, strict=True) for x in kind], inputs
        self.programs = self.programs[0], Formula(self.rates, 0, inputs) if self.rates else None

    def add_to(self, model: core.ChainModel, values: Floats) -> None:
        factor, rates = (bind_optional(own, values) for own in self.programs)
        model.add_factors(factor, rates, self._reads_time, self.early)

    def rows(self, task: FilterTask, rows: Rows) -> Rows:
        return rows

    def warnings(self, generator: Generator, rows: Rows, values: Floats) -> list[str]:
        return []


class _Labels(ChainChannel):
    def __init__(self, term: LabelTerm, key: Any) -> None:
        super().__init__((), (), (), key)
        self._term = term

    def add_to(self, model: core.ChainModel, values: Floats) -> None:
        labelling = self._term.labelling
        model.add_labels(labelling.by_state, len(labelling.labels), self._term.codes)


class _Increments(ChainChannel):
    """Symmetric splitting: an increment is weighed by the state in the middle of its bin."""

    early = True

    def __init__(self, term: NoiseTerm, key: Any) -> None:
        inputs = [*term.inputs[len(term.h) :], *new_inputs(1)]
        super().__init__([term.factor_at_one_state(term.inputs[-1])], inputs, (), key)
        self._levels, self._term = Formula(term.h, 1), term
        self._levels_read_time = depends_on([*term.h, *(a for row in term.cov for a in row)], TIME)

    def rows(self, task: FilterTask, rows: Rows) -> Rows:
        return _at_middles(task, rows)

    def warnings(self, generator: Generator, rows: Rows, values: Floats) -> list[str]:
        """The splitting misses the variance that a switch at an unknown time gives an increment."""
        seen = ~np.isnan(rows.values[:, :-1]).all(axis=1)
        if not seen.any() or len(generator.rates) == 0:
            return []
        widths, states = rows.values[seen, -1], np.arange(generator.size, dtype=float)[:, None]
        times = (rows.times - rows.values[:, -1] / 2)[seen][:: len(widths) // 16 + 1]
        contrasts = np.zeros(len(generator.rates))  # per unit of time
        times = times if self._levels_read_time else times[:1]
        for time, cov in zip(times, self._term.cov_at(times, values), strict=True):
            whiten = np.linalg.inv(np.linalg.cholesky(cov))
            levels = whiten @ self._levels(time, states, values=values)
            steps = levels[:, generator.targets] - levels[:, generator.sources]
            contrasts = np.maximum(contrasts, np.sum(steps**2, axis=0))
        width = np.sum(widths**2) / widths.sum()  # that of the bin which a switch falls in
        missed = contrasts * width / 12  # by one switch, relative to the noise
        per_bin = np.bincount(generator.sources, missed * generator.rates * width).max()
        if per_bin < 0.01 and not np.any((missed > 1) & (generator.rates * widths.sum() > 0.1)):
            return []
        return [
            f"{channel_prefix(self._key)}bins of width {width:.3g} are too coarse for this chain, "
            "as the filter takes each increment to come from one state; record Z more finely, or "
            "use jf.Particles(), which allows for switching inside a bin"
        ]


# By the kind of term, from the term and the key of its channel.
CHAIN_CHANNELS: dict[str, Callable[[Any, Any], ChainChannel]] = {
    "samples": lambda term, key: ChainChannel([term.factor], term.inputs, (), key),
    "events": lambda term, key: ChainChannel(
        [term.factor], term.inputs, term.integrand.values, key
    ),
    "counts": lambda term, key: ChainChannel((), (), term.integrand.values, key),
    "increments": _Increments,
    "labels": _Labels,
}


def _at_middles(task: FilterTask, rows: Rows) -> Rows:
    """A report between a bin's middle and its edge must not use it, so it is withheld."""
    middles = (
        rows.times - np.where(np.isnan(rows.values[:, :-1]).all(axis=1), 0, rows.values[:, -1]) / 2
    )
    withheld = np.zeros(len(middles), dtype=bool)
    # An intensity at the edge itself is about the time just before it.
    watched = any(term.intensity_shape is not None for term in task.problem.terms)
    for record, reports in enumerate(task.reports() or []):
        own = rows.span(record)
        after = np.searchsorted(reports, rows.times[own], "right" if watched else "left")
        withheld[own] = after > np.searchsorted(reports, middles[own])
    values = np.column_stack([rows.values, np.where(withheld, core.WITHHOLD, core.AT_ONCE)])
    places = np.flatnonzero(withheld)
    releases = values[places]
    releases[:, -1] = core.RELEASE
    return replace(
        rows,
        offsets=rows.offsets + np.searchsorted(places, rows.offsets),
        times=np.insert(middles, places + 1, rows.times[places]),
        values=np.insert(values, places + 1, releases, axis=0),
    )
