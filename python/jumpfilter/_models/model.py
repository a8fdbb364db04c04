"""A signal together with how it is observed."""

import functools
from collections.abc import Mapping
from typing import Any

from .._base.errors import ModelError
from .._base.time import Axis
from .._formula.context import parameter_point
from .._formula.scope import SharedScope
from .._simulation.simulate import Simulation, simulate_model
from .._stored import Stored, stored
from .filter_process import ApparentProcess, FilterProcess
from .observations.observation import Observation
from .record_scope import scopes_of_a_simulation
from .riccati import solve_riccati
from .signals.chain import MarkovChain, Nothing
from .signals.signal import Signal
from .traced import TracedModel

_NOTHING = Nothing([[0]], initial=0)


@stored
class Model(Stored):
    """A hidden signal and its observation, or a dict of observations for several channels.

    If the signal is None, nothing is hidden.
    """

    signal: Signal | None
    observation: Any

    def __post_init__(self) -> None:
        if not isinstance(self.signal, Signal | None):
            raise ModelError(
                f"signal is {self.signal!r}; it must be a signal such as jf.Levy(...), and it "
                "comes before the observation"
            )
        if isinstance(self.observation, Mapping):
            self._set(observation=dict(self.observation))
            if not self.observation or None in self.observation:
                raise ModelError("a dict of observations needs at least one, and a name for each")
        for key, observation in self._channels().items():
            if not isinstance(observation, Observation):
                raise ModelError(
                    f"observation{'' if key is None else f'[{key!r}]'} is {observation!r}; it must "
                    "be an observation such as jf.WhiteNoise(), or a dict of them"
                )
            is_alone = isinstance(self.signal, MarkovChain) and len(self._channels()) == 1
            if getattr(observation, "dead_time", 0) and not is_alone:
                raise ModelError(
                    "dead_time needs a MarkovChain and no other observation; leave it out, or "
                    "drop the other channels"
                )

    @property
    def _signal(self) -> Signal:
        return self.signal or _NOTHING

    def _channels(self) -> dict[Any, Observation]:
        """A lone observation has the key None."""
        return self.observation if isinstance(self.observation, dict) else {None: self.observation}

    def _traced(self, window: tuple[float, float], axis: Axis) -> TracedModel:
        """For all records at once. It raises `NeedsRecord` if that cannot be."""
        scope = SharedScope(isinstance(self._signal, MarkovChain))
        trace = functools.partial(
            TracedModel, self._signal, self._channels(), window, axis, lambda _: scope
        )
        # While `build` is traced, functions are not checked one by one, so nothing may be kept.
        if parameter_point.get() is not None:
            return trace()
        traces = self.__dict__.setdefault("_traces", {})
        if (
            traced := traces.get(key := (axis, axis.clock))
        ) is None or not traced.snapshot.is_current():
            traced = traces[key] = trace()
        return traced  # type: ignore[no-any-return]

    def _recipe(self) -> tuple[str, dict[str, Any]]:
        """An observation's functions can be traced only here, where the state is known."""
        name, arguments = super()._recipe()
        channels = {
            key: type(own)(**self._signal._frozen(own._arguments(), own._kinds(self._signal)))
            for key, own in self._channels().items()
        }
        return name, arguments | {"observation": channels.get(None, channels)}

    def filter_process(self) -> FilterProcess:
        """For a chain seen through `NoiseFree`: the filter's flow, jump rates, reset and gain."""
        is_apparent = getattr(self.observation, "dead_time", 0)
        return (ApparentProcess if is_apparent else FilterProcess)(self)

    def riccati(self, t: Any) -> Any:
        """For a linear signal in white noise: P(t), the filter's covariance if Z were seen always.

        t counts from the initial law and may be an array. `np.inf` gives the steady state.
        """
        return solve_riccati(self._signal, self._channels(), t)

    def simulate(
        self,
        times: Any,
        *,
        rng: Any = None,
        max_step: float | None = None,
        unit: str | None = None,
        progress: bool | None = None,
        inputs: Mapping[str, Any] | None = None,
    ) -> Simulation:
        """Draws a `.path` at the times and the `.data` that it gives.

        The times are also those of samples and the edges of increments; events may fall anywhere
        between the first and the last. `inputs` are as for data at those times, and the data
        keeps them.
        """
        return simulate_model(
            self._signal,
            self._channels(),
            times,
            rng,
            max_step,
            unit,
            progress,
            scopes_of_a_simulation(times, unit, inputs),
        )
