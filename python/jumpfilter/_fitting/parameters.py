"""Parameters by name, as one vector, and in the free coordinates in which they are searched for."""

from __future__ import annotations

import copy
import itertools
import math
import numbers
import operator
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Floats, NumberOrArray, NumbersLike, place, to_floats
from .._base.errors import ModelError
from .._formula.graph import LARGEST
from .._stored import Stored, stored

MOST_PARAMETERS = 5000

Value = float | Floats  # of one named parameter


@stored
class Positive(Stored):
    """A parameter of `fit` or `Likelihood` that stays above zero, such as a rate.

    `fit` searches in its logarithm, but reports it in its own units.

    Parameters
    ----------
    start : float or array_like
        Where its search starts. With an array, the parameter is an array of that shape.

    Examples
    --------
    >>> def build(rate):
    ...     return jf.Model(None, jf.PointProcess(rate))
    >>> events = jf.Events([0.5, 1.0, 3.0], start=0, end=4)
    >>> round(jf.fit(build, events, {"rate": jf.Positive(1)}).params["rate"], 3)
    0.75
    """

    start: NumberOrArray

    if TYPE_CHECKING:  # the arguments take more forms than the attributes have

        def __init__(self, start: NumbersLike) -> None: ...

    def __post_init__(self) -> None:
        start = _read_start(self.start, "start")
        if (bad := start <= 0).any():
            raise ModelError(
                f"{place('start', bad)} is {start[bad][0]:g}; a Positive parameter must start "
                "above zero"
            )
        self._set(start=_unwrapped(start))


@stored
class Bounded(Stored):
    """A parameter of `fit` or `Likelihood` that stays between two limits, such as a probability.

    Parameters
    ----------
    start : float or array_like
        Where its search starts, strictly between the limits. With an array, the parameter is an
        array of that shape.
    low, high : float or array_like
        The limits, which may be infinite. They are broadcast to the shape of `start`.

    Examples
    --------
    >>> def build(p):
    ...     return jf.Model(None, jf.Sampled(jf.Binomial(10, p)))
    >>> data = jf.Samples([1, 2], [2, 4])
    >>> round(jf.fit(build, data, {"p": jf.Bounded(0.5, 0, 1)}).params["p"], 3)
    0.3
    """

    start: NumberOrArray
    low: NumberOrArray
    high: NumberOrArray

    if TYPE_CHECKING:  # the arguments take more forms than the attributes have

        def __init__(self, start: NumbersLike, low: NumbersLike, high: NumbersLike) -> None: ...

    def __post_init__(self) -> None:
        start = _read_start(self.start, "start")
        try:
            limits = [to_floats(x, "", ModelError) for x in (self.low, self.high)]
            low, high = (np.broadcast_to(x, start.shape) for x in limits)
        except ValueError:
            raise ModelError(
                f"low and high are {self.low, self.high}; they must be numbers, or arrays that "
                "fit the shape of start, and may be infinite"
            ) from None
        if (bad := ~((low < start) & (start < high))).any():
            raise ModelError(
                f"{place('start', bad)} is {start[bad][0]:g}; it must lie strictly between "
                f"low = {low[bad][0]:g} and high = {high[bad][0]:g}"
            )
        self._set(start=_unwrapped(start), low=_unwrapped(limits[0]), high=_unwrapped(limits[1]))


Start = NumbersLike | Positive | Bounded


class ParameterVector:
    """Lays named numbers and arrays end to end. `low` and `high` are the limits of each entry."""

    def __init__(self, shapes: Mapping[str, tuple[int, ...]], low: Floats, high: Floats) -> None:
        self.shapes, self.low, self.high = dict(shapes), low, high
        ends = [0, *itertools.accumulate(map(math.prod, shapes.values()))]
        self._lowest, self._highest = np.clip([low, high], -LARGEST, LARGEST).tolist()
        self._parts = {name: slice(ends[k], ends[k + 1]) for k, name in enumerate(shapes)}

    def __len__(self) -> int:
        return len(self.low)

    @property
    def labels(self) -> list[str]:
        return labels_of(self.shapes)

    def arguments(self, values: NDArray[Any]) -> dict[str, Any]:
        """By name. The arrays are copies, into which `build` may write."""
        return {
            name: values[part].reshape(shape).copy() if shape else values.item(part.start)
            for (name, shape), part in zip(self.shapes.items(), self._parts.values(), strict=True)
        }

    def flatten(self, arguments: Mapping[str, Any]) -> Floats:
        """The other way, for a user's values."""
        if arguments.keys() != self.shapes.keys():
            raise ModelError(
                f"the values are for {list(arguments)}, but the parameters are "
                f"{list(self.shapes)}; give each of them by name"
            )
        values = np.empty(len(self))
        for name, part in self._parts.items():
            value, shape = arguments[name], self.shapes[name]
            if isinstance(value, float) and not shape:
                values[part.start] = value
            elif (array := to_floats(value, name, ModelError)).shape == shape:
                values[part] = array.ravel()
            else:
                raise ModelError(f"{name} has shape {array.shape}; give it its start's, {shape}")
        if any(map(math.isnan, values.tolist())):
            raise ModelError(f"{self.labels[np.isnan(values).argmax()]} is NaN; give a number")
        return values

    def allows(self, values: Floats) -> bool:
        own = values.tolist()  # for the usual few parameters, this is quicker than NumPy
        return all(map(operator.le, self._lowest, own)) and all(
            map(operator.le, own, self._highest)
        )

    def near(self, values: Floats) -> Floats:
        """A point within the limits at which each entry has moved a little, by its own factor."""
        sizes = np.minimum(np.where(values == 0, 1, np.abs(values)), self.high - self.low)
        steps = 1e-3 * sizes * (0.5 + np.arange(len(values)) * 0.618034 % 1)
        return np.where(values + steps < self.high, values + steps, values - steps)


