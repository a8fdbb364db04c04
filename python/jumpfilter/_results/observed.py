"""Sets each observed component beside what the earlier data predicted for it."""

import inspect
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._base.arrays import Floats
from .._base.errors import DataError
from .._data.binned import Counts
from .._data.dwells import Dwells
from .._data.events import Events
from .._data.samples import Samples
from .._data.series import as_rows
from .._formula.graph import state
from .._formula.scope import named_input
from .._laws.distribution import Independent, PointMass
from .._laws.family import Member
from .._laws.gaussian import Gaussian
from .._models.observations.datum_law import traced_law
from .._models.record_scope import Memory, RecordScope
from .._plots.bands import FAN_LEVELS, Bands
from .._plots.data import Observed
from .._problem.terms import NoiseTerm, SampleTerm
from .bands import from_rerun, sample_of, spread_over
from .bin_tails import bin_integrals
from .rerun import Rerun

_MOST_COMPONENTS = 12  # of one channel


def describe_records(result: Any) -> list[Observed]:
    records = result._data if isinstance(result._data, dict) else {None: result._data}
    model, found = result._fields.get("source", [None])[0], list[Observed]()
    for key, record in records.items():
        if len(record._reports.numbers) == 0:
            continue
        if isinstance(record, Events):
            found += _events(result, key, record)
        elif isinstance(record, Dwells):
            times, name = record._knots.given, _name(key, "observed")
            found.append(Observed(name, "labels", times, record.labels))
        else:
            found += _series(result, key, record, _measured(model, key, record))
    return found


def _name(key: Any, default: str, column: Any = None) -> str:
    return (default if key is None else str(key)) + ("" if column is None else f"[{column}]")


def _series(
    result: Any, key: Any, record: Any, measured: list[tuple[int | None, bool]]
) -> Iterator[Observed]:
    if isinstance(record, Samples):
        kind, default, values = "dots", "samples", as_rows(record.values)
    elif isinstance(record, Counts):
        kind, default, values = "steps", "count", as_rows(record.counts)
    else:
        widths = np.diff(record._knots.numbers)[:, None]
        kind, default = "steps", "dZ / dt"
        values = as_rows(record.values) / np.where(widths > 0, widths, np.nan)
    measured = measured or [(None, False)] * values.shape[1]
    predicts = values.dtype.kind != "U" and not all(is_exact for _, is_exact in measured)
    predicted = from_rerun(result, lambda own: _predictions(own, key)) if predicts else None
    names = result._fields["source"][0]._signal._names if "source" in result._fields else None
    for k, (component, is_exact) in enumerate(measured[:_MOST_COMPONENTS]):
        name = _name(key, default, k if values.shape[1] > 1 else None)
        if record._headings and record._headings[k]:
            name = record._headings[k]
        elif names and component is not None and (key is None or values.shape[1] > 1):
            name = f"observed {names[component]}"
        bands = (predicted or {}).get(k)
        yield Observed(name, kind, record._knots.given, values[:, k], bands, component, is_exact)


def _predictions(rerun: Rerun, key: Any) -> dict[int, Bands]:
    """By column of the channel's data."""
    found, problem = {}, rerun.task.problem
    for index, term in enumerate(problem.terms):
        rows = rerun.task.dataset.rows[index]
        if problem.keys[index] != key or len(rows.times) == 0:
            continue
        chosen = spread_over(len(rows.times))
        if isinstance(term, SampleTerm):
            delayed, before, _ = rerun.before_samples(index)
            inputs = rows.values[chosen, term.law.size :].T
            named, times = list(map(named_input, term.named)), rows.times[chosen]
            draws = sample_of(delayed.at(before[chosen]), term.law.draw(), named, inputs)
        else:
            draws, times = (
                _binned_draws(rerun, index, chosen),
                (rows.times - rows.gaps() / 2)[chosen],
            )
        quantiles = np.quantile(draws, FAN_LEVELS, axis=1, method="inverted_cdf").swapaxes(0, 1)
        stamps = rerun.task.axis.stamps(times)
        for k, column in enumerate(term.columns(draws.shape[2])):
            found[column] = Bands(stamps, FAN_LEVELS, quantiles[..., [k]])
    return found


def _binned_draws(rerun: Rerun, index: int, chosen: Any) -> Floats:
    """(bins, draws, components): counts, or increments for each unit of time."""
    term, rows = rerun.task.problem.terms[index], rerun.task.dataset.rows[index]
    integrals, generator = bin_integrals(rerun, index, chosen), np.random.default_rng(0)
    if not isinstance(term, NoiseTerm):
        return generator.poisson(np.clip(integrals, 0, 1e18)).astype(float)
    widths = rows.values[chosen, -1, None, None]
    variances = np.diagonal(term.cov_at(rows.times[chosen]), axis1=1, axis2=2)[:, None]
    return np.asarray(generator.normal(integrals, np.sqrt(variances * widths)) / widths)


def _events(result: Any, key: Any, record: Events) -> Iterator[Observed]:
    """The prediction is the intensity, which is a mean."""
    grid, times = np.linspace(*record._window, 1000), record._knots.given
    rates = from_rerun(result, lambda x: x.at(grid).fields().get("intensity"))
    rates = rates[key] if isinstance(rates, dict) else rates
    kinds: Sequence[Any] = [None]
    marks = np.zeros(len(times))
    if rates is not None and rates.ndim == 2:
        model = result._fields["source"][0]
        kinds = model._channels()[key]._kinds(model._signal) or list(range(rates.shape[1]))
        marks = np.ravel(record._kinds(kinds))
    stamps = record._knots.axis.stamps(grid)
    for k, kind in enumerate(kinds[:_MOST_COMPONENTS]):
        own = marks == k
        edges = np.linspace(*record._window, 1 + int(np.clip(2 * len(times[own]) ** 0.5, 1, 100)))
        counts = np.histogram(record._knots.numbers[own], edges)[0]
        yield Observed(
            kind if isinstance(kind, str) else _name(key, "events", kind),
            "events",
            record._knots.axis.stamps(edges),
            counts / np.where(np.diff(edges) > 0, np.diff(edges), np.nan),
            events=times[own],
            intensity=None if rates is None else (stamps, as_rows(rates)[:, k]),
        )


def _measured(model: Any, key: Any, record: Any) -> list[tuple[int | None, bool]]:
    """For each value of a sample: any component at which its law is centred, and whether it is
    that component exactly."""
    if model is None or not isinstance(record, Samples) or record.values.dtype.kind == "U":
        return []
    scope = RecordScope({key: record}, Memory(), record._window, key)
    try:
        tracer = model._signal._tracer(*record._window, record._knots.axis, scope)
        centres = _centres(traced_law(tracer, model._channels()[key].law, "law"))
    except DataError:  # it reads an input of another channel
        return []
    places, found = {id(x): k for k, x in enumerate(state(model._signal._initial().size))}, []
    for centre, is_exact in centres:
        while centre is not None and centre.op == "check":
            centre = centre.args[0]
        found.append((places.get(id(centre)), is_exact and id(centre) in places))
    return found if len(found) == as_rows(record.values).shape[1] else []


def _centres(law: Any) -> list[tuple[Any, bool]]:
    if isinstance(law, Independent):
        return [centre for part, _ in law.parts for centre in _centres(part)]
    if isinstance(law, Member):
        named = zip(inspect.signature(law.family).parameters, law.parameters, strict=True)
        return [(next((x for name, x in named if name in ("mean", "loc")), None), False)]
    if isinstance(law, Gaussian):
        return [(x, False) for x in law.mean]
    return [(law.value, True) if isinstance(law, PointMass) else (None, False)]
