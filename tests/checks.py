"""Comparisons whose tolerance is the measured Monte Carlo error."""

import re

import numpy as np

import jumpfilter as jf

RUNS = 32
SIGMAS = 4.5


def assert_mean(samples, expected, bias=0.0, rounding=1e-9):
    """The average along axis 0 is right, but for `bias` times the spread of one sample."""
    samples = np.asarray(samples)
    spread = samples.std(axis=0, ddof=1)
    allowed = spread * (SIGMAS / np.sqrt(len(samples)) + bias) + rounding
    error = np.abs(samples.mean(axis=0) - expected)
    assert np.all(error <= allowed), f"off by {np.max(error / allowed):.2f} times the tolerance"


def filter_runs(model, data, method=None, runs=RUNS, **options):
    """Independent runs, all with the step that the first one chose."""
    first = jf.filter(model, data, method or jf.Particles(4000), rng=0, **options)
    rest = (jf.filter(model, data, first.method, rng=seed, **options) for seed in range(1, runs))
    return [first, *rest]


def assert_filter(results, rounding=1e-9, **expected):
    """Each named field is right; the default step may add a bias of 0.3 Monte Carlo errors."""
    for name, value in expected.items():
        assert_mean([getattr(result, name) for result in results], value, 0.3, rounding)


def slope(steps, errors):
    return np.polyfit(np.log(steps), np.log(np.abs(errors)), 1)[0]


def draws(law, n, seed=0):
    return jf.Levy(initial=law).simulate([0], n, rng=seed).values[:, 0]


def log_density(law, value):
    model = jf.Model(jf.Levy(), jf.Sampled(law))
    return jf.loglik(model, jf.Samples([0], [value]), jf.Particles(1), rng=0)


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def untraceable(x):
    """The same number. No trace gets through this, so its caller is called back."""
    return float.fromhex(x.hex())
