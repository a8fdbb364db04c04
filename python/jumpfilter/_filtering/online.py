"""The filter that takes its data in chunks."""

from __future__ import annotations

import operator
import threading
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Floats, NumbersLike
from .._base.running import Progress, ProgressBar, Seed, count_threads, draw_key, read_rng
from .._base.signatures import Function
from .._base.time import Instant, Times, TimesLike, read_any_times, read_time
from .._data.inputs import RecordInputs
from .._data.samples import Samples
from .._data.series import Record
from .._methods.base import Method
from .._methods.particles.method import Particles
from .._methods.select import prepare, require_method, solve
from .._models.model import Model
from .._models.record_scope import Memory
from .._models.task import build_task
from .._problem.options import RunOptions, read_options
from .._problem.raw_result import RawResult
from .._problem.reference import references
from .._problem.task import FilterTask
from .._results.assemble import make_results
from .._results.result import Result
from .._stored import Stored, registered
from .chunks import Labels, complete, last_labels
from .dispatch import BatchResult, require_model
from .forecast import forecast_intensities
from .session import MOST_ROWS, OpenSession, SessionResult


class _Position(NamedTuple):
    """All that an update changes. It is replaced in one step, and only on success."""

    state: Floats  # as the core saves it
    times: Times | None  # the last of them is the present
    loglik: float
    reference: float  # the loglik under the reference measure
    labels: Labels
    step_memory: Sequence[float] | None = None
    memory: Memory = Memory()


