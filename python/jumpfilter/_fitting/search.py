"""One search for the maximum, by the kind of likelihood that suits the model."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._base.arrays import Floats
from .._base.errors import DataError, ModelError
from .._base.running import Progress
from .._methods.base import TooCostly
from .._methods.particles.method import Particles
from .deterministic import deterministic_search
from .estimate import CallCounter, Estimate, Plan
from .parameters import Space
from .parametric import QUICK_WORK, ParametricModel
from .probe import HasBecomeSlow, Probe
from .stochastic import stochastic_search


def search(
    plan: Plan, start: Floats | None, key: Sequence[int], progress: Progress = None
) -> Estimate:
    """From those values, or else from the starts of the plan."""
    space, generator = Space(plan.params), np.random.default_rng(key)
    space = space if start is None else space.starting_at(start)
    model, count_call = plan.model(space), CallCounter(progress, 150 * len(space))
    probe = Probe(model, count_call)
    if model.is_random(space.start_values):
        return stochastic_search(probe, space, generator)
    if not any(x.prepared.may_be_too_costly for x in model.instances(space.start_values)):
        return deterministic_search(probe, space)

    # Where the exact filter is slow, particles find the top much sooner.
    with contextlib.suppress(HasBecomeSlow):
        if is_within(model, space.start_values, QUICK_WORK):
            probe.most_normal_work = QUICK_WORK
            found = deterministic_search(probe, space)
            if found.optimum.converged or not probe.was_too_costly:
                return found
    try:
        by_particles = replace(plan, method=Particles()).model(space)
        rough = stochastic_search(Probe(by_particles, count_call), space, generator)
    except (ModelError, DataError):
        if plan.method is None and not is_within(model, space.start_values):
            raise
        return deterministic_search(Probe(model, count_call), space)
    if plan.method is None and not is_within(model, rough.values):
        return rough
    is_regular = rough.optimum.converged and not (rough.optimum.flat or rough.optimum.sides)
    scales = np.diag(np.linalg.inv(rough.optimum.cov)) ** -0.5 if is_regular else None
    found = deterministic_search(Probe(model, count_call), space.starting_at(rough.values), scales)
    return replace(found, history=np.concatenate([rough.history, found.history]))


def is_within(model: ParametricModel, values: Floats, work: float = math.inf) -> bool:
    """Whether the exact filter needs no more than that, and is cheap enough to be the default."""
    try:
        outcome = model.run(values, only_if_cheap=True, most_work=work)
    except TooCostly:
        return False
    return max(outcome.work) <= work and not any(isinstance(x, Particles) for x in outcome.methods)


def dispersed(plan: Plan, count: int, generator: np.random.Generator) -> list[Floats]:
    """Starts for which `build` gives a model. A bounded one moves by a factor of about e."""
    space = Space(plan.params)
    model, starts = plan.model(space), []
    model.may_trace = False
    sizes = np.where(space.has_bound | (space.start == 0), 1, abs(space.start))
    for offset in generator.standard_normal((count, len(space))) * sizes:
        for shrinkage in 0.6 ** np.arange(10):
            with contextlib.suppress(ModelError, ArithmeticError):
                model.instances(values := space.values(space.start + shrinkage * offset))
                starts.append(values)
                break
    return starts
