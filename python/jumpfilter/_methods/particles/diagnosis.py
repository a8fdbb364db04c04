"""Says what went wrong in a run of the particle filter."""

import contextlib
from collections.abc import Iterator, Sequence

import numpy as np

from ..._base.arrays import Floats
from ..._base.errors import ModelError, channel_prefix
from ..._formula.derivatives import jacobian
from ..._formula.graph import dot, is_fixed, state, substitute, without_checks
from ..._formula.program import Formula, Numbers
from ..._problem.exact_samples import exact_values, shows_a_continuum
from ..._problem.linear_model import reads_state
from ..._problem.problem import Problem
from ..._problem.schemes import non_negative_components
from ..._problem.task import FilterTask
from .engine import Diagnostics, Settings

_FEWEST_FOR_ERRORS = 50


def warnings_of(
    task: FilterTask, record: int, found: Diagnostics, settings: Settings, has_heavy_tails: bool
) -> list[str]:
    """The weights of an exact sample have heavy tails, so they mislead at a larger sample size."""
    warnings, n, stamp = [], settings.n, task.axis.stamps
    if found.has_collapsed(n) or (has_heavy_tails and found.lowest_ess < min(50, n / 200)):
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


@contextlib.contextmanager
def blaming_shared_noise(problem: Problem, values: Floats) -> Iterator[None]:
    """A bridge to samples that the noise cannot reach explodes, which would hide the cause."""
    try:
        yield
    except ModelError as error:
        if values.ndim == 1 and _shares_noise(problem, values):
            raise ModelError(
                "some exact samples share all their noise, so they have no density that particles "
                "can find; leave one out, add noise to them, as in jf.Normal(..., sd), or write "
                "the model in components of which each has either noise of its own or none"
            ) from error
        raise


def _shares_noise(problem: Problem, values: Floats) -> bool:
    dynamics = problem.dynamics
    forms = [own.form for term in problem.terms for own in exact_values(term, dynamics)]
    columns = list(zip(*dynamics.diffusion, strict=True))
    slopes = jacobian(list({id(x): x for x in forms}.values()), state(dynamics.size))
    rows = [[dot(own, column) for column in columns] for own in slopes]
    if len(rows) < 2 or not all(map(is_fixed, rows)):
        return False
    noisy = [row / np.abs(row).max() for row in Numbers(rows).at(values) if row.any()]
    return len(noisy) > 1 and bool(np.linalg.matrix_rank(noisy) < len(noisy))
