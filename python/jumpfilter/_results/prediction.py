"""Finds residuals, by running the filter again and looking at it just before each datum."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.arrays import Floats
from .._base.errors import ModelError
from .._data.dwells import Dwells
from .._formula.graph import TIME, LookupTable, look_up, substitute
from .._formula.scope import named_input
from .._formula.symbolic import lift, objects
from .._laws.tails import tails_of
from .._methods.particles.method import Particles
from .._problem.exact_samples import noiseless_values
from .._problem.task import Expectations
from .._problem.terms import (
    ApparentLabelTerm,
    CountTerm,
    EventTerm,
    LabelTerm,
    LikelihoodTerm,
    NoiseTerm,
    SampleTerm,
)
from .bin_tails import bin_tails
from .rerun import Rerun
from .residuals import Residuals


def find_residuals(rerun: Rerun) -> Any:
    task, prepared, found = rerun.task, rerun.prepared, {}
    tables = prepared.run(task, rerun.options).innovations if prepared.has_innovations else None
    for index, (name, term) in enumerate(zip(task.problem.keys, task.problem.terms, strict=True)):
        record, rows = task.records[0][name], task.dataset.rows[index]
        if term.kind in _INTERVALS:
            first, last = _INTERVALS[term.kind](record)
            values = _rescaled_intervals(rerun, index, rows.times[first:last])
            found[name] = Residuals(
                record._knots.given[first:][: len(values)], values, "exponential"
            )
            continue
        if tables:
            k = math.isqrt(tables[index].shape[1])
            variances = tables[index][:, k :: k + 1]
            values = tables[index][:, :k] / np.sqrt(np.where(variances > 0, variances, np.nan))
        elif term.kind in _SCORES:
            values = _SCORES[term.kind](rerun, index, term)
        else:
            raise ModelError(f"data of the kind {term.kind!r} has no residuals")
        shape = (record.counts if hasattr(record, "counts") else record.values).shape
        whole = found[name].values if name in found else np.full(shape, np.nan)
        places = term.data_rows(rows.times, record), np.array(term.columns(values.shape[1]))
        whole.reshape(len(whole), math.prod(shape[1:]))[np.ix_(*places)] = values
        found[name] = Residuals(record._reports.given, whole, "normal")
    return found.get(None, found)


def _fields_at(rerun: Rerun, times: Floats, expected: Any = ()) -> dict[str, Any]:
    """At times in any order."""
    distinct, places = np.unique(np.maximum(times, rerun.task.dataset.start), return_inverse=True)
    expect = Expectations({"own": objects(expected)} if len(expected) else {})
    fields = rerun.at(distinct).changed(expect=expect).fields(is_strict=True)
    intensities = fields.get("intensity", {})
    intensities = intensities if isinstance(intensities, dict) else {None: intensities}
    return {
        "loglik": fields["loglik"][places],
        "expect": fields["expect"]["own"][places] if len(expected) else None,
        "totals": {
            key: x.reshape(len(x), -1).sum(axis=1)[places] for key, x in intensities.items()
        },
    }


def _rescaled_intervals(rerun: Rerun, index: int, ends: Floats) -> Floats:
    """Between data, the loglik falls by the integral of the intensities of all running channels."""
    problem = rerun.task.problem
    if len(ends) == 0:
        return np.empty(0)
    parts = [x for own in rerun.task.dataset.rows for x in (own.starts, own.times, own.ends)]
    knots = np.unique(np.concatenate(parts))
    knots = knots[(rerun.task.dataset.rows[index].starts[0] <= knots) & (knots <= ends[-1])]
    running = [
        key for key, x in zip(problem.keys, problem.terms, strict=True) if x.kind in _INTERVALS
    ]
    nodes, weights = np.polynomial.legendre.leggauss(8 if len(running) > 1 else 1)
    inside = (
        knots[:-1] + np.diff(knots) * (1 + nodes[:, None]) / 2
        if len(running) > 1
        else np.empty((0, len(knots) - 1))
    )
    times = np.vstack([knots[:-1], np.maximum(knots[1:] - rerun.instant, knots[:-1]), inside])
    if times.size == 0:
        return np.zeros(len(ends))
    fields = _fields_at(rerun, times.ravel())
    first, last = fields["loglik"].reshape(times.shape)[:2]
    falls = np.maximum(first - last, 0)
    if len(running) > 1:
        each = {key: weights @ fields["totals"][key].reshape(times.shape)[2:] for key in running}
        falls *= each[problem.keys[index]] / (sum(each.values()) + 1e-300)
    return np.diff(np.append(0, np.cumsum(falls))[np.searchsorted(knots, ends)], prepend=0)


def _normal_scores(below: Floats, at: Floats, above: Floats) -> Floats:
    """A datum that has a probability of its own gets a random place within it."""
    from scipy.special import ndtri

    share = np.random.default_rng(0).uniform(size=at.shape)
    low, high = below + share * np.maximum(at, 0), above + (1 - share) * np.maximum(at, 0)
    return np.asarray(np.sign(high - low) * ndtri(np.clip(np.minimum(low, high), 1e-300, 0.5)))


def _sample_scores(rerun: Rerun, index: int, term: SampleTerm) -> Floats:
    """From the predicted distribution function."""
    rows = rerun.task.dataset.rows[index]
    if len(rows.times) == 0:
        return rows.values
    if (known := rerun.prepared.predicted_tails(rerun.task, rerun.options)) is not None:
        return _normal_scores(known[0], 1 - known.sum(axis=0), known[1])
    delayed, before, is_given = rerun.before_samples(index)
    expected = []
    count = rows.values.shape[1] - len(term.named)
    columns = [
        look_up(LookupTable(before, np.ascontiguousarray(x), linear=False), TIME)
        for x in np.nan_to_num(rows.values).T
    ]
    for k, value in enumerate(columns[:count]):
        if (tails := tails_of(term.law, k)) is None:
            raise ModelError("residuals need the distribution function of the samples' law")
        value = tails.of_datum(value)
        expected += [tails.split(value, False)[0], tails.split(value, True)[1]]
    expected = substitute(
        list(map(lift, expected)), list(map(named_input, term.named)), columns[count:]
    )
    found = _fields_at(delayed, before, expected)["expect"]
    below, above = found[:, 0::2], found[:, 1::2]
    method = rerun.prepared.method
    if isinstance(method, Particles) and (exact := list(noiseless_values(term))):
        # These are shares of the particles, and no datum is further out than all of them can tell.
        least = 0.5 / method.n
        below[:, exact], above[:, exact] = (
            x[:, exact].clip(least, 1 - least) for x in (below, above)
        )
    return np.where(
        np.isnan(rows.values[:, :count]) | is_given[:, None],
        np.nan,
        _normal_scores(below, 1 - below - above, above),
    )


def _bin_scores(rerun: Rerun, index: int, term: LikelihoodTerm) -> Floats:
    assert term.integrand is not None
    rows = rerun.task.dataset.rows[index]
    values = rows.values[:, : len(term.integrand.values)]
    if len(values) == 0:
        return values
    _fields_at(rerun, rows.ends)  # which raises if the data is impossible
    below, above = bin_tails(rerun, index)
    return np.where(np.isnan(values), np.nan, _normal_scores(below, 1 - below - above, above))


def _changes_of_label(record: Dwells) -> tuple[int, int | None]:
    return 1, -1 if record.censored else None


# By the kind of term. For a process in continuous time, the first and the end of the rows at which
# its intervals end; for other data, their normal scores.
_INTERVALS: dict[str, Callable[[Any], tuple[int, int | None]]] = {
    EventTerm.KIND: lambda record: (0, None),
    LabelTerm.KIND: _changes_of_label,
    ApparentLabelTerm.KIND: _changes_of_label,
}
_SCORES: dict[str, Callable[[Rerun, int, Any], Floats]] = {
    SampleTerm.KIND: _sample_scores,
    NoiseTerm.KIND: _bin_scores,
    CountTerm.KIND: _bin_scores,
}
