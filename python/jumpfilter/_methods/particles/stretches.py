"""Cuts a record into the stretches of time on which the bias of a step is measured."""

import math
from collections.abc import Sequence

import numpy as np

from ..._base.arrays import Floats
from ..._problem.schedule import Schedule, Step

_MOST_FEATURES = 1024
LEAST_SAVING = 4  # in the number of steps, for which the step is allowed to vary


class Stretches:
    """`limits` are the longest steps that resolve the model's functions of time."""

    def __init__(
        self,
        knots: Floats,
        windows: Sequence[tuple[float, float]],
        breaks: Floats,
        mesh: Schedule | None,
    ) -> None:
        start, end = knots[[0, -1]]
        features = _features(breaks[(start < breaks) & (breaks < end)], mesh, start, end)
        regular = _regular_edges(knots, windows)
        nearest = np.abs(regular[:, None] - features).min(axis=1)
        self.edges = np.union1d(regular[nearest > 1e-9 * (end - start)], features)
        self.widths = np.diff(self.edges)
        unlimited = np.full(len(self.widths), math.inf)
        self.limits = mesh.shortest_within(self.edges) if mesh else unlimited
        lengths = np.diff(features)[np.searchsorted(features, self.edges[:-1], "right") - 1]
        sizes = np.floor(
            np.log2(np.minimum([lengths, self.limits], end - start) / (end - start)) / 2 + 0.01
        )
        self._classes = np.unique(sizes.T, axis=0, return_inverse=True)[1].ravel()

    def cautious(self, steps: Floats) -> Floats:
        """A pilot sees the state at one instant of a stretch, and may miss what recurs.

        So a stretch takes the shortest step of all later ones in which the model is alike in time.
        """
        steps = steps.copy()
        for own in (self._classes == k for k in range(self._classes.max() + 1)):
            steps[own] = np.minimum.accumulate(steps[own][::-1])[::-1]
        return steps

    def count(self, steps: Floats) -> float:
        return float(np.sum(self.widths / steps))

    def step(self, steps: Floats) -> Step:
        return steps.item(0) if np.ptp(steps) == 0 else Schedule.of(self.edges, steps)


def _features(breaks: Floats, mesh: Schedule | None, start: float, end: float) -> Floats:
    """The ends of the record, its breaks, and where the mesh changes much."""
    edges = [[start, end], breaks if len(breaks) <= _MOST_FEATURES else []]
    if mesh and (end - start) / mesh.steps.min() > 2 * LEAST_SAVING * mesh.count:
        levels = np.log2(np.minimum(mesh.steps, end - start) / mesh.steps.min())
        for coarseness in (1, 2, 4, 8, 16, 64):
            own = Schedule.of(mesh.edges, np.floor(levels / coarseness + 0.01)).edges
            if len(own) <= _MOST_FEATURES:
                edges.append(own)
                break
    return np.unique(np.concatenate(edges))


def _regular_edges(knots: Floats, windows: Sequence[tuple[float, float]]) -> Floats:
    """Edges that are even in time, even in the data, and closer together near the start."""
    start, span = knots[0], knots[-1] - knots[0]
    halvings = int(np.clip(np.log2(span / (knots[1] - start)) + 1e-3, 0, 24))
    shares = [np.linspace(0, 1, 33), 0.5 ** np.arange(halvings + 1)]
    shares.append((knots[:: max(1, len(knots) // 32)] - start) / span)
    shares += [(np.linspace(*window, 9) - start) / span for window in windows]
    # Rounded, so that the same data in another unit gets the same stretches.
    coarse = np.unique(np.round(np.concatenate(shares) * 1021) / 1021)
    return np.asarray(np.minimum(start + span * np.union1d(coarse, shares[1][10:]), knots[-1]))