@registered
class Filter(Stored):
    """An online filter, which takes one record in chunks and needs constant memory.

    Call `update` as the data arrives, and `predict` for a forecast. It can be pickled at any point,
    and then goes on as the original would.

    Parameters
    ----------
    model : Model
        The model.
    method, quantiles, expect, jumps, errors, on_impossible, rng, threads, progress : optional
        As for `filter`. They hold for every update and prediction.

    Examples
    --------
    >>> model = jf.Model(jf.OrnsteinUhlenbeck(reversion=1), jf.Sampled(lambda x: jf.Normal(x, 0.5)))
    >>> online = jf.Filter(model)
    >>> for time, value in [(0.0, 0.3), (0.4, 0.9)]:
    ...     print(online.update(jf.Samples([time], [value])).mean.round(2))
    [0.2]
    [0.58]
    >>> print(online.time)
    0.4
    """

    def __init__(
        self,
        model: Model,
        method: Method | None = None,
        *,
        quantiles: NumbersLike = (),
        expect: Mapping[Any, Function | Any] | None = None,
        jumps: bool = False,
        errors: bool = False,
        on_impossible: str = "raise",
        rng: Seed | None = None,
        threads: int | None = None,
        progress: bool | None = None,
    ) -> None:
        require_model(model)
        require_method(method)
        count_threads(threads)
        self._model, self._method, self._expect = (
            model,
            method,
            dict(expect) if isinstance(expect, Mapping) else expect,
        )
        self._options = read_options(quantiles, jumps, errors, on_impossible)
        self._key, self._threads, self._progress = (
            draw_key(read_rng(rng)),
            threads,
            progress,
        )
        self._position = _Position(np.empty(0), None, 0.0, 0.0, {})
        self._session: OpenSession | None = None
        self._lock = threading.RLock()

    @property
    def loglik(self) -> float:
        """The log-likelihood of all the data so far, which is 0 before the first chunk."""
        return self._position.loglik

    @property
    def time(self) -> Instant:
        """The time up to which the data has gone, or None before the first chunk."""
        times = self._position.times
        return times and times.given[-1]

    def update(self, chunk: Record) -> Result:
        """Takes the next chunk of data.

        An update that is refused or interrupted leaves the filter as it was.

        Parameters
        ----------
        chunk : record or dict
            Data of the usual classes, which cannot start before `time`. Nothing is observed in a
            gap between chunks. A dict may leave out the channels that have nothing new, and
            `Dwells` with the default start go on from the present.

        Returns
        -------
        Result
            The filter at the chunk's times. Its `loglik` is that of all the data so far.

        Examples
        --------
        >>> model = jf.Model(jf.MarkovChain([[0, 0.1], [0.1, 0]]), jf.PointProcess([3, 1]))
        >>> online = jf.Filter(model)
        >>> online.update(jf.Events([0.2, 0.5], start=0, end=1)).times
        array([0.2, 0.5, 1. ])
        >>> online.update(jf.Events([], start=1, end=2)).times
        array([2.])
        """
        with self._lock:
            if (
                self._session
                and type(chunk) is Samples
                and (found := self._update_in(self._session, chunk))
            ):
                return found
            before = self._position
            now = before.times and before.times[-1]
            record = complete(self._model, chunk, now, before.labels)
            task = self._task(record, None)
            parts: Any = chunk
            given = parts.keys() if None not in record else record.keys()
            if any(
                key not in given or record[key] is not (chunk if key is None else parts[key])
                for key in record
            ):
                task = replace(task, at=[_own_times(task, record, chunk)])
            result, raw = self._solve(task)
            assert raw.state is not None
            end = task.dataset.end
            ends = [x._end for x in record.values() if x._end is not None] + [now] * bool(now)
            last = max(ends, key=lambda x: float(x.numbers))
            reference = before.reference
            if np.isfinite(result.loglik) and "log_normalizer" in result._fields:
                reference += sum(float(x.until(0, end)) for x in references(task))
            self._position = _Position(
                raw.state,
                Times(last.given[None], np.array([end]), task.axis),
                result.loglik,
                reference,
                last_labels(record, before.labels, end),
                raw.step_memory,
                Memory(
                    RecordInputs(record, before.memory.inputs).left_over(),
                    task.traced.events_that_matter(record, end),
                ),
            )
            self._open_session(task, result)
            return result

    def predict(self, times: TimesLike) -> Result:
        """Forecasts the signal from the data so far, and leaves the filter as it is.

        Parameters
        ----------
        times : array_like
            Sorted times, from `time` on. Before any data, the initial law holds at the first.

        Returns
        -------
        Result
            The law of the signal at those times.

        Examples
        --------
        >>> online = jf.Filter(jf.Model(jf.Levy(sigma=1), jf.Sampled(lambda x: jf.Normal(x, 1))))
        >>> _ = online.update(jf.Samples([1], [2.0], start=0))
        >>> online.predict([2, 3]).var.round(3)
        array([1.5, 2.5])
        """
        with self._lock:
            before = self._position
            if before.times is None:
                given = read_any_times(times, "times", None)
                now = given[(0,) * given.numbers.ndim] if given.numbers.size else None
            else:
                now = before.times[-1]
            return self._solve(self._task(complete(self._model, {}, now, before.labels), times))[0]

    def _task(self, record: dict[Any, Any], at: Any) -> FilterTask:
        times = self._position.times
        start = None if times is None else float(times.numbers[-1])
        return build_task(
            self._model,
            [record.get(None, record)],
            None,
            True,
            at,
            self._expect,
            start,
            memory=replace(self._position.memory, is_online=True),
        )

    def _run_options(self, progress: Progress) -> RunOptions:
        return RunOptions(
            lambda: self._key,
            count_threads(self._threads),
            progress,
            state=self._position.state,
            step_memory=self._position.step_memory,
            **self._options,
        )

    def _run(self, task: FilterTask, options: RunOptions) -> RawResult:
        try:
            return solve(task, self._method, options)
        except ValueError as error:
            if self._method is not None or "stored state" not in str(error):
                raise
        # In format 1, the default was particles for some models that now have a better one.
        raw, self._method = solve(task, Particles(), options), Particles()
        return raw

    def _solve(self, task: FilterTask) -> tuple[Result, RawResult]:
        before = self._position
        with ProgressBar(self._progress, "filtering") as bar:
            options = self._run_options(bar.part(0, 1))
            raw = self._run(task, options)
            forecast_intensities(task, self._method, options, raw)
        if before.loglik == -np.inf:  # since a reset
            raw.logliks[:] = raw.fields["loglik"][:] = -np.inf
        outcome = BatchResult(
            impossible=raw.impossible,
            warnings=raw.warnings,
            slow_functions=task.slow_functions,
        )
        results = make_results(task, raw, options) if options.reset or not raw.impossible else []
        outcome.raise_or_warn(options.reset)
        fields = results[0]._fields
        if "log_normalizer" in fields:
            fields["log_normalizer"] = fields["log_normalizer"] - before.reference
        resumed = {"state": before.state, "jumps": options.jumps, "errors": options.errors}
        resumed["step_memory"] = before.step_memory
        resumed["memory"] = before.memory.stored()
        fields["source"] += ((task.dataset.start, resumed),)
        return results[0], raw

    def _open_session(self, task: FilterTask, result: Result) -> None:
        if self._session and self._session.task.traced is task.traced:
            return
        self._session, options = None, self._options
        is_plain = not (self._expect or options["levels"] or options["jumps"] or options["errors"])
        is_plain &= not self._position.memory.inputs
        if is_plain and not self._progress and task.traced.snapshot.is_complete:
            prepared = prepare(task.problem, self._method)
            if session := prepared.open_session(self._run_options(None)):
                self._session = OpenSession(session, task, result.mean.shape[1:])

    def _update_in(self, opened: OpenSession, chunk: Samples) -> Result | None:
        """None if anything is unusual, which the general way then handles or explains."""
        state, last, loglik, _, labels, memory, left = self._position
        times, axis = chunk._knots, opened.task.axis
        assert last is not None
        time = last.numbers.item(-1)
        own = times.axis
        if (
            own.unit != axis.unit
            or own.kind != axis.kind
            or chunk.inputs is not None
            or chunk.values.dtype.kind == "U"
            or chunk._window[0] < time
            or loglik == -np.inf
            or opened.task.traced.snapshot.has_changed()
        ):
            return None
        if not 0 < (rows := len(times.numbers)) <= MOST_ROWS:
            return None
        if not (found := opened.session.update(state, time, times.numbers, chunk.values, memory)):
            return None
        numbers, method, memory = found
        size = len(numbers) - rows * opened.session.width
        loglik = numbers.item(size + rows - 1)
        result = object.__new__(SessionResult)
        result.__dict__.update(
            times=times.given,
            loglik=loglik,
            method=method,
            _data=chunk,
            _numbers=numbers,
            _before=(opened, time, state),
        )
        self._position = _Position(numbers[:size], times, loglik, 0.0, labels, memory, left)
        return result

    def _recipe(self) -> tuple[str, dict[str, Any]]:
        state, times, loglik, reference, labels, step_memory, memory = self._position
        options = self._options
        settings = {
            "model": self._model,
            "method": self._method,
            "quantiles": options["levels"],
            "expect": self._expect and self._model._signal._frozen(dict(self._expect)),
            "jumps": options["jumps"],
            "errors": options["errors"],
            "on_impossible": "reset" if options["reset"] else "raise",
            "threads": self._threads,
            "progress": self._progress,
        }
        present = times and (times.given[-1], float(times.numbers[-1]), times.axis.unit)
        arguments = {
            "settings": settings,
            "key": self._key,
            "state": np.array(state),
            "present": present,
            "checksum": _checksum(state),
        }
        return "Filter._resumed", arguments | {
            "loglik": loglik,
            "reference": reference,
            "labels": labels,
            "step_memory": step_memory,
            "memory": memory.stored(),
        }

    @staticmethod
    def _resumed(
        settings: dict[str, Any],
        key: list[int],
        state: Floats,
        present: Any,
        checksum: int,
        loglik: float,
        reference: float,
        labels: Labels,
        step_memory: Sequence[float] | None = None,
        memory: Mapping[str, Any] | None = None,
    ) -> Filter:
        if _checksum(state) != checksum:
            raise ValueError("its state does not match its checksum")
        if [0 <= operator.index(word) < 2**64 for word in key] != [True] * 3:
            raise ValueError("its random key is malformed")
        labels = {channel: (label, bool(is_open)) for channel, (label, is_open) in labels.items()}
        if step_memory is not None:
            step_memory = list(map(float, step_memory))
            if len(step_memory) < 4 or len(step_memory) % 2 or not step_memory[0] > 0:
                raise ValueError("its memory of the step is malformed")
        own, times = Filter(**settings, rng=0), None
        if present is not None:
            time = read_time(present[0], "time", present[2])
            times = Times(time.given[None], np.array([present[1]]), time.axis)
        own._key, own._position = (
            key,
            _Position(
                state,
                times,
                float(loglik),
                float(reference),
                labels,
                step_memory,
                Memory.restored(memory),
            ),
        )
        return own

    def __repr__(self) -> str:
        return f"<Filter at time {self.time}: loglik {self.loglik:.6g}>"


def _checksum(state: Floats) -> int:
    """A damaged number would otherwise be taken for the filter's law."""
    return zlib.crc32(np.asarray(state, "<f8").tobytes())


def _own_times(task: FilterTask, record: dict[Any, Any], chunk: Any) -> Times:
    """The default times, less those at the start that only the filling in has added."""
    assert task.at is not None
    times, start = task.at[0], task.dataset.start
    given = (
        [(record[None], chunk)]
        if None in record
        else [(record[key], x) for key, x in chunk.items()]
    )
    # A dwell that was put in front has added one time.
    counts = [
        np.sum(own._reports.numbers == start)
        - (len(own._reports.numbers) - len(x._reports.numbers))
        for own, x in given
    ]
    return times[int(np.sum(times.numbers == start) - max(counts, default=0)) :]
