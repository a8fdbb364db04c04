"""Evaluations of the loglik for a search, none of which may cost many times a normal one."""

import math
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from threading import Event
from typing import Any

import numpy as np

from .._base.arrays import Floats
from .._base.errors import ModelError
from .._base.running import draw_key
from .._methods.base import Instance, TooCostly
from .parametric import ParametricModel

_REAL_GAIN = 0.01  # in the loglik; a plateau must not raise the budget step by step
_FREE_WORK, _FREE_SECONDS = 1e9, 0.5  # which are about the same
_MOST_WORK, _MOST_SECONDS = 10, 20  # times the cost at the best values so far
_LEAST_FOR_THREADS = 1e-3  # seconds; quicker runs would mostly wait for Python's lock


class HasBecomeSlow(Exception):
    """The best values so far need more than `most_normal_work`."""


class Probe:
    """The loglik is -inf for an invalid model, and where it would cost far more than at the best
    values so far, as with a rate that is thousands of times too high.

    `history` has a row for each improvement: the loglik, and then the values.
    """

    def __init__(
        self, model: ParametricModel, count_call: Callable[[], None] = lambda: None
    ) -> None:
        self.model, self.was_too_costly = model, False
        self.history: list[Floats] = []
        self.count_call, self._stopped = count_call, Event()
        self.most_normal_work = math.inf
        self.forget_costs()

    def __call__(self, values: Floats) -> float:
        return self._found(*self._timed(lambda **x: self.model.run(values, **x)))

    def note(self, values: Floats, loglik: float) -> None:
        """Keeps it in the history if it is an improvement."""
        if not self.history or loglik > self.history[-1][0] + _REAL_GAIN:
            self.history.append(np.append(loglik, values))

    def forget_costs(self) -> None:
        """For when the method's settings have changed."""
        self._best, self._work, self._seconds = -math.inf, math.inf, math.inf

    def many(self, values: list[Floats], generator: np.random.Generator) -> Floats:
        """Each has its own random draws, whichever thread it runs on."""
        model, keys = self.model, [draw_key(generator) for _ in values]

        def instances(own: Floats) -> list[Instance] | None:
            try:
                return model.instances(own)
            except (ModelError, ArithmeticError):
                return None

        def run(own: list[Instance] | None, key: list[int]) -> tuple[float, ...]:
            if own is None:
                return -math.inf, 0, 0
            return self._timed(lambda **x: model.run_instances(own, lambda: key, threads=1, **x))

        if model.threads == 1 or not _LEAST_FOR_THREADS < self._seconds < math.inf:
            pairs = zip(values, keys, strict=True)
            return np.array([self._found(*run(instances(x), key)) for x, key in pairs])
        pool = ThreadPoolExecutor(model.threads)
        try:
            futures = [
                pool.submit(run, instances(x), key) for x, key in zip(values, keys, strict=True)
            ]
            return np.array([self._found(*future.result()) for future in futures])
        except BaseException:
            self._stopped.set()
            raise
        finally:
            pool.shutdown(cancel_futures=True)

    def _timed(self, run: Callable[..., Any]) -> tuple[float, float, float]:
        """The loglik, the work and the time. That of the CPU does not depend on other programs."""
        start, limit = time.thread_time(), _FREE_SECONDS + _MOST_SECONDS * self._seconds

        def watch(_: float) -> None:
            if time.thread_time() - start > limit or self._stopped.is_set():
                raise TooCostly("these values take far longer than the best ones")

        try:
            outcome = run(most_work=_FREE_WORK + _MOST_WORK * self._work, progress=watch)
        except (ModelError, ArithmeticError) as error:
            self.was_too_costly |= isinstance(error, TooCostly)
            return -math.inf, 0, 0
        return math.fsum(outcome.logliks), max(outcome.work), time.thread_time() - start

    def _found(self, loglik: float, work: float, seconds: float) -> float:
        if loglik > self._best + _REAL_GAIN:
            self._best, self._work, self._seconds = loglik, work, seconds
            if work > self.most_normal_work:
                raise HasBecomeSlow
        self.count_call()
        return loglik
