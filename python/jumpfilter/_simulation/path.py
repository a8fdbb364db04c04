"""Simulated paths, and stochastic integrals along them."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Floats
from .._base.errors import ModelError
from .._base.time import read_any_times, read_times
from .._formula.graph import FINITE, dot
from .._formula.named import component_place
from .._formula.program import Formula
from .._formula.trace import Tracer, warn_if_slow
from .._laws.law import checked
from .._plots.axes import AxesLike, Panels
from .._plots.bands import FAN_LEVELS, Bands
from .._plots.lines import Lines, panel_names, phase_places, plot_lines, plot_phase
from .._problem.dynamics import Dynamics
from .._stored import Stored, stored
from .source import SimulatedSignal

_JUMPS = "jump_paths", "jump_times", "jump_from", "jump_to"


@dataclass(frozen=True)
class Pieces:
    """The stretches without a jump, in order of path and time, and any jump that ends each."""

    begin: Floats  # (n,) times
    end: Floats
    first: Floats  # (n, d): the state at the beginning,
    last: Floats  # just before the end,
    after: Floats  # and at the end, which differs from `last` where the path jumps
    state: Floats  # `first` as the core has it
    interval: NDArray[np.intp]  # (n,) the flat index, by path and time, of the next recorded value


@stored
class Integral(Stored):
    """A stochastic integral up to each recorded time, as `Path.integral` returns it.

    Attributes
    ----------
    dt, ito, poisson : ndarray
        The parts that come from the drift, from the Brownian motion and from the jumps.

    Examples
    --------
    >>> path = jf.Levy(drift=2).simulate([0, 1, 2])
    >>> path.integral(lambda x: 3).total
    array([ 0.,  6., 12.])
    """

    dt: Floats
    ito: Floats
    poisson: Floats

    @property
    def total(self) -> Floats:
        """The sum of the three parts."""
        return self.dt + self.ito + self.poisson


@stored
class Path(Stored):
    """One or more simulated paths, as `simulate` returns them.

    Below, d is the number of the state's components. Its axis is left out for a scalar state, and
    that of the paths if only one was asked for. Jumps are listed by path, and then by time.

    Attributes
    ----------
    signal : signal
        What was simulated.
    times : ndarray
        The times at which the state was recorded.
    values : ndarray
        The state at those times, of shape (paths, times, d).
    jump_paths, jump_times : ndarray
        For each jump, the index of its path and its time.
    jump_from, jump_to : ndarray
        The state just before and just after each jump, of shape (jumps, d).
    unit : str or None
        The unit of time, if one was given.
    regimes, jump_regimes : ndarray or None
        For `Switching`, the index of the regime at each time, and after each jump. A switch is
        listed as a jump of size zero.
    component : int or None
        The place of the component in the signal's state, if the path holds only that one.

    Examples
    --------
    >>> path = jf.Levy(jump_rate=3).simulate([0, 1, 2], rng=0)
    >>> print(path.values[-1] == len(path.jump_times) == path.jump_sizes.sum())
    True
    """

    signal: SimulatedSignal
    times: NDArray[Any]
    values: Floats
    jump_paths: NDArray[np.int64]
    jump_times: NDArray[Any]
    jump_from: Floats
    jump_to: Floats
    unit: str | None = None
    regimes: Any = None
    jump_regimes: Any = None
    component: int | None = None

    __iter__ = None  # or Python would take a path for a sequence of its components

    @property
    def names(self) -> list[str] | None:
        """The names of the state's components, or None if the signal gives them none."""
        if (names := self.signal._names) is None:
            return None
        return list(names) if self.component is None else [names[self.component]]

    def __getitem__(self, component: str | int) -> "Path":
        """The path of one component of a vector state, with the jumps that move it."""
        if (whole := self.__dict__.get("_whole")) is not None:
            shape = self.values.shape[-1:] if self.component is None else ()
            k = component_place(component, self.names, shape)
            later: dict[str, Any] = dict.fromkeys(_JUMPS)
            own = replace(self, values=self.values[..., k], component=k, **later)
            return own._with_later_jumps(lambda: whole()[k])
        k = component_place(component, self.names, self.jump_to.shape[1:])
        kept = self.jump_from[:, k] != self.jump_to[:, k]
        if self.regimes is not None:  # the switches must stay listed
            kept[:] = True
        return replace(
            self,
            values=self.values[..., k],
            jump_paths=self.jump_paths[kept],
            jump_times=self.jump_times[kept],
            jump_from=self.jump_from[kept, k],
            jump_to=self.jump_to[kept, k],
            component=k,
        )

    def _with_later_jumps(self, whole: Callable[[], "Path"]) -> "Path":
        """Its jumps are those of another path, which is made when they are first read."""
        for name in _JUMPS:
            del self.__dict__[name]
        self._set(_whole=functools.cache(whole))
        return self

    def __getattr__(self, name: str) -> Any:
        if name not in _JUMPS or "_whole" not in self.__dict__:
            raise AttributeError(f"'Path' object has no attribute {name!r}")
        return getattr(self.__dict__["_whole"](), name)

    @property
    def jump_sizes(self) -> Floats:
        """The change in the state at each jump."""
        return self.jump_to - self.jump_from

    def plot(
        self, *, ax: AxesLike = None, phase: tuple[str | int, str | int] | None = None
    ) -> Panels:
        """Draws each component of one path, or of many as a fan of quantiles around their median.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw, with one for each component.
        phase : pair of str or int, optional
            Two components, to draw the second against the first.

        Returns
        -------
        Axes or ndarray of Axes

        Examples
        --------
        >>> paths = jf.Merton(drift=0.1, sigma=0.3).simulate(np.linspace(0, 1, 51), 1000, rng=0)
        >>> paths.plot().get_ylabel()
        'signal'
        """
        shape = self._state_shape()
        name = "signal" if self.component is None else f"signal[{self.component}]"
        names, is_scalar = self.names or panel_names(name, shape), not shape
        if self.values.ndim == 1 + len(shape):
            lines = Lines(*self._with_jump_sides(), names, "path", is_scalar)
        else:
            values = self.values.reshape(*self.values.shape[:2], len(names))
            edges = np.quantile(values, FAN_LEVELS, axis=0, method="inverted_cdf").swapaxes(0, 1)
            bands = Bands(self.times, FAN_LEVELS, edges)
            lines = Lines(
                self.times, bands.median, names, "median", is_scalar, bands, ensemble=values[:3]
            )
        if phase is None:
            return plot_lines(lines, self.unit, ax)
        return plot_phase(lines, phase_places(phase, self.names, shape), ax)

    def _state_shape(self) -> tuple[int, ...]:
        """It is found without the jumps, which may not have been listed yet."""
        if self.component is not None:
            return ()
        return tuple(self.signal._shown(np.zeros((1, self.signal._initial().size))).shape[1:])

    def _with_jump_sides(self) -> tuple[Any, Floats]:
        """One path's recorded values, and those on both sides of each jump, in order of time."""
        times = np.concatenate([np.repeat(self.jump_times, 2), self.times])
        sides = np.stack([self.jump_from, self.jump_to], axis=1).reshape(-1, *self.values.shape[1:])
        order = np.argsort(times, kind="stable")
        return times[order], np.concatenate([sides, self.values])[order].reshape(len(times), -1)

    def integral(self, function: Callable[..., Any] | float) -> Integral:
        """The integral of function(X-, t) dX, by left-point sums over the times and the jumps.

        Parameters
        ----------
        function : callable or float
            `function(x)` or `function(x, t)`. For a vector state, a function with an entry for each
            component gives the scalar sum over the components.

        Returns
        -------
        Integral
        """
        tracer, pieces = self._tracer(), self._pieces()
        values = checked(tracer(function, "function"), FINITE, "function")
        if values.shape not in ((), (len(tracer.state),)):
            raise ModelError(
                f"function has shape {values.shape}, but the state has {len(tracer.state)} "
                "components; give a number, or an entry for each component"
            )
        integrand = Formula(list(values.flat), tracer.size)
        dynamics = self._dynamics(tracer)
        drift = Formula(dynamics.drift[: dynamics.shown], dynamics.size)
        warn_if_slow(tracer.slow_functions())
        at_first = integrand(pieces.begin, pieces.state[:, : tracer.size]).T
        steady = drift(pieces.begin, pieces.state).T * (pieces.end - pieces.begin)[:, None]
        jumps = pieces.after - pieces.last
        moved = jumps.any(axis=1)
        jumps[moved] *= integrand(pieces.end[moved], self.signal._hidden(pieces.last[moved])).T
        parts = (at_first * steady, at_first * (pieces.last - pieces.first - steady), jumps)
        totals = [self._accumulate(np.add, pieces, part) for part in parts]
        contract = values.ndim and tracer.vector
        return Integral(*(total.sum(axis=-1) if contract else total for total in totals))

    def exponential(self) -> Floats:
        """The stochastic exponential of each component: the solution of dE = E- dX from 1."""
        tracer, pieces = self._tracer(), self._pieces()
        dynamics = self._dynamics(tracer)
        variances = [dot(row, row) for row in dynamics.diffusion[: dynamics.shown]]
        warn_if_slow(tracer.slow_functions())
        spread = Formula(variances, dynamics.size)(pieces.begin, pieces.state).T
        smooth = pieces.last - pieces.first - spread * (pieces.end - pieces.begin)[:, None] / 2
        jumps = self._accumulate(np.multiply, pieces, 1 + (pieces.after - pieces.last))
        return np.exp(self._accumulate(np.add, pieces, smooth)) * jumps

    def _dynamics(self, tracer: Tracer) -> Dynamics:
        if (dynamics := self.signal._dynamics(tracer)).clock:
            raise ModelError(
                "a path lists no steps of a signal in discrete time, so it has no stochastic "
                "integrals; record it at every step, and sum over `values`"
            )
        return dynamics

    def _tracer(self) -> Tracer:
        if self.component is not None:
            raise ModelError(
                "an integral needs the whole state; take it along the full path, and then choose "
                "the component"
            )
        times = read_times(self.times, "times", self.unit)
        return self.signal._tracer(times.numbers[0], times.numbers[-1], times.axis)

    def _pieces(self) -> Pieces:
        times = read_times(self.times, "times", self.unit).numbers
        size = math.prod(self.jump_to.shape[1:])
        values = self.values.reshape(-1, size).astype(float)
        jump_times = read_any_times(self.jump_times, "jump_times", self.unit).numbers
        within = np.clip(np.searchsorted(times, jump_times), 1, len(times) - 1)
        places = self.jump_paths * len(times) + within
        end = np.insert(np.resize(times, len(values)), places, jump_times)
        last = np.insert(values, places, self.jump_from.reshape(-1, size), axis=0)
        after = np.insert(values, places, self.jump_to.reshape(-1, size), axis=0)
        interval = np.insert(np.arange(len(values)), places, places)
        ends = np.flatnonzero(interval % len(times))  # a path's first value ends no piece
        first = after[ends - 1]
        state = self.signal._hidden(first)
        if self.regimes is not None:
            regimes = np.insert(self.regimes.ravel(), places, self.jump_regimes)
            state = np.column_stack([state, regimes[ends - 1]])
        return Pieces(
            end[ends - 1], end[ends], first, last[ends], after[ends], state, interval[ends]
        )

    def _accumulate(self, ufunc: np.ufunc, pieces: Pieces, terms: Floats) -> Floats:
        size = terms.shape[1]
        by_interval = np.full((self.values.size // size, size), float(ufunc.identity))
        ufunc.at(by_interval, pieces.interval, terms)
        totals = ufunc.accumulate(by_interval.reshape(-1, len(self.times), size), axis=1)
        return totals.reshape(self.values.shape)

    def __repr__(self) -> str:
        jumps = "" if "_whole" in self.__dict__ else f", {len(self.jump_times)} jumps"
        return f"<Path: values of shape {self.values.shape}{jumps}>"
