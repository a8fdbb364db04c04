"""A signal as expressions: it flows, and at some rate it jumps."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._base.arrays import Floats
from .._base.cache import Cache
from .._base.errors import ModelError
from .._base.native import core
from .._base.running import MOST_STEPS
from .._formula.breaks import CONSTANT, CURVED, time_degree
from .._formula.graph import DURATION, calls_back, component, is_fixed, state, substitute, value_of
from .._formula.program import NO_VALUES, Formula, Numbers, bind_optional
from .._formula.symbolic import Expr
from .._laws.distribution import Distribution
from .chain import FiniteChain
from .network import Network, total_of
from .network_programs import NetworkPrograms

_Result = TypeVar("_Result")


def naming_faults(run: Callable[[bool], _Result], is_lean: bool) -> _Result:
    """Calls run(is_lean). If a lean run fails, one with all the checks meets the same fault."""
    try:
        return run(is_lean)
    except ModelError as error:
        if not is_lean or type(error) is not ModelError:
            raise
    run(False)
    raise ModelError("the signal explodes; check its parameters, or pass a smaller max_step")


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


@dataclass(frozen=True)
class Clock:
    """See the core. The first components become `step` every `dt`."""

    step: Sequence[Expr]
    dt: float
    origin: int


class _Programs(NamedTuple):
    initial: Formula
    flow: Formula
    rate: Formula | None
    jumped: Formula | None
    numbers: Numbers  # the warm-up, and then the decays
    network: NetworkPrograms | None
    step: Formula | None
    reset: Formula | None


def changing(new: Mapping[int, Expr], size: int) -> Formula | None:
    """A program that replaces some components of the state, if there are any."""
    after = [new.get(k, x) for k, x in enumerate(state(size))]
    return Formula(after, size, in_place=True) if new else None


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
    order: int = 1  # that of `flow` in the weak sense, if it is not exact
    is_euler: bool = False  # a diffusion's plain steps, whose jumps may as well come at their ends
    is_unchecked: bool = False  # a state that is not finite is no error
    is_bridged: bool = False  # the step that ends at an exact sample is normal
    kernel: Distribution | None = None  # the law that `jumped` is a draw from, where it is known
    jump_size: Distribution | None = None  # or the law of what a jump adds; if multiplicative, of Y
    is_log_size: bool = False  # `jump_size` is the law of log(1 + Y)
    chain: FiniteChain | None = None  # if the state is the index of one of its states
    switch: FiniteChain | None = None  # if the first hidden component is the index of a regime
    regimes: Sequence["Dynamics"] = ()
    killing_rate: Expr | None = None  # the rate at which a guided particle loses weight
    network: Network | None = None  # the same jumps as reactions, which are then simulated as such
    clock: Clock | None = None
    reset: Mapping[int, Expr] = field(default_factory=dict)  # in a simulation, after each record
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

    def with_network(self, network: Network) -> "Dynamics":
        """It moves by these reactions alone."""
        x, weights = state(self.size), network.propensities
        return replace(
            self,
            rate=total_of(weights),
            jumped=Deferred(lambda: [*network.jumped(weights), *x[network.species :]]),
            flow=x,
            exact=True,
            network=network,
        )

    def without_network(self) -> "Dynamics":
        """For a signal that is to become part of another. Its rate is then held through a step."""
        if self.network is None:
            return self
        return replace(self, network=None, exact=time_degree([self.rate]) == CONSTANT)

    def require_few_steps(self, span: float) -> None:
        if self.clock and span / self.clock.dt > MOST_STEPS:
            raise ModelError(
                f"the signal would take {span / self.clock.dt:.3g} steps of {self.clock.dt:g}, and "
                f"the limit is {MOST_STEPS:.0e}; check the unit of its step"
            )

    def singular_rate_warnings(
        self, start: float, end: float, values: Floats = NO_VALUES
    ) -> list[str]:
        """A step holds the rate of jumps at its start, where it may be all but infinite."""
        if not (end > start and self._early_rates):
            return []
        times = start + (end - start) * np.repeat([1e-11, 1e-8], 16)
        first, later = (
            self._early_rates(times, np.zeros((32, self.size)), values=values)
            .reshape(2, -1)
            .max(axis=1)
        )
        if not (first > 35 * later and first * (end - start) > 1e5):
            return []
        return [
            f"the rate of jumps grows without bound towards time {start:g}, so far too many paths "
            "jump at once; keep it finite there, as with (t + c) in place of t, or use jf.Exact()"
        ]

    @functools.cached_property
    def _early_rates(self) -> Formula | None:
        if (
            not self.has_jumps
            or self.network
            or time_degree([self.rate]) != CURVED
            or calls_back([self.rate])
        ):
            return None
        return Formula(
            substitute([self.rate], state(self.size), self.initial.draw()), self.size, lenient=True
        )

    def require_pure_jumps(self) -> None:
        if self.clock:
            raise ModelError(
                "NoiseFree needs a signal that jumps at random times, but this one moves in steps; "
                "use Sampled for it, or leave the step out of Reactions"
            )
        if not self.only_jumps:
            raise ModelError(
                "NoiseFree needs a signal that moves only by jumps, such as a MarkovChain or a "
                "JumpProcess, but this one drifts or diffuses; use Sampled or WhiteNoise for it"
            )

    def coefficients(self) -> list[Expr]:
        return [*self.drift, *(a for row in self.diffusion for a in row), self.rate]

    def stepping(self) -> list[Expr]:
        """All that is computed at each step."""
        if self.network:
            return [self.rate, *([] if self.killing_rate is None else [self.killing_rate])]
        step = self.clock.step if self.clock else []
        return [*self.flow, *step, self.rate, *(self.jumped if self.has_jumps else [])]

    @property
    def jumps_last(self) -> bool:
        return self.is_euler and self.order == 1 and not self.exact

    @functools.cached_property
    def can_be_lean(self) -> bool:
        """See `Formula`. A function that is called back must never meet a state that is NaN."""
        return self.network is None and not calls_back(self.stepping())

    def compiled(
        self, values: Floats = NO_VALUES, lean: bool = False, simulating: bool = False
    ) -> core.Signal:
        """After an error from a lean one, `naming_faults` must find the cause."""
        if len(values) == 0:
            return self.cache((lean, simulating), lambda: self._bound(values, lean, simulating))
        return self._bound(values, lean, simulating)

    def _bound(self, values: Floats, lean: bool, simulating: bool) -> core.Signal:
        initial, flow, rate, jumped, numbers, network, step, reset = self.compile(lean)
        spending = None
        if simulating and self.jumps_last and not is_fixed([self.rate]):
            budget = component(self.size) - self.rate * DURATION
            spending = self._in_place([*self.flow, budget, self.rate], [DURATION], lean).at(values)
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
            self.names or self._plain_names(),
            network.at(values) if network else None,
            bind_optional(step, values),
            self.clock.dt if self.clock else 0,
            self.clock.origin if self.clock else 0,
            bind_optional(reset, values),
            self.jumps_last,
            spending,
            lean and not self.is_unchecked,
        )

    def _plain_names(self) -> list[str]:
        """For messages, which would otherwise show the hidden components of a stepped signal."""
        if not self.clock:
            return []
        return [f"x[{k}]" for k in range(self.clock.origin)] if self.vector else ["x"]

    def compile(self, lean: bool) -> _Programs:
        return self.cache(lean, lambda: self._compile(lean))

    def _in_place(self, new: Sequence[Expr], extra: Sequence[Expr], lean: bool) -> Formula:
        return Formula(new, len(new), extra, in_place=True, is_finite=self.is_unchecked, lean=lean)

    def _compile(self, lean: bool) -> _Programs:
        step = self.clock and [*self.clock.step, *state(self.size)[len(self.clock.step) :]]
        has_jumps = self.has_jumps and self.network is None
        return _Programs(
            Formula(self.initial.draw(), self.size),
            self._in_place(self.flow, [DURATION], lean),
            Formula([self.rate], self.size) if has_jumps else None,
            self._in_place(self.jumped, [], lean=False) if has_jumps else None,
            Numbers([self.warm_up, *self.decay]),
            NetworkPrograms(self.network, self.size) if self.network else None,
            self._in_place(step, [], lean) if step else None,
            changing(self.reset, self.size),
        )
