"""Maximum likelihood: reference fits, coverage, poor starts, and what it says of bad ones."""

import numpy as np
import pytest

import jumpfilter as jf
from cases import CASES, heart_records
from heart_transplants import STARTS as HEART_STARTS
from heart_transplants import chain as heart_chain

DATES = CASES["E"].data.times
YEAR = 31_557_600.0


def coal(q01, q10, high, low):
    return jf.Model(jf.MarkovChain([[0, q01], [q10, 0]], 0), jf.PointProcess([high, low]))


@pytest.mark.parametrize(("unit", "start"), [(1, 1), (YEAR, 1 / YEAR), (YEAR, 1), (1, 1e-6)])
def test_case_m_in_any_unit_and_from_far_off(unit, start):
    times = (DATES - DATES[0]) * unit
    params = {"q01": 0.02, "q10": 0.02, "high": 3, "low": 1}
    starts = {name: jf.Positive(start * value) for name, value in params.items()}
    fit = jf.fit(coal, jf.Events(times[1:], start=0, end=times[-1]), starts)
    assert fit.loglik + 190 * np.log(unit) == pytest.approx(-56.779541, abs=2e-6)
    assert np.multiply(list(fit.params.values()), unit) == pytest.approx(
        [0.02544, 0, 3.135099, 0.931061], abs=3e-5
    )
    # With one switch at a nearly known time, these are close to sqrt(count) / duration.
    errors = [fit.stderr[name] * unit for name in ("q01", "high", "low")]
    assert errors == pytest.approx([0.0254, 0.283, 0.114], rel=0.06)
    assert fit.converged and "q10 is on its boundary at 0" in repr(fit)
    assert fit.stderr["q10"] * unit == pytest.approx(0.5 / 71, rel=0.3)
    assert fit.aic == pytest.approx(8 - 2 * fit.loglik)


@pytest.mark.parametrize("factor", [1, 1e4])
def test_the_heart_transplant_fits_match_msm(factor):
    visits, both = heart_records()
    params = {name: jf.Positive(x * factor) for name, x in HEART_STARTS.items()}
    seen = jf.Sampled(lambda x: x)
    fit = jf.fit(lambda **q: jf.Model(heart_chain(**q), seen), visits, params)
    assert -2 * fit.loglik == pytest.approx(3986.087077, abs=1e-5)
    assert list(fit.params.values()) == pytest.approx(
        [0.12607, 0.04864, 0.23789, 0.30506, 0.07588, 0.15064, 0.33439], abs=2e-5
    )
    assert (fit.stderr["q12"], fit.stderr["q34"]) == pytest.approx((0.00896, 0.0460), rel=2e-3)
    channels = {"visits": seen, "death": jf.NoiseFree([0, 0, 0, 1])}
    fit = jf.fit(lambda **q: jf.Model(heart_chain(**q), channels), both, params)
    assert -2 * fit.loglik == pytest.approx(3968.797881, abs=1e-5)
    assert list(fit.params.values()) == pytest.approx(
        [0.12787, 0.04249, 0.22510, 0.34260, 0.04027, 0.13062, 0.30646], abs=5e-5
    )


@pytest.mark.parametrize("scale", [1, 1e-9, 1e9])
def test_a_regression_has_its_closed_form(scale):
    rng, times = np.random.default_rng(0), np.arange(60.0)
    u = jf.Covariate(times, 5 + rng.normal(size=60))
    values = scale * (2 + 3 * u.values + rng.normal(size=60))

    def build(level, slope, sd):
        return jf.Model(
            jf.Levy(initial=level), jf.Sampled(lambda x, t: jf.Normal(x + slope * u(t), sd))
        )

    fit = jf.fit(build, jf.Samples(times, values), {"level": 0, "slope": 1, "sd": jf.Positive(1)})
    design = np.column_stack([np.ones(60), u.values])
    best, (squares,) = np.linalg.lstsq(design, values, rcond=None)[:2]
    np.testing.assert_allclose(list(fit.params.values()), [*best, np.sqrt(squares / 60)], rtol=1e-4)
    np.testing.assert_allclose(
        fit.cov[:2, :2], squares / 60 * np.linalg.inv(design.T @ design), rtol=2e-3
    )
    assert fit.stderr["sd"] == pytest.approx(fit.params["sd"] / np.sqrt(120), rel=2e-3)


def merton(sigma, rate, spread):
    signal = jf.Merton(drift=0.05, sigma=sigma, jump_rate=rate, log_jump=jf.Normal(0, spread))
    return jf.Model(signal, jf.Sampled(lambda s: jf.LogNormal(np.log(s), 0.02)))


def cox(base, sigma):
    return jf.Model(
        jf.OrnsteinUhlenbeck(reversion=0.5, sigma=sigma),
        jf.PointProcess(lambda x: base * np.exp(x)),
    )


def channel(a, b, c, d):
    return jf.Model(
        jf.MarkovChain([[0, a, 0], [b, 0, c], [0, d, 0]], "entry"), jf.NoiseFree([1, 0, 0])
    )


