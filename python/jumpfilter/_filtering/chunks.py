"""Fits a chunk of data to what has come before it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._base.errors import DataError, channel_prefix
from .._base.time import Times, require_same_axis
from .._data.binned import Increments
from .._data.dwells import Dwells
from .._data.events import Events
from .._data.samples import Samples
from .._models.model import Model

Labels = dict[
    Any, tuple[Any, bool]
]  # by channel: the last label, and whether its dwell is still open


def complete(model: Model, chunk: Any, now: Times | None, labels: Labels) -> dict[Any, Any]:
    """The chunk by channel, with empty data for the channels that it leaves out."""
    channels = model._channels()
    given = (
        {None: chunk} if None in channels and not (isinstance(chunk, dict) and not chunk) else chunk
    )
    if not isinstance(given, Mapping) or not given.keys() <= channels.keys():
        raise DataError(f"a chunk must be a dict whose keys are among {list(channels)}")
    record = dict(given)
    for key, data in given.items():
        if not isinstance(data, channels[key]._takes):
            return {own: given.get(own, data) for own in channels}  # for `build_task` to refuse
        if now is None or data._start is None:
            continue
        if isinstance(data, Dwells):
            record[key] = data = _continued(data, now, *labels.get(key, (None, False)))
        require_same_axis("the chunk", data._start.axis, "the earlier data", now.axis)
        if data._window[0] < now.numbers:
            raise DataError(
                f"{channel_prefix(key)}the chunk starts at {data._start.given}, but the filter has "
                f"reached {now.given}; give each chunk all the data up to its end, and none earlier"
            )
    starts = [data._start for data in record.values() if data._start is not None]
    if (time := now or min(starts, key=lambda x: float(x.numbers), default=None)) is None:
        raise DataError(
            "the first chunk has no times, so there is none for the initial law; give a start"
        )
    return {
        key: record[key] if key in record else _nothing(own._takes[0], time, labels.get(key))
        for key, own in channels.items()
    }


def last_labels(record: dict[Any, Any], labels: Labels, end: float) -> Labels:
    found = {key: (label, False) for key, (label, _) in labels.items()}
    for key, data in record.items():
        if isinstance(data, Dwells) and len(data.labels):
            is_open = data.censored and data._window[1] == end
            is_filler = not data.durations.any() and not labels.get(key, (None, True))[1]
            found[key] = data.labels[-1].item(), bool(is_open and not is_filler)
    return found


def _continued(data: Dwells, now: Times, label: Any, is_open: bool) -> Dwells:
    """By default dwells go on from the present. A new label there is a jump."""
    start = now.given[()] if data._window[0] == 0 and now.numbers != 0 else data.start
    durations, labels, inputs = data.durations, data.labels, data.inputs
    if len(labels) and is_open and labels[0] != label and start == now.given:
        durations, labels = np.concatenate([durations[:1] * 0, durations]), np.append(label, labels)
        inputs = inputs and {
            k: np.concatenate([x[:1], x]) if np.ndim(x) else x for k, x in inputs.items()
        }
    if start is data.start and labels is data.labels:
        return data
    return Dwells(
        durations,
        labels,
        start=start,
        censored=data.censored,
        gap=data.gap,
        unit=data.unit,
        inputs=inputs,
    )


def _nothing(kind: type, time: Times, last: tuple[Any, bool] | None) -> Any:
    at, unit = time.given[()], time.axis.unit
    if kind is Dwells:
        # An open dwell is repeated for an instant, as some labels are known only from the data.
        count = int(last is not None and last[1])
        return Dwells.from_path(
            [at][:count] or time.given[None][:0], [last[0]] if last and count else [], at, unit=unit
        )
    if kind is Events:
        return Events([], start=at, end=at, unit=unit)
    return (
        Increments([at], [], unit=unit)
        if kind is Increments
        else Samples([], [], start=at, unit=unit)
    )
