"""The intensity after the end of the data, where events that are yet to come excite later ones."""

from dataclasses import replace

import numpy as np

from .._base.time import Times
from .._methods.base import Method
from .._methods.select import prepare
from .._problem.options import RunOptions
from .._problem.raw_result import RawResult
from .._problem.task import NO_EXPECTATIONS, FilterTask
from .._simulation.excited import ExcitedEvents, reads_state
from .._simulation.simulate import paths_from

_PATHS, _POINTS = 4000, 128


def forecast_intensities(
    task: FilterTask, method: Method | None, options: RunOptions, raw: RawResult
) -> None:
    """Replaces those that took it that no event will come by a mean over simulated futures."""
    if (
        not task.at
        or raw.impossible
        or "intensity" not in raw.fields
        or not task.problem.has_history
    ):
        return
    at, end, first = task.at[0].numbers, max(rows.ends.item() for rows in task.dataset.rows), 0
    for key, term, rows in zip(
        task.problem.keys, task.problem.terms, task.dataset.rows, strict=True
    ):
        if term.intensity_shape is None:
            continue
        width, is_later = int(np.prod(term.intensity_shape)), at > end
        if getattr(term, "sums", ()) and rows.ends.item() == end and is_later.any():
            source, dynamics = task.traced.source(key), task.problem.dynamics
            times = np.union1d([end], at[is_later])
            breaks = task.breaks()
            times = np.union1d(times, breaks[breaks > end])
            states = np.zeros((_PATHS, len(times), dynamics.size))
            if reads_state(source):
                times = np.union1d(times, np.linspace(end, at[-1], _POINTS))
                now = replace(
                    task, at=[Times(times[:1], times[:1], task.axis)], expect=NO_EXPECTATIONS
                )
                plain = replace(options, smooth=False, paths=0, levels=(), progress=None)
                drawn = prepare(task.problem, method, options.jumps).draw_states(now, plain, _PATHS)
                states = paths_from(dynamics, drawn[0], times, breaks, options.key_of(0))
            rates = ExcitedEvents(source, dynamics.size).mean_rates(
                times, states, options.key_of(1)
            )
            raw.fields["intensity"][is_later, first : first + width] = rates[
                np.searchsorted(times, at[is_later])
            ]
        first += width
