"""The gradient of a chain's loglik, from one backward pass.

The core gives the derivatives with respect to the chain's own numbers: its rates, its initial law,
the rates of events and the factor of each datum. The graph tells how those change with a parameter.
Where it cannot, they are worked out again at a nearby value, which needs no pass over the data.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.arrays import Floats
from ..._base.cache import Cache
from ..._formula.breaks import Breaks
from ..._formula.derivatives import gradient
from ..._formula.graph import new_inputs, parameter_node, parameters_read
from ..._formula.program import Formula, Numbers
from ..._formula.symbolic import Expr, objects
from ..._problem.chain import FiniteChain
from ..._problem.dataset import Dataset
from ..._problem.generator import Generator
from ..base import Instance
from .chain_channels import ChainChannel

_PAIRS_AT_ONCE = 1 << 14  # of a time and a state


@dataclass(frozen=True)
class ChainPoint:
    """A chain and its channels at one value of the parameters."""

    generator: Generator
    initials: Floats  # laws by rows
    choices: Any  # the row of each record
    breaks: Floats
    channels: Sequence[ChainChannel]
    values: Floats


class ChainDerivatives:
    """Programs from the derivatives by the chain's numbers to those by the parameters."""

    def __init__(
        self,
        chain: FiniteChain,
        channels: Sequence[ChainChannel],
        breaks: Breaks,
        in_initial: Sequence[int],
    ) -> None:
        """`in_initial` are the parameters of an initial law that is no expression."""
        self._chain, self._channels, self._cache = chain, channels, Cache()
        self.unknown = [*breaks.parameters, *in_initial]

    def through_chain(self, by_rate: Floats, by_initial: Floats, values: Floats) -> Floats:
        def compile() -> Numbers:
            given = self._chain.given_law
            outputs = objects([*self._chain.generator.rates, *([] if given is None else given)])
            nodes = [parameter_node(k) for k in range(len(values) + len(outputs))]
            return Numbers(gradient(list(outputs), nodes[len(values) :], nodes[: len(values)]))

        if not self._chain.is_symbolic:
            return np.zeros(len(values))
        # The weights go in as further parameters.
        return self._cache("chain", compile).at(np.concatenate([values, by_rate, by_initial[0]]))

    def through_channel(self, index: int, part: int) -> tuple[list[int], Formula]:
        """The parameters that its factor (part 0) or its rates (1) read, and the derivatives."""

        def compile() -> tuple[list[int], Formula]:
            outputs, inputs = _expressions(self._channels[index], part)
            read, weights = parameters_read(outputs), new_inputs(len(outputs))
            slopes = gradient(outputs, weights, [parameter_node(k) for k in read])
            size = int(part == 0 or self._channels[index].rate_inputs is None)
            return read, Formula(slopes, size, [*inputs, *weights], lenient=True)

        return self._cache((index, part), compile)


@dataclass(frozen=True)
class _Weights:
    """The derivatives of the loglik by one program's outputs, at each time and state."""

    channel: int
    part: int
    times: Floats
    columns: Floats  # (times, inputs of the program)
    weights: Floats  # (times, outputs, states)
    has_state: bool = True  # the program takes it

    def batches(self) -> Iterator[tuple[list[Any], Floats]]:
        """The arguments of a formula and (outputs, pairs) weights, where any is not zero."""
        step = max(1, _PAIRS_AT_ONCE // self.weights.shape[2])
        for first in range(0, len(self.times), step):
            rows, states = np.nonzero(self.weights[first : first + step].any(axis=1))
            rows += first
            arguments = [
                self.times[rows],
                states[:, None].astype(float)[:, : int(self.has_state)],
                *self.columns[rows].T,
            ]
            yield arguments, self.weights[rows, :, states].T


class ChainScore:
    """See `Linearization`."""

    step_factor = 1.0

    def __init__(
        self,
        point: ChainPoint,
        dataset: Dataset,
        shares: Sequence[Floats],
        found: Any,
        readings: Sequence[Any],
        derivatives: ChainDerivatives,
        point_of: Callable[[Instance], ChainPoint | None],
    ) -> None:
        self._point, self._derivatives, self._point_of = point, derivatives, point_of
        logliks, self._by_rate, by_initial, by_event_rate = found
        self.loglik, n = math.fsum(logliks.tolist()), point.generator.size
        by_state = by_initial.reshape(-1, n).T
        self._by_initial: Any = np.transpose(
            [np.bincount(point.choices, x, len(point.initials)) for x in by_state]
        )
        self._weights = [
            _Weights(k, 1, own[0], own[1], own[2][:, :, None], has_state=False)
            for k, own in enumerate(readings)
            if own
        ]
        for k, (rows, own, by_time) in enumerate(
            zip(dataset.rows, shares, by_event_rate, strict=True)
        ):
            if len(own):
                self._weights.append(_Weights(k, 0, rows.times, rows.values, own[:, None]))
            if by_time:
                times, tables = np.array(list(by_time)), np.array(list(by_time.values()))
                columns = np.empty((len(times), 0))
                self._weights.append(
                    _Weights(k, 1, times, columns, tables.reshape(len(times), -1, n))
                )

    def gradient(self) -> Floats:
        values = self._point.values
        total = self._derivatives.through_chain(self._by_rate, self._by_initial, values).copy()
        for own in self._weights:
            read, formula = self._derivatives.through_channel(own.channel, own.part)
            for arguments, weights in own.batches() if read else ():
                total[read] += formula(*arguments, *weights, values=values).sum(axis=1)
        total[self._derivatives.unknown] = math.nan
        return total

    def change(self, other: Instance) -> float:
        ours, theirs = self._point, self._point_of(other)
        if theirs is None or not _have_one_structure(ours, theirs):
            return math.nan
        total = self._by_rate @ (theirs.generator.rates - ours.generator.rates)
        total += np.sum(self._by_initial * (theirs.initials - ours.initials))
        for own in self._weights:
            if _identity(ours, own) == _identity(theirs, own):
                continue
            before, after = (_formula(point, own) for point in (ours, theirs))
            for arguments, weights in own.batches():
                old, new = (
                    before(*arguments, values=ours.values),
                    after(*arguments, values=theirs.values),
                )
                differs = old != new
                if not np.isfinite(old[differs] + new[differs]).all():
                    return math.nan
                total += weights[differs] @ (new[differs] - old[differs])
        return float(total)


def _expressions(channel: ChainChannel, part: int) -> tuple[Sequence[Expr], Sequence[Expr]]:
    return (channel.rates, channel.rate_inputs or ()) if part else (channel.factor, channel.inputs)


def _identity(point: ChainPoint, weights: _Weights) -> Any:
    return _formula(point, weights).identity(point.values)


def _formula(point: ChainPoint, weights: _Weights) -> Formula:
    program = point.channels[weights.channel].programs[weights.part]
    assert program is not None
    return program


def _have_one_structure(ours: ChainPoint, theirs: ChainPoint) -> bool:
    """The pass has no derivative in the time of a change, nor in a rate that was zero."""

    def structure(point: ChainPoint) -> Any:
        arrays = point.generator.sources, point.generator.targets, point.breaks
        channels = [(type(x), len(x.inputs), len(x.factor), len(x.rates)) for x in point.channels]
        return [x.tobytes() for x in arrays], point.initials.shape, channels

    return bool(structure(ours) == structure(theirs))
