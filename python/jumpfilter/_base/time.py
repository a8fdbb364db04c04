"""Times as users give them, and as the numbers that the core works with.

A datetime becomes the time since 1970-01-01 UTC in the user's unit. A fixed origin lets channels,
covariates and separate calls agree on what `t` means without seeing each other.
"""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .arrays import Floats, HasArray, place, to_floats, with_masks
from .errors import DataError

# One time or length of time, and any number of them, as users give them.
TimeLike: TypeAlias = float | str | datetime.date | datetime.timedelta | HasArray
TimesLike: TypeAlias = TimeLike | Sequence[Any]
# As users get them back: floats, datetime64 or timedelta64, whichever the data has.
Instant: TypeAlias = Any
TimeArray: TypeAlias = NDArray[Any]

SECONDS = {
    name: seconds
    for names, seconds in {
        ("ns", "nanosecond", "nanoseconds"): 1e-9,
        ("us", "microsecond", "microseconds"): 1e-6,
        ("ms", "millisecond", "milliseconds"): 1e-3,
        ("s", "second", "seconds"): 1.0,
        ("min", "minute", "minutes"): 60.0,
        ("h", "hour", "hours"): 3600.0,
        ("D", "d", "day", "days"): 86400.0,
        ("W", "week", "weeks"): 7 * 86400.0,
        ("Y", "year", "years"): 365.25 * 86400.0,
    }.items()
    for name in names
}
_ZONE = re.compile(r":\d\d(\.\d+)? ?(Z|[+-]\d\d(:?\d\d)?)\s*$")
_NUMPY_TIMES = np.datetime64 | np.timedelta64
_KINDS = {"f": "numbers", "M": "datetimes", "m": "timedeltas"}


@dataclass(frozen=True)
class Axis:
    """What kind of times a record has ("f", "M" or "m", as NumPy's dtypes), and their unit."""

    kind: str = "f"
    unit: str | None = None
    # "zoned" for a zone other than UTC, "naive" for text or objects with no zone, and else None.
    clock: str | None = field(default=None, compare=False)

    def __str__(self) -> str:
        return _KINDS[self.kind] + (f" in {self.unit}" if self.unit else "")

    def agrees_with(self, other: "Axis") -> bool:
        if self.unit is None or other.unit is None:
            return self.kind == other.kind
        return self.kind == other.kind and SECONDS[self.unit] == SECONDS[other.unit]

    def stamps(self, numbers: Any) -> Any:
        """Back to the user's kind, to the microsecond for datetimes."""
        if self.kind == "f":
            return numbers
        seconds = np.asarray(numbers) * SECONDS[str(self.unit)]
        fits_ns = self.kind == "m" and np.all(np.abs(seconds) < 9e9)
        ticks, tick = (seconds * 1e9, "ns") if fits_ns else (seconds * 1e6, "us")
        return np.rint(ticks).astype(np.int64).astype(f"{self.kind}8[{tick}]")[()]


@dataclass(slots=True)  # not frozen, which would double the cost of making one
class Times:
    given: NDArray[Any]
    numbers: Floats
    axis: Axis

    def __getitem__(self, index: Any) -> "Times":
        return Times(np.asarray(self.given[index]), np.asarray(self.numbers[index]), self.axis)

    @staticmethod
    def join(parts: Sequence["Times"]) -> "Times":
        given = np.concatenate(in_one_unit([part.given for part in parts]))
        return Times(given, np.concatenate([part.numbers for part in parts]), parts[0].axis)


def in_one_unit(arrays: Sequence[NDArray[Any]]) -> Sequence[NDArray[Any]]:
    """In the finest of their units that holds them all. NumPy's own choice may wrap in silence."""
    if len({x.dtype for x in arrays}) == 1 or arrays[0].dtype.kind not in "Mm":
        return arrays
    kind = arrays[0].dtype.kind
    most = max(np.abs(x.astype(f"{kind}8[s]").astype(float)).max(initial=0) for x in arrays)
    finest = np.result_type(*arrays)
    for dtype in (finest, *(np.dtype(f"{kind}8[{x}]") for x in ("us", "ms", "s"))):
        name, count = np.datetime_data(dtype)
        tick = {"ps": 1e-12, "fs": 1e-15, "as": 1e-18}.get(name) or SECONDS.get(name, 1)
        if most / (tick * count) < 9e18:
            break
    return [x.astype(dtype) for x in arrays]


