"""Reads reactions as a chemist writes them, and finds misspelt species."""

import difflib
import re
from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from ..._base.errors import ModelError

MOST_REACTIONS, MOST_SPECIES, MOST_REACTANTS, MOST_PRODUCTS = 10_000, 1000, 100, 10**9

_TERM = re.compile(r"(?:([0-9]{1,18})\s*\*?\s*)?([^\W\d]\w*)")
_FORM = 'write it as in "S + I -> 2 I", "-> X" or "X ->"'


class Equation(NamedTuple):
    text: str
    reactants: Counter[str]
    products: Counter[str]


def parse(text: Any) -> Equation:
    if not isinstance(text, str):
        raise ModelError(f"a reaction is {text!r}, but it must be a string; {_FORM}")
    if "<" in text or "⇌" in text:
        raise ModelError(
            f"the reaction {text!r} runs backwards; write each direction as a reaction of its "
            "own, with ->"
        )
    if len(sides := re.split("->|→", text)) != 2:
        raise ModelError(f"the reaction {text!r} needs one arrow; {_FORM}")
    reactants, products = (_side(side.strip(), text) for side in sides)
    if not (reactants or products):
        raise ModelError(f"the reaction {text!r} has no species; {_FORM}")
    if reactants.total() > MOST_REACTANTS or products.total() > MOST_PRODUCTS:
        raise ModelError(
            f"the reaction {text!r} is too large; the limits are {MOST_REACTANTS} reactants and "
            f"{MOST_PRODUCTS:.0e} products"
        )
    return Equation(text, reactants, products)


def _side(side: str, text: str) -> Counter[str]:
    counts: Counter[str] = Counter()
    for term in [] if side in ("", "0", "∅") else side.split("+"):
        match = _TERM.fullmatch(term.strip())
        if not match or int(match[1] or 1) == 0:
            raise ModelError(
                f"the reaction {text!r} has the term {term.strip()!r}, which is not a species with "
                f"a positive whole number before it; {_FORM}"
            )
        counts[match[2]] += int(match[1] or 1)
    return counts


def species_of(equations: Sequence[Equation], given: Collection[str]) -> tuple[str, ...]:
    """Those that are given come first."""
    names = tuple(
        dict.fromkeys([*given, *(x for own in equations for x in (*own.reactants, *own.products))])
    )
    if len(names) > MOST_SPECIES:
        raise ModelError(f"there are {len(names):,} species, and the limit is {MOST_SPECIES:,}")
    return names


def require_used(
    equations: Sequence[Equation], given: Collection[str], read: Collection[str]
) -> None:
    """A name in `initial` that nothing uses, while a species is not there, stands for that one."""
    used = species_of(equations, ())
    missing = [name for name in used if name not in given]
    for name in given if missing else ():
        if name not in used and name not in read:
            raise ModelError(
                f"initial has the species {name!r}, which is in no reaction"
                f"{_guess(name, missing)}; correct it or, if it is meant, list every species in "
                "initial"
            )


def require_obtainable(equations: Sequence[Equation], given: Collection[str]) -> None:
    """Each reactant must be given or be made, and no product may be a name in another case."""
    present, size = set(given), -1
    while size < len(present):
        size = len(present)
        present.update(*(own.products for own in equations if own.reactants.keys() <= present))
    names, needed = species_of(equations, given), {x for own in equations for x in own.reactants}
    cases = Counter(name.lower() for name in names)
    for own in equations:
        lacking = [x for x in own.reactants if x not in present]
        stray = [
            x for x in own.products if x not in given and x not in needed and cases[x.lower()] > 1
        ]
        for name in lacking + stray:
            fault = "can never be made" if lacking else "differs from another only in case"
            raise ModelError(
                f"the reaction {own.text!r} has the species {name!r}, which is not in initial and "
                f"{fault}{_guess(name, names)}; correct it, or list it in initial"
            )


def _guess(name: str, names: Collection[str]) -> str:
    others = {x.lower(): x for x in names if x != name}
    close = difflib.get_close_matches(name.lower(), others, 1)
    return f" (did you mean {others[close[0]]!r}?)" if close else ""
