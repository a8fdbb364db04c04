"""The filter that takes its data in chunks."""

import operator
import threading
import zlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._answer import Request, read_options
from .._arrays import Floats
from .._assemble import make_results
from .._data import Samples
from .._dispatch import Harvest, Method, require_method, require_model, solve
from .._exact.method import Exact
from .._model import Model
from .._pose import pose
from .._problem import Question
from .._reference import references
from .._result import Result
from .._running import ProgressBar, count_threads, draw_key, read_rng
from .._stored import Stored, registered
from .._time import Times, read_any_times, read_time
from .chunks import Labels, complete, last_labels
from .quick import MOST_ROWS, QuickResult, open_session


class _Position(NamedTuple):
    """All that an update changes. It is replaced in one step, and only on success."""

    state: Floats  # as the core saves it
    times: Times | None  # the last of them is the present
    loglik: float
    reference: float  # the loglik under the reference measure
    labels: Labels


@registered
class Filter(Stored):
    """Filters one record in chunks, in constant memory. The options are those of `filter`.

    A refused or interrupted `update` leaves it as it was. It can be pickled at any point.
    """

    def __init__(
        self,
        model: Model,
        method: Method = None,
        *,
        quantiles: Any = (),
        expect: Mapping[Any, Any] | None = None,
        jumps: bool = False,
        errors: bool = False,
        on_impossible: str = "raise",
        rng: Any = None,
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
        self._quick: Any = None  # a session in the core, with the shape of the state and the axis
        self._lock = threading.RLock()

    @property
    def loglik(self) -> float:
        """Of all the data so far."""
        return self._position.loglik

    @property
    def time(self) -> Any:
        """How far the data has gone, or None before the first chunk."""
        times = self._position.times
        return times and times.given[-1]

    def update(self, chunk: Any) -> Result:
        """Takes the next data, and returns the filter at its times, with the loglik of all so far.

        A dict may leave out the channels that have nothing new. `Dwells` with the default start
        go on from the present.
        """
        with self._lock:
            if self._quick is not None and type(chunk) is Samples and (found := self._hurry(chunk)):
                return found
            before = self._position
            now = before.times and before.times[-1]
            record = complete(self._model, chunk, now, before.labels)
            question = self._pose(record, None)
            given = chunk.keys() if None not in record else record.keys()
            if any(
                key not in given or record[key] is not (chunk if key is None else chunk[key])
                for key in record
            ):
                question = replace(question, at=[_own_times(question, record, chunk)])
            result, state = self._solve(question)
            end = float(question.problem.ends[0])
            ends = [x._end for x in record.values() if x._end is not None] + [now] * bool(now)
            last = max(ends, key=lambda x: float(x.numbers))
            reference = before.reference
            if np.isfinite(result.loglik) and "log_normalizer" in result._fields:
                reference += sum(float(x.until(0, end)) for x in references(question.problem))
            self._position = _Position(
                state,
                Times(last.given[None], np.array([end]), question.axis),
                result.loglik,
                reference,
                last_labels(record, before.labels, end),
            )
            self._prepare(question, result)
            return result

    def predict(self, times: Any) -> Result:
        """The law of the signal at later times, given the data so far. It changes nothing."""
        with self._lock:
            before = self._position
            if before.times is None:
                given = read_any_times(times, "times", None)
                now = given[(0,) * given.numbers.ndim] if given.numbers.size else None
            else:
                now = before.times[-1]
            return self._solve(self._pose(complete(self._model, {}, now, before.labels), times))[0]

    def _pose(self, record: dict[Any, Any], at: Any) -> Question:
        times = self._position.times
        start = None if times is None else float(times.numbers[-1])
        return pose(self._model, [record.get(None, record)], None, True, at, self._expect, start)

    def _solve(self, question: Question) -> tuple[Result, Floats]:
        before = self._position
        with ProgressBar(self._progress, "filtering") as bar:
            request = Request(
                lambda: self._key,
                count_threads(self._threads),
                bar.part(0, 1),
                state=before.state,
                **self._options,
            )
            answer = solve(question, self._method, request)
        if before.loglik == -np.inf:  # since a reset
            answer.logliks[:] = answer.fields["loglik"][:] = -np.inf
        harvest = Harvest(
            impossible=answer.impossible,
            doubts=answer.doubts,
            slow_functions=question.slow_functions,
        )
        results = (
            make_results(question, answer, request)
            if request.reset or not answer.impossible
            else []
        )
        harvest.judge(request.reset)
        fields = results[0]._fields
        if "log_normalizer" in fields:
            fields["log_normalizer"] = fields["log_normalizer"] - before.reference
        options = {"state": before.state, "jumps": request.jumps, "errors": request.errors}
        fields["source"] += ((question.problem.start, options),)
        assert answer.state is not None
        return results[0], answer.state

    def _prepare(self, question: Question, result: Result) -> None:
        options = self._options
        is_plain = not (self._expect or options["levels"] or options["jumps"] or options["errors"])
        if self._quick is None and is_plain and isinstance(result.method, Exact):
            session = open_session(question)
            self._quick = session and (session, result.mean.shape[1:], question.axis, result.method)

    def _hurry(self, chunk: Samples) -> Result | None:
        """None if anything is unusual, which the general way then handles or explains."""
        session, shape, axis, method = self._quick
        (state, last, loglik, _, labels), times = self._position, chunk._knots
        assert last is not None
        time = last.numbers.item(-1)
        own = times.axis
        if (
            own.unit != axis.unit
            or own.kind != axis.kind
            or chunk._window[0] < time
            or loglik == -np.inf
        ):
            return None
        if not 0 < (rows := len(times.numbers)) <= MOST_ROWS:
            return None
        if (numbers := session.update(state, time, times.numbers, chunk.values)) is None:
            return None
        size = len(state)
        loglik = numbers.item(size + rows - 1)
        result = object.__new__(QuickResult)
        result.__dict__.update(
            times=times.given,
            loglik=loglik,
            method=method,
            _data=chunk,
            _numbers=numbers,
            _shape=shape,
            _before=(self._model, time, state),
        )
        self._position = _Position(numbers[:size], times, loglik, 0.0, labels)
        return result

    def _recipe(self) -> tuple[str, dict[str, Any]]:
        state, times, loglik, reference, labels = self._position
        options = self._options
        settings = {
            "model": self._model,
            "method": self._method,
            "quantiles": options["levels"],
            "expect": self._expect and self._model.signal._frozen(dict(self._expect)),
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
    ) -> "Filter":
        if _checksum(state) != checksum:
            raise ValueError("its state does not match its checksum")
        if [0 <= operator.index(word) < 2**64 for word in key] != [True] * 3:
            raise ValueError("its random key is malformed")
        labels = {channel: (label, bool(is_open)) for channel, (label, is_open) in labels.items()}
        own, times = Filter(**settings, rng=0), None
        if present is not None:
            time = read_time(present[0], "time", present[2])
            times = Times(time.given[None], np.array([present[1]]), time.axis)
        own._key, own._position = (
            key,
            _Position(state, times, float(loglik), float(reference), labels),
        )
        return own

    def __repr__(self) -> str:
        return f"<Filter at time {self.time}: loglik {self.loglik:.6g}>"


def _checksum(state: Floats) -> int:
    """A damaged number would otherwise be taken for the filter's law."""
    return zlib.crc32(np.asarray(state, "<f8").tobytes())


def _own_times(question: Question, record: dict[Any, Any], chunk: Any) -> Times:
    """The default times, less those at the start that only the filling in has added."""
    assert question.at is not None
    times, start = question.at[0], question.problem.start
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
