"""Where each count or increment lies within its predicted law.

That law depends on an integral along the path, so paths are simulated through each bin from the
filter's law at its start. The datum counts as one more draw, which makes its rank exactly uniform.
"""

from typing import Any

import numpy as np

from .._base.arrays import Floats
from .._base.errors import ModelError
from .._formula.program import NO_VALUES
from .._methods.particles.engine import Engine, Run, Settings, only_draws
from .._methods.particles.step import PILOT, StepChooser
from .._problem.dataset import Dataset
from .._problem.problem import Problem
from .._problem.schedule import shortest
from .._problem.terms import NoiseTerm
from .._simulation.model import carrying
from .rerun import Rerun

_MOST_PATHS, _LEAST_PATHS, _MOST_NUMBERS = 1000, 32, 10**7


def bin_tails(rerun: Rerun, index: int) -> tuple[Floats, Floats]:
    """The probabilities below and above each value of one term, shaped like its rows."""
    from scipy import special

    term, rows = rerun.task.problem.terms[index], rerun.task.dataset.rows[index]
    integrals = bin_integrals(rerun, index)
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


def bin_integrals(rerun: Rerun, index: int, chosen: Any = slice(None)) -> Floats:
    """(bins, paths, components), for some of a term's bins."""
    task = rerun.task
    dynamics, integrand = (
        task.problem.dynamics.without_network(),
        task.problem.terms[index].integrand,
    )
    assert integrand is not None
    if task.problem.has_resets:
        raise ModelError("counts and increments have no residuals beside a channel with `reset`")
    rows, size = task.dataset.rows[index], dynamics.size + len(integrand.values) + 1
    starts, ends = np.append(rows.starts, rows.times[:-1])[chosen], rows.times[chosen]
    paths = int(np.clip(_MOST_NUMBERS / size / len(starts), _LEAST_PATHS, _MOST_PATHS))
    states = np.zeros((len(starts), paths, size))
    states[..., : dynamics.size] = rerun.at(starts).states(paths)
    chooser = StepChooser(Problem(dynamics), None, [integrand])
    # The pilot starts from the filter's states, and need go only as far as one bin does.
    step = min(
        shortest(
            chooser(
                Dataset([], starts[[k]], ends[[k]]),
                task.breaks(),
                4 * paths,
                states=np.resize(states[k, :, : dynamics.size], (PILOT.n, dynamics.size)),
            ).step
        )
        for k in {
            *np.linspace(0, len(starts) - 1, 4).astype(int).tolist(),
            (ends - starts).argmax(),
        }
    )
    engine, bins = (
        Engine(Problem(carrying(dynamics, integrand.values, []))),
        Dataset([], starts, ends),
    )
    run = Run([step] * len(starts), (0, 0, 0), only_draws(paths), states.reshape(-1, size))
    timelines = bins.timelines(list(ends[:, None]), task.breaks())
    outcome, _ = engine.run(engine.model(NO_VALUES), Settings(paths), bins, timelines, run)
    return np.asarray(outcome[1]["draws"].reshape(states.shape)[..., dynamics.size : -1])
