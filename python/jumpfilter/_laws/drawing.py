"""One random value from a law, inside a user's function."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np

from .._base.arrays import NumberOrArray
from .._formula.context import current_notes
from .._formula.draws import values_of
from .._formula.symbolic import is_symbolic, objects, wrap
from .law import Affine, LawLike, as_law, describe


def draw(law: LawLike) -> NumberOrArray:
    """Draws one random value from a law, inside a step, a kernel or a jump.

    The value can be used in any arithmetic and any test, as often as needed. Each call gives an
    independent one. The package makes the draws, so they follow the `rng` of the run. A model's
    functions must not use NumPy's random numbers.

    Parameters
    ----------
    law : law
        One of this package's laws, a SciPy law, or a list of them. Its parameters may depend on the
        state and on earlier draws.

    Returns
    -------
    float or ndarray
        A number, or an array for a law of several numbers.

    Raises
    ------
    ModelError
        If it is called anywhere else.

    Examples
    --------
    One draw leaves A and enters B, so their total stays the same:

    >>> def step(x):
    ...     moved = jf.draw(jf.Binomial(x.A, 0.1))
    ...     return {"A": x.A - moved, "B": x.B + moved}
    >>> signal = jf.Stepped(step, dt=1, initial={"A": 50, "B": 0})
    >>> signal.simulate([0, 5], rng=0).values.sum(axis=1)
    array([50., 50.])
    """
    notes = current_notes()
    distribution = describe(law, notes.name if notes else "draw")
    values = values_of(distribution.draw())
    if is_symbolic(values):
        return wrap(objects(values)) if distribution.vector else values[0]
    if distribution.discrete and all(float(x).is_integer() for x in values):  # to serve as an index
        return np.array(values, dtype=np.int64) if distribution.vector else int(values[0])
    return np.array(values) if distribution.vector else np.float64(values[0])


def uses_a_law_twice(value: Any) -> bool:
    """Whether arithmetic has put one law in several components, as if it were one draw."""
    parts = list(value.values()) if isinstance(value, dict) else value
    if not isinstance(parts, list | tuple | np.ndarray) or np.ndim(parts) != 1:
        return False
    bases = [_base(part) for part in parts]
    uses = Counter(id(base) for base in bases if as_law(base) is not None)
    return any(
        uses[id(base)] > 1 and base is not part for base, part in zip(bases, parts, strict=True)
    )


def _base(law: Any) -> Any:
    return _base(law.law) if isinstance(law, Affine) else law
