"""A method refuses what it does not know, and runs what it has prepared on any values."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import special, stats

import jumpfilter as jf
from checks import assert_mean
from jumpfilter._methods.select import prepare
from jumpfilter._models.task import build_task
from jumpfilter._problem.options import RunOptions
from jumpfilter._problem.terms import SampleTerm

NOISY = jf.Sampled(lambda x: jf.Normal(x, 1))
DATA = jf.Samples([0, 1, 2], [0.5, 1.5, 0.8])
WALK, CHAIN = jf.Levy(sigma=1), jf.MarkovChain([[0, 1], [1, 0]])
PAIRS = [(WALK, jf.Exact()), (CHAIN, jf.Exact()), (WALK, jf.Grid()), (WALK, jf.Particles())]


@dataclass(frozen=True, kw_only=True, eq=False)
class UnknownTerm(SampleTerm):
    pass


@pytest.mark.parametrize(("signal", "method"), PAIRS)
def test_an_unknown_kind_of_data_or_signal_is_not_taken_for_a_known_one(signal, method):
    problem = build_task(jf.Model(signal, NOISY), [DATA], None).problem
    with pytest.raises(jf.ModelError, match="does not know data of the kind 'UnknownTerm'"):
        prepare(replace(problem, terms=[UnknownTerm(**vars(problem.terms[0]))]), method)
    with pytest.raises(jf.ModelError, match="does not know a signal of the kind 'new'"):
        prepare(replace(problem, dynamics=replace(problem.dynamics, kind="new")), method)


@pytest.mark.parametrize("method", ["exact", jf.Exact, object()])
def test_an_unknown_method_is_refused(method):
    with pytest.raises(jf.ModelError, match=r"it must be jf\.Exact"):
        jf.filter(jf.Model(WALK, NOISY), DATA, method)


def test_parameters_that_differ_by_particle_give_the_average_likelihood():
    def build(start, sigma, noise):
        signal = jf.Levy(sigma=sigma, initial=start)
        return jf.Model(signal, jf.Sampled(lambda x: jf.Normal(x, noise)))

    points = np.array([[0, 1, 1], [1, 0.3, 0.5], [-1, 2, 2], [0.5, 0.1, 0.7]])
    params = {"start": 0.5, "sigma": 1, "noise": 1}
    likelihood = jf.Likelihood(build, DATA, params, jf.Particles(2000))
    ((prepared, task, _),) = likelihood._model.instances(points[0])
    runs = [
        prepared.run(task, RunOptions(lambda k=k: [k, 0, 0]), np.tile(points, (500, 1))).logliks
        for k in range(40)
    ]
    covs = [
        b**2 * np.minimum.outer(DATA.times, DATA.times) + c**2 * np.eye(3) for _, b, c in points
    ]
    exact = [
        stats.multivariate_normal.logpdf(DATA.values, [a] * 3, cov)
        for a, cov in zip(points[:, 0], covs, strict=True)
    ]
    assert_mean(np.exp(np.array(runs) - special.logsumexp(exact, b=1 / 4)), 1)


@pytest.mark.parametrize("method", [jf.Particles(3000), jf.Grid()])
def test_many_records_match_the_kalman_filter_on_any_number_of_threads(method):
    signal = jf.JumpDiffusion(drift=lambda x: -x, diffusion=1, initial=jf.Normal(0, 1))
    model = jf.Model(signal, NOISY)
    data = [model.simulate(np.arange(2 + k % 5) / 4, rng=k, max_step=1).data for k in range(40)]
    one, two = (
        [x.loglik for x in jf.filter(model, data, method, rng=0, threads=k)] for k in (1, 2)
    )
    assert one == two
    assert_mean(np.subtract(one, [x.loglik for x in jf.filter(model, data)]), 0, rounding=1e-5)


def _dying_by_events(rate):
    return jf.Reactions({"X ->": rate}, initial={"X": 20})


def _dying_in_steps(rate):
    return jf.Stepped(lambda x: [jf.Binomial(x.X, np.exp(-rate / 2))], dt=0.5, initial={"X": 20})


@pytest.mark.parametrize("signal", [_dying_by_events, _dying_in_steps])
def test_populations_take_parameters_that_differ_by_particle(signal):
    def build(rate):
        return jf.Model(signal(rate), jf.Sampled(lambda x: jf.Binomial(x.X, 0.5)))

    rates, data = np.array([[0.3], [1.2]]), jf.Samples([1], [5], start=0)
    likelihood = jf.Likelihood(build, data, {"rate": 1}, jf.Particles(2000))
    ((prepared, task, _),) = likelihood._model.instances(rates[0])
    runs = [
        prepared.run(task, RunOptions(lambda k=k: [k, 0, 0]), np.tile(rates, (1000, 1))).logliks
        for k in range(40)
    ]
    assert_mean(np.exp(runs), stats.binom.pmf(5, 20, np.exp(-rates) / 2).mean())
