"""Maximum likelihood."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._base.arrays import Floats
from .._base.errors import AccuracyWarning, ModelError, warn
from .._base.running import ProgressBar, count_threads
from .._methods.base import Instance, Method
from .._methods.exact.method import Exact
from .._methods.select import DETERMINISTIC_FIRST, require_method
from .._models.model import Model
from .._problem.not_applicable import NotApplicable
from .._stored import Stored, stored
from .maximize import Optimum, maximize
from .objective import Objective
from .parameters import Space, Start, Value, labels_of
from .parametric import Build, ParametricModel
from .score import Score

_NOISY = "the loglik of particles is too noisy to maximise; use jf.posterior, with priors"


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
    converged : bool
        Whether the search ended at a maximum.
    notes : list of str
        Which estimates are on a boundary or not identified, and whether the search failed.
    model : Model or list of Model
        What `build` gives at the estimates.
    method : Exact, Grid or ExtendedKalman
        The method that computed the log-likelihood.
    """

    params: dict[str, Value]
    stderr: dict[str, Value]
    cov: Floats
    loglik: float
    converged: bool
    notes: list[str]
    model: Model | Sequence[Model]
    method: Method

    @property
    def aic(self) -> float:
        return 2 * sum(map(np.size, self.params.values())) - 2 * self.loglik

    def _table(self) -> tuple[list[str], Floats, Floats]:
        """The label, the estimate and the standard error of each entry."""
        estimates, errors = (
            np.concatenate([np.ravel(x) for x in own.values()])
            for own in (self.params, self.stderr)
        )
        return labels_of({k: np.shape(x) for k, x in self.params.items()}), estimates, errors

    def __repr__(self) -> str:
        table = self._table()
        width = max(map(len, table[0]))
        lines = [f"Fit by {self.method!r}: loglik {self.loglik:.6f}, AIC {self.aic:.3f}"]
        lines.append(f"  {'':{width}}  {'estimate':>12}  {'std. error':>10}")
        lines += [f"  {k:{width}}  {x:12.6g}  {e:10.3g}" for k, x, e in zip(*table, strict=True)]
        return "\n".join(lines + self.notes)


def fit(
    build: Build,
    data: Any,
    params: Mapping[str, Start],
    method: Method | None = None,
    *,
    threads: int | None = None,
    progress: bool | None = None,
) -> Fit:
    """Maximises the likelihood of the data over the parameters of `build`.

    Parameters
    ----------
    build : callable
        Takes the parameters by name, and returns a `Model`, or a list of them for a list of data.
    data : data, dict or list
        One record or a list of records, as for `loglik`.
    params : dict
        The start of each parameter by name: a number, an array, a `Positive` or a `Bounded`.
    method : Exact, Grid or ExtendedKalman, optional
        By default it is `Exact()` where that applies, `ExtendedKalman()` for a signal with no
        randomness, and otherwise `Grid()`.
    threads : int, optional
        The number of threads. By default all the cores are used.
    progress : bool, optional
        Whether to show a progress bar. By default a long run shows one on a terminal.

    Returns
    -------
    Fit
        The estimates, their standard errors and the fitted model.

    Examples
    --------
    >>> def build(rate):
    ...     return jf.Model(jf.MarkovChain([[0]], initial=0), jf.PointProcess(lambda x: rate))
    >>> events = jf.Events([0.5, 1.0, 3.0], start=0, end=4)
    >>> round(jf.fit(build, events, {"rate": jf.Positive(1)}).params["rate"], 3)
    0.75
    """
    require_method(method)
    space, team = Space(params), count_threads(threads)
    any_method = ParametricModel(build, data, space, method, DETERMINISTIC_FIRST, team)
    _refuse_particles(any_method.built(space.start_values), method)
    model = ParametricModel(build, data, space, method, DETERMINISTIC_FIRST[:-1], team)
    with ProgressBar(progress, "fitting") as bar:
        optimum, cov = _search(model, space, bar)
        if not model.confirm(space.values(optimum.point)):  # it has stopped tracing
            optimum, cov = _search(model, space, bar)

    values = space.values(optimum.point)
    model.run(values).warn()
    notes, warnings = _notes(space, optimum)
    if warnings:
        warn(" ".join(warnings), AccuracyWarning)
    least_exact = max(model.instances(values), key=lambda x: x.prepared.noise).prepared
    return Fit(
        space.arguments(values),
        space.arguments(np.sqrt(np.diag(cov))),
        cov,
        optimum.value,
        optimum.converged,
        notes + warnings,
        build(**space.arguments(values)),
        method or least_exact.method,
    )


