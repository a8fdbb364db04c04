"""What the noise-free channels of one record demand together.

Each channel sets one condition: the place of a label, ANY, or ANY_BUT - place.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._dwells import LEAVES
from .._rows import Rows
from .noise_free import LabelLink
from .observation import Link

ANY, ANY_BUT = -1, -2


def merged_rows(all_links: Sequence[Link]) -> Rows:
    """Each row holds the conditions from then on, and whether the signal jumps to meet them."""
    links = [link for link in all_links if isinstance(link, LabelLink)]
    changes: list[Any] = []  # time, order at that time, channel, condition, jump
    for channel, link in enumerate(links):
        times, codes = link.rows.times, link.rows.values[:, 0].astype(int)
        if len(times) == 0:
            continue
        order = np.arange(len(times)) - np.searchsorted(times, times)
        wanted = np.array(link.codes)[codes[:-1]]
        leaves = codes[-1] == LEAVES
        wanted = np.append(wanted, ANY_BUT - wanted[-1] if leaves else wanted[-1])
        jumps = np.append(np.arange(len(times) - 1) > 0, leaves)
        changes.append(np.column_stack([times, order, np.full(len(times), channel), wanted, jumps]))
        changes.append([[times[-1], np.inf, channel, ANY, False]])
    table = np.concatenate(changes) if changes else np.empty((0, 5))
    moments, rows = np.unique(table[:, :2], axis=0, return_inverse=True)
    values = np.zeros((len(moments), len(links) + 1))
    np.maximum.at(values[:, -1], rows.ravel(), table[:, 4])
    for channel in range(len(links)):
        own = table[:, 2] == channel
        latest = np.searchsorted(rows.ravel()[own], np.arange(len(moments)), side="right")
        values[:, channel] = np.append(ANY, table[own, 3])[latest]
    window = min(x.rows.starts[0] for x in links), max(x.rows.ends[0] for x in links)
    return Rows.join([window], [np.ascontiguousarray(moments[:, 0])], [values])


def locate(links: Sequence[Link], time: float, channel: int, row: int) -> tuple[float, int, int]:
    """The link and row of a datum, for a method that puts the merged rows before the links'."""
    if channel > 0:
        return time, channel - 1, row
    latest = {
        k: int(np.searchsorted(link.rows.times, time, "right")) - 1
        for k, link in enumerate(links)
        if isinstance(link, LabelLink)
    }
    link = max(
        (k for k in latest if latest[k] >= 0),
        key=lambda k: links[k].rows.times[latest[k]],
        default=next(iter(latest)),
    )
    return time, link, max(latest[link], 0)
