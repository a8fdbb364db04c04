"""What a filter returns."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Hashable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Floats, flag
from .._base.errors import AccuracyWarning, ModelError, warn
from .._formula.named import component_place
from .._methods.base import Method
from .._plots.axes import AxesLike, Panels
from .._plots.lines import panel_names, phase_places, plot_phase
from .._plots.result import plot_result
from .._plots.table import html_table
from .._simulation.path import Path
from .._stored import Stored, can_pickle, stored
from .figure import describe_figure, describe_signal, is_forecast
from .prediction import find_residuals
from .rerun import Rerun, has_changed
from .summaries import finite_cov, finite_mean

if TYPE_CHECKING:
    from pandas import DataFrame

# With a dict of observations it is a dict by channel. A union would make each caller test for that.
ByChannel = Any
_Field = TypeVar("_Field")
_NOT_STORED = ("traced", "expected", "calls_back")

_LATER = ("grid", "density", "most_probable")
_CHAIN = "only a MarkovChain or the regime of Switching has them"
_GRID = "only jf.Grid gives it"
_ERRORS = (
    "pass errors=True to jf.filter, with a method that has a Monte Carlo error; jf.Grid has none"
)
_KALMAN = "only the exact filter of a linear-Gaussian model gives it"
_REMEDIES = {
    "quantiles": "pass quantiles=(0.05, 0.95), say, to jf.filter",
    "expect": 'pass expect={"name": function} to jf.filter',
    "intensity": "only a model observed through a PointProcess or NoiseFree has one, and with a "
    "dead time only up to the end of the data",
    "labels": "only a model observed through NoiseFree has them",
    "probs": _CHAIN,
    "states": _CHAIN,
    "ess": "only jf.Particles gives it",
    "jump_prob": "pass jumps=True to jf.filter",
    "mean_error": _ERRORS,
    "loglik_error": _ERRORS,
    "paths": "pass paths=100, say, to jf.smooth",
    "most_probable": "only jf.smooth of a MarkovChain by jf.Exact gives it",
    "grid": _GRID,
    "density": _GRID,
    "innovations": _KALMAN,
    "innovation_cov": _KALMAN,
    "log_normalizer": "white noise with a singular sigma has no reference measure",
}


@stored
class Result(Stored):
    """The law of the hidden signal at each of some times, as `filter` and `smooth` return it.

    Below, T is the number of times and d that of the state's components. For a scalar state, the
    axes of length d are left out. Every result has `mean`, `var`, `std` and `cov`. The other
    fields depend on the model, the method and the options, and asking for one that is missing
    gives an `AttributeError` that says how to get it.

    Attributes
    ----------
    times : ndarray
        The T times, of the same kind as the data's.
    loglik : float
        The natural logarithm of the density of all the data.
    method : Exact, Grid, Particles or ExtendedKalman
        The method that ran, with the step that it chose.

    Examples
    --------
    >>> signal = jf.Levy(sigma=1, initial={"level": jf.Normal(0, 1), "noise": 0})
    >>> model = jf.Model(signal, jf.Sampled(lambda x: jf.Normal(x.level, 1)))
    >>> result = jf.filter(model, jf.Samples([0, 1], [1.0, 3.0]))
    >>> result.mean.shape, result.names
    ((2, 2), ['level', 'noise'])
    >>> result["level"].mean.round(2)
    array([0.5, 2. ])
    """

    times: NDArray[Any]
    loglik: float
    method: Method
    _data: Any
    _fields: dict[str, Any]

    @property
    def quantiles(self) -> Floats:
        """The quantiles at the q levels of `quantiles=`, of shape (T, q, d)."""
        return self._field("quantiles")

    @property
    def expect(self) -> dict[Any, Floats]:
        """The expectation of each function of `expect=` by name, with a row for each time."""
        return self._field("expect")

    @property
    def probs(self) -> Floats:
        """The probability of each state of a chain, or of each regime, of shape (T, states)."""
        return self._field("probs")

    @property
    def states(self) -> list[Any]:
        """The names of a chain's states or regimes, for the columns of `probs`."""
        return self._field("states")

    @property
    def log_normalizer(self) -> Floats:
        """The log of the denominator of the Kallianpur-Striebel formula, of shape (T,)."""
        return self._field("log_normalizer")

    @property
    def intensity(self) -> ByChannel:
        """The rate of events, or of changes to each label, just before each time."""
        return self._field("intensity")

    @property
    def labels(self) -> ByChannel:
        """The labels of `NoiseFree`, for the columns of `intensity`."""
        return self._field("labels")

    @property
    def ess(self) -> Floats:
        """The effective sample size of the particles, of shape (T,)."""
        return self._field("ess")

    @property
    def jump_prob(self) -> Floats:
        """With `jumps=True`, the chance of a jump since the previous time, of shape (T,)."""
        return self._field("jump_prob")

    @property
    def mean_error(self) -> Floats:
        """With `errors=True`, the Monte Carlo standard error of `mean`."""
        return self._field("mean_error")

    @property
    def loglik_error(self) -> float:
        """With `errors=True`, the Monte Carlo standard error of `loglik`."""
        return self._field("loglik_error")

    @property
    def paths(self) -> Floats:
        """Draws of the whole path given all the data, of shape (paths, T, d)."""
        return self._field("paths")

    @property
    def most_probable(self) -> NDArray[np.int64]:
        """The indices of a chain's likeliest sequence of states, of shape (T,)."""
        return self._field("most_probable")

    @property
    def grid(self) -> Floats:
        """The states at which `density` is given, of shape (T, 256)."""
        return self._field("grid")

    @property
    def density(self) -> Floats:
        """The density that `Grid` has found, of shape (T, 256). It is computed on first use."""
        return self._field("density")

    @property
    def innovations(self) -> ByChannel:
        """Each datum less its prediction by the Kalman filter, in the shape of the data."""
        return self._field("innovations")

    @property
    def innovation_cov(self) -> ByChannel:
        """The variance, or the covariance matrix, of each innovation."""
        return self._field("innovation_cov")

    def _field(self, name: str) -> _Field:  # type: ignore[type-var]
        if name in _LATER and (name == "most_probable") == ("probs" in self._fields):
            self._finish()
        if name == "ess" and "has_infinite_ess" in self._fields:
            return np.full(len(self.times), np.inf)  # type: ignore[return-value]
        if name not in self._fields:
            raise AttributeError(f"this result has no {name}: {_REMEDIES[name]}")
        return self._fields[name]  # type: ignore[no-any-return]

    def _finish(self) -> None:
        """Computes the fields that wait for their first use."""
        if (later := self._fields.get("later")) is not None:
            self._fields.update(later())
            self._fields.pop("later", None)

    def _arguments(self) -> dict[str, Any]:
        self._finish()
        fields = {name: x for name, x in self._fields.items() if name not in _NOT_STORED}
        traced = self._fields.get("traced")
        # A model whose functions have changed would be stored as another one.
        is_stale = traced is not None and traced.snapshot.has_changed()
        if "source" in fields and (is_stale or not can_pickle(fields["source"][0])):
            del fields["source"]
            with contextlib.suppress(ModelError):
                fields["residuals"] = self.residuals()
        return super()._arguments() | {"_fields": fields}

    @property
    def names(self) -> list[str] | None:
        """The names of the state's components, or None if the signal gives them none."""
        return self._fields.get("names")

    def __getitem__(self, component: str | int) -> Result:
        """The result for one component of a vector state, with the shapes of a scalar one."""
        k, fields = component_place(component, self.names, self.mean.shape[1:]), dict(self._fields)
        for name in ("mean", "quantiles", "mean_error", "paths", "values"):
            if name in fields:
                fields[name] = fields[name][..., k]
        if "cov" in fields:
            fields["cov"] = fields["cov"][:, k, k]
        fields |= {"names": self.names and [self.names[k]], "component": k}
        return Result(self.times, self.loglik, self.method, self._data, fields)

    __iter__ = None  # or Python would take a result for a sequence of its components

    def residuals(self) -> ByChannel:
        """What is left of the data once its prediction is taken out, with tests of the model.

        The filter is run again to find them.

        Returns
        -------
        Residuals or dict
            With a dict of observations, there is one for each channel.
        """
        if "residuals" not in self._fields:
            if has_changed(self):
                warn(
                    "a variable that the model's functions read has changed since the filter ran, "
                    "and the residuals are for its new value; filter the data again",
                    AccuracyWarning,
                )
            self._fields["residuals"] = find_residuals(Rerun.of(self))
        return self._fields["residuals"]

    @functools.cached_property
    def mean(self) -> Floats:
        """The mean of the state, of shape (T, d)."""
        fields = self._fields
        if "mean" in fields:
            return np.asarray(fields["mean"])
        return finite_mean(self.probs, fields["values"])

    @functools.cached_property
    def cov(self) -> Floats:
        """The covariance matrix of the state, of shape (T, d, d)."""
        if "cov" in self._fields:
            return np.asarray(self._fields["cov"])
        values = self._fields["values"]
        cov = finite_cov(self.probs, values.reshape(len(values), -1))
        return cov if values.ndim == 2 else cov[:, 0, 0]

    @property
    def var(self) -> Floats:
        """The variance of each component, of shape (T, d)."""
        return self.cov if self.cov.ndim == 1 else np.diagonal(self.cov, axis1=1, axis2=2).copy()

    @property
    def std(self) -> Floats:
        """The standard deviation of each component, of shape (T, d)."""
        return np.sqrt(self.var)

    def to_frame(self) -> DataFrame:
        """A pandas DataFrame with a row for each time.

        A vector has a column for each component, such as `mean_S` by name or else `mean_0`.
        """
        try:
            import pandas
        except ImportError:
            raise ImportError("to_frame needs pandas: pip install pandas") from None
        return pandas.DataFrame(self._columns())

    def _columns(self) -> dict[str, Any]:
        fields = dict(self._fields)
        columns: dict[str, Any] = {"time": self.times, "mean": self.mean, "std": self.std}
        for index, level in enumerate(fields.get("levels", ())):
            columns[f"q{level:g}"] = self.quantiles[:, index]
        if "probs" in fields:
            columns["prob"] = dict(zip(self.states, self.probs.T, strict=True))
        if "labels" in fields and "intensity" in fields:
            fields["intensity"] = _by_label(self.intensity, self.labels)
        names = ("expect", "intensity", "jump_prob", "ess", "mean_error", "log_normalizer")
        columns |= {name: fields[name] for name in names if name in fields}
        quantiles = (f"q{level:g}" for level in fields.get("levels", ()))
        for name in {"mean", "std", "mean_error", *quantiles} & columns.keys():
            columns[name] = by_name(columns[name], self.names)
        return flat_columns(columns)

    def plot(
        self,
        expect: Hashable | None = None,
        *,
        truth: Path | bool | None = True,
        ax: AxesLike = None,
        phase: tuple[str | int, str | int] | None = None,
        data: bool = True,
    ) -> Panels:
        """Draws the mean of each component between its quantiles, under the data.

        The bands hold 50% and 90% of the law, unless `quantiles=` gave other levels. Each observed
        component has a panel in which its prediction from the earlier data is drawn over it. The
        filter is run again to find both. A chain of up to 20 states shows their probabilities.

        Parameters
        ----------
        expect : str, optional
            The name of a function in `expect=`, or of a component, to draw in place of the state.
        truth : Path or bool
            The true path. By default simulated data is drawn with the path that made it.
        ax : matplotlib Axes, optional
            Where to draw, with one for each component. The data then goes in strips above them.
        phase : pair of str or int, optional
            Two components, to draw the second against the first.
        data : bool
            Whether to draw the data.

        Returns
        -------
        Axes or ndarray of Axes
            Those of the signal. The panels of the data are among `ax.figure.axes`.

        Examples
        --------
        >>> signal = jf.Reactions({"S + I -> 2 I": 0.05, "I ->": 0.5}, initial={"S": 28, "I": 2})
        >>> model = jf.Model(signal, jf.Sampled(lambda x: jf.Poisson(x.I)))
        >>> result = jf.filter(model, jf.Samples([1, 2, 3], [3, 8, 12], start=0))
        >>> [ax.get_ylabel() for ax in result.plot()[0].figure.axes]
        ['observed I', 'S', 'I']
        >>> result.plot(phase=("S", "I")).get_xlabel()
        'S'
        """
        if expect in (self.names or ()) and expect not in self._fields.get("expect", ()):
            return self[str(expect)].plot(truth=truth, ax=ax, phase=phase, data=data)
        if phase is None:
            return plot_result(describe_figure(self, expect, truth, flag(data, "data")), ax)
        if expect is not None:
            raise ValueError("phase draws two components of the state; leave out expect")
        places = phase_places(phase, self.names, self.mean.shape[1:])
        return plot_phase(describe_signal(self, truth), places, ax)

    def _repr_html_(self) -> str:
        kind = "Smoother" if "smoothed" in self._fields else "Filter"
        loglik = f"{self.loglik:.6g}"
        if error := self._fields.get("loglik_error"):
            loglik += f" ± {error:.2g}"
        caption = f"{kind} at {len(self.times):,} times by {self.method!r}: loglik {loglik}"
        if len(self.times) == 0:
            return html_table(caption, [""], [])
        headings, columns = ["mean", "std"], [np.ravel(x[-1]) for x in (self.mean, self.std)]
        names = self.names or panel_names("signal", self.mean.shape[1:])
        if "values" in self._fields and "component" not in self._fields:
            headings, columns, names = (
                ["probability"],
                [self.probs[-1]],
                list(map(str, self.states)),
            )
        rows = [
            [name, *(f"{x:.4g}" for x in own)] for name, *own in zip(names, *columns, strict=True)
        ]
        time = self.times[-1]
        last = np.datetime_as_string(time, "auto") if self.times.dtype.kind == "M" else str(time)
        last = f"{'forecast for' if is_forecast(self) else 'at'} {last}"
        fields = ", ".join(["mean, std, cov", *(x for x in _REMEDIES if x in self._fields)])
        return html_table(caption, [last, *headings], rows, [f"Fields: {fields}"])

    def __repr__(self) -> str:
        return f"<Result at {len(self.times)} times: loglik {self.loglik:.6g}, by {self.method!r}>"


def _by_label(intensity: Any, labels: Any) -> Any:
    if isinstance(intensity, dict):
        return {k: _by_label(x, labels[k]) if k in labels else x for k, x in intensity.items()}
    return dict(zip(labels, intensity.T, strict=True))


def by_name(values: Floats, names: Sequence[str] | None) -> Any:
    """(T, d) values as a dict of columns, if the components have names."""
    return dict(zip(names, values.T, strict=True)) if names and values.ndim == 2 else values


def flat_columns(named: dict[str, Any]) -> dict[str, Any]:
    """A vector or a dict becomes several, with suffixes."""
    return dict(pair for item in named.items() for pair in _split(*item))


def _split(name: str, values: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(values, dict):
        parts: Any = values.items()
    elif values.ndim > 1:
        parts = enumerate(np.moveaxis(values, 1, 0))
    else:
        yield name, values
        return
    for key, part in parts:
        yield from _split(f"{name}_{key}", part)
