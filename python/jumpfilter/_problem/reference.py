"""The loglik under the reference measure, where the data say nothing of the signal."""

from dataclasses import dataclass

import numpy as np

from .._base.arrays import Floats
from .._data.rows import Rows
from .task import FilterTask


@dataclass(frozen=True)
class Reference:
    """Of one term: a term for each of its rows, and one per unit of time."""

    rows: Rows
    terms: Floats
    rate: float

    def until(self, record: int, times: Floats | float) -> Floats:
        own, start = self.rows.span(record), self.rows.starts[record]
        totals = np.concatenate([[0], np.cumsum(self.terms[own])])
        found = totals[np.searchsorted(self.rows.times[own], times, "right")]
        if self.rate:
            found += self.rate * (np.clip(times, start, self.rows.ends[record]) - start)
        return np.asarray(found)


def references(task: FilterTask) -> list[Reference]:
    pairs = zip(task.problem.terms, task.dataset.rows, strict=True)
    return task.dataset.cache(
        (Reference, task.problem),
        lambda: [Reference(rows, *own) for term, rows in pairs if (own := term.reference(rows))],
    )
