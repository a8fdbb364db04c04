"""Each argument of each public entry in turn gets odd shapes, types and scales."""

import numpy as np
import pytest

import jumpfilter as jf
from hardening.odd import ROUNDS, odd_values, outcome

FEW = jf.Particles(64, max_step=0.5)
TIMES, NORMAL = [0, 1, 2.5], jf.Normal(0, 1)
NOISY, SAMPLES = jf.Sampled(lambda x: jf.Normal(np.sum(x), 1)), jf.Samples(TIMES, [1, 0, 2])
OU, CHAIN = jf.OrnsteinUhlenbeck(reversion=1), jf.MarkovChain([[0, 1, 2], [1, 0, 0], [3, 0, 0]])
MODEL, GATED = jf.Model(OU, NOISY), jf.Model(CHAIN, jf.NoiseFree([0, 1, 1]))
DWELLS, EVENTS = jf.Dwells([1, 2, 1], [0, 1, 0]), jf.Events([1, 2], start=0, end=3)


def each_method(model, data):
    """Only the last may refuse for all."""
    found = []
    for method in (jf.Exact(), jf.Grid(32, max_step=0.5), jf.ExtendedKalman()):
        try:
            found.append(jf.smooth(model, data, method))
        except jf.ModelError:
            continue
    return [*found, jf.filter(model, data, FEW, rng=0)]


def law(made):
    model = jf.Model(jf.Levy(initial=made), jf.Sampled(made))
    drawn = model.simulate(TIMES, rng=0)
    return drawn, jf.loglik(model, drawn.data, FEW, rng=0)


def signal(made):
    return each_method(jf.Model(made, NOISY), SAMPLES), made.simulate(TIMES, rng=0, max_step=0.5)


def seen_as(data, hidden=OU):
    return lambda made: each_method(jf.Model(hidden, made), data)


def seen_by(observation, *hidden):
    return lambda made: [each_method(jf.Model(x, observation), made) for x in hidden or (OU, CHAIN)]


def as_is(made):
    return made


def method(made):
    return jf.filter(MODEL, SAMPLES, made, rng=0)


def build(level):
    return jf.Model(jf.Levy(initial=level), NOISY)


def excited(past):
    return jf.loglik(
        jf.Model(None, jf.PointProcess(lambda t: 1 + past(t))), jf.Events([1, 2], start=0, end=3)
    )


def draw(law):
    return jf.Stepped(lambda x: x + jf.draw(law), dt=1, initial=0)


def updated(made):
    return made.update(SAMPLES), made.predict([3])


