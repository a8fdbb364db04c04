"""A signal whose dynamics a hidden chain selects. The regime's index follows the state."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ..._base.errors import ModelError
from ..._formula.breaks import CONSTANT, time_degree
from ..._formula.graph import ZERO, checked_only_if, component, draw, substitute
from ..._formula.rules import where
from ..._formula.symbolic import Expr
from ..._formula.trace import Tracer
from ..._laws.distribution import Distribution, Independent
from ..._laws.indexed import by_index
from ..._problem.dynamics import Deferred, Dynamics
from ..._stored import stored
from ..arguments import StateLaw
from .chain import MarkovChain
from .components import Names, describe_state, fit_to_state, names_of
from .reactions import Reactions
from .signal import Signal
from .stepped import Stepped


@stored
class Switching(Signal):
    """A signal whose dynamics switch between regimes, which a hidden Markov chain selects.

    It follows `signals[k]` while `chain` is in state k, and does not move at a switch. Functions
    see the signal and not the regime. A result has the probability of each regime in `probs`, and a
    simulated path has `regimes`.

    Parameters
    ----------
    chain : MarkovChain
        The chain of regimes.
    signals : list of signals
        One for each state of the chain, all with the same dimension. None may be a chain, another
        `Switching`, or a signal that moves in steps. Their own initial laws are not used.
    initial : law, float, list or dict
        The law of the signal at the start, which is independent of the regime. A dict names the
        components.

    Examples
    --------
    A large move of a log price shows that volatility is high:

    >>> chain = jf.MarkovChain([[0, 0.05], [0.2, 0]], names=["calm", "wild"])
    >>> signal = jf.Switching(chain, [jf.Levy(sigma=0.1), jf.Levy(sigma=1)], initial=0)
    >>> data = jf.Samples([1, 2, 3], [0.05, 0.0, 1.5], start=0)
    >>> result = jf.filter(jf.Model(signal, jf.Sampled(lambda x: x)), data, rng=0)
    >>> result.probs[:, 1] > 0.5
    array([False, False,  True])
    """

    chain: MarkovChain
    signals: Sequence[Signal]
    initial: StateLaw

    def __post_init__(self) -> None:
        self._keep_copies()
        if not isinstance(self.chain, MarkovChain):
            raise ModelError(f"chain is {self.chain!r}; it must be a jf.MarkovChain(rates)")
        if self.chain._chain.enters:
            raise ModelError(
                "initial='entry' refers to observed labels, but the chain of Switching is hidden; "
                "use 'stationary'"
            )
        if self.chain._chain.is_observed:
            raise ModelError(
                "initial='observed' needs samples of the chain, but that of Switching is hidden; "
                "use 'stationary'"
            )
        count = self.chain._chain.size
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
            if isinstance(signal, Stepped) or (isinstance(signal, Reactions) and signal.step):
                raise ModelError(
                    f"signals[{k}] moves in steps, but a chain switches at any time; make the "
                    "regime a component of one jf.Stepped signal"
                )
            if _shape(signal) != _shape(self.signals[0]):
                raise ModelError(
                    f"signals[{k}] has a state of shape {_shape(signal)}, but signals[0] of "
                    f"{_shape(self.signals[0])}; they must match"
                )
            if signal._names not in (None, self._names):
                raise ModelError(
                    f"signals[{k}] names its components {list(signal._names or ())}, but the "
                    f"others are {list(self._names or ())}; give the same names in the same order"
                )
        self._initial()

    @property
    def _names(self) -> Names:
        named = (x._names for x in self.signals if isinstance(x, Signal) and x._names)
        return names_of(self.initial) or next(named, None)

    def _recipe(self) -> tuple[str, dict[str, Any]]:
        """The regimes' functions may read names that only this signal knows."""
        name, arguments = super()._recipe()
        signals = [type(own)(**self._frozen(own._arguments())) for own in self.signals]
        return name, arguments | {"signals": signals}

    def _initial(self) -> Distribution:
        first = self.signals[0]._initial()
        return fit_to_state(
            describe_state(self.initial, self._names, "initial"),
            first.size,
            first.vector,
            "initial",
        )

    def _dynamics(self, tracer: Tracer) -> Dynamics:
        initial, regime = self._initial(), component(tracer.size)
        regimes = [
            replace(
                signal._dynamics(tracer.prefixed(f"signals[{k}]: ")).without_network(),
                initial=initial,
            )
            for k, signal in enumerate(self.signals)
        ]
        width = max(len(own.diffusion[0]) for own in regimes)
        noise = [draw("normal") for _ in range(max(len(own.noise) for own in regimes))]

        def chosen(options: Sequence[Sequence[Expr]]) -> list[Expr]:
            """Every regime's are computed, so one must not object to another's states."""
            waived = [checked_only_if(regime == k, own) for k, own in enumerate(options)]
            return [by_index(column, regime) for column in zip(*waived, strict=True)]

        (own_rate,) = chosen([[own.rate] for own in regimes])
        chain = self.chain._traced_chain(tracer)
        switch_rate, (next_regime,) = chain.exit_rate(regime), chain.kernel(regime).draw()

        def flow() -> list[Expr]:
            flows = [substitute(own.flow, own.noise, noise[: len(own.noise)]) for own in regimes]
            return [*chosen(flows), regime]

        def jumped() -> list[Expr]:
            switches = draw("uniform") * (own_rate + switch_rate) < switch_rate
            jump_sizes = chosen([own.jumped if own.has_jumps else tracer.state for own in regimes])
            after = zip([*tracer.state, next_regime], [*jump_sizes, regime], strict=True)
            return [where(switches, *pair) for pair in after]

        def padded(row: list[Expr]) -> list[Expr]:
            return row + [ZERO] * (width - len(row))

        rows = [chosen([padded(own.diffusion[j]) for own in regimes]) for j in range(tracer.size)]
        return Dynamics(
            Independent([initial, chain.initial()]),
            [*chosen([own.drift for own in regimes]), ZERO],
            [*rows, padded([])],
            own_rate + switch_rate,
            Deferred(jumped),
            Deferred(flow),
            noise,
            exact=all(own.exact for own in regimes) and time_degree([switch_rate]) == CONSTANT,
            switch=chain,
            regimes=regimes,
            hidden=1,
            names=self._names,
            kind="switching",
        )


def _shape(signal: Signal) -> tuple[int, ...]:
    initial = signal._initial()
    return (initial.size,) * initial.vector
