"""The result of a fit."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import field
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Floats, NumberOrArray, parameter, to_floats
from .._base.errors import AccuracyWarning, ModelError, warn
from .._base.running import ProgressBar, Seed, count_threads, draw_key, read_rng
from .._filtering.dispatch import each_task
from .._methods.base import Method
from .._plots.axes import AxesLike, Panels
from .._plots.fit import plot_profile, plot_searches
from .._plots.table import html_table
from .._stored import Stored, stored
from .parameters import labels_of
from .profile import Profile, interval_end, profile_at, require_same_loglik
from .source import FitSource

MOST_PROFILE_VALUES = 10_000
Built = Any  # a Model or a list of them, as `build` decides


@stored
class Fit(Stored):
    """What `fit` has found.

    Attributes
    ----------
    params, stderr : dict
        The estimates and their standard errors by name, each in the shape of its start.
    cov : ndarray
        The covariance of the estimates in the order of `params`, with arrays flattened by rows.
    loglik, aic : float
        The log-likelihood at the estimates, and Akaike's criterion.
    loglik_error : float
        The Monte Carlo error of `loglik`, which is 0 except with particles.
    converged : bool
        Whether the search ended at a maximum.
    notes : list of str
        Which estimates are on a boundary or not identified, and whether the search failed.
    model : Model or list of Model
        What `build` gives at the estimates.
    method : Exact, Grid, Particles or ExtendedKalman
        The method that computed the log-likelihood.
    searches : list of ndarray
        For each start, a row for each stage of its search: the loglik, and then the parameters.

    Examples
    --------
    >>> def build(rate):
    ...     return jf.Model(None, jf.PointProcess(rate))
    >>> fit = jf.fit(build, jf.Events([0.5, 1.0, 3.0], start=0, end=4), {"rate": jf.Positive(1)})
    >>> round(fit.stderr["rate"], 3), fit.converged
    (0.433, True)
    """

    params: dict[str, NumberOrArray]
    stderr: dict[str, NumberOrArray]
    cov: Floats
    loglik: float
    converged: bool
    notes: list[str]
    model: Built
    method: Method
    loglik_error: float = 0.0
    searches: list[Floats] = field(default_factory=list)
    _source: FitSource = field(default_factory=lambda: FitSource(None))

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return 2 * sum(map(np.size, self.params.values())) - 2 * self.loglik

    def profile(
        self,
        name: str,
        values: ArrayLike,
        *,
        rng: Seed | None = None,
        executor: Executor | None = None,
        threads: int | None = None,
        progress: bool | None = None,
    ) -> Floats:
        """The highest loglik that is possible with one parameter held at each of the values.

        Parameters
        ----------
        name : str
            A parameter, or one entry of an array, as in "means[0]".
        values : array_like
            Where the parameter is held.
        rng, executor, threads, progress
            As for `fit`. The values are spread over the executor.

        Returns
        -------
        ndarray
            The logliks in the shape of `values`. They are -inf where the model is invalid.

        Examples
        --------
        >>> def build(rate):
        ...     return jf.Model(None, jf.PointProcess(rate))
        >>> fit = jf.fit(build, jf.Events([0.5], start=0, end=4), {"rate": jf.Positive(1)})
        >>> fit.profile("rate", [1.0])
        array([-4.])
        """
        index, places = self._entry(name), to_floats(values, "values", ModelError)
        if not np.isfinite(places).all() or places.size > MOST_PROFILE_VALUES:
            raise ModelError(f"values must be finite numbers, and {MOST_PROFILE_VALUES:,} at most")
        tasks = [(index, x) for x in places.ravel().tolist()]
        found = self._profiled(profile_at, tasks, rng, executor, threads, progress)
        return found.reshape(places.shape)

    def interval(
        self,
        name: str,
        level: float = 0.95,
        *,
        rng: Seed | None = None,
        executor: Executor | None = None,
        threads: int | None = None,
        progress: bool | None = None,
    ) -> tuple[NumberOrArray, NumberOrArray]:
        """A confidence interval by profile likelihood.

        Parameters
        ----------
        name : str
            A parameter, or one entry of an array, as in "means[0]".
        level : float
            The confidence, between 0 and 1.
        rng, executor, threads, progress
            As for `fit`. The ends are spread over the executor.

        Returns
        -------
        low, high : float or ndarray
            In the shape of the parameter. An end that the data does not determine is the
            parameter's own limit, which may be infinite.

        Examples
        --------
        >>> def build(rate):
        ...     return jf.Model(None, jf.PointProcess(rate))
        >>> fit = jf.fit(build, jf.Events([0.5], start=0, end=4), {"rate": jf.Positive(1)})
        >>> np.round(fit.interval("rate"), 3)
        array([0.014, 1.101])
        """
        if not 0 < (level := float(parameter(level, "level"))) < 1:
            raise ModelError(f"level is {level:g}; it must lie between 0 and 1, as 0.95 does")
        shape = np.shape(self.params[name]) if isinstance(name, str) and name in self.params else ()
        labels = labels_of({name: shape}) if shape else [name]
        score = -NormalDist().inv_cdf((1 - level) / 2)
        tasks = [(self._entry(label), side, score) for side in (-1, 1) for label in labels]
        ends = self._profiled(interval_end, tasks, rng, executor, threads, progress)
        low, high = ends.reshape(2, *shape)
        return (low, high) if shape else (float(low), float(high))

    def plot(
        self,
        name: str | None = None,
        values: ArrayLike | None = None,
        *,
        ax: AxesLike = None,
        **options: Any,
    ) -> Panels:
        """Draws the search, or the profile loglik of one parameter.

        Parameters
        ----------
        name : str, optional
            The parameter to profile. Without it, there is a panel for the loglik and one for each
            of the first eleven parameters, with a line for each start.
        values : array_like, optional
            Where to profile. By default there are nine, within three standard errors.
        ax : matplotlib Axes, optional
            Where to draw, with one for each panel.
        **options
            Those of `profile`.

        Returns
        -------
        Axes or ndarray of Axes

        Examples
        --------
        >>> def build(rate):
        ...     return jf.Model(None, jf.PointProcess(rate))
        >>> fit = jf.fit(build, jf.Events([0.5], start=0, end=4), {"rate": jf.Positive(1)})
        >>> fit.plot("rate").get_xlabel()
        'rate'
        """
        if name is not None:
            return self._plot_curve(name, *self._curve(name, values, options), ax)
        if not self.searches:
            raise ModelError("this fit was stored without its search; fit again to plot it")
        return plot_searches(self.searches, *self._table()[:2], ax)

    def _curve(
        self, name: str, values: ArrayLike | None, options: dict[str, Any]
    ) -> tuple[Floats, Floats]:
        k, (_, estimates, errors) = self._entry(name), self._table()
        if values is None:
            values = self._source.around(k, estimates.item(k), errors.item(k))
        places = np.sort(to_floats(values, "values", ModelError), axis=None)
        return places, self.profile(name, places, **options)

    def _plot_curve(self, name: str, values: Floats, logliks: Floats, ax: Any = None) -> Any:
        estimate = self._table()[1].item(self._entry(name))
        return plot_profile(name, values, logliks, estimate, self.loglik, ax)

    def _entry(self, name: str) -> int:
        labels = self._table()[0]
        plain = [label.replace(" ", "") for label in labels]
        if not isinstance(name, str) or name.replace(" ", "") not in plain:
            raise ModelError(
                f"{name!r} names no single number of this fit; use one of {', '.join(labels[:20])}"
            )
        return labels.index(name) if name in labels else plain.index(name.replace(" ", ""))

    def _profiled(
        self,
        function: Callable[..., Any],
        tasks: Sequence[Sequence[Any]],
        rng: Seed | None,
        executor: Executor | None,
        threads: int | None,
        progress: bool | None,
    ) -> Floats:
        """Each task is an entry's index, and then the function's own arguments."""
        plan, generator = self._source.plan(count_threads(threads, executor)), read_rng(rng)
        estimates = self._table()[1]
        require_same_loglik(plan, estimates, self.loglik, self.loglik_error)
        tasks = [
            (
                Profile(plan, estimates, self.cov, self.loglik, self.loglik_error, k),
                *others,
                draw_key(generator),
            )
            for k, *others in tasks
        ]
        with ProgressBar(progress, "profiling") as bar:
            found = each_task(executor, function, tasks, bar)
        highest = max((x.highest for x in found), default=-math.inf)
        if highest > self.loglik + (0.3 + 3 * self.loglik_error if self.loglik_error else 0.01):
            warn(
                f"the profile reaches a loglik of {highest:.6g}, above the fit's "
                f"{self.loglik:.6g}, "
                "so the fit is only a local maximum; fit again with starts=",
                AccuracyWarning,
            )
        elif not all(x.converged for x in found):
            warn(
                "a search for the other parameters did not converge, so the profile may be too low "
                "and an interval too short; declare the parameters' bounds",
                AccuracyWarning,
            )
        return np.array([x.value for x in found])

    def _table(self) -> tuple[list[str], Floats, Floats]:
        """The label, the estimate and the standard error of each entry."""
        estimates, errors = (
            np.concatenate([np.ravel(x) for x in own.values()])
            for own in (self.params, self.stderr)
        )
        return labels_of({k: np.shape(x) for k, x in self.params.items()}), estimates, errors

    def _headline(self) -> str:
        loglik = f"{self.loglik:.6f}"
        if self.loglik_error:
            loglik = f"{self.loglik:.2f} +- {self.loglik_error:.2f}"
        return f"Fit by {self.method!r}: loglik {loglik}, AIC {self.aic:.3f}"

    def _repr_html_(self) -> str:
        rows = [[k, f"{x:.6g}", f"{e:.3g}"] for k, x, e in zip(*self._table(), strict=True)]
        return html_table(self._headline(), ["", "estimate", "std. error"], rows, self.notes)

    def __repr__(self) -> str:
        table = self._table()
        width, lines = max(map(len, table[0])), [self._headline()]
        lines.append(f"  {'':{width}}  {'estimate':>12}  {'std. error':>10}")
        lines += [f"  {k:{width}}  {x:12.6g}  {e:10.3g}" for k, x, e in zip(*table, strict=True)]
        return "\n".join(lines + self.notes)
