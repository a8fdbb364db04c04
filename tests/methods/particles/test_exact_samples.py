"""Particles for components that are seen with no noise, against exact filters and closed forms."""

import pickle
import warnings

import numpy as np
import pytest
from scipy import stats

import fourier
import jumpfilter as jf
import volatility
from cases import restricted_path
from checks import assert_filter, assert_mean, filter_runs

TIMES = np.cumsum([0, 0.3, 0.5, 0.1, 0.8, 0.4])
FEW = jf.Particles(2000)


def heston(kappa=2, theta=0.04, xi=0.5, rho=-0.7, start=0.04, in_logs=True, root=np.sqrt):
    def drift(x):
        return [0.05 - x.V / 2 if in_logs else 0.05 * x.S, kappa * (theta - x.V)]

    def diffusion(x):
        size = 1 if in_logs else x.S
        return root(x.V) * np.array([[size, 0], [xi * rho, xi * np.sqrt(1 - rho**2)]])

    initial = {"S": 0 if in_logs else 1, "V": start}
    return jf.Model(
        jf.JumpDiffusion(drift=drift, diffusion=diffusion, initial=initial),
        jf.Sampled(lambda x: x.S),
    )


@pytest.mark.parametrize(
    ("xi", "change", "options"),
    [
        (0.3, -0.15, {}),
        (0.3, 0.1, {"in_logs": False}),
        (1.0, 0.04, {}),  # the variance is often at zero
        (1.0, -0.3, {"root": lambda v: np.sqrt(np.maximum(v, 0))}),
    ],
)
def test_a_return_has_hestons_density(xi, change, options):
    expected = np.log(
        fourier.density(fourier.heston(0.05, 2, 0.04, xi, -0.7, 0.04, 0.25), change, 3000)
    )
    is_price = "in_logs" in options
    data = jf.Samples([0.25], [np.exp(change) if is_price else change], start=0)
    results = filter_runs(heston(xi=xi, **options), data, jf.Particles())
    assert_filter(results, loglik=expected - change * is_price)
    assert (
        results[0]["S"].mean == pytest.approx(data.values, rel=1e-12) and results[0]["S"].std < 1e-7
    )


@pytest.mark.parametrize(
    ("parameters", "gap", "change"),
    [
        ((0.5, 0.04, 1, -0.9, 0.02), 1 / 12, 0.085),
        ((0.5, 0.04, 1, -0.9, 0.02), 1 / 12, 0.106),
        ((5, 0.04, 0.6, -0.85, 0.01), 1 / 252, 0.025),
    ],
)
def test_a_return_far_out_in_a_thin_tail_has_hestons_density(parameters, gap, change):
    expected = fourier.density(fourier.heston(0.05, *parameters, gap), change, 20_000, 200_001)
    data = jf.Samples([gap], [change], start=0)
    with warnings.catch_warnings(action="ignore"):
        runs = [jf.filter(heston(*parameters), data, errors=True, rng=k) for k in range(40)]
    logliks = np.array([x.loglik for x in runs]) - np.log(expected)
    # The likelihood itself is unbiased, but for a step's bias of the size of one run's error.
    assert abs(np.log(np.exp(logliks).mean())) < 1.5 * max(logliks.std(), 0.02)


def test_only_the_gap_before_a_surprising_return_gets_shorter_steps():
    model = heston(5, 0.04, 0.6, -0.85, 0.01)
    changes = np.tile([0.004, -0.004], 50)
    calm, wild = (
        jf.filter(model, jf.Samples(np.arange(1, 101) / 252, x.cumsum(), start=0), rng=0).method
        for x in (changes, changes + 0.02 * (np.arange(100) == 60))
    )
    schedule = wild._schedule[1]
    assert wild.max_step <= calm.max_step / 2
    assert np.diff(schedule.edges[1:-1])[schedule.steps[1:-1] == wild.max_step].sum() < 2 / 252


