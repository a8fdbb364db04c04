"""Noisy samples at given times."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._batch import Batch
from .._data import Samples
from .._errors import ModelError
from .._formula.graph import ZERO
from .._formula.trace import Tracer
from .._laws.distribution import Distribution
from .._rows import Rows
from .._stored import stored
from .datum_law import check_constant_law, sample, score, traced_law
from .observation import Link, Observation, Source, Truth, fit_width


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
