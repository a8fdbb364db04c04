"""The extended Kalman filter, against the exact one, SciPy's integrators and a plain loop."""

import pickle

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

import jumpfilter as jf
from cases import range_and_bearing

EXTENDED = jf.ExtendedKalman()
TIMES = np.cumsum([0, 0.3, 0.5, 0.1, 0.8, 0.4])


def solve(drift, start, times, **options):
    span = times[0], times[-1]
    return integrate.solve_ivp(
        lambda t, x: drift(x, t),
        span,
        start,
        t_eval=times,
        **{"rtol": 1e-11, "atol": 1e-14, "method": "LSODA"} | options,
    ).y.T


@pytest.mark.parametrize("unit", [1, 1e-6, 1e6])
@pytest.mark.parametrize("sd", [0, 0.3])
def test_a_linear_model_gets_the_kalman_filter_and_smoother(unit, sd):
    drift, initial = np.array([[0, 1], [-4, -0.3]]) / unit, jf.Normal([0, 1], [1, 1])
    signal = jf.LinearSDE(drift=drift, diffusion=[0, unit**-0.5], initial=initial)
    channels = {
        "y": jf.Sampled(lambda x: jf.Normal(x[0], sd), reset=0),
        "z": jf.WhiteNoise([[0, 1]], unit**0.5),
    }
    model = jf.Model(signal, channels)
    data, at = model.simulate(TIMES * unit, rng=0).data, np.linspace(0, 2, 9) * unit
    for verb in jf.filter, jf.smooth:
        found, expected = (verb(model, data, method, at=at) for method in (EXTENDED, jf.Exact()))
        assert found.loglik == pytest.approx(expected.loglik, abs=1e-6)
        assert found.mean == pytest.approx(expected.mean, abs=1e-6)
        assert found.cov == pytest.approx(expected.cov, abs=1e-6)
    found, expected = (jf.filter(model, data, x).residuals()["y"].values for x in (EXTENDED, None))
    assert found == pytest.approx(expected, abs=1e-6)


def test_range_and_bearing():
    assert jf.loglik(*range_and_bearing(), EXTENDED) == pytest.approx(154.5547, abs=1e-4)


def test_a_pendulum_with_jumps_matches_a_plain_loop():
    signal = jf.JumpDiffusion(
        drift=lambda x: [x.speed, -4 * np.sin(x.angle)],
        diffusion=lambda x: [0, 0.3 * np.cos(x.angle)],
        jump_rate=lambda x: 1 + x.angle**2,
        jump={"speed": jf.Uniform(0, 0.3)},
        initial={"angle": jf.Normal(1, 0.2), "speed": 0},
    )
    model = jf.Model(signal, jf.Sampled(lambda x: jf.Normal(np.sin(x.angle), 0.05)))
    data = model.simulate(TIMES, rng=0).data

    def moments(y, t):
        (angle, speed), cov, rate = y[:2], y[2:].reshape(2, 2), 1 + y[0] ** 2
        slopes = np.array([[0, 1], [-4 * np.cos(angle) + 0.3 * angle, 0]])
        noise = np.diag([0, 0.09 * np.cos(angle) ** 2 + 0.03 * rate])
        return [
            speed,
            -4 * np.sin(angle) + 0.15 * rate,
            *(slopes @ cov + cov @ slopes.T + noise).flat,
        ]

    mean, cov, loglik = np.array([1.0, 0]), np.diag([0.04, 0]), 0
    for k, y in enumerate(data.values):
        if k:
            end = solve(moments, [*mean, *cov.flat], TIMES[k - 1 : k + 1])[-1]
            mean, cov = end[:2], end[2:].reshape(2, 2)
        point = mean
        for _ in range(200):
            h = np.array([np.cos(point[0]), 0])
            total, surprise = h @ cov @ h + 0.0025, y - np.sin(point[0]) - h @ (mean - point)
            point = mean + cov @ h * surprise / total
        loglik += stats.norm.logpdf(surprise, 0, total**0.5)
        mean, cov = point, cov - np.outer(cov @ h, cov @ h) / total
    result = jf.filter(model, data, EXTENDED)
    assert result.loglik == pytest.approx(loglik, abs=1e-6)
    assert [*result.mean[-1], *result.cov[-1].flat] == pytest.approx([*mean, *cov.flat], abs=1e-7)


def robertson(x, t):
    fast = 1e4 * x[1] * x[2] - 0.04 * x[0]
    return [fast, -fast - 3e7 * x[1] ** 2, 3e7 * x[1] ** 2]


