"""The Kalman-Bucy filter. See `KalmanModel` in the core for the layout of the state."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._base.arrays import Floats
from ..._base.errors import channel_prefix
from ..._base.native import core
from ..._data.rows import Rows
from ..._formula.graph import FINITE, ZERO, is_fixed, require, value_of
from ..._formula.program import NO_VALUES, Formula, Numbers
from ..._formula.scope import named_input
from ..._formula.symbolic import Expr, objects
from ..._problem.dataset import Dataset
from ..._problem.linear_model import LinearData, driven_rows, linear_signal, with_ramps
from ..._problem.not_applicable import NotApplicable
from ..._problem.options import RunOptions
from ..._problem.problem import Problem
from ..._problem.raw_result import RawResult
from ..._problem.task import FilterTask
from ..._problem.terms import LikelihoodTerm
from ..base import Method, Session, Update, session_fields
from .prepared import CoreCall, ExactFilter


class _Matrix:
    """Expressions of the parameters and the time, padded with zeros to a shape."""

    def __init__(
        self,
        entries: Any,
        name: str,
        shape: tuple[int, int] | None = None,
        inputs: Sequence[Expr] = (),
    ) -> None:
        array = objects(entries)
        self.shape = shape or array.shape
        padded = np.full(self.shape, ZERO, dtype=object)
        padded[: len(array), : array.shape[1]] = array
        flat = [require(a, FINITE, f"a term of {name}") for a in padded.flat]
        self.varies = not is_fixed(flat)
        self.is_zero = all(value_of(a) == 0 for a in flat)
        self._formula = Formula(flat, 0, inputs) if self.varies else None
        self._numbers = None if self.varies else Numbers(objects(flat).reshape(self.shape))

    def at(self, values: Floats) -> Floats:
        """If it does not vary in time."""
        assert self._numbers is not None
        return self._numbers.at(values)

    def along(self, times: Floats, values: Floats, inputs: Any = ()) -> Floats:
        """(times, rows, columns)."""
        if self._formula is None:
            return np.broadcast_to(self.at(values), (len(times), *self.shape))
        found = self._formula(times, np.empty((len(times), 0)), *inputs, values=values)
        return found.T.reshape(len(times), *self.shape)


class _Channel:
    """`first_integral` is the place of its integrals in the state, or -1 for samples."""

    def __init__(
        self, data: LinearData, size: int, first_integral: int, term: LikelihoodTerm
    ) -> None:
        self._reset, inputs = list(term.reset), list(map(named_input, term.named))
        self.has_inputs = bool(inputs)
        k = self.width = len(data.mean)
        rows = [row[:-1] for row in data.mean]
        matrix = np.eye(k, size, first_integral) if data.integrated else rows
        self._matrix, self._noise = (
            _Matrix(matrix, "law", (k, size), inputs),
            _Matrix(data.cov, "law", None, inputs),
        )
        self.offset = _Matrix(
            [[ZERO if data.integrated else x[-1] for x in data.mean]], "law", None, inputs
        )
        self.varies, self._first_integral = (
            self._matrix.varies or self._noise.varies,
            first_integral,
        )

    def add_to(self, model: core.KalmanModel, values: Floats) -> None:
        matrices = [None] * 2 if self.varies else [self._matrix.at(values), self._noise.at(values)]
        model.add_channel(self.width, matrices[0], matrices[1], self._first_integral, self._reset)

    def rows(self, rows: Rows, values: Floats) -> Rows:
        """Less the offset, and followed by any matrices that change from row to row."""
        if self.offset.is_zero and not self.varies:
            return rows
        data, rest = np.split(rows.values, [self.width], axis=1)
        inputs, widths = (rest.T, rest[:, :0]) if self.has_inputs else ((), rest)
        parts = [data - self.offset.along(rows.times, values, inputs)[:, 0]]
        for own in (self._matrix, self._noise) if self.varies else ():
            parts.append(
                own.along(rows.times, values, inputs).reshape(len(data), math.prod(own.shape))
            )
        return rows.with_values(np.hstack([*parts, widths]))


class KalmanFilter(ExactFilter):
    has_innovations = True

    def __init__(self, method: Method, problem: Problem) -> None:
        super().__init__(method, problem)
        if problem.dynamics.clock:
            raise NotApplicable("the signal moves in steps")
        signal, d = linear_signal(problem.dynamics), problem.dynamics.size
        pairs = zip(problem.terms, problem.keys, strict=True)
        forms = [term.linear_gaussian(d, channel_prefix(key)) for term, key in pairs]
        problem.require_kinds(["jump-diffusion"], ["samples", "increments"], resets=True)
        integrated = {k: form.mean for k, form in enumerate(forms) if form.integrated}
        drift = [*signal.drift, *(row for rows in integrated.values() for row in rows)]
        self._driven = driven_rows(drift)
        size = len(drift) + 2 * len(self._driven)
        self._size = size = min((n for n in core.KALMAN_SIZES if n >= size), default=size)
        self._dimension, self._channels = d, []
        for form, term in zip(forms, problem.terms, strict=True):
            self._channels.append(_Channel(form, size, d if form.integrated else -1, term))
            d += len(form.mean) * form.integrated
        self._mean = _Matrix([signal.mean], "initial", (1, size))
        self._cov = _Matrix(signal.cov, "initial", (size, size))
        self._noise = _Matrix(signal.noise, "diffusion", (size, size))
        # Rows of the drift that end in their offsets, by the term within whose window they hold.
        names = {k: f"{channel_prefix(problem.keys[k])}h" for k in integrated}
        self._blocks: dict[int | None, _Matrix] = {None: _Matrix(signal.drift, "drift")}
        self._blocks |= {k: _Matrix(rows, names[k]) for k, rows in integrated.items()}
        self._varies = any(own.varies for own in (self._noise, *self._blocks.values()))
        if not self._varies:
            self._drift = _Matrix([row[:-1] for row in drift], "drift", (size, size))
            self._offset = _Matrix([[row[-1] for row in drift]], "drift", (1, size))
        self._keeps_rows = not self._varies and all(
            x.offset.is_zero and not x.varies for x in self._channels
        )

    def _filter(
        self, task: FilterTask, options: RunOptions, values: Floats, call: CoreCall
    ) -> tuple[Any, list[str], list[Floats]]:
        model, dataset, breaks = self._model(values), task.dataset, task.breaks(values)
        innovations = []
        if task.at:
            pairs = zip(self._channels, dataset.rows, strict=True)
            innovations = [
                np.empty((len(x.times), own.width * (1 + own.width))) for own, x in pairs
            ]
        if not self._keeps_rows:
            rows = [
                own.rows(x, values) for own, x in zip(self._channels, dataset.rows, strict=True)
            ]
            if self._varies:
                rows.append(self._add_regimes(model, dataset, breaks, values))
            dataset = dataset.with_rows(rows)
        timelines = dataset.timelines(task.reports(), breaks)
        outcome = model.filter(timelines, innovations, options.reset, *call.arguments())
        return outcome, [], innovations

    def open_session(self, options: RunOptions) -> Session | None:
        if self.problem.keys != [None] or self.problem.terms[0].kind != "samples":
            return None
        (channel,) = self._channels
        if self._varies or channel.varies or channel.offset.varies:
            return None
        offsets = channel.offset.at(NO_VALUES)
        return _Session(self.method, self._model(NO_VALUES), offsets, self._dimension)

    def _model(self, values: Floats) -> core.KalmanModel:
        model = core.KalmanModel(self._dimension, self._mean.at(values), self._cov.at(values))
        for channel in self._channels:
            channel.add_to(model, values)
        if not self._varies:
            model.add_regime(
                self._drift.at(values), self._noise.at(values), self._offset.at(values)
            )
        return model

    def _add_regimes(
        self, model: core.KalmanModel, dataset: Dataset, breaks: Floats, values: Floats
    ) -> Rows:
        """Returns the rows that tell the filter when each regime begins."""
        windows: list[Any] = [dataset if k is None else dataset.rows[k] for k in self._blocks]
        edges, driven, size = [], self._driven, self._size
        for r in range(dataset.count):
            own = np.concatenate([breaks, *([x.starts[r], x.ends[r]] for x in windows)])
            own = np.unique(own[(dataset.starts[r] <= own) & (own <= dataset.ends[r])])
            edges.append(own[[0, 0]] if len(own) == 1 else own)
        begin, end = np.concatenate([x[:-1] for x in edges]), np.concatenate([x[1:] for x in edges])
        record = np.repeat(np.arange(len(edges)), [len(x) - 1 for x in edges])

        def terms_at(share: float) -> tuple[Floats, Floats]:
            """Inside each stretch, where no rounding of its ends can matter."""
            times = begin + share * (end - begin)
            parts = [
                block.along(np.clip(times, x.starts[record], x.ends[record]), values)
                for block, x in zip(self._blocks.values(), windows, strict=True)
            ]
            return times, np.concatenate(parts, axis=1)

        (early, terms), (late, later) = terms_at(0.25), terms_at(0.75)
        offsets = terms[:, driven, -1]
        slopes = (later[:, driven, -1] - offsets) / np.where(late > early, late - early, 1)[:, None]
        terms[:, driven, -1] = 0
        noises = self._noise.along(early, values)
        table = np.hstack([terms.reshape(len(early), -1), noises.reshape(len(early), -1)])
        _, firsts, regimes = np.unique(table, axis=0, return_index=True, return_inverse=True)
        for first in firsts:
            matrix, offset = np.zeros((size, size)), np.zeros(size)
            matrix[: terms.shape[1], : self._dimension] = terms[first, :, :-1]
            offset[: terms.shape[1]] = terms[first, :, -1]
            model.add_regime(with_ramps(matrix, driven), noises[first], offset)
        ramps = offsets - slopes * (early - begin)[:, None], slopes
        places = np.searchsorted(record, np.arange(len(edges) + 1))
        return Rows(
            dataset.starts, dataset.ends, places, begin, np.column_stack([regimes.ravel(), *ramps])
        )


class _Session:
    """See `Session`, here and in the core."""

    def __init__(self, method: Method, model: core.KalmanModel, offsets: Floats, d: int) -> None:
        self._method, self._update = method, core.KalmanSession(model, offsets).update
        k = offsets.size
        self._widths = {"loglik": 1, "mean": d, "cov": d * d, "innovations": k + k * k}
        self.width = sum(self._widths.values())

    def update(
        self, state: Floats, time: float, times: Floats, values: Floats, memory: Any
    ) -> Update | None:
        numbers = self._update(state, time, times, values)
        return None if numbers is None else (numbers, self._method, None)

    def raw_result(self, numbers: Floats, rows: int, method: Method) -> RawResult:
        fields = session_fields(numbers, rows, self._widths)
        innovations = [fields.pop("innovations")]
        return RawResult([method], fields["loglik"][-1].copy(), fields, [], [], innovations)
