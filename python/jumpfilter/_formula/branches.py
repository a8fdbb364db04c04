"""Follows each way through a function that branches, or that indexes by a symbol.

The function is called once for each way, with the outcomes of its tests decided beforehand.
Joining the ways rewrites their graphs, which could turn one random draw into two. So until the end
a draw is an input, and the ways share it: they exclude each other, and only its parameters differ.
"""

import dis
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from .context import Untraceable, current_notes, explorer, refuse
from .graph import ONE, ZERO, checked_only_if, fail_if, substitute, value_of
from .intervals import bounds
from .merging import Merger
from .snapshot import is_library
from .structure import Structure, flatten, rebuild
from .symbolic import Expr, lift

MOST_WAYS = 2048
MOST_TESTS = 128  # along one way, which stops a loop that ends by the state

_Decisions = dict[tuple[bool, int], int]  # by whether it is an index, and the expression's number
_Draws = dict[
    tuple[int, str], list[Expr]
]  # the parameters, by the place in a call and the operation


@dataclass
class _Outcome:
    """Of all the ways that begin with some decisions."""

    numbers: list[Expr] | None  # None if they all fail
    failures: dict[str, Expr] = field(default_factory=dict)  # the condition for each message
    is_out_of_range: bool = False
    draws: _Draws = field(default_factory=dict)


def explore(call: Callable[[], Any]) -> tuple[Any, bool]:
    """What the call returns, with expressions for its numbers, and whether it branched."""
    own = _Explorer(call)
    token = explorer.set(own)
    try:
        return own.result()
    finally:
        explorer.reset(token)