def test_samples_that_share_their_noise_under_a_curved_drift_are_explained():
    signal = jf.JumpDiffusion(drift=lambda x: -(x**3), diffusion=[[1], [0.5]], initial=[0, 0])
    data = jf.Samples([1, 2], [[0.1, 0.2], [0.2, 0.4]], start=0)
    with pytest.raises(jf.ModelError, match="share all their noise"):
        jf.filter(jf.Model(signal, jf.Sampled(lambda x: x)), data, rng=0)


def test_a_variance_that_reaches_zero_is_simulated_without_a_guard():
    values = heston(xi=1.2).signal.simulate([0, 1], 100_000, rng=0, max_step=0.01).values[:, 1, 1]
    scale = 1.44 * -np.expm1(-2) / 8
    law = stats.ncx2(0.32 / 1.44, 0.04 * np.exp(-2) / scale, scale=scale)
    assert values.min() >= 0
    assert_mean(np.column_stack([values, values > 0.01]), [law.mean(), law.sf(0.01)], 0.002)


@pytest.mark.parametrize(
    ("returns", "rate", "loglik", "variance"),
    [
        (1000, 0, 3565.6730, 0.074316),
        pytest.param(5030, 0, 16450.9050, 0.074316, marks=pytest.mark.slow),
        pytest.param(5030, 2, 16440.2776, 0.073194, marks=pytest.mark.slow),
    ],
)
def test_heston_and_bates_on_the_stock_index(returns, rate, loglik, variance):
    data = volatility.log_prices(restricted_path("sp500.csv").parent, returns)
    results = filter_runs(
        volatility.bates(data.values[0], jump_rate=rate), data, jf.Particles(), 16
    )
    assert_mean([x.loglik for x in results], loglik, 0.6)  # the log of an unbiased estimate is low
    assert_mean([x["V"].mean[-1] for x in results], variance, 0.3)


A = np.array([[-1, 0.8], [-0.3, -0.5]])
B = np.array([[0.5, 0], [0.3, 0.4]])
START = jf.MultivariateNormal([0, 1], [[1, 0.3], [0.3, 0.5]])
LINEAR = {
    "one of two": (A, B, START, lambda x: x[0]),
    "a sum": (A, B, START, lambda x: x[0] - 2 * x[1] + 1),
    "both": (A, B, [0, 1], lambda x: x),
    "beside a noisy one": (A, B, START, lambda x: [x[1], jf.Normal(x[0], 0.2)]),
    "a position": (
        np.array([[0, 1], [-1, -0.5]]),
        np.diag([0, 0.7]),
        jf.Normal([0, 0], [1, 1]),
        lambda x: x[0],
    ),
    "a phase": (np.array([[0, 1], [-1, -0.5]]), np.diag([0, 0.7]), [0, 1], lambda x: x),
    "one that nothing reads": (A * [0, 1], B, jf.Normal([0, 1], [1, 1]), lambda x: x[0]),
}


@pytest.mark.parametrize("is_stepped", [False, True])
@pytest.mark.parametrize("name", LINEAR)
def test_linear_models_match_the_kalman_filter(name, is_stepped):
    drift, diffusion, initial, law = LINEAR[name]
    exact = model = jf.Model(
        jf.LinearSDE(drift=drift, diffusion=diffusion, initial=initial), jf.Sampled(law)
    )
    if is_stepped:
        signal = jf.JumpDiffusion(drift=lambda x: drift @ x, diffusion=diffusion, initial=initial)
        model = jf.Model(signal, jf.Sampled(law))
    values = exact.simulate(TIMES, rng=1).data.values.copy()
    values[(2, 0)[: values.ndim]] = np.nan
    data, at = jf.Samples(TIMES, values), np.sort([*TIMES, 0.5, 1.2, 2.5])
    expected = jf.filter(exact, data, at=at)
    assert_filter(
        filter_runs(model, data, FEW, at=at),
        2e-3 if is_stepped else 1e-7,
        loglik=expected.loglik,
        mean=expected.mean,
        cov=expected.cov,
    )
    at = at[:-1]
    smoothed = [jf.smooth(model, data, FEW, at=at, rng=k).mean for k in range(16)]
    assert_mean(smoothed, jf.smooth(exact, data, at=at).mean, 0.3, 1e-7)


