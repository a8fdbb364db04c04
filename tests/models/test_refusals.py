"""Bad models and bad data are refused by name."""

import numpy as np
import pytest
from scipy import sparse, stats

import jumpfilter as jf

NORMAL, STILL = jf.Normal(0, 1), jf.Levy()
EVENTS, SAMPLES = jf.Events([1], start=0, end=2), jf.Samples([0, 1], [1, 2])
FLIP = [[0, 1], [1, 0]]
CHAIN, DWELLS = jf.MarkovChain(FLIP), jf.Dwells([1, 1], [0, 1])
STEPS = jf.Increments([0, 1], [1])


def run(observation, data, signal=STILL, method=None, **options):
    return jf.filter(jf.Model(signal, observation), data, method or jf.Particles(10), **options)


def diffuse(**terms):
    return jf.JumpDiffusion(**{"drift": 0, "diffusion": 1, "initial": [0, 0], **terms}).simulate(
        [0, 1]
    )


def marked(*marks):
    return jf.Events(np.ones(len(marks)), start=0, end=2, marks=marks)


BAD_MODELS = {
    "sd of Normal is -1": lambda: jf.Normal(0, -1),
    r"mean of Normal\[1\] is NaN": lambda: jf.Normal([0, np.nan], 1),
    "mean of Normal must be numbers": lambda: jf.Normal("a", 1),
    r"mean \(2,\) and sd \(3,\)": lambda: jf.Normal([0, 0], [1, 1, 1]),
    "high of Uniform minus its low is -1": lambda: jf.Uniform(1, 0),
    "rate of Exponential is 0": lambda: jf.Exponential(0),
    "p_up of DoubleExponential is 2": lambda: jf.DoubleExponential(2, 1, 1),
    "shape of Gamma is -1": lambda: jf.Gamma(-1, 1),
    "df of StudentT is 0": lambda: jf.StudentT(0, 0, 1),
    "mean of Poisson is inf": lambda: jf.Poisson(np.inf),
    "n must be a whole number": lambda: jf.Binomial(2.5, 0.5),
    "sum of probs of Categorical is 0.9": lambda: jf.Categorical([0.4, 0.5]),
    "eigenvalue -1": lambda: jf.MultivariateNormal([0, 0], [[1, 2], [2, 1]]),
    "must be symmetric": lambda: jf.MultivariateNormal([0, 0], [[1, 0.5], [0, 1]]),
    r"shape \(2, 2\) and the mean \(3,\)": lambda: jf.MultivariateNormal([0] * 3, np.eye(2)),
    r"shift of a law has shape \(2,\)": lambda: NORMAL + np.ones(2),
    "only multivariate_normal": lambda: jf.Levy(initial=stats.dirichlet([1, 1])),
    "initial: scipy.stats.beta": lambda: jf.Levy(initial=stats.beta(-1, 1)).simulate([0]),
    "sigma is -1": lambda: jf.Levy(sigma=-1),
    "jump_rate is -2": lambda: jf.Levy(jump_rate=-2),
    "drift is nan": lambda: jf.Levy(drift=np.nan),
    "drift must be a constant.*JumpDiffusion": lambda: jf.Levy(drift=np.sin),
    "jump must be a constant": lambda: jf.Levy(jump=np.sin),
    "initial is 'stationary', which is no law": lambda: jf.Levy(initial="stationary"),
    "drift has 2, initial has 3": lambda: jf.Levy(drift=[0, 0], initial=[0, 0, 0]),
    "jump is a law of 1 number, but the state has 2": lambda: jf.Levy(drift=[0, 0], jump=NORMAL),
    "cannot be compensated": lambda: jf.Levy(jump_rate=1, jump=jf.StudentT(1), compensated=True),
    "reversion is -1": lambda: jf.OrnsteinUhlenbeck(reversion=-1),
    "no stationary law": lambda: jf.OrnsteinUhlenbeck(reversion=0),
    "jump can fall below -1": lambda: jf.Merton(drift=0, sigma=1, jump_rate=1, jump=-1.5),
    "below -1.*log_jump": lambda: jf.Merton(drift=0, sigma=1, jump=jf.Normal(0, 0.2)),
    "both jump and log_jump": lambda: jf.Merton(drift=0, sigma=1, jump=0, log_jump=0),
    "give jump or log_jump": lambda: jf.Merton(drift=0, sigma=1, jump_rate=1),
    "t is -1": lambda: STILL.mean(-1),
    r"drift has shape \(3,\).*2 components": lambda: diffuse(drift=lambda x: [0, 0, x[0]]),
    r"drift has shape \(\)": lambda: diffuse(drift=lambda x: x[0]),
    r"diffusion has shape \(3, 3\)": lambda: diffuse(diffusion=np.eye(3)),
    "diffusion is -1": lambda: diffuse(diffusion=-1),
    "jump_rate must be a number": lambda: diffuse(jump_rate=lambda x: x),
    r"jump_rate is -1 at t = \S+, x = \[0, 0\]": lambda: diffuse(jump_rate=lambda x: x[0] - 1),
    "needs a diagonal diffusion": lambda: diffuse(diffusion=np.ones((2, 2)), scheme="milstein"),
    "scheme is 'rk4'": lambda: diffuse(scheme="rk4"),
    r"jump rate is 1e\+15.*limit": lambda: jf.Levy(jump_rate=1e15).simulate([0, 1]),
    r"jump rate is 1\S+e\+15.*limit": lambda: jf.MarkovChain([[0, 1e15], [2e15, 0]]).simulate(
        [0, 1]
    ),
    "paths is 0": lambda: STILL.simulate([0], 0),
    "sigma is -2; it must be": lambda: jf.WhiteNoise(sigma=-2),
    "sigma is zero or singular": lambda: run(jf.WhiteNoise(sigma=0), STEPS),
    r"sigma has shape \(2,\), but h gives 1": lambda: run(jf.WhiteNoise(sigma=[1, 1]), STEPS),
    r"h has shape \(1, 2\)": lambda: run(jf.WhiteNoise([[1, 1]]), STEPS),
    r"rate\[1\] is -1": lambda: jf.PointProcess([np.exp, -1]),
    "no mark law as well": lambda: run(jf.PointProcess([1, 2], mark=NORMAL), EVENTS),
    "channel 'a': law: sd of Normal is 0 at t = 0, x = 0": lambda: run(
        {"a": jf.Sampled(lambda x: jf.Normal(0, x))}, {"a": SAMPLES}
    ),
    "log density of law is inf": lambda: run(jf.Sampled(jf.Gamma(0.5, 1)), jf.Samples([0], [0])),
    "covers only 0 to 1": lambda: run(jf.PointProcess(jf.Covariate([0, 1], [1, 1])), EVENTS),
    "comes before the observation": lambda: jf.Model(jf.WhiteNoise(), STILL),
    r"observation\['a'\] is 3": lambda: jf.Model(STILL, {"a": 3}),
    "must be a jf.Model": lambda: jf.filter(STILL, SAMPLES),
    "method is <class": lambda: run(jf.WhiteNoise(), STEPS, method=jf.Particles),
    "n is 1000000000000": lambda: jf.Particles(10**12),
    "resampling is 'best'": lambda: jf.Particles(resampling="best"),
    "threshold is 500": lambda: jf.Particles(threshold=500),
    "max_step is 0": lambda: jf.Particles(max_step=0),
    r"1e\+15 steps": lambda: run(jf.WhiteNoise(), STEPS, method=jf.Particles(max_step=1e-15)),
    "levels between 0 and 1": lambda: run(jf.WhiteNoise(), STEPS, quantiles=[5, 95]),
    "expect must be a dict": lambda: run(jf.WhiteNoise(), STEPS, expect=np.exp),
    r"expect\['log'\] is -inf at t = 1": lambda: run(
        jf.WhiteNoise(), STEPS, expect={"log": np.log}
    ),
    "threads is 0": lambda: run(jf.WhiteNoise(), STEPS, threads=0),
    r"rates\[1, 0\] is -2": lambda: jf.MarkovChain([[0, 1], [-2, 0]]),
    r"rates\[0, 1\] is nan": lambda: jf.MarkovChain(sparse.csr_array([[0, np.nan], [1, 0]])),
    r"rates\[0, 0\] is -2, but the rest of row 0 sums to 1": lambda: jf.MarkovChain(
        [[-2, 1], [2, -1]]
    ),
    r"square matrix, but has shape \(2, 3\)": lambda: jf.MarkovChain(np.ones((2, 3))),
    "states 0 and 2 lie in separate": lambda: jf.MarkovChain([[0, 0, 0], [1, 0, 1], [0, 0, 0]]),
    "initial has 2 entries that sum to 1.1": lambda: jf.MarkovChain(FLIP, [0.5, 0.6]),
    "initial is 'open'": lambda: jf.MarkovChain(FLIP, "open", names=["a", "b"]),
    r"values has shape \(3,\)": lambda: jf.MarkovChain(FLIP, values=[1, 2, 3]),
    "a different name for each": lambda: jf.MarkovChain(FLIP, names=["a", "a"]),
    "rate has 3 entries, but the chain has 2": lambda: run(
        jf.PointProcess([1, 2, 3]), EVENTS, CHAIN
    ),
    r"h has shape \(3,\).*each state": lambda: run(jf.NoiseFree([0, 1, 1]), DWELLS, CHAIN),
    "h of NoiseFree cannot depend on the time": lambda: jf.NoiseFree(lambda x, t: x > t),
    "needs a MarkovChain; give a function": lambda: run(jf.NoiseFree([0, 1]), DWELLS),
    "moves only by jumps": lambda: run(jf.NoiseFree(lambda x: x > 0), DWELLS, jf.Levy(sigma=1)),
    "'entry' needs a NoiseFree channel": lambda: run(
        jf.WhiteNoise(), STEPS, jf.MarkovChain(FLIP, "entry")
    ),
    "'entry' refers to observed labels": lambda: jf.MarkovChain(FLIP, "entry").simulate([0]),
    "never enters the first label": lambda: run(
        jf.NoiseFree([0, 1]), DWELLS, jf.MarkovChain([[0, 1], [0, 0]], "entry")
    ),
    "kernel is a law of 2 numbers": lambda: jf.JumpProcess(rate=1, kernel=[0, 0], initial=0),
    "drift must be a square matrix": lambda: jf.LinearSDE(
        drift=np.ones((2, 3)), diffusion=1, initial=0
    ),
    "drift has 2, diffusion has 3": lambda: jf.LinearSDE(
        drift=np.eye(2), diffusion=np.eye(3), initial=0
    ),
    "no stationary law unless": lambda: jf.LinearSDE(drift=0, diffusion=1, initial="stationary"),
    "on_impossible is 'skip'": lambda: run(jf.WhiteNoise(), STEPS, on_impossible="skip"),
}

