"""Gathers the arrays that the plot of a result shows."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._base.arrays import Floats
from .._data.samples import Samples
from .._data.series import as_rows
from .._methods.grid.method import Grid
from .._plots.bands import Bands
from .._plots.lines import Lines, panel_names
from .._plots.result import MOST_STATES, ResultFigure, Stack
from .._simulation.path import Path
from .bands import expectation_bands, signal_bands
from .observed import describe_records


def describe_figure(result: Any, expect: Any, truth: Any, data: bool) -> ResultFigure:
    """The arguments are those of `Result.plot`."""
    path, component = _true_path(result, truth), result._fields.get("component")
    stack = None
    if (
        expect is None
        and component is None
        and 0 < len(getattr(result, "states", ())) <= MOST_STATES
    ):
        stack = _stack(result, path)
    lines = None if expect is None else _expected(result, expect)
    if expect is None and not (stack and "values" in result._fields):
        lines = _signal(result, path)
    observed = describe_records(result) if data else []
    if expect is not None or lines is None:
        observed = [replace(x, component=None, is_exact=False) for x in observed]
    elif component is not None:  # what measures the other components is left out
        kept = (x for x in observed if x.component in (None, component))
        observed = [x if x.component is None else replace(x, component=0) for x in kept]
    return ResultFigure(result.times, _records(result)[0].unit, lines, stack, observed)


def describe_signal(result: Any, truth: Any) -> Lines:
    return _signal(result, _true_path(result, truth))


def _records(result: Any) -> list[Any]:
    return list(result._data.values()) if isinstance(result._data, dict) else [result._data]


def _true_path(result: Any, truth: Any) -> Path | None:
    path = _records(result)[0]._truth if truth is True else truth or None
    component = result._fields.get("component")
    if isinstance(path, Path) and component is not None and path.values.ndim == 2:
        path = path[component] if path.jump_to.ndim == 2 else path
    if path is not None and not (
        isinstance(path, Path) and path.values.shape[1:] == result.mean.shape[1:]
    ):
        raise ValueError("truth must be True, False or one simulated path of this signal")
    return path


def end_of_data(result: Any) -> Any:
    """Missing samples at the end of a record only say when to forecast."""
    ends = []
    for record in _records(result):
        if isinstance(record, Samples) and record.values.dtype.kind == "f":
            seen = record.times[~np.isnan(as_rows(record.values)).all(axis=1)]
            ends += list(seen[-1:]) or ([] if record._start is None else [record._start.given])
        elif record._end is not None:
            ends.append(record._end.given)
    return max(ends, default=None)


def is_forecast(result: Any) -> bool:
    """Whether its last time is."""
    end = end_of_data(result)
    return end is not None and bool(np.any(result.times[-1:] > end))


def _lines(result: Any, values: Floats, names: list[str], **others: Any) -> Lines:
    return Lines(
        result.times,
        values.reshape(len(values), len(names)),
        names,
        "smoothed mean" if "smoothed" in result._fields else "filtered mean",
        values.ndim == 1,
        end_of_data=end_of_data(result),
        **others,
    )


def _expected(result: Any, name: Any) -> Lines:
    if name not in result.expect:
        raise ValueError(f"this result has no expectation {name!r}, only {list(result.expect)}")
    values = result.expect[name]
    names = panel_names(str(name), values.shape[1:])
    return _lines(result, values, names, bands=expectation_bands(result, name))


def _signal(result: Any, path: Path | None) -> Lines:
    component = result._fields.get("component")
    name = "signal" if component is None else f"signal[{component}]"
    has_density = isinstance(result.method, Grid) and len(result.times) > 1
    needs_bands = not has_density or is_forecast(result) or "levels" in result._fields
    return _lines(
        result,
        result.mean,
        result.names or panel_names(name, result.mean.shape[1:]),
        bands=(signal_bands(result) or _two_deviations(result)) if needs_bands else None,
        density=(result.grid, result.density) if has_density else None,
        truth=None if path is None else path._with_jump_sides(),
    )


def _two_deviations(result: Any) -> Bands:
    """For a result that was stored without its model."""
    mean, std = as_rows(result.mean), as_rows(result.std)
    return Bands(result.times, (), np.stack([mean - 2 * std, mean + 2 * std], axis=1))


def _stack(result: Any, path: Path | None) -> Stack:
    names = [name if isinstance(name, str) else f"state {name}" for name in result.states]
    truth = None
    if path is not None and (states := _visited_states(result, path)) is not None:
        truth = np.concatenate([path.times[:1], path.jump_times, path.times[-1:]]), states
    # Across an observed jump the law is replaced, so a slanted line would show what never was.
    return Stack(result.probs, names, hasattr(result, "labels"), truth)


def _visited_states(result: Any, path: Path) -> Any:
    """None if the path does not tell them."""
    if "values" not in result._fields:
        return None if path.regimes is None else np.append(path.regimes[0], path.jump_regimes)
    values = as_rows(result._fields["values"])
    if len(np.unique(values, axis=0)) < len(values):
        return None
    visited = np.concatenate([path.values[:1], path.jump_to]).reshape(-1, 1, values.shape[1])
    return (visited == values).all(axis=2).argmax(axis=1)
