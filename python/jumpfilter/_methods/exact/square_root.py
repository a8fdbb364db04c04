"""The transition law of Feller's square-root diffusion, which is that of the CIR model."""

from dataclasses import dataclass

import numpy as np

from ..._base.arrays import Floats
from ..._base.native import core
from ..._formula.graph import ONE, ZERO, dot, is_fixed, new_inputs, state
from ..._formula.linear import linear_rows
from ..._formula.monomials import scaled_rows
from ..._formula.program import Formula, Numbers
from ..._laws.tails import in_scipy
from ..._problem.dynamics import Dynamics
from ..._problem.not_applicable import NotApplicable
from ..._problem.schemes import square_root_components
from ..base import TooCostly
from .increments import IncrementLaw, decayed


class SquareRootForm:
    """dX = (push - decay X) dt + sqrt(variance X) dW."""

    in_logs = False

    def __init__(self, dynamics: Dynamics) -> None:
        line = linear_rows(dynamics.drift, state(dynamics.size))
        ((_, vector),) = scaled_rows(dynamics.diffusion)
        if not line or not is_fixed([*line[0], *vector]):
            raise NotApplicable("its drift is not linear with constant coefficients")
        self._numbers = Numbers([-line[0][0], line[0][1], dot(vector, vector)])

    @staticmethod
    def fits(dynamics: Dynamics) -> bool:
        is_scalar = dynamics.size == 1 and not dynamics.has_jumps
        return is_scalar and bool(square_root_components(dynamics.diffusion, guarded=True))

    def at(self, values: Floats) -> IncrementLaw:
        decay, push, variance = self._numbers.at(values)
        if not (push > 0 and variance > 0):
            raise TooCostly(
                "a square-root diffusion has a transition density only if it has noise and a "
                "positive drift at zero; use jf.Grid()"
            )
        return SquareRootLaw(0.0, decay, np.array([push]), np.array([[variance]]))


@dataclass
class SquareRootLaw(IncrementLaw):
    def __call__(
        self, start: Floats, end: Floats, gaps: Floats, jumping: Floats, tails: bool = False
    ) -> Floats:
        scale, shape = self.cov.item() / 2 * decayed(self.decay, gaps), 2 * self.push / self.cov[0]
        mean, scaled = start[:, 0] * np.exp(-self.decay * gaps) / scale, end[:, 0] / scale
        if tails:
            y, degrees, centre = inputs = new_inputs(3)
            split = in_scipy("ncx2", degrees, centre, ZERO, ONE).split(y, True)
            columns = 2 * scaled, np.full(len(gaps), 2 * shape), 2 * mean
            return Formula(split, 0, inputs)(0, np.empty((len(gaps), 0)), *columns)[:, :, None]
        logs = core.poisson_gamma_log_density(shape, np.maximum(mean, 0), scaled) - np.log(scale)
        return np.array([logs, logs])

    def moments(self, start: Floats, gaps: Floats, in_logs: bool) -> tuple[Floats, Floats]:
        mean, span = self._without_noise(start, gaps), decayed(self.decay, gaps)[:, None]
        return mean, (self.cov * span * (mean - self.push * span / 2))[:, :, None]
