"""The Kalman-Bucy filter, against dense Gaussian calculations and closed forms."""

import itertools

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, linalg, stats

import jumpfilter as jf
from cases import CASES
from checks import assert_filter, assert_mean, filter_runs
from oracles import kalman, linear_transition

NAN = np.nan
UNIT_NOISE = jf.Sampled(lambda x: jf.Normal(x, 1))
BROWNIAN = jf.Levy(sigma=1, initial=jf.Normal(0, 1))


@pytest.mark.parametrize("name", "AF")
def test_the_linear_cases_have_their_reference_values(name):
    case = CASES[name]
    result = jf.filter(case.model, case.data)
    assert isinstance(result.method, jf.Exact)
    assert (result.loglik, result.mean[-1], result.var[-1]) == pytest.approx(case[2:], abs=5e-9)
    assert jf.loglik(case.model, case.data) == result.loglik


def test_the_limit_of_case_a_solves_equations_9_and_10():
    model, times = CASES["A"].model, np.linspace(0, 2, 20_001)
    result = jf.filter(model, jf.Increments.from_path(times, times))
    assert (result.mean[-1], result.var[-1]) == pytest.approx((0.29204505, 0.41590990), abs=5e-9)

    def change(_, y):
        return [-y[0] + y[1] * (1 - y[0]), 1 - 2 * y[1] - y[1] ** 2]

    solved = integrate.solve_ivp(
        change, (0, 2), [0, 1], t_eval=times[1::997], rtol=1e-12, atol=1e-14
    )
    np.testing.assert_allclose([result.mean[::997], result.var[::997]], solved.y, atol=1e-8)
    np.testing.assert_allclose(model.riccati(solved.t), solved.y[1], atol=1e-10)
    assert model.riccati([0, np.inf]) == pytest.approx([1, np.sqrt(2) - 1], abs=1e-14)


