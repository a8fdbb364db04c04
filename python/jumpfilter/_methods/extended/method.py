"""The settings of the extended Kalman filter."""

from ..._base.running import read_max_step
from ..._problem.not_applicable import NotApplicable
from ..._problem.problem import Problem
from ..._stored import stored
from ..base import Method, Prepared
from .filter import ExtendedFilter


@stored
class ExtendedKalman(Method):
    """The continuous-discrete iterated extended Kalman filter and smoother.

    It keeps a normal law, and linearises the model about its mean, so it is an approximation with
    no error bar; check it against `Particles`. Jumps and reactions enter by their first two
    moments. It takes no chain, `Switching`, signal in steps or `NoiseFree`.

    A signal with no randomness is solved as an ordinary differential equation, which may be stiff.
    The result is then exact, and only then is this method a default.

    Parameters
    ----------
    max_step : float, optional
        The longest step of the integrator. By default only its error control limits them.

    Examples
    --------
    >>> growth = jf.JumpDiffusion(drift=lambda x: x * (1 - x / 100), diffusion=0, initial=10)
    >>> model = jf.Model(growth, jf.Sampled(lambda x: jf.Normal(x, 5)))
    >>> result = jf.filter(model, jf.Samples([1, 2], [25, 44], start=0), jf.ExtendedKalman())
    >>> result.mean.round(3)
    array([23.197, 45.085])
    """

    max_step: float | None = None

    def __post_init__(self) -> None:
        self._set(max_step=read_max_step(self.max_step))

    def _prepare(self, problem: Problem, jumps: bool, smooth: bool) -> Prepared:
        dynamics = problem.dynamics
        if dynamics.finite_part is not None:
            raise NotApplicable("the state of a chain is far from normal")
        if dynamics.clock:
            raise NotApplicable("the signal moves in steps")
        kinds = "samples", "events", "counts", "increments"
        problem.require_kinds(["jump-diffusion", "reactions"], kinds, resets=True)
        if jumps and dynamics.has_jumps:
            raise NotApplicable(
                "jumps=True asks about single jumps, and it knows only their moments"
            )
        return ExtendedFilter(self, problem)
