"""The posterior law of parameters, by adaptive Metropolis.

The chains move in the normal scores of the priors, where every prior is standard normal whatever
its support and its unit. With particles, the noisy likelihood of the present point is kept until a
proposal is accepted, which leaves the posterior exact (Andrieu, Doucet and Holenstein).
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arrays import Floats, whole_number
from .._base.errors import AccuracyWarning, ModelError, warn
from .._base.memory import require_room
from .._base.running import Progress, ProgressBar, count_threads, draw_key, read_rng
from .._filtering.dispatch import spread
from .._formula.graph import new_inputs
from .._formula.program import Formula
from .._formula.symbolic import lift
from .._formula.trace import warn_if_slow
from .._laws.law import describe
from .._laws.tails import tails_of
from .._methods.base import Method
from .._methods.select import DEFAULTS, require_method
from .._stored import Stored, stored
from .parameters import ParameterVector
from .parametric import Build, ParametricModel, require_build


@stored
class Posterior(Stored):
    """`samples` holds (chains, draws) of each parameter by name, and `loglik` those of the loglik.

    `acceptance` is the share of proposals that each chain took after its warm-up.
    """

    samples: dict[str, Floats]
    loglik: Floats
    acceptance: Floats

    @property
    def rhat(self) -> dict[str, float]:
        """The spread over the chains' halves, over that within them. It should be near 1."""
        return {name: _diagnose(draws)[0] for name, draws in self.samples.items()}

    @property
    def ess(self) -> dict[str, float]:
        """The number of independent draws that all of them are worth."""
        return {name: _diagnose(draws)[1] for name, draws in self.samples.items()}

    def to_arviz(self) -> Any:
        """The draws as ArviZ holds them."""
        try:
            import arviz
        except ImportError:
            raise ImportError("to_arviz needs ArviZ: pip install arviz") from None
        groups: Any = {"posterior": self.samples, "sample_stats": {"loglik": self.loglik}}
        make: Any = arviz.from_dict
        return make(**groups) if arviz.__version__.startswith("0.") else make(groups)

    def __repr__(self) -> str:
        width, (chains, draws) = max(map(len, self.samples)), self.loglik.shape
        heads = "".join(f"{x:>11}" for x in ("mean", "sd", "2.5%", "97.5%", "ess", "rhat"))
        lines = [f"Posterior: {chains} chains of {draws} draws", f"  {'':{width}}{heads}"]
        for name, x in self.samples.items():
            rhat, ess = _diagnose(x)
            numbers = (x.mean(), x.std(), *np.quantile(x, [0.025, 0.975]), round(ess), rhat)
            lines.append(f"  {name:{width}}" + "".join(f"{y:11.4g}" for y in numbers))
        return "\n".join(lines)


