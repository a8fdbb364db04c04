"""A longest step that changes along a record."""

import math
from dataclasses import dataclass

import numpy as np

from .._base.arrays import Floats


@dataclass(frozen=True, eq=False)
class Schedule:
    """No step between edges[k] and edges[k + 1] is longer than steps[k]."""

    edges: Floats
    steps: Floats

    @staticmethod
    def of(edges: Floats, steps: Floats) -> "Schedule":
        """Neighbours with one step are joined."""
        firsts = np.flatnonzero(np.append(True, steps[1:] != steps[:-1]))
        return Schedule(np.append(edges[firsts], edges[-1]), steps[firsts])

    @property
    def count(self) -> float:
        """Of its steps, roughly."""
        return float(np.sum(np.maximum(np.diff(self.edges) / self.steps, 1)))

    def shortest_within(self, edges: Floats) -> Floats:
        """For each stretch between other edges. Outside its own there is no limit."""
        cuts = np.union1d(edges, np.clip(self.edges, edges[0], edges[-1]))
        steps = np.concatenate([[math.inf], self.steps, [math.inf]])
        own = steps[np.searchsorted(self.edges, cuts[:-1], "right")]
        return np.minimum.reduceat(own, np.searchsorted(cuts, edges[:-1]))

    def with_limits_of(self, other: "Schedule") -> "Schedule":
        edges = np.union1d(self.edges, other.edges)
        return Schedule.of(edges, np.minimum(*(x.shortest_within(edges) for x in (self, other))))


Step = float | Schedule


def shortest(step: Step) -> float:
    return float(step.steps.min()) if isinstance(step, Schedule) else step
