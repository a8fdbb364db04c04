"""Where each count or increment lies within its predicted law.

That law depends on an integral along the path, so paths are simulated through each bin from the
filter's law at its start. The datum counts as one more draw, which makes its rank exactly uniform.
"""

from dataclasses import replace

import numpy as np

from .._base.arrays import Floats
from .._base.errors import ModelError
from .._base.time import Times
from .._data.rows import Rows
from .._formula.program import NO_VALUES
from .._methods.base import Prepared
from .._methods.particles.engine import Engine, Run, Settings, only_draws
from .._methods.particles.step import PILOT, StepChooser
from .._problem.dataset import Dataset
from .._problem.options import RunOptions
from .._problem.problem import Problem
from .._problem.schedule import shortest
from .._problem.task import FilterTask
from .._problem.terms import NoiseTerm
from .._simulation.simulate import carrying

_MOST_PATHS, _LEAST_PATHS, _MOST_NUMBERS = 1000, 32, 10**7


def bin_tails(
    task: FilterTask, prepared: Prepared, options: RunOptions, index: int
) -> tuple[Floats, Floats]:
    """The probabilities below and above each value of one term, shaped like its rows."""
    from scipy import special

    term, rows = task.problem.terms[index], task.dataset.rows[index]
    integrals = _integrals(task, prepared, options, index)
    values = np.nan_to_num(rows.values[:, None, : integrals.shape[2]])
    if isinstance(term, NoiseTerm):
        noise = np.sqrt(
            np.diagonal(term.cov_at(rows.times), axis1=1, axis2=2)[:, None]
            * rows.values[:, None, -1:]
        )
        scores = (values - integrals) / noise
        below, above = special.ndtr(scores), special.ndtr(-scores)
    else:
        means = np.maximum(integrals, 0)
        below = np.where(values > 0, special.pdtr(np.maximum(values - 1, 0), means), 0)
        above = special.pdtrc(values, means)
    count = integrals.shape[1] + 1
    return below.sum(axis=1) / count, above.sum(axis=1) / count


def _integrals(task: FilterTask, prepared: Prepared, options: RunOptions, index: int) -> Floats:
    """(bins, paths, components)."""
    dynamics, integrand = (
        task.problem.dynamics.without_network(),
        task.problem.terms[index].integrand,
    )
    assert integrand is not None
    if task.problem.has_resets:
        raise ModelError("counts and increments have no residuals beside a channel with `reset`")
    rows: Rows = task.dataset.rows[index]
    starts, size = (
        np.append(rows.starts, rows.times[:-1]),
        dynamics.size + len(integrand.values) + 1,
    )
    paths = int(np.clip(_MOST_NUMBERS / size / len(starts), _LEAST_PATHS, _MOST_PATHS))
    states = np.zeros((len(starts), paths, size))
    at_starts = replace(task, at=[Times(starts, starts, task.axis)])
    states[..., : dynamics.size] = prepared.draw_states(at_starts, options, paths)
    chooser = StepChooser(Problem(dynamics), None, [integrand])
    # The pilot starts from the filter's states, and need go only as far as one bin does.
    step = min(
        shortest(
            chooser(
                Dataset([], starts[[k]], rows.times[[k]]),
                task.breaks(),
                4 * paths,
                states=np.resize(states[k, :, : dynamics.size], (PILOT.n, dynamics.size)),
            ).step
        )
        for k in {*np.linspace(0, len(starts) - 1, 4).astype(int).tolist(), rows.gaps().argmax()}
    )
    engine, bins = (
        Engine(Problem(carrying(dynamics, integrand.values, []))),
        Dataset([], starts, rows.times),
    )
    run = Run([step] * len(starts), (0, 0, 0), only_draws(paths), states.reshape(-1, size))
    timelines = bins.timelines(list(rows.times[:, None]), task.breaks())
    outcome, _ = engine.run(engine.model(NO_VALUES), Settings(paths), bins, timelines, run)
    return np.asarray(outcome[1]["draws"].reshape(states.shape)[..., dynamics.size : -1])
