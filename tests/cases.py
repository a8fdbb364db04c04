"""Models and data with reference values from independent methods."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pytest

import glycine
import heart_transplants
import jumpfilter as jf

ROOT = Path(__file__).parent.parent


def load(name, folder="tests/datasets"):
    return np.loadtxt(ROOT / folder / name, delimiter=",", skiprows=1, unpack=True)


class Case(NamedTuple):
    model: Any
    data: Any
    loglik: float
    mean: float  # at the last time
    var: float


MERTON = jf.Merton(drift=0.05, sigma=0.3, jump_rate=2, log_jump=jf.Normal(-0.05, 0.2), initial=1)

CASES = {
    "A": Case(
        jf.Model(jf.OrnsteinUhlenbeck(reversion=1, initial=jf.Normal(0, 1)), jf.WhiteNoise()),
        jf.Increments([0, 0.5, 0.6, 2], [0.4, -0.1, 1.1]),
        *(-2.234659306, 0.21464459, 0.43073828),
    ),
    "B": Case(
        jf.Model(jf.OrnsteinUhlenbeck(reversion=1), jf.PointProcess(lambda x: 10 * np.exp(x))),
        jf.Events(load("ou_events.csv"), start=0, end=10),
        *(315.706, -0.82964, 0.29590),
    ),
    "C": Case(
        jf.Model(MERTON, jf.WhiteNoise(sigma=0.1)),
        jf.Increments.from_path(*load("merton_white_noise.csv")),
        *(969.607, 0.37095, 0.013859),
    ),
    "D": Case(
        jf.Model(MERTON, jf.PointProcess(lambda s: 40 * s / (1 + s))),
        jf.Events(load("merton_events.csv"), start=0, end=5),
        *(132.767, 0.46470, 0.042388),
    ),
    "E": Case(
        jf.Model(
            jf.Levy(sigma=0.05, jump_rate=0.03, jump=jf.Normal(0, 1), initial=jf.Normal(1, 0.5)),
            jf.PointProcess(np.exp),
        ),
        jf.Events(load("coal.csv", "examples/data"), start=1851, end=1963),
        *(-60.402, -0.88721, 0.30645),
    ),
    "F": Case(
        jf.Model(
            jf.Levy(sigma=1469.1**0.5, initial=jf.Normal(1000, 1000)),
            jf.Sampled(lambda x: jf.Normal(x, 15099**0.5)),
        ),
        jf.Samples(*load("nile.csv", "examples/data")),
        *(-640.38054082, 798.37029261, 4032.15794181),
    ),
}


J_SIGNAL = jf.JumpProcess(
    rate=lambda x: 1 + 2 * x**2 / (1 + x**2),
    kernel=lambda x: jf.Normal(0.7 * x, 0.6),
    initial=jf.Normal(0, 1),
)
J_DURATIONS, J_LABELS = [0.8, 0.3, 1.5, 0.1, 0.6], np.array([1, 0, 1, 0, 1])

G_RATES = [
    [0, 2, 1, 0, 0.5],
    [1, 0, 0, 3, 0],
    [0.5, 0, 0, 1, 1],
    [0, 1, 2, 0, 0.25],
    [1, 1, 0, 2, 0],
]
G_MODEL = jf.Model(jf.MarkovChain(G_RATES, np.full(5, 0.2)), jf.NoiseFree([0, 0, 1, 1, 2]))
G_DWELLS = [0.7, 1.3, 0.2, 2.0], [0, 1, 2, 1]

CH82_RATES = [
    [0, 50, 0, 3000, 0],
    [2 / 3, 0, 500, 0, 0],
    [0, 15000, 0, 4000, 0],
    [15, 0, 50, 0, 2000],
    [0, 0, 0, 10, 0],
]
CH82 = jf.Model(jf.MarkovChain(CH82_RATES, "entry"), jf.NoiseFree([1, 1, 0, 0, 0]))


GLYCINE_FITTED = (
    *(3744, 5221, 2542, 36652, 4876, 117866, 1474),
    *(1.654e8, 21549, 6316, 1440, 152, 540326, 240.4),
)


def glycine_records():
    return glycine.records(restricted_path("glyr_A-10_groups.csv").parent)


def restricted_path(name):
    """A file whose licence keeps it out of the repository. CI must have it."""
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists() and not os.environ.get("CI"):
        pytest.skip(f"{name} may not be redistributed, and is not in ../shared/data")
    return path


def restricted(name):
    return np.genfromtxt(restricted_path(name), delimiter=",", names=True)


def heart_records():
    """Each patient's visits, alone and with the time of death."""
    both = heart_transplants.records(restricted_path("cav.csv").parent)
    return [record["visits"] for record in both], both


def range_and_bearing():
    """A radar's fixes are far sharper than the initial law."""
    rows = np.loadtxt(ROOT / "tests/datasets/range_bearing_sharp.csv", delimiter=",", skiprows=1)
    initial = jf.Normal([1000, 500, -5, 8], [30, 30, 3, 3])
    signal = jf.LinearSDE(drift=np.eye(4, k=2), diffusion=[0, 0, 0.5, 0.5], initial=initial)
    radar = jf.Sampled(
        lambda x: jf.Normal([np.hypot(x[0], x[1]), np.arctan2(x[1], x[0])], [1, 0.001])
    )
    return jf.Model(signal, radar), jf.Samples(rows[:, 0], rows[:, 1:])
