"""The posterior law of parameters, by Markov chains that start at its modes."""

from __future__ import annotations

import functools
import time
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor, wait
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.arrays import Floats, whole_number
from .._base.errors import AccuracyWarning, warn
from .._base.memory import require_room
from .._base.running import ProgressBar, Seed, count_threads, draw_key, read_rng
from .._data.series import DataLike
from .._filtering.dispatch import each_task
from .._formula.trace import warn_if_slow
from .._laws.law import LawLike
from .._methods.base import Method
from .._methods.select import require_method
from .chain import Draws, sample
from .draws import Posterior
from .modes import Density, Mode, Setting, find_modes
from .parametric import Build, require_build
from .priors import Priors

_LEAST_FOR_THREADS = 3e-4  # seconds for a loglik; quicker chains would wait for Python's lock


def posterior(
    build: Build,
    data: DataLike,
    priors: Mapping[str, LawLike | Any],
    method: Method | None = None,
    *,
    draws: int = 1000,
    chains: int = 4,
    warmup: int = 1000,
    rng: Seed | None = None,
    threads: int | None = None,
    progress: bool | None = None,
    executor: Executor | None = None,
) -> Posterior:
    """Draws the parameters of a model from their posterior law, by Markov chain Monte Carlo.

    It searches for the modes first, and starts the chains about them. With particles, the draws are
    still from the exact posterior, however noisy the loglik is.

    Parameters
    ----------
    build, data
        As for `fit`.
    priors : dict
        The prior law of each parameter by name, as in `{"rate": jf.Gamma(2, 1)}`. Each is the law
        of one number, and they are independent.
    method : Exact, Grid, Particles or ExtendedKalman, optional
        As for `filter`, but particles also replace an exact filter that is slow. Their number is
        chosen, unless it is given and differs from the default.
    draws : int, default 1000
        The number of steps that are kept from each chain.
    chains : int, default 4
        The number of independent chains.
    warmup : int, default 1000
        The number of earlier steps, which tune each chain and are dropped.
    rng, threads, progress : optional
        As for `filter`.
    executor : concurrent.futures.Executor, optional
        The chains are spread over it, with the same results.

    Returns
    -------
    Posterior
        The draws and their diagnostics.

    Warns
    -----
    AccuracyWarning
        If the chains disagree, with an R-hat above 1.1.

    Examples
    --------
    The posterior of this drift is normal, with mean 1:

    >>> def build(drift):
    ...     return jf.Model(jf.Levy(drift=drift, sigma=1), jf.Sampled(lambda x: jf.Normal(x, 1)))
    >>> data, priors = jf.Samples([1], [3.0], start=0), {"drift": jf.Normal(0, 1)}
    >>> found = jf.posterior(build, data, priors, draws=250, warmup=100, rng=0)
    >>> found.samples["drift"].shape
    (4, 250)
    >>> print(abs(found.samples["drift"].mean() - 1) < 0.3)
    True
    """
    require_method(method)
    Priors(priors)
    lengths = whole_number(warmup, "warmup", 10**9), whole_number(draws, "draws", 10**9)
    require_build(build, data, list(priors))
    generator, team = read_rng(rng), count_threads(threads, executor)
    keys = [draw_key(generator) for _ in range(whole_number(chains, "chains", 10**4))]
    require_room(4 * sum(lengths) * len(keys) * (len(priors) + 1), "the draws", "ask for fewer")
    with ProgressBar(progress, "sampling") as bar:
        given = Setting(build, data, dict(priors), method, team)
        setting, modes = find_modes(given, generator)
        used, seconds = _trial(setting, modes[0].point)
        workers = min(team, len(keys)) if executor is None and seconds > _LEAST_FOR_THREADS else 1
        setting = replace(setting, threads=team // workers)
        tasks = [(setting, modes, k, lengths, key) for k, key in enumerate(keys)]
        found = (
            _on_threads(tasks, workers, bar)
            if workers > 1
            else each_task(executor, sample, tasks, bar)
        )
    warn_if_slow(found[0].slow_functions)
    values = np.ascontiguousarray(np.transpose([x.values for x in found], (2, 0, 1)))
    logliks, acceptance = (
        np.array([x.logliks for x in found]),
        np.array([x.acceptance for x in found]),
    )
    result = Posterior(dict(zip(priors, values, strict=True)), logliks, acceptance, used)
    if (worst := max(result.rhat.items(), key=lambda item: item[1]))[1] > 1.1:
        warn(
            f"the chains disagree on {worst[0]} (rhat {worst[1]:.2f}), so they have not converged; "
            "raise warmup and draws and, with particles, their number",
            AccuracyWarning,
        )
    return result


def _trial(setting: Setting, point: Floats) -> tuple[Method, float]:
    """The method that runs there, and the time that it takes."""
    density = Density(setting)
    values = density.priors.values(point)
    if density.model.is_random(values):
        density.model.fix_steps(values)
    density.model.run(values)
    start = time.perf_counter()
    return density.model.run(values).methods[0], time.perf_counter() - start


_Task = tuple[Setting, list[Mode], int, tuple[int, int], list[int]]


class _Stopped(Exception):
    pass


def _on_threads(tasks: Sequence[_Task], workers: int, bar: ProgressBar) -> list[Draws]:
    """This thread shows the progress, and stops the others at an error or at Ctrl-C."""
    shares, is_over = [0.0] * len(tasks), False

    def note(index: int, share: float) -> None:
        shares[index] = share
        if is_over:
            raise _Stopped

    with ThreadPoolExecutor(workers) as pool:
        try:
            futures = [
                pool.submit(sample, *task, progress=functools.partial(note, k))
                for k, task in enumerate(tasks)
            ]
            while True:
                done, waiting = wait(futures, timeout=0.1)
                found = [own.result() for own in futures if own in done]
                if show := bar.part(0, 1):
                    show(sum(shares) / len(shares))
                if not waiting:
                    return found
        finally:
            is_over = True
            pool.shutdown(cancel_futures=True)
