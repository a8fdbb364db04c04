"""Hands a linear-Gaussian model to the core. See `KalmanModel` there for the state's layout."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._answer import Request
from .._arrays import Floats
from .._errors import channel_prefix
from .._formula.graph import FINITE, require, value_of
from .._formula.program import Formula
from .._formula.symbolic import Expr
from .._native import core
from .._observations.sampled import SampleLink
from .._observations.white_noise import NoiseLink
from .._problem import Problem, Question
from .._rows import Rows
from .linear_model import (
    Matrix,
    driven_rows,
    linear_in_steps,
    linear_law,
    linear_signal,
    with_ramps,
)
from .method import NoExactFilter


@dataclass(frozen=True)
class _Block:
    """Rows of the drift, and the windows in which they are defined."""

    rows: Matrix
    starts: Floats
    ends: Floats
    name: str


def run_kalman(
    question: Question,
    request: Request,
    smoothing: core.Smoothing | None,
    carry: core.Carry | None,
    threads: int,
) -> tuple[Any, list[str], list[Floats]]:
    problem = question.problem
    model, channels, widths = lay_out(problem)
    innovations = [
        np.empty((len(x.rows.times), k + k * k))
        for x, k in zip(problem.links, widths, strict=True)
        if question.at
    ]
    timelines = problem.timelines(question.reports(), channels)
    return (
        model.filter(
            timelines, innovations, request.reset, smoothing, carry, threads, request.progress
        ),
        [],
        innovations,
    )


def lay_out(problem: Problem) -> tuple[core.KalmanModel, list[Rows], list[int]]:
    """With the rows of each channel, and the number of values in a row of each link."""
    signal, d = linear_signal(problem.dynamics), problem.dynamics.size
    blocks = [_Block(signal.drift, problem.starts, problem.ends, "drift")]
    laws = {}
    for index, (key, link) in enumerate(zip(problem.keys, problem.links, strict=True)):
        if isinstance(link, NoiseLink):
            name = f"{channel_prefix(key)}h"
            blocks.append(
                _Block(linear_in_steps(link.h, d, name), link.rows.starts, link.rows.ends, name)
            )
        elif isinstance(link, SampleLink):
            laws[index] = linear_law(link.law, d, f"{channel_prefix(key)}law")
        else:
            raise NoExactFilter(
                f"{channel_prefix(key)}events or labels are not linear-Gaussian data"
            )

    drift = [row for block in blocks for row in block.rows]
    driven = driven_rows(drift)
    size = len(drift) + 2 * len(driven)
    size += size == 3  # the core is specialised for 1, 2 and 4 components
    model = core.KalmanModel(d, _padded(signal.mean, size), _padded(signal.cov, size, size))
    channels, first_integral = [], d
    for index, link in enumerate(problem.links):
        if isinstance(link, NoiseLink):
            k = len(link.h)
            model.add_channel(k, np.eye(k, size, first_integral), link.cov, first_integral)
            channels.append(link.rows)
            first_integral += k
        else:
            channels.append(_add_samples(model, link.rows, *laws[index], size))
    channels += _add_regimes(model, problem, blocks, signal.noise, driven, size)

    widths = [
        len(x.h) if isinstance(x, NoiseLink) else len(laws[k][0])
        for k, x in enumerate(problem.links)
    ]
    return model, channels, widths


def _padded(array: Floats, *shape: int) -> Floats:
    if array.shape[array.ndim - len(shape) :] == shape:
        return array
    out = np.zeros((*array.shape[: array.ndim - len(shape)], *shape))
    out[tuple(map(slice, array.shape))] = array
    return out


def evaluate(matrix: Matrix, times: Floats, name: str) -> Floats:
    """(times, rows, columns), with just one time if the matrix is constant."""
    entries: list[Expr] = [require(a, FINITE, f"a term of {name}") for row in matrix for a in row]
    known = [value_of(entry) for entry in entries]
    if None in known:
        return Formula(entries, 0)(times, np.empty((len(times), 0))).T.reshape(
            len(times), len(matrix), len(matrix[0])
        )
    return np.array(known).reshape(1, len(matrix), -1)


def _add_samples(model: core.KalmanModel, rows: Rows, mean: Matrix, cov: Matrix, size: int) -> Rows:
    terms, noise = evaluate(mean, rows.times, "law"), evaluate(cov, rows.times, "law")
    count, k = rows.values.shape
    steady = all(value_of(a) is not None for row in (*(x[:-1] for x in mean), *cov) for a in row)
    values = rows.values - terms[..., -1] if terms[..., -1].any() else rows.values
    if steady:
        matrix = evaluate([row[:-1] for row in mean], rows.times, "law")[0]
        model.add_channel(k, _padded(matrix, k, size), noise[0], -1)
        return rows.with_values(values)
    model.add_channel(k, None, None, -1)
    matrices = (_padded(terms[..., :-1], k, size).reshape(-1, k * size), noise.reshape(-1, k * k))
    return rows.with_values(
        np.hstack([values, *(np.broadcast_to(x, (count, x.shape[1])) for x in matrices)])
    )


def _add_regimes(
    model: core.KalmanModel,
    problem: Problem,
    blocks: Sequence[_Block],
    noise: Matrix,
    driven: list[int],
    size: int,
) -> list[Rows]:
    """Returns the rows that steer the filter from regime to regime, if anything varies in time."""
    entries = [a for matrix in (noise, *(x.rows for x in blocks)) for row in matrix for a in row]
    varies = any(value_of(a) is None for a in entries)
    if not varies:
        drift = np.vstack([evaluate(x.rows, problem.starts, x.name)[0] for x in blocks])
        cov = evaluate(noise, problem.starts, "diffusion")[0]
        model.add_regime(
            _padded(drift[:, :-1], size, size),
            _padded(cov, size, size),
            _padded(drift[:, -1], size),
        )
        return []
    edges = []
    for r in range(len(problem.starts)):
        own = np.concatenate([problem.breaks, *([x.starts[r], x.ends[r]] for x in blocks)])
        own = np.unique(own[(problem.starts[r] <= own) & (own <= problem.ends[r])])
        edges.append(own[[0, 0]] if len(own) == 1 else own)
    begin, end = np.concatenate([x[:-1] for x in edges]), np.concatenate([x[1:] for x in edges])
    record = np.repeat(np.arange(len(edges)), [len(x) - 1 for x in edges])

    def terms_at(share: float) -> tuple[Floats, Floats]:
        """Inside each stretch, where no rounding of its ends can matter."""
        times = begin + share * (end - begin)
        parts = [
            evaluate(x.rows, np.clip(times, x.starts[record], x.ends[record]), x.name)
            for x in blocks
        ]
        return times, np.concatenate(
            [np.broadcast_to(x, (len(times), *x.shape[1:])) for x in parts], axis=1
        )

    (early, terms), (late, later) = terms_at(0.25), terms_at(0.75)
    offsets = terms[:, driven, -1]
    slopes = (later[:, driven, -1] - offsets) / np.where(late > early, late - early, 1)[:, None]
    terms[:, driven, -1] = 0
    d = len(noise)
    noises = np.broadcast_to(evaluate(noise, early, "diffusion"), (len(early), d, d))
    table = np.hstack([terms.reshape(len(early), -1), noises.reshape(len(early), -1)])
    _, firsts, regimes = np.unique(table, axis=0, return_index=True, return_inverse=True)
    for first in firsts:
        matrix = with_ramps(_padded(terms[first, :, :-1], size, size), driven)
        model.add_regime(
            matrix, _padded(noises[first], size, size), _padded(terms[first, :, -1], size)
        )
    values = np.column_stack([regimes.ravel(), offsets - slopes * (early - begin)[:, None], slopes])
    firsts = np.searchsorted(record, np.arange(len(edges) + 1))
    return [Rows(problem.starts, problem.ends, firsts, begin, values)]
