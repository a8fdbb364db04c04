"""A user's program in many of the valid forms. It must run, and strict mypy must accept it."""

import datetime
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING, Any, assert_type

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, stats

import jumpfilter as jf

Floats = NDArray[np.float64]

# Laws. A list or a dict of mixed entries that is kept in a variable has entries of type `object`.
normal = jf.Normal(0, 1)
mixed = [0, normal]
laws = [
    jf.Normal(np.zeros(2), [1, 2.5]),
    jf.MultivariateNormal((0, 0), np.eye(2)),
    jf.Binomial(np.int64(3), np.float32(0.5)),
    jf.Mixture([0.2, 0.8], mixed),
    jf.Censored(jf.Rounded(stats.norm(0, 3)), low=0),
    2 * normal + 1,
    1 - normal / 2,
    -jf.Exponential([1, 2]) * np.ones(2),
]


# Signals.
def drift(x: float, t: float) -> float:
    return t - x


dose = jf.Covariate(range(3), (0, 1, 0), kind="previous")
rates = [[0, 1], [0.5, 0]]
initial = {"S": 20, "I": jf.Poisson(2)}
reactions = {"S + I -> 2 I": 0.05, "I ->": lambda x: 0.5 * x.I}
chain = jf.MarkovChain(rates, "well", names=["well", "ill"])
walk = jf.Levy(sigma=1, initial=normal)
signals = [
    jf.Levy(drift={"S": 1}, sigma=np.eye(2), jump_rate=1, jump=mixed, initial=initial),
    jf.OrnsteinUhlenbeck(reversion=[1, 2], initial="stationary"),
    jf.Merton(drift=0, sigma=0.2, jump_rate=np.float64(1), log_jump=stats.norm(0, 0.1)),
    jf.LinearSDE(drift=[[0, 1], [-1, -0.5]], diffusion=(0, 1), offset=[0, 1], initial=mixed),
    jf.JumpDiffusion(drift=drift, diffusion=np.cos, jump_rate=lambda t: dose(t), initial=0),
    jf.JumpDiffusion(drift={"S": lambda x: -x.S}, diffusion=0, initial=initial),
    jf.JumpProcess(rate=1, kernel=lambda x: x + jf.draw(normal), initial=0),
    jf.MarkovChain(sparse.csr_array(rates), [0.5, 0.5], values=np.array([1, 2])),
    jf.MarkovChain(lambda t: [[0, t], [1, 0]], {"a": 1.0}, names=("a", "b")),
    jf.Switching(chain, [walk, jf.OrnsteinUhlenbeck(reversion=1)], initial=0),
    jf.Reactions(reactions, initial=initial),
    jf.Reactions([("-> X", 1), ("-> X", 0.5)], initial={}, step=0.1),
    jf.Stepped(lambda x, t: jf.Normal(x, 1), dt=1, initial=0),
]
for seed in (None, 1, np.int64(1), [1, 2], np.random.SeedSequence(1), np.random.default_rng()):
    assert_type(walk.simulate(range(3), 2, rng=seed).values, Floats)
variance: float = walk.cov(1)
means: Floats = walk.mean([0, 1])

# Data takes lists, and gives arrays back.
samples = jf.Samples([1, 2, 3], [0.5, None, 1], start=0, inputs={"age": 50, "dose": dose})
events = jf.Events((0.5, 1), start=0, end=np.int64(3), marks=["buy", "sell"])
dwells = jf.Dwells([1, 2], [True, False], censored=False)
dated = jf.Samples([datetime.date(2024, 3, 2)], [1], start="2024-03-01", unit="days")
timed = jf.Events([], start=np.timedelta64(0, "s"), end=datetime.timedelta(1), unit="days")
print(samples.times[-1], samples.values.mean(), samples.inputs["age"], events.marks[0])
print(events.end - events.start, dwells.durations.sum(), dose.values.max())
assert_type(events.binned(np.arange(4), ["buy", "sell"]).counts, Floats)
assert_type(jf.Increments.from_path(range(3), np.zeros(3)), jf.Increments)
assert_type(dwells.resolved(0.1).bursts(1, shut=False), list[jf.Dwells])

