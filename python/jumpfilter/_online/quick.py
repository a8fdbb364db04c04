"""A Kalman filter's update by a few samples, at the cost of the arithmetic and little else."""

import functools
import math
from typing import Any

import numpy as np

from .._arrays import Floats
from .._data import Samples
from .._exact.kalman import evaluate, lay_out
from .._exact.linear_model import linear_law
from .._formula.graph import TIME, depends_on
from .._native import core
from .._observations.sampled import SampleLink
from .._problem import Question
from .._result import Result

MOST_ROWS = 4096  # in a chunk, as the update cannot be interrupted


def open_session(question: Question) -> core.KalmanSession | None:
    """None unless the model has one channel of samples and nothing that depends on time."""
    problem, dynamics = question.problem, question.problem.dynamics
    if (
        problem.keys != [None]
        or not isinstance(link := problem.links[0], SampleLink)
        or dynamics.chain
    ):
        return None
    mean, cov = linear_law(link.law, dynamics.size, "law")
    if depends_on(
        [x for row in (*mean, *cov, dynamics.drift, *dynamics.diffusion) for x in row], TIME
    ):
        return None
    return core.KalmanSession(lay_out(problem)[0], evaluate(mean, problem.starts, "law")[0, :, -1])


class QuickResult(Result):
    """Its fields stay in the core's one array until they are used."""

    _numbers: Floats
    _shape: tuple[int, ...]  # of the state
    _before: Any  # the model, and the time and the state before the chunk

    @functools.cached_property
    def _fields(self) -> dict[str, Any]:  # type: ignore[override]
        data: Samples = self._data
        (model, time, state), rows, row = self._before, len(self.times), data.values.shape[1:]
        d, k = math.prod(self._shape), math.prod(row)
        first = len(state)
        means, covs, rest = first + rows, first + rows * (1 + d), first + rows * (1 + d + d * d)
        innovations = self._numbers[rest:].reshape(rows, k + k * k)
        return {
            "log_normalizer": self._numbers[first:means],
            "mean": self._numbers[means:covs].reshape(rows, *self._shape),
            "cov": self._numbers[covs:rest].reshape(rows, *self._shape, *self._shape),
            "innovations": innovations[:, :k].reshape(rows, *row),
            "innovation_cov": innovations[:, k:].reshape(rows, *row, *row),
            "source": (model, self.method, None, (time, {"state": np.array(state)})),
        }
