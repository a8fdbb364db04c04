"""Says what went wrong in a run of the particle filter."""

from collections.abc import Sequence

import numpy as np

from ..._base.arrays import Floats
from ..._base.errors import ModelError, channel_prefix
from ..._formula.graph import dot, substitute, without_checks
from ..._formula.program import Formula
from ..._problem.exact_samples import exact_values, shows_a_continuum
from ..._problem.linear_model import reads_state
from ..._problem.schemes import non_negative_components
from ..._problem.task import FilterTask
from .engine import Diagnostics, Settings

_FEWEST_FOR_ERRORS = 50


def warnings_of(task: FilterTask, record: int, found: Diagnostics, settings: Settings) -> list[str]:
    warnings, n, stamp = [], settings.n, task.axis.stamps
    if found.has_collapsed(n):
        warnings.append(
            f"the particles collapsed: at time {stamp(found.lowest_ess_time)} only "
            f"{found.lowest_ess:.1f} of {n} were effective, so the results from then on may be "
            "far off; use more particles, or look for an outlier or a model that does not fit"
        )
    elif found.has_coalesced():
        warnings.append(
            f"the particles lagged behind the data: by time {stamp(found.coalescence_time)}, a "
            "run of surprising data had left the descendants of only a few, so the results from "
            "then on may be off by more than their error bars; use more particles, or look for a "
            "change that the model does not allow for"
        )
    elif settings.errors and n < _FEWEST_FOR_ERRORS:
        warnings.append(f"error bars from {n} particles are often too short; use some hundreds")
    if found.cut_short:
        warnings.append(
            "the smoother had no room to wait for all the data that matters; report at fewer "
            "times, or use fewer particles"
        )
    return [task.name(record) + text for text in warnings]


def boundary_warnings(task: FilterTask, steps: Sequence[float], values: Floats) -> list[str]:
    """For exact samples so near a bound of zero that the last step's normal density fails."""
    dynamics, found = task.problem.dynamics, []
    for term, rows in zip(task.problem.terms, task.dataset.rows, strict=True):
        for own in exact_values(term, dynamics):
            if (k := own.component) is None or k not in non_negative_components(dynamics.diffusion):
                continue
            row = substitute(without_checks(dynamics.diffusion[k]), [own.form], [own.value])
            if reads_state(row, dynamics.size):
                continue
            formula = Formula([own.value**2 / dot(row, row)], 0, term.inputs, lenient=True)
            (times,) = formula(
                rows.times, np.empty((len(rows.times), 0)), *rows.values.T, values=values
            )
            for r, step in enumerate(steps):
                own_times = rows.times[rows.span(r)]
                gaps = np.diff(own_times, prepend=task.dataset.starts[r])
                if (is_near := times[rows.span(r)] < np.minimum(step, gaps)).any():
                    found.append(
                        f"{task.name(r)}the exact sample at time "
                        f"{task.axis.stamps(own_times[is_near][0])} is within one step's noise of "
                        "zero, where the particles' density may be far off; use a shorter max_step"
                    )
    return found


def refuse_data_without_density(
    task: FilterTask, record: int, time: float, index: int, row: int
) -> None:
    """For a row that no particle could explain. Missing an exact value of a continuous state says
    nothing against that value, unless it was known already or is out of the law's range."""
    term, dynamics = task.problem.terms[index], task.problem.dynamics
    rows = task.dataset.rows[index].record(record)
    if not shows_a_continuum(term, dynamics) or (row > 0 and rows.times[row - 1] == time):
        return
    if time == task.dataset.starts[record] and dynamics.initial.discrete:
        return
    for own in exact_values(term, dynamics):
        value, datum = Formula([own.value], 0, term.inputs, lenient=True), rows.values[row]
        is_seen = not (value.parameters or np.isnan(datum[own.column]))
        if is_seen and np.isnan(value(time, np.empty((1, 0)), *datum)):
            return
    raise ModelError(
        f"{task.name(record)}{channel_prefix(task.problem.keys[index])}the exact samples have no "
        f"density under this model at time {task.axis.stamps(time)}, as no diffusion moves each of "
        "their values freely before then; add noise to them, as in jf.Normal(..., sd), give the "
        "signal more noise, or let the data start earlier"
    )
