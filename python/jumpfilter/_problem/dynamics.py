"""A signal as expressions: it flows, and at some rate it jumps."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from .._base.arrays import Floats
from .._base.cache import Cache
from .._base.errors import ModelError
from .._base.native import core
from .._formula.graph import DURATION, value_of
from .._formula.program import NO_VALUES, Formula, Numbers, bind_optional
from .._formula.symbolic import Expr
from .._laws.distribution import Distribution
from .chain import FiniteChain


class Deferred(Sequence[Expr]):
    """Expressions that are built on first use, as an exact filter never needs them."""

    def __init__(self, build: Callable[[], Sequence[Expr]]) -> None:
        self._build, self._cache = build, Cache()

    @property
    def _items(self) -> Sequence[Expr]:
        return self._cache(None, self._build)

    def __getitem__(self, index: Any) -> Any:
        return self._items[index]

    def __len__(self) -> int:
        return len(self._items)


# The initial law, the flow, the rate, the jump, and the warm-up followed by the decays.
_Programs = tuple[Formula, Formula, Formula | None, Formula | None, Numbers]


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
    jump_size: Distribution | None = None  # or the law of what a jump adds; if multiplicative, of Y
    is_log_size: bool = False  # `jump_size` is the law of log(1 + Y)
    chain: FiniteChain | None = None  # if the state is the index of one of its states
    switch: FiniteChain | None = None  # if the first hidden component is the index of a regime
    regimes: Sequence["Dynamics"] = ()
    killing_rate: Expr | None = None  # the rate at which a guided particle loses weight
    names: Sequence[str] | None = None  # of the components that users see
    kind: str = "jump-diffusion"  # each method lists the kinds that it knows
    # See `Signal` in the core for the rest.
    hidden: int = 0
    warm_up: float | Expr = 0
    multiplicative: bool = False
    decay: list[float | Expr] = field(default_factory=list)
    cache: Cache = field(default_factory=Cache, init=False)  # so `replace` leaves it behind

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
    def finite_part(self) -> FiniteChain | None:
        """The chain whose states have probabilities to report."""
        return self.chain or self.switch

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

    def coefficients(self) -> list[Expr]:
        return [*self.drift, *(a for row in self.diffusion for a in row), self.rate]

    def stepping(self) -> list[Expr]:
        """All that is computed at each step."""
        return [*self.flow, self.rate, *(self.jumped if self.has_jumps else [])]

    def compiled(self, values: Floats = NO_VALUES) -> core.Signal:
        if len(values) == 0:
            return self.cache("signal", lambda: self._bound(values))
        return self._bound(values)

    def _bound(self, values: Floats) -> core.Signal:
        initial, flow, rate, jumped, numbers = self.compile()
        warm_up, *decay = numbers.at(values).tolist()
        return core.Signal(
            initial.at(values),
            flow.at(values),
            bind_optional(rate, values),
            bind_optional(jumped, values),
            warm_up,
            self.multiplicative,
            decay,
            self.hidden,
            self.killing_rate is not None,
            self.names or (),
        )

    def compile(self) -> _Programs:
        return self.cache("programs", self._compile)

    def _compile(self) -> _Programs:
        return (
            Formula(self.initial.draw(), self.size),
            Formula(self.flow, self.size, [DURATION], in_place=True),
            Formula([self.rate], self.size) if self.has_jumps else None,
            Formula(self.jumped, self.size, in_place=True) if self.has_jumps else None,
            Numbers([self.warm_up, *self.decay]),
        )
