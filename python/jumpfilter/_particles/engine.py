"""Sets up the core's particle filter for a problem."""

from collections.abc import Sequence

from .._formula.program import block_size
from .._native import core
from .._problem import Problem
from .method import Particles


def start_filter(
    problem: Problem, method: Particles, step: float, reset: bool, key: Sequence[int]
) -> core.ParticleFilter:
    return core.ParticleFilter(
        problem.dynamics.compile(),
        [link.compile(problem.dynamics.size) for link in problem.links],
        method.n,
        block_size(problem.expressions()),
        method.resampling,
        method.threshold,
        step,
        reset,
        key,
    )