def _refuse_particles(instances: Sequence[Instance], method: Method | None) -> None:
    for prepared, task, _ in instances:
        if prepared.is_random and method is None:
            try:
                Exact()._prepare(task.problem, False, False)
            except NotApplicable as error:
                raise ModelError(
                    f"this model has no exact filter ({error.reason}) and no scalar state for a "
                    f"grid, and {_NOISY}, or fit an approximation with method=jf.ExtendedKalman()"
                ) from None
        if prepared.is_random:
            raise ModelError(_NOISY)


def _search(model: ParametricModel, space: Space, bar: ProgressBar) -> tuple[Optimum, Floats]:
    """Also returns the covariance of the estimates."""
    first = model.run(start := space.values(space.start))
    if first.impossible:
        error = first.impossible[0]
        error.args = (f"{error} at the starting values; start where the data is possible",)
        raise error
    show, calls = bar.part(0, 1), 0

    def values_at(point: Floats) -> Floats:
        nonlocal calls
        calls += 1
        if show:  # the number of steps is not known, so the bar only approaches its end
            show(1 - math.exp(-calls / (60 * len(point))))
        return space.values(point)

    def derivatives(point: Floats, steps: Floats) -> tuple[float, Floats, bool] | None:
        if (score := Score.at(model, values_at(point))) is None:
            return None
        gradient, steps = score.gradient * space.slopes(point), steps * score.step_factor
        for k in np.flatnonzero(~np.isfinite(gradient) & (score.loglik > -math.inf)).tolist():
            moved = point + steps * (np.arange(len(point)) == k)
            gradient[k] = score.change(values_at(moved)) / steps[k]
        return score.loglik, gradient, bool(np.isfinite(score.gradient).all())

    objective = Objective(
        lambda point: model.probe(values_at(point)),
        space.has_bound,
        space.start,
        lambda: model.noise,
        derivatives if Score.at(model, start) else None,
    )
    optimum = maximize(objective, space.start, math.fsum(first.logliks))
    cov = optimum.cov * np.outer(space.slopes(optimum.point), space.slopes(optimum.point))
    for k, side in optimum.sides.items():
        cov[k, k] = _one_sided_error(objective, space, optimum, k, side) ** 2
    cov[optimum.flat, optimum.flat] = np.inf
    return optimum, cov


def _one_sided_error(
    objective: Objective, space: Space, optimum: Optimum, k: int, side: int
) -> float:
    """How far from its bound a parameter lowers the loglik by 1/2, with the others held fixed."""
    axis, bound = -side * (np.arange(len(optimum.point)) == k), space.bound(k, side)
    near, far = 0.0, 3.0
    while (
        math.isfinite(bound)
        and objective.loglik_at(optimum.point + far * axis) > optimum.value - 0.5
        and far < 200
    ):
        near, far = far, far + 3
    if not math.isfinite(bound) or far >= 200:
        return math.inf
    for _ in range(10):
        middle = (near + far) / 2
        near, far = (
            (middle, far)
            if objective.loglik_at(optimum.point + middle * axis) > optimum.value - 0.5
            else (near, middle)
        )
    return abs(space.values(optimum.point + far * axis).item(k) - bound)


def _notes(space: Space, optimum: Optimum) -> tuple[list[str], list[str]]:
    """Those that only inform, and those that deserve a warning."""
    notes, warnings = [], []
    for k, side in optimum.sides.items():
        if math.isfinite(bound := space.bound(k, side)):
            notes.append(
                f"{space.labels[k]} is on its boundary at {bound:g}; its standard error is the "
                "distance at which the loglik has fallen by 1/2."
            )
        else:
            warnings.append(
                f"{space.labels[k]} is not identified: the loglik rises as it tends to {bound}."
            )
    if optimum.flat:
        names = ", ".join(space.labels[k] for k in optimum.flat)
        warnings.append(
            f"{names} {'is' if len(optimum.flat) == 1 else 'are'} not identified: other values "
            "fit the data as well, so fix or tie a parameter."
        )
    if not optimum.converged:
        warnings.append(
            "The fit did not converge; try other starts, or declare the parameters' bounds."
        )
    return notes, warnings
