"""Signals in discrete time, `jf.draw`, and components that are reset."""

import pickle

import numpy as np
import pytest
from scipy import stats

import jumpfilter as jf
from checks import assert_filter, assert_mean, filter_runs, untraceable

NOISY = jf.Sampled(lambda x: jf.Normal(x, 0.5))


def autoregression(rho=0.8, dt=0.1):
    return jf.Stepped(
        lambda x: rho * x + jf.draw(jf.Normal(0, 0.6)), dt=dt, initial=jf.Normal(0, 1)
    )


def test_an_autoregression_has_its_kalman_filter():
    same = jf.OrnsteinUhlenbeck(reversion=(k := -np.log(0.8) / 0.1), sigma=np.sqrt(2 * k))
    data = jf.Model(same, NOISY).simulate(3.7 + np.array([0, 1, 2, 2, 5, 9]) / 10, rng=0).data
    exact = jf.filter(jf.Model(same, NOISY), data)
    assert_filter(
        filter_runs(jf.Model(autoregression(), NOISY), data), loglik=exact.loglik, mean=exact.mean
    )


def test_steps_end_on_their_own_times():
    signal = jf.Stepped(
        lambda x, t: {"steps": x.steps + 1, "last": t}, dt=0.1, initial={"steps": 0, "last": -1}
    )
    path = signal.simulate([0, 0.05, 0.09995, 0.1, 0.1998, 0.9, 0.97])
    assert path["steps"].values.tolist() == [0, 0, 1, 1, 1, 9, 9]
    assert path["last"].values.tolist() == [-1, -1, 0, 0, 0, 0.8, 0.8]


def test_reports_and_chunks_do_not_move_the_steps():
    model, data = (
        jf.Model(autoregression(dt=0.3), NOISY),
        jf.Samples([1.4, 2.05, 3], [1, 0, 2], start=1),
    )
    whole, online = jf.filter(model, data, rng=0), jf.Filter(model, rng=0)
    assert jf.filter(model, data, at=np.linspace(1, 3, 41), rng=0).loglik == pytest.approx(
        whole.loglik
    )
    for k in range(3):
        online.update(jf.Samples(data.times[[k]], data.values[[k]], start=None if k else 1))
        online = pickle.loads(pickle.dumps(online))
    assert online.loglik == pytest.approx(whole.loglik)


@pytest.mark.parametrize("is_binned", [False, True])
def test_events_see_the_state_that_is_held(is_binned):
    model = jf.Model(jf.Stepped(lambda x: x + 1, dt=1, initial=1), jf.PointProcess(lambda x: x))
    events = jf.Events([0.5, 1.2, 2.4], start=0, end=2.5)
    if is_binned:
        expected = stats.poisson.logpmf([2, 1], [2, 2.5]).sum()
        assert jf.loglik(model, events.binned([0, 1.5, 2.5])) == pytest.approx(expected)
    else:
        assert jf.loglik(model, events) == pytest.approx(np.log(6) - 4.5)
        assert_mean([len(model.simulate([0, 2.5], rng=k).data.times) for k in range(200)], 4.5)


def branching(x):
    if x.n == 0:
        return {}
    if jf.draw(jf.Uniform(0, 1)) < 0.25:
        return {"n": 0, "lost": x.lost + x.n}
    moved = jf.draw(jf.Binomial(x.n, 1 / x.n))
    if moved > 1:
        return {"n": x.n - moved, "lost": x.lost + moved}
    return {"n": x.n - 2 * moved + moved, "lost": x.lost + [0, 1][moved]}


def called_back(x):
    moved = jf.draw(jf.Binomial(untraceable(x.n), 0.4))
    return {"n": x.n - moved, "lost": x.lost + moved}


def called_back_for_the_time(x, t):
    moved = jf.draw(jf.Binomial(x.n, 0.4 + 0 * untraceable(t)))
    return {"n": x.n - moved, "lost": x.lost + moved}


def from_scipy(x):
    moved = jf.draw(stats.betabinom(x.n, 2, 3))
    return {"n": x.n - moved, "lost": x.lost + moved}


@pytest.mark.filterwarnings("ignore:this runs slower")
@pytest.mark.parametrize("is_pickled", [False, True])
@pytest.mark.parametrize("step", [branching, called_back, called_back_for_the_time, from_scipy])
def test_one_draw_serves_wherever_it_is_used(step, is_pickled, recwarn):
    signal = jf.Stepped(step, dt=1, initial={"n": 5, "lost": 0})
    signal = pickle.loads(pickle.dumps(signal)) if is_pickled else signal
    values = signal.simulate([0, 1, 2][: 3 - (step is from_scipy)], 3000, rng=0).values
    assert np.all(values.sum(axis=2) == 5) and values[:, 1, 0].std() > 1
    assert_mean(values[:, 1, 0], 3)
    assert step is not branching or not recwarn


