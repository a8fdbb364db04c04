"""The loglik of the data as a function of a model's parameters, for other optimisers."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from .._base.arrays import Floats, NumberOrArray, NumbersLike
from .._base.errors import AccuracyWarning, ModelError, warn
from .._base.running import RandomKey, Seed, count_threads, read_rng
from .._data.series import DataLike
from .._formula.snapshot import Snapshot
from .._methods.base import Method
from .._methods.select import DETERMINISTIC_FIRST, require_method
from .._stored import Stored, copied, registered
from .parameters import Space, Start
from .parametric import Build, ParametricModel
from .score import Score, slope
from .stored_function import dump_function, load_function

_Found = TypeVar("_Found")


@registered
class Likelihood(Stored):
    """The log-likelihood as a function of the parameters, prepared once for many calls.

    Use it with an optimiser or a sampler of your own, such as SciPy's or emcee. Call it with the
    value of each parameter by name. It can be pickled.

    Parameters
    ----------
    build, data
        As for `fit`.
    params : dict
        A valid value of each parameter by name: a number, an array, a `Positive` or a `Bounded`. It
        gives the parameter its shape and its limits.
    method : Exact, Grid, Particles or ExtendedKalman, optional
        By default it is the first of `Exact`, `Grid` and `Particles` that applies, but a signal
        with no randomness and no exact filter gets `ExtendedKalman`.
    threads : int, optional
        The most threads for each call, by default one for each available CPU.

    Examples
    --------
    >>> def build(rate):
    ...     return jf.Model(None, jf.PointProcess(rate))
    >>> events = jf.Events([0.5, 1.0, 3.0], start=0, end=4)
    >>> likelihood = jf.Likelihood(build, events, {"rate": jf.Positive(1)})
    >>> round(likelihood(rate=1.0), 4), likelihood(rate=-1.0)
    (-4.0, -inf)
    >>> round(likelihood.gradient(rate=0.5)["rate"], 4)
    2.0
    """

    def __init__(
        self,
        build: Build,
        data: DataLike,
        params: Mapping[str, Start | Any],
        method: Method | None = None,
        *,
        threads: int | None = None,
    ) -> None:
        require_method(method)
        self._space = Space(params)
        if "rng" in params:
            raise ModelError("a parameter is named rng, which a call takes as its seed; rename it")
        self._model = ParametricModel(
            build, data, self._space, method, DETERMINISTIC_FIRST, count_threads(threads)
        )
        self._given = copied(
            {"data": data, "params": dict(params), "method": method, "threads": threads}
        )
        self._snapshot = Snapshot(build)
        self._model.may_trace = self._snapshot.is_complete
        self._watching(lambda: self._model.instances(self._space.start_values))

    def __call__(self, /, *, rng: Seed | None = None, **values: NumbersLike) -> float:
        """Computes the log-likelihood at given values of the parameters.

        Parameters
        ----------
        rng : int or numpy.random.Generator, optional
            The seed, which matters only to `Particles`.
        **values : float or array_like
            The value of every parameter by name, in the shape that it has in `params`.

        Returns
        -------
        float
            It is -inf outside the limits, where the model is invalid, and where the data is
            impossible.
        """
        point = self._space.flatten(values)
        generator = None if rng is None else read_rng(rng)
        if not self._space.allows(point):
            return -math.inf
        key = RandomKey(generator)
        try:
            outcome = self._watching(lambda: self._model.run(point, key))
        except (ModelError, ArithmeticError):
            return -math.inf
        outcome.warn()
        return math.fsum(outcome.logliks)

    def gradient(self, /, **values: NumbersLike) -> dict[str, NumberOrArray]:
        """Computes the derivative of the log-likelihood with respect to each parameter.

        Parameters
        ----------
        **values : float or array_like
            The value of every parameter by name, in the shape that it has in `params`.

        Returns
        -------
        dict
            The derivatives by name, each in its parameter's own shape and units.

        Raises
        ------
        ModelError
            Where the log-likelihood is -inf, or is estimated by particles.
        """
        point = self._space.flatten(values)
        if not self._space.allows(point):
            raise ModelError("these values are outside the limits in params; stay within them")
        return self._space.arguments(self._watching(lambda: self._gradient(point)))

    def _gradient(self, point: Floats) -> Floats:
        model = self._model
        if any(x.prepared.is_random for x in model.instances(point)):
            raise ModelError(
                "the loglik of particles is random and has no gradient; use jf.Exact() or "
                "jf.Grid(), or an optimiser or sampler that needs none"
            )
        score = Score.at(model, point)
        loglik = score.loglik if score else math.fsum(model.run(point).logliks)
        if loglik == -math.inf:
            raise ModelError("the data is impossible at these values, so there is no gradient")
        gradient = score.gradient if score else np.full(len(point), math.nan)
        changes = [score.change] if score else []
        changes.append(lambda values: model.loglik(values) - loglik)
        for change in changes:
            for k in np.flatnonzero(~np.isfinite(gradient)).tolist():
                gradient[k] = self._slope(change, point, k, model.noise + 1e-15 * abs(loglik))
        if (bad := np.isnan(gradient)).any():
            raise ModelError(
                f"the model is invalid on both sides of {self._space.labels[bad.argmax()]}, so "
                "there is no gradient; make each parameter free to move by itself"
            )
        return gradient

    def _slope(
        self, change: Callable[[Floats], float], point: Floats, k: int, noise: float
    ) -> float:
        def along_axis(value: float) -> float:
            moved = np.where(np.arange(len(point)) == k, value, point)
            return change(moved) if self._space.allows(moved) else math.nan

        return slope(along_axis, point.item(k), noise)

    def _watching(self, work: Callable[[], _Found]) -> _Found:
        """Does the work with `build` as it is now, even if a variable that it reads has changed."""
        model = self._model
        has_changed = model.may_trace and self._snapshot.has_changed()
        if has_changed:
            model.forget()
        builds, was_misled = model.builds, model.was_misled
        try:
            return work()
        finally:
            # What `build` itself has written, such as a count of its calls, is not a change.
            if model.may_trace and (has_changed or model.builds != builds):
                self._snapshot = Snapshot(model.build)
                if not self._snapshot.is_complete:
                    model.forget()
                    model.may_trace = False
            if model.was_misled and not was_misled:
                warn(
                    "build no longer gives the model that it gave when it was traced, so earlier "
                    "values of this Likelihood may be wrong; it is built anew from now on. Make "
                    "build depend on its arguments alone",
                    AccuracyWarning,
                )

    def _recipe(self) -> tuple[str, dict[str, Any]]:
        return "Likelihood._restore", {"build": dump_function(self._model.build), **self._given}

    @classmethod
    def _restore(cls, build: tuple[str | None, bytes], **others: Any) -> Likelihood:
        return cls(load_function(*build), **others)

    def __repr__(self) -> str:
        return f"Likelihood({', '.join(self._space.shapes)})"
