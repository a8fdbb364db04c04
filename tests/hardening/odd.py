"""Values that callers pass by mistake, and what may come of them."""

import contextlib
import os
import warnings

import numpy as np

import jumpfilter as jf

# More rounds, with other seeds, search further.
ROUNDS = int(os.environ.get("JUMPFILTER_FUZZ_ROUNDS", "1"))

STRANGERS = [
    *(None, "a", b"1", object(), {}, {"a": 1}, [], [[]], [1, [2]], ["a", 1], [None], 1j, True),
    *(0, -1, 0.5, 10**30, np.nan, np.inf, -np.inf, 1e300, -1e300, 1e-300, 5e-324),
    *(np.zeros((0, 2)), np.ones((2, 2, 2)), np.ones(7), np.eye(3), np.ma.masked, np.float16(2)),
    *(np.datetime64("2020-01-01"), np.timedelta64(1, "s"), np.array(["NaT"], "M8[s]")),
    *(lambda: 0, lambda x: None, lambda x: [x, x, x], lambda x: x * np.nan, lambda x: 1 / (0 * x)),
    *(jf.Normal(0, 1), jf.Normal([0, 0, 0], 1), jf.Levy(), jf.Exact(), jf.Samples([], [])),
]


def odd_values(value):
    """The strangers, and distortions of a valid value."""
    yield from STRANGERS
    with contextlib.suppress(TypeError, ValueError):
        array = np.array(value, float)
        yield from (array * scale for scale in (0, -1, 1e-200, 1e-12, 1e18, 1e200))
        kinds = np.int8, np.float32, ">f8", object, str, complex
        yield from (np.nan_to_num(array).astype(kind) for kind in kinds)
        yield from (array[None], array[..., None], array.ravel()[::-1], array.ravel()[:-1])
        for bad in (np.nan, np.inf, -np.inf, 1e308):
            yield np.where(np.arange(array.size).reshape(array.shape) == array.size - 1, bad, array)


def outcome(call, refusals=(jf.ModelError, jf.DataError)):
    """What is wrong with it, if anything: it must be refused, warned of, or free of NaN."""
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")
        try:
            found = call()
        except refusals:
            return None
        except Exception as error:
            return f"{type(error).__name__}: {error}"[:150]
    if any(issubclass(x.category, jf.AccuracyWarning) for x in warned):
        return None
    return "a silent NaN" if has_nan(found) else None


def has_nan(value):
    if isinstance(value, list | tuple):
        return any(map(has_nan, value))
    names = [
        x
        for x in ("loglik", "mean", "var", "values", "path")
        if hasattr(type(value), x) or x in getattr(value, "__dict__", ())
    ]
    if isinstance(value, float | np.ndarray):
        return bool(np.any(value != value))
    return any(has_nan(getattr(value, name)) for name in names)
