"""Frozen scipy.stats distributions. Those that the core has run there; others are called back."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arrays import Floats
from .._base.errors import ModelError
from .._formula.graph import Callback, Rule, call, draw, require
from .._formula.rules import where
from .._formula.structure import Composite
from .._formula.symbolic import Expr
from .continuous import Exponential, Gamma, LogNormal, Normal, StudentT, Uniform
from .discrete import Binomial, Poisson
from .distribution import Distribution, Independent, constants
from .gaussian import MultivariateNormal
from .law import CONVERTERS, Affine, Law, checked

_NATIVE: dict[str, Callable[..., Law]] = {
    "norm": Normal,
    "t": StudentT,
    "uniform": lambda loc, scale: Uniform(loc, np.add(loc, scale)),
    "expon": lambda loc, scale: Affine(Exponential(np.divide(1, scale)), 1, loc),
    "gamma": lambda a, loc, scale: Affine(Gamma(a, np.divide(1, scale)), 1, loc),
    "lognorm": lambda s, loc, scale: Affine(LogNormal(np.log(scale), s), 1, loc),
    "poisson": lambda mu, loc: Affine(Poisson(mu), 1, loc),
    "binom": lambda n, p, loc: Affine(Binomial(n, p), 1, loc),
}
_NUMBER = Rule(-np.inf, np.inf, "check the distribution's parameters")


def _convert(value: Any) -> Law | None:
    stats = sys.modules.get("scipy.stats")  # if it is not loaded, the value cannot be from it
    if stats is None:
        return None
    families = (stats.rv_continuous, stats.rv_discrete)
    if isinstance(value, families) and not value.shapes:  # such as rv_histogram
        value = value()
    family = getattr(value, "dist", None)
    if isinstance(family, families):
        names = [*(family.shapes or "").replace(",", " ").split(), "loc"]
        names += ["scale"] * isinstance(family, stats.rv_continuous)
        given = {"loc": 0, "scale": 1, **dict(zip(names, value.args, strict=False)), **value.kwds}
        parameters = [given[name] for name in names]
        is_standard = type(getattr(stats, family.name, None)) is type(family)
        if is_standard and family.name in _NATIVE:
            with np.errstate(all="ignore"):
                return _NATIVE[family.name](*parameters)
        return _Univariate(family, parameters, family.name if is_standard else _fingerprint(family))
    if type(value).__name__ == "multivariate_normal_frozen":
        return MultivariateNormal(value.mean, value.cov)
    if type(value).__name__.endswith("_frozen") and hasattr(value, "rvs"):
        raise ModelError(
            f"{type(value).__name__} is not supported: of SciPy's multivariate laws only "
            "multivariate_normal is; use that, or a list of independent laws"
        )
    return None


def _fingerprint(family: Any) -> tuple[Any, ...]:
    """Tells apart users' own distributions, and those that carry their own tables."""
    own = (family.a, family.b) if family.shapes else family.ppf([0.01, 0.2, 0.5, 0.8, 0.99])
    return type(family), *own


def _generator(uniforms: Floats) -> np.random.Generator:
    """Seeded by the core's own draws, so that the run's seed fixes SciPy's too."""
    return np.random.default_rng(np.ascontiguousarray(uniforms[:2]).view(np.uint64))


@dataclass(frozen=True, eq=False, repr=False)
class _Univariate(Law):
    family: Any
    parameters: list[Any]
    kind: Any

    def __post_init__(self) -> None:
        pass

    def _composite(self) -> Composite:
        return Composite(
            self.kind, self.parameters, lambda parts: _Univariate(self.family, parts, self.kind)
        )

    def _describe(self, owner: str) -> Distribution:
        subject = f"{owner}: scipy.stats.{self.family.name}"
        arrays = [checked(p, _NUMBER, f"{subject}'s parameter") for p in self.parameters]
        rows = np.stack(np.broadcast_arrays(*arrays), axis=-1)
        members = [SciPyMember(self.family, list(row), subject) for row in np.atleast_2d(rows)]
        return Independent(members) if rows.ndim == 2 else members[0]


class SciPyMember(Distribution):
    def __init__(self, family: Any, parameters: list[Expr], subject: str) -> None:
        self.family, self.parameters, self._subject = family, parameters, subject
        self.discrete = hasattr(family, "logpmf")

    def _call(self, function: Callable[..., Any], first: Expr, name: str) -> Expr:
        def on_arrays(inputs: Floats) -> Floats:
            try:
                with np.errstate(all="ignore"):
                    return np.array(function(*inputs), dtype=float, ndmin=2)
            except ValueError as error:
                raise ModelError(f"{self._subject} failed: {error}") from error

        (value,) = call(Callback(on_arrays, 1), [first, *self.parameters])
        return require(value, _NUMBER, f"{self._subject}'s {name}")

    def draw(self) -> list[Expr]:
        def sample(uniforms: Floats, *parameters: Floats) -> Any:
            fixed = [p[0] if np.all(p == p[0]) else p for p in parameters]  # often much faster
            return self.family.rvs(*fixed, size=len(uniforms), random_state=_generator(uniforms))

        return [self._call(sample, draw("uniform"), "draw")]

    def log_density(self, values: Sequence[Expr], seen: Sequence[Expr]) -> Expr:
        function = self.family.logpmf if self.discrete else self.family.logpdf
        return where(seen[0], self._call(function, where(seen[0], values[0], 0), "density"), 0)

    def _frozen(self) -> Any:
        return self.family(*constants(self.parameters))

    def moments(self) -> tuple[Floats, Floats]:
        return np.array([self._frozen().mean()]), np.array([[self._frozen().var()]])

    def exp_moment(self, weights: Floats) -> float:
        frozen, weight = self._frozen(), weights[0]
        if weight == 0:
            return 1
        # Quadrature would return a number even where the integral diverges, so look at the tail.
        if np.isinf(frozen.support()[int(weight > 0)]):
            tails = np.array([1e-6, 1e-15])
            points = frozen.isf(tails) if weight > 0 else frozen.ppf(tails)
            near, far = weight * points + np.log(tails)
            if not far < near - 2:
                return np.inf
        return float(frozen.expect(lambda y: np.exp(np.minimum(weight * y, 700))))

    def reach(self) -> tuple[Floats, Floats]:
        return np.array([self._frozen().ppf(1e-16)]), np.array([self._frozen().support()[1]])


CONVERTERS.append(_convert)
