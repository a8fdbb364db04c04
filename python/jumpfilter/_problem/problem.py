"""A model in the form that the methods read. It holds no data, so it is prepared only once."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

from .._base.cache import Cache
from .._base.errors import ModelError, channel_prefix
from .._formula.breaks import Breaks
from .._formula.symbolic import Expr
from .dynamics import Dynamics
from .not_applicable import NotApplicable
from .terms import ApparentLabelTerm, EventTerm, LabelTerm, LikelihoodTerm


@dataclass(frozen=True, eq=False)
class Problem:
    dynamics: Dynamics
    terms: Sequence[LikelihoodTerm] = ()
    keys: Sequence[Any] = ()  # the channel that each term belongs to
    breaks: Breaks = field(default_factory=Breaks)
    slow_functions: Sequence[str] = ()  # why each is called back
    # Release 1 may have used particles for it, so programs may read the `ess` of an exact filter.
    keeps_ess: bool = False
    inputs: Sequence[
        str
    ] = ()  # whose symbols its rates read; only a chain's exact filter knows them
    cache: Cache = field(default_factory=Cache, init=False)  # so `replace` leaves it behind

    def expressions(self) -> list[Expr]:
        """All that is computed at each step."""
        return self.dynamics.stepping() + [x for term in self.terms for x in term.expressions()]

    def label_terms(self) -> dict[int, LabelTerm]:
        """By their places among the terms."""
        return {k: term for k, term in enumerate(self.terms) if isinstance(term, LabelTerm)}

    @property
    def has_history(self) -> bool:
        return any(isinstance(term, EventTerm) and term.sums for term in self.terms)

    @property
    def has_resets(self) -> bool:
        return any(term.reset for term in self.terms)

    def require_kinds(
        self, dynamics: Collection[str], terms: Collection[str], resets: bool = False
    ) -> None:
        """A method calls this with all that it knows."""
        if self.dynamics.kind not in dynamics:
            raise NotApplicable(f"it does not know a signal of the kind {self.dynamics.kind!r}")
        if self.has_resets and not resets:
            raise NotApplicable("it cannot reset components of this signal")
        for key, term in zip(self.keys, self.terms, strict=True):
            if term.kind == ApparentLabelTerm.KIND and term.kind not in terms:
                raise ModelError(f"{term.kind} needs jf.Exact(); leave out method and jumps")
            if term.kind not in terms:
                raise NotApplicable(
                    f"{channel_prefix(key)}it does not know data of the kind {term.kind!r}"
                )

    def require_densities(self) -> None:
        for term in self.terms:
            if term.no_density_reason:
                raise ModelError(term.no_density_reason)
