"""A signal that is seen whole and exactly. Its likelihood is a product of transition densities."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..._base.arrays import Floats
from ..._base.errors import ModelError
from ..._formula.graph import new_inputs
from ..._formula.program import NO_VALUES, Formula, Numbers
from ..._formula.symbolic import lift
from ..._laws.distribution import PointMass
from ..._laws.quadrature import Quadrature
from ..._laws.tails import tails_of
from ..._problem.exact_samples import exact_values, parts_of
from ..._problem.not_applicable import NotApplicable
from ..._problem.options import RunOptions
from ..._problem.problem import Problem
from ..._problem.raw_result import RawResult
from ..._problem.saved_states import LastSample, last_sample
from ..._problem.task import FilterTask
from ..base import Instance, Linearization, Method, Prepared, TooCostly
from .increments import AdditiveForm, IncrementLaw
from .square_root import SquareRootForm, SquareRootLaw

Indices = NDArray[np.intp]


@dataclass(frozen=True)
class _Samples:
    """Those of all records, with an entry in front of each record for its start."""

    times: Floats
    states: Floats  # NaN at a start whose law is not a point
    points: Floats  # the same in the coordinates of the `AdditiveForm`
    log_slopes: Floats  # of the points against the data
    rows: Indices  # of the data; -1 for a start
    firsts: Indices  # by record, with the total at the end
    moves: Indices  # the entries that follow a known state after a gap
    gaps: Floats  # of the moves
    others: Indices  # the other samples

    @functools.cached_property
    def ends(self) -> tuple[Floats, Floats]:
        """The points before and after each move."""
        return self.points[self.moves - 1], self.points[self.moves]


@dataclass
class _Linearized:
    """See `Linearization`."""

    loglik: float
    _change: Callable[[Instance], float]
    step_factor: float = 1.0

    def gradient(self) -> Floats:
        return NO_VALUES

    def change(self, other: Instance) -> float:
        return self._change(other)


class TransitionFilter(Prepared):
    may_be_too_costly = True
    noise = 1e-8

    def __init__(self, method: Method, problem: Problem) -> None:
        self.method, dynamics = method, problem.dynamics
        problem.require_kinds(["jump-diffusion"], ["samples"])
        exact, d = exact_values(problem.terms[0], dynamics), dynamics.size
        if (
            len(problem.terms) > 1
            or len(problem.terms[0].inputs) != d
            or {x.component for x in exact} != set(range(d))
        ):
            raise NotApplicable("the state is not seen whole and exactly")
        form = SquareRootForm if SquareRootForm.fits(dynamics) else AdditiveForm
        self._form, initial = form(dynamics), dynamics.initial
        exact.sort(key=lambda own: own.component or 0)
        self._columns = [own.column for own in exact]
        scaled = [own.in_logs() for own in exact] if self._form.in_logs else exact
        outputs = [
            *(x.value for x in exact),
            *(x.value for x in scaled),
            sum(x.log_slope for x in scaled),
        ]
        self._convert = Formula(list(map(lift, outputs)), 0, problem.terms[0].inputs, lenient=True)
        self._warm_up = Numbers(dynamics.warm_up)
        is_point = all(isinstance(part, PointMass) for part, _ in parts_of(initial))
        self._start = Numbers(initial.draw() if is_point else np.full(d, np.nan))
        self._initial = initial
        if self._form.in_logs and is_point and not all(x > 0 for x in initial.draw()):
            raise NotApplicable("it does not start above zero")

    def _run(self, task: FilterTask, options: RunOptions, values: Floats) -> RawResult:
        law, samples = self._form.at(values), self._samples(task, options, values)
        logs, calm = self._scores(law, samples, values)
        last, impossible = last_sample(options.state), []
        for k in np.flatnonzero(~(logs > -np.inf)).tolist():
            record = int(np.searchsorted(samples.firsts, k, "right")) - 1
            row = int(samples.rows[k] - task.dataset.rows[0].offsets[record])
            impossible.append(task.impossible(record, samples.times.item(k), 0, row))
            logs[k] = -np.inf
        if impossible and options.reset:
            raise TooCostly(
                "transition densities cannot go on after impossible data; use jf.Particles()"
            )
        logs[0] = last.loglik if last else 0
        count, logliks = task.dataset.count, np.add.reduceat(logs, samples.firsts[:-1])
        raw = RawResult([self.method] * count, logliks, {}, impossible, [])
        if task.at and not impossible:
            parts = [self._report(task, r, options, law, samples, logs, calm) for r in range(count)]
            raw.fields = {name: np.concatenate([x[name] for x in parts]) for name in parts[0]}
            if outputs := task.expect.outputs:
                formula, times = (
                    Formula(outputs, len(law.cov)),
                    np.concatenate(task.reports() or []),
                )
                raw.fields["expect"] = formula(times, raw.fields["mean"], values=values).T
        raw.fields.setdefault("loglik", np.empty((0, 1)))
        raw.loglik_errors = [0.0] * count * options.errors
        if options.state is not None:
            raw.state = LastSample(logliks.item(), samples.times[-1], samples.states[-1]).saved()
        return raw

    def linearize(self, task: FilterTask, values: Floats) -> Linearization | None:
        """Only where the parameters act through the law of the moves alone."""
        start = self._start.at(values)
        if self._convert.parameters or np.isnan(start).any():
            return None
        law, samples = self._form.at(values), self._samples(task, RunOptions(list), values)
        others = samples.others
        found = law.linearized(*samples.ends, samples.gaps)
        is_certain = np.allclose(samples.states[others], samples.states[others - 1], 1e-9, 0)
        if found is None or not (is_certain and np.isfinite([found[0], *found[1]]).all()):
            return None

        def change(other: Instance) -> float:
            if other.prepared is not self or np.any(self._start.at(other.values) != start):
                return math.nan
            return float(found[1] @ (self._form.at(other.values).numbers() - law.numbers()))

        return _Linearized(found[0] + float(samples.log_slopes[samples.moves].sum()), change)

    def predicted_tails(self, task: FilterTask, options: RunOptions) -> Floats:
        law, samples = self._form.at(NO_VALUES), self._samples(task, options, NO_VALUES)
        moves, tails = samples.moves, np.full((2, *task.dataset.rows[0].values.shape), np.nan)
        found = law(*samples.ends, samples.gaps, samples.gaps, True)
        tails[:, samples.rows[moves, None], self._columns] = found
        return tails

    def _samples(self, task: FilterTask, options: RunOptions, values: Floats) -> _Samples:
        dataset, last = task.dataset, last_sample(options.state)
        start = self._start.at(values) if last is None else last.state
        starts = dataset.starts if last is None else np.array([last.time])

        def collect() -> _Samples:
            (rows,), d = dataset.rows, len(start)
            is_missing = np.isnan(rows.values)
            if (is_missing.any(axis=1) > is_missing.all(axis=1)).any():
                raise TooCostly(
                    "a sample that lacks some of its values hides them; use jf.Particles()"
                )
            kept = np.flatnonzero(~is_missing[:, 0])
            found = self._convert(
                rows.times[kept], np.empty((len(kept), 0)), *rows.values[kept].T, values=values
            )
            places = np.searchsorted(kept, rows.offsets)
            opening = [*start, *(np.log(start) if self._form.in_logs else start), 0]
            table = np.insert(found.T, places[:-1], opening, axis=0)
            times, own = (
                np.insert(x, places[:-1], y) for x, y in [(rows.times[kept], starts), (kept, -1)]
            )
            gaps, is_known = (
                np.diff(times, prepend=np.inf),
                ~np.isnan(table[:, d : 2 * d]).any(axis=1),
            )
            moves = np.flatnonzero(
                is_move := (own >= 0) & (gaps > 0) & is_known & np.roll(is_known, 1)
            )
            firsts = places + np.arange(len(places))
            others = np.flatnonzero((own >= 0) & ~is_move)
            return _Samples(
                times,
                table[:, :d],
                table[:, d:-1],
                table[:, -1],
                own,
                firsts,
                moves,
                gaps[moves],
                others,
            )

        if last or self._convert.parameters:
            return collect()
        kept_for: dict[bytes, _Samples] = dataset.cache(self, dict)
        if (samples := kept_for.get(key := start.tobytes())) is None:
            kept_for.clear()
            samples = kept_for[key] = collect()
        return samples

    def _scores(
        self, law: IncrementLaw, samples: _Samples, values: Floats
    ) -> tuple[Floats, Floats]:
        """By entry: its log density, and the log of the chance that no jump led to it."""
        moves, points = samples.moves, samples.points
        logs, calm = np.zeros((2, len(points)))
        found = law(*samples.ends, samples.gaps, samples.gaps)
        logs[moves], calm[moves] = found[0] + samples.log_slopes[moves], found[1] - found[0]
        for k in samples.others.tolist():
            if np.isnan(points[k]).any():
                logs[k] = -np.inf
            elif samples.rows[k - 1] < 0 and np.isnan(points[k - 1]).any():
                gap = samples.times[k] - samples.times[k - 1]
                logs[k], calm[k] = self._first_score(law, points[k], gap, values)
                logs[k] += samples.log_slopes[k]
            elif np.any(
                abs(samples.states[k] - samples.states[k - 1]) > 1e-9 * abs(samples.states[k])
            ):
                logs[k] = -np.inf
        return logs, calm

    def _first_score(
        self, law: IncrementLaw, point: Floats, gap: float, values: Floats
    ) -> tuple[float, float]:
        """The same for a record's first sample, where the initial law is not a point."""
        initial, in_logs = self._initial, self._form.in_logs
        if warm_up := float(self._warm_up.at(values)):
            whole, start = np.array([gap + warm_up]), law.push[None] / law.decay
            log = law(start, point[None], whole, whole)[0, 0]
            before = law(start, point[None], whole, whole - gap)[0, 0] if gap else log
            return log, before - log - law.rate * gap
        if gap == 0:
            row = new_inputs(len(point))
            density = Formula([initial.log_density(row, [lift(True)] * len(row))], 0, row)
            log = density(
                0, np.empty((1, 0)), *(np.exp(point) if in_logs else point), values=values
            )
            return log.item() + point.sum() * (in_logs and not initial.discrete), 0
        if len(point) > 1 or isinstance(law, SquareRootLaw) or (tails := tails_of(initial)) is None:
            raise TooCostly(
                "the state is random at the start and not seen there; let the data start at the "
                "first sample, or use jf.Particles()"
            )
        centre = (point - law.push * gap) * np.exp(min(law.decay * gap, 30))
        spread = np.sqrt(law.cov.item() * gap) * np.exp(min(law.decay * gap, 30))
        edges = centre + 20 * spread * np.sinh(np.linspace(-5, 5, 401))
        nodes, weights = Quadrature(initial, tails).rule(
            np.exp(np.minimum(edges, 700)) if in_logs else edges, values
        )
        nodes, weights = (
            (np.log(nodes[nodes > 0]), weights[nodes > 0]) if in_logs else (nodes, weights)
        )
        is_near = np.abs(nodes - centre) < 1e3 * spread
        gaps = np.full(is_near.sum(), gap)
        found = law(nodes[is_near, None], np.full((len(gaps), 1), point), gaps, gaps)
        log, without = np.logaddexp.reduce(
            found + np.log(weights[is_near]), axis=1, initial=-np.inf
        )
        return log, without - log

    def _report(
        self,
        task: FilterTask,
        record: int,
        options: RunOptions,
        law: IncrementLaw,
        samples: _Samples,
        logs: Floats,
        calm: Floats,
    ) -> dict[str, Floats]:
        assert task.at is not None
        at, own = task.at[record].numbers, slice(*samples.firsts[record : record + 2])
        times, points = samples.times[own], samples.points[own]
        last = np.searchsorted(times, at, "right") - 1
        mean, since = samples.states[own][last], at - times[last]
        cov, is_between = np.zeros((*mean.shape, mean.shape[1])), since > 0
        needs_law = options.smooth or options.levels or task.expect.outputs
        if np.isnan(mean).any() or (needs_law and is_between.any()):
            raise TooCostly(
                "between exact samples, transition densities give only the filter's mean and "
                "variance; report at the samples' times, or use jf.Particles()"
            )
        if is_between.any():
            start = points[last[is_between]]
            mean[is_between], cov[is_between] = law.moments(
                start, since[is_between], self._form.in_logs
            )
        fields = {
            "loglik": np.cumsum(logs[own])[last, None],
            "mean": mean,
            "cov": cov.reshape(len(at), mean.shape[1] ** 2),
        }
        fields |= {
            "quantiles": np.tile(mean, len(options.levels)),
            "paths": np.tile(mean, options.paths),
        }
        if options.errors:
            fields["mean_error"] = np.zeros_like(mean)
        if options.jumps:
            distinct, places = np.unique(at, return_inverse=True)
            begins = np.append(task.dataset.starts[record], distinct[:-1])
            chances = _chances_of_a_jump(law, times, points, calm[own], begins, distinct)
            fields["jump_prob"] = chances[places, None]
        return fields


def _chances_of_a_jump(
    law: IncrementLaw, times: Floats, points: Floats, calm: Floats, begins: Floats, ends: Floats
) -> Floats:
    """Between each begin and its end, given the samples up to that end."""
    first, last = (np.searchsorted(times, x, "right") - 1 for x in (begins, ends))
    totals = np.cumsum(calm)
    logs = totals[last] - totals[first] - law.rate * (ends - np.maximum(begins, times[last]))
    # Where a begin is inside a gap, jumps before it do not count.
    is_cut = (last > first) & (begins > times[first])
    k, cuts = first[is_cut], begins[is_cut]
    gaps = times[k + 1] - times[k]
    early, whole = (law(points[k], points[k + 1], gaps, x)[0] for x in (cuts - times[k], gaps))
    logs[is_cut] += early - whole - law.rate * (times[k + 1] - cuts) - calm[k + 1]
    return np.asarray(-np.expm1(np.minimum(logs, 0)))


def transition_filter(method: Method, problem: Problem) -> TransitionFilter | None:
    try:
        return TransitionFilter(method, problem) if problem.terms else None
    except (NotApplicable, ModelError):
        return None
