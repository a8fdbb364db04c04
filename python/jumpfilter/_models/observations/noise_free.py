"""A function of the signal with finitely many values, seen exactly and at all times."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.arrays import HasArray, parameter, place, regular
from ..._base.errors import DataError, ModelError
from ..._base.signatures import Function
from ..._data.batch import Batch
from ..._data.dwells import Dwells, Label, apparent_starts, read_labels
from ..._data.rows import Rows
from ..._formula.graph import ZERO, component, depends_on
from ..._formula.linear import inner_points, thresholds
from ..._formula.program import Formula, Numbers
from ..._formula.rules import where
from ..._formula.symbolic import Expr, label_number, lift
from ..._formula.trace import Tracer, is_function
from ..._formula.user import UserFunction
from ..._laws.indexed import by_index
from ..._problem.terms import ApparentLabelTerm, Labelling, LabelTerm, LikelihoodTerm, count_code
from ..._simulation.source import Source, Truth
from ..._stored import stored
from ..signals.chain_tracer import ChainTracer
from .observation import Observation


@stored
class NoiseFree(Observation):
    """A label Y = h(X) that is observed exactly and at all times.

    Several states may share a label, as the open states of an ion channel do, and the filter tells
    them apart by how long the label lasts. The signal must move only by jumps. The data is
    `Dwells`.

    Parameters
    ----------
    h : callable or list
        `h(x)` gives one of finitely many labels, which are numbers, truth values or strings. It
        cannot take `t` or `inputs`. For a `MarkovChain`, a list may give the label of each state.
        For `Reactions`, the labels may be any whole numbers, as in `lambda x: x.P`.
    dead_time : float, default 0
        The resolution of the record. A shorter sojourn goes unseen, and is part of the dwell around
        it. That needs a `MarkovChain` with two labels and no other channel. A result at time t then
        describes the state at t + dead_time.

    Examples
    --------
    The longer an opening lasts, the likelier is the open state that closes slowly:

    >>> chain = jf.MarkovChain([[0, 1, 1], [5, 0, 0], [1, 0, 0]], names=["shut", "brief", "long"])
    >>> model = jf.Model(chain, jf.NoiseFree(["shut", "open", "open"]))
    >>> dwells = jf.Dwells([1.0, 1.0], ["shut", "open"])
    >>> jf.filter(model, dwells).probs.round(2)
    array([[1.  , 0.  , 0.  ],
           [0.  , 0.5 , 0.5 ],
           [0.  , 0.02, 0.98]])
    """

    h: Function | Sequence[Label | Any] | HasArray
    dead_time: float = 0

    _takes = (Dwells,)

    def __post_init__(self) -> None:
        self._keep_copies()
        self._set(dead_time=float(parameter(self.dead_time, "dead_time", low=0)))
        h: Any = self.h
        if not is_function(h):
            self._listed_labels(h, len(h) if regular(h, "h").ndim else 1, "h")
        elif UserFunction(h, "h", False).takes_time:
            raise ModelError(
                "h of NoiseFree cannot depend on the time or on inputs; give a function of x alone"
            )

    @staticmethod
    def _listed_labels(values: Any, count: int, name: str) -> NDArray[Any]:
        try:
            return read_labels(values, name, count, "state")
        except DataError as error:
            raise ModelError(str(error).removesuffix(", so cut the record there")) from None

    @functools.cached_property
    def _listed(self) -> Labelling:
        h: Any = self.h
        return _of_states(self._listed_labels(h, len(h), "h"))

    def _labelling(self, tracer: Tracer, seen: Sequence[Any] = ()) -> Labelling:
        """`seen` are labels from the data, which stand in where those of h cannot be listed."""
        name = tracer.label("h")
        if isinstance(tracer, ChainTracer):
            count = len(tracer.values)
            h: Any = self.h
            if is_function(h) or len(h) != count:
                values = self._call(tracer, tracer.values) if is_function(h) else h
                return _of_states(self._listed_labels(values, count, name))
            return self._listed
        if not is_function(self.h):
            raise ModelError(
                f"{name} is a list of labels, which needs a MarkovChain; give a function"
            )
        number = self._number(tracer)
        read = [k for k, x in enumerate(tracer.state) if depends_on([number], x)]
        cuts, complete = (
            thresholds([number], tracer.state[read[0]]) if len(read) == 1 else ([], not read)
        )
        found = list(seen)
        if complete:
            points = np.array([*cuts, *inner_points(cuts)])
            found = self._call(tracer, np.repeat(points[:, None], tracer.size, axis=1))
        elif isinstance(self._call(tracer, tracer.probes()[:1])[0], bool | np.bool_):
            found, complete = [False, True], True
        elif tracer.has_counts and all(
            map(_is_whole, [*seen, *self._call(tracer, tracer.probes()[:1])])
        ):
            return Labelling([], count_code(number), False, is_count=True)
        known = np.unique(self._listed_labels(found, len(found), name)).tolist()
        index = ZERO + len(known)
        for k, label in enumerate(known):
            index = where(number == label_number(label), k, index)
        return Labelling(known, index, complete)

    def _number(self, tracer: Tracer) -> Expr:
        number = tracer.labels(self.h, "h")
        if not isinstance(number, Expr):
            raise ModelError(f"{tracer.label('h')} must give one label, not a list or a law")
        return number

    def _call(self, tracer: Tracer, states: NDArray[Any]) -> list[Any]:
        user = tracer.user(self.h, "h", gives_labels=True)
        return [user.checked_call(0, state, lambda label: label) for state in states]

    def _terms_for(self, tracer: Tracer, records: Batch) -> list[tuple[LikelihoodTerm, Rows]]:
        seen, rows, has_bursts = records.cache("rows", lambda: _joined(records))
        key = has_bursts, *((type(label), label) for label in seen)
        return [(tracer.cache(key, lambda: self._term(tracer, records, seen, has_bursts)), rows)]

    def _term(self, tracer: Tracer, records: Batch, seen: list[Any], has_bursts: bool) -> LabelTerm:
        labelling = self._labelling(tracer, seen)
        places = {label: k for k, label in enumerate(labelling.labels)}
        if labelling.is_count:
            places = {label: int(Numbers(count_code(lift(label))).at()) for label in seen}
        for label in seen:
            if label not in places:
                data = next(x for x in records if label in x._distinct)
                raise DataError(
                    f"{tracer.label(place('labels', data.labels == label))} is {label!r}, but "
                    f"h gives only {labelling.labels}; correct the data or h"
                )
        fields: dict[str, Any] = {
            "factor": ZERO,
            "inputs": [],
            "intensity_shape": () if labelling.is_count else (len(places),),
            "labelling": labelling,
            "codes": [places[label] for label in seen],
        }
        if not (self.dead_time or has_bursts):
            return LabelTerm(**fields)
        require_two_labels(labelling)
        return ApparentLabelTerm(**fields, dead_time=self.dead_time)

    def _source(self, tracer: Tracer) -> Source:
        labelling = self._labelling(tracer)
        if self.dead_time:
            require_two_labels(labelling)
        number = labelling.index if labelling.complete else self._number(tracer)

        def record(truth: Truth, generator: np.random.Generator) -> Dwells:
            states = np.vstack([truth.states[:1], truth.jump_states])[:, : tracer.size]
            numbers = Formula([number], tracer.size)(0, states)[0]
            if labelling.complete:
                labels = np.array(labelling.labels)[numbers.astype(int)]
            else:
                _, firsts, which = np.unique(numbers, return_index=True, return_inverse=True)
                labels = np.array(self._call(tracer, states[firsts]))[which]
            axis, (start, end) = truth.times.axis, truth.times.given[[0, -1]]
            times = np.append(start, np.maximum(axis.stamps(truth.jump_times), start))
            if self.dead_time:  # the jumps run on for that long after the end
                ideal = Dwells.from_path(times, labels, times[-1], unit=axis.unit)
                lengths, times = ideal._rows[1:, 1], ideal._knots.given[:-1]
                is_outer = np.isin(np.arange(len(lengths)), [0, len(lengths) - 1])
                firsts = apparent_starts(lengths, ideal.labels, self.dead_time, is_outer)
                firsts = firsts[times[firsts] <= end]
                times, labels = times[firsts], ideal.labels[firsts]
            times = np.minimum(times, end)
            return Dwells.from_path(times, labels, end, unit=axis.unit)

        return Source(record, labels=labelling, dead_time=self.dead_time)


def _is_whole(label: Any) -> bool:
    return not isinstance(label, str | bool) and float(label).is_integer()


def _joined(records: Sequence[Dwells]) -> tuple[list[Any], Rows, bool]:
    """The labels in all the records, the rows with their places among those, and whether any
    record is a burst."""
    seen, tables = list(dict.fromkeys(x for data in records for x in data._distinct)), []
    for data in records:
        tables.append(data._rows)
        if data._distinct != seen[: len(data._distinct)]:
            tables[-1] = data._rows.copy()
            own = np.array([seen.index(label) for label in data._distinct])
            tables[-1][:-1, 0] = own[data._rows[:-1, 0].astype(int)]
    rows = Rows.join([x._window for x in records], [x._knots.numbers for x in records], tables)
    return seen, rows, any(data._gap for data in records)


def require_two_labels(labelling: Labelling) -> None:
    if labelling.by_state is None or len(labelling.labels) != 2:
        raise ModelError(
            "a dead time or a gap needs a MarkovChain with two labels, such as open and shut"
            + f", but h gives {labelling.labels}" * (labelling.by_state is not None)
        )


def _of_states(listed: NDArray[Any]) -> Labelling:
    labels, places = np.unique(listed, return_inverse=True)
    return Labelling(labels.tolist(), by_index(places, component(0)), True, places)


def aligned(rows: Rows, others: Sequence[Rows]) -> Rows:
    """Moves each time onto another channel's if only the rounding of a running sum parts them."""
    times = rows.times
    targets = np.unique(np.concatenate([x for own in others for x in (own.times, own.ends)]))
    above = np.clip(np.searchsorted(targets, times), 0, len(targets) - 1)
    moved = times
    for near in (targets[np.maximum(above - 1, 0)], targets[above]):
        moved = np.where(np.abs(near - times) <= 4 * np.spacing(np.abs(times)), near, moved)
    if np.array_equal(moved, times):
        return rows
    used = np.diff(rows.offsets) > 0
    moved[rows.offsets[:-1][used]] = rows.starts[used]
    ends = rows.ends.copy()
    for record in np.flatnonzero(used).tolist():
        ends[record] = np.maximum.accumulate(
            moved[rows.span(record)], out=moved[rows.span(record)]
        )[-1]
    return replace(rows, times=moved, ends=ends)
