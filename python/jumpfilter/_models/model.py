"""A signal together with how it is observed."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from .._base.arrays import NumberOrArray, NumbersLike
from .._base.errors import ModelError
from .._base.running import Seed
from .._base.time import Axis, TimesLike
from .._data.inputs import InputsLike
from .._formula.context import parameter_point
from .._formula.scope import SharedScope
from .._simulation.model import Simulation, simulate_model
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
    """A hidden signal together with the way in which it is observed.

    Pass a model and its data to `filter`, `smooth` or `loglik`. To estimate parameters, write a
    function that builds the model from them, and pass that to `fit`. A model cannot be changed, and
    copies the arrays that it is given.

    Parameters
    ----------
    signal : signal or None
        The hidden process, such as a `JumpDiffusion`, a `MarkovChain` or `Reactions`. With None
        nothing is hidden, as in a Hawkes process.
    observation : observation or dict
        A `Sampled`, `PointProcess`, `WhiteNoise` or `NoiseFree`. A dict of them by name gives
        several channels, which are independent given the signal. The data is then a dict with the
        same keys.

    Notes
    -----
    **Functions.** A model's functions are written with NumPy for one state, and may use `if`. The
    names of their parameters say what they get:

    - A parameter named `t` gets the time.
    - A parameter named `inputs` gets the covariates of the record, as in `inputs.age`.
    - One parameter of any other name gets the state.

    So `f(x)`, `f(x, t)`, `f(t)` and `f(x, t, inputs)` are all valid, and a parameter that has a
    default keeps it. A function is called on symbols and compiled. One that cannot be compiled
    still works, but slowly and with a warning. It must not make random numbers, except by `draw`.

    **States.** The signal's `initial` is a number or a law for a scalar state, a list of them for a
    vector, or a dict of them, which also names the components. Functions read a vector as `x[0]`,
    and a named component as `x.prey` or `x["prey"]` too. They return a vector or a matrix as a list
    or an array.

    **Laws.** Wherever a law is expected, it may be one of this package's, such as `Normal`, or a
    univariate law of `scipy.stats`. A number is a point mass, and a list of laws is a vector of
    independent components.

    Examples
    --------
    One signal drives both a spike train and an assay:

    >>> channels = {
    ...     "spikes": jf.PointProcess(lambda x: 5 * np.exp(x)),
    ...     "assay": jf.Sampled(lambda x: jf.Normal(x, 0.5)),
    ... }
    >>> model = jf.Model(jf.OrnsteinUhlenbeck(reversion=1), channels)
    >>> data = {
    ...     "spikes": jf.Events([0.1, 0.3, 1.2], start=0, end=2),
    ...     "assay": jf.Samples([1, 2], [-0.4, -0.9]),
    ... }
    >>> jf.filter(model, data, jf.Grid()).times
    array([0.1, 0.3, 1. , 1.2, 2. ])
    """

    signal: Signal | None
    observation: Observation | Mapping[Any, Observation]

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
        given: Any = self.observation
        return given if isinstance(given, dict) else {None: given}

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
        """Gives the filter of a chain under `NoiseFree` as a Markov process of its own.

        Returns
        -------
        FilterProcess
            The filter's flow between observed jumps, the rates of those jumps, its value after
            each, and the laws of dwell times.

        Raises
        ------
        ModelError
            Unless the model is a `MarkovChain` with constant rates and one `NoiseFree` observation.

        Examples
        --------
        >>> chain = jf.MarkovChain([[0, 2, 1], [1, 0, 0], [3, 0, 0]])
        >>> process = jf.Model(chain, jf.NoiseFree(["shut", "open", "open"])).filter_process()
        >>> process.start("open").round(3)
        array([0.   , 0.857, 0.143])
        """
        is_apparent = getattr(self.observation, "dead_time", 0)
        return (ApparentProcess if is_apparent else FilterProcess)(self)

    def riccati(self, t: NumbersLike) -> NumberOrArray:
        """Gives the covariance of the Kalman-Bucy filter under continuous observation.

        For dX = A X dt + B dW and dZ = H X dt + sigma dV, it solves the Riccati equation::

            dP/dt = A P + P A' + B B' - P H' (sigma sigma')^-1 H P

        Parameters
        ----------
        t : float or array_like
            The time since the initial law. `np.inf` gives the steady state.

        Returns
        -------
        float or ndarray
            P(t). It has the shape of `t`, followed by (d, d) for a vector state.

        Raises
        ------
        ModelError
            Unless the signal is linear and Gaussian with constant matrices, and every channel is a
            linear `WhiteNoise`.

        Examples
        --------
        >>> model = jf.Model(jf.OrnsteinUhlenbeck(reversion=1), jf.WhiteNoise())
        >>> model.riccati([0, np.inf]).round(4)
        array([0.5   , 0.4142])
        """
        return solve_riccati(self._signal, self._channels(), t)

    def simulate(
        self,
        times: TimesLike,
        *,
        rng: Seed | None = None,
        max_step: float | None = None,
        unit: str | None = None,
        progress: bool | None = None,
        inputs: InputsLike | None = None,
    ) -> Simulation:
        """Draws one path of the signal, and the data that it gives.

        Parameters
        ----------
        times : array_like
            Sorted times, at the first of which the initial law holds. They are the times of the
            path and of samples, and the edges of increments. Events and changes of label fall
            anywhere between the first and the last.
        rng : int or numpy.random.Generator, optional
            The seed, or anything else that `np.random.default_rng` takes.
        max_step : float, optional
            The longest step, where the signal or an integral along it is not simulated exactly. By
            default it is chosen so that an average over 10,000 paths would not show its bias.
        unit, inputs : optional
            As for `Samples` at those times. The data keeps them.
        progress : bool, optional
            As for `filter`.

        Returns
        -------
        Simulation
            Its `path` is the signal, and its `data` is ready for `filter`.

        Examples
        --------
        >>> model = jf.Model(jf.Levy(sigma=1), jf.Sampled(lambda x: jf.Normal(x, 0.5)))
        >>> simulation = model.simulate(range(10), rng=0)
        >>> simulation.path.values.shape, simulation.data.values.shape
        ((10,), (10,))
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


# A list of models goes with a list of data.
Models: TypeAlias = Model | Sequence[Model]
