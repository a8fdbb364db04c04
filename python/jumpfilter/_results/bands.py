"""Quantiles of a result's law for its plot, which come from running its filter again."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._base.arrays import Floats
from .._base.errors import DataError, ModelError
from .._formula.program import Formula
from .._formula.symbolic import Expr
from .._methods.base import TooCostly
from .._methods.particles.method import Particles
from .._plots.bands import FAN_LEVELS, Bands
from .rerun import Rerun, has_changed

_MOST_TIMES = 6000  # more than a picture can show
_MOST_NUMBERS, _FEWEST_DRAWS, _MOST_DRAWS = 10**7, 400, 4000


def spread_over(count: int) -> Any:
    """The indices of as many of so many times as are worth drawing."""
    return np.unique(np.linspace(0, count - 1, min(count, _MOST_TIMES)).astype(int))


def draws_for(times: int, components: int) -> int:
    return int(np.clip(_MOST_NUMBERS // max(times * components, 1), _FEWEST_DRAWS, _MOST_DRAWS))


def from_rerun(result: Any, find: Callable[[Rerun], Any], **options: Any) -> Any:
    """By particles where the exact filter cannot tell. None if nothing can."""
    if has_changed(result):
        return None
    for method in (None, Particles(_MOST_DRAWS)):
        try:
            return find(Rerun.of(result, method=method, **options))
        except TooCostly:
            continue
        except (ModelError, DataError):
            break
    return None


def sample_of(
    rerun: Rerun, outputs: Sequence[Expr], extra: Sequence[Expr] = (), values: Any = ()
) -> Floats:
    """(times, draws, outputs). `values` has a column for each of the `extra` inputs."""
    times, size = rerun.times, rerun.task.problem.dynamics.size
    count = draws_for(len(times), size + len(outputs))
    states = rerun.states(count).reshape(-1, size)
    columns = (np.repeat(x, count) for x in values)
    found = Formula(outputs, size, extra, lenient=True)(np.repeat(times, count), states, *columns)
    return found.T.reshape(len(times), count, len(outputs))


def signal_bands(result: Any) -> Bands | None:
    """At the result's own levels, if it has several."""
    levels = result._fields.get("levels", ())
    if len(set(levels)) > 1:
        own, places = np.unique(levels, return_index=True)
        quantiles = result.quantiles[:, places]
        return Bands(result.times, own.tolist(), np.atleast_3d(quantiles), is_asked=True)
    component = result._fields.get("component")

    def find(rerun: Rerun) -> Floats:
        quantiles = np.atleast_3d(rerun.fields(FAN_LEVELS)["quantiles"])
        return quantiles if component is None else quantiles[..., [component]]

    return _bands(result, find, FAN_LEVELS)


def expectation_bands(result: Any, name: Any) -> Bands | None:
    """Of the function's own law. A stored result has lost the function."""
    if (expected := result._fields.get("expected")) is None:
        return None
    if all(x.boolean for x in expected.arrays[name].flat):  # its mean is its whole law
        return None
    outputs, asked = list(expected.arrays[name].flat), sorted({*result._fields.get("levels", ())})
    levels = asked if len(asked) > 1 else FAN_LEVELS

    def find(rerun: Rerun) -> Floats:
        return np.quantile(sample_of(rerun, outputs), levels, axis=1).swapaxes(0, 1)

    return _bands(result, find, levels)


def _bands(result: Any, find: Callable[[Rerun], Floats], levels: Sequence[float]) -> Bands | None:
    times = result.times[spread_over(len(result.times))]
    quantiles = from_rerun(result, find, at=times, smooth="smoothed" in result._fields)
    return None if quantiles is None else Bands(times, levels, quantiles, levels != FAN_LEVELS)
