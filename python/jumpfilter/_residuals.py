"""Each datum measured against its prediction, on a scale where the model fixes its law."""

import functools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ._answer import Answer, Request
from ._arrays import Floats
from ._assemble import by_report
from ._dispatch import solve
from ._errors import ModelError
from ._exact.method import Exact
from ._formula.graph import TIME, Table, look_up
from ._formula.symbolic import lift, objects
from ._laws.tails import tails_of
from ._observations.noise_free import LabelLink
from ._observations.observation import Link
from ._observations.point_process import EventLink
from ._observations.sampled import SampleLink
from ._observations.white_noise import NoiseLink
from ._pose import pose
from ._problem import Question
from ._stored import Stored, stored
from ._time import Times


@stored
class Residuals(Stored):
    """Under the right model, `values` are independent draws from a standard `law`.

    That is "exponential" for the rescaled intervals that end at each event or change of label, and
    "normal" for other data. They are then shaped like the data, and NaN where it is missing.
    """

    times: Any
    values: Floats
    law: str

    def _columns(self) -> list[Floats]:
        """As normal scores."""
        from scipy.special import ndtri

        values = self.values.reshape(len(self.values), math.prod(self.values.shape[1:]))
        if self.law == "exponential":
            values = -ndtri(np.clip(np.exp(-values), 1e-300, 1 - 1e-16))
        return [kept for column in values.T if len(kept := column[~np.isnan(column)])]

    @functools.cached_property
    def pvalue(self) -> float:
        """Of Kolmogorov and Smirnov's test of their law. A small one refutes the model."""
        from scipy.stats import kstest

        return _least([kstest(column, "norm").pvalue for column in self._columns()])

    @functools.cached_property
    def serial_pvalue(self) -> float:
        """Of Ljung and Box's test that they are uncorrelated, over up to ten lags."""
        from scipy.stats import chi2

        found = []
        for column in self._columns():
            n, own = len(column), correlations(column, min(10, len(column) // 4))
            if len(own):
                statistic = n * (n + 2) * np.sum(own**2 / (n - 1 - np.arange(len(own))))
                found.append(chi2.sf(statistic, len(own)))
        return _least(found)

    def plot(self, *, ax: Any = None) -> Any:
        """Draws the quantiles against their law's, and the autocorrelations. Returns both axes."""
        from ._plots.residuals import plot_residuals

        return plot_residuals(self, ax)

    def __repr__(self) -> str:
        return (
            f"<Residuals: {len(self.values)} {self.law} ones, pvalue {self.pvalue:.2g}, "
            f"serial_pvalue {self.serial_pvalue:.2g}>"
        )


def _least(pvalues: Sequence[float]) -> float:
    """Bonferroni's bound, over the components."""
    return float(min(1, len(pvalues) * min(pvalues))) if pvalues else 1.0


def correlations(column: Floats, lags: int) -> Floats:
    centred = column - column.mean()
    products = [centred[k:] @ centred[:-k] for k in range(1, lags + 1)]
    return np.asarray(np.array(products) / (centred @ centred + 1e-300), dtype=float)


def find_residuals(
    data: Any, model: Any, method: Any, key: Sequence[int] | None, resumed: Any = None
) -> Any:
    """For a chunk, `resumed` has the time and the state before it, and the filter's options."""
    start, options = resumed or (None, {})
    question = pose(model, [data], None, start=start)
    request = Request(lambda: key or [0, 0, 0], reset=True, **options)
    problem, found = question.problem, {}
    tables: Sequence[Floats | None] = [None] * len(problem.links)
    if isinstance(method, Exact) and problem.dynamics.chain is None:
        tables = solve(question, method, request).innovations
    for index, (name, link, table) in enumerate(
        zip(problem.keys, problem.links, tables, strict=True)
    ):
        record, rerun = question.records[0][name], _Rerun(question, method, request, index)
        if isinstance(link, EventLink | LabelLink):
            values = _rescaled_intervals(rerun, link, record)
            stamps = record._knots.given[isinstance(link, LabelLink) :][: len(values)]
            found[name] = Residuals(stamps, values, "exponential")
            continue
        if table is not None:
            k = math.isqrt(table.shape[1])
            variances = table[:, k :: k + 1]
            values = table[:, :k] / np.sqrt(np.where(variances > 0, variances, np.nan))
        else:
            values = (
                _sample_scores(rerun, link)
                if isinstance(link, SampleLink)
                else _bin_scores(rerun, link)
            )
        shape = (record.counts if hasattr(record, "counts") else record.values).shape
        whole = found[name].values if name in found else np.full(shape, np.nan)
        rows = np.arange(len(values))
        if len(values) < len(whole):  # bins were merged
            rows = np.searchsorted(record._reports.numbers, link.rows.times)
        columns = link.components if isinstance(link, NoiseLink) else range(values.shape[1])
        whole.reshape(len(whole), math.prod(shape[1:]))[np.ix_(rows, np.array(columns))] = values
        found[name] = Residuals(record._reports.given, whole, "normal")
    return found.get(None, found)


class _Rerun:
    """The filter again, looked at just before the rows of one link."""

    def __init__(self, question: Question, method: Any, request: Request, index: int) -> None:
        self.question, self.index, self._method, self._request = question, index, method, request
        problem = question.problem
        self.instant = 8 * np.spacing(max(abs(problem.start), abs(problem.end), 1e-100))

    def __call__(
        self, times: Floats, expected: Any = (), link: Link | None = None
    ) -> dict[str, Any]:
        """The fields at times in any order. The link may be replaced."""
        problem = self.question.problem
        if link is not None:
            links = [link if k == self.index else x for k, x in enumerate(problem.links)]
            problem = replace(problem, links=links, ends=np.maximum(problem.ends, link.rows.ends))
        sorted_times, places = np.unique(np.maximum(times, problem.start), return_inverse=True)
        question = replace(
            self.question,
            problem=problem,
            at=[Times(sorted_times, sorted_times, self.question.axis)],
            expect={"own": objects(list(map(lift, expected)))} if len(expected) else {},
        )
        answer: Answer = solve(question, self._method, self._request)
        if answer.impossible:
            raise ModelError(f"there are no residuals, as {answer.impossible[0]}")
        fields = by_report(question, answer, sorted_times, ())
        intensities = fields.get("intensity", {})
        intensities = intensities if isinstance(intensities, dict) else {None: intensities}
        return {
            "loglik": fields["loglik"][places],
            "expect": fields["expect"]["own"][places] if len(expected) else None,
            "totals": {
                key: x.reshape(len(x), -1).sum(axis=1)[places] for key, x in intensities.items()
            },
        }


def _rescaled_intervals(rerun: _Rerun, link: Link, record: Any) -> Floats:
    """Between data, the loglik falls by the integral of the intensities of all running channels."""
    problem = rerun.question.problem
    ends = link.rows.times
    if isinstance(link, LabelLink):
        ends = ends[1 : len(ends) - record.censored]
    if len(ends) == 0:
        return np.empty(0)
    parts = [x for own in problem.links for x in (own.rows.starts, own.rows.times, own.rows.ends)]
    knots = np.unique(np.concatenate(parts))
    knots = knots[(link.rows.starts[0] <= knots) & (knots <= ends[-1])]
    running = [
        key
        for key, x in zip(problem.keys, problem.links, strict=True)
        if isinstance(x, EventLink | LabelLink)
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
    fields = rerun(times.ravel())
    first, last = fields["loglik"].reshape(times.shape)[:2]
    falls = np.maximum(first - last, 0)
    if len(running) > 1:
        each = {key: weights @ fields["totals"][key].reshape(times.shape)[2:] for key in running}
        falls *= each[problem.keys[rerun.index]] / (sum(each.values()) + 1e-300)
    return np.diff(np.append(0, np.cumsum(falls))[np.searchsorted(knots, ends)], prepend=0)


def _normal_scores(below: Floats, at: Floats, above: Floats) -> Floats:
    """A datum that has a probability of its own gets a random place within it."""
    from scipy.special import ndtri

    share = np.random.default_rng(0).uniform(size=at.shape)
    low, high = below + share * np.maximum(at, 0), above + (1 - share) * np.maximum(at, 0)
    return np.asarray(np.sign(high - low) * ndtri(np.clip(np.minimum(low, high), 1e-300, 0.5)))


def _sample_scores(rerun: _Rerun, link: SampleLink) -> Floats:
    """From the predicted distribution function. Each sample is delayed by an instant, so that the
    filter can be looked at just before it, even at a tie."""
    rows = link.rows
    if len(rows.times) == 0:
        return rows.values
    steps = 2 * rerun.instant * np.arange(len(rows.times))
    before = np.maximum.accumulate(rows.times - steps) + steps
    delayed = replace(rows, times=before + rerun.instant, ends=before[-1:] + rerun.instant)
    expected = []
    for k, column in enumerate(np.nan_to_num(rows.values).T):
        if (tails := tails_of(link.law, k)) is None:
            raise ModelError("residuals need the distribution function of the samples' law")
        value = look_up(Table(before, np.ascontiguousarray(column), linear=False), TIME)
        expected += [tails.split(value, False)[0], tails.split(value, True)[1]]
    found = rerun(before, expected, replace(link, rows=delayed))["expect"]
    below, above = found[:, 0::2], found[:, 1::2]
    return np.where(np.isnan(rows.values), np.nan, _normal_scores(below, 1 - below - above, above))


def _bin_scores(rerun: _Rerun, link: Link) -> Floats:
    """The integral over a bin is predicted by the integrand at its middle."""
    from scipy.stats import nbinom

    assert link.integrand is not None
    rows, terms = link.rows, link.integrand.values
    values, widths = rows.values[:, : len(terms)], rows.gaps()[:, None]
    if len(values) == 0:
        return values
    found = rerun(rows.times - widths[:, 0] / 2, [*terms, *(x * x for x in terms)])["expect"]
    first, second = np.split(found, 2, axis=1)
    mean, spread = first * widths, np.maximum(second - first**2, 0) * widths**2
    if isinstance(link, NoiseLink):
        return np.asarray((values - mean) / np.sqrt(spread + np.diag(link.cov) * widths + 1e-300))
    shape = np.clip(mean**2 / (spread + 1e-300), 1e-6, 1e8)
    law, counts = nbinom(shape, shape / (shape + mean)), np.nan_to_num(values)
    scores = _normal_scores(law.cdf(counts - 1), law.pmf(counts), law.sf(counts))
    return np.where(np.isnan(values), np.nan, scores)
