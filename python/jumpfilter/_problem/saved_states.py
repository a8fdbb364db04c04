"""The states that exact filters save between chunks, where particles may have to go on from them.

Each begins with a mark. See `ProjectedLaw::transfer` in the core for that of a projection.
"""

from typing import NamedTuple

import numpy as np

from .._base.arrays import Floats
from .._base.native import core

_HEAD = 5  # numbers before the flags of the resets


_SAMPLE_MARK = -1.25e301


class LastSample(NamedTuple):
    """Of a signal that is seen whole. Before the first, it has the start and a state of NaN."""

    loglik: float
    time: float
    state: Floats

    def saved(self) -> Floats:
        return np.array([_SAMPLE_MARK, self.loglik, self.time, *self.state])


def last_sample(state: Floats | None) -> LastSample | None:
    if state is None or len(state) < 4 or state[0] != _SAMPLE_MARK:
        return None
    return LastSample(state.item(1), state.item(2), state[3:])


def is_exact(state: Floats | None) -> bool:
    return is_projection(state) or last_sample(state) is not None


def is_projection(state: Floats | None) -> bool:
    return state is not None and len(state) > 0 and state[0] == core.PROJECTION_MARK


def sample_projection(
    state: Floats, species: int, count: int, generator: np.random.Generator
) -> tuple[float, Floats]:
    """The loglik so far, and (count, species) draws with any reset that is due applied."""
    rows = state[_HEAD + species + 1 :].reshape(-1, species + 2)
    drawn = generator.choice(rows[:, :species], count, p=rows[:, species] / rows[:, species].sum())
    return float(state[1]), np.where(state[_HEAD : _HEAD + species] != 0, 0, drawn)