def is_by_name(given: object) -> bool:
    """Whether it maps one or more names to something."""
    return isinstance(given, Mapping) and bool(given) and all(isinstance(x, str) for x in given)


class Space(ParameterVector):
    """A bounded entry's coordinate is the log of its distance from a bound, or of their ratio.

    Only the entries in `free` have coordinates. The others keep their `start_values`.
    """

    def __init__(self, params: Any) -> None:
        if not is_by_name(params):
            raise ModelError(
                'params must be a dict from names to starts, such as {"rate": jf.Positive(1)}'
            )
        ranges = [_as_bounded(name, start) for name, start in params.items()]
        columns = [np.reshape(np.broadcast_arrays(x.start, x.low, x.high), (3, -1)) for x in ranges]
        start, low, high = np.hstack(columns)
        if len(start) > MOST_PARAMETERS:
            raise ModelError(
                f"params holds {len(start):,} numbers, and the limit is {MOST_PARAMETERS:,}; "
                "fix or tie some of them"
            )
        shapes = {name: np.shape(x.start) for name, x in zip(params, ranges, strict=True)}
        super().__init__(shapes, low, high)
        self._begin(start, list(range(len(start))))

    def _begin(self, values: Floats, free: list[int]) -> None:
        low, high = self.low[free], self.high[free]
        self._limits = list(zip(low.tolist(), high.tolist(), strict=True))
        self.has_bound = np.isfinite(low) | np.isfinite(high)
        self.start_values, self.free = values, free
        self.start = self.point(values)

    def starting_at(self, values: Floats, fixed: int | None = None) -> Space:
        """With one entry held there, if it is named."""
        space = copy.copy(self)
        space._begin(values, [k for k in self.free if k != fixed])
        return space

    def point(self, values: Floats) -> Floats:
        return self._each(_coordinate, values[self.free])

    def values(self, point: Floats) -> Floats:
        """Of all the entries."""
        if len(point) == len(self):
            return self._each(_value, point)
        values = self.start_values.copy()
        values[self.free] = self._each(_value, point)
        return values

    def slopes(self, point: Floats) -> Floats:
        """The derivatives of the values by their coordinates."""
        return self._each(_slope, point)

    def bound(self, index: int, side: int) -> float:
        """What the value tends to as its coordinate tends to side times infinity."""
        return float(self._limits[index][side > 0])

    def distance_from_bound(self, point: Floats, index: int, side: int, change: float) -> float:
        """Of the value, once its coordinate has moved away from that side by so much."""
        if not math.isfinite(bound := self.bound(index, side)) or change == math.inf:
            return math.inf
        return abs(_value(point[index] - side * change, *self._limits[index]) - bound)

    def _each(self, function: Callable[[float, float, float], float], entries: Floats) -> Floats:
        pairs = zip(entries.tolist(), self._limits, strict=True)
        return np.array([function(x, *limits) for x, limits in pairs], dtype=float)


def labels_of(shapes: Mapping[str, tuple[int, ...]]) -> list[str]:
    """A name for each entry, such as "means[0, 1]"."""
    return [
        f"{name}{list(index)}" if shape else name
        for name, shape in shapes.items()
        for index in np.ndindex(shape)
    ]


def _read_start(value: Any, name: str) -> Floats:
    start = to_floats(value, name, ModelError)
    if start.size == 0:
        raise ModelError(f"{name} is empty; give at least one number")
    if (bad := ~np.isfinite(start)).any():
        raise ModelError(f"{place(name, bad)} is {start[bad][0]:g}; it must be finite")
    return start


def _unwrapped(array: Floats) -> Value:
    return array if array.ndim else float(array)


def _as_bounded(name: str, start: Any) -> Bounded:
    if isinstance(start, Positive):
        return Bounded(start.start, 0, math.inf)
    if isinstance(start, Bounded):
        return start
    if not (isinstance(start, numbers.Real | list | tuple) or hasattr(start, "__array__")):
        raise ModelError(
            f"params[{name!r}] is {start!r}; it must be a number, an array, jf.Positive(start) or "
            "jf.Bounded(start, low, high)"
        )
    return Bounded(_read_start(start, f"params[{name!r}]"), -math.inf, math.inf)


def _coordinate(value: float, low: float, high: float) -> float:
    gaps = [(1, value - low), (-1, high - value)]
    logs = [sign * math.log(max(gap, 1e-300)) for sign, gap in gaps if gap < math.inf]
    return sum(logs) if logs else value


def _exp(u: float) -> float:
    return math.exp(min(max(u, -700), 700))


def _value(u: float, low: float, high: float) -> float:
    if high == math.inf:
        return u if low == -math.inf else low + _exp(u)
    if low == -math.inf:
        return high - _exp(-u)
    part = (high - low) / (1 + _exp(abs(u)))
    return low + part if u < 0 else high - part


def _slope(u: float, low: float, high: float) -> float:
    if high == math.inf:
        return 1 if low == -math.inf else _exp(u)
    return _exp(-u) if low == -math.inf else (high - low) / (2 + _exp(u) + _exp(-u))
