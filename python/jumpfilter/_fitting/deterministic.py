"""The search for the maximum of a loglik that has no Monte Carlo error."""

import math
from dataclasses import replace

import numpy as np

from .._base.arrays import Floats
from .estimate import Estimate, covariance_of_values, refuse_start
from .maximize import Optimum, maximize, one_sided_distance
from .objective import Objective, first_scales
from .parameters import Space
from .probe import Probe
from .restarts import guesses, lost_coordinates
from .score import Score

_MOST_RESTARTS = 3
_POOR_START = 10  # in the loglik of each row of data; a start that loses more may mislead


def deterministic_search(probe: Probe, space: Space, scales: Floats | None = None) -> Estimate:
    """`scales` are about the standard errors of the coordinates, if the start is near the top."""
    model = probe.model
    optimum, cov = _search(probe, space, scales)
    if not model.confirm(space.values(optimum.point)):  # it has stopped tracing
        optimum, cov = _search(probe, space, scales)
    values = space.values(optimum.point)
    outcome = model.run(values)
    least_exact = max(model.instances(values), key=lambda x: x.prepared.noise).prepared
    history = np.array([*probe.history, np.append(optimum.value, values)])
    return Estimate(
        values,
        optimum,
        cov,
        least_exact.method,
        history,
        warnings=outcome.warnings,
        slow_functions=outcome.slow_functions,
    )


def _search(probe: Probe, space: Space, scales: Floats | None) -> tuple[Optimum, Floats]:
    """Also returns the covariance of the estimates."""
    model, start = probe.model, space.values(space.start)
    if (first := probe(start)) == -math.inf:
        refuse_start(model.run(start).impossible)
    probe.note(start, first)
    objective = _objective(probe, space)
    if scales is not None:
        objective.scales = scales.copy()
    optimum = maximize(objective, space.start, first, is_near=scales is not None)
    rows = sum(x.task.dataset.total_rows for x in model.instances(start))
    is_poor = optimum.value - first > _POOR_START * (rows + 10)
    if scales is None and (is_poor or _is_doubtful(space, optimum)):
        optimum = _restarted(probe, space, objective, optimum)
    if stepwise := _stepwise(probe, space, objective, optimum):
        optimum = replace(_across_steps(objective, optimum, stepwise), stepwise=stepwise)
    cov = covariance_of_values(space, optimum)
    for k, side in optimum.sides.items():
        distance = one_sided_distance(objective.loglik_at, optimum, k, side, tries=10)
        cov[k, k] = space.distance_from_bound(optimum.point, k, side, distance) ** 2
    return optimum, cov


def _objective(probe: Probe, space: Space) -> Objective:
    model = probe.model

    def loglik_at(point: Floats) -> float:
        probe.note(values := space.values(point), loglik := probe(values))
        return loglik

    def derivatives(point: Floats, steps: Floats) -> tuple[float, Floats, bool] | None:
        if (score := Score.at(model, values := space.values(point))) is None:
            return None
        probe.note(values, score.loglik)
        probe.count_call()
        known = score.gradient[space.free]
        gradient, steps = known * space.slopes(point), steps * score.step_factor
        for k in np.flatnonzero(~np.isfinite(gradient) & (score.loglik > -math.inf)).tolist():
            moved = point + steps * (np.arange(len(point)) == k)
            gradient[k] = score.change(space.values(moved)) / steps[k]
        return score.loglik, gradient, bool(np.isfinite(known).all())

    has_score = Score.at(model, space.values(space.start)) is not None
    score = derivatives if has_score else None
    return Objective(loglik_at, space.has_bound, space.start, lambda: model.noise, score)


def _is_doubtful(space: Space, optimum: Optimum) -> bool:
    """A plateau looks just like a parameter that is not identified."""
    runs_off = any(math.isinf(space.bound(*pair)) for pair in optimum.sides.items())
    return runs_off or bool(optimum.flat) or not optimum.converged


def _restarted(probe: Probe, space: Space, objective: Objective, best: Optimum) -> Optimum:
    """The best of further searches. Their starts are fixed, so a fit can be repeated."""
    scales, generator = objective.scales.copy(), np.random.default_rng(0)

    def improves(point: Floats, value: float) -> bool:
        nonlocal best, scales
        objective.scales = first_scales(space.has_bound, point)
        if (
            value == -math.inf
            or (other := maximize(objective, point, value)).value < best.value + 1e-3
        ):
            return False
        best, scales = other, objective.scales.copy()
        return True

    # A level that starts far off drives the rates and the scales onto a plateau.
    start = _with_best_levels(objective, space.start)
    if not space.has_bound.all():
        improves(start, objective.loglik_at(start))
    if lost := lost_coordinates(space, best):
        start = np.where(np.isin(np.arange(len(start)), lost), start, best.point)
        improves(start, objective.loglik_at(start))
    for _ in range(_MOST_RESTARTS):
        instances = probe.model.instances(space.values(best.point))
        points = guesses(space, best, scales, instances, generator)
        values = np.array([objective.loglik_at(x) for x in points])
        # One that is only as good as the plateau is probably on it.
        order = np.argsort(np.where(abs(values - best.value) < 1, math.inf, -values))
        is_better = any(improves(points[k], values[k]) for k in order[:2])
        if not (is_better and _is_doubtful(space, best)):
            break
    return best


def _stepwise(probe: Probe, space: Space, objective: Objective, optimum: Optimum) -> list[int]:
    """The coordinates in which the loglik moves in steps, as it does in a change point."""
    instances = probe.model.instances(space.values(optimum.point))
    timing = {k for x in instances for k in x.task.problem.breaks.parameters}

    def is_level(k: int) -> bool:
        axis = 1e-3 * objective.axis(k)
        return all(objective.loglik_at(optimum.point + x) == top for x in (axis, -axis))

    top = objective.loglik_at(optimum.point)
    firm = [k for k in range(len(space.free)) if k not in optimum.sides]
    return [
        k
        for k in firm
        if space.free[k] in timing
        or (objective.score is None and k not in optimum.flat and is_level(k))
    ]


def _across_steps(objective: Objective, best: Optimum, stepwise: list[int]) -> Optimum:
    """No slope leads across a step, so those coordinates are tried far and wide."""
    distances = np.outer([1, -1], np.geomspace(0.5, 500, 80)).ravel()
    for _ in range(3):
        before = best
        for k in stepwise:
            points = best.point + np.outer(distances, objective.axis(k))
            values = np.array([objective.loglik_at(x) for x in points])
            if values.max() > best.value + 1e-3:
                best = maximize(objective, points[values.argmax()], values.max())
        if best is before:
            break
    return best


def _with_best_levels(objective: Objective, point: Floats) -> Floats:
    """Each coordinate with no bound in turn, over any order of magnitude."""
    point, value = point.copy(), objective.loglik_at(point)
    for k in np.flatnonzero(~objective.has_bound).tolist():
        step, axis = 0.1 * (abs(point[k]) or 1), np.arange(len(point)) == k
        for _ in range(60):
            ends = [objective.loglik_at(point + x * axis) for x in (step, -step)]
            if max(ends) > value:
                step = step if ends[0] > ends[1] else -step
                value, point, step = max(ends), point + step * axis, 3 * step
            elif value - min(ends) < 1:
                break
            else:
                step /= 4
    return point
