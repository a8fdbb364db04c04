"""One of everything that can be stored. `write` makes the file of a new format version."""

import datetime
import pickle
from pathlib import Path

import numpy as np

import jumpfilter as jf
from checks import untraceable
from jumpfilter._data.records import Records
from jumpfilter._stored import FORMAT


def with_functions():
    """Models that hold lambdas, each with data."""
    u = jf.Covariate([0, 1, 2], [1, 3, 2])
    signal = jf.JumpDiffusion(
        drift=lambda x, t: [u(t) - x[0], np.sin(x[0]) * (x[1] > 0)],
        diffusion=lambda x: np.array([[1, 0], [x[0] / 9, 1]]),
        jump_rate=lambda x: np.maximum(x[1], 0),
        jump=lambda x: [2 * jf.Poisson(np.tanh(x[0]) ** 2) - 1, jf.Normal(0, 1)],
        initial=[0, 1],
    )
    chain = jf.MarkovChain([[0, 1], [2, 0]], values=[3, 7])
    jumper = jf.JumpProcess(
        rate=lambda x: 1 + x * x, kernel=lambda x: jf.Normal(x / 2, 1), initial=1
    )
    models = [
        jf.Model(signal, jf.PointProcess([lambda x: np.exp(x[0] / 9), lambda t: u(t)])),
        jf.Model(
            chain, jf.Sampled(lambda x, t: jf.Normal(x * u(t), 1) if x > 5 else jf.Gamma(x, 1))
        ),
        jf.Model(chain, jf.NoiseFree(lambda x: "high" if x > 5 else "low")),
        jf.Model(jumper, jf.NoiseFree(lambda x: np.where(x > 0, "up", "down"))),
        jf.Model(jumper, jf.NoiseFree(lambda x: 1 * (x > 0) + 1 * (x > 1))),
        jf.Model(jumper, jf.NoiseFree(lambda x: np.tanh(x) > 0)),
    ]
    return [(model, model.simulate([0, 1, 2], rng=1).data) for model in models]


NOISY = jf.Sampled(lambda x: jf.Normal(x, 1))
JUMPY = jf.Levy(sigma=1, jump_rate=0.01, jump=jf.Normal(0, 1))
ONLINE = [
    (jf.Levy(sigma=1), None),
    (jf.MarkovChain([[0, 1], [2, 0]]), None),
    (JUMPY, jf.Grid()),
    (JUMPY, jf.Particles(50)),
]


MISSED = jf.Model(
    jf.MarkovChain([[0, 1, 2], [1, 0, 0], [3, 0, 0]], "entry"), jf.NoiseFree([0, 1, 1], 0.1)
)


def fed(signal, method):
    """A filter that has had some data, and the rest."""
    online = jf.Filter(jf.Model(signal, NOISY), method, jumps=bool(method), errors=True, rng=0)
    online.update(jf.Samples([0, 1, 2], [0, 1, 0]))
    return online, jf.Samples([3, 4], [1, 2])


def shifted(means):
    """A stored `Likelihood` refers to this by its name."""
    signal = jf.JumpDiffusion(
        drift=lambda x: {"a": x.b}, diffusion={"b": 1}, initial={"a": means[0], "b": means[1]}
    )
    return jf.Model(signal, jf.Sampled(lambda x: jf.Normal(x.a, 1)))


def constant(mean):
    """A fit stores it by name. Its code would hold the path of this file."""
    return jf.Model(jf.Levy(initial=mean), jf.Sampled(lambda x: jf.Normal(x, 1)))


def called_back(x):
    return jf.Normal(untraceable(x), 1)


def new_in_format_2():
    time = datetime.datetime(2020, 1, 1, tzinfo=datetime.timezone(datetime.timedelta(hours=9)))
    data, params = jf.Samples([0, 1, 2], [0, 1, 3]), {"means": jf.Bounded([0, 1], -9, 9)}
    model = shifted([0, 1])
    return {
        "called back": jf.Model(jf.Levy(), jf.Sampled(called_back)),
        "zoned": jf.Samples([time], [2], unit="days"),
        "likelihood": jf.Likelihood(shifted, data, params),
        "fit of an array": jf.fit(shifted, data, params),
        "named result": jf.filter(model, data),
        "named path": model.signal.simulate([0, 1], rng=0)["b"],
    }


def populations():
    """Filters that have a reset due, by each method."""

    def step(x, t):
        born = jf.draw(jf.NegativeBinomial(1 + t, 3))
        return {"X": x.X + born} if born > 1 else {}

    def reports(x):
        return jf.Mixture([0.1, 0.9], [0, jf.Censored(jf.Rounded(jf.Normal(x.X, 1)), low=0)])

    network = jf.Reactions([("-> X", lambda x: 2 + x.Y), ("X -> Y", 0.1)], initial={"X": 1})
    seen, filters = jf.Sampled(reports, reset="X"), []
    for signal, method in [
        (network, None),
        (network, jf.Particles(500)),
        (jf.Stepped(step, dt=0.3, initial={"X": 1}), jf.Particles(500)),
    ]:
        filters.append(jf.Filter(jf.Model(signal, seen), method, rng=0))
        filters[-1].update(jf.Samples([1], [3], start=0))
    return filters


