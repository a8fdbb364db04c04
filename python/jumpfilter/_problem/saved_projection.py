"""The state that finite state projection saves between chunks, so that particles can go on from it.

See `ProjectedLaw::transfer` in the core for the order.
"""

import numpy as np

from .._base.arrays import Floats
from .._base.native import core

_HEAD = 5  # numbers before the flags of the resets


def is_projection(state: Floats | None) -> bool:
    return state is not None and len(state) > 0 and state[0] == core.PROJECTION_MARK


def sample_projection(
    state: Floats, species: int, count: int, generator: np.random.Generator
) -> tuple[float, Floats]:
    """The loglik so far, and (count, species) draws with any reset that is due applied."""
    rows = state[_HEAD + species + 1 :].reshape(-1, species + 2)
    drawn = generator.choice(rows[:, :species], count, p=rows[:, species] / rows[:, species].sum())
    return float(state[1]), np.where(state[_HEAD : _HEAD + species] != 0, 0, drawn)
