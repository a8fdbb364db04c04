"""Noisy samples at given times."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Floats
from .._batch import Batch
from .._data import Samples
from .._errors import ModelError
from .._formula.graph import ZERO, new_inputs
from .._formula.program import Formula
from .._formula.symbolic import Expr
from .._formula.trace import Tracer, is_function
from .._laws.distribution import Distribution
from .._laws.law import describe
from .._rows import Rows
from .._running import draw_key
from .._stored import stored
from .observation import Link, Observation, Source, Truth, bounded, fit_width, seen_flags


@dataclass(frozen=True, kw_only=True)
class SampleLink(Link):
    law: Distribution


@stored
class Sampled(Observation):
    """At each time of the data, a draw from the law that `law(x)` returns. Takes `Samples`."""

    law: Any

    _takes = (Samples,)

    def __post_init__(self) -> None:
        self._keep_copies()
        check_constant_law(self.law, "law")

    def _links(self, tracer: Tracer, records: Batch) -> list[Link]:
        law, owner = traced_law(tracer, self.law, "law"), tracer.label("law")
        rows = records.kept(
            law.size,
            lambda: Rows.join(
                [data._window for data in records],
                [data._knots.numbers for data in records],
                [fit_width(data.values, law.size, "values", owner) for data in records],
            ),
        )
        try:
            row, factor = score(law, rows.values, owner)
        except ModelError as error:  # a variance of zero, which a Kalman filter can do with
            return [SampleLink(rows=rows, factor=ZERO, inputs=[], law=law, flaw=str(error))]
        return [SampleLink(rows=rows, factor=factor, inputs=row, law=law)]

    def _source(self, tracer: Tracer) -> Source:
        law = traced_law(tracer, self.law, "law")

        def record(truth: Truth, generator: np.random.Generator) -> Samples:
            values = sample(law, truth.times.numbers, truth.states, generator)
            return Samples(truth.times.given, values, unit=truth.times.axis.unit)

        return Source(record)


def check_constant_law(value: Any, name: str) -> None:
    """A list may be a vector or, for a chain, hold a law for each state."""
    if isinstance(value, list) or np.ndim(value):
        for index, part in enumerate(value):
            describe(part, f"{name}[{index}]")
    elif not is_function(value):
        describe(value, name)


def traced_law(tracer: Tracer, function: Any, name: str) -> Distribution:
    return describe(tracer(function, name), tracer.label(name))


def score(law: Distribution, values: Floats, owner: str) -> tuple[list[Expr], Expr]:
    """Inputs that stand for one row of the values, and that row's log density."""
    row = new_inputs(law.size)
    return row, bounded(law.log_density(row, seen_flags(row, values)), owner)


def sample(
    law: Distribution, times: Floats, states: Floats, generator: np.random.Generator
) -> Floats:
    values = Formula(law.draw(), states.shape[1])(times, states, key=draw_key(generator))
    return values.T if law.vector else values[0]
