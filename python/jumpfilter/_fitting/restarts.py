"""Where to look next, when a search has ended on what may be a plateau.

That is typical of mixtures: a state that explains nothing, or two that have merged, leave some
parameters with no effect, and so with no slope to follow.
"""

import math
from collections.abc import Sequence

import numpy as np

from .._base.arrays import Floats
from .._methods.base import Instance
from .maximize import Optimum
from .parameters import Space

_FAR = 6  # in a logarithm


def lost_coordinates(space: Space, optimum: Optimum) -> list[int]:
    has_run_off = space.has_bound & (abs(optimum.point - space.start) > _FAR)
    return sorted({*optimum.sides, *optimum.flat, *np.flatnonzero(has_run_off).tolist()})


def guesses(
    space: Space,
    optimum: Optimum,
    scales: Floats,
    instances: Sequence[Instance],
    generator: np.random.Generator,
) -> Floats:
    """Points about the optimum. `scales` are the standard errors with the others held fixed.

    A coordinate with no effect borrows the size of one that has, or goes back to its start, or
    becomes a rate that suits the data. The others move by what a single datum could tell.
    """
    point, size, lost = optimum.point, len(scales), lost_coordinates(space, optimum)
    datasets = [x.task.dataset for x in instances]
    rows = max(sum(x.total_rows for x in datasets), 1)
    span = sum(float(np.sum(x.ends - x.starts)) for x in datasets) or 1
    spreads = np.where(space.has_bound, 1, scales * math.sqrt(rows))
    count = min(40 * size, 400)
    noise = generator.standard_normal((count, size)) * generator.uniform(0.1, 1, (count, 1))
    points = point + noise * spreads
    for k in lost:
        is_alike = space.has_bound == space.has_bound[k]
        others = [j for j in np.flatnonzero(is_alike).tolist() if j not in optimum.sides]
        options = [np.full(count, point[j]) + noise[:, k] * spreads[j] for j in others]
        borrowed = np.array(options or [points[:, k]])[
            generator.integers(max(len(others), 1), size=count), np.arange(count)
        ]
        if space.has_bound[k]:
            rates = generator.uniform(0, math.log(rows), count) - math.log(span)
            choices = [
                borrowed - generator.exponential(1, count),
                space.start[k] + 2 * noise[:, k],
                rates,
            ]
        else:
            choices = [borrowed, space.start[k] * (1 + noise[:, k]), np.zeros(count)]
        points[:, k] = np.choose(generator.integers(3, size=count), choices)
    return np.asarray(points)
