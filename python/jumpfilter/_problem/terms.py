"""The terms of the likelihood: something integrated along the path, and a factor at each datum.

A term holds expressions and no data, so that a method can compile it once for all records. Its
`kind` names the form that it has. Each method lists the kinds that it knows and refuses the rest.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._base.arrays import Floats
from .._base.errors import ModelError
from .._data.rows import Rows
from .._formula.graph import Rule, component, depends_on, is_fixed, new_inputs, require, substitute
from .._formula.program import NO_VALUES, Formula, Numbers
from .._formula.rules import where
from .._formula.symbolic import Expr, lift
from .._laws.continuous import LOG_ROOT_2PI
from .._laws.distribution import Distribution
from .event_sums import EventSum
from .linear_model import LinearData, Matrix, linear_in_steps, linear_law
from .not_applicable import NotApplicable


@dataclass(frozen=True)
class Integrand:
    values: list[Expr]
    noise: list[Expr]  # the variance per unit of time with which the data shows each integral
    running: bool  # a running weight, and not integrals over bins


@dataclass(frozen=True, kw_only=True, eq=False)
class LikelihoodTerm:
    """See `Channel` in the core. Particles can take any term that these fields describe in full."""

    factor: Expr  # its log, at a row of data
    inputs: list[Expr]  # those of `factor` after the state: the integrals, then the row
    integrand: Integrand | None = None
    intensity_shape: tuple[int, ...] | None = None
    gaps: tuple[bool, ...] = ()  # whether each of a row's values may be missing
    no_density_reason: str | None = None  # if it is set, `factor` means nothing
    moved: Sequence[Expr] = ()  # the state after a row, if the row changes it
    reset: Mapping[int, Expr] = field(default_factory=dict)  # components, just after a row's time
    restart: Sequence[Expr] = ()  # the factor and the state of a fresh start, if rows restrict it
    named: Sequence[str] = ()  # the record's inputs whose values end each row

    KIND = "weights"

    @property
    def kind(self) -> str:
        """A subclass that declares none is unknown, and is not taken for its base."""
        return str(vars(type(self)).get("KIND", type(self).__name__))

    def expressions(self) -> list[Expr]:
        """All that a particle computes for it."""
        integrand = self.integrand.values if self.integrand else []
        return [self.factor, *integrand, *self.moved, *self.restart]

    def definition(self) -> list[Expr]:
        """Expressions that differ between any two terms that differ."""
        return self.expressions()

    def reference(self, rows: Rows) -> tuple[Floats, float] | None:
        """The terms and the rate of a `Reference`, unless they are zero."""
        return None

    def linear_gaussian(self, size: int, prefix: str) -> LinearData:
        """Its form for a state of that size, if it has one. Reasons begin with the prefix."""
        raise NotApplicable(f"{prefix}events or labels are not linear-Gaussian data")

    def columns(self, count: int) -> Sequence[int]:
        """The places of a row's `count` values among the columns of the data."""
        return range(count)

    def data_rows(self, times: Floats, data: Any) -> Any:
        """The rows of the data that its own rows, at these times, stand for."""
        return np.arange(len(times))

    def factor_at_one_state(self, width: Expr) -> Expr:
        """That of a bin throughout which the state stood still. It reads no integrals."""
        assert self.integrand is not None
        integrals = [x * width for x in self.integrand.values]
        return substitute([self.factor], self.inputs[: len(integrals)], integrals)[0]


@dataclass(frozen=True, kw_only=True, eq=False)
class SampleTerm(LikelihoodTerm):
    """A row is a draw from `law`."""

    law: Distribution

    KIND = "samples"

    def definition(self) -> list[Expr]:
        return [*self.expressions(), *self.law.draw()]

    def linear_gaussian(self, size: int, prefix: str) -> LinearData:
        return LinearData(*linear_law(self.law, size, f"{prefix}law"), integrated=False)


