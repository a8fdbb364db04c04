"""Chooses the steps of many records with a few pilot runs.

Records of about the same length and density of data form a group, which shares one step. The pilot
runs on those of a group that may need the shortest: the ones with the most extreme data, the
longest, and enough to cover all times if the model changes with time.
"""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from ..._base.arrays import Floats
from ..._data.rows import Rows
from ..._problem.dataset import Dataset
from ..._problem.schedule import Schedule, Step, shortest
from .step import StepChooser

_FEW = 3  # records, each of which may as well have its own step
_MOST_EXTREMES = 6  # records of a group that are tried for their data


def choose_steps(
    chooser: StepChooser, dataset: Dataset, breaks: Floats, n: int, values: Floats
) -> list[Step]:
    steps: list[Step] = [math.inf] * dataset.count
    for group in _groups(dataset):
        if len(group) == 1:
            step = chooser(dataset.record(group.item()), breaks, n, values).step
        else:
            step = _of_group(chooser, dataset, group, breaks, n, values)
        for record in group.tolist():
            steps[record] = step
    return steps


def _of_group(
    chooser: StepChooser,
    dataset: Dataset,
    group: NDArray[np.intp],
    breaks: Floats,
    n: int,
    values: Floats,
) -> Step:
    limit, gaps, schedules = math.inf, _longest_gaps(dataset)[group], []
    for record in _hardest(dataset, group, gaps, chooser.reads_time):
        step, longest_gap = chooser(dataset.record(record), breaks, n, values, at_most=limit)
        # One record's schedule serves the others only where it follows the model's own changes.
        if isinstance(step, Schedule) and chooser.reads_time:
            schedules.append(step)
        elif shortest(step) < longest_gap:  # else it says nothing against longer steps
            limit = shortest(step)
    if not schedules:
        return min(limit, float(gaps.max()))
    everywhere = Schedule(np.array([dataset.start, dataset.end]), np.array([limit]))
    return functools.reduce(Schedule.with_limits_of, schedules, everywhere)


def _groups(dataset: Dataset) -> list[NDArray[np.intp]]:
    """Within a factor of 4 in both length and density, which no unit of time can change."""
    spans = dataset.ends - dataset.starts
    kept = np.flatnonzero(spans > 0)
    if len(kept) <= _FEW:
        return list(kept[:, None])
    rows = sum((np.diff(x.offsets) for x in dataset.rows), np.ones(dataset.count))[kept]
    scales = [np.log(x.max() / x) / np.log(4) + 1e-3 for x in (spans[kept], spans[kept] / rows)]
    scales += [(x.ends > x.starts)[kept] for x in dataset.rows]
    classes = np.unique(np.floor(scales).T, axis=0, return_inverse=True)[1].ravel()
    return [kept[classes == k] for k in range(classes.max() + 1)]


def _by_record(reduce: np.ufunc, rows: Rows, columns: Floats) -> Floats:
    """(records, columns), with NaN for a record that has no rows."""
    used = np.diff(rows.offsets) > 0
    found = np.full((len(used), columns.shape[1]), np.nan)
    if used.any():
        found[used] = reduce.reduceat(columns, rows.offsets[:-1][used], axis=0)
    return found


def _longest_gaps(dataset: Dataset) -> Floats:
    """By record: a bound on the time from one datum to the next."""

    def of_channel(rows: Rows) -> Floats:
        inner = _by_record(np.fmax, rows, rows.gaps()[:, None])[:, 0]
        first, last = (_by_record(f, rows, rows.times[:, None])[:, 0] for f in (np.fmin, np.fmax))
        return np.maximum(inner, np.maximum(first - dataset.starts, dataset.ends - last))

    def compute() -> Floats:
        return np.fmin.reduce([dataset.ends - dataset.starts, *map(of_channel, dataset.rows)])  # type: ignore[no-any-return]

    return dataset.cache("longest gaps", compute)


def _hardest(
    dataset: Dataset, group: NDArray[np.intp], gaps: Floats, reads_time: bool
) -> list[int]:
    starts, ends = dataset.starts[group], dataset.ends[group]
    rates = [np.diff(x.offsets)[group, None] / (ends - starts)[:, None] for x in dataset.rows]
    highs = [_by_record(np.fmax, x, s * x.values)[group] for x in dataset.rows for s in (1, -1)]
    extremes = []
    for column in np.hstack([*rates, *highs]).T:
        if len(known := column[~np.isnan(column)]) and known.std() > 1e-9 * np.abs(known).max():
            extremes.append(((known.max() - known.mean()) / known.std(), np.nanargmax(column)))
    places = [place for _, place in sorted(extremes, reverse=True)[:_MOST_EXTREMES]]
    for lengths in (gaps, ends - starts):
        if not any(lengths[place] > 0.99 * lengths.max() for place in places):
            places.append(lengths.argmax())
    reached = -math.inf
    while reads_time and reached < ends.max():
        reached = max(reached, starts[ends > reached].min())
        places.append(np.where(starts <= reached, ends, -np.inf).argmax())
        reached = ends[places[-1]]
    return list(dict.fromkeys(group[places].tolist()))
