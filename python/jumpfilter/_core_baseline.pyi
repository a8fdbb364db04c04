# The modules of all instruction sets have this interface.
import enum
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

_Floats = NDArray[np.float64]
_Progress = Callable[[float], None] | None
# The logliks, the fields, and by record the time, channel and row of each impossible datum.
_Outcome = tuple[_Floats, dict[str, _Floats], dict[int, list[tuple[float, int, int]]]]

simd: str
compiler: str
eigen: str

# Codes in rows of data and in outcomes, and sizes that the core is tuned for.
STAYS: int
LEAVES: int
AT_ONCE: int
WITHHOLD: int
RELEASE: int
TOO_SHORT: int
ANY_LABEL: int
NO_WEIGHT: float
BLOCK_SIZE: int
KALMAN_SIZES: tuple[int, ...]

class Function: ...
class Routine: ...

class Program(Function):
    def __init__(self, inputs: int) -> None: ...
    def parameter(self, index: int) -> int: ...
    def bind(self, values: _Floats) -> Program: ...
    def numbers(self, values: _Floats) -> _Floats: ...
    def apply(self, name: str, operands: Sequence[int]) -> int: ...
    def require(self, value: int, low: float, high: float, subject: str, advice: str) -> None: ...
    def look_up(self, points: _Floats, values: _Floats, linear: bool, operand: int) -> int: ...
    def call(
        self, function: Callable[[_Floats], _Floats], operands: Sequence[int], outputs: int
    ) -> int: ...
    def run(self, routine: Routine, operands: Sequence[int]) -> int: ...
    def overwrite_state(
        self, values: Sequence[int], checked: Sequence[bool], early: bool
    ) -> None: ...
    def finish(self, outputs: Sequence[int]) -> None: ...
    def evaluate(
        self,
        inputs: Sequence[ArrayLike],
        dimension: int,
        n: int,
        block_size: int,
        key: Sequence[int],
        names: Sequence[str],
    ) -> _Floats: ...

class Timelines:
    def __init__(
        self, starts: _Floats, ends: _Floats, offsets: ArrayLike, reports: _Floats, breaks: _Floats
    ) -> None: ...
    def add_channel(
        self, starts: _Floats, ends: _Floats, offsets: ArrayLike, times: _Floats, values: _Floats
    ) -> None: ...
    def limit_steps(self, records: ArrayLike, times: _Floats, steps: _Floats) -> None: ...

class SparseReaction:
    def __init__(
        self,
        reactants: Sequence[int],
        bound: Function | None,
        exact: Function | None,
        changes: Sequence[tuple[int, float]],
        dependents: Sequence[int],
    ) -> None: ...

class ReactionSimulator: ...

class SparseReactions(ReactionSimulator):
    def __init__(
        self,
        species: int,
        range: Function | None,
        constants: Function,
        each: Sequence[SparseReaction],
    ) -> None: ...

class ReactionsInLanes(ReactionSimulator):
    def __init__(
        self,
        species: int,
        range: Function | None,
        round: Function,
        singly: SparseReactions | None,
        few: int,
    ) -> None: ...

class Signal:
    def __init__(
        self,
        initial: Function,
        flow: Function,
        rate: Function | None,
        jump: Function | None,
        warm_up: float,
        multiplicative: bool,
        decay: Sequence[float],
        hidden: int,
        guided: bool,
        names: Sequence[str],
        reactions: ReactionSimulator | None,
        step: Function | None,
        dt: float,
        origin: int,
        reset: Function | None,
        jumps_last: bool,
        spending: Function | None,
        checks_late: bool,
    ) -> None: ...
    def simulate(
        self,
        timeline: Timelines,
        paths: int,
        max_step: float,
        require_room: Callable[[float], None],
        block_size: int,
        key: Sequence[int],
        threads: int,
        progress: _Progress,
        logs_jumps: bool,
    ) -> tuple[_Floats, NDArray[np.int64], _Floats, _Floats, _Floats]: ...

class Channel:
    def __init__(
        self,
        integrand: Function | None,
        running: bool,
        has_intensity: bool,
        reads_time: bool,
        factor: Function,
        restart: Function | None,
        reset: Function | None,
    ) -> None: ...

class Aim(enum.Enum):
    filter = ...
    smooth = ...
    path = ...

class ParticleSettings:
    def __init__(
        self,
        n: int,
        block_size: int,
        resampling: str,
        threshold: float,
        reset: bool,
        jumps: bool,
        errors: bool,
    ) -> None: ...

class ParticleOutputs:
    def __init__(
        self,
        levels: Sequence[float],
        expected: Function | None,
        states: int,
        draws: int,
        category: int,
        value: Function | None,
        draw: Function | None,
        aim: Aim,
    ) -> None: ...

