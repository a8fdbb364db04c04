"""Noisy samples at given times."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._base.arrays import Floats
from ..._base.errors import ModelError, warn
from ..._base.signatures import Function
from ..._data.batch import Batch
from ..._data.covariate import Covariate
from ..._data.rows import Rows
from ..._data.samples import Samples
from ..._data.series import as_rows, numbers_of_names
from ..._formula.graph import ZERO
from ..._formula.trace import Tracer
from ..._laws.distribution import Distribution
from ..._laws.law import LawLike
from ..._problem.terms import LikelihoodTerm, SampleTerm, score
from ..._simulation.source import Source, Truth
from ..._stored import copied, stored
from .datum_law import check_constant_law, sample, traced_law
from .observation import Observation, fit_width, joined_rows
from .reset import after_reset, read_reset


@stored
class Sampled(Observation):
    """Measurements at given times, each of which is a draw from a law that depends on the state.

    They are independent given the signal. The data is `Samples`, which also holds the times.

    Parameters
    ----------
    law : callable, law or list
        `law(x)` gives the law of a sample, as in `lambda x: jf.Normal(x, 0.5)`, or a list of laws
        for a vector of measurements. It may also take `t` and `inputs`, as `Model` explains. If it
        gives a value, as `lambda x: x.price` does, the sample is that value with no noise. For a
        `MarkovChain`, a list with the law in each state may replace the function.
    reset : str, int or list of them, optional
        The names or numbers of components that go to 0 just after each time of the data, even if
        the value there is missing. A result at that time shows them before the reset. This is how
        to count the cases since the last report.

    Examples
    --------
    >>> model = jf.Model(jf.Levy(sigma=1), jf.Sampled(lambda x: jf.Normal(x, 1)))
    >>> jf.filter(model, jf.Samples([1, 2], [1.0, 3.0], start=0)).mean.round(3)
    array([0.5, 2. ])

    Reports of the recoveries since the last report:

    >>> sir = jf.Reactions({"S + I -> 2 I": 0.02, "I -> R": 0.5}, initial={"S": 99, "I": 1})
    >>> model = jf.Model(sir, jf.Sampled(lambda x: jf.Binomial(x.R, 0.6), reset="R"))
    """

    law: Function | LawLike
    reset: str | int | Sequence[str | int] = ()

    _takes = (Samples,)

    def __post_init__(self) -> None:
        self._set(law=copied(self.law), reset=read_reset(self.reset))
        check_constant_law(self.law, "law")

    def _arguments(self) -> dict[str, Any]:
        return {"law": self.law} | ({} if self.reset == () else {"reset": self.reset})

    def _terms_for(self, tracer: Tracer, records: Batch) -> list[tuple[LikelihoodTerm, Rows]]:
        law = tracer.cache(
            "law", lambda: traced_law(tracer.within(tracer.scope.for_rows()), self.law, "law")
        )
        owner = tracer.label("law")

        def read(data: Samples) -> tuple[Floats, Floats]:
            values = data.values
            if values.dtype.kind == "U" and tracer.values is not None:
                values = numbers_of_names(
                    values, tracer.state_names, tracer.values, "values", "states"
                )
            return data._knots.numbers, fit_width(values, law.size, "values", owner)

        has_names = records.cache("names", lambda: any(x.values.dtype.kind == "U" for x in records))
        states = (
            (tuple(tracer.state_names), np.asarray(tracer.values, float).tobytes())
            if has_names
            else ()
        )
        rows, gaps = joined_rows(records, (law.size, *states), read)
        for covariate in tracer.covariates.values():
            _warn_of_ties(covariate, rows)

        def term() -> SampleTerm:
            return replace(_term(law, gaps, owner), reset=after_reset(tracer, self.reset))

        return [(tracer.cache(gaps, term), rows)]

    def _source(self, tracer: Tracer) -> Source:
        law = traced_law(tracer, self.law, "law")

        def record(truth: Truth, generator: np.random.Generator) -> Samples:
            values = sample(law, truth.times.numbers, truth.states, generator)
            return Samples(truth.times.given, values, unit=truth.times.axis.unit)

        return Source(record, reset=after_reset(tracer, self.reset))


def _warn_of_ties(covariate: Covariate, rows: Rows) -> None:
    times, values = covariate._times.numbers, as_rows(covariate.values)
    tied = times[1:][(np.diff(times) == 0) & np.diff(values, axis=0).any(axis=1)]
    if len(tied) and np.isin(tied, rows.times[1:][np.diff(rows.times) == 0]).any():
        warn(
            "a Covariate has several values at a time with several samples, and they all get the "
            "last one; to give each sample its own, pass inputs= with the data"
        )


def _term(law: Distribution, gaps: tuple[bool, ...], owner: str) -> SampleTerm:
    try:
        row, factor = score(law, gaps, owner)
    except ModelError as error:  # a variance of zero, which a Kalman filter can do with
        return SampleTerm(factor=ZERO, inputs=[], gaps=gaps, law=law, no_density_reason=str(error))
    return SampleTerm(factor=factor, inputs=row, gaps=gaps, law=law)