def test_riccati_in_two_dimensions():
    drift, h = np.array([[0.0, 1], [0, 0.3]]), np.array([[1.0, 0]])
    signal = jf.LinearSDE(drift=drift, diffusion=[0, 2], initial=jf.Normal([0, 0], 3))
    model = jf.Model(signal, jf.WhiteNoise(h, 0.1))
    steady = linalg.solve_continuous_are(drift.T, h.T, np.diag([0, 4.0]), 0.01)
    np.testing.assert_allclose(model.riccati([1e6, np.inf]), [steady, steady], rtol=1e-9)
    static = jf.Model(jf.Levy(initial=jf.Normal(0, 1)), jf.WhiteNoise())
    assert static.riccati([3, np.inf]) == pytest.approx([0.25, 0], abs=1e-15)
    with pytest.raises(jf.ModelError, match="no steady state"):
        jf.Model(BROWNIAN, jf.WhiteNoise(0)).riccati(np.inf)
    with pytest.raises(jf.ModelError, match="Sampled is not WhiteNoise"):
        jf.Model(BROWNIAN, UNIT_NOISE).riccati(1)


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 10**6), st.integers(1, 5), st.integers(1, 3), st.integers(1, 2))
def test_random_models_against_one_dense_gaussian(seed, d, k, j):
    """The state and the integral of h at all times are jointly normal; condition on the data."""
    rng = np.random.default_rng(seed)
    drift, mix, offset = (
        rng.normal(size=(d, d)) / 2 - np.eye(d) / 2,
        rng.normal(size=(d, rng.integers(1, d + 1))),
        rng.normal(size=d),
    )
    mean, root = rng.normal(size=d), rng.normal(size=(d, d))
    h, sigma, g, noise = (
        rng.normal(size=(j, d)),
        rng.normal(size=(j, j)) + 2 * np.eye(j),
        rng.normal(size=(k, d)),
        rng.normal(size=(k, k + 1)),
    )
    times = np.sort(np.append(0, rng.uniform(0, 3, 8)))
    edges, visits = [1, 3, 4, 7], [0, 2, 4, 4, 8]

    size = d + j + 1  # with the integrals and a constant
    wide = np.zeros((size, size))
    wide[:d, :d], wide[:d, -1], wide[d:-1, :d] = drift, offset, h
    means = [np.concatenate([mean, np.zeros(j), [1]])]
    joint = linalg.block_diag(root @ root.T, np.zeros((j + 1, j + 1)))
    for gap in np.diff(times):
        matrix, cov = linear_transition(
            wide, linalg.block_diag(mix @ mix.T, np.zeros((j + 1, j + 1))), gap
        )
        last = matrix @ joint[-size:]
        joint = np.block([[joint, last.T], [last, last[:, -size:] @ matrix.T + cov]])
        means.append(matrix @ means[-1])
    pick = np.eye(len(joint)).reshape(len(times), size, -1)
    reads = np.vstack(
        [*np.diff(pick[edges, d:-1], axis=0), *(g @ pick[i, :d] + pick[i, -1] for i in visits)]
    )
    errors = [sigma @ sigma.T * width for width in np.diff(times[edges])] + [noise @ noise.T] * 5
    y = np.where(rng.random(len(reads)) < 0.25, NAN, rng.normal(size=len(reads)))
    seen, means = ~np.isnan(y), np.concatenate(means)
    spread = (reads @ joint @ reads.T + linalg.block_diag(*errors))[np.ix_(seen, seen)]
    gain = np.linalg.solve(spread, reads[seen] @ joint @ pick[-1, :d].T).T

    signal = jf.LinearSDE(
        drift=drift,
        diffusion=mix,
        offset=offset,
        initial=jf.MultivariateNormal(mean, root @ root.T),
    )
    channels = {
        "z": jf.WhiteNoise(h, sigma),
        "y": jf.Sampled(lambda x: jf.MultivariateNormal(g @ x + 1, noise @ noise.T)),
    }
    data = {
        "z": jf.Increments(times[edges], y[: 3 * j].reshape(3, j)),
        "y": jf.Samples(times[visits], y[3 * j :].reshape(5, k)),
    }
    result = jf.filter(jf.Model(signal, channels), data, jf.Exact())
    surprise, last = (y - reads @ means)[seen], pick[-1, :d]
    assert result.loglik == pytest.approx(
        stats.multivariate_normal(cov=spread).logpdf(surprise), rel=1e-8
    )
    np.testing.assert_allclose(result.mean[-1], last @ means + gain @ surprise, atol=1e-8)
    np.testing.assert_allclose(
        result.cov[-1], last @ joint @ last.T - gain @ spread @ gain.T, atol=1e-8
    )
    np.testing.assert_allclose(signal.mean(times[-1]), last @ means, atol=1e-11)
    np.testing.assert_allclose(
        signal.cov(times[3], times[-1]), pick[3, :d] @ joint @ last.T, atol=1e-10
    )


@pytest.mark.parametrize(
    ("signal", "observation", "data", "mean", "var", "loglik"),
    [
        (jf.Levy(), UNIT_NOISE, jf.Samples([0], [1000]), 0, 0, -500000.919),
        (
            BROWNIAN,
            jf.Sampled(lambda x: [jf.Normal(x, 1)] * 2),
            jf.Samples([0], [[1, NAN]]),
            0.5,
            0.5,
            -1.5155,
        ),
        (BROWNIAN, UNIT_NOISE, jf.Samples([3, 3], [1, 1]), 2 / 3, 1 / 3, -2.7205),
        (BROWNIAN, UNIT_NOISE, jf.Samples([1], [1], start=0), 2 / 3, 2 / 3, -1.6349),
        (BROWNIAN, UNIT_NOISE, jf.Samples([1], [1]), 1 / 2, 1 / 2, -1.5155),
    ],
)
def test_small_hard_inputs_have_their_closed_forms(signal, observation, data, mean, var, loglik):
    result = jf.filter(jf.Model(signal, observation), data, jf.Exact())
    assert (result.mean[-1], result.var[-1]) == pytest.approx((mean, var))
    assert result.loglik == pytest.approx(loglik, abs=5e-4)


def test_a_vague_prior_and_sharp_data_keep_the_covariance_right():
    signal = jf.LinearSDE(drift=[[0, 1], [0, 0]], diffusion=0, initial=jf.Normal([0, 0], 1e4))
    times = np.arange(1000)
    model = jf.Model(signal, jf.Sampled(lambda x: jf.Normal(x[0], 1e-4)))
    result = jf.filter(model, jf.Samples(times, 3 + 2 * times))
    assert np.array_equal(result.cov, result.cov.transpose(0, 2, 1))
    assert np.linalg.eigvalsh(result.cov).min() > 0
    for n in (2, 3, 1000):  # a straight line by least squares
        design = np.column_stack([np.ones(n), times[:n] - times[n - 1]])
        np.testing.assert_allclose(
            result.cov[n - 1], 1e-8 * np.linalg.inv(design.T @ design), rtol=1e-7
        )
    assert result.mean[-1] == pytest.approx([2001, 2], abs=1e-9)


