"""Laws of scipy.stats. Those that the core has run there; the others are called back."""

import functools
import hashlib
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._base.errors import ModelError
from .._formula.overrides import STAND_INS
from .._formula.symbolic import is_symbolic, objects, wrap
from .continuous import Exponential, Gamma, LogNormal, Normal, StudentT, Uniform
from .discrete import Binomial, Categorical, Poisson
from .gaussian import MultivariateNormal
from .law import CONVERTERS, Affine, Law
from .random_variable import RandomVariable
from .scipy_member import SciPyLaw


class _Kind(NamedTuple):
    name: str
    detail: Any

    def __str__(self) -> str:
        return f"scipy.stats.{self.name}"


def _student(df: Any, loc: Any, scale: Any) -> Law:
    if not is_symbolic(df) and np.all(np.isposinf(df)):
        return Normal(loc, scale)
    return StudentT(np.minimum(df, 1e100), loc, scale)


def _poisson_binomial(chances: Any, loc: Any) -> Law:
    if np.ndim(chances) != 1:
        raise ModelError("scipy.stats.poisson_binom must have one list of probabilities")
    probs: list[Any] = [1.0]
    for p in chances:
        probs = [a * (1 - p) + b * p for a, b in zip([*probs, 0], [0, *probs], strict=True)]
    return Affine(Categorical(probs), 1, loc)


_NATIVE: dict[str, Callable[..., Law]] = {
    "norm": Normal,
    "t": _student,
    "uniform": lambda loc, scale: Uniform(loc, np.add(loc, scale)),
    "expon": lambda loc, scale: Affine(Exponential(np.divide(1, scale)), 1, loc),
    "gamma": lambda a, loc, scale: Affine(Gamma(a, np.divide(1, scale)), 1, loc),
    "lognorm": lambda s, loc, scale: Affine(LogNormal(np.log(scale), s), 1, loc),
    "poisson": lambda mu, loc: Affine(Poisson(mu), 1, loc),
    "binom": lambda n, p, loc: Affine(Binomial(n, p), 1, loc),
    "poisson_binom": _poisson_binomial,
}
# The same for the newer classes, by their names in scipy.stats.
_NATIVE_CLASSES: dict[str, Callable[..., Law]] = {
    "Normal": lambda mu=0.0, sigma=1.0: Normal(mu, sigma),
    "Uniform": lambda a, b: Uniform(a, b),
    "Binomial": Binomial,
}


def _convert(value: Any) -> Law | None:
    stats = sys.modules.get("scipy.stats")  # if it is not loaded, the value cannot be from it
    if stats is None:
        return None
    families = (stats.rv_continuous, stats.rv_discrete)
    if isinstance(value, families) and not value.shapes:  # such as rv_histogram
        value = value()
    if isinstance(getattr(value, "dist", None), families):
        return _of_frozen(stats, value)
    if all(hasattr(value, name) for name in ("icdf", "iccdf", "sample")):
        return _of_random_variable(stats, value)
    if type(value).__name__ == "multivariate_normal_frozen":
        return MultivariateNormal(value.mean, value.cov)
    if type(value).__name__.endswith("_frozen") and type(value).__module__.startswith("scipy."):
        raise ModelError(
            f"{type(value).__name__} is not supported: of SciPy's multivariate laws only "
            "multivariate_normal is; use that, or a list of independent laws"
        )
    return None


def _of_frozen(stats: Any, value: Any) -> Law:
    family = value.dist
    names = [*(family.shapes or "").replace(",", " ").split(), "loc"]
    names += ["scale"] * isinstance(family, stats.rv_continuous)
    given = {"loc": 0, "scale": 1, **dict(zip(names, value.args, strict=False)), **value.kwds}
    parameters = [given[name] for name in names]
    is_standard = type(getattr(stats, family.name, None)) is type(family)
    if is_standard and family.name in _NATIVE:
        with np.errstate(all="ignore"):
            return _NATIVE[family.name](*parameters)
    return SciPyLaw(family, parameters, _Kind(family.name, is_standard or _fingerprint(family)))


def _fingerprint(family: Any) -> tuple[type, str]:
    """Tells apart users' own distributions, and those that carry their own tables."""
    digest = hashlib.sha256()
    for name, value in sorted(vars(family).items()):
        if isinstance(value, np.ndarray | int | float | list) and name != "_ctor_param":
            digest.update(
                value.tobytes() if isinstance(value, np.ndarray) else repr(value).encode()
            )
    if not family.shapes and not hasattr(family, "xk"):  # it may keep its numbers elsewhere
        points = family.ppf([0.05, 0.5, 0.95])
        digest.update(np.append(points, family.cdf(points)).tobytes())
    return type(family), digest.hexdigest()


def _of_random_variable(stats: Any, value: Any) -> Law:
    # SciPy has no public list of a random variable's parameters.
    parameters, kind = getattr(value, "_original_parameters", None), type(value)
    base = getattr(value, "_dist", None)
    if (
        kind.__name__ == "ShiftedScaledDistribution"
        and base
        and not np.ndim(value.loc + value.scale)
    ):
        return Affine(_of_random_variable(stats, base), value.scale, value.loc)
    if parameters is None or base is not None:  # a mixture or a transformation, taken as it is
        if np.ndim(value.support()[0]):
            raise ModelError(
                f"scipy.stats.{kind.__name__} has arrays for parameters; give a list of laws"
            )
        family = RandomVariable(lambda: value, kind.__name__, [], value)
        with np.printoptions(precision=17):
            return SciPyLaw(family, [], _Kind(kind.__name__, (repr(value), value.median())))
    for name, make in _NATIVE_CLASSES.items():
        if kind.__module__.startswith("scipy.") and isinstance(value, getattr(stats, name, ())):
            return make(**parameters)
    name = str(value).partition("(")[0]
    family = RandomVariable(kind, name, list(parameters), value)
    return SciPyLaw(family, list(parameters.values()), _Kind(name, kind))


def _multivariate_normal(mean: Any = None, cov: Any = 1, **_: Any) -> Law:
    matrix = wrap(objects(cov))
    mean = np.ravel(wrap(objects(np.zeros(len(np.atleast_1d(matrix))) if mean is None else mean)))
    return MultivariateNormal(mean, matrix if np.ndim(matrix) == 2 else np.eye(len(mean)) * matrix)


def _stand_in(value: Any) -> Any:
    """For the constructors that need numbers."""
    stats = sys.modules.get("scipy.stats")
    for name, make in {"multivariate_normal": _multivariate_normal, **_NATIVE_CLASSES}.items():
        if value is getattr(stats, name, stats) and callable(value):
            return functools.partial(_construct, value, make)
    return None


def _construct(real: Any, on_symbols: Any, /, *args: Any, **options: Any) -> Any:
    return (on_symbols if is_symbolic([*args, *options.values()]) else real)(*args, **options)


CONVERTERS.append(_convert)
STAND_INS.append(_stand_in)
