"""The reference cases, each within its Monte Carlo error at the default step."""

import numpy as np
import pytest

import jumpfilter as jf
from cases import CASES
from checks import assert_mean, filter_runs


def assert_case(results, case):
    ends = [(r.loglik, r.mean[-1], r.var[-1]) for r in results]
    printed_digits = np.array([5e-4, 5e-6, 5e-6])
    assert_mean(ends, (case.loglik, case.mean, case.var), bias=0.3, rounding=printed_digits)


@pytest.mark.parametrize("name", CASES)
def test_particles_give_each_reference_value(name):
    case = CASES[name]
    assert_case(filter_runs(case.model, case.data, jf.Particles()), case)


@pytest.mark.parametrize("threshold", [0.5, 1])
@pytest.mark.parametrize("scheme", ["systematic", "stratified", "residual", "multinomial"])
@pytest.mark.parametrize("name", "DF")
def test_each_resampling_scheme_gives_the_reference_value(name, scheme, threshold):
    case = CASES[name]
    assert_case(filter_runs(case.model, case.data, jf.Particles(3001, scheme, threshold)), case)


def test_the_rate_of_coal_mine_disasters():
    case = CASES["E"]
    results = filter_runs(case.model, case.data, at=[1880, 1900, 1963], expect={"rate": np.exp})
    for rates in ([r.expect["rate"] for r in results], [r.intensity for r in results]):
        assert_mean(rates, [3.426, 1.294, 0.476], bias=0.3, rounding=5e-4)


def test_case_a_tends_to_the_kalman_bucy_filter():
    times = np.linspace(0, 2, 401)
    results = filter_runs(CASES["A"].model, jf.Increments.from_path(times, times), at=2)
    assert_mean([(r.mean[0], r.var[0]) for r in results], (0.29204505, 0.41590990), rounding=1e-5)


@pytest.mark.filterwarnings("ignore::jumpfilter.AccuracyWarning")
def test_the_likelihood_is_unbiased_with_few_particles():
    case = CASES["F"]
    method = jf.Particles(200)
    found = [jf.loglik(case.model, case.data, method, rng=seed) for seed in range(400)]
    assert_mean(np.exp(np.array(found) - case.loglik), 1)


@pytest.mark.parametrize("name", CASES)
def test_loglik_is_the_filters_own(name):
    model, data = CASES[name][:2]
    result = jf.filter(model, data, jf.Particles(1000), rng=5)
    assert jf.loglik(model, data, jf.Particles(1000), rng=5) == result.loglik
    assert jf.loglik(model, data, result.method, rng=5) == result.loglik


@pytest.mark.parametrize("scheme", ["systematic", "stratified", "residual", "multinomial"])
@pytest.mark.parametrize("name", "CD")
def test_a_seed_gives_the_same_bits_on_any_number_of_threads(name, scheme):
    options = {"quantiles": [0.1, 0.9], "expect": {"log": np.log}, "rng": 1}
    one, *others = (
        jf.filter(*CASES[name][:2], jf.Particles(11_003, scheme), threads=k, **options).to_frame()
        for k in (1, 2, 5)
    )
    assert all(one.equals(other) for other in others)
