"""Parameters, and the free coordinates in which they are searched for."""

import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._arrays import Floats, parameter
from .._errors import ModelError
from .._stored import Stored, stored


@stored
class Positive(Stored):
    """A parameter that stays above zero, and where its search starts."""

    start: float

    def __post_init__(self) -> None:
        self._set(start=float(parameter(self.start, "start")))
        if not self.start > 0:
            raise ModelError(f"start is {self.start:g}; a Positive parameter must start above zero")


@stored
class Bounded(Stored):
    """A parameter that stays between `low` and `high`, and where its search starts."""

    start: float
    low: float
    high: float

    def __post_init__(self) -> None:
        limits = self.low, self.high
        if not all(
            isinstance(x, numbers.Real) and not isinstance(x, np.timedelta64) for x in limits
        ):
            raise ModelError(
                f"low and high are {limits}; they must be numbers, and may be infinite"
            )
        self._set(
            start=float(parameter(self.start, "start")), low=float(self.low), high=float(self.high)
        )
        if not self.low < self.start < self.high:
            raise ModelError(
                f"start is {self.start:g}; it must lie strictly between low = {self.low:g} and "
                f"high = {self.high:g}"
            )


class Space:
    """A bounded parameter's coordinate is the log of its distance from a bound, or their ratio."""

    def __init__(self, params: Any) -> None:
        if (
            not isinstance(params, Mapping)
            or not params
            or not all(isinstance(x, str) for x in params)
        ):
            raise ModelError(
                'params must be a dict from names to starts, such as {"rate": jf.Positive(1)}'
            )
        self.names = list(params)
        self.ranges = [_as_bounded(name, start) for name, start in params.items()]
        self.has_bound = np.array(
            [math.isfinite(x.low) or math.isfinite(x.high) for x in self.ranges]
        )
        self.start = np.array([_coordinate(x) for x in self.ranges])

    def values(self, point: Floats) -> dict[str, float]:
        return {
            name: _value(own, u)
            for name, own, u in zip(self.names, self.ranges, point.tolist(), strict=True)
        }

    def slopes(self, point: Floats) -> Floats:
        """Of the values in their coordinates."""
        return np.array(
            [_slope(own, u) for own, u in zip(self.ranges, point.tolist(), strict=True)]
        )

    def bound(self, index: int, side: int) -> float:
        """What the value tends to as its coordinate tends to side times infinity."""
        own = self.ranges[index]
        return own.high if side > 0 else own.low


def _as_bounded(name: str, start: Any) -> Bounded:
    if isinstance(start, Positive):
        return Bounded(start.start, 0, math.inf)
    if isinstance(start, Bounded):
        return start
    if not isinstance(start, numbers.Real):
        raise ModelError(
            f"params[{name!r}] is {start!r}; it must be a number, jf.Positive(start) or "
            "jf.Bounded(start, low, high)"
        )
    return Bounded(float(parameter(start, f"params[{name!r}]")), -math.inf, math.inf)


def _coordinate(own: Bounded) -> float:
    gaps = [(1, own.start - own.low), (-1, own.high - own.start)]
    logs = [sign * math.log(gap) for sign, gap in gaps if gap < math.inf]
    return sum(logs) if logs else own.start


def _exp(u: float) -> float:
    return math.exp(min(max(u, -700), 700))


def _value(own: Bounded, u: float) -> float:
    if own.high == math.inf:
        return u if own.low == -math.inf else own.low + _exp(u)
    if own.low == -math.inf:
        return own.high - _exp(-u)
    part = (own.high - own.low) / (1 + _exp(abs(u)))
    return own.low + part if u < 0 else own.high - part


def _slope(own: Bounded, u: float) -> float:
    if own.high == math.inf:
        return 1 if own.low == -math.inf else _exp(u)
    return _exp(-u) if own.low == -math.inf else (own.high - own.low) / (2 + _exp(u) + _exp(-u))