EQUATIONS = {
    "robertson": (robertson, [1, 0, 0], np.append(0, np.geomspace(1e-4, 1e6, 11))),
    "van der pol": (
        lambda x, t: [x[1], 1e3 * (1 - x[0] ** 2) * x[1] - x[0]],
        [2, 0],
        np.arange(5) * 500,
    ),
    "forced and stiff": (lambda x, t: [-1e6 * (x[0] - np.cos(t))], [0], TIMES),
    "a long chain": (lambda x, t: [-x[0], *(x[:-1] - x[1:])], np.eye(12)[0], np.arange(4) * 4),
    "a root at zero": (lambda x, t: [1 - np.sqrt(x[0])], [0], TIMES),
}


@pytest.mark.parametrize("name", EQUATIONS)
def test_a_signal_with_no_randomness_is_solved_as_an_equation(name):
    drift, start, times = EQUATIONS[name]
    model = jf.Model(
        jf.JumpDiffusion(drift=drift, diffusion=0, initial=start),
        jf.Sampled(lambda x: jf.StudentT(4, x[0], 1)),
    )
    result, expected = (
        jf.smooth(model, jf.Samples(times, 0 * times), EXTENDED),
        solve(drift, start, times),
    )
    assert result.mean == pytest.approx(expected, rel=2e-6, abs=1e-11) and not result.cov.any()
    assert result.loglik == pytest.approx(stats.t.logpdf(expected[:, 0], 4).sum(), abs=1e-6)


def test_no_step_passes_over_a_pulse():
    signal = jf.JumpDiffusion(
        drift=lambda x, t: np.exp(-(((t - 37.3) / 0.01) ** 2)) + (t > 90), diffusion=0, initial=0
    )
    result = jf.filter(
        jf.Model(signal, jf.Sampled(jf.Normal(0, 1))), jf.Samples([0, 100], [0, 0]), EXTENDED
    )
    assert result.mean[-1] == pytest.approx(10 + 0.01 * np.sqrt(np.pi), abs=1e-7)


def test_an_epidemic_equation_is_fitted_to_incidence():
    def build(beta, gamma):
        def drift(x):
            new = beta * x.S * x.I / 1000
            return {"S": -new, "I": new - gamma * x.I, "cases": new}

        signal = jf.JumpDiffusion(drift=drift, diffusion=0, initial={"S": 995, "I": 5, "cases": 0})
        return jf.Model(signal, jf.Sampled(lambda x: jf.Poisson(x.cases), reset="cases"))

    def means(beta, gamma):
        path = solve(
            lambda x, t: [-beta * x[0] * x[1] / 1000, (beta * x[0] / 1000 - gamma) * x[1]],
            [995, 5],
            np.arange(21),
        )
        return -np.diff(path[:, 0])

    counts = np.random.default_rng(0).poisson(means(1, 0.4))
    best = optimize.minimize(
        lambda p: -stats.poisson.logpmf(counts, means(*p)).sum(),
        [1, 0.4],
        method="Nelder-Mead",
        options={"xatol": 1e-7},
    )
    fit = jf.fit(
        build,
        jf.Samples(np.arange(1, 21), counts, start=0),
        {"beta": jf.Positive(2), "gamma": jf.Positive(1)},
    )
    assert isinstance(fit.method, jf.ExtendedKalman) and fit.converged
    assert [fit.loglik, *fit.params.values()] == pytest.approx([-best.fun, *best.x], abs=1e-4)


def test_events_and_counts_of_a_known_rate():
    model = jf.Model(
        jf.JumpDiffusion(drift=lambda x: -x, diffusion=0, initial=9), jf.PointProcess(lambda x: x)
    )
    events, edges = jf.Events([0.1, 0.5, 2], start=0, end=3), np.array([0, 1, 3])
    result = jf.filter(model, events, EXTENDED)
    assert result.loglik == pytest.approx(3 * np.log(9) - 2.6 + 9 * np.expm1(-3))
    assert result.intensity == pytest.approx(9 * np.exp(-result.times))
    expected = stats.poisson.logpmf([2, 1], -9 * np.diff(np.exp(-edges))).sum()
    assert jf.loglik(model, events.binned(edges), EXTENDED) == pytest.approx(expected)


@pytest.mark.parametrize("kind", ["counts", "events"])
def test_data_that_is_not_normal_comes_close_to_the_grid(kind):
    observation = (
        jf.Sampled(lambda x: jf.Poisson(x)) if kind == "counts" else jf.PointProcess(lambda x: x)
    )
    model = jf.Model(jf.OrnsteinUhlenbeck(reversion=1, level=100, sigma=10), observation)
    data = model.simulate(np.arange(11) / 2, rng=0).data
    found, expected = (jf.filter(model, data, x, at=np.arange(6)) for x in (EXTENDED, jf.Grid()))
    assert found.loglik == pytest.approx(expected.loglik, abs=0.1)
    assert np.all(abs(found.mean - expected.mean) < 0.15 * expected.std)


