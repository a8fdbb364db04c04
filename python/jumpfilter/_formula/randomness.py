"""Finds out whether a function draws random numbers, which a trace would turn into constants.

Repeating the call is not enough, as a rare event gives the same value nearly every time.
"""

import os
import pickle
import random
import sys
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from .._base.errors import ModelError
from .snapshot import Snapshot

_Found = TypeVar("_Found")
_GLOBAL = {"random", "rvs"}  # names through which the global generators are reached
_FRESH = {"default_rng", "RandomState", "Random", "SystemRandom", "secrets", "urandom", "sample"}


def refusal(name: str) -> ModelError:
    return ModelError(
        f"{name} gives different values for the same state; it must not draw random numbers or "
        "keep a state of its own (for something random, return a law or use jf.draw)"
    )


def without_draws(work: Callable[[], _Found], reads: Snapshot, name: str) -> _Found:
    """Does work that calls the function, and raises if that draws."""
    if not (reads.generators or reads.names & (_GLOBAL | _FRESH)):
        return work()
    for _ in range(3):  # another thread may draw too, and a function may set its own seed
        before = _states(reads)
        found, has_asked = _watching_entropy(work)
        if not has_asked and _states(reads) == before:
            return found
    raise refusal(name)


def _states(reads: Snapshot) -> list[Any]:
    own = [x for x in reads.generators if not isinstance(x, random.SystemRandom)]
    if reads.names & _GLOBAL:
        own += [np.random.get_state(), random.getstate()]  # noqa: NPY002 - users call it
    return list(map(pickle.dumps, own))


def _watching_entropy(work: Callable[[], _Found]) -> tuple[_Found, bool]:
    """Also whether it asked the system for a seed. A profiler that is running is left alone."""
    if sys.getprofile() is not None:
        return work(), False
    asked: list[bool] = []

    def watch(frame: Any, event: str, function: Any) -> None:
        if event == "c_call" and function is os.urandom:
            asked.append(True)

    sys.setprofile(watch)
    try:
        return work(), bool(asked)
    finally:
        sys.setprofile(None)
