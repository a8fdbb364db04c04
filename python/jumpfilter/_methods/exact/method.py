"""The exact method, which is one of five filters."""

from ..._problem.not_applicable import NotApplicable
from ..._problem.problem import Problem
from ..._problem.terms import ApparentLabelTerm
from ..._stored import stored
from ..base import Method, Prepared
from .chain import ChainFilter
from .dead_time import DeadTimeFilter
from .kalman import KalmanFilter
from .projection import ProjectionFilter
from .transition import transition_filter
from .varying_chain import VaryingChainFilter, has_varying_rates


@stored
class Exact(Method):
    """The exact filter, for the models that have one.

    It has no settings, and is the default wherever it applies and is affordable. These models have
    one:

    - A `MarkovChain` under any observation has the forward algorithm.
    - A linear Gaussian signal that is observed linearly in normal noise has the Kalman-Bucy filter.
    - `Reactions` under samples, events or dwells are solved on the states that carry mass, which is
      finite state projection. `loglik_error` bounds what was dropped.
    - Exact samples of a whole signal with known transition densities, such as `Merton`, are scored
      by those.

    Any other model is refused with a `ModelError` that says which part prevents it.

    Examples
    --------
    >>> model = jf.Model(jf.Levy(sigma=1), jf.Sampled(lambda x: jf.Normal(x, 1)))
    >>> jf.filter(model, jf.Samples([1], [2.0], start=0), jf.Exact()).mean.round(3)
    array([1.])
    """

    def _prepare(self, problem: Problem, jumps: bool, smooth: bool) -> Prepared:
        if problem.dynamics.switch is not None:
            raise NotApplicable("the signal switches between regimes")
        if problem.dynamics.chain is None and problem.dynamics.network is None:
            try:
                return KalmanFilter(self, problem)
            except NotApplicable:
                if found := transition_filter(self, problem):
                    return found
                raise
        if jumps:
            raise NotApplicable("jumps=True asks about a chain's path, and not its state")
        if problem.dynamics.network:
            return ProjectionFilter(self, problem)
        is_apparent = any(term.kind == ApparentLabelTerm.KIND for term in problem.terms)
        if has_varying_rates(problem) and not is_apparent:
            return VaryingChainFilter(self, problem)
        return (DeadTimeFilter if is_apparent else ChainFilter)(self, problem)

    def _refusal(self, reason: str) -> str:
        return f"this model has no exact filter: {reason}; use jf.Particles()"
