"""Sets up the core's particle filter for the problem of one record."""

from collections.abc import Sequence

from .._formula.graph import TIME, component, depends_on
from .._formula.program import block_size, compile_program
from .._formula.symbolic import Expr
from .._laws.indexed import by_index
from .._memory import require_room
from .._native import core
from .._observations.observation import Link, MovingLink
from .._problem import Problem
from .guided import GuideLink
from .method import Particles

FILTER, SMOOTH, PATH = range(3)  # `ParticleView::Aim` in the core


def start_filter(
    problem: Problem,
    method: Particles,
    step: float,
    key: Sequence[int],
    *,
    reset: bool,
    jumps: bool = False,
    errors: bool = False,
    draw: Sequence[Expr] = (),
    aim: int = FILTER,
) -> core.ParticleFilter:
    """`draw` is a state from the law that a particle stands for, if that is more than a point."""
    dynamics, values = problem.dynamics, None
    if errors and dynamics.chain is not None:
        table = dynamics.chain._values.reshape(dynamics.chain._generator.size, -1)
        values = compile_program([by_index(x, component(0)) for x in table.T], dynamics.size)
    integrands = sum(len(link.integrand.values) for link in problem.links if link.integrand)
    columns = 2 * (dynamics.size + integrands + jumps + errors) + 5
    require_room(method.n * columns, f"{method.n:,} particles", "use fewer")
    return core.ParticleFilter(
        dynamics.compiled(),
        [_channel(link, problem.dynamics.size) for link in problem.links],
        method.n,
        block_size(problem.expressions()),
        method.resampling,
        method.threshold,
        step,
        reset,
        jumps,
        errors,
        key,
        dynamics.shown if dynamics.switch else 0,
        values,
        compile_program(draw, dynamics.size) if draw else None,
        aim,
    )


def _channel(link: Link, size: int) -> core.Channel:
    values = link.integrand.values if link.integrand else []
    guide = link if isinstance(link, GuideLink) else None
    moved = link.moved if isinstance(link, MovingLink) else []
    return core.Channel(
        compile_program(values, size) if values else None,
        link.integrand is not None and link.integrand.running,
        link.intensity_shape is not None,
        depends_on(values, TIME),
        compile_program([link.factor, *moved], size, link.inputs),
        compile_program(guide.restart, size, link.inputs) if guide else None,
    )
