"""The interface that every method has.

A `Method` holds a user's settings. It prepares a problem once, or says why it does not apply. What
it has prepared then runs on any records of that problem, at any values of its parameters, from the
start or from a saved state.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._base.arrays import Floats
from .._base.errors import ModelError
from .._base.memory import require_room
from .._formula.program import NO_VALUES
from .._formula.symbolic import Expr
from .._problem.not_applicable import NotApplicable
from .._problem.options import RunOptions
from .._problem.problem import Problem
from .._problem.raw_result import RawResult
from .._problem.schedule import Step
from .._problem.task import FilterTask
from .._stored import Stored


class Method(Stored, ABC):
    @abstractmethod
    def _prepare(self, problem: Problem, jumps: bool, smooth: bool) -> "Prepared":
        """Raises `NotApplicable` before any real work. The flags are those of `RunOptions`."""

    def _identity(self) -> Hashable:
        """Equal for methods that can share one preparation."""
        return type(self), *self._arguments().values()

    def _refusal(self, reason: str) -> str:
        """The error for a user who has asked for this method."""
        return f"{type(self).__name__} cannot filter this model: {reason}; use another method"


class TooCostly(ModelError):
    """The method applies to the model, but these records or values need more than it can afford."""


class Prepared(ABC):
    """Only `run` is required. It must be safe to call from several threads at once."""

    method: Method
    noise = 1e-11  # the size of the loglik's numerical errors
    is_random = False
    has_innovations = False
    takes_values_by_particle = False
    may_be_too_costly = False
    has_fallback = False  # it is exact, except where that would cost too much

    def run(self, task: FilterTask, options: RunOptions, values: Floats = NO_VALUES) -> RawResult:
        """`values` has an entry for each parameter or, by particle, a row of them for each."""
        if values.ndim == 2 and not self.takes_values_by_particle:
            raise ModelError("only jf.Particles takes parameters that differ by particle")
        if task.at:
            _require_room_for_results(task, options)
        return self._run(task, options, values)

    @abstractmethod
    def _run(self, task: FilterTask, options: RunOptions, values: Floats) -> RawResult: ...

    def choose_steps(self, task: FilterTask, values: Floats = NO_VALUES) -> list[Step] | None:
        """The step of each record, if a run would choose them by looking at all the records."""
        return None

    def draw_states(self, task: FilterTask, options: RunOptions, count: int) -> Floats:
        """(reports, count, components): an evenly weighted sample of the whole state."""
        if task.problem.dynamics.size > 1:
            raise TooCostly(
                f"{type(self.method).__name__} cannot draw from this law; use jf.Particles()"
            )
        levels = ((np.arange(count) + 0.5) / count).tolist()
        return self.run(task, replace(options, levels=levels)).fields["quantiles"][..., None]

    def predicted_tails(self, task: FilterTask, options: RunOptions) -> Floats | None:
        """(2, rows, values): the chances of a value below and above each of a lone channel's
        samples, given those before. None if they are to be found as expectations."""
        return None

    def linearize(self, task: FilterTask, values: Floats) -> "Linearization | None":
        """None if the loglik's derivatives are to be found by differences."""
        return None

    def with_particles(self, count: int) -> "Prepared":
        """The same with another number of particles, if it has any."""
        return self

    def iterated(self, domain: "Domain") -> "Iterated":
        """Raises `NotApplicable` unless its particles can carry parameters that move."""
        raise NotApplicable("it has no particles")

    def open_session(self, options: RunOptions) -> "Session | None":
        """None unless it has a quicker way than `run` to take a few samples."""
        return None


class Instance(NamedTuple):
    """All that one evaluation of a loglik needs."""

    prepared: Prepared
    task: FilterTask
    values: Floats


class Domain(NamedTuple):
    """The values of the parameters that a problem is valid for."""

    low: Floats
    high: Floats
    condition: Expr  # of the parameters; it is 1 for those values


class Iterated(Protocol):
    """A filter whose particles have parameters that take a random walk."""

    def __call__(
        self, task: FilterTask, options: RunOptions, swarm: Floats, sds: Floats
    ) -> tuple[float, Floats]:
        """From (particles, parameters) values to the loglik and the values after all the records.

        `sds` are those of the whole walk, in the coordinates in which `fit` searches. The options
        must have the steps.
        """


class Linearization(Protocol):
    """The loglik of a task near one point, to first order."""

    loglik: float
    step_factor: float  # by which `change` needs longer steps than plain doubles would

    def gradient(self) -> Floats:
        """With respect to the parameters of the programs; NaN for those that need `change`."""

    def change(self, other: Instance) -> float:
        """From here to a model nearby, with no pass over the data; NaN if it is not known."""


# One array that begins with the new state and the running logliks, the method with the settings
# that it chose, and the new `step_memory`.
Update = tuple[Floats, Method, Sequence[float] | None]


class Session(Protocol):
    width: int  # the numbers that an update gives for each row, after the state

    def update(
        self, state: Floats, time: float, times: Floats, values: Floats, memory: Any
    ) -> Update | None:
        """From the state at a time, through some samples. None if anything is unusual."""

    def raw_result(self, numbers: Floats, rows: int, method: Method) -> RawResult:
        """What `run` would have given for that update."""


def session_fields(numbers: Floats, rows: int, widths: dict[str, int]) -> dict[str, Floats]:
    """The flat fields that end an update's array, as the state in front may have any length."""
    fields, first = {}, len(numbers) - rows * sum(widths.values())
    for name, width in widths.items():
        fields[name] = numbers[first : first + rows * width].reshape(rows, width)
        first += rows * width
    return fields


def _require_room_for_results(task: FilterTask, options: RunOptions) -> None:
    dynamics, rows = task.problem.dynamics, sum(len(x.numbers) for x in task.at or ())
    law = dynamics.chain.size if dynamics.chain else dynamics.shown * (dynamics.shown + 1)
    per_component = len(options.levels) + 2 * options.paths
    width = 3 + law + len(task.expect.outputs) + dynamics.shown * per_component
    require_room(
        rows * width,
        f"the results at {rows:,} times",
        "report at fewer times with at=, or ask for less",
    )
    if options.smooth:
        rows += task.dataset.total_rows
        require_room(rows * (2 * law + 16), "smoothing", "cut the record into shorter ones")


def refuse_reset(options: RunOptions) -> None:
    """For the smoothers that are not exact."""
    if options.smooth and options.reset:
        raise ModelError(
            "only an exact smoother can go across a reset; cut the record there, or leave out "
            "on_impossible"
        )