BAD_DATA = {
    r"times\[2\] = 1.0 comes after times\[1\] = 3.0": lambda: jf.Samples([0, 3, 1], [0, 0, 0]),
    r"times\[1\] is nan": lambda: jf.Samples([0, np.nan], [0, 0]),
    r"values has shape \(3,\).*\(2,\)": lambda: jf.Samples([0, 1], [0, 0, 0]),
    r"values\[1\] is inf": lambda: jf.Samples([0, 1], [0, np.inf]),
    "values must be real numbers": lambda: jf.Samples([0], ["1"]),
    "times must be one-dimensional": lambda: jf.Samples([[0]], [0]),
    r"times\[0\] = 0.0 is before start": lambda: jf.Samples([0], [0], start=1),
    r"times\[1\] = 5.0 is after end": lambda: jf.Events([1, 5], start=0, end=2),
    "is before start = 2": lambda: jf.Events([], start=2, end=0),
    "each pair of neighbouring edges": lambda: jf.Increments([0, 1], [0, 0]),
    r"durations\[1\] is -1": lambda: jf.Dwells([1, -1], [0, 1]),
    r"labels\[1\] is .*nan": lambda: jf.Dwells([1, 1], [0, np.nan]),
    r"labels\[1\] is None": lambda: jf.Dwells([1, 1], ["a", None]),
    r"labels has shape \(1,\)": lambda: jf.Dwells([1, 1], [0]),
    r"labels\[1\] is 1, but h gives only \[0, 2\]": lambda: run(
        jf.NoiseFree([0, 2]), DWELLS, CHAIN
    ),
    "is before the last time": lambda: jf.Dwells.from_path([0, 2], [0, 1], 1),
    "integers too large": lambda: jf.Counts(np.array([0, 1000]) + 17 * 10**17, [1]),
    "edges is empty": lambda: jf.Counts([], []),
    "cannot move in no time": lambda: jf.Increments([0, 1, 1], [0, 2]),
    r"counts\[0\] is 1.5": lambda: jf.Counts([0, 1], [1.5]),
    r"counts\[0\] is -1": lambda: jf.Counts([0, 1], [-1]),
    r"edges\[1\] = 3.0 is after end": lambda: EVENTS.binned([0, 3]),
    "cannot have missing": lambda: jf.Covariate([0, 1], [0, np.nan]),
    "WhiteNoise needs its data as jf.Increments, but got Events": lambda: run(
        jf.WhiteNoise(), EVENTS
    ),
    "jf.Events or jf.Counts, but got ndarray": lambda: run(jf.PointProcess(1), np.ones(3)),
    r"dict with the keys \['a'\]": lambda: run({"a": jf.WhiteNoise()}, {"b": STEPS}),
    "values has 1 column, but law gives 2": lambda: run(jf.Sampled([NORMAL] * 2), SAMPLES),
    "counts has 1 column, but rate gives 2": lambda: run(
        jf.PointProcess([1, 1]), jf.Counts([0, 1], [1])
    ),
    "Events needs marks": lambda: run(jf.PointProcess([1, 1]), EVENTS),
    r"marks\[1\] is 2": lambda: run(jf.PointProcess([1, 1]), marked(0, 2)),
    "no mark law": lambda: run(jf.PointProcess(1), marked(0)),
    "Events has no marks": lambda: run(jf.PointProcess(1, NORMAL), EVENTS),
    "before the data starts": lambda: run(jf.WhiteNoise(), STEPS, at=[-1]),
    "at must be sorted": lambda: run(jf.WhiteNoise(), STEPS, at=[1, 0]),
    "data must be a list as long": lambda: jf.loglik([jf.Model(STILL, jf.WhiteNoise())], STEPS),
    "whose noise is correlated": lambda: run(
        jf.WhiteNoise([0, 0], [[1, 0], [1, 1]]),
        jf.Increments.from_path([0, 1, 2], [[0, 0], [np.nan, 1], [1, 1]]),
    ),
}


@pytest.mark.parametrize("message", BAD_MODELS)
def test_bad_models_are_refused_with_their_cause(message):
    with pytest.raises(jf.ModelError, match=message):
        BAD_MODELS[message]()


@pytest.mark.parametrize("message", BAD_DATA)
def test_bad_data_is_refused_with_its_cause(message):
    with pytest.raises(jf.DataError, match=message):
        BAD_DATA[message]()


def test_models_and_data_do_not_change_with_the_callers_arrays():
    values, drift = np.array([1.0, 2.0]), np.array([1.0, 2.0])
    data, signal = (
        jf.Samples([0, 1], values),
        jf.JumpDiffusion(drift=drift, diffusion=0, initial=[0, 0]),
    )
    values[0] = drift[0] = 9
    assert data.values.tolist() == signal.simulate([0, 1]).values[1].tolist() == [1, 2]
    with pytest.raises(AttributeError):
        signal.drift = 0
