"""Noisy samples at given times."""

from typing import Any

import numpy as np

from ..._base.errors import ModelError
from ..._data.batch import Batch
from ..._data.rows import Rows
from ..._data.series import Samples
from ..._formula.graph import ZERO
from ..._formula.trace import Tracer
from ..._laws.distribution import Distribution
from ..._problem.terms import LikelihoodTerm, SampleTerm, score
from ..._simulation.source import Source, Truth
from ..._stored import stored
from .datum_law import check_constant_law, sample, traced_law
from .observation import Observation, fit_width, joined_rows


@stored
class Sampled(Observation):
    """At each time of the data, a draw from the law that `law(x)` returns. Takes `Samples`."""

    law: Any

    _takes = (Samples,)

    def __post_init__(self) -> None:
        self._keep_copies()
        check_constant_law(self.law, "law")

    def _terms_for(self, tracer: Tracer, records: Batch) -> list[tuple[LikelihoodTerm, Rows]]:
        law = tracer.cache("law", lambda: traced_law(tracer, self.law, "law"))
        owner = tracer.label("law")

        rows, gaps = joined_rows(
            records,
            law.size,
            lambda data: (data._knots.numbers, fit_width(data.values, law.size, "values", owner)),
        )
        return [(tracer.cache(gaps, lambda: _term(law, gaps, owner)), rows)]

    def _source(self, tracer: Tracer) -> Source:
        law = traced_law(tracer, self.law, "law")

        def record(truth: Truth, generator: np.random.Generator) -> Samples:
            values = sample(law, truth.times.numbers, truth.states, generator)
            return Samples(truth.times.given, values, unit=truth.times.axis.unit)

        return Source(record)


def _term(law: Distribution, gaps: tuple[bool, ...], owner: str) -> SampleTerm:
    try:
        row, factor = score(law, gaps, owner)
    except ModelError as error:  # a variance of zero, which a Kalman filter can do with
        return SampleTerm(factor=ZERO, inputs=[], gaps=gaps, law=law, no_density_reason=str(error))
    return SampleTerm(factor=factor, inputs=row, gaps=gaps, law=law)