def posterior(
    build: Build,
    data: Any,
    priors: Mapping[str, Any],
    method: Method | None = None,
    *,
    draws: int = 1000,
    chains: int = 4,
    warmup: int = 1000,
    rng: Any = None,
    threads: int | None = None,
    progress: bool | None = None,
    executor: Any = None,
) -> Posterior:
    """Draws the parameters of `build` from their law given the data.

    Parameters
    ----------
    build : callable
        Takes the parameters by name, and returns a `Model`, or a list of them for a list of data.
    data : data, dict or list
        One record or a list of records, as for `loglik`.
    priors : dict
        The law of each parameter by name. They are independent.
    method : Exact, Grid, Particles or ExtendedKalman, optional
        As for `filter`. With `Particles` the draws are still from the exact posterior.
    draws, chains, warmup : int
        The steps of each chain that are kept, the number of chains, and the earlier steps that
        tune each.
    rng, threads, progress
        As for `filter`.
    executor : concurrent.futures.Executor, optional
        The chains are spread over it, with the same results.

    Returns
    -------
    Posterior
        The draws and their diagnostics.

    Examples
    --------
    >>> def build(rate):
    ...     return jf.Model(jf.MarkovChain([[0]], initial=0), jf.PointProcess(lambda x: rate))
    >>> events = jf.Events([0.5, 1.0, 3.0], start=0, end=4)
    >>> jf.posterior(build, events, {"rate": jf.Gamma(2, 1)}, rng=0).samples["rate"].shape
    (4, 1000)
    """
    require_method(method)
    _Priors(priors)
    team = count_threads(threads, executor)
    lengths = whole_number(warmup, "warmup", 10**9), whole_number(draws, "draws", 10**9)
    require_build(build, data, list(priors))
    plan = _Plan(build, data, dict(priors), method, team, *lengths)
    generator = read_rng(rng)
    keys = [draw_key(generator) for _ in range(whole_number(chains, "chains", 10**4))]
    require_room(4 * sum(lengths) * len(keys) * (len(priors) + 1), "the draws", "ask for fewer")
    with ProgressBar(progress, "sampling") as bar:
        if executor is None:
            found = [_sample(plan, key, bar.part(k, len(keys))) for k, key in enumerate(keys)]
        else:
            found = spread(executor, _sample, [(plan, key) for key in keys], bar)
    values, logliks, acceptance, slow = zip(*found, strict=True)
    warn_if_slow(slow[0])
    samples = dict(zip(priors, np.ascontiguousarray(np.transpose(values, (2, 0, 1))), strict=True))
    result = Posterior(samples, np.array(logliks), np.array(acceptance))
    if (worst := max(result.rhat.items(), key=lambda item: item[1]))[1] > 1.1:
        warn(
            f"the chains disagree on {worst[0]} (rhat {worst[1]:.2f}), so they have not converged; "
            "raise warmup and draws and, with particles, their number",
            AccuracyWarning,
        )
    return result


class _Priors:
    def __init__(self, priors: Any) -> None:
        if (
            not isinstance(priors, Mapping)
            or not priors
            or not all(isinstance(x, str) for x in priors)
        ):
            raise ModelError(
                'priors must be a dict of laws by name, such as {"rate": jf.Gamma(2, 1)}'
            )
        sides, quantiles = new_inputs(2 * len(priors)), []
        for k, (name, prior) in enumerate(priors.items()):
            law = describe(prior, f"priors[{name!r}]")
            if law.vector or (tails := tails_of(law)) is None:
                raise ModelError(
                    f"priors[{name!r}] must be the law of one number; give each its own name"
                )
            quantiles.append(lift(tails.quantile(*sides[2 * k : 2 * k + 2])))
        self._formula = Formula(quantiles, 0, sides)
        low, high = (self.values(np.full(len(priors), score)) for score in (-5.0, 5.0))
        self.vector = ParameterVector(dict.fromkeys(priors, ()), low, high)

    def values(self, scores: Floats) -> Floats:
        sides = [
            math.erfc(sign * z / math.sqrt(2)) / 2 for z in scores.tolist() for sign in (-1, 1)
        ]
        return self._formula(0, np.empty((1, 0)), *sides)[:, 0]


@dataclass(frozen=True)
class _Plan:
    build: Build
    data: Any
    priors: dict[str, Any]
    method: Method | None
    threads: int
    warmup: int
    draws: int


class _Chain:
    def __init__(self, plan: _Plan, key: list[int], may_trace: bool) -> None:
        self._priors, self._generator = _Priors(plan.priors), np.random.default_rng(key)
        # Its own, so that its draws do not depend on which chains ran before it.
        self.model = ParametricModel(
            plan.build, plan.data, self._priors.vector, plan.method, DEFAULTS, plan.threads
        )
        self.model.may_trace = may_trace
        size = len(plan.priors)
        self.root = np.eye(size)  # of the proposals' covariance, but for a factor

        # The best of a few draws, so that chains start apart but not hopelessly.
        points = 0.6 * self._generator.standard_normal((10 + 5 * size, size))
        self.point, self.loglik = points[0], -math.inf
        for point in points:
            if (loglik := self._loglik(point)) > self.loglik:
                self.point, self.loglik = point, loglik
        self.values = self._priors.values(self.point)
        outcome = self.model.run(self.values)  # raises if no model was valid
        if self.loglik == -math.inf:
            raise ModelError(
                "the data is impossible at every draw from the priors that was tried; check both"
            )
        self.slow_functions = outcome.slow_functions
        self.is_noisy = any(x.prepared.is_random for x in self.model.instances(self.values))

    def _loglik(self, point: Floats) -> float:
        values = self._priors.values(point)
        if not np.isfinite(values).all():
            return -math.inf
        key = draw_key(self._generator)
        return self.model.loglik(values, lambda: key)

    def step(self, factor: float) -> float:
        """Returns the probability with which it moved."""
        proposal = self.point + factor * self.root @ self._generator.standard_normal(
            len(self.point)
        )
        loglik = self._loglik(proposal)
        ratio = loglik - self.loglik + (self.point @ self.point - proposal @ proposal) / 2
        chance = math.exp(min(ratio, 0))
        if self._generator.uniform() < chance:
            self.point, self.loglik, self.values = proposal, loglik, self._priors.values(proposal)
        return chance


