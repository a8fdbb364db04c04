"""The tables and the chart of docs/performance.md."""

from pathlib import Path
from typing import NamedTuple

import jumpfilter as jf

FOLDER = Path(__file__).parent.parent / "build"
OURSELVES = (
    "bare kernels",
    "one thread",
    "one call",
    "one record",
    "10 x a tenth",
    "our particles",
    "counts near 1,000",
)


class Race(NamedTuple):
    label: str
    ours: float  # seconds
    peer: str
    theirs: float
    ratio: float


def write(races, facts):
    """Saves both, and returns the tables."""
    lines = ["| Work | Ours | Peer | Theirs | Ratio |", "|---|---|---|---|---|"]
    lines += [
        f"| {x.label} | {_time(x.ours)} | {x.peer} | {_time(x.theirs)} | {x.ratio:.3g} |"
        for x in races
    ]
    lines += ["", "| Measure | Figure |", "|---|---|", *(f"| {a} | {b} |" for a, b in facts)]
    FOLDER.mkdir(exist_ok=True)
    (FOLDER / "performance.md").write_text(text := "\n".join(lines) + "\n")
    if shown := [x for x in races if x.peer not in OURSELVES]:
        _chart(shown)
    return f"{text}\nSaved as performance.md and performance.png in {FOLDER}"


def _time(seconds):
    size, unit = next(
        x for x in [(1, "s"), (1e-3, "ms"), (1e-6, "µs"), (0, "ns")] if seconds >= 0.9995 * x[0]
    )
    return f"{seconds / (size or 1e-9):.3g} {unit}"


def _chart(races):
    from matplotlib.figure import Figure

    figure = Figure((9, 1 + 0.22 * len(races)), layout="constrained")
    ax, ratios = figure.subplots(), [x.ratio for x in races]
    colors = ["C0" if ratio > 1 else "C3" for ratio in ratios]
    bars = ax.barh(range(len(races)), [ratio - 1 for ratio in ratios], left=1, color=colors)
    ax.bar_label(bars, [f"{ratio:.3g}" for ratio in ratios], padding=3, fontsize=8)
    ax.set_yticks(range(len(races)), [f"{x.label}: {x.peer}" for x in races], fontsize=8)
    ax.set(xscale="log", xlim=(0.5 * min(1, *ratios), 1.6 * max(ratios)), ylim=(len(races), -1))
    ax.set_xlabel(f"times as fast as the peer (one thread, {jf.build_info()['simd']})")
    ax.xaxis.set_major_formatter("{x:g}")
    figure.savefig(FOLDER / "performance.png", dpi=110)