@dataclass(frozen=True, kw_only=True, eq=False)
class NoiseTerm(LikelihoodTerm):
    """A row is the increments of some components of Z, then the width of their bin."""

    h: list[Expr]
    cov: Matrix  # of the noise over unit time
    components: list[int]

    KIND = "increments"

    def definition(self) -> list[Expr]:
        return [*self.expressions(), *(entry for row in self.cov for entry in row)]

    def reference(self, rows: Rows) -> tuple[Floats, float]:
        """The density of the increments if Z were the noise alone."""
        if not is_fixed(a for row in self.cov for a in row):
            density, zeros = Formula([self.factor], 0, self.inputs), [0] * len(self.h)
            return density(rows.times, rows.values[:, :0], *zeros, *rows.values.T)[0], 0
        increments, widths, cov = rows.values[:, :-1], rows.values[:, -1], Numbers(self.cov).at()
        seen, terms = ~np.isnan(increments), np.zeros(len(widths))
        whole = seen.all()
        for pattern in seen[:1] if whole else np.unique(seen, axis=0):
            own = slice(None) if whole else (seen == pattern).all(axis=1)
            factor = np.linalg.cholesky(cov[np.ix_(pattern, pattern)])
            white = increments[own][:, pattern] @ np.linalg.inv(factor).T
            scale = pattern.sum() * (LOG_ROOT_2PI + np.log(widths[own]) / 2)
            squares = np.einsum("ij,ij->i", white, white) / widths[own]
            terms[own] = -squares / 2 - scale - np.log(np.diag(factor)).sum()
        return terms, 0

    def cov_at(self, times: Floats, values: Floats = NO_VALUES) -> Floats:
        """(times, k, k), for the bins that end at those times."""
        found = Formula([a for row in self.cov for a in row], 0)(
            times, np.empty((len(times), 0)), values=values
        )
        return found.T.reshape(len(times), len(self.h), len(self.h))

    def linear_gaussian(self, size: int, prefix: str) -> LinearData:
        return LinearData(linear_in_steps(self.h, size, f"{prefix}h"), self.cov, integrated=True)

    def columns(self, count: int) -> Sequence[int]:
        return self.components

    def data_rows(self, times: Floats, data: Any) -> Any:
        """Bins are merged across a gap in Z, and then stand at their right edge."""
        if len(times) == len(data.values):
            return np.arange(len(times))
        return np.searchsorted(data._reports.numbers, times)


@dataclass(frozen=True, kw_only=True, eq=False)
class EventTerm(LikelihoodTerm):
    """A row is an event, with its kind or its mark."""

    sums: Sequence[EventSum] = ()  # over the earlier events, which its rates read

    KIND = "events"

    def reference(self, rows: Rows) -> tuple[Floats, float]:
        kinds = math.prod(self.intensity_shape or ())
        unknown = np.isnan(rows.values).any(axis=1)  # such an event could be of any kind
        return unknown * np.log(kinds), -kinds


@dataclass(frozen=True, kw_only=True, eq=False)
class CountTerm(LikelihoodTerm):
    """A row is the number of events of each kind since the previous row."""

    KIND = "counts"

    def reference(self, rows: Rows) -> tuple[Floats, float]:
        masses, widths = Formula([self.factor], 0, self.inputs), rows.gaps()
        return masses(0, rows.values[:, :0], *[widths] * rows.values.shape[1], *rows.values.T)[0], 0


@dataclass(frozen=True)
class Labelling:
    labels: list[Any]  # sorted
    index: Expr  # the place of the state's label among them, or their number if it is not there
    complete: bool  # h has no other labels
    by_state: Any = None  # the same places, for a chain
    is_count: bool = False  # any whole number is a label, whose place is its `count_code`


def count_code(count: Any) -> Any:
    """0, -1, 1, -2 and so on take the places 0, 1, 2, 3. Any other number takes none of them."""
    return where(count == np.floor(count), abs(2 * count + 0.5) - 0.5, 0.5)


@dataclass(frozen=True, kw_only=True, eq=False)
class LabelTerm(LikelihoodTerm):
    """The rows are those of `Dwells`, and `codes` turns their numbers into places of labels."""

    labelling: Labelling
    codes: list[int]

    KIND = "labels"

    def expressions(self) -> list[Expr]:
        return [self.labelling.index]


@dataclass(frozen=True, kw_only=True, eq=False)
class ApparentLabelTerm(LabelTerm):
    """Two labels that are seen with a dead time, or in bursts."""

    dead_time: float

    KIND = "a dead time or a gap"

    def definition(self) -> list[Expr]:
        return [*self.expressions(), lift(self.dead_time)]


def columns_with_gaps(values: Floats) -> tuple[bool, ...]:
    if len(values) == 0 or not math.isnan(values.max(initial=0)):  # it needs no array of flags
        return (False,) * int(values.shape[1])
    return tuple(bool(np.isnan(column).any()) for column in values.T)


def seen_flags(row: Sequence[Expr], gaps: Sequence[bool]) -> list[Expr]:
    """Whether each entry of a row is present; a constant for a column that has no gaps."""
    return [y == y if has_gaps else lift(True) for y, has_gaps in zip(row, gaps, strict=True)]


def score(law: Distribution, gaps: Sequence[bool], owner: str) -> tuple[list[Expr], Expr]:
    """Inputs that stand for one row of values, and that row's log density."""
    row = new_inputs(law.size)
    rule = Rule(-np.inf, 1e300, "the law needs a finite density at the data")
    density = law.log_density(row, seen_flags(row, gaps))
    return row, require(density, rule, f"the log density of {owner}")


def require_steady_labels(
    labellings: Sequence[Labelling], resets: Sequence[Mapping[int, Expr]]
) -> None:
    indices = [labelling.index for labelling in labellings]
    if any(depends_on(indices, component(k)) for reset in resets for k in reset):
        raise ModelError(
            "NoiseFree reads a component that another channel resets, so its label would change "
            "with no jump; count the same thing in a second component, and reset that"
        )
