"""The covariance of the Kalman-Bucy filter under continuous observation."""

from typing import Any

import numpy as np

from .._base.arrays import Floats, place, to_floats
from .._base.errors import ModelError
from .._base.time import Axis
from .._formula.graph import value_of
from .._formula.trace import is_function
from .._problem.linear_model import Matrix, linear_in_steps, linear_signal
from .._problem.not_applicable import NotApplicable
from .observations.white_noise import WhiteNoise, is_singular
from .signals.signal import Signal


def solve_riccati(signal: Signal, channels: dict[Any, Any], t: Any) -> Any:
    """dP/dt = A P + P A' + Q - P G P, where G sums H' R^-1 H over the channels."""
    times = to_floats(t, "t", ModelError)
    if (bad := ~(times >= 0)).any():
        raise ModelError(f"{place('t', bad)} is {times[bad][0]:g}; it must be 0 or more, or np.inf")
    tracer = signal._tracer(0, 0, Axis())
    dynamics = signal._dynamics(tracer)
    gain = np.zeros((dynamics.size, dynamics.size))
    try:
        linear = linear_signal(dynamics)
        for observation in channels.values():
            if not isinstance(observation, WhiteNoise):
                raise NotApplicable(f"{type(observation).__name__} is not WhiteNoise")
            h, scale, _ = observation._parts(tracer)
            if is_function(observation.sigma):
                raise NotApplicable("sigma is a function")
            if is_singular(scale @ scale.T):
                raise NotApplicable("sigma is singular")
            matrix = _constant([row[:-1] for row in linear_in_steps(h, dynamics.size, "h")])
            gain += matrix.T @ np.linalg.solve(scale @ scale.T, matrix)
        terms = _constant([row[:-1] for row in linear.drift]), _constant(linear.noise), gain
    except NotApplicable as error:
        raise ModelError(
            f"riccati needs a linear-Gaussian signal in white noise, but {error.reason}"
        ) from None
    covs = np.reshape(
        [_at(*terms, _constant(linear.cov), time) for time in times.flat], times.shape + gain.shape
    )
    return covs if tracer.vector else covs[..., 0, 0][()]


def _constant(matrix: Matrix) -> Floats:
    values = [[value_of(a) for a in row] for row in matrix]
    if any(None in row for row in values):
        raise NotApplicable("its matrices change with time")
    return np.array(values)


def _at(drift: Floats, noise: Floats, gain: Floats, start: Floats, time: float) -> Floats:
    """Over any time, P goes to Q + F P (I + G P)^-1 F', and two such maps compose to a third."""
    from scipy.linalg import expm, matrix_balance

    d, eye = len(drift), np.eye(len(drift))
    hamiltonian = np.block([[-drift.T, gain], [noise, drift]])
    rate = np.abs(matrix_balance(hamiltonian, permute=False)[0]).sum(axis=1).max()
    rate = rate or 1.0
    doublings = (
        200 if time == np.inf else int(max(0, np.ceil(np.log2(time + 1e-300) + np.log2(rate))))
    )
    flow = expm(hamiltonian * (1 / rate if time == np.inf else np.ldexp(time, -doublings)))
    f = np.linalg.inv(flow[:d, :d]).T
    q, g = flow[d:, :d] @ f.T, f.T @ flow[:d, d:]

    def image() -> Floats:
        cov = q + f @ np.linalg.solve(eye + start @ g, start) @ f.T
        return np.asarray((cov + cov.T) / 2)

    with np.errstate(all="ignore"):
        cov, peak = image(), np.abs(start).max()
        for _ in range(doublings):
            core = np.linalg.inv(eye + q @ g)
            f, q, g = f @ core @ f, q + f @ core @ q @ f.T, g + f.T @ g @ core @ f
            if not all(np.isfinite(x).all() for x in (f, q, g)):
                break
            cov, before = image(), cov
            peak = max(peak, np.abs(cov).max())
            if np.all(np.abs(cov - before) <= 1e-15 * np.abs(cov) + 1e-30 * peak):
                return cov
        else:
            if time < np.inf:
                return cov
    raise ModelError(
        "the filter's covariance has no steady state or overflows: some component that is not "
        "stable is not observed either"
    )
