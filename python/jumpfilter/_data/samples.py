"""Records of values at given times."""

from __future__ import annotations

import math
import struct
from dataclasses import KW_ONLY
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import NumbersLike
from .._base.time import (
    Axis,
    Instant,
    TimeArray,
    TimeLike,
    Times,
    TimesLike,
    read_time,
    read_times,
)
from .._stored import stored
from .inputs import InputsLike
from .readers import read_samples
from .reading import FileReader
from .series import (
    Data,
    MaybeNone,
    read_rows_or_names,
    require_within,
)

_PLAIN = Axis()


@stored
class Samples(Data):
    """Values that were measured at given times, as the data of a `Sampled` observation.

    Like every class of data, it cannot be changed, and keeps its arguments as attributes of the
    same names, with sequences as read-only arrays.

    Parameters
    ----------
    times : array_like
        The n sorted times, which may be irregular or tied. They are numbers, datetimes or
        timedeltas.
    values : array_like
        The measurements, of shape (n,), or (n, k) for vectors. NaN or a masked entry is missing,
        component by component. Strings name the states of a `MarkovChain`.
    start : float, datetime or timedelta, optional
        The time at which the signal's initial law holds. By default it is the first of `times`.
    unit : str, optional
        The unit of time of the model's rates, which datetimes and timedeltas need. It is "ns",
        "us", "ms", "s", "minutes", "hours", "days", "weeks" or "years". With datetimes, a
        function's `t` is the time since 1970-01-01 UTC in this unit.
    inputs : dict, optional
        Covariates by name, which a function with a parameter `inputs` reads as `inputs.age`. Each
        is a number or a string for the whole record, a `Covariate`, or an array with an entry for
        each row. Such an entry serves its own row, and holds until the next.

    Examples
    --------
    >>> data = jf.Samples([0, 1, 2.5], [0.3, np.nan, 0.9])
    >>> data.values
    array([0.3, nan, 0.9])

    Samples on dates, each with an error bar of its own:

    >>> dates = ["2024-03-01", "2024-03-04"]
    >>> data = jf.Samples(dates, [0.3, 0.9], unit="days", inputs={"error": [0.1, 0.4]})
    >>> noise = jf.Sampled(lambda x, inputs: jf.Normal(x, inputs.error))
    >>> jf.filter(jf.Model(jf.OrnsteinUhlenbeck(reversion=1), noise), data).std.round(2)
    array([0.1 , 0.35])
    """

    times: TimeArray
    values: NDArray[Any]
    _: KW_ONLY
    start: Instant | MaybeNone = None
    unit: str | None = None
    inputs: dict[str, Any] | MaybeNone = None

    if TYPE_CHECKING:  # the arguments take more forms than the attributes have

        def __init__(
            self,
            times: TimesLike,
            values: NumbersLike,
            *,
            start: TimeLike | None = None,
            unit: str | None = None,
            inputs: InputsLike | None = None,
        ) -> None: ...

    def __post_init__(self) -> None:
        if (
            self.start is None
            and self.unit is None
            and self.inputs is None
            and self._take_one_float()
        ):
            return
        times = read_times(self.times, "times", self.unit)
        values = read_rows_or_names(self.values, "values", len(times.numbers), "time")
        start = times[0] if len(values) else None
        if self.start is not None:
            start = read_time(self.start, "start", self.unit, times)
            times = times if len(values) else start[None][:0]
            require_within(times, start, None)
            self._set(start=start.given[()])
        self._set(times=times.given, values=values, _knots=times, _reports=times)
        if start is not None:
            self._set_window(start, times[-1] if len(values) else start)
        self._read_inputs("time")

    @staticmethod
    def _file_reader() -> FileReader:
        return FileReader(Samples, read_samples)

    def _take_one_float(self) -> bool:
        """A stream's usual chunk, for which the general checks would cost more than the filter."""
        times: Any = self.times
        values: Any = self.values
        if not (type(times) is type(values) is list and len(times) == len(values) == 1):
            return False
        (time,), (value,) = times, values
        if not (
            isinstance(time, float) and isinstance(value, float) and math.isfinite(time + value)
        ):
            return False
        both = np.frombuffer(struct.pack("dd", time, value))  # read-only
        knots = Times(own := both[:1], own, _PLAIN)
        self.__dict__.update(
            times=own, values=both[1:], _knots=knots, _reports=knots, _window=(time, time)
        )
        return True