SCALAR = {
    "merton": jf.Merton(
        drift=0.1, sigma=0.3, jump_rate=1, log_jump=jf.Normal(0, 0.5), initial=jf.Uniform(1, 2)
    ),
    "rare jumps": jf.Merton(
        drift=0, sigma=0.02, jump_rate=0.5, log_jump=jf.Normal(0, 0.3), initial=1
    ),
    "kou": jf.Levy(sigma=0.3, jump_rate=2, jump=jf.DoubleExponential(0.3, 4, 2)),
    "reverting": jf.OrnsteinUhlenbeck(
        reversion=2, sigma=0.3, jump_rate=1.5, jump=jf.Normal(0.5, 1), initial=0
    ),
    "shots": jf.OrnsteinUhlenbeck(
        reversion=1, sigma=0.4, jump_rate=4, jump=jf.Exponential(2), initial=0
    ),
}


@pytest.mark.parametrize("name", SCALAR)
def test_jumps_match_the_transition_densities(name):
    model = jf.Model(SCALAR[name], jf.Sampled(lambda x: x))
    data = model.simulate(TIMES, rng=5).data
    expected = jf.filter(model, data, jf.Exact(), jumps=True)
    results = filter_runs(model, data, jumps=True)
    assert_filter(
        results, 1e-4, loglik=expected.loglik, jump_prob=expected.jump_prob, mean=data.values
    )
    assert np.std([x.loglik for x in results]) < 0.3


def test_a_bridge_of_fellers_diffusion():
    signal = jf.JumpDiffusion(drift=lambda x: 2 * (1 - x), diffusion=np.sqrt, initial=1)
    model = jf.Model(signal, jf.Sampled(np.log))
    data = model.simulate(np.arange(21) / 5, rng=0).data
    values, scale = np.exp(data.values), -np.expm1(-0.4) / 8
    logs = stats.ncx2.logpdf(values[1:], 8, values[:-1] * np.exp(-0.4) / scale, scale=scale)
    assert_filter(filter_runs(model, data, FEW), loglik=logs.sum() + data.values[1:].sum())


def test_regimes_of_merton():
    rates = np.array([[-1, 1], [2, -2]])
    regimes = [
        jf.Merton(drift=0.1, sigma=0.2),
        jf.Merton(drift=-0.2, sigma=0.4, jump_rate=3, log_jump=jf.Normal(-0.1, 0.3)),
    ]
    model = jf.Model(
        jf.Switching(jf.MarkovChain(rates), regimes, initial=10), jf.Sampled(lambda x: x)
    )
    data = model.simulate(np.arange(21) / 4, rng=0).data

    def exponents(u):
        return 0.08j * u - 0.02 * u * u, -0.28j * u - 0.08 * u * u + 3 * (
            fourier.normal(-0.1, 0.3)(u) - 1
        )

    logs = np.log(data.values)
    loglik, probs = fourier.switching_loglik(
        rates, [2 / 3, 1 / 3], exponents, np.diff(logs), 0.25, 80
    )
    results = filter_runs(model, data)
    assert_filter(results, loglik=loglik - logs[1:].sum())
    assert_mean([x.probs[-1] for x in results], probs)


