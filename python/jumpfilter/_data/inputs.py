"""The inputs that come with a record: numbers, an entry for each row, or covariates."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np

from .._base.arrays import Floats, place, regular, to_floats
from .._base.errors import DataError
from .._base.time import Times, require_same_axis
from .covariate import Covariate


class DataFrameLike(Protocol):
    @property
    def columns(self) -> Any: ...


# By name: a number, a string, an entry for each row, or a `Covariate`.
InputsLike: TypeAlias = Mapping[str, Any] | DataFrameLike

MOST_INPUTS = 1000

ALWAYS = -1e300  # as the time from which an input holds


def read_inputs(given: Any, rows: Times, each: str) -> dict[str, Any] | None:
    """Checked copies. `rows` are the times from which the entries of an array hold."""
    if given is None:
        return None
    given = dict(given.items()) if hasattr(given, "columns") else given
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise DataError('inputs must be a dict by name, such as {"age": 52}')
    if len(given) > MOST_INPUTS:
        raise DataError(f"inputs has {len(given):,} names, and the limit is {MOST_INPUTS:,}")
    return {name: _read_input(x, f"inputs[{name!r}]", rows, each) for name, x in given.items()}


def _read_input(value: Any, name: str, rows: Times, each: str) -> Any:
    if isinstance(value, Covariate):
        if len(rows.numbers):
            require_same_axis(name, value._times.axis, "the data", rows.axis)
        return value
    array = regular(value, name, DataError)
    if array.size and all(isinstance(x, str) for x in array.flat[:1]):
        if np.any(array != array.flat[0]):
            raise DataError(f"{name} is text that differs between rows; code it as numbers")
        return str(array.flat[0])
    numbers = to_floats(value, name)
    if numbers.ndim > 2 or (numbers.ndim and len(numbers) != len(rows.numbers)):
        raise DataError(
            f"{name} has shape {numbers.shape}; give one number for the record, an entry for each "
            f"{each} ({len(rows.numbers)} in all), or a jf.Covariate"
        )
    if (bad := np.isinf(numbers)).any():
        raise DataError(f"{place(name, bad)} is infinite; use NaN for a missing value")
    return numbers if numbers.ndim else float(numbers)


def as_covariates(inputs: Any, rows: Times) -> dict[str, Any] | None:
    """For a record that has other rows. An array with a missing entry is left out."""
    return inputs and {
        name: Covariate(rows.given, x, "previous", unit=rows.axis.unit) if np.ndim(x) else x
        for name, x in inputs.items()
        if not np.ndim(x) or (len(x) and np.isfinite(x).all())
    }


@dataclass(frozen=True)
class Series:
    """An input that changes in time. It is missing before its first time."""

    times: Floats
    values: Floats  # (times,) or (times, k)
    is_linear: bool = False
    owner: Any = ()  # the key of the channel, in a tuple, if it has an entry for each row there

    def at(self, times: Floats) -> Floats:
        if self.is_linear:
            columns = self.values.reshape(len(self.times), -1).T
            found = [np.interp(times, self.times, x, np.nan, np.nan) for x in columns]
            return np.transpose(found) if self.values.ndim == 2 else found[0]
        padded = np.concatenate([np.full((1, *self.values.shape[1:]), np.nan), self.values])
        return np.asarray(padded[np.searchsorted(self.times, times, "right")])


Input = float | str | Series


class RecordInputs:
    """Those of all of one record's channels. `held` are what earlier chunks have left."""

    def __init__(self, record: Mapping[Any, Any], held: Mapping[str, Any] | None = None) -> None:
        self._record, self._held = record, held or {}

    def names(self) -> list[str]:
        given = [name for data in self._record.values() for name in data.inputs or ()]
        return list(dict.fromkeys([*given, *self._held]))

    def find(self, name: str, key: Any = ()) -> Input | None:
        """A channel's own input comes first."""
        owners = [k for k, data in self._record.items() if name in (data.inputs or ())]
        if not owners:
            return _converted(self._held.get(name))
        found = [self._of_channel(name, k) for k in ([key] if key in owners else owners)]
        if not all(_are_equal(found[0], other) for other in found[1:]):
            raise DataError(
                f"the channels {owners} each have an input {name!r}, and they differ; give it "
                "once, or name them apart"
            )
        return found[0]

    def at_rows(self, name: str, key: Any, times: Floats) -> Floats | str | None:
        """For the rows of one channel, which are at these times."""
        found = self.find(name, key)
        if not isinstance(found, Series):
            return np.full(len(times), found) if isinstance(found, float) else found
        is_own = found.owner == (key,) and len(found.times) >= len(times)
        return found.values[len(found.times) - len(times) :] if is_own else found.at(times)

    def left_over(self) -> dict[str, Any]:
        """What still holds after the record, in a form that can be stored."""
        left = dict(self._held)
        for data in self._record.values():
            for name, value in (data.inputs or {}).items():
                if not np.ndim(value):
                    left[name] = value
                elif len(value):
                    left[name] = value[-1].tolist()
        return left

    def _of_channel(self, name: str, key: Any) -> Input:
        data = self._record[key]
        value, before = data.inputs[name], self._held.get(name)
        if (
            isinstance(value, float)
            and isinstance(before, float)
            and value != before
            and data._start
        ):
            # The earlier value holds through any gap before this chunk.
            return Series(np.array([ALWAYS, data._window[0]]), np.array([before, value]))
        if not np.ndim(value):
            return _converted(value)  # type: ignore[return-value]
        times = data._row_starts.numbers
        if isinstance(before, float | list) and np.shape(before) == value.shape[1:]:
            times, value = np.append(ALWAYS, times), np.concatenate([[before], value])
        return Series(times, value, False, (key,))


def _converted(value: Any) -> Input | None:
    if isinstance(value, Covariate):
        return Series(value._times.numbers, value.values, value.kind == "linear")
    return Series(np.array([ALWAYS]), np.array([value])) if isinstance(value, list) else value


def _are_equal(a: Input, b: Input) -> bool:
    if not (isinstance(a, Series) and isinstance(b, Series)):
        return bool(a == b)
    return np.array_equal(a.times, b.times) and np.array_equal(a.values, b.values, equal_nan=True)
