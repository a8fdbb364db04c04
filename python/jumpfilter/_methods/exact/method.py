"""The exact method, which is one of three filters."""

from ..._problem.not_applicable import NotApplicable
from ..._problem.problem import Problem
from ..._problem.terms import ApparentLabelTerm
from ..._stored import stored
from ..base import Method, Prepared
from .chain import ChainFilter
from .dead_time import DeadTimeFilter
from .kalman import KalmanFilter


@stored
class Exact(Method):
    """The filter of a finite chain, or the Kalman-Bucy filter of a linear-Gaussian model."""

    def _prepare(self, problem: Problem, jumps: bool, smooth: bool) -> Prepared:
        if problem.dynamics.switch is not None:
            raise NotApplicable("the signal switches between regimes")
        if problem.dynamics.chain is None:
            return KalmanFilter(self, problem)
        if jumps:
            raise NotApplicable("jumps=True asks about a chain's path, and not its state")
        is_apparent = any(term.kind == ApparentLabelTerm.KIND for term in problem.terms)
        return (DeadTimeFilter if is_apparent else ChainFilter)(self, problem)

    def _refusal(self, reason: str) -> str:
        return f"this model has no exact filter: {reason}; use jf.Particles()"