@pytest.mark.parametrize(
    ("build", "truth", "times", "runs"),
    [
        pytest.param(
            merton,
            {"sigma": 0.2, "rate": 2, "spread": 0.3},
            np.arange(200) / 10,
            4,
            marks=pytest.mark.slow,
        ),
        pytest.param(cox, {"base": 4, "sigma": 0.8}, [0, 40], 6, marks=pytest.mark.slow),
        (cox, {"base": 4, "sigma": 0.8}, [0, 40], 1),
        (channel, {"a": 100, "b": 300, "c": 200, "d": 10}, [0, 60], 30),
    ],
)
def test_simulated_parameters_are_recovered_with_intervals_that_cover(build, truth, times, runs):
    scores = []
    for seed in range(runs):
        data = build(**truth).simulate(times, rng=seed).data
        fit = jf.fit(build, data, {name: jf.Positive(2 * x) for name, x in truth.items()})
        assert fit.converged and isinstance(fit.method, jf.Exact if build is channel else jf.Grid)
        estimates, errors = (np.array(list(x.values())) for x in (fit.params, fit.stderr))
        scores += list(np.log(estimates / list(truth.values())) * estimates / errors)
    assert np.mean(np.square(scores)) == pytest.approx(1, abs=3 * np.sqrt(2 / runs))
    assert np.mean(np.abs(scores) < 1.96) > 0.95 - 3 * np.sqrt(0.05 / len(scores))


def test_one_mechanism_across_conditions():
    def build(on, off):
        return [
            jf.Model(jf.MarkovChain([[0, on * c], [off, 0]], 0), jf.NoiseFree([0, 1]))
            for c in (1, 10)
        ]

    data = [[jf.Dwells([1, 2], [0, 1], censored=False)] * 2, jf.Dwells([0.3, 1], [0, 1])]
    fit = jf.fit(build, data, {"on": jf.Bounded(5, 0, 100), "off": jf.Bounded(5, 0.01, np.inf)})
    assert fit.params == pytest.approx({"on": 3 / 5, "off": 2 / 5}, rel=1e-4)
    assert fit.stderr == pytest.approx({"on": 3**0.5 / 5, "off": 2**0.5 / 5}, rel=1e-3)
    assert jf.loglik(fit.model, data) == pytest.approx(fit.loglik)


EVENTS = jf.Events(np.linspace(0, 10, 30), start=0, end=10)


def steady(rate):
    return jf.Model(jf.MarkovChain([[0]]), jf.PointProcess([rate]))


@pytest.mark.parametrize(
    "combine", [lambda a, b: a * b, lambda a, b: a + b], ids=["product", "sum"]
)
def test_parameters_that_are_not_identified(combine):
    starts = {"a": jf.Positive(1), "b": jf.Positive(0.5)}
    with pytest.warns(jf.AccuracyWarning, match="a, b are not identified"):
        fit = jf.fit(lambda a, b: steady(combine(a, b)), EVENTS, starts)
    assert combine(**fit.params) == pytest.approx(3, rel=1e-3)
    assert fit.stderr == {"a": np.inf, "b": np.inf}


@pytest.mark.parametrize("start", [0, jf.Positive(1)])
def test_an_unused_parameter_leaves_the_others_their_errors(start):
    with pytest.warns(jf.AccuracyWarning, match="b is not identified"):
        fit = jf.fit(lambda a, b: steady(a), EVENTS, {"a": 1, "b": start})
    assert fit.stderr == pytest.approx({"a": 30**0.5 / 10, "b": np.inf}, rel=1e-3)


def test_an_estimate_may_lie_on_its_upper_bound():
    fit = jf.fit(steady, EVENTS, {"rate": jf.Bounded(1, 0, 2)})
    assert fit.params["rate"] == pytest.approx(2) and "on its boundary at 2" in fit.notes[0]


def test_an_undeclared_boundary_does_not_converge():
    with pytest.warns(jf.AccuracyWarning, match="did not converge"):
        fit = jf.fit(steady, jf.Events([], start=0, end=10), {"rate": 1})
    assert not fit.converged


@pytest.mark.parametrize(
    ("build", "params", "method", "message"),
    [
        (lambda rate: steady(sum(rate)), {"rate": np.ones(51)}, jf.Particles(), "50 at most"),
        (lambda rate: steady(0 * rate), {"rate": 1}, jf.Particles(), "at the starting values"),
        (steady, {"rate": -1}, jf.Particles(), "rate"),
        (steady, {"rate": 0}, None, "at the starting values"),
        (steady, {"rate": -1}, None, "rate"),
        (steady, {"rate": "1"}, None, "jf.Positive"),
        (steady, {}, None, "dict from names"),
        (steady(1), {"rate": 1}, None, "must be a function"),
    ],
)
def test_bad_arguments_of_fit_are_refused(build, params, method, message):
    with pytest.raises(ValueError, match=message):
        jf.fit(build, EVENTS, params, method)