def read_times(value: Any, name: str, unit: str | None) -> Times:
    """A sorted, finite sequence."""
    times = read_any_times(value, name, unit)
    if times.numbers.ndim != 1:
        raise DataError(f"{name} must be one-dimensional, but has shape {times.numbers.shape}")
    falls = times.given[1:] < times.given[:-1]
    if falls.any():
        i = int(np.argmax(falls)) + 1
        raise DataError(
            f"{name} must be sorted, but {name}[{i}] = {times.given[i]} comes after "
            f"{name}[{i - 1}] = {times.given[i - 1]}; sort the data by time"
        )
    return times


def read_time(value: Any, name: str, unit: str | None, like: Times | None = None) -> Times:
    """A single time, of the same kind as `like` unless that is empty."""
    time = read_any_times(value, name, unit)
    if time.numbers.ndim != 0:
        raise DataError(f"{name} must be a single time, but has shape {time.numbers.shape}")
    if like is not None and like.numbers.size:
        require_same_axis(name, time.axis, "the other times", like.axis)
    return time


def require_same_axis(name: str, axis: Axis, other_name: str, other: Axis) -> None:
    if not axis.agrees_with(other):
        raise DataError(
            f"{name} is given as {axis} but {other_name} as {other}; "
            "give all times in the same kind and unit"
        )
    if {axis.clock, other.clock} == {"zoned", "naive"}:
        naive, zoned = (name, other_name) if axis.clock == "naive" else (other_name, name)
        raise DataError(
            f"{naive} has no time zone, but {zoned} has one; give both a zone, as in "
            "pandas.Timestamp(text, tz=zone), or give UTC as numpy.datetime64"
        )


def read_any_times(value: Any, name: str, unit: str | None) -> Times:
    if unit is not None and not (isinstance(unit, str) and unit in SECONDS):
        raise DataError(
            f"unit is {unit!r}; use 'ns', 'us', 'ms', 's', 'minutes', 'hours', 'days', 'weeks' or "
            "'years'"
        )
    value = _unwrapped(value)
    stamps = _as_stamps(_parse_text(value, name) if unit else value)
    if stamps is None:
        numbers = to_floats(value, name)
        if np.abs(numbers).max(initial=0) > 2**53 and np.asarray(value).dtype.kind in "iu":
            raise DataError(
                f"{name} holds integers too large for floating point; subtract the first time"
            )
        times = Times(numbers, numbers, Axis("f", unit))
    elif unit is None:
        raise DataError(
            f"{name} holds {_KINDS[stamps.dtype.kind]}; pass unit= ('s', 'days', 'years' ...) to "
            "say which unit of time the model's rates are in"
        )
    else:
        whole = stamps.astype(f"{stamps.dtype.kind}8[s]")
        seconds = whole.astype(np.int64) + (stamps - whole) / np.timedelta64(1, "s")
        stamps.flags.writeable = False
        times = Times(
            stamps,
            np.asarray(seconds / SECONDS[unit]),
            Axis(stamps.dtype.kind, unit, _clock_of(value) if stamps.dtype.kind == "M" else None),
        )
    bad = ~np.isfinite(times.numbers)
    if bad.any():
        raise DataError(
            f"{place(name, bad)} is {times.given[bad][0]}; a time cannot be missing or infinite, "
            "so drop that entry"
        )
    return times