class _Explorer:
    def __init__(self, call: Callable[[], Any]) -> None:
        self._call, self._merge, self._ways = call, Merger(), 0
        self._structures: list[Structure | None] = []
        self._decided: _Decisions = {}
        self._draws: _Draws = {}  # of this call
        self._inputs: dict[tuple[int, str], Expr] = {}
        self._new: list[
            tuple[tuple[bool, int], Expr]
        ] = []  # met in this call, and not decided before

    def decide(self, node: Expr, is_index: bool) -> int:
        key = is_index, self._merge.number(node)
        if key not in self._decided:
            if len(self._decided) >= MOST_TESTS:
                refuse(f"it makes over {MOST_TESTS} tests in one call, as a loop on the state does")
            low, high = _range(node) if is_index else (1, 1)
            self._decided[key] = int(min(max(low, 0), high))
            self._new.append((key, node))
        return self._decided[key]

    def draw(self, op: str, args: list[Expr]) -> Expr:
        self._draws[key := (len(self._draws), op)] = args
        return self._inputs.setdefault(key, Expr("input"))

    def _with_draws(self, numbers: list[Expr], draws: _Draws) -> list[Expr]:
        inputs, made = [self._inputs[key] for key in sorted(draws)], list[Expr]()
        for key in sorted(draws):
            args = substitute(draws[key], inputs[: len(made)], made)
            made.append(Expr(key[1], tuple(args), object()))
        return substitute(numbers, inputs, made) if draws else numbers

    def result(self) -> tuple[Any, bool]:
        found = self._run({})
        if not self._new:
            if isinstance(found, Exception):
                raise found
            if not self._draws:
                return found, False
        has_branched, outcome = bool(self._new), self._with_other_ways(found)
        if not outcome.numbers:
            refuse("it gives no number in any of its branches")
        numbers = outcome.numbers
        # A constant must stay one, or the model might lose its exact filter.
        k = next((k for k, x in enumerate(numbers) if value_of(x) is None), 0)
        for message, condition in outcome.failures.items():
            numbers[k] = fail_if(condition, numbers[k], message)
        return rebuild(
            self._structures[0], iter(self._with_draws(numbers, outcome.draws))
        ), has_branched

    def _run(self, decided: _Decisions) -> Any:
        """What the call returns or raises."""
        self._decided, self._new, self._ways = dict(decided), [], self._ways + 1
        self._draws = {}
        if self._ways > MOST_WAYS:
            refuse(f"there are over {MOST_WAYS:,} ways through its branches and tables")
        try:
            found = self._call()
        except Exception as error:
            found = error
        if (notes := current_notes()) and notes.refusals:
            raise Untraceable(notes.refusals[0])
        return found

    def _follow(self, decided: _Decisions) -> _Outcome:
        return self._with_other_ways(self._run(decided))

    def _with_other_ways(self, found: Any) -> _Outcome:
        """Those that part from the last call at any of its new decisions."""
        decided, new, outcome = self._decided, self._new, self._outcome(found)
        outcome.draws = self._draws
        for key, node in reversed(new):
            options = {decided.pop(key): outcome}
            if key[0]:
                outcome = self._by_index(node, options, lambda k, key=key: decided | {key: k})  # type: ignore[misc]
            else:
                outcome = self._join(node, options | {0: self._follow(decided | {key: 0})})
        return outcome

    def _by_index(
        self, index: Expr, options: dict[int, _Outcome], choosing: Callable[[int], _Decisions]
    ) -> _Outcome:
        """Tries each value that the index can have, or that does not raise an IndexError."""
        (low, high), (first,) = _range(index), options
        if high - low > MOST_WAYS and not isinstance(self._run(choosing(MOST_WAYS)), IndexError):
            refuse(f"it needs a plain whole number, or looks up a table of over {MOST_WAYS:,} rows")
        for direction in (1, -1):
            for k in itertools.count(first + direction, direction):
                if not low <= k <= high or (own := self._follow(choosing(k))).is_out_of_range:
                    break
                options[k] = own
        outcome = self._join(index, options)
        if low < min(options) or max(options) < high:
            is_outside = ~((index >= min(options)) & (index <= max(options)))
            outcome.failures["IndexError: an index is beyond the end of its table"] = is_outside
        return outcome

    def _outcome(self, found: Any) -> _Outcome:
        if found is None:
            return _Outcome(None, {"it returns None": ONE})
        if isinstance(found, Exception):
            if not (isinstance(found, IndexError) or _is_deliberate(found)):
                raise found
            message = f"{type(found).__name__}: {found}".removesuffix(": ")
            return _Outcome(None, {message: ONE}, isinstance(found, IndexError))
        numbers: list[Any] = []
        self._structures.append(flatten(lift(found) if isinstance(found, str) else found, numbers))
        if self._structures[-1] != self._structures[0]:
            refuse("its branches give different shapes or kinds of law")
        return _Outcome(list(map(lift, numbers)))

    def _join(self, selector: Expr, options: dict[int, _Outcome]) -> _Outcome:
        valid = {k: x.numbers for k, x in options.items() if x.numbers is not None}
        numbers = self._joined(selector, options, valid)
        failures = {
            message: self._merge(
                selector, {k: x.failures.get(message, ZERO) for k, x in options.items()}
            )
            for message in dict.fromkeys(x for own in options.values() for x in own.failures)
        }
        is_out_of_range = all(x.is_out_of_range for x in options.values())
        draws = {
            key: self._joined(
                selector, options, {k: x.draws[key] for k, x in options.items() if key in x.draws}
            )
            for key in dict.fromkeys(key for own in options.values() for key in own.draws)
        }
        return _Outcome(numbers if valid else None, failures, is_out_of_range, draws)

    def _joined(
        self, selector: Expr, options: dict[int, _Outcome], lists: dict[int, list[Expr]]
    ) -> list[Expr]:
        """From the options that have a list. What is computed for the others must not object."""
        columns = zip(*lists.values(), strict=True)
        joined = [self._merge(selector, dict(zip(lists, x, strict=True))) for x in columns]
        if len(lists) == len(options):
            return joined
        return checked_only_if(self._merge(selector, _flags(options, lists)), joined)


def _flags(options: dict[int, Any], chosen: dict[int, Any]) -> dict[int, Expr]:
    return {k: ONE if k in chosen else ZERO for k in options}


def _range(index: Expr) -> tuple[float, float]:
    ((low, high),) = bounds([index])
    return (math.ceil(low) if low > -math.inf else low), float(high)


def _is_deliberate(error: Exception) -> bool:
    """Whether a real call would raise it too, and it is not owed to the symbols."""
    last = error.__traceback__
    while last and last.tb_next:
        last = last.tb_next
    if last is None or isinstance(error, UnboundLocalError):
        return True
    is_raised = dis.opname[last.tb_frame.f_code.co_code[last.tb_lasti]] == "RAISE_VARARGS"
    return is_raised and not is_library(last.tb_frame.f_globals.get("__name__"))
