"""Maximum likelihood."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.arrays import Floats, whole_number
from .._base.errors import AccuracyWarning, ImpossibleData, ModelError, warn
from .._base.running import Progress, ProgressBar, Seed, count_threads, draw_key, read_rng
from .._data.series import DataLike
from .._filtering.dispatch import each_task
from .._formula.trace import warn_if_slow
from .._methods.base import Method
from .._methods.particles.method import Particles
from .._methods.select import require_method
from .._stored import copied
from .estimate import Estimate, Plan
from .fitted import Fit
from .maximize import Optimum
from .noisy import ParticleObjective
from .parameters import Space, Start
from .parametric import Build, require_build
from .probe import Probe
from .search import dispersed, search
from .source import FitSource
from .stochastic import with_fresh_loglik

MOST_STARTS = 1000


def fit(
    build: Build,
    data: DataLike,
    params: Mapping[str, Start | Any],
    method: Method | None = None,
    *,
    rng: Seed | None = None,
    starts: int = 1,
    executor: Executor | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> Fit:
    """Estimates the parameters of a model by maximum likelihood.

    A deterministic likelihood is maximised by a quasi-Newton search, and that of particles by
    iterated filtering and then by fitted quadratics. Either finds a local maximum, so pass `starts`
    if there may be several.

    Parameters
    ----------
    build : callable
        It takes the parameters by name, as in `build(beta, gamma)`, and returns a `Model`, or a
        list of them for a list of data. Values for which it raises a `ModelError` count as
        impossible.
    data : record, dict or list
        One record or a list of independent ones, as for `filter`.
    params : dict
        The start of each parameter by name. It is a `Positive` or a `Bounded` for a parameter with
        limits, and a number or an array for one without.
    method : Exact, Grid, Particles or ExtendedKalman, optional
        By default it is the first of `Exact`, `Grid` and `Particles` that applies, but a signal
        with no randomness and no exact filter gets `ExtendedKalman`. With `Particles(n)`, the
        search chooses its own number of particles, and the final loglik has at least `n`.
    rng : int or numpy.random.Generator, optional
        The seed of the particles and of further starts.
    starts : int, default 1
        The number of searches, of which the best is kept. The first is from `params`, and the
        others are dispersed about it.
    executor : concurrent.futures.Executor, optional
        The searches are spread over it, with the same results.
    threads, progress : optional
        As for `filter`.

    Returns
    -------
    Fit
        The estimates, their standard errors and the fitted model.

    Warns
    -----
    AccuracyWarning
        If the search did not converge, or a parameter is not identified.

    Examples
    --------
    The two rates of a chain, from the times that it spent in each state:

    >>> def build(opening, closing):
    ...     chain = jf.MarkovChain([[0, opening], [closing, 0]], initial=0)
    ...     return jf.Model(chain, jf.NoiseFree(["shut", "open"]))
    >>> dwells = jf.Dwells([3, 0.2, 5, 0.8], ["shut", "open", "shut", "open"], censored=False)
    >>> fit = jf.fit(build, dwells, {"opening": jf.Positive(1), "closing": jf.Positive(1)})
    >>> round(fit.params["opening"], 2), round(fit.stderr["opening"], 2)
    (0.25, 0.18)
    """
    require_method(method)
    space, count = Space(params), whole_number(starts, "starts", MOST_STARTS)
    require_build(build, data, list(params))
    plan = Plan(build, copied(data), copied(dict(params)), method, count_threads(threads, executor))
    generator = read_rng(rng)
    keys = [draw_key(generator) for _ in range(count + 1)]
    others = dispersed(plan, count - 1, generator) if count > 1 else []
    tasks = [(plan, start, key) for start, key in zip([None, *others], keys, strict=False)]
    with ProgressBar(progress, "fitting") as bar:
        outcomes = each_task(executor, _search if count > 1 else search, tasks, bar)
    if not (estimates := [x for x in outcomes if isinstance(x, Estimate)]):
        raise outcomes[0]
    best = _best(estimates)
    if isinstance(best.method, Particles):
        plan = replace(plan, method=best.method)
        best = _evaluated_again(plan, best, keys[-1]) if len(estimates) > 1 else best

    warn_if_slow(best.slow_functions)
    if best.warnings:
        warn(best.warnings[0], AccuracyWarning)
    notes, warnings = _notes(space, best.optimum)
    if warnings := warnings + best.notes:
        warn(" ".join(warnings), AccuracyWarning)
    if count > 1:
        reached = sum(x.optimum.value > best.optimum.value - _margin(x, best) for x in estimates)
        notes.append(f"{max(reached, 1)} of {count} starts reached this maximum.")
    return Fit(
        space.arguments(best.values),
        space.arguments(np.sqrt(np.diag(best.cov))),
        best.cov,
        best.optimum.value,
        best.optimum.converged,
        notes + warnings,
        build(**space.arguments(best.values)),
        plan.method or best.method,
        best.loglik_error,
        [x.history for x in estimates],
        FitSource(plan),
    )


def _search(
    plan: Plan, start: Floats | None, key: Sequence[int], progress: Progress = None
) -> Estimate | Exception:
    """One start of several may fail."""
    try:
        return search(plan, start, key, progress)
    except (ModelError, ImpossibleData) as error:
        return error


def _margin(first: Estimate, second: Estimate) -> float:
    """Within which two searches have reached the same height."""
    error = math.hypot(first.loglik_error, second.loglik_error)
    return 0.3 + 2 * error if error else 0.01


def _best(estimates: Sequence[Estimate]) -> Estimate:
    """Of those that are as good as the highest, one that has converged comes first."""
    top = max(estimates, key=lambda x: x.optimum.value)
    good = [x for x in estimates if x.optimum.value >= top.optimum.value - _margin(x, top)]
    return max(good, key=lambda x: (x.optimum.converged, not x.optimum.flat, x.optimum.value))


def _evaluated_again(plan: Plan, estimate: Estimate, key: Sequence[int]) -> Estimate:
    """A loglik that was chosen for being the highest is too high."""
    space = Space(plan.params)
    probe, generator = Probe(plan.model(space)), np.random.default_rng(key)
    objective = ParticleObjective(probe, space.values, space.has_bound, generator)
    assert isinstance(plan.method, Particles)
    objective.particles = plan.method.n
    fresh = with_fresh_loglik(objective, space, estimate.optimum)
    return replace(estimate, optimum=fresh.optimum, loglik_error=fresh.loglik_error)


def _notes(space: Space, optimum: Optimum) -> tuple[list[str], list[str]]:
    """Those that only inform, and those that deserve a warning."""
    notes, warnings = [], []
    for k, side in optimum.sides.items():
        if math.isfinite(bound := space.bound(k, side)):
            notes.append(
                f"{space.labels[k]} is on its boundary at {bound:g}; its standard error is the "
                "distance at which the loglik has fallen by 1/2."
            )
        else:
            warnings.append(
                f"{space.labels[k]} is not identified: the loglik rises as it tends to {bound}."
            )
    if flat := [k for k in optimum.flat if k not in optimum.stepwise]:
        names = ", ".join(space.labels[k] for k in flat)
        warnings.append(
            f"{names} {'is' if len(flat) == 1 else 'are'} not identified: other values "
            "fit the data as well, so fix or tie a parameter."
        )
    for k in optimum.stepwise:
        notes.append(
            f"The loglik is not smooth in {space.labels[k]}, so its standard error means little; "
            "look at its profile."
        )
    if not optimum.converged:
        warnings.append(
            "The fit did not converge; try other starts, or declare the parameters' bounds."
        )
    return notes, warnings
