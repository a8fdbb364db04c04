"""Samples without noise. On a grid, they get a noise too small to matter."""

from dataclasses import replace

import numpy as np

from .._errors import ModelError, channel_prefix
from .._formula.graph import COMPARISONS, component, depends_on, value_of, walk
from .._laws.continuous import Normal
from .._laws.distribution import Distribution, Independent, PointMass
from .._laws.law import describe
from .._observations.datum_law import score
from .._observations.observation import Link
from .._observations.sampled import SampleLink
from .._problem import Problem

_X = component(0)


def with_densities(problem: Problem, diffuses: bool) -> Problem:
    dynamics = problem.dynamics
    laws = [dynamics.initial, *[dynamics.kernel or dynamics.leap] * dynamics.has_jumps]
    if dynamics.only_jumps and all(law and law.discrete for law in laws):
        return problem
    links = list(problem.links)
    for k, link in enumerate(links):
        if not isinstance(link, SampleLink) or not _pins_the_state(link.law):
            continue
        shown = link.law.draw()
        while len(shown) == 1 and shown[0].op == "check":
            shown = [shown[0].args[0]]
        if not (diffuses and len(shown) == 1 and shown[0] is _X):
            raise ModelError(
                f"{channel_prefix(problem.keys[k])}law has no noise, which Grid allows only for a "
                "signal that diffuses and a law that is the state itself; transform the data to "
                "match, or add noise, as in jf.Normal(..., sd)"
            )
        links[k] = _blurred(problem, link)
    return replace(problem, links=links)


def _pins_the_state(law: Distribution) -> bool:
    if isinstance(law, Independent):
        return any(_pins_the_state(part) for part, _ in law.parts)
    return (
        isinstance(law, PointMass)
        and depends_on([law.value], _X)
        and not any(node.op in (*COMPARISONS, "floor", "rint") for node in walk([law.value]))
    )


def _blurred(problem: Problem, link: SampleLink) -> Link:
    """A sample that only repeats what is certain is left out, as it has no density."""
    rows, initial = link.rows, problem.dynamics.initial
    start = value_of(initial.value) if isinstance(initial, PointMass) else None
    values, changes = rows.values.copy(), [np.empty(0)]
    for record, time in enumerate(problem.starts):
        own = values[rows.span(record), 0]
        seen = np.flatnonzero(~np.isnan(own))
        steps = np.diff(own[seen], prepend=np.nan if start is None else start)
        gaps = np.diff(rows.times[rows.span(record)][seen], prepend=time)
        own[seen[(gaps == 0) & (np.abs(steps) <= 1e-9 * np.abs(own[seen]))]] = np.nan
        changes.append(np.abs(steps[np.abs(steps) > 0]))
    sizes = np.concatenate(changes)
    level = np.nanmax(np.abs(rows.values), initial=0)
    sd = max(1e-6 * np.median(sizes) if len(sizes) else 0, 1e-11 * level) or 1e-9
    law = describe(Normal(_X, sd), "law")
    inputs, factor = score(law, values, "law")
    return SampleLink(rows=rows.with_values(values), factor=factor, inputs=inputs, law=law)
