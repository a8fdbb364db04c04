"""Sets up the core's particle filter for the problem of one record."""

from collections.abc import Sequence

from .._formula.graph import TIME, depends_on
from .._formula.program import block_size, compile_program
from .._native import core
from .._observations.observation import Link
from .._problem import Problem
from .guided import GuideLink
from .method import Particles


def start_filter(
    problem: Problem, method: Particles, step: float, reset: bool, key: Sequence[int]
) -> core.ParticleFilter:
    return core.ParticleFilter(
        problem.dynamics.compile(),
        [_channel(link, problem.dynamics.size) for link in problem.links],
        method.n,
        block_size(problem.expressions()),
        method.resampling,
        method.threshold,
        step,
        reset,
        key,
    )


def _channel(link: Link, size: int) -> core.Channel:
    values = link.integrand.values if link.integrand else []
    guide = link if isinstance(link, GuideLink) else None
    return core.Channel(
        compile_program(values, size) if values else None,
        link.integrand is not None and link.integrand.running,
        link.intensity_shape is not None,
        depends_on(values, TIME),
        compile_program([link.factor, *(guide.moved if guide else [])], size, link.inputs),
        compile_program(guide.restart, size, link.inputs) if guide else None,
    )