class Guide:
    def __init__(
        self,
        initial: Program | None,
        flow: Program | None,
        last_flow: Program | None,
        wait: Program | None,
        jump: Program | None,
        begin: Program | None,
        gain: Program | None,
        first_gain: Program | None,
        channels: Sequence[int],
        names: Sequence[str],
    ) -> None: ...

class TrialFunction:
    def __init__(self, lenient: Program, strict: Program) -> None: ...

class ExtendedChannel:
    def __init__(
        self,
        update: TrialFunction,
        values: int,
        integrals: Sequence[int],
        running: bool,
        reset: Sequence[int],
    ) -> None: ...

class ExtendedModel:
    def __init__(
        self,
        dimension: int,
        mean: _Floats,
        cov: _Floats,
        dynamics: TrialFunction,
        channels: Sequence[ExtendedChannel],
        names: Sequence[str],
        max_step: float,
        most_work: float,
    ) -> None: ...
    def filter(
        self,
        timelines: Timelines,
        innovations: Sequence[_Floats],
        reset: bool,
        smoothing: Smoothing | None,
        saved: SavedState | None,
        threads: int,
        progress: _Progress,
    ) -> tuple[_Outcome, list[float], list[float]]: ...

LATTICE_BLUR: float

def poisson_gamma_log_density(shape: _Floats, mean: _Floats, y: _Floats) -> _Floats: ...
def with_normal_jumps(
    values: _Floats,
    variances: _Floats,
    jumps: _Floats,
    tails: bool,
    jump_means: _Floats,
    jump_variances: _Floats,
) -> _Floats: ...
def slopes_with_normal_jumps(
    values: _Floats, variances: _Floats, jumps: _Floats, jump_mean: float, jump_variance: float
) -> tuple[_Floats, _Floats]: ...
def with_any_jumps(
    values: _Floats,
    variances: _Floats,
    jumps: _Floats,
    tails: bool,
    nodes: _Floats,
    weights: _Floats,
    spacing: float,
    half: int,
    most: int,
) -> _Floats: ...

class ParticleModel:
    def __init__(
        self,
        signal: Signal,
        channels: Sequence[Channel],
        parameters: _Floats | None,
        first_parameter: int,
        guide: Guide | None,
    ) -> None: ...
    def filter(
        self,
        settings: ParticleSettings,
        outputs: ParticleOutputs,
        timelines: Timelines,
        steps: Sequence[float],
        key: Sequence[int],
        states: _Floats | None,
        saved: SavedState | None,
        threads: int,
        across_records: bool,
        progress: _Progress,
    ) -> tuple[_Outcome, list[tuple[float, float, float, float, bool, int]]]: ...

class SavedState:
    def __init__(self, before: _Floats) -> None: ...
    @property
    def after(self) -> _Floats: ...

class Smoothing:
    def __init__(self, paths: int, key: Sequence[int], decodes: bool) -> None: ...

class ChainModel:
    def __init__(self, starts: ArrayLike, columns: ArrayLike, rates: _Floats) -> None: ...
    def vary(self, rates: Function, is_smooth: bool) -> None: ...
    def add_labels(self, labels: ArrayLike, count: int, codes: Sequence[int]) -> None: ...
    def add_factors(
        self, factor: Function | None, rates: Function | None, reads_time: bool, early: bool
    ) -> None: ...
    def filter(
        self,
        timelines: Timelines,
        initials: _Floats,
        choices: ArrayLike,
        reset: bool,
        smoothing: Smoothing | None,
        saved: SavedState | None,
        threads: int,
        progress: _Progress,
    ) -> _Outcome: ...
    def score(
        self, timelines: Timelines, initials: _Floats, choices: ArrayLike, shares: Sequence[_Floats]
    ) -> tuple[_Floats, _Floats, _Floats, list[dict[float, list[float]]], _Floats] | None: ...

class HistorySum:
    def __init__(
        self,
        kernel: Function,
        decays: bool,
        parameters: Sequence[float],
        times: _Floats,
        rows: _Floats,
    ) -> None: ...

class ExcitedEvents:
    def __init__(
        self,
        rates: Function,
        describe: Function,
        sums: Sequence[HistorySum],
        kinds: Sequence[int],
        lags: Sequence[float],
        most_events: float,
    ) -> None: ...
    def simulate(
        self,
        times: _Floats,
        states: _Floats,
        recent: Sequence[float],
        with_rates: bool,
        key: Sequence[int],
    ) -> tuple[_Floats, _Floats]: ...

class DeadTimeRecords:
    def __init__(
        self,
        timelines: Timelines,
        codes: Sequence[int],
        initials: Sequence[_Floats | None],
        choices: ArrayLike,
        gaps: _Floats,
        /,
    ) -> None: ...