def test_singular_noise_pins_the_state():
    exact = jf.Model(BROWNIAN, jf.Sampled(lambda x: x))
    result = jf.filter(exact, jf.Samples([0, 2, 2], [1, 0, 0]))
    assert (*result.mean, *result.var) == (1, 0, 0, 0, 0, 0)
    assert result.loglik == pytest.approx(stats.norm.logpdf([1, 1], 0, [1, 2**0.5]).sum())
    with pytest.raises(jf.ImpossibleData, match="index 2"):
        jf.filter(exact, jf.Samples([0, 2, 2], [1, 0, 0.1]))
    with pytest.warns(jf.AccuracyWarning, match="reset"):
        assert jf.filter(exact, jf.Samples([2, 2], [0, 0.1]), on_impossible="reset").mean[-1] == 0.1

    shared = jf.Sampled(
        lambda x: jf.MultivariateNormal([x, 3 * x, 0.1 * x], np.outer([1, 1, 0.1], [1, 1, 0.1]))
    )
    result = jf.filter(jf.Model(BROWNIAN, shared), jf.Samples([0], [[0.7, 1.1, 0.07]]))
    assert (result.mean[0], result.var[0]) == pytest.approx((0.2, 0))
    assert result.loglik == pytest.approx(stats.norm.logpdf([0.2, 0.5]).sum() - np.log(2))

    result = jf.filter(jf.Model(BROWNIAN, jf.WhiteNoise(sigma=0)), jf.Increments([0, 1], [1]))
    assert (result.mean[0], result.var[0]) == pytest.approx((9 / 8, 2 - 27 / 16))


@pytest.mark.parametrize("gap", [1e-12, 1e-3, 0.7, 1e3, 1e9])
@pytest.mark.parametrize("fast", [3, 1e8])
def test_stiff_drifts_and_long_gaps_against_60_digits(fast, gap):
    drift = np.array([[-fast, fast], [0, -0.5]])
    signal = jf.LinearSDE(drift=drift, diffusion=[1, 2], offset=[0, 1], initial=[1, 5])
    result = jf.filter(jf.Model(signal, UNIT_NOISE), jf.Samples([], [], start=0), at=gap)
    with mpmath.workdps(60):
        rates, vectors = (
            [mpmath.mpf(fast), mpmath.mpf(0.5)],
            mpmath.matrix([[1, mpmath.mpf(fast) / (fast - 0.5)], [0, 1]]),
        )
        noise = vectors**-1 * mpmath.diag([1, 4]) * (vectors**-1).T
        grown = mpmath.matrix(
            [
                [
                    -noise[i, j]
                    * mpmath.expm1(-(rates[i] + rates[j]) * gap)
                    / (rates[i] + rates[j])
                    for j in (0, 1)
                ]
                for i in (0, 1)
            ]
        )
        decay = vectors * mpmath.diag([mpmath.exp(-rate * gap) for rate in rates]) * vectors**-1
        cov, mean = (vectors * grown * vectors.T).tolist(), list(decay * mpmath.matrix([-1, 3]) + 2)
    np.testing.assert_allclose(result.cov[0], np.array(cov, dtype=float), rtol=1e-10)
    np.testing.assert_allclose(result.mean[0], np.array(mean, dtype=float), rtol=1e-10)


