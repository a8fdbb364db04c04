"""The loglik of the data as a function of a model's parameters."""

import contextlib
import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from .._answer import Request
from .._batch import Batch
from .._dispatch import Harvest, Job, Method, Pairs, number_of_first, pairs_of, work
from .._errors import DataError, ModelError
from .._model import Model


class Likelihood:
    def __init__(
        self, build: Callable[..., Any], data: Any, names: Iterable[str], threads: int
    ) -> None:
        if not callable(build):
            raise ModelError(
                f"build is {build!r}; it must be a function that takes the parameters by name and "
                "returns a jf.Model"
            )
        try:
            with contextlib.suppress(ValueError):  # it has no signature to read
                inspect.signature(build).bind(**dict.fromkeys(names))
        except TypeError as error:
            raise ModelError(
                f"build cannot take the parameters {list(names)} ({error}); name them as it does"
            ) from None
        if isinstance(data, list | tuple) and not data:
            raise DataError("data is an empty list; give at least one record")
        self.build, self.data, self.threads = build, Batch.of(data), threads

    def pairs(self, values: Mapping[str, float]) -> Pairs:
        model = self.build(**values)
        if not isinstance(model, Model | list | tuple):
            raise TypeError(
                f"build returned {model!r}; it must return a jf.Model or a list of them"
            )
        return pairs_of(model, self.data)

    def run(self, values: Mapping[str, float], method: Method, key: Any = (0, 0, 0)) -> Harvest:
        pairs = self.pairs(values)
        job = Job(method, Request(lambda: key, self.threads), reports=False)
        return work(job, pairs, number_of_first(pairs))

    def __call__(self, values: Mapping[str, float], method: Method, key: Any = (0, 0, 0)) -> float:
        """-inf where the parameters make no valid model."""
        try:
            return math.fsum(self.run(values, method, key).logliks)
        except (ModelError, ArithmeticError):
            return -math.inf