Path("wells.csv").write_text("well,time,value\nA,0,1.5\nA,1,1.7\nB,2,0.9\n")
wells = jf.Samples.read(Path("wells.csv"), by="well", value=2, missing=-999)
assert_type(wells[0], jf.Samples)
assert_type(wells.names, list[str])
assert_type(jf.Samples.read("wells.csv", by=False, value="value"), jf.Samples)
assert_type(jf.Events.read("examples/data/coal.csv", start=1851, end=1963), jf.Events)
assert_type(jf.Dwells.read("examples/data/ch82_ideal.csv"), Any)


# One record gives one result, and a list gives a list.
def build(sd: float, drift: float = 0) -> jf.Model:
    return jf.Model(jf.Levy(drift=drift, sigma=1), jf.Sampled(lambda x: jf.Normal(x, sd)))


model = build(1)
channels = {"level": jf.Sampled([0, 1]), "orders": jf.PointProcess({"buy": [1, 2], "sell": 1})}
both, record = jf.Model(chain, channels), {"level": jf.Samples([1], [0]), "orders": events}
assert_type(jf.filter(model, samples), jf.Result)
assert_type(jf.filter(both, record, jf.Exact(), at=range(4), expect={"e": np.exp}), jf.Result)
assert_type(jf.filter(model, wells, quantiles=(0.1, 0.9)), list[jf.Result])
assert_type(jf.filter([model, both], [samples, record]), list[jf.Result])
assert_type(jf.filter([model, both], [[samples, samples], record]), list[Any])
assert_type(jf.smooth(model, samples, paths=2, rng=0), jf.Result)
assert_type(jf.smooth(model, (samples, samples)), list[jf.Result])
with ThreadPoolExecutor(1) as pool:
    assert_type(jf.loglik(model, wells, jf.Grid(bounds=(-20, 20)), executor=pool), float)

simulated = model.simulate(np.arange(20), rng=0).data
annotated: jf.Samples = simulated
assert_type(jf.filter(model, simulated), jf.Result)
assert_type(jf.filter(model, [simulated, simulated]), list[jf.Result])
by_channel = both.simulate([0, 1], rng=0).data
print(simulated.values.mean(), by_channel["orders"].times, list(by_channel.values()))

online = jf.Filter(model, jf.Particles(1000), quantiles=[0.5], rng=0)
assert_type(online.update(samples), jf.Result)
assert_type(online.predict([online.time + 1]), jf.Result)

process = jf.Model(chain, jf.NoiseFree([True, False])).filter_process()
assert_type(process.flow(process.start(True), np.arange(3)), Floats)
density: float = process.dwell_time(False).pdf(1)

# Fitting.
params = {"sd": jf.Positive(1), "drift": 0.0}
likelihood = jf.Likelihood(build, [simulated], params)
assert_type(likelihood(sd=1, drift=np.float64(0)), float)
slope: float = likelihood.gradient(sd=1, drift=0)["sd"]
fit = jf.fit(build, simulated, params)
assert_type(jf.filter(fit.model, samples), jf.Result)
print(jf.Positive([1, 2]).start.shape, jf.Bounded([0.5, 0.5], 0, np.inf).low + 1)

if TYPE_CHECKING:
    priors = {"sd": stats.expon(), "drift": normal}
    assert_type(jf.posterior(build, samples, priors), jf.Posterior)

    # These are mistakes. Strict mypy reports any of the comments that it does not need.
    jf.filter(model, [0.5, 1.0])  # type: ignore[list-item]
    jf.filter(model, samples, paths=2)  # type: ignore[call-overload]
    jf.Levy(drift=drift)  # type: ignore[arg-type]
    jf.Model(walk, samples)  # type: ignore[arg-type]
    jf.Events([1.0], start=0)  # type: ignore[call-arg]
    jf.Samples.read("wells.csv", seperator=";")  # type: ignore[call-overload]