def test_a_log_variance_with_leverage():
    """The shared noise is no fixed multiple of the hidden one. The oracle takes small steps."""
    signal = jf.JumpDiffusion(
        drift=lambda x: [0, -x.h],
        diffusion=lambda x: [[-0.6 * np.exp(x.h / 2), 0.8 * np.exp(x.h / 2)], [1, 0]],
        initial={"y": 0, "h": 0},
    )
    generator, (h, mean, variance) = np.random.default_rng(0), np.zeros((3, 200_000))
    for _ in range(250):
        shock = generator.normal(0, 0.002**0.5, len(h))
        mean += -0.6 * np.exp(h / 2) * (shock + (shock**2 - 0.002) / 4)
        variance, h = variance + 0.64 * np.exp(h) * 0.002, h * (1 - 0.002) + shock
    weights = stats.norm.pdf(-1.5, mean, np.sqrt(variance))
    results = filter_runs(
        jf.Model(signal, jf.Sampled(lambda x: x.y)), jf.Samples([0.5], [-1.5], start=0)
    )
    error = 4 * weights.std() / weights.mean() / len(h) ** 0.5
    assert_filter(results, error, loglik=np.log(weights.mean()))
    assert_mean([x["h"].mean[0] for x in results], np.average(h, weights=weights), 0.3, error)


@pytest.mark.parametrize(
    "model", [heston(in_logs=False), jf.Model(SCALAR["reverting"], jf.Sampled(lambda x: x))]
)
def test_chunks_give_the_same_as_one_call(model):
    data, method = model.simulate(TIMES, rng=0).data, jf.Particles(1500, max_step=0.05)
    whole, online = (
        jf.filter(model, data, method, rng=3, threads=2),
        jf.Filter(model, method, rng=3),
    )
    for own in slice(0, 1), slice(1, 2), slice(2, 3), slice(3, 6):
        assert online.update(jf.Samples(TIMES[own], data.values[own])).mean == pytest.approx(
            whole.mean[own]
        )
        online = pickle.loads(pickle.dumps(online))
    assert online.loglik == pytest.approx(whole.loglik)


def test_a_forecast_of_a_price_has_its_moments():
    online = jf.Filter(heston(in_logs=False), quantiles=[0.1], rng=0)
    online.update(jf.Samples([0], [1.0]))
    prices = (
        heston(in_logs=False)
        .signal.simulate([0, 0.5], 200_000, rng=0, max_step=0.01)
        .values[:, 1, 0]
    )
    found = online.predict([0.5])["S"]
    expected = [np.exp(0.025), prices.std(), np.quantile(prices, 0.1)]
    assert [found.mean[0], found.std[0], found.quantiles[0, 0]] == pytest.approx(
        expected, abs=0.012
    )


def test_residuals_pass_heston_and_refute_a_wrong_variance():
    data = heston(xi=0.3).simulate(np.arange(600) / 50, rng=0).data
    right, wrong = (
        jf.filter(heston(theta=x, xi=0.3), data, FEW, rng=0).residuals() for x in (0.04, 0.6)
    )
    assert right.pvalue > 0.01 > 100 * wrong.pvalue
    assert np.nanmax(np.abs(right.values)) < 5


@pytest.mark.parametrize(
    ("signal", "values"),
    [
        (jf.Levy(jump_rate=1, jump=jf.Normal(0, 1)), [0.3]),
        (jf.JumpDiffusion(drift=np.cos, diffusion=0, initial=0), [0.3]),
        (jf.Levy(sigma=[[1], [2]], jump_rate=1, jump=[1, 2], initial=[0, 0]), [[0.3, 0.5]]),
        (jf.Stepped(lambda x: jf.Normal(x, 1), dt=1, initial=0), [0.3]),
    ],
)
def test_data_without_a_density_is_not_blamed(signal, values):
    with pytest.raises(jf.ModelError, match="no density under this model at time 1"):
        jf.loglik(
            jf.Model(signal, jf.Sampled(lambda x: x)), jf.Samples([1], values, start=0), rng=0
        )


def test_what_cannot_be_inverted_or_hit_is_refused():
    signal, data = (
        jf.JumpDiffusion(drift=lambda x: -(x**3), diffusion=1, initial=0),
        jf.Samples([1], [0.3], start=0),
    )
    with pytest.raises(jf.ModelError, match="transform the data"):
        jf.filter(jf.Model(signal, jf.Sampled(np.sin)), data)
    with pytest.raises(jf.ModelError, match="leave out proposal"):
        jf.filter(jf.Model(signal, jf.Sampled(lambda x: x)), data, jf.Particles(proposal="prior"))
