"""Climbs from afar by iterated filtering, with a random walk that tunes itself."""

import math

import numpy as np

from .._base.arrays import Floats
from .._base.errors import ModelError
from .._problem.not_applicable import NotApplicable
from .._problem.options import RunOptions
from .noisy import ParticleObjective
from .parameters import Space

_LEAST_PASSES, _MOST_PASSES, _PASSES_TO_A_CHECK = 15, 100, 5
_FIRST_SD = 0.5  # of the walk over a whole pass, for a logarithm
_PARTICLES = 2000


def iterated_filtering(
    objective: ParticleObjective, space: Space, point: Floats, scales: Floats
) -> Floats:
    """The best point that it has passed, which is the start if it does not apply.

    `scales` are about the standard errors of the coordinates.
    """
    model, values = objective.probe.model, space.values(point)
    instances = model.instances(values)
    if (domain := model.domain(values)) is None or not len(instances[0].values):
        return point
    try:
        filters = [(x.prepared.iterated(domain), x.task) for x in instances]
    except (NotApplicable, ModelError):
        return point
    first = np.where(space.has_bound, _FIRST_SD, np.maximum(0.3 * abs(point), 10 * scales))
    first = np.minimum(first, 30 * scales)
    sds, last_move, stalls = first.copy(), np.zeros(len(point)), 0
    best = point, objective.measure(point)[0]
    swarm = np.tile(values, (max(_PARTICLES, objective.particles), 1))
    for count in range(1, _MOST_PASSES + 1):
        walk = np.zeros(len(values))
        walk[space.free] = sds
        try:
            for run, task in filters:
                options = RunOptions(objective.key, model.threads, steps=model.steps)
                swarm = run(task, options, swarm, walk / math.sqrt(len(filters)))[1]
        except ModelError:  # as from a function that is called back at odd states
            swarm, sds = np.tile(space.values(best[0]), (len(swarm), 1)), sds / 3
        objective.probe.count_call()
        reached = space.point(np.median(swarm, axis=0))
        move, point = reached - point, reached
        # The walk cools, but not for a parameter that is still on its way.
        is_moving = (move * last_move > 0) & (np.minimum(abs(move), abs(last_move)) > 0.5 * sds)
        sds = np.where(is_moving, 1.3, 0.88) * sds
        sds, last_move = np.where(space.has_bound, np.minimum(sds, _FIRST_SD), sds), move
        if count % _PASSES_TO_A_CHECK:
            continue
        try:
            value, noise = objective.tune(point, math.inf)
        except (ModelError, ArithmeticError):
            value, noise = -math.inf, 0
        stalls = 0 if value > best[1] + min(noise, 3) + 0.5 or best[1] == -math.inf else stalls + 1
        best = (point, value) if value > best[1] else best
        if value < best[1] - 5 - 3 * noise:  # the walk is too wide for so much data
            swarm, point = np.tile(space.values(best[0]), (len(swarm), 1)), best[0]
            sds = sds / 3
        if count >= _LEAST_PASSES and stalls >= 2:
            break
    return best[0]