def test_covariates_in_every_term_match_an_ode():
    ramp = jf.Covariate([0, 0.7, 1.6, 3], [0, 2, -1, 1])
    switch = jf.Covariate([0, 1.2], [1, 2], kind="previous")
    signal = jf.JumpDiffusion(
        drift=lambda x, t: ramp(t) - switch(t) * x,
        diffusion=lambda x, t: switch(t) / 2,
        initial=jf.Normal(1, 1),
    )
    channels = {
        "z": jf.WhiteNoise(lambda x, t: switch(t) * x + t, 0.5),
        "y": jf.Sampled(lambda x, t: jf.Normal(np.cos(t) * x + ramp(t), 1 + t / 2)),
    }
    data = {"z": jf.Increments([0, 2], [3]), "y": jf.Samples([2, 3], [1, 0])}

    def change(t, y):
        a, p = np.array([[-switch(t), 0], [switch(t), 0]]), y[2:].reshape(2, 2)
        spread = a @ p + p @ a.T + np.diag([switch(t) ** 2 / 4, 0])
        return np.concatenate([a @ y[:2] + [ramp(t), t], spread.ravel()])

    def advance(y, edges):
        for span in itertools.pairwise(edges):
            y = integrate.solve_ivp(
                change, np.add(span, [1e-13, -1e-13]), y, "DOP853", rtol=1e-12, atol=1e-13
            ).y[:, -1]
        return y

    y, loglik = advance(np.array([1.0, 0, 1, 0, 0, 0]), [0, 0.7, 1.2, 1.6, 2]), 0
    for h, value, variance, edges in [
        ([0, 1], 3, 0.5, []),
        ([np.cos(2), 0], 1 - ramp(2), 4, []),
        ([np.cos(3), 0], -1, 6.25, [2, 3]),
    ]:
        y = advance(y, edges)
        cross = y[2:].reshape(2, 2) @ h
        spread, surprise = cross @ h + variance, value - y[:2] @ h
        loglik += stats.norm.logpdf(surprise, 0, np.sqrt(spread))
        y = y + np.concatenate([cross * surprise, -np.outer(cross, cross).ravel()]) / spread
    model = jf.Model(signal, channels)
    for result in jf.filter(model, [data, data], jf.Exact()):
        assert (result.loglik, result.mean[-1], result.var[-1]) == pytest.approx(
            (loglik, y[0], y[2]), abs=1e-9
        )
    assert_filter(filter_runs(model, data), loglik=loglik, mean=result.mean, var=result.var)


def test_innovations_are_white_and_give_the_likelihood():
    signal = jf.LinearSDE(
        drift=[[-0.3, 2], [-2, -0.3]], diffusion=[0, 1], offset=[1, 0], initial="stationary"
    )
    times = np.cumsum(np.random.default_rng(0).exponential(size=20_000))
    for observation in (
        jf.WhiteNoise(sigma=[[1, 0], [0.5, 0.5]]),
        jf.Sampled(lambda x: jf.Normal(x, [0.3, 1])),
    ):
        model = jf.Model(signal, observation)
        data = model.simulate(
            times[: 1000 if isinstance(observation, jf.WhiteNoise) else None], rng=1
        ).data
        result = jf.filter(model, data)
        roots = np.linalg.cholesky(result.innovation_cov)
        white = np.linalg.solve(roots, result.innovations[..., None])[..., 0]
        assert_mean(white[:, :, None] * white[:, None], np.eye(2))
        assert_mean(white[1:, :, None] * white[:-1, None], 0)
        log_sizes = np.log(np.diagonal(roots, axis1=1, axis2=2))
        assert result.loglik == pytest.approx(np.sum(stats.norm.logpdf(white) - log_sizes))


def test_an_increment_spans_a_gap_in_the_path():
    z = np.array([[0, NAN], [NAN, 0], [0.5, 0.4], [NAN, NAN], [1.2, -0.5]])
    model = jf.Model(jf.OrnsteinUhlenbeck(reversion=[1, 1]), jf.WhiteNoise(sigma=0.5))
    result = jf.filter(model, jf.Increments.from_path(range(5), z))
    first = kalman(-1, 1, 0, 0.5, 1, 0.25, [0, 2, 4], [0.5, 0.7], integrated=True)
    second = kalman(-1, 1, 0, 0.5, 1, 0.25, [1, 2, 4], [0.4, -0.9], integrated=True)
    assert result.loglik == pytest.approx(first[2] + second[2])
    np.testing.assert_allclose(result.innovations[:3], [[NAN, NAN], [0.5, 0.4], [NAN, NAN]])


