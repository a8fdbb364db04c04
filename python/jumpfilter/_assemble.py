"""Turns a method's flat answer into a Result for each record."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from . import _summaries as summaries
from ._answer import Answer, Request
from ._arrays import Floats
from ._observations.noise_free import LabelLink
from ._observations.white_noise import NoiseLink
from ._problem import Question
from ._reference import references
from ._result import Result
from ._rows import concatenate, offsets_of

_PLAIN = ("loglik", "ess", "jump_prob")  # one number for each report


def make_results(question: Question, answer: Answer, request: Request) -> list[Result]:
    """May add to the answer's doubts."""
    assert question.at is not None
    problem, reports = question.problem, [at.numbers for at in question.at]
    rows = by_report(question, answer, concatenate(reports), request.levels)
    shared: dict[str, Any] = {"levels": tuple(request.levels)} if request.levels else {}
    if request.smooth:
        shared["smoothed"] = True
    if (chain := problem.dynamics.chain) is not None:
        shared |= {"values": chain._values.astype(float), "states": list(chain._state_names())}
    if (switch := problem.dynamics.switch) is not None:
        shared["states"] = list(switch._state_names())
    links = list(zip(problem.keys, problem.links, strict=True))
    if labels := {key: list(x.labelling.labels) for key, x in links if isinstance(x, LabelLink)}:
        shared["labels"] = labels.get(None, labels)
    # Singular noise leaves no reference measure.
    singular = any(isinstance(x, NoiseLink) and x.flaw for x in problem.links)
    baselines = [] if singular else references(problem)

    results, offsets = [], offsets_of(reports)
    for index, (at, record) in enumerate(zip(question.at, question.records, strict=True)):
        own = slice(*offsets[index : index + 2])
        fields = shared | {name: _part(values, own) for name, values in rows.items()}
        running = fields.pop("loglik")
        if "paths" in fields:
            fields["paths"] = np.ascontiguousarray(fields["paths"].swapaxes(0, 1))
        fields["source"] = (
            question.model,
            answer.repeat or answer.methods[index],
            answer.keys[index] if answer.keys else None,
        )
        for baseline in baselines:
            running -= np.where(running > -np.inf, baseline.until(index, at.numbers), 0)
        if not singular:
            fields["log_normalizer"] = running
        if answer.innovations:
            fields |= _innovations(question, answer.innovations, index)
        if answer.loglik_errors:
            fields["loglik_error"] = answer.loglik_errors[index]
        if answer.later:
            fields["later"] = answer.later[index]
        loglik = float(answer.logliks[index])
        results.append(
            Result(at.given.copy(), loglik, answer.methods[index], record.get(None, record), fields)
        )
    return results


def by_report(
    question: Question, answer: Answer, times: Floats, levels: Sequence[float]
) -> dict[str, Any]:
    """The fields that have a row for each report, in their final shapes."""
    problem, flat, outputs = question.problem, dict(answer.fields), question.expected()
    chain, d = problem.dynamics.chain, problem.dynamics.shown
    fields: dict[str, Any] = {name: flat[name][:, 0] for name in _PLAIN if name in flat}
    if chain is not None:
        state = chain._values.shape[1:]
        fields["probs"] = probs = flat["probs"]
        if levels:
            values = chain._values.reshape(probs.shape[1], -1)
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
                answer.doubts.append(
                    f"an expectation is accurate only to about {max(errors):.0%}, as its function "
                    "is rough and reads several components, or has no finite mean"
                )
    if "paths" in flat and flat["paths"].shape[1]:
        draws = flat["paths"]
        fields["paths"] = (
            chain._values[draws.astype(np.intp)]
            if chain
            else draws.reshape(len(draws), draws.shape[1] // d, *state)
        )
    if "mean_error" in flat:
        fields["mean_error"] = flat["mean_error"].reshape(-1, *state)
    if levels:
        fields["quantiles"] = flat["quantiles"].reshape(-1, len(levels), *state)
    if outputs:
        fields["expect"] = _unpack(flat["expect"], {k: x.shape for k, x in question.expect.items()})
    links = zip(problem.keys, problem.links, strict=True)
    shapes = {key: x.intensity_shape for key, x in links if x.intensity_shape is not None}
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


def _part(values: Any, own: slice) -> Any:
    return {k: x[own] for k, x in values.items()} if isinstance(values, dict) else values[own]


def _innovations(question: Question, tables: Sequence[Floats], index: int) -> dict[str, Any]:
    """Shaped like each channel's data. A merged bin's innovation stands at its right edge."""
    means: dict[Any, Floats] = {}
    covs: dict[Any, Floats] = {}
    for key, link, table in zip(question.problem.keys, question.problem.links, tables, strict=True):
        data, own = question.records[index][key], link.rows.span(index)
        shape, k = data.values.shape, math.isqrt(table.shape[1])
        mean, cov = table[own, :k], table[own, k:].reshape(-1, k, k)
        if isinstance(link, NoiseLink) and mean.size < data.values.size:
            rows = np.searchsorted(data._reports.numbers, link.rows.times[own])
            width, parts = math.prod(shape[1:]), np.array(link.components)
            whole = means.get(key, np.full(shape, np.nan)).reshape(-1, width)
            whole_cov = covs.get(key, np.full(shape + shape[1:], np.nan)).reshape(-1, width, width)
            whole[np.ix_(rows, parts)], whole_cov[np.ix_(rows, parts, parts)] = mean, cov
            mean, cov = whole, whole_cov
        means[key], covs[key] = mean.reshape(shape), cov.reshape(shape + shape[1:])
    return {"innovations": means.get(None, means), "innovation_cov": covs.get(None, covs)}