def _sample(
    plan: _Plan, key: list[int], progress: Progress = None, may_trace: bool = True
) -> tuple[Floats, Floats, float, list[str]]:
    chain, size, done = _Chain(plan, key, may_trace), len(plan.priors), 0
    usual = 2.38 / math.sqrt(size)
    # Noise in the likelihood lowers the acceptance at any scale.
    target, factor = 0.15 if chain.is_noisy else 0.234 + 0.2 / size, usual

    def step() -> float:
        nonlocal done
        done += 1
        if progress:
            progress(done / (plan.warmup + plan.draws))
        return chain.step(factor)

    # Each window learns the shape from its own draws, and so forgets the way in.
    ends = (plan.warmup * np.array([0, 0.07, 0.15, 0.27, 0.5, 0.88, 1])).astype(int)
    for window, length in enumerate(np.diff(ends).tolist()):
        if chain.is_noisy:
            chain.model.fix_steps(chain.values)
        points = []
        for k in range(length):
            factor *= math.exp(2 * (step() - target) / (1 + k / 10) ** 0.6)
            factor = max(factor, 0.4 * usual * (chain.is_noisy and window > 2))
            points.append(chain.point)
        if window < 5 and length > 10:
            kept = np.array(points[length // 4 :])
            weight = len(np.unique(kept, axis=0)) / (3 * size)
            old = (factor / usual) ** 2 * chain.root @ chain.root.T
            chain.root = np.linalg.cholesky(
                (old + weight * np.atleast_2d(np.cov(kept.T))) / (1 + weight)
            )
            factor = usual
    values, logliks, accepted = np.empty((plan.draws, size)), np.empty(plan.draws), 0.0
    for k in range(plan.draws):
        accepted += step()
        values[k], logliks[k] = chain.values, chain.loglik
    if not chain.model.confirm(chain.values):
        return _sample(plan, key, progress, may_trace=False)
    return values, logliks, accepted / plan.draws, chain.slow_functions


def _diagnose(draws: Floats) -> tuple[float, float]:
    """Gelman and Rubin's ratio on the ranks of split chains, and Geyer's effective size."""
    from scipy.stats import rankdata

    half = draws.shape[1] // 2
    if half < 2:
        return 1.0, float(draws.size)
    if np.ptp(draws) == 0:  # stuck
        return math.inf, 1.0
    ranks = rankdata(draws[:, : 2 * half]).reshape(-1, half)
    spectrum = np.fft.rfft(ranks - ranks.mean(axis=1, keepdims=True), 2 * half)
    autocov = np.fft.irfft(np.abs(spectrum) ** 2)[:, :half].mean(axis=0) / half
    within, total = autocov[0] * half / (half - 1), autocov[0] + ranks.mean(axis=1).var(ddof=1)
    pairs = (1 - (within - autocov) / total)[: half // 2 * 2].reshape(-1, 2).sum(axis=1)
    pairs = np.minimum.accumulate(pairs).clip(0)
    return math.sqrt(total / (within + 1e-300)), ranks.size / max(2 * pairs.sum() - 1, 1)
