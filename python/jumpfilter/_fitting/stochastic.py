"""The search for the maximum of a loglik that particles estimate."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.arrays import Floats
from .._base.errors import ModelError
from .estimate import Estimate, covariance_of_values, refuse_start
from .iterated import iterated_filtering
from .maximize import FAR, Optimum, one_sided_distance
from .noisy import MOST_PARTICLES, ParticleObjective, rounded
from .parameters import Space
from .probe import Probe
from .response_surface import MOST_NOISE, Summit, climb, conditional_scales
from .restarts import guesses, lost_coordinates

MOST_PARAMETERS = 50
_FINAL_RUNS, _FINAL_NOISE = 8, 1.5
_ATTEMPTS = 3


def stochastic_search(
    probe: Probe, space: Space, generator: np.random.Generator, axes: Floats | None = None
) -> Estimate:
    """`axes` are about those of the estimate's normal law, if the start is near the top."""
    if len(space.start) > MOST_PARAMETERS:
        raise ModelError(
            f"params holds {len(space.start)} numbers, and a fit by particles takes "
            f"{MOST_PARAMETERS} at most; fix or tie some of them, or use jf.ExtendedKalman()"
        )
    objective = ParticleObjective(probe, space.values, space.has_bound, generator)
    point, is_whole = space.start, len(space.start) == len(space)  # and not a profile
    if len(point) == 0:
        objective.tune(point, MOST_NOISE)
        optimum = Optimum(point, math.nan, True, {}, [], np.empty((0, 0)))
        return with_fresh_loglik(objective, space, optimum)
    for attempt in range(_ATTEMPTS):
        point = point if axes is not None else _approach(objective, space, point)
        summit = climb(objective, point, axes, generator, is_rough=not is_whole)
        optimum, better = _inspect(objective, summit)
        if better is None and is_whole and (optimum.flat or lost_coordinates(space, optimum)):
            better = _best_guess(objective, space, optimum, summit, generator)
        if better is None and (optimum.converged or attempt > 0):
            break
        optimum = replace(optimum, converged=False)
        point, axes = summit.point if better is None else better, None
    estimate = with_fresh_loglik(objective, space, optimum)
    for k, side in optimum.sides.items():
        distance = one_sided_distance(lambda x: _mean(objective, x), optimum, k, side, tries=3)
        estimate.cov[k, k] = space.distance_from_bound(optimum.point, k, side, distance) ** 2
    return estimate


def _best_guess(
    objective: ParticleObjective,
    space: Space,
    optimum: Optimum,
    summit: Summit,
    generator: np.random.Generator,
) -> Floats | None:
    """None unless it is clearly higher than the optimum."""
    instances = objective.probe.model.instances(space.values(optimum.point))
    scales = np.diag(np.linalg.pinv(summit.axes.T @ summit.axes)).clip(1e-300) ** -0.5
    points = guesses(space, optimum, scales, instances, generator)
    best = points[objective(points).argmax()]
    return (
        best
        if _mean(objective, best) > _mean(objective, optimum.point) + 0.5 + 2 * summit.noise
        else None
    )


def _mean(objective: ParticleObjective, point: Floats) -> float:
    return float(objective(np.tile(point, (4, 1))).mean())


def _approach(objective: ParticleObjective, space: Space, point: Floats) -> Floats:
    model = objective.probe.model
    model.run(space.values(point), objective.key)  # an invalid start has its own error
    value, noise = objective.tune(point, math.inf)
    scales = np.where(space.has_bound, 0.1, 0.03 * np.where(point == 0, 1, abs(point)))
    if noise < 5:
        scales = conditional_scales(objective, point, value, noise)
    point = iterated_filtering(objective, space, point, scales)
    if value == -math.inf and objective.tune(point, MOST_NOISE)[0] == -math.inf:
        refuse_start(model.run(space.values(point), objective.key).impossible)
    return point


