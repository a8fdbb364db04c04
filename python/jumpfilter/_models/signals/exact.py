"""What the signals with constant coefficients share: exact simulation and known moments."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.arrays import Floats, NumberOrArray, NumbersLike, parameter, place, to_floats
from ..._base.errors import ModelError
from ..._formula.assumptions import coefficient, read_scale, scalar
from ..._formula.symbolic import wrap
from ..._formula.trace import is_function
from ..._laws.distribution import Distribution
from .components import describe_state, fit_to_state, in_order, names_of
from .signal import Signal


@dataclass(frozen=True)
class Terms:
    """A signal's arguments, checked and brought to one size. They may hold parameters."""

    vectors: dict[str, Any]  # (d,) each
    sigma: Any  # (d, m)
    rate: Any
    jump: Distribution
    initial: Distribution

    @property
    def cov(self) -> Any:
        return self.sigma @ self.sigma.T

    def jump_moments(self) -> tuple[Floats, Floats]:
        """The jump rate times E Y and E Y Y'."""
        if self.rate == 0:
            return np.zeros(len(self.sigma)), np.zeros_like(self.cov)
        mean, cov = self.jump.moments()
        return wrap(self.rate * mean), wrap(self.rate * (cov + np.outer(mean, mean)))


def read_terms(
    vectors: dict[str, Any],
    sigma: Any,
    rate: Any,
    jump_name: str,
    jump: Any,
    initial: Any,
    sigma_name: str = "sigma",
) -> Terms:
    names = names_of(initial)
    scale = read_scale(in_order(sigma, names, sigma_name), sigma_name)
    if is_function(jump):
        parameter(jump, jump_name)
    laws = {
        name: describe_state(x, names, name)
        for name, x in ((jump_name, jump), ("initial", initial))
    }
    sizes = {name: len(x) for name, x in {**vectors, sigma_name: scale}.items() if x.ndim}
    sizes |= {name: law.size for name, law in laws.items() if law.vector}
    if len(set(sizes.values())) > 1:
        listed = ", ".join(f"{name} has {size}" for name, size in sizes.items())
        raise ModelError(f"the arguments differ in their number of components: {listed}")
    size = next(iter(sizes.values()), 1)
    return Terms(
        {name: np.broadcast_to(x, size) for name, x in vectors.items()},
        scale if scale.ndim == 2 else np.diag(np.broadcast_to(scale, size)),
        scalar(coefficient(rate, "jump_rate", low=0)),
        *(fit_to_state(law, size, bool(sizes), name) for name, law in laws.items()),
    )


class ExactSignal(Signal):
    _terms: Terms

    def _initial(self) -> Distribution:
        return self._terms.initial

    def _coefficient(self, name: str, ndim: int = 1, low: float = -np.inf) -> Any:
        """The argument of that name, checked."""
        return coefficient(
            in_order(getattr(self, name), self._names, name), name, ndim=ndim, low=low
        )

    @abstractmethod
    def _mean(self, t: Floats) -> Floats:
        """From (..., 1) to (..., d)."""

    @abstractmethod
    def _cov(self, s: Floats, t: Floats) -> Floats:
        """From (..., 1, 1) to (..., d, d)."""

    def mean(self, t: NumbersLike) -> NumberOrArray:
        """Gives the mean E X(t) of the signal before any data, in closed form.

        Parameters
        ----------
        t : float or array_like
            The time since the initial law.

        Returns
        -------
        float or ndarray
            It has the shape of `t`, followed by (d,) for a vector state.

        Raises
        ------
        ModelError
            If the mean is not finite.

        Examples
        --------
        >>> jf.Levy(drift=2, initial=1).mean([0, 1, 2])
        array([1., 3., 5.])
        """
        with np.errstate(all="ignore"):
            return self._finish(self._mean(_elapsed(t, "t")[..., None]), "mean", (..., 0))

    def cov(self, s: NumbersLike, t: NumbersLike | None = None) -> NumberOrArray:
        """Gives the covariance of X(s) and X(t) before any data, in closed form.

        Parameters
        ----------
        s : float or array_like
            The time since the initial law.
        t : float or array_like, optional
            A second such time, which is broadcast with `s`. By default it is `s`, which gives the
            variance.

        Returns
        -------
        float or ndarray
            It has the shape of the times, followed by (d, d) for a vector state.

        Raises
        ------
        ModelError
            If the covariance is not finite.

        Examples
        --------
        >>> jf.OrnsteinUhlenbeck(reversion=1).cov(0, [0, 1]).round(3)
        array([0.5  , 0.184])
        """
        first, second = _elapsed(s, "s"), _elapsed(s if t is None else t, "t")
        try:
            first, second = np.broadcast_arrays(first, second)
        except ValueError:
            raise ModelError(
                f"s has shape {first.shape} and t {second.shape}; they must broadcast"
            ) from None
        with np.errstate(all="ignore"):
            cov = self._cov(first[..., None, None], second[..., None, None])
        return self._finish(cov, "covariance", (..., 0, 0))

    def _finish(self, values: Floats, name: str, scalar: Any) -> Any:
        if not np.isfinite(values).all():
            raise ModelError(
                f"this {type(self).__name__} has no finite {name}: its jump law or its initial law "
                "has tails too heavy for one, or it overflows"
            )
        return values if self._terms.initial.vector else values[scalar][()]


def _elapsed(value: Any, name: str) -> Floats:
    times = to_floats(value, name, ModelError)
    if (bad := ~((times >= 0) & (times < np.inf))).any():
        raise ModelError(
            f"{place(name, bad)} is {times[bad][0]:g}; it is the time since the initial law, so it "
            "must be finite and not negative"
        )
    return times