def test_quantiles_and_expectations_are_those_of_the_normal_law():
    signal = jf.Levy(sigma=[[1, 0], [0.5, 0.5]], drift=[1, 0], initial=[0.2, 0])
    expect = {
        "exp": lambda x: np.exp(x[0]),
        "call": lambda x: np.maximum(x[0] - 1, 0),
        "narrow": lambda x: abs(x[0] - 2) < 1e-3,
        "sum": lambda x: np.cos(x[0] + x[1]),
        "order": lambda x: x[0] > x[1],
    }
    data = jf.Samples([], [], start=0)
    result = jf.filter(
        jf.Model(signal, UNIT_NOISE), data, at=[0, 1], quantiles=[0, 0.975], expect=expect
    )
    law = stats.norm(1.2, 1)
    assert result.quantiles[:, :, 0].ravel() == pytest.approx([0.2, 0.2, -np.inf, law.ppf(0.975)])
    assert result.expect["exp"] == pytest.approx(np.exp([0.2, 1.7]), rel=1e-10)
    assert result.expect["call"][1] == pytest.approx(0.2 * law.sf(1) + law.pdf(1), rel=1e-10)
    assert result.expect["narrow"][1] == pytest.approx(law.cdf(2.001) - law.cdf(1.999), rel=1e-10)
    assert result.expect["sum"][1] == pytest.approx(np.cos(1.2) * np.exp(-1.25), rel=1e-10)
    assert result.expect["order"] == pytest.approx([1, stats.norm.cdf(1.2 / 0.5**0.5)], abs=1e-3)


def test_the_same_data_in_seconds_near_1_7e9():
    case, year = CASES["F"], 31_557_600
    signal = jf.Levy(sigma=(1469.1 / year) ** 0.5, initial=jf.Normal(1000, 1000))
    data = jf.Samples(1.7e9 + case.data.times * year, case.data.values)
    assert jf.loglik(jf.Model(signal, case.model.observation), data) == pytest.approx(
        case.loglik, abs=5e-9
    )


def test_particles_agree_on_a_linear_sde_with_an_input():
    signal = jf.LinearSDE(
        drift=[[0, 1], [-2, -1]],
        diffusion=[0, 1],
        offset=lambda t: [0, t],
        initial=jf.Normal([1, 0], 1),
    )
    model = jf.Model(signal, jf.WhiteNoise([[1, 0]], 0.5))
    data = model.simulate([0, 0.4, 1, 2], rng=0).data
    exact = jf.filter(model, data, jf.Exact())
    assert_filter(filter_runs(model, data), loglik=exact.loglik, mean=exact.mean, cov=exact.cov)


def test_an_explosion_is_reported():
    model = jf.Model(jf.LinearSDE(drift=1, diffusion=1, initial=0), UNIT_NOISE)
    with pytest.raises(jf.ModelError, match="overflows after t = 1"):
        jf.loglik(model, jf.Samples([0, 1, 1e4], [0, 0, 0]))


def diffusion(**terms):
    return jf.JumpDiffusion(**{"drift": 0, "diffusion": 1, "initial": 0, **terms})


@pytest.mark.parametrize(
    ("signal", "law", "reason"),
    [
        (jf.Levy(jump_rate=1), UNIT_NOISE.law, "the signal jumps"),
        (jf.Merton(drift=0, sigma=1), UNIT_NOISE.law, "noise depends on its state"),
        (diffusion(drift=np.sin), UNIT_NOISE.law, "drift is not linear"),
        (diffusion(drift=lambda x, t: np.sin(t)), UNIT_NOISE.law, "offset that is curved in time"),
        (
            diffusion(drift=lambda x, t: -t * x),
            UNIT_NOISE.law,
            "coefficients that change continuously",
        ),
        (jf.Levy(initial=jf.Uniform(0, 1)), UNIT_NOISE.law, "initial law is not normal"),
        (BROWNIAN, lambda x: jf.StudentT(3, x, 1), "law is not normal"),
        (BROWNIAN, lambda x: jf.Normal(abs(x), 1), "mean of law is not linear"),
        (BROWNIAN, lambda x: jf.Normal(x, np.exp(x)), "variance of law depends on the state"),
    ],
)
def test_exact_says_what_prevents_it(signal, law, reason):
    model, data = jf.Model(signal, jf.Sampled(law)), jf.Samples([0, 0.1], [0.5, 0.5])
    with pytest.raises(jf.ModelError, match=f"no exact filter: .*{reason}.*Particles"):
        jf.filter(model, data, jf.Exact())
    assert isinstance(jf.filter(model, data, rng=0).method, jf.Particles)
