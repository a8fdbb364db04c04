"""A problem together with its records, and with what is to be reported on them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Floats
from .._base.errors import ImpossibleData, ModelError
from .._base.time import Axis, Times
from .._data.rows import Rows
from .._formula.program import NO_VALUES
from .._formula.symbolic import Expr
from .chain import FiniteChain
from .dataset import Dataset
from .problem import Problem
from .terms import LabelTerm, NoiseTerm


@dataclass(frozen=True, eq=False)
class Expectations:
    """The functions of `expect`, as arrays of expressions by name."""

    arrays: dict[Any, np.ndarray[Any, Any]] = field(default_factory=dict)
    slow_functions: Sequence[str] = ()

    @property
    def outputs(self) -> list[Expr]:
        return [node for values in self.arrays.values() for node in values.flat]


NO_EXPECTATIONS = Expectations()


@dataclass(eq=False, slots=True)  # not frozen, which would slow down each online update
class FilterTask:
    model: Any
    traced: Any  # the model as it was traced
    problem: Problem
    dataset: Dataset
    records: Sequence[dict[Any, Any]]  # the data of each record as it was given, by channel
    # The index of the first record, for messages and random keys; None if there is only one record.
    first_number: int | None
    axis: Axis
    at: Sequence[Times] | None  # None if only the likelihood is wanted
    expect: Expectations
    inputs: Rows | None = None  # the values of those of the problem, from each time on

    @property
    def slow_functions(self) -> list[str]:
        return [*self.problem.slow_functions, *self.expect.slow_functions]

    def reports(self) -> list[Floats] | None:
        return [times.numbers for times in self.at] if self.at else None

    def breaks(self, values: Floats = NO_VALUES) -> Floats:
        dataset, breaks = self.dataset, self.problem.breaks
        if breaks.parameters or breaks.is_empty:
            return breaks.between(dataset.start, dataset.end, values)
        return dataset.cache(breaks, lambda: breaks.between(dataset.start, dataset.end))

    def record(self, index: int) -> "FilterTask":
        own = slice(index, index + 1)
        return replace(
            self,
            dataset=self.dataset.record(index),
            records=self.records[own],
            first_number=None if self.first_number is None else self.number(index),
            at=self.at and self.at[own],
            inputs=self.inputs and self.inputs.record(index),
        )

    def number(self, record: int) -> int:
        return (self.first_number or 0) + record

    def name(self, record: int) -> str:
        return "" if self.first_number is None else f"record {self.first_number + record}: "

    def first_labels(self) -> tuple[LabelTerm, list[int], NDArray[np.int64]]:
        """For `initial="entry"`: the term that the records begin with, the distinct labels that
        they begin in, and which of those each record has."""
        for index, term in self.problem.label_terms().items():
            rows = self.dataset.rows[index]
            if np.diff(rows.offsets).all() and np.array_equal(rows.starts, self.dataset.starts):
                firsts = np.array(term.codes)[rows.values[rows.offsets[:-1], 0].astype(int)]
                labels, choices = np.unique(firsts, return_inverse=True)
                return term, labels.tolist(), choices
        raise ModelError(
            "initial='entry' needs a NoiseFree channel whose dwells begin where the data does; "
            "otherwise use 'stationary'"
        )

    def initial_laws(self, chain: FiniteChain, entering: bool = True) -> tuple[Floats, Any]:
        """A chain's initial laws by rows, and the row that each record starts from."""
        if not (chain.enters and entering):
            return chain.initial_law()[None], np.zeros(self.dataset.count, np.int64)
        term, labels, choices = self.dataset.cache(self.problem, self.first_labels)
        return np.array([chain.entry_law(term.labelling.by_state, x) for x in labels]), choices

    def impossible(
        self, record: int, time: float, term: int, row: int, judge: str = ""
    ) -> ImpossibleData:
        key = self.problem.keys[term]
        times = self.records[record][key]._reports
        if self.problem.terms[term].kind == NoiseTerm.KIND:  # its bins may have been merged
            row = int(np.searchsorted(times.numbers, time))
        stamp = times.given[row]
        error = ImpossibleData(
            f"{self.name(record)}the datum at index {row}"
            f"{'' if key is None else f' of channel {key!r}'}, at time {stamp}, has probability "
            f"zero under the model{judge and f', as far as its {judge} can tell'}"
        )
        error.index, error.time, error.channel = row, stamp, key
        return error
