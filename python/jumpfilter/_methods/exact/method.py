"""The exact method, which is one of four filters."""

from ..._problem.not_applicable import NotApplicable
from ..._problem.problem import Problem
from ..._problem.terms import ApparentLabelTerm
from ..._stored import stored
from ..base import Method, Prepared
from .chain import ChainFilter
from .dead_time import DeadTimeFilter
from .kalman import KalmanFilter
from .projection import ProjectionFilter


@stored
class Exact(Method):
    """The filter of a finite chain, the Kalman-Bucy filter of a linear-Gaussian model, or the
    filter of `Reactions` on the states that carry mass."""

    def _prepare(self, problem: Problem, jumps: bool, smooth: bool) -> Prepared:
        if problem.dynamics.switch is not None:
            raise NotApplicable("the signal switches between regimes")
        if problem.dynamics.chain is None and problem.dynamics.network is None:
            return KalmanFilter(self, problem)
        if jumps:
            raise NotApplicable("jumps=True asks about a chain's path, and not its state")
        if problem.dynamics.network:
            return ProjectionFilter(self, problem)
        is_apparent = any(term.kind == ApparentLabelTerm.KIND for term in problem.terms)
        return (DeadTimeFilter if is_apparent else ChainFilter)(self, problem)

    def _refusal(self, reason: str) -> str:
        return f"this model has no exact filter: {reason}; use jf.Particles()"
