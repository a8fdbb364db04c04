"""The types of the arguments that signals and observations share.

The values of a dict are left open, as type checkers infer `object` for those of
{"S": 99, "I": Poisson(2)}.
"""

from collections.abc import Mapping
from typing import Any, TypeAlias

from .._base.arrays import NumbersLike
from .._base.signatures import Function
from .._laws.law import LawLike

# A number, a vector, a matrix, or a dict by the names of the components.
Constant: TypeAlias = NumbersLike | Mapping[str, Any]
Coefficient: TypeAlias = Constant | Function
# The law of the whole state, or a dict with that of each component.
StateLaw: TypeAlias = LawLike | Mapping[str, Any]