JUMPY = dict(sigma=1, jump_rate=1, jump=NORMAL, initial=0.5)
VERB = dict(model=MODEL, data=SAMPLES, method=FEW, rng=0, threads=1, progress=False, executor=None)
REPORT = dict(
    quantiles=[0.5], expect={"e": np.exp}, jumps=False, errors=True, on_impossible="raise"
)
# What is called, with what, and how its result is then used.
LIKELIHOOD = jf.Likelihood(build, SAMPLES, {"level": 1})
ENTRIES = [
    (jf.Normal, dict(mean=0, sd=1), law),
    (jf.MultivariateNormal, dict(mean=[0, 1], cov=np.eye(2)), law),
    (jf.LogNormal, dict(mu=0, sigma=1), law),
    (jf.StudentT, dict(df=3, loc=0, scale=1), law),
    (jf.Uniform, dict(low=0, high=1), law),
    (jf.Exponential, dict(rate=1), law),
    (jf.DoubleExponential, dict(p_up=0.5, rate_up=1, rate_down=2), law),
    (jf.Gamma, dict(shape=2, rate=1), law),
    (jf.Poisson, dict(mean=2), law),
    (jf.Binomial, dict(n=3, p=0.5), law),
    (jf.Categorical, dict(probs=[0.5, 0.5]), law),
    (jf.NegativeBinomial, dict(mean=2, size=3), law),
    (jf.Mixture, dict(weights=[0.5, 0.5], laws=[0, NORMAL]), law),
    (jf.Rounded, dict(law=NORMAL), law),
    (jf.Censored, dict(law=NORMAL, low=-1, high=1), law),
    (draw, dict(law=NORMAL), signal),
    (jf.History, dict(kernel=np.exp), excited),
    (jf.Stepped, dict(step=np.sin, dt=0.5, initial=1), signal),
    (jf.Reactions, dict(reactions={"X -> Y": 1}, initial={"X": 3}, step=0.5), signal),
    (
        lambda rate, count: jf.Reactions({"X -> Y": rate}, initial={"X": count}),
        dict(rate=1, count=3),
        signal,
    ),
    (jf.Levy, dict(drift=1, compensated=True, **JUMPY), signal),
    (jf.OrnsteinUhlenbeck, dict(reversion=1, level=1, sigma=1, initial="stationary"), signal),
    (jf.Merton, dict(drift=0.1, sigma=0.2, jump_rate=1, log_jump=NORMAL, initial=1), signal),
    (
        jf.LinearSDE,
        dict(drift=-np.eye(2), diffusion=np.eye(2), offset=[1, 0], initial=[0, 0]),
        signal,
    ),
    (
        jf.JumpDiffusion,
        dict(drift=np.sin, diffusion=1, jump_rate=1, jump=1, initial=0, scheme="euler"),
        signal,
    ),
    (jf.JumpProcess, dict(rate=1, kernel=NORMAL, initial=0), signal),
    (
        jf.MarkovChain,
        dict(rates=[[0, 1], [2, 0]], initial=[0.5, 0.5], values=[1, 2], names=["a", "b"]),
        signal,
    ),
    (jf.Switching, dict(chain=CHAIN, signals=[OU] * 3, initial=0), signal),
    (jf.Covariate, dict(times=TIMES, values=[1, 2, 3], kind="previous"), lambda u: u(1.5)),
    (jf.WhiteNoise, dict(h=[[1]], sigma=1), seen_as(jf.Increments(TIMES, [1, 2]))),
    (jf.PointProcess, dict(rate=[1, 2, 3], mark=None), seen_as(EVENTS, CHAIN)),
    (jf.Sampled, dict(law=NORMAL, reset=[0]), seen_as(SAMPLES)),
    (
        jf.NoiseFree,
        dict(h=[0, 1, 1], dead_time=0.1),
        lambda x: jf.smooth(jf.Model(CHAIN, x), DWELLS),
    ),
    (jf.Model, dict(signal=OU, observation=NOISY), lambda x: each_method(x, SAMPLES)),
    (jf.Samples, dict(times=TIMES, values=[1, 0, 2], start=-1, unit=None), seen_by(NOISY)),
    (jf.Increments, dict(edges=TIMES, values=[1, 2]), seen_by(jf.WhiteNoise())),
    (jf.Increments.from_path, dict(times=TIMES, z=[0, 1, 2]), seen_by(jf.WhiteNoise(), OU)),
    (jf.Counts, dict(edges=TIMES, counts=[1, 2]), seen_by(jf.PointProcess(np.exp))),
    (
        jf.Events,
        dict(times=[1, 2], start=0, end=3, marks=[1, 2]),
        seen_by(jf.PointProcess(np.exp, NORMAL)),
    ),
    (
        jf.Dwells,
        dict(durations=[1, 2, 1], labels=[0, 1, 0], start=0, censored=True, gap=None),
        seen_by(GATED.observation, CHAIN),
    ),
    (
        jf.Dwells.from_path,
        dict(times=TIMES, labels=[0, 1, 0], end=3),
        seen_by(GATED.observation, CHAIN),
    ),
    (DWELLS.resolved, dict(dead_time=1.5), as_is),
    (DWELLS.bursts, dict(gap=1, shut=1), as_is),
    (EVENTS.binned, dict(edges=TIMES, kinds=None), as_is),
    (jf.Particles, dict(n=50, resampling="residual", threshold=0.5, max_step=0.5), method),
    (jf.ExtendedKalman, dict(max_step=0.5), method),
    (jf.Grid, dict(points=50, bounds=(-5, 5), max_step=0.5), method),
    (jf.filter, VERB | REPORT | dict(at=[1, 3]), as_is),
    (jf.smooth, VERB | REPORT | dict(method=None, at=[1, 3], paths=2), as_is),
    (jf.loglik, VERB, as_is),
    (jf.Filter, REPORT | dict(model=MODEL, method=FEW, rng=0, threads=1), updated),
    (lambda chunk: jf.Filter(MODEL).update(chunk), dict(chunk=SAMPLES), as_is),
    (jf.Filter(MODEL).predict, dict(times=[1, 2]), as_is),
    (jf.Positive, dict(start=1), lambda x: jf.fit(build, SAMPLES, {"level": x})),
    (jf.Bounded, dict(start=1, low=0, high=5), lambda x: jf.fit(build, SAMPLES, {"level": x})),
    (
        jf.Likelihood,
        dict(build=build, data=SAMPLES, params={"level": 1}, method=None, threads=1),
        lambda x: x(level=1),
    ),
    (LIKELIHOOD.__call__, dict(level=1, rng=0), as_is),
    (LIKELIHOOD.gradient, dict(level=1), as_is),
    (jf.fit, dict(build=build, data=SAMPLES, params={"level": 1}, method=None), as_is),
    (
        jf.posterior,
        dict(
            build=build, data=SAMPLES, priors={"level": NORMAL}, draws=4, chains=1, warmup=2, rng=0
        ),
        as_is,
    ),
    (OU.simulate, dict(times=TIMES, paths=2, rng=0, threads=1, max_step=1, unit=None), as_is),
    (MODEL.simulate, dict(times=TIMES, rng=0, max_step=1), as_is),
    (OU.cov, dict(s=1, t=[1, 2]), as_is),
    (OU.mean, dict(t=[1, 2]), as_is),
    (jf.Model(OU, jf.WhiteNoise()).riccati, dict(t=[1, 2]), as_is),
    (GATED.filter_process().flow, dict(law=[0, 0.5, 0.5], t=[1, 2]), as_is),
    (GATED.filter_process().reset, dict(law=[0, 0.5, 0.5], label=0), as_is),
    (GATED.filter_process().dwell_time(1).pdf, dict(t=[1, 2]), as_is),
    (lambda f: OU.simulate(TIMES, rng=0).integral(f), dict(f=np.sin), lambda x: x.total),
]