def exact_prices():
    """Filters in the middle of a record, by transition densities and by the extended filter."""
    price = jf.Merton(drift=0, sigma=0.3, jump_rate=2, log_jump=jf.Normal(0, 0.1))
    model, filters = jf.Model(price, jf.Sampled(lambda x: x)), []
    for method in None, jf.Particles(500, proposal="prior"), jf.ExtendedKalman(0.5):
        filters.append(jf.Filter(model, method, rng=0))
        filters[-1].update(jf.Samples([1], [1.2], start=0))
    return filters


def with_inputs():
    """Filters in the middle of a record, with earlier events and an input that still holds."""
    past = jf.History(lambda lag, inputs: inputs.size * np.exp(-lag))
    chain = jf.MarkovChain(lambda t, inputs: [[0, inputs.size * t], [1, 0]], 0)
    seen, filters = jf.PointProcess(lambda x, t: 1 + x + past(t)), []
    for signal in chain, None:
        filters.append(jf.Filter(jf.Model(signal, seen), rng=0))
        filters[-1].update(jf.Events([0.2, 0.7], start=0, end=1, inputs={"size": 0.5}))
    return filters


def make():
    laws = [
        *(jf.Normal(0, 1), jf.LogNormal(0, 1), jf.StudentT(3, 0, 1), jf.Uniform(0, 1)),
        *(jf.Exponential(2), jf.DoubleExponential(0.3, 4, 5), jf.Gamma(2, 3), jf.Poisson(2)),
        *(jf.Binomial(4, 0.5), jf.Categorical([0.3, 0.7]), 2 * jf.Normal(0, 1) + 1),
        jf.MultivariateNormal([0, 1], np.eye(2)),
    ]
    signals = [
        jf.Levy(drift=1, sigma=0.5, jump_rate=2, jump=laws[5], compensated=True),
        jf.OrnsteinUhlenbeck(reversion=2, level=1),
        jf.Merton(drift=0.1, sigma=0.2, jump_rate=1, log_jump=laws[0]),
        jf.JumpDiffusion(drift=np.sin, diffusion=np.cos, initial=0, scheme="milstein"),
        jf.LinearSDE(drift=[[0, 1], [-1, -1]], diffusion=[0, 1], initial="stationary"),
        jf.JumpProcess(rate=np.exp, kernel=laws[0], initial=0),
    ]
    chain = jf.MarkovChain([[0, 1, 2], [1, 0, 0], [3, 0, 0]], "entry", [0, 1, 5], list("abc"))
    gated = jf.Model(chain, jf.NoiseFree(["shut", "open", "open"]))
    dwells = [
        jf.Dwells([1, 2], ["open", "shut"], censored=False),
        jf.Dwells.from_path([0], ["open"], 1),
    ]
    channels = {
        "events": jf.PointProcess(np.exp, mark=laws[4]),
        "counts": jf.PointProcess(jf.Covariate([0, 1], [1, 2], "previous")),
        "noise": jf.WhiteNoise(np.tanh, 0.5),
        "samples": jf.Sampled(laws[2]),
    }
    data = {
        "events": jf.Events([0.5], start=0, end=2, marks=[1]),
        "counts": jf.Counts([0, 1, 2], [1, np.nan]),
        "noise": jf.Increments.from_path([0, 1, 2], [0, np.nan, 1]),
        "samples": jf.Samples([1], [0.5], start=0),
    }
    model, method = jf.Model(signals[0], channels), jf.Particles(100, "residual", 0.7, 0.1)
    simulation = model.simulate([0, 1, 2], rng=0)
    levy = jf.Model(signals[1], channels["samples"])
    switching = jf.Switching(jf.MarkovChain([[0, 1], [2, 0]]), signals[:2], 0)
    samples = data["samples"]
    estimate = jf.fit(constant, samples, {"mean": 0})
    draws = jf.posterior(constant, samples, {"mean": laws[0]}, draws=3, warmup=1, chains=1, rng=0)
    missing = jf.Filter(MISSED)
    missing.update(jf.Dwells([1, 0.5], [0, 1]))
    return {
        "dead time": [MISSED, jf.Dwells([1], [1], gap=2), missing],
        "records": Records(dwells, ["a", "b"]),
        "inputs": [laws, signals, model, data, method],
        "chain": [gated, dwells, jf.Exact()],
        "chain result": jf.filter(gated, dwells[0]),
        "process": gated.filter_process(),
        "dwell time": gated.filter_process().dwell_time("open"),
        "dated": jf.Samples(np.array(["2020-01-01"], "M8[D]"), [1], unit="days"),
        "result": jf.filter(model, data, method, quantiles=[0.5], expect={"e": np.exp}, rng=0),
        "grid result": jf.filter(levy, data["samples"], jf.Grid(64, (-9, 9), 0.5), jumps=True),
        "switching": [switching, switching.simulate([0, 1], rng=0)],
        "functions": with_functions(),
        "estimates": [jf.Positive(1), jf.Bounded(1, 0, 2), estimate, draws],
        "smoothed": jf.smooth(gated, dwells[0], paths=2, rng=0),
        "residuals": jf.filter(gated, dwells[0]).residuals(),
        "filters": [fed(*case)[0] for case in ONLINE],
        "simulation": simulation,
        "integral": simulation.path.integral(1),
        "populations": populations(),
        "exact prices": exact_prices(),
        "covariates": with_inputs(),
        "history": jf.History(np.exp),
        "overdispersed": jf.NegativeBinomial(1, 2),
        **new_in_format_2(),
    }


def write():
    with Path(__file__).with_name(f"format_{FORMAT}.pickle").open("xb") as file:
        pickle.dump(make(), file, protocol=4)
