"""The backward pass against finite differences of the loglik."""

import numpy as np
import pytest

import jumpfilter as jf
from cases import CH82_RATES, G_RATES
from jumpfilter._fitting.score import Score

STEP = jf.Covariate([0, 1.2, 2.5], [1, 1, 3], "previous")


def observations(c):
    return {
        "labels": jf.NoiseFree([0, 0, 1, 1, 2]),
        "events": jf.PointProcess(lambda x, t: [c * (1 + x) * STEP(t), 2 + c * (t > 1.2)]),
        "marks": jf.PointProcess(lambda x: 1 + x, mark=lambda x: jf.Normal(c * x, 1)),
        "counts": jf.PointProcess(lambda x: [c + x, 2 * c]),
        "noise": jf.WhiteNoise(lambda x: c * x, 3 * c),
        "samples": jf.Sampled(lambda x: jf.Poisson(c * x + 0.1)),
    }


def assert_gradient(build, data, error=1e-5):
    point = np.array([1.1, 0.7, 1.3])
    likelihood = jf.Likelihood(build, data, dict(zip("abc", point, strict=True)))
    for own in (point, 1.1 * point):  # the second time it relies on what it has prepared
        values = dict(zip("abc", own, strict=True))
        assert Score.at(likelihood._model, own), "there is no backward pass"
        sides = [
            [jf.loglik(build(*(own + h * axis)), data) for h in (1e-5, -1e-5)] for axis in np.eye(3)
        ]
        assert likelihood(**values) == pytest.approx(jf.loglik(build(*own), data), rel=1e-9)
        gradient = list(likelihood.gradient(**values).values())
        np.testing.assert_allclose(gradient, np.subtract(*np.transpose(sides)) / 2e-5, error, error)


@pytest.mark.parametrize("initial", ["stationary", "entry"])
@pytest.mark.parametrize(
    "names", [["labels", name] for name in observations(1)] + [list(observations(1))]
)
@pytest.mark.filterwarnings("ignore:.*too coarse")
def test_the_gradient_matches_differences_under_each_observation(names, initial):
    def build(a, b, c):
        rates = np.array(G_RATES) * a + b * np.eye(5, k=1)
        return jf.Model(jf.MarkovChain(rates, initial), {k: observations(c)[k] for k in names})

    times = np.linspace(0, 4, 9)
    data = [build(1, 1, 1).simulate(times, rng=seed).data for seed in range(3)]
    for record in data if "counts" in names else []:
        record["counts"] = record["counts"].binned(times, 2)
    assert_gradient(build, data)


@pytest.mark.parametrize(
    ("rates", "labels", "end"),
    [
        (CH82_RATES, [1, 1, 0, 0, 0], 100),
        (
            np.roll(np.eye(6), 1, axis=1) + 5 * np.eye(6, k=-3) * [1, 0, 0, 0, 0, 0],
            [0, 0, 0, 0, 1, 1],
            200,
        ),
        (np.roll(np.eye(12), 1, axis=1), [0] * 11 + [1], 100),
    ],
    ids=["stiff", "complex", "defective"],
)
def test_the_gradient_matches_differences_for_hard_generators(rates, labels, end):
    def build(a, b, c):
        scaled = (
            a * np.array(rates) * np.where(np.arange(len(labels)) == len(labels) - 1, b, 1)[:, None]
        )
        return jf.Model(jf.MarkovChain(scaled * c**0.5, "entry"), jf.NoiseFree(labels))

    assert_gradient(build, build(1, 1, 1).simulate([0, end], rng=0).data)


@pytest.mark.parametrize("initial", ["entry", "stationary"])
@pytest.mark.parametrize("turning", [0, 20], ids=["real roots", "complex roots"])
def test_with_a_dead_time(initial, turning):
    def build(a, b, c):
        rates = np.array(G_RATES) * np.array([a, b, 1, c, a * c])[:, None]
        rates[[2, 3, 4], [3, 4, 2]] += turning * b
        return jf.Model(jf.MarkovChain(rates, initial), jf.NoiseFree([0, 0, 1, 1, 1], 0.05))

    record = build(1, 1, 1).simulate([0, 30], rng=0).data
    assert_gradient(build, [record, *record.bursts(0.5)], 1e-3)


def test_with_states_that_each_datum_all_but_rules_out():
    def build(a, b, c):
        chain = jf.MarkovChain([[0, a, 0], [b, 0, a], [0, b, 0]], values=[0, 50, 100])
        return jf.Model(chain, jf.Sampled(lambda x: jf.Normal(x, c)))

    assert_gradient(build, build(1, 1, 1).simulate(range(40), rng=0).data)