def test_draws_in_a_kernel_and_in_a_jump():
    def kernel(x):
        forward = jf.draw(jf.Binomial(1, x[0] / 20))
        return [x[0] + 1 - 2 * forward, x[1] - 1 + 2 * forward]

    values = (
        jf.JumpProcess(rate=20, kernel=kernel, initial=[15, 5])
        .simulate([0, 0.5], 5000, rng=0)
        .values[:, 1]
    )
    assert np.all(values.sum(axis=1) == 20)
    assert_mean(values[:, 0], 10 + 5 * np.exp(-1))
    signal = jf.JumpDiffusion(
        drift=0, diffusion=0, jump_rate=2, jump=lambda x: jf.draw(jf.Normal(0, 1)) ** 2, initial=0
    )
    assert_mean(signal.simulate([0, 1], 5000, rng=0).values[:, 1], 2)
    with pytest.raises(jf.ModelError, match=r"[Gg]rid"):
        jf.filter(jf.Model(signal, NOISY), jf.Samples([0, 1], [0, 1]), jf.Grid())


def test_a_law_in_two_components_is_warned_of():
    def kernel(x):
        noise = jf.Normal(0, 1)
        return [x[0] + noise, x[1] - noise]

    with pytest.warns(UserWarning, match="jf.draw"):
        jf.JumpProcess(rate=1, kernel=kernel, initial=[0, 0]).simulate([0, 1], rng=0)


def test_what_is_refused():
    with pytest.raises(jf.ModelError, match="only inside a step"):
        jf.draw(jf.Normal(0, 1))
    with pytest.raises(jf.ModelError, match="only inside a step"):
        jf.Model(autoregression(), jf.Sampled(lambda x: x + jf.draw(jf.Normal(0, 1)))).simulate(
            [0, 1]
        )
    with pytest.raises(jf.ModelError, match="must be positive"):
        autoregression(dt=0)
    with pytest.raises(jf.ModelError, match="the limit is 1e"):
        autoregression(dt=1e-12).simulate([0, 1])
    with pytest.raises(jf.ModelError, match="moves in steps"):
        jf.Model(autoregression(), jf.NoiseFree(lambda x: x > 0)).simulate([0, 1])
    with pytest.raises(jf.ModelError, match=r"step is inf at t = 9, x = 1.3.*4; it"):
        jf.Stepped(lambda x: x * x, dt=1, initial=2).simulate([0, 20])
    with pytest.raises(jf.ModelError, match="reset: no component is named 'case'"):
        signal = jf.Stepped(lambda x: x, dt=1, initial={"cases": 0})
        jf.Model(signal, jf.Sampled(lambda x: x.cases, reset="case")).simulate([0, 1])


def test_a_likelihood_traces_a_step_once():
    data = jf.Samples([0.1, 0.3], [1, 0.5], start=0)

    def build(rho):
        return jf.Model(autoregression(rho), NOISY)

    likelihood = jf.Likelihood(build, data, {"rho": 0.8}, jf.Particles(500))
    for rho in (0.8, 0.3, 0.5, 0.6):
        assert likelihood(rng=1, rho=rho) == pytest.approx(
            jf.loglik(build(rho), data, jf.Particles(500), rng=1)
        )
    assert likelihood._model.builds < 4


def test_a_reset_integral_is_an_increment():
    """Samples of a reset integral, against the same data as white noise."""
    drift, initial = [[-1, 0], [1, 0]], {"x": jf.Normal(0, 1), "sum": 0}
    signal = jf.LinearSDE(drift=drift, diffusion=[1, 0], initial=initial)
    model = jf.Model(signal, jf.Sampled(lambda x: jf.Normal(x.sum, 0.3), reset="sum"))
    values, edges = [0.5, np.nan, -1, 0.2, 0.4, 0.9, 1.1, 0], np.arange(9.0)
    data = jf.Samples(edges[1:], values, start=0)
    same = jf.Model(
        jf.OrnsteinUhlenbeck(reversion=1, initial=initial["x"]), jf.WhiteNoise(sigma=0.3)
    )
    for verb in (jf.smooth, jf.filter):
        result, expected = verb(model, data), verb(same, jf.Increments(edges, values))
        assert isinstance(result.method, jf.Exact) and result.loglik == pytest.approx(
            expected.loglik
        )
        np.testing.assert_allclose(result["x"].mean, expected.mean, atol=1e-12)
    assert_filter(filter_runs(model, data), loglik=result.loglik, mean=result.mean)
    online = jf.Filter(model)
    for k in range(8):
        online.update(jf.Samples(edges[[k + 1]], values[k : k + 1], start=None if k else 0))
    assert online.loglik == pytest.approx(result.loglik)


@pytest.mark.parametrize(
    "signal",
    [
        jf.Levy(jump_rate=2),
        jf.MarkovChain(2 * np.eye(30, k=1), initial=0),
        jf.Switching(jf.MarkovChain([[0, 1], [1, 0]]), [jf.Levy(jump_rate=2)] * 2, 0),
    ],
)
def test_any_signal_can_be_reset(signal):
    model = jf.Model(signal, jf.Sampled(lambda x: x, reset=0))
    assert_mean(model.simulate(np.arange(2000), rng=0).data.values[1:], 2)
    data = jf.Samples([1, 2, 3], [3, np.nan, 1], start=0)
    assert_filter(
        filter_runs(model, data), loglik=stats.poisson.logpmf([3, 1], 2).sum(), mean=[3, 2, 1]
    )
