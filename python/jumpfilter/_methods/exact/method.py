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
    """The filter of a finite chain, the Kalman-Bucy filter of a linear-Gaussian model, the
    filter of `Reactions` on the states that carry mass, or the transition densities of a signal
    that is seen whole and exactly."""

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
