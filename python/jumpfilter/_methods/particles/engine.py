"""The core's particle filter, for a problem whose terms are plain weights."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..._base.arrays import Floats
from ..._base.cache import Cache
from ..._base.memory import require_room
from ..._base.native import core
from ..._base.running import Progress
from ..._formula.graph import TIME, calls_back, depends_on
from ..._formula.program import Formula, bind_optional, block_size
from ..._problem.dataset import Dataset
from ..._problem.dynamics import changing, naming_faults
from ..._problem.problem import Problem
from ..._problem.schedule import Schedule, Step
from ..._problem.terms import LikelihoodTerm
from .proposal import Proposal

_LEAST_PER_THREAD = 2048  # particles; with fewer, threads spend their time meeting
_LEAST_WORK = 50_000  # particles times rows of data, for a thread to be worth starting


Bound = Callable[[bool], core.ParticleModel]  # gives the model, which is lean or not


class Settings(NamedTuple):
    """See `ParticleSettings` in the core."""

    n: int
    resampling: str = "systematic"
    threshold: float = 0.5
    reset: bool = False
    jumps: bool = False
    errors: bool = False


class Diagnostics(NamedTuple):
    loglik_error: float
    lowest_ess: float
    lowest_ess_time: float
    coalescence_time: float  # see `Coalescence` in the core
    cut_short: bool
    resamplings: int

    def has_collapsed(self, n: int) -> bool:
        return self.lowest_ess < min(10, max(n / 50, min(3, 0.5 + n / 4)))

    def has_coalesced(self) -> bool:
        return self.coalescence_time < math.inf


@dataclass(slots=True)
class Run:
    """What differs between runs on the same particles and records."""

    steps: Sequence[Step]  # the timelines hold those that are schedules
    key: Sequence[int]  # of the first record
    outputs: core.ParticleOutputs
    states: Floats | None = None  # to start from, in place of the initial law
    saved: core.SavedState | None = None
    threads: int = 1
    progress: Progress = None


def only_draws(count: int, aim: core.Aim = core.Aim.filter) -> core.ParticleOutputs:
    """An evenly weighted sample of whole states at each report."""
    return core.ParticleOutputs([], None, 0, count, 0, None, None, aim)


class Engine:
    def __init__(self, problem: Problem, proposal: Proposal | None = None) -> None:
        self._proposal = proposal
        self.dynamics, expressions = problem.dynamics, problem.expressions()
        self._channels = [_Channel(term, self.dynamics.size) for term in problem.terms]
        self._block_size, self.calls_back = block_size(expressions), calls_back(expressions)
        self.is_lean = self.dynamics.can_be_lean and not self.calls_back
        self._integrands = sum(len(x.integrand.values) for x in problem.terms if x.integrand)
        self._cache = Cache()

    def model(self, values: Floats, by_particle: Floats | None = None, first: int = 0) -> Bound:
        """Parameters that differ by particle are the components from `first` on."""

        def bind(lean: bool) -> core.ParticleModel:
            channels = [own.at(values) for own in self._channels]
            signal = self.dynamics.compiled(values, lean)
            guide = self._proposal.at(values) if self._proposal else None
            return core.ParticleModel(signal, channels, by_particle, first, guide)

        bound = functools.cache(bind)
        return (
            self._cache(None, lambda: bound) if len(values) == 0 and by_particle is None else bound
        )

    def run(
        self,
        model: Bound,
        settings: Settings,
        dataset: Dataset,
        timelines: core.Timelines,
        run: Run,
    ) -> tuple[Any, list[Diagnostics]]:
        """The core's outcome, and the diagnostics of each record."""
        n, count, threads = settings.n, dataset.count, 1 if self.calls_back else run.threads
        within = max(1, min(threads, n // _LEAST_PER_THREAD))
        # Whole records need no meetings, but a few long ones would leave threads idle.
        across = count > 1 and (within < threads or (count >= 4 * threads and n <= 100_000))
        if across:
            threads = max(1, min(threads, count, n * dataset.total_rows // _LEAST_WORK))
        columns = 2 * (self.dynamics.size + self._integrands + settings.jumps + settings.errors) + 5
        columns += (columns + 8) * bool(self._proposal)  # its own, and a copy for forecasts
        require_room(n * columns * (threads if across else 1), f"{n:,} particles", "use fewer")
        arguments = (
            self._cache(
                settings, lambda: core.ParticleSettings(n, self._block_size, *settings[1:])
            ),
            run.outputs,
            timelines,
            [math.inf if isinstance(x, Schedule) else x for x in run.steps],
            run.key,
            run.states,
            run.saved,
            threads if across else within,
            across,
            run.progress,
        )
        outcome, diagnostics = naming_faults(lambda x: model(x).filter(*arguments), self.is_lean)
        return outcome, [Diagnostics(*own) for own in diagnostics]


class _Channel:
    def __init__(self, term: LikelihoodTerm, size: int) -> None:
        values = term.integrand.values if term.integrand else []
        self._integrand = Formula(values, size) if values else None
        running = term.integrand is not None and term.integrand.running
        row = len(term.inputs) - (0 if running or term.restart else len(values))
        self._factor = Formula([term.factor, *term.moved], size, term.inputs, shared=row)
        self._restart = Formula(term.restart, size, term.inputs) if term.restart else None
        self._reset = changing(term.reset, size)
        self._flags = running, term.intensity_shape is not None, depends_on(values, TIME)

    def at(self, values: Floats) -> core.Channel:
        integrand, restart, reset = (
            bind_optional(own, values) for own in (self._integrand, self._restart, self._reset)
        )
        return core.Channel(integrand, *self._flags, self._factor.at(values), restart, reset)