def test_reactions_and_merton_have_their_exact_moments():
    nothing, data = jf.Sampled(jf.Normal(0, 1)), jf.Samples([0, 1], [0, 0])
    births = jf.filter(
        jf.Model(jf.Reactions({"-> X": 50, "X ->": 1}, initial={"X": 10}), nothing), data, EXTENDED
    )
    kept = np.exp(-1)
    assert [births.mean[1, 0], births.var[1, 0]] == pytest.approx(
        [50 - 40 * kept, (50 + 10 * kept) * (1 - kept)]
    )
    signal = jf.OrnsteinUhlenbeck(reversion=2, jump_rate=3, jump=jf.Exponential(2))
    found = jf.filter(jf.Model(signal, nothing), data, EXTENDED)
    assert [found.mean[1], found.var[1]] == pytest.approx([signal.mean(1), signal.cov(1)])
    signal = jf.Merton(drift=0.1, sigma=0.01, jump_rate=3, log_jump=jf.Normal(0.01, 0.02))
    assert jf.filter(jf.Model(signal, nothing), data, EXTENDED).mean[1] == pytest.approx(
        signal.mean(1)
    )


def test_chunks_give_the_same_as_one_call():
    model, data = range_and_bearing()
    online = jf.Filter(model, EXTENDED)
    for own in slice(0, 1), slice(1, 30), slice(30, None):
        online.update(jf.Samples(data.times[own], data.values[own]))
        online = pickle.loads(pickle.dumps(online))
    assert online.loglik == pytest.approx(jf.loglik(model, data, EXTENDED), abs=1e-9)


@pytest.mark.parametrize(
    ("signal", "message"),
    [
        (
            jf.JumpDiffusion(drift=lambda x: x * x, diffusion=0, initial=1),
            "beyond t = (1|0.99).*explodes",
        ),
        (jf.MarkovChain([[0, 1], [1, 0]]), "far from normal"),
        (jf.Stepped(lambda x: x, dt=1, initial=0), "moves in steps"),
        (jf.Levy(jump_rate=1, jump=jf.StudentT(2, 0, 1)), "variance"),
    ],
)
def test_what_it_cannot_follow_is_refused(signal, message):
    with pytest.raises(jf.ModelError, match=message):
        jf.filter(
            jf.Model(signal, jf.Sampled(lambda x: jf.Normal(x, 1))),
            jf.Samples([0, 2], [1, 1]),
            EXTENDED,
        )


@pytest.mark.parametrize("end", [2, 24, 2400])
@pytest.mark.parametrize(
    "drift",
    [
        lambda x: -(x**8) / (1e-8 + x**8),
        lambda x: -special.expit(100 * x),
        lambda x: -np.minimum(1, 10 * x),
        lambda x: np.where(x > 0.5, -1, -0.2),
    ],
)
def test_a_drift_that_is_flat_at_first_is_followed_by_default(drift, end):
    model = jf.Model(
        jf.JumpDiffusion(drift=drift, diffusion=0, initial=1), jf.Sampled(lambda x: jf.Normal(x, 1))
    )
    right = solve(lambda x, t: drift(x), [1.0], [0, 0.4, end], first_step=1e-3, max_step=0.05)[-1]
    assert jf.filter(model, jf.Samples([end], [0], start=0)).mean == pytest.approx(right, abs=1e-6)


def test_a_drift_may_stop_at_zero():
    signal = jf.JumpDiffusion(drift=lambda x: -1 if x > 0 else 0, diffusion=0, initial=1)
    model = jf.Model(signal, jf.Sampled(lambda x: jf.Normal(x, 1)))
    found = jf.filter(model, jf.Samples([0.7, 5], [0, 0], start=0), EXTENDED)
    assert found.mean == pytest.approx([0.3, 0], abs=1e-8)


def test_a_mean_below_zero_adds_no_noise_through_a_root():
    signal = jf.JumpDiffusion(drift=0, diffusion=np.sqrt, initial=jf.Normal(1, 1))
    model = jf.Model(signal, jf.Sampled(lambda x: jf.Normal(x, 1)))
    found = jf.filter(model, jf.Samples([0], [-3]), EXTENDED, at=[1])
    assert [*found.mean, *found.var] == pytest.approx([-1, 0.5])
