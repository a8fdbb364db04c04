"""Gathers the arrays that the plot of a result shows."""

import inspect
from typing import Any

import numpy as np

from .._base.arrays import Floats
from .._base.errors import DataError
from .._data.series import Samples
from .._formula.graph import state
from .._laws.distribution import Independent, PointMass
from .._laws.family import Member
from .._laws.gaussian import Gaussian
from .._methods.grid.method import Grid
from .._models.observations.datum_law import traced_law
from .._models.record_scope import Memory, RecordScope
from .._plots.result import MOST_STATES, Lines, ResultFigure, Stack
from .._simulation.path import Path


def describe_figure(result: Any, expect: Any, truth: Any) -> ResultFigure:
    """The arguments are those of `Result.plot`."""
    records = result._data if isinstance(result._data, dict) else {None: result._data}
    first = next(iter(records.values()))
    path = first._truth if truth is True else truth or None
    component = result._fields.get("component")
    if isinstance(path, Path) and component is not None and path.values.ndim == 2:
        path = path[component] if path.jump_to.ndim == 2 else path
    if path is not None and not (
        isinstance(path, Path) and path.values.shape[1:] == result.mean.shape[1:]
    ):
        raise ValueError("truth must be True, False or one simulated path of this signal")
    if expect is not None:
        return ResultFigure(result.times, first.unit, _expected(result, expect), None, records, {})
    stack = _stack(result, path) if 0 < len(getattr(result, "states", ())) <= MOST_STATES else None
    if component is not None:
        stack = None
    if stack and "values" in result._fields:
        return ResultFigure(result.times, first.unit, None, stack, records, {})
    model = result._fields.get("source", [None])[0]
    panels: dict[Any, Any] = {
        key: own for key, record in records.items() if (own := _measured(model, key, record))
    }
    if component is not None:  # what measures the other components is left out
        panels = {key: [0 if k == component else None for k in own] for key, own in panels.items()}
    return ResultFigure(result.times, first.unit, _signal(result, path), stack, records, panels)


def _columns(values: Floats) -> Floats:
    return values.reshape(len(values), int(np.prod(values.shape[1:])))


def _lines(
    result: Any, values: Floats, name: str, names: list[str] | None = None, **others: Any
) -> Lines:
    columns = _columns(values)
    if names is None:
        names = [name] if values.ndim == 1 else [f"{name}[{k}]" for k in range(columns.shape[1])]
    legend = "smoothed mean" if "smoothed" in result._fields else "filtered mean"
    return Lines(columns, names, legend, values.ndim == 1, **others)


def _expected(result: Any, name: Any) -> Lines:
    if name not in result.expect:
        raise ValueError(f"this result has no expectation {name!r}, only {list(result.expect)}")
    return _lines(result, result.expect[name], str(name))


def _signal(result: Any, path: Path | None) -> Lines:
    component = result._fields.get("component")
    has_density = isinstance(result.method, Grid) and len(result.times) > 1
    return _lines(
        result,
        result.mean,
        "signal" if component is None else f"signal[{component}]",
        result.names,
        band=None if has_density and "levels" not in result._fields else _band(result),
        density=(result.grid, result.density) if has_density else None,
        truth=None if path is None else _with_jumps(path),
    )


def _band(result: Any) -> tuple[Floats, Floats, str]:
    levels = result._fields.get("levels", ())
    if len(set(levels)) < 2:
        mean, std = _columns(result.mean), _columns(result.std)
        return mean - 2 * std, mean + 2 * std, "± 2 sd"
    low, high = (_columns(result.quantiles[:, k]) for k in (np.argmin(levels), np.argmax(levels)))
    return low, high, f"{100 * min(levels):g}% to {100 * max(levels):g}%"


def _with_jumps(path: Path) -> tuple[Any, Floats]:
    """The recorded values, and those on both sides of each jump, in order of time."""
    times = np.concatenate([np.repeat(path.jump_times, 2), path.times])
    sides = np.stack([path.jump_from, path.jump_to], axis=1).reshape(-1, *path.values.shape[1:])
    order = np.argsort(times, kind="stable")
    return times[order], _columns(np.concatenate([sides, path.values])[order])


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
    values = _columns(result._fields["values"])
    if len(np.unique(values, axis=0)) < len(values):
        return None
    visited = np.concatenate([path.values[:1], path.jump_to]).reshape(-1, 1, values.shape[1])
    return (visited == values).all(axis=2).argmax(axis=1)


def _measured(model: Any, key: Any, record: Any) -> list[int]:
    """The component at which each value's law is centred, if they all are."""
    if model is None or not isinstance(record, Samples) or len(record.times) == 0:
        return []
    if record.values.dtype.kind == "U":
        return []
    scope = RecordScope({key: record}, Memory(), record._window, key)
    try:
        tracer = model._signal._tracer(*record._window, record._knots.axis, scope)
        centres = _centres(traced_law(tracer, model._channels()[key].law, "law"))
    except DataError:  # it reads an input of another channel
        return []
    x = state(model._signal._initial().size)
    found = []
    for centre in centres:
        while centre is not None and centre.op == "check":
            centre = centre.args[0]
        found += [k for k, own in enumerate(x) if own is centre]
    return found if len(found) == len(centres) else []


def _centres(law: Any) -> list[Any]:
    if isinstance(law, Independent):
        return [centre for part, _ in law.parts for centre in _centres(part)]
    if isinstance(law, Member):
        named = zip(inspect.signature(law.family).parameters, law.parameters, strict=True)
        return [next((x for name, x in named if name in ("mean", "loc")), None)]
    return (
        list(law.mean)
        if isinstance(law, Gaussian)
        else [law.value if isinstance(law, PointMass) else None]
    )
