"""The settings of the particle filter."""

from collections.abc import Hashable
from typing import Any

from ..._base.arrays import one_of, parameter, whole_number
from ..._base.errors import ModelError
from ..._base.running import read_max_step
from ..._problem.not_applicable import NotApplicable
from ..._problem.problem import Problem
from ..._stored import stored
from ..base import Method, Prepared
from .solve import ParticleFilter


@stored
class Particles(Method):
    """The particle filter, or sequential Monte Carlo, for signals of any kind and dimension.

    It simulates many copies of the signal, and weighs them by the likelihood of the data. Its
    errors shrink as 1 / sqrt(n), and `errors=True` in `filter` estimates them. Pass `rng` there to
    make a run repeatable.

    Parameters
    ----------
    n : int, default 10000
        The number of particles.
    resampling : {"systematic", "stratified", "residual", "multinomial"}, default "systematic"
        The scheme by which the particles are resampled.
    threshold : float, default 0.5
        They are resampled when the effective sample size falls below `threshold * n`.
    max_step : float, optional
        The longest step in time. By default a pilot run chooses it, so that the step's bias stays
        below the Monte Carlo error.
    proposal : {"auto", "prior"}, default "auto"
        With "auto", the particles are guided toward the next sample wherever it is much sharper
        than their prediction, and importance weights correct for that. With "prior" they never are,
        as in the bootstrap filter.

    Examples
    --------
    >>> model = jf.Model(jf.Levy(sigma=1), jf.Sampled(lambda x: jf.Normal(x, 1)))
    >>> data = jf.Samples([1, 2], [1.0, 3.0], start=0)
    >>> result = jf.filter(model, data, jf.Particles(20_000), errors=True, rng=0)
    >>> abs(result.mean - jf.filter(model, data, jf.Exact()).mean) < 6 * result.mean_error
    array([ True,  True])
    """

    n: int = 10_000
    resampling: str = "systematic"
    threshold: float = 0.5
    max_step: float | None = None
    proposal: str = "auto"

    _schedule = None  # of a run whose step varied, with a checksum of its record; it is not stored

    def __post_init__(self) -> None:
        one_of(
            self.resampling, "resampling", ("systematic", "stratified", "residual", "multinomial")
        )
        one_of(self.proposal, "proposal", ("auto", "prior"))
        threshold = float(parameter(self.threshold, "threshold"))
        if not 0 <= threshold <= 1:
            raise ModelError(f"threshold is {threshold:g}; it is a share of n, from 0 to 1")
        n = whole_number(self.n, "n", 10**9)
        self._set(n=n, threshold=threshold, max_step=read_max_step(self.max_step))

    def _arguments(self) -> dict[str, Any]:
        return {k: x for k, x in super()._arguments().items() if (k, x) != ("proposal", "auto")}

    def _identity(self) -> Hashable:
        return super()._identity(), self._schedule

    def _prepare(self, problem: Problem, jumps: bool, smooth: bool) -> Prepared:
        kinds = "weights", "samples", "events", "counts", "increments", "labels"
        problem.require_kinds(
            ["jump-diffusion", "chain", "switching", "reactions", "stepped"], kinds, resets=True
        )
        if (chain := problem.dynamics.chain) and chain.is_observed:
            raise NotApplicable(
                "initial='observed' needs jf.Exact(), so give the chain a state to start in"
            )
        return ParticleFilter(self, problem, smooth)
