"""Maximum likelihood."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._answer import Request
from .._arrays import Floats
from .._dispatch import Method, pose_all, require_method
from .._errors import AccuracyWarning, ModelError, warn
from .._exact import solve as exact
from .._exact.method import Exact, NoExactFilter
from .._grid.method import Grid
from .._particles.method import Particles
from .._running import ProgressBar, count_threads
from .._stored import Stored, stored
from .climb import Top, climb
from .likelihood import Likelihood
from .parameters import Space
from .score import ChainScore
from .surface import Surface

_NOISY = "the loglik of particles is too noisy to maximise; use jf.posterior, with priors"


@stored
class Fit(Stored):
    """The estimates `params` and their `stderr` by name, and their covariance `cov` in that order.

    `notes` says in words which estimates are on a boundary or not identified, and whether the
    search failed. `model` is what `build` gives at the estimates.
    """

    params: dict[str, float]
    stderr: dict[str, float]
    cov: Floats
    loglik: float
    converged: bool
    notes: list[str]
    model: Any
    method: Any

    @property
    def aic(self) -> float:
        return 2 * len(self.params) - 2 * self.loglik

    def __repr__(self) -> str:
        width = max(map(len, self.params))
        lines = [f"Fit by {self.method!r}: loglik {self.loglik:.6f}, AIC {self.aic:.3f}"]
        lines.append(f"  {'':{width}}  {'estimate':>12}  {'std. error':>10}")
        lines += [
            f"  {k:{width}}  {x:12.6g}  {self.stderr[k]:10.3g}" for k, x in self.params.items()
        ]
        return "\n".join(lines + self.notes)


def fit(
    build: Callable[..., Any],
    data: Any,
    params: Mapping[str, Any],
    method: Method = None,
    *,
    threads: int | None = None,
    progress: bool | None = None,
) -> Fit:
    """Maximises the likelihood of the data over the parameters of `build`.

    build: takes the parameters by name, and returns a model, or a list of them for a list of data.
    params: the start of each by name: a number, `Positive(start)` or `Bounded(start, low, high)`.
    method: by default `Exact()` where it applies, else `Grid()`.
    """
    require_method(method)
    space = Space(params)
    likelihood = Likelihood(build, data, space.names, count_threads(threads))
    start = space.values(space.start)
    method, has_score = _choose(likelihood, start, method)
    first = likelihood.run(start, method)
    if first.impossible:
        error = first.impossible[0]
        error.args = (f"{error} at the starting values; start where the data is possible",)
        raise error

    with ProgressBar(progress, "fitting") as bar:
        show, calls = bar.part(0, 1), 0

        def values_at(point: Floats) -> dict[str, float]:
            nonlocal calls
            calls += 1
            if show:  # the number of steps is not known, so the bar only approaches its end
                show(1 - math.exp(-calls / (60 * len(point))))
            return space.values(point)

        score = (
            ChainScore(lambda x: likelihood.pairs(values_at(x)), len(start)) if has_score else None
        )
        value = math.fsum(first.logliks)
        noise = 1e-6 if isinstance(method, Grid) else 1e-11
        surface = Surface(
            lambda x: likelihood(values_at(x), method), space.has_bound, space.start, noise, score
        )
        top = climb(surface, space.start, value)
        cov = top.cov * np.outer(space.slopes(top.point), space.slopes(top.point))
        for k, side in top.sides.items():
            cov[k, k] = _one_sided_error(surface, space, top, k, side) ** 2
        cov[top.flat, top.flat] = np.inf

    values = space.values(top.point)
    likelihood.run(values, method).warn()
    notes, doubts = _notes(space, top)
    if doubts:
        warn(" ".join(doubts), AccuracyWarning)
    stderr = dict(zip(values, np.sqrt(np.diag(cov)).tolist(), strict=True))
    return Fit(
        values, stderr, cov, top.value, top.converged, notes + doubts, build(**values), method
    )


def _choose(
    likelihood: Likelihood, start: Mapping[str, float], method: Method
) -> tuple[Method, bool]:
    """Also whether all the signals are chains, filtered exactly."""
    if isinstance(method, Particles):
        raise ModelError(_NOISY)
    questions = pose_all(likelihood.pairs(start), None, report=False)
    if method is None:
        try:
            for question in questions:
                exact.solve(question, Request(lambda: [0, 0, 0]))
            method = Exact()
        except NoExactFilter as error:
            signals = [question.problem.dynamics for question in questions]
            if any(x.size > 1 or x.chain is not None for x in signals):
                raise ModelError(
                    f"this model has no exact filter ({error.reason}) and no scalar state for a "
                    f"grid, and {_NOISY}"
                ) from None
            method = Grid()
    return method, isinstance(method, Exact) and all(x.problem.dynamics.chain for x in questions)


def _one_sided_error(surface: Surface, space: Space, top: Top, k: int, side: int) -> float:
    """How far from its bound a parameter lowers the loglik by 1/2, with the others held fixed."""
    axis, bound = -side * (np.arange(len(top.point)) == k), space.bound(k, side)
    near, far = 0.0, 3.0
    while (
        math.isfinite(bound)
        and surface.height(top.point + far * axis) > top.value - 0.5
        and far < 200
    ):
        near, far = far, far + 3
    if not math.isfinite(bound) or far >= 200:
        return math.inf
    for _ in range(10):
        middle = (near + far) / 2
        near, far = (
            (middle, far)
            if surface.height(top.point + middle * axis) > top.value - 0.5
            else (near, middle)
        )
    return abs(space.values(top.point + far * axis)[space.names[k]] - bound)


def _notes(space: Space, top: Top) -> tuple[list[str], list[str]]:
    """Those that only inform, and those that deserve a warning."""
    notes, doubts = [], []
    for k, side in top.sides.items():
        if math.isfinite(bound := space.bound(k, side)):
            notes.append(
                f"{space.names[k]} is on its boundary at {bound:g}; its standard error is the "
                "distance at which the loglik has fallen by 1/2."
            )
        else:
            doubts.append(
                f"{space.names[k]} is not identified: the loglik rises as it tends to {bound}."
            )
    if top.flat:
        names = ", ".join(space.names[k] for k in top.flat)
        doubts.append(
            f"{names} {'is' if len(top.flat) == 1 else 'are'} not identified: other values fit the "
            "data as well, so fix or tie a parameter."
        )
    if not top.converged:
        doubts.append(
            "The fit did not converge; try other starts, or declare the parameters' bounds."
        )
    return notes, doubts
