"""Turns a method's raw result into a Result for each record."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.arrays import Floats
from .._data.rows import concatenate, offsets_of
from .._problem.options import RunOptions
from .._problem.raw_result import RawResult
from .._problem.reference import references
from .._problem.task import FilterTask
from .fields import by_report
from .result import Result


def make_results(task: FilterTask, raw: RawResult, options: RunOptions) -> list[Result]:
    """May add to the raw result's warnings."""
    assert task.at is not None
    problem, reports = task.problem, [at.numbers for at in task.at]
    rows = by_report(task, raw, concatenate(reports), options.levels)
    shared: dict[str, Any] = {"levels": tuple(options.levels)} if options.levels else {}
    if problem.keeps_ess and "ess" not in rows:
        shared["has_infinite_ess"] = True
    if task.slow_functions:
        shared["calls_back"] = True
    if task.expect.outputs:
        shared["expected"] = task.expect
    if options.smooth:
        shared["smoothed"] = True
    if (chain := problem.dynamics.chain) is not None:
        shared |= {"values": chain.values.astype(float), "states": list(chain.state_names)}
    if (switch := problem.dynamics.switch) is not None:
        shared["states"] = list(switch.state_names)
    if labels := {
        problem.keys[k]: list(x.labelling.labels)
        for k, x in problem.label_terms().items()
        if not x.labelling.is_count
    }:
        shared["labels"] = labels.get(None, labels)
    if names := task.model._signal._names:
        shared["names"] = list(names)
    # Singular noise leaves no reference measure.
    singular = any(x.integrand and x.no_density_reason for x in problem.terms)
    baselines = [] if singular else references(task)

    results, offsets = [], offsets_of(reports)
    for index, (at, record) in enumerate(zip(task.at, task.records, strict=True)):
        own = slice(*offsets[index : index + 2])
        fields = shared | {name: _part(values, own) for name, values in rows.items()}
        running = fields.pop("loglik")
        if "paths" in fields:
            fields["paths"] = np.ascontiguousarray(fields["paths"].swapaxes(0, 1))
        method, key = raw.repeat or raw.methods[index], raw.keys[index] if raw.keys else None
        fields["source"], fields["traced"] = (task.model, method, key), task.traced
        for baseline in baselines:
            running -= np.where(running > -np.inf, baseline.until(index, at.numbers), 0)
        if not singular:
            fields["log_normalizer"] = running
        if raw.innovations:
            fields |= _innovations(task, raw.innovations, index)
        if raw.loglik_errors:
            fields["loglik_error"] = raw.loglik_errors[index]
        if raw.later:
            fields["later"] = raw.later[index]
        loglik = float(raw.logliks[index])
        results.append(
            Result(at.given.copy(), loglik, raw.methods[index], record.get(None, record), fields)
        )
    return results


def _part(values: Any, own: slice) -> Any:
    return {k: x[own] for k, x in values.items()} if isinstance(values, dict) else values[own]


def _innovations(task: FilterTask, tables: Sequence[Floats], index: int) -> dict[str, Any]:
    """Shaped like each channel's data. A merged bin's innovation stands at its right edge."""
    means: dict[Any, Floats] = {}
    covs: dict[Any, Floats] = {}
    problem = task.problem
    for key, term, given, table in zip(
        problem.keys, problem.terms, task.dataset.rows, tables, strict=True
    ):
        data, own = task.records[index][key], given.span(index)
        shape, k = data.values.shape, math.isqrt(table.shape[1])
        mean, cov = table[own, :k], table[own, k:].reshape(-1, k, k)
        if mean.size < data.values.size:
            rows = term.data_rows(given.times[own], data)
            width, parts = math.prod(shape[1:]), np.array(term.columns(k))
            whole = means.get(key, np.full(shape, np.nan)).reshape(-1, width)
            whole_cov = covs.get(key, np.full(shape + shape[1:], np.nan)).reshape(-1, width, width)
            whole[np.ix_(rows, parts)], whole_cov[np.ix_(rows, parts, parts)] = mean, cov
            mean, cov = whole, whole_cov
        means[key], covs[key] = mean.reshape(shape), cov.reshape(shape + shape[1:])
    return {"innovations": means.get(None, means), "innovation_cov": covs.get(None, covs)}
