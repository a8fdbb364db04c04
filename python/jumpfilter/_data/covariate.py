"""Measured inputs to a model's functions."""

from __future__ import annotations

from dataclasses import KW_ONLY
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.arrays import Floats, NumberOrArray, NumbersLike, one_of, place, to_floats
from .._base.errors import DataError, ModelError
from .._base.time import (
    TimeArray,
    Times,
    TimesLike,
    read_any_times,
    read_times,
    require_same_axis,
)
from .._formula.context import current_notes
from .._formula.graph import LookupTable, Rule, look_up, require
from .._formula.symbolic import Expr, objects, wrap
from .._stored import Stored, stored


@stored
class Covariate(Stored):
    """A known function of time that is given by a table, such as a dose or a temperature.

    Call it as `u(t)` inside a model's functions, or pass it among the `inputs` of a record. Steps
    of a filter or a simulation end at its abrupt changes, so those cost no accuracy.

    Parameters
    ----------
    times : array_like
        The n sorted times, as numbers, datetimes or timedeltas.
    values : array_like
        The values, of shape (n,), or (n, k) for a vector. None can be missing.
    kind : {"linear", "previous"}, default "linear"
        "linear" interpolates between the times. "previous" keeps each value from its own time until
        the next, and the last one for good.
    unit : str, optional
        As for `Samples`.

    Examples
    --------
    >>> dose = jf.Covariate([0, 2, 4], [0, 1, 0], kind="previous")
    >>> dose([1, 2, 3, 10])
    array([0., 1., 1., 0.])
    >>> level = jf.JumpDiffusion(drift=lambda x, t: dose(t) - x, diffusion=0.1, initial=0)
    """

    times: TimeArray
    values: Floats
    kind: str = "linear"
    _: KW_ONLY
    unit: str | None = None

    if TYPE_CHECKING:  # the arguments take more forms than the attributes have

        def __init__(
            self,
            times: TimesLike,
            values: NumbersLike,
            kind: str = "linear",
            *,
            unit: str | None = None,
        ) -> None: ...

        @property
        def _times(self) -> Times: ...

    def __post_init__(self) -> None:
        one_of(self.kind, "kind", ("linear", "previous"))
        times = read_times(self.times, "times", self.unit)
        values = to_floats(self.values, "values")
        if values.ndim not in (1, 2) or len(values) != len(times.numbers) or values.size == 0:
            raise DataError(
                f"a Covariate needs a value or a row for each of its {len(times.numbers)} times, "
                f"and at least one, but values has shape {values.shape}"
            )
        if (bad := ~np.isfinite(values)).any():
            raise DataError(
                f"{place('values', bad)} is {values[bad][0]}; a Covariate cannot have missing "
                "values, so drop that time or fill it in"
            )
        self._set(times=times.given, values=values, _times=times)

    def __call__(self, t: TimesLike) -> NumberOrArray:
        """Gives the value at a time.

        Parameters
        ----------
        t : float, datetime or array_like
            One time or an array of them.

        Returns
        -------
        float or ndarray
            It has the shape of `t`, after an axis of length k if the values are vectors.

        Raises
        ------
        ModelError
            For a time before the first or, if the kind is "linear", after the last.
        """
        if (notes := current_notes()) is not None:
            notes.covariates[id(self)] = self
        points, linear = self._times.numbers, self.kind == "linear"
        columns = self.values.reshape(len(points), -1).T
        rule = self._range()
        if isinstance(t, Expr):
            t = require(t, rule, "the time given to a Covariate")
            found = wrap(objects([look_up(LookupTable(points, y, linear), t) for y in columns]))
        else:
            t = self._as_numbers(t)
            if (bad := ~((rule.low <= t) & (t <= rule.high))).any():
                raise ModelError(
                    f"the time given to a Covariate is {t[bad][0]:.12g}; {rule.advice}"
                )
            previous = np.maximum(np.searchsorted(points, t, side="right") - 1, 0)
            found = np.array([np.interp(t, points, y) if linear else y[previous] for y in columns])
        return found if self.values.ndim == 2 else found[0]

    def _as_numbers(self, t: Any) -> Any:
        times = read_any_times(t, "t", self.unit)
        if times.axis.kind != "f":
            require_same_axis("t", times.axis, "the Covariate's times", self._times.axis)
        return times.numbers

    def _range(self) -> Rule:
        times, is_linear = self._times.numbers, self.kind == "linear"
        first, last = times[[0, -1]]
        covers = (
            f"covers only {first:.12g} to {last:.12g}" if is_linear else f"starts at {first:.12g}"
        )
        return Rule(*covered_times(times, is_linear), f"it {covers}, so extend it")


def covered_times(times: Floats, is_linear: bool) -> tuple[float, float]:
    """The first and the last at which a table with these sorted times holds, but for rounding."""
    first, last = times[[0, -1]]
    rounding = 1e-9 * (last - first) + 4 * np.spacing(max(abs(first), abs(last)))
    return first - rounding, last + rounding if is_linear else np.inf