def _unwrapped(value: Any) -> Any:
    """Periods stand for their starts, and an array of text is read as a list of it is."""
    if (dtype := getattr(value, "dtype", None)) is None or dtype.kind in "fiu":
        return value
    if hasattr(value, "to_index") and value.ndim == 1:  # of xarray
        value = value.to_index()
    if str(dtype).startswith("period"):
        return getattr(value, "dt", value).to_timestamp()
    if dtype.kind == "m" and isinstance(dtype, np.dtype) and np.datetime_data(dtype)[0] in "YM":
        months = value.astype("m8[M]") / np.timedelta64(1, "M")
        return np.rint(months * SECONDS["years"] / 12).astype("m8[s]")
    if dtype.kind in "OUT" and np.ndim(value) == 1 and len(value):
        first = np.asarray(value)[0]
        if isinstance(first, str) and re.match(r"\s*\d{4}-\d\d", first):
            return np.asarray(value).tolist()
    return value


def _parse_text(value: Any, name: str) -> Any:
    is_list = isinstance(value, list | tuple) and value and isinstance(value[0], str)
    if not (is_list or isinstance(value, str)):
        return value
    try:
        stamps = in_one_unit([_parse_date(x) for x in (value if is_list else [value])])
    except ValueError as error:
        raise DataError(f"{name} holds text that is no date ({error}); write YYYY-MM-DD") from None
    return np.array(stamps) if is_list else stamps[0]


def _parse_date(text: Any) -> NDArray[Any]:
    """NumPy would read 20200131 as a year, and warns of a zone."""
    if isinstance(text, str) and (re.match(r"\s*\d{5}", text) or _ZONE.search(text)):
        return np.asarray(_as_stamp(datetime.datetime.fromisoformat(text.strip())))
    return np.array(text, dtype="M8")


def _clock_of(value: Any) -> str | None:
    """NumPy's datetimes are UTC, as results hold them."""
    first = value[0] if isinstance(value, list | tuple) and value else value
    if isinstance(first, np.ndarray) and first.dtype == object and first.size:
        first = first.flat[0]
    if isinstance(first, str):
        return None if _ZONE.search(first) else "naive"
    if isinstance(first, np.ndarray | np.generic):
        return None
    zone = getattr(getattr(first, "dtype", None), "tz", None) or getattr(first, "tzinfo", None)
    return "naive" if zone is None else None if str(zone) == "UTC" else "zoned"


def _as_stamps(value: Any) -> NDArray[Any] | None:
    """A datetime64 or timedelta64 copy, or None if the value is of neither kind."""
    if getattr(getattr(value, "dtype", None), "tz", None) is not None:
        return np.array(getattr(value, "dt", value).tz_convert(None))
    try:
        value = with_masks(value)
        is_list = isinstance(value, list | tuple) and value and isinstance(value[0], _NUMPY_TIMES)
        is_mixed = is_list and len({getattr(x, "dtype", None) for x in value}) > 1
        array = np.asarray(value := np.asanyarray(value, object if is_mixed else None))
    except ValueError:
        return None
    if array.dtype.kind in "Mm":
        missing: Any = np.array("NaT", array.dtype)
        return np.array(np.ma.filled(value, missing) if np.ma.is_masked(value) else array)
    kinds = datetime.date | datetime.timedelta | np.datetime64 | np.timedelta64
    if array.dtype == object and array.size and all(isinstance(x, kinds) for x in array.flat):
        if len({getattr(x, "tzinfo", None) is None for x in array.flat}) > 1:
            raise DataError("some times have a time zone and others have none; give all a zone")
        each = [np.asarray(_as_stamp(x)) for x in array.flat]
        if len({x.dtype.kind for x in each}) > 1:
            return None
        stamps = np.array(in_one_unit(each)).reshape(array.shape)
        return stamps if stamps.dtype.kind in "Mm" else None
    return None


def _as_stamp(value: Any) -> Any:
    if hasattr(value, "to_numpy"):
        return value.to_numpy()
    if isinstance(value, datetime.timedelta | np.timedelta64):
        return np.timedelta64(value)
    if getattr(value, "tzinfo", None) is not None:
        value = value.astimezone(datetime.UTC).replace(tzinfo=None)
    return np.datetime64(value)
