"""A signal whose dynamics a hidden chain selects. The regime's index follows the state."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from .._errors import ModelError
from .._formula.graph import ZERO, checked_only_if, component, draw, substitute
from .._formula.rules import where
from .._formula.symbolic import Expr
from .._formula.trace import Tracer
from .._laws.distribution import Distribution, Independent
from .._laws.indexed import by_index
from .._laws.law import describe
from .._stored import stored
from .chain import MarkovChain
from .dynamics import Deferred, Dynamics
from .signal import Signal, fit_to_state


@stored
class Switching(Signal):
    """It follows `signals[k]` while `chain` is in state k, and does not move at a switch.

    It starts from the law `initial`, independently of the chain; the signals' own are not used.
    """

    chain: MarkovChain
    signals: Any
    initial: Any

    def __post_init__(self) -> None:
        self._keep_copies()
        if not isinstance(self.chain, MarkovChain):
            raise ModelError(f"chain is {self.chain!r}; it must be a jf.MarkovChain(rates)")
        if self.chain._enters:
            raise ModelError(
                "initial='entry' refers to observed labels, but the chain of Switching is hidden; "
                "use 'stationary'"
            )
        count = self.chain._generator.size
        if not isinstance(self.signals, list) or len(self.signals) != count:
            raise ModelError(
                f"signals must be a list with a signal for each of the chain's {count} states"
            )
        for k, signal in enumerate(self.signals):
            if not isinstance(signal, Signal) or isinstance(signal, MarkovChain | Switching):
                raise ModelError(
                    f"signals[{k}] is {signal!r}; it must be a signal such as jf.Levy(...), and "
                    "not a chain or another Switching"
                )
            if _shape(signal) != _shape(self.signals[0]):
                raise ModelError(
                    f"signals[{k}] has a state of shape {_shape(signal)}, but signals[0] of "
                    f"{_shape(self.signals[0])}; they must match"
                )
        self._initial()

    def _initial(self) -> Distribution:
        first = self.signals[0]._initial()
        return fit_to_state(describe(self.initial, "initial"), first.size, first.vector, "initial")

    def _dynamics(self, tracer: Tracer) -> Dynamics:
        initial, regime = self._initial(), component(tracer.size)
        regimes = [
            replace(signal._dynamics(tracer.named(f"signals[{k}]: ")), initial=initial)
            for k, signal in enumerate(self.signals)
        ]
        width = max(len(own.diffusion[0]) for own in regimes)
        noise = [draw("normal") for _ in range(max(len(own.noise) for own in regimes))]

        def chosen(options: Sequence[Sequence[Expr]]) -> list[Expr]:
            """Every regime's are computed, so one must not object to another's states."""
            waived = [checked_only_if(regime == k, own) for k, own in enumerate(options)]
            return [by_index(column, regime) for column in zip(*waived, strict=True)]

        (own_rate,) = chosen([[own.rate] for own in regimes])
        switch_rate, next_regime = moves_of(self.chain, regime)

        def flow() -> list[Expr]:
            flows = [substitute(own.flow, own.noise, noise[: len(own.noise)]) for own in regimes]
            return [*chosen(flows), regime]

        def jumped() -> list[Expr]:
            switches = draw("uniform") * (own_rate + switch_rate) < switch_rate
            leaps = chosen([own.jumped if own.has_jumps else tracer.state for own in regimes])
            after = zip([*tracer.state, next_regime], [*leaps, regime], strict=True)
            return [where(switches, *pair) for pair in after]

        def padded(row: list[Expr]) -> list[Expr]:
            return row + [ZERO] * (width - len(row))

        rows = [chosen([padded(own.diffusion[j]) for own in regimes]) for j in range(tracer.size)]
        return Dynamics(
            Independent([initial, self.chain._initial()]),
            [*chosen([own.drift for own in regimes]), ZERO],
            [*rows, padded([])],
            own_rate + switch_rate,
            Deferred(jumped),
            Deferred(flow),
            noise,
            exact=all(own.exact for own in regimes),
            switch=self.chain,
            regimes=regimes,
            hidden=1,
        )


def moves_of(chain: MarkovChain, regime: Expr) -> list[Expr]:
    """The rate at which the chain leaves that state, and a draw of the next."""
    own = chain._own_dynamics
    return substitute([own.rate, *own.jumped], [component(0)], [regime], redraw=True)


def _shape(signal: Signal) -> tuple[int, ...]:
    initial = signal._initial()
    return (initial.size,) * initial.vector
