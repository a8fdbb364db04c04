"""Lets small chunks of an online filter use a step again, as choosing one costs far more than they.

The memory is a list: the step, the number of chunks that have used it, and for each condition the
lowest and the highest value that it has had when a step was chosen, with a margin. The conditions
are the model, the size of the chunk, and the mean and the spread of each component.
"""

import math
import zlib
from collections.abc import Sequence

from ..._base.arrays import Floats
from ..._formula.graph import walk
from ..._problem.dataset import Dataset
from ..._problem.problem import Problem

_MOST_ROWS = 64  # in a chunk; a larger one can afford its own pilot run
_MOST_USES = 256  # before the step is looked at again, as it may have become too cautious
_LENGTH_MARGIN, _SPREAD_MARGIN = 0.7, 0.4  # in the logarithm

Conditions = list[tuple[float, float]]  # each with its margin


def fingerprint(problem: Problem) -> float:
    """It changes with the model's formulas, but not when they are stored and opened again."""
    nodes = list(walk(problem.expressions()))
    parts = {node.op.encode() for node in nodes}
    parts |= {node.payload.hex().encode() for node in nodes if node.op == "constant"}
    parts |= {node.payload.content[1] for node in nodes if node.op == "table"}
    return float(zlib.crc32(b"".join(sorted(parts))))


def chunk_conditions(
    model: float, chunk: Dataset, windows: Sequence[tuple[float, float]]
) -> Conditions | None:
    """None if the chunk is to have a step of its own."""
    span, rows = chunk.end - chunk.start, chunk.total_rows
    if rows > _MOST_ROWS or span <= 0:
        return None
    lengths = [(math.log(x), _LENGTH_MARGIN) for x in (span, span / max(rows, 1))]
    return [(model, 0), *lengths, *((float(end > start), 0) for start, end in windows)]


def state_conditions(fields: dict[str, Floats]) -> Conditions | None:
    """At the last report, if there is one."""
    if len(fields["mean"]) == 0:
        return None
    means = fields["mean"][-1].tolist()
    spreads = [math.sqrt(max(x, 0)) for x in fields["cov"][-1].tolist()[:: len(means) + 1]]
    logs = [(math.log(x + 1e-300), _SPREAD_MARGIN) for x in spreads]
    return [*zip(means, spreads, strict=True), *logs]


def covers(memory: Sequence[float] | None, conditions: Conditions) -> bool:
    """Whether these are within its first conditions, and it may be used once more."""
    if memory is None or memory[1] >= _MOST_USES or 2 + 2 * len(conditions) > len(memory):
        return False
    pairs = zip(conditions, memory[2::2], memory[3::2], strict=False)
    return all(low <= value <= high for (value, _), low, high in pairs)


def used_again(
    memory: Sequence[float], chunk: Conditions, fields: dict[str, Floats]
) -> list[float] | None:
    """After a chunk has run with its step. None if the states have left those that it suits."""
    if (state := state_conditions(fields)) and covers(memory, chunk + state):
        return [memory[0], memory[1] + 1, *memory[2:]]
    return None


def with_choice(memory: Sequence[float] | None, step: float, conditions: Conditions) -> list[float]:
    """The old conditions are kept too, unless they call for a much shorter step than the new."""
    bounds = [value + sign * margin for value, margin in conditions for sign in (-1, 1)]
    is_alike = memory is not None and len(memory) == 2 + len(bounds) and memory[2] == bounds[0]
    if memory is None or not is_alike or (memory[1] >= _MOST_USES and step > 2 * memory[0]):
        return [step, 0, *bounds]
    pairs = enumerate(zip(bounds, memory[2:], strict=True))
    uses = memory[1] * (memory[1] < _MOST_USES)
    return [min(step, memory[0]), uses, *((max if k % 2 else min)(pair) for k, pair in pairs)]
