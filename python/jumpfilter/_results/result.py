"""What a filter returns."""

import contextlib
import functools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._base.arrays import Floats
from .._base.errors import ModelError
from .._formula.named import component_place
from .._plots.result import plot_result
from .._stored import Stored, can_pickle, stored
from .figure import describe_figure
from .prediction import find_residuals
from .summaries import finite_cov, finite_mean

_LATER = ("grid", "density", "most_probable")
_CHAIN = "only a MarkovChain or the regime of Switching has them"
_GRID = "only jf.Grid gives it"
_ERRORS = "pass errors=True to jf.filter; jf.Grid has no Monte Carlo error"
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


def _field(name: str, doc: str) -> Any:
    def get(self: "Result") -> Any:
        if name in _LATER and (name == "most_probable") == ("probs" in self._fields):
            self._finish()
        if name == "ess" and "has_infinite_ess" in self._fields:
            return np.full(len(self.times), np.inf)
        if name not in self._fields:
            raise AttributeError(f"this result has no {name}: {_REMEDIES[name]}")
        return self._fields[name]

    return property(get, doc=doc)


@stored
class Result(Stored):
    """The law of the signal at each of `times`, given the data up to and including that time.

    Shapes are (T,) for a scalar state, and (T, d) or (T, d, d) for a vector. `loglik` is the log
    density of all the data, and `method` says what ran, with the step that was chosen. With a dict
    of observations, the fields about the data are dicts of the channels that have them.
    """

    times: Any
    loglik: float
    method: Any
    _data: Any
    _fields: dict[str, Any]

    quantiles = _field("quantiles", "(T, q[, d]), for the levels that were asked for.")
    expect = _field("expect", "The expectation of each function that was asked for, by its name.")
    probs = _field(
        "probs", "(T, states): the probability of each state of a chain, or each regime."
    )
    states = _field("states", "The names of a chain's states, for the columns of `probs`.")
    log_normalizer = _field("log_normalizer", "(T,): the log of Kallianpur-Striebel's denominator.")
    intensity = _field("intensity", "That of the events, or of each label, just before each time.")
    labels = _field("labels", "The labels of NoiseFree, for the columns of `intensity`.")
    ess = _field("ess", "The effective sample size of the particles.")
    jump_prob = _field("jump_prob", "(T,): that the signal has jumped since the previous time.")
    mean_error = _field("mean_error", "The Monte Carlo standard error of `mean`.")
    loglik_error = _field("loglik_error", "The Monte Carlo standard error of `loglik`.")
    paths = _field("paths", "(paths, T[, d]): draws of the whole path given all the data.")
    most_probable = _field(
        "most_probable", "(T,): the indices of the likeliest sequence of states."
    )
    grid = _field("grid", "(T, 256): the states at which `density` is given.")
    density = _field("density", "(T, 256): the filter's density, computed on first use.")
    innovations = _field("innovations", "Each datum less its prediction, shaped like the data.")
    innovation_cov = _field(
        "innovation_cov", "The variance, or covariance matrix, of each innovation."
    )

    def _finish(self) -> None:
        """Computes the fields that wait for their first use."""
        if (later := self._fields.get("later")) is not None:
            self._fields.update(later())
            self._fields.pop("later", None)

    def _arguments(self) -> dict[str, Any]:
        self._finish()
        fields = {name: x for name, x in self._fields.items() if name != "traced"}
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

    def __getitem__(self, component: str | int) -> "Result":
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

    def residuals(self) -> Any:
        """What is left of the data once its prediction is taken out, with tests of the model.

        Returns a `Residuals`, or a dict of them for a dict of observations.
        """
        fields = self._fields
        if "residuals" not in fields:
            if "source" not in fields:
                raise ModelError("this result was stored without its model; filter the data again")
            fields["residuals"] = find_residuals(
                self._data, fields.get("traced"), *fields["source"]
            )
        return fields["residuals"]

    @functools.cached_property
    def mean(self) -> Floats:
        fields = self._fields
        if "mean" in fields:
            return np.asarray(fields["mean"])
        return finite_mean(self.probs, fields["values"])

    @functools.cached_property
    def cov(self) -> Floats:
        if "cov" in self._fields:
            return np.asarray(self._fields["cov"])
        values = self._fields["values"]
        cov = finite_cov(self.probs, values.reshape(len(values), -1))
        return cov if values.ndim == 2 else cov[:, 0, 0]

    @property
    def var(self) -> Floats:
        return self.cov if self.cov.ndim == 1 else np.diagonal(self.cov, axis1=1, axis2=2).copy()

    @property
    def std(self) -> Floats:
        return np.sqrt(self.var)

    def to_frame(self) -> Any:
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
        columns = {"time": self.times, "mean": self.mean, "std": self.std}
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

    def plot(self, expect: Any = None, *, truth: Any = True, ax: Any = None) -> Any:
        """Draws the mean in a band, or the expectation of that name. Returns the axes.

        The band spans the outer quantiles if there are any, else two standard deviations each
        way; a grid shows its density. A vector has axes for each component. A chain of up to 20
        states shows their probabilities instead, and `Switching` those of its regimes below.
        The data is drawn in, and so is the true path of simulated data; `truth` may give another
        path, or be False.
        """
        return plot_result(describe_figure(self, expect, truth), ax)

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
