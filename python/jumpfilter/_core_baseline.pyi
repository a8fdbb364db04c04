# The modules of all instruction sets have this interface.
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

_Floats = NDArray[np.float64]
_Progress = Callable[[float], None] | None

simd: str
compiler: str
eigen: str

class Function: ...

class Program(Function):
    def __init__(self, inputs: int) -> None: ...
    def constant(self, value: float) -> int: ...
    def apply(self, name: str, operands: Sequence[int]) -> int: ...
    def require(self, value: int, low: float, high: float, subject: str, advice: str) -> None: ...
    def look_up(self, points: _Floats, values: _Floats, linear: bool, operand: int) -> int: ...
    def call(
        self, function: Callable[[_Floats], _Floats], operands: Sequence[int], outputs: int
    ) -> int: ...
    def finish(self, outputs: Sequence[int]) -> None: ...
    def evaluate(
        self,
        inputs: Sequence[ArrayLike],
        dimension: int,
        n: int,
        block_size: int,
        key: Sequence[int],
    ) -> _Floats: ...

class Timeline:
    def __init__(self, start: float, end: float, reports: _Floats, breaks: _Floats) -> None: ...
    def add_record(self, start: float, end: float, times: _Floats, values: _Floats) -> None: ...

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
    ) -> None: ...
    def simulate(
        self,
        timeline: Timeline,
        paths: int,
        max_step: float,
        block_size: int,
        key: Sequence[int],
        threads: int,
        progress: _Progress,
    ) -> tuple[_Floats, NDArray[np.int64], _Floats, _Floats, _Floats]: ...

class Channel:
    def __init__(
        self,
        integrand: Function | None,
        running: bool,
        has_intensity: bool,
        reads_time: bool,
        factor: Function,
    ) -> None: ...

class ParticleFilter:
    def __init__(
        self,
        signal: Signal,
        channels: Sequence[Channel],
        n: int,
        block_size: int,
        resampling: str,
        threshold: float,
        max_step: float,
        reset: bool,
        key: Sequence[int],
    ) -> None: ...
    def advance(
        self,
        timeline: Timeline,
        levels: Sequence[float],
        expected: Function | None,
        draws: int,
        threads: int,
        progress: _Progress,
    ) -> dict[str, _Floats]: ...
    @property
    def loglik(self) -> float: ...
    @property
    def impossible(self) -> list[tuple[float, int, int]]: ...
    @property
    def resamplings(self) -> int: ...
    @property
    def lowest_ess(self) -> tuple[float, float]: ...
