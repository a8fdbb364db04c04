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
    """A particle filter with `n` particles, for any model.

    It resamples ("systematic", "stratified", "residual" or "multinomial") when the effective
    sample size falls below `threshold * n`. No step is longer than `max_step`, which by default
    is chosen to keep the step's bias below the Monte Carlo error.

    With `proposal="auto"` the particles look ahead to the next sample wherever it is much sharper
    than their prediction, with exact weights. With "prior" they never do.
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