def _inspect(objective: ParticleObjective, summit: Summit) -> tuple[Optimum, Floats | None]:
    """What holds here, and a better point if following a flat direction finds one."""
    point, axes, is_firm = summit.point, summit.axes, summit.is_firm
    cov = (axes[is_firm].T / summit.bends[is_firm]) @ axes[is_firm]
    optimum = Optimum(point, math.nan, summit.converged, {}, [], cov)
    # A logarithm that is all but free may be on a plateau, whatever the noise makes of its bend.
    wide = np.flatnonzero(objective.has_bound & (np.linalg.norm(axes, axis=0) > 0.7)).tolist()
    value, margin = _mean(objective, point), 0.5 + 2 * summit.noise
    shares = np.linalg.norm(axes[~is_firm], axis=0) / np.linalg.norm(axes, axis=0)
    flat, unit = np.flatnonzero(shares > 0.7).tolist(), np.eye(len(point))
    best = point, value + margin
    for axis in [*axes, *unit[wide]]:
        is_logarithm = np.any(abs(axis[objective.has_bound]) > 0.3)
        for sign in (1, -1):
            for distance in 1.5 * (np.arange(1, 17) if is_logarithm else 2.0 ** np.arange(16)):
                reached = objective((trial := point + sign * distance * axis)[None]).item()
                if reached > best[1] and (reached := _mean(objective, trial)) > best[1]:
                    best = trial, reached
                if reached < value - 2 - 2 * margin:
                    break
    if best[0] is not point:
        return replace(optimum, converged=False), best[0]
    sides, lowest = {}, value - 0.1 - 1.5 * summit.noise
    for k in sorted({*wide, *(k for k in flat if objective.has_bound[k])}):
        heights = {x: _mean(objective, point + x * FAR * unit[k]) for x in (-1, 1)}
        if len(ends := [x for x, height in heights.items() if height > lowest]) == 1:
            sides[k], point, value = ends[0], point + ends[0] * FAR * unit[k], heights[ends[0]]
        if len(ends) == 2:
            flat = sorted({*flat, k})
        elif k in flat and (ends or len(flat) == 1):  # it is identified, if only weakly
            flat.remove(k)
    if not flat:
        cov = (axes.T / np.where(is_firm, summit.bends, np.inf if sides else 0.1)) @ axes
    cov[list(sides), :] = cov[:, list(sides)] = 0
    return Optimum(point, value, summit.converged, sides, flat, cov), None


def with_fresh_loglik(objective: ParticleObjective, space: Space, optimum: Optimum) -> Estimate:
    """The best of many noisy values is too high, so the loglik comes from runs of its own."""
    probe, values = objective.probe, space.values(optimum.point)
    model = probe.model
    method: Any = next(x.prepared.method for x in model.instances(values) if x.prepared.is_random)
    searching, noise = objective.particles, objective.measure(optimum.point)[1]
    wanted = min(searching * max(noise / _FINAL_NOISE, 1) ** 2, MOST_PARTICLES)
    objective.particles = max(rounded(wanted), method.n)
    model.fix_steps(values)
    runs = []
    for _ in range(_FINAL_RUNS):
        runs.append(model.run(values, objective.key))
        probe.count_call()
    logliks = np.array([math.fsum(x.logliks) for x in runs])
    method, objective.particles = replace(method, n=objective.particles), searching
    loglik, error, notes = -math.inf, math.inf, []
    if logliks.max() > -math.inf:
        # The likelihood is what is unbiased. The error is by the jackknife.
        loglik = float(np.logaddexp.reduce(logliks) - math.log(len(runs)))
        others = [np.logaddexp.reduce(np.delete(logliks, k)) for k in range(len(runs))]
        if min(others) > -math.inf:
            error = float(np.std(others)) * math.sqrt(len(runs) - 1)
    if is_noisy := not (np.isfinite(logliks).all() and logliks.std(ddof=1) < 3 * _FINAL_NOISE):
        notes.append(
            f"The loglik is too noisy even with {method.n:,} particles; look for an outlier or a "
            "model that does not fit."
        )
    warned = [x.warnings for x in runs if x.warnings]
    return Estimate(
        values,
        replace(optimum, value=loglik, converged=optimum.converged and not is_noisy),
        covariance_of_values(space, optimum),
        method,
        np.array([*objective.history, np.append(loglik, values)]),
        error,
        notes,
        warned[0] if 2 * len(warned) > len(runs) else [],
        runs[0].slow_functions,
    )
