"""Simulates events whose rates depend on the earlier ones, along given paths of the signal."""

from collections.abc import Sequence

import numpy as np

from .._base.arrays import Floats
from .._base.errors import ModelError
from .._base.native import core
from .._formula.graph import ZERO, new_inputs, state, substitute, walk
from .._formula.program import Formula
from .._formula.scope import name_of
from .._formula.symbolic import Expr
from .._problem.event_sums import MOST_EVENTS
from .source import Source

MOST_DECAYING_EVENTS = 10**7


class ExcitedEvents:
    """For a state of that size."""

    def __init__(self, source: Source, size: int) -> None:
        sums, nodes = source.sums, [own.node for own in source.sums]
        if source.is_called_back:
            raise ModelError(
                "a function that calls a History must be traceable to be simulated or forecast; "
                "write it with NumPy's functions"
            )
        read = {id(x): x for own in sums for x in own.sources}.values()
        marks = [x.payload for x in read if name_of(x) is None]
        if marks and max(marks) >= len(source.mark):
            raise ModelError(
                "the kernel of a History reads a mark that the PointProcess cannot draw; give it "
                "mark=, with the law of all that the kernel reads"
            )
        named = [x for x in read if name_of(x) is not None]
        described = [*source.mark, *(source.input(name_of(x)) for x in named)]
        columns, (*values, kind) = [*state(len(source.mark)), *named], new_inputs(len(sums) + 1)
        self._width, self._marks = 2 + max(len(described), 1), len(source.mark)
        lags = np.unique(np.concatenate([own.lags for own in sums]))
        self._recent = [x for own in sums if len(lags) for x in own.events.times.tolist()]
        is_decaying = all(own.rate is not None for own in sums)
        self._core = core.ExcitedEvents(
            Formula(substitute(source.rates, nodes, values), size, values).at(),
            Formula(substitute(described, nodes, values) or [ZERO], size, [*values, kind]).at(),
            [own.routine(columns) for own in sums],
            [own.kind for own in sums],
            lags.tolist(),
            MOST_DECAYING_EVENTS if is_decaying else MOST_EVENTS // 10,
        )

    def draw(
        self, times: Floats, states: Floats, key: Sequence[int]
    ) -> tuple[Floats, Floats, Floats]:
        """The times, the kinds and the marks, for a signal that holds each state from its time."""
        events = self._core.simulate(times, states[None], self._recent, False, key)[0]
        rows = events.reshape(-1, self._width)
        return rows[:, 0], rows[:, 1], rows[:, 2 : 2 + self._marks]

    def mean_rates(self, times: Floats, states: Floats, key: Sequence[int]) -> Floats:
        """(times, kinds), over (paths, times, components) states."""
        return np.asarray(
            self._core.simulate(times, states, self._recent, True, key)[1].mean(axis=0)
        )


def reads_state(source: Source) -> bool:
    return any(
        x.op == "input" and isinstance(x.payload, int) for x in walk([*source.rates, *source.mark])
    )


def without_history(source: Source) -> list[Expr]:
    """Its rates if there had been no event."""
    return substitute(source.rates, [own.node for own in source.sums], [0] * len(source.sums))
