"""A signal as expressions: it flows, and at some rate it jumps."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from .._errors import ModelError
from .._formula.graph import DURATION, value_of
from .._formula.program import compile_program
from .._formula.symbolic import Expr
from .._keeper import Keeper
from .._laws.distribution import Distribution
from .._native import core


class Deferred(Sequence[Expr]):
    """Expressions that are built on first use, as an exact filter never needs them."""

    def __init__(self, build: Callable[[], Sequence[Expr]]) -> None:
        self._build, self._kept = build, Keeper()

    @property
    def _items(self) -> Sequence[Expr]:
        return self._kept(None, self._build)

    def __getitem__(self, index: Any) -> Any:
        return self._items[index]

    def __len__(self) -> int:
        return len(self._items)


@dataclass(frozen=True)
class Dynamics:
    """dX = drift dt + diffusion dW, and X moves to `jumped` at `rate`."""

    initial: Distribution
    drift: list[Expr]
    diffusion: list[list[Expr]]  # a row for each component
    rate: Expr
    jumped: Sequence[Expr]
    flow: Sequence[Expr]  # the state after DURATION without a jump
    noise: list[Expr]  # the normal draws that `flow` uses
    exact: bool  # `flow` and `rate` are right for any DURATION
    kernel: Distribution | None = None  # the law that `jumped` is a draw from, where it is known
    leap: Distribution | None = None  # or the law of what a jump adds; if multiplicative, of Y
    log_leap: bool = False  # `leap` is the law of log(1 + Y)
    chain: Any = None  # the MarkovChain, if the state is the index of one of its states
    switch: Any = None  # the MarkovChain, if the first hidden component is the index of a regime
    regimes: Sequence["Dynamics"] = ()
    attrition: Expr | None = None  # the rate at which a guided particle loses weight
    # See `Signal` in the core for the rest.
    hidden: int = 0
    warm_up: float = 0
    multiplicative: bool = False
    decay: list[float] = field(default_factory=list)
    kept: Keeper = field(default_factory=Keeper, init=False)  # so `replace` leaves it behind

    @property
    def size(self) -> int:
        return self.initial.size

    @property
    def shown(self) -> int:
        """The number of components that users see."""
        return self.size - self.hidden

    @property
    def vector(self) -> bool:
        """Whether users see the state as one."""
        return (self.regimes[0] if self.regimes else self).initial.vector

    @property
    def has_jumps(self) -> bool:
        return value_of(self.rate) != 0

    @property
    def only_jumps(self) -> bool:
        return all(value_of(a) == 0 for row in (self.drift, *self.diffusion) for a in row)

    def require_pure_jumps(self) -> None:
        if not self.only_jumps:
            raise ModelError(
                "NoiseFree needs a signal that moves only by jumps, such as a MarkovChain or a "
                "JumpProcess, but this one drifts or diffuses; use Sampled or WhiteNoise for it"
            )

    def stepping(self) -> list[Expr]:
        """All that is computed at each step."""
        return [*self.flow, self.rate, *(self.jumped if self.has_jumps else [])]

    def compiled(self) -> core.Signal:
        return self.kept("signal", self._compile)

    def _compile(self) -> core.Signal:
        return core.Signal(
            compile_program(self.initial.draw(), self.size),
            compile_program(self.flow, self.size, [DURATION], in_place=True),
            compile_program([self.rate], self.size) if self.has_jumps else None,
            compile_program(self.jumped, self.size, in_place=True) if self.has_jumps else None,
            self.warm_up,
            self.multiplicative,
            self.decay,
            self.hidden,
            self.attrition is not None,
        )
