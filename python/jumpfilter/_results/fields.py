"""Gives the flat fields of a raw result their final shapes."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.arrays import Floats
from .._problem.raw_result import RawResult
from .._problem.task import FilterTask
from . import summaries

_PLAIN = ("loglik", "ess", "jump_prob")  # one number for each report


def by_report(
    task: FilterTask, raw: RawResult, times: Floats, levels: Sequence[float]
) -> dict[str, Any]:
    """The fields that have a row for each report, in their final shapes."""
    problem, flat, outputs = task.problem, dict(raw.fields), task.expect.outputs
    chain, d = problem.dynamics.chain, problem.dynamics.shown
    fields: dict[str, Any] = {name: flat[name][:, 0] for name in _PLAIN if name in flat}
    if chain is not None:
        state = chain.values.shape[1:]
        fields["probs"] = probs = flat["probs"]
        if levels:
            values = chain.values.reshape(probs.shape[1], -1)
            flat["quantiles"] = summaries.finite_quantiles(probs, values, levels)
        if outputs:
            flat["expect"] = summaries.finite_expectations(outputs, times, probs)
    else:
        state = (d,) if problem.dynamics.vector else ()
        if problem.dynamics.switch is not None:
            fields["probs"] = flat["probs"]
        mean, cov = flat["mean"], flat["cov"].reshape(-1, d, d)
        fields |= {"mean": mean.reshape(-1, *state), "cov": cov.reshape(-1, *state, *state)}
        if levels and "quantiles" not in flat:
            flat["quantiles"] = summaries.normal_quantiles(mean, cov, levels)
        if outputs and "expect" not in flat:
            found, errors = zip(
                *(summaries.normal_expectation(x, times, mean, cov) for x in outputs), strict=True
            )
            flat["expect"] = np.column_stack(found)
            if max(errors) > 0.01:
                raw.warnings.append(
                    f"an expectation is accurate only to about {max(errors):.0%}, as its function "
                    "is rough and reads several components, or has no finite mean"
                )
    if "paths" in flat and flat["paths"].shape[1]:
        draws = flat["paths"]
        fields["paths"] = (
            chain.values[draws.astype(np.intp)]
            if chain
            else draws.reshape(len(draws), draws.shape[1] // d, *state)
        )
    if "mean_error" in flat:
        fields["mean_error"] = flat["mean_error"].reshape(-1, *state)
    if levels:
        fields["quantiles"] = flat["quantiles"].reshape(-1, len(levels), *state)
    if outputs:
        fields["expect"] = _unpack(
            flat["expect"], {k: x.shape for k, x in task.expect.arrays.items()}
        )
    terms = zip(problem.keys, problem.terms, strict=True)
    shapes = {key: x.intensity_shape for key, x in terms if x.intensity_shape is not None}
    if shapes and "intensity" in flat:
        intensities = _unpack(flat["intensity"], shapes)
        fields["intensity"] = intensities.get(None, intensities)
    return fields


def _unpack(rows: Floats, shapes: dict[Any, tuple[int, ...]]) -> dict[Any, Floats]:
    ends = np.cumsum([math.prod(shape) for shape in shapes.values()])
    parts = zip(shapes.items(), np.split(rows, ends[:-1], axis=1), strict=True)
    return {
        name: np.ascontiguousarray(part).reshape(len(rows), *shape) for (name, shape), part in parts
    }
