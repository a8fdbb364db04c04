"""What the noise-free channels of one record demand together.

Each channel sets one condition: the place of a label, ANY, or ANY_BUT - place.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._base.arrays import Floats
from .._base.native import core
from .._data.dwells import LEAVES
from .._data.rows import Rows
from .._formula.graph import state, substitute
from .._formula.rules import where
from .._formula.symbolic import Expr, lift
from .dataset import Dataset
from .network import Network
from .problem import Problem
from .task import FilterTask
from .terms import Labelling

ANY = core.ANY_LABEL
ANY_BUT = ANY - 1


def meets(labels: Sequence[Any], conditions: Sequence[Any]) -> Expr:
    met = lift(True)
    for label, wanted in zip(labels, map(lift, conditions), strict=True):
        met &= where(wanted >= 0, wanted == label, ANY_BUT - wanted != label)
    return met


def allowed_propensities(
    network: Network, labels: Sequence[Expr], conditions: Sequence[Any]
) -> list[Expr]:
    """Zero for each reaction after which the labels would not meet the conditions."""
    x = state(network.species)
    return [
        where(meets(substitute(labels, x, network.after(own)), conditions), own.propensity, 0)
        for own in network.reactions
    ]


def changes_of_label(labelling: Labelling, rate_into: Callable[[Any], Expr]) -> list[Expr]:
    """The intensity of each label, from the rate of the jumps that meet a condition. A count has
    only one, that of any change."""
    if labelling.is_count:
        return [rate_into(ANY_BUT - labelling.index)]
    return [where(labelling.index == k, 0, rate_into(k)) for k in range(len(labelling.labels))]


def with_merged_labels(problem: Problem, dataset: Dataset) -> Dataset:
    """The rows of all noise-free terms are merged and put first, and those terms keep none.

    A merged row holds the conditions from then on, and whether the signal jumps to meet them.
    """
    terms = problem.label_terms()
    each = [
        _merged([(term.codes, dataset.rows[k].record(r)) for k, term in terms.items()])
        for r in range(dataset.count)
    ]
    rest = [rows.emptied() if k in terms else rows for k, rows in enumerate(dataset.rows)]
    return dataset.with_rows([Rows.join(*zip(*each, strict=True)), *rest])


def _merged(
    channels: Sequence[tuple[list[int], Rows]],
) -> tuple[tuple[float, float], Floats, Floats]:
    """The window, the times and the values of one record."""
    changes: list[Any] = []  # time, order at that time, channel, condition, jump
    for channel, (places, own_rows) in enumerate(channels):
        times, codes = own_rows.times, own_rows.values[:, 0].astype(int)
        if len(times) == 0:
            continue
        order = np.arange(len(times)) - np.searchsorted(times, times)
        wanted = np.array(places)[codes[:-1]]
        leaves = codes[-1] == LEAVES
        wanted = np.append(wanted, ANY_BUT - wanted[-1] if leaves else wanted[-1])
        jumps = np.append(np.arange(len(times) - 1) > 0, leaves)
        changes.append(np.column_stack([times, order, np.full(len(times), channel), wanted, jumps]))
        changes.append([[times[-1], np.inf, channel, ANY, False]])
    table = np.concatenate(changes) if changes else np.empty((0, 5))
    moments, rows = np.unique(table[:, :2], axis=0, return_inverse=True)
    values = np.zeros((len(moments), len(channels) + 1))
    np.maximum.at(values[:, -1], rows.ravel(), table[:, 4])
    for channel in range(len(channels)):
        own = table[:, 2] == channel
        latest = np.searchsorted(rows.ravel()[own], np.arange(len(moments)), side="right")
        values[:, channel] = np.append(ANY, table[own, 3])[latest]
    window = min(x.starts[0] for _, x in channels), max(x.ends[0] for _, x in channels)
    return window, np.ascontiguousarray(moments[:, 0]), values


def locate(
    task: FilterTask, record: int, time: float, channel: int, row: int
) -> tuple[float, int, int]:
    """The term and row of a datum, for a method that puts the merged rows before the terms'."""
    if not (labelled := task.problem.label_terms()):
        return time, channel, row
    if channel > 0:
        return time, channel - 1, row
    times = {k: task.dataset.rows[k].record(record).times for k in labelled}
    latest = {k: int(np.searchsorted(own, time, "right")) - 1 for k, own in times.items()}
    term = max(
        (k for k in latest if latest[k] >= 0),
        key=lambda k: times[k][latest[k]],
        default=next(iter(latest)),
    )
    return time, term, max(latest[term], 0)