class DeadTimeModel:
    def __init__(
        self,
        rates: _Floats,
        labels: Sequence[int],
        dead_time: float,
        anchor: int,
        with_occupancy: bool,
        like: DeadTimeModel | None,
        /,
    ) -> None: ...
    def filter(
        self,
        records: DeadTimeRecords,
        smoothing: Smoothing | None,
        saved: SavedState | None,
        threads: int,
        progress: _Progress,
        /,
    ) -> _Outcome: ...
    def components(self, label: int, /) -> list[tuple[complex, list[complex]]]: ...
    def entry(self, label: int, /) -> list[float]: ...

class DeadTimeScore:
    def __init__(self, model: DeadTimeModel, /) -> None: ...
    def add(self, model: DeadTimeModel, records: DeadTimeRecords, /) -> float: ...
    def change(
        self, other: DeadTimeModel, before: _Floats | None, after: _Floats | None, /
    ) -> float: ...

def stationary_law(rates: _Floats) -> _Floats: ...

class KalmanModel:
    def __init__(self, dimension: int, mean: _Floats, cov: _Floats) -> None: ...
    def add_regime(self, drift: _Floats, noise: _Floats, offset: _Floats) -> None: ...
    def add_channel(
        self,
        values: int,
        matrix: _Floats | None,
        noise: _Floats | None,
        first_integral: int,
        reset: Sequence[int],
    ) -> None: ...
    def filter(
        self,
        timelines: Timelines,
        innovations: Sequence[_Floats],
        reset: bool,
        smoothing: Smoothing | None,
        saved: SavedState | None,
        threads: int,
        progress: _Progress,
    ) -> _Outcome: ...

class KalmanSession:
    def __init__(self, model: KalmanModel, offsets: _Floats) -> None: ...
    def update(
        self, state: _Floats, time: float, times: _Floats, values: _Floats
    ) -> _Floats | None: ...

def transition(drift: _Floats, noise: _Floats, offset: _Floats) -> Routine: ...

class Timing(enum.Enum):
    constant = ...
    in_steps = ...
    continuous = ...

class CheckedFunction:
    def __init__(
        self,
        lenient: Function | None,
        explain: Callable[[list[float]], None] | None,
        timing: Timing,
    ) -> None: ...

class GridLaw:
    def __init__(
        self,
        split: Function,
        quantile: CheckedFunction,
        discrete: bool,
        relative: bool,
        reads_state: bool,
    ) -> None: ...

class GridSettings:
    def __init__(
        self,
        points: int,
        fill: bool,
        low: float,
        high: float,
        depth: float,
        tolerance: float,
        max_step: float,
        fixed_steps: bool,
        follows_jumps: bool,
        smooths: bool,
    ) -> None: ...

class GridModel:
    def __init__(
        self,
        logarithmic: bool,
        unit: float,
        initial: GridLaw,
        warm_up: float,
        low: float,
        high: float,
    ) -> None: ...
    def set_flow(
        self, flow: CheckedFunction, diffuses: bool, linear: bool, invariant: bool
    ) -> None: ...
    def set_jumps(self, rate: CheckedFunction, even_rate: bool, jump: GridLaw) -> None: ...
    def set_labels(self, labels: CheckedFunction) -> None: ...
    def set_bins(self, noise: CheckedFunction, products: Sequence[tuple[int, int]]) -> None: ...
    def add_channel(
        self,
        integrand: CheckedFunction,
        running: bool,
        has_intensity: bool,
        factor: CheckedFunction,
        first_integral: int,
        label: int,
        labels: int,
    ) -> None: ...
    def filter(
        self,
        timelines: Timelines,
        settings: GridSettings,
        levels: Sequence[float],
        expected: CheckedFunction,
        cells: int,
        reset: bool,
        saved: SavedState | None,
        threads: int,
        progress: _Progress,
    ) -> tuple[_Outcome, list[dict[str, Any]]]: ...

PROJECTION_MARK: float
PROJECTION_TOLERANCE: float

class TooManyStates(Exception): ...

class ProjectionLimits:
    def __init__(
        self, states: int, work: float, per_event: float, per_row: float, tape: float
    ) -> None: ...

class ProjectionChannel:
    def __init__(
        self,
        factor: Function | None,
        intensity: Function | None,
        running: bool,
        reset: Sequence[int],
    ) -> None: ...

class ProjectionModel:
    def __init__(
        self,
        names: Sequence[str],
        changes: Sequence[Sequence[float]],
        rates: Function,
        reads_time: bool,
        free: Sequence[float],
        channels: Sequence[ProjectionChannel],
        initial: Sequence[Sequence[tuple[float, float]]],
    ) -> None: ...
    def filter(
        self,
        limits: ProjectionLimits,
        timelines: Timelines,
        levels: Sequence[float],
        sample: int,
        expected: Function | None,
        reset: bool,
        smoothing: Smoothing | None,
        saved: SavedState | None,
        threads: int,
        progress: _Progress,
    ) -> tuple[_Outcome, list[float], list[float]]: ...
