"""What a filter returns."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._arrays import Floats
from ._errors import ImpossibleData
from ._problem import Question
from ._stored import Stored, stored


@dataclass(frozen=True)
class Answer:
    """What a method found, as the core wrote it: each field has a flat row for each report."""

    method: Any
    loglik: float
    fields: dict[str, Floats]
    impossible: list[ImpossibleData]
    doubt: str | None


@stored
class Result(Stored):
    """The law of the signal at each of `times`, given the data up to and including that time.

    Shapes are (T,) for a scalar state, and (T, d) or (T, d, d) for a vector. `loglik` is the log
    density of all the data, and `method` says what ran, with the step that was chosen.
    """

    times: Any
    mean: Floats
    cov: Floats
    loglik: float
    log_normalizer: Floats
    method: Any
    _data: Any
    _optional: dict[str, Any]

    @property
    def var(self) -> Floats:
        return self.cov if self.cov.ndim == 1 else np.diagonal(self.cov, axis1=1, axis2=2).copy()

    @property
    def std(self) -> Floats:
        return np.sqrt(self.var)

    @property
    def quantiles(self) -> Floats:
        """(T, q[, d]), for the levels that were asked for."""
        return np.asarray(self._get("quantiles", "pass quantiles=(0.05, 0.95), say, to jf.filter"))

    @property
    def expect(self) -> dict[Any, Floats]:
        """The expectation of each function that was asked for, by its name."""
        return dict(self._get("expect", 'pass expect={"name": function} to jf.filter'))

    @property
    def intensity(self) -> Any:
        """The events' intensity given the past, just before each time: (T,), or (T, K) for kinds.

        With a dict of observations, it is a dict of those that are point processes.
        """
        return self._get("intensity", "only a model observed through a PointProcess has one")

    @property
    def ess(self) -> Floats:
        """The effective sample size of the particles."""
        return np.asarray(self._get("ess", "only jf.Particles gives it"))

    def _get(self, name: str, remedy: str) -> Any:
        if name not in self._optional:
            raise AttributeError(f"this result has no {name}: {remedy}")
        return self._optional[name]

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row for each time; a vector has `mean_0`, `mean_1` ..."""
        try:
            import pandas
        except ImportError:
            raise ImportError("to_frame needs pandas: pip install pandas") from None
        optional = self._optional
        fields = {"time": self.times, "mean": self.mean, "std": self.std}
        for index, level in enumerate(optional.get("levels", ())):
            fields[f"q{level:g}"] = self.quantiles[:, index]
        fields |= {
            name: optional[name] for name in ("expect", "intensity", "ess") if name in optional
        }
        fields["log_normalizer"] = self.log_normalizer
        return pandas.DataFrame(dict(pair for item in fields.items() for pair in _columns(*item)))

    def plot(self, expect: Any = None, *, ax: Any = None) -> Any:
        """Draws the mean in a band, or the expectation of that name. Returns the axes.

        The band spans the outer quantiles if there are any, else two standard deviations each
        way. A vector has axes for each component.
        """
        from ._plot import plot_result

        return plot_result(self, expect, ax)

    def __repr__(self) -> str:
        return f"<Result at {len(self.times)} times: loglik {self.loglik:.6g}, by {self.method!r}>"


def _columns(name: str, values: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(values, dict):
        parts: Any = values.items()
    elif values.ndim > 1:
        parts = enumerate(np.moveaxis(values, 1, 0))
    else:
        yield name, values
        return
    for key, part in parts:
        yield from _columns(f"{name}_{key}", part)


def make_result(question: Question, answer: Answer, levels: Sequence[float]) -> Result:
    assert question.at is not None
    problem, fields, at = question.problem, answer.fields, question.at.numbers
    state = (problem.dynamics.size,) if problem.dynamics.initial.vector else ()

    def shaped(name: str, *shape: int) -> Floats:
        return fields[name].reshape(len(at), *shape)

    optional: dict[str, Any] = {"ess": shaped("ess")}
    if levels:
        optional |= {"levels": tuple(levels), "quantiles": shaped("quantiles", len(levels), *state)}
    if question.expect:
        shapes = {name: values.shape for name, values in question.expect.items()}
        optional["expect"] = _unpack(fields["expect"], shapes)
    links = zip(problem.keys, problem.links, strict=True)
    if shapes := {key: x.intensity_shape for key, x in links if x.intensity_shape is not None}:
        intensities = _unpack(fields["intensity"], shapes)
        optional["intensity"] = intensities.get(None, intensities)
    running = shaped("loglik")
    reference = sum(link.reference(at) for link in problem.links)
    return Result(
        question.at.given.copy(),
        shaped("mean", *state),
        shaped("cov", *state, *state),
        answer.loglik,
        running - np.where(running > -np.inf, reference, 0),
        answer.method,
        question.records.get(None, question.records),
        optional,
    )


def _unpack(rows: Floats, shapes: dict[Any, tuple[int, ...]]) -> dict[Any, Floats]:
    ends = np.cumsum([math.prod(shape) for shape in shapes.values()])
    parts = zip(shapes.items(), np.split(rows, ends[:-1], axis=1), strict=True)
    return {name: part.reshape(len(rows), *shape).copy() for (name, shape), part in parts}
