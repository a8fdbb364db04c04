"""Noisy samples at given times."""

from typing import Any

import numpy as np

from .._arrays import Floats
from .._data import Samples, as_rows
from .._formula.graph import new_inputs
from .._formula.program import Formula
from .._formula.symbolic import Expr
from .._formula.trace import Tracer, is_function
from .._laws.distribution import Distribution
from .._laws.law import describe
from .._running import draw_key
from .._stored import stored
from .observation import Link, Observation, Source, Truth, bounded, require_width, seen_flags


@stored
class Sampled(Observation):
    """At each time of the data, a draw from the law that `law(x)` returns. Takes `Samples`."""

    law: Any

    _takes = (Samples,)

    def __post_init__(self) -> None:
        self._keep_copies()
        if not is_function(self.law):
            describe(self.law, "law")

    def _links(self, tracer: Tracer, data: Samples) -> list[Link]:
        law = traced_law(tracer, self.law, "law")
        values, row, factor = score(law, data.values, "values", tracer.label("law"))
        start, end = float(data._start.numbers), float(data._end.numbers)
        return [Link(start, end, data._knots.numbers, values, factor, row)]

    def _source(self, tracer: Tracer, times: Floats) -> Source:
        law = traced_law(tracer, self.law, "law")

        def record(truth: Truth, generator: np.random.Generator) -> Samples:
            values = sample(law, truth.times.numbers, truth.states, generator)
            return Samples(truth.times.given, values, unit=truth.times.axis.unit)

        return Source(record)


def traced_law(tracer: Tracer, function: Any, name: str) -> Distribution:
    return describe(tracer(function, name), tracer.label(name))


def score(
    law: Distribution, data: Floats, name: str, owner: str
) -> tuple[Floats, list[Expr], Expr]:
    """The data as rows, inputs that stand for one row, and that row's log density."""
    values = require_width(as_rows(data), law.size, name, owner)
    row = new_inputs(law.size)
    return values, row, bounded(law.log_density(row, seen_flags(row, values)), owner)


def sample(
    law: Distribution, times: Floats, states: Floats, generator: np.random.Generator
) -> Floats:
    values = Formula(law.draw(), states.shape[1])(times, states, key=draw_key(generator))
    return values.T if law.vector else values[0]