@pytest.mark.filterwarnings("ignore::jumpfilter.AccuracyWarning")
@pytest.mark.parametrize(
    ("hidden", "values"),
    [
        (OU, [1e18, 0, 2e18]),
        (jf.Levy(sigma=1, jump_rate=1, jump=1e30), [0, 1, 2]),
        (jf.JumpProcess(rate=1, kernel=NORMAL, initial=1e30), [0, 1, 2]),
    ],
)
def test_a_grid_survives_scales_that_rounding_cannot_tell_apart(hidden, values):
    assert (
        outcome(lambda: jf.filter(jf.Model(hidden, NOISY), jf.Samples(TIMES, values), jf.Grid(32)))
        is None
    )


def test_every_public_entry_is_listed():
    rest = {
        "Exact",
        "Fit",
        "Posterior",
        "Residuals",
        "Result",
        "build_info",
        "get_cmake_dir",
        "get_include",
    }
    errors = {
        x
        for x in jf.__all__
        if isinstance(own := getattr(jf, x), type) and issubclass(own, Exception)
    }
    assert set(jf.__all__) - {entry.__name__ for entry, *_ in ENTRIES} == rest | errors


@pytest.mark.parametrize(
    ("entry", "arguments", "use"), ENTRIES, ids=[x[0].__qualname__ for x in ENTRIES]
)
def test_odd_arguments_work_or_get_a_clear_error(entry, arguments, use):
    assert outcome(lambda: use(entry(**arguments)), refusals=()) is None
    trials = [(name, odd) for name, value in arguments.items() for odd in odd_values(value)]
    faults = []
    for k in np.random.default_rng(0).permutation(len(trials))[: 60 * ROUNDS]:
        name, odd = trials[k]
        if name == "build" and callable(odd):  # its own errors are the caller's to see
            continue
        if fault := outcome(lambda name=name, odd=odd: use(entry(**{**arguments, name: odd}))):
            faults.append(f"{name}={odd!r:.60}: {fault}")
    assert not faults, "\n".join(faults)
