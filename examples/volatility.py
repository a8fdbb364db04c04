"""Volatility and jumps in the S&P 500, from daily closes that are taken to be exact.

Usage: python volatility.py FOLDER [PLOT.png], with sp500.csv; see data/README.md
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib import pyplot

import jumpfilter as jf


def log_prices(folder, returns=5030):
    """A trading day is 1 / 252 of a year."""
    closes = np.loadtxt(Path(folder) / "sp500.csv", delimiter=",", skiprows=1, usecols=1)
    return jf.Samples(2019 + np.arange(-returns, 1) / 252, np.log(closes[-1 - returns :]))


def merton(start, drift, sigma, rate, mean, sd):
    signal = jf.Merton(
        drift=drift,
        sigma=sigma,
        jump_rate=rate,
        log_jump=jf.Normal(mean, sd),
        initial=np.exp(start),
    )
    return jf.Model(signal, jf.Sampled(np.log))


def bates(start, mu=0.05, kappa=5, theta=0.035, xi=0.5, rho=-0.7, jump_rate=2):
    """With no jumps it is Heston's model."""
    loadings = np.array([[1, 0], [xi * rho, xi * np.sqrt(1 - rho**2)]])
    signal = jf.JumpDiffusion(
        drift=lambda x: {"log_price": mu - x.V / 2, "V": kappa * (theta - x.V)},
        diffusion=lambda x: np.sqrt(x.V) * loadings,
        jump_rate=jump_rate,
        jump={"log_price": jf.Normal(-0.02, 0.03)},
        initial={"log_price": start, "V": jf.Gamma(2 * kappa * theta / xi**2, 2 * kappa / xi**2)},
    )
    return jf.Model(signal, jf.Sampled(lambda x: x.log_price))


if __name__ == "__main__":
    data = log_prices(sys.argv[1])
    start, positive = data.values[0], jf.Positive
    starts = {
        "drift": 0.05,
        "sigma": positive(0.15),
        "rate": positive(20),
        "mean": -0.005,
        "sd": positive(0.02),
    }
    print(jf.fit(lambda **values: merton(start, **values), data, starts))

    volatility = {"volatility": lambda x: np.sqrt(x.V)}
    result = jf.filter(bates(start), data, expect=volatility, jumps=True, errors=True, rng=0)
    print(f"Bates: log-likelihood {result.loglik:.1f} +- {result.loglik_error:.1f}")
    print(f"{np.sum(result.jump_prob > 0.5)} days more likely than not held a jump")

    _, (top, bottom) = pyplot.subplots(2, sharex=True, figsize=(8, 4.5), layout="constrained")
    result.plot("volatility", ax=top, data=False).set_xlabel("")  # prices may not be redistributed
    bottom.plot(result.times, result.jump_prob, linewidth=0.6)
    bottom.set(xlabel="year", ylabel="probability of a jump")
    pyplot.savefig(sys.argv[2] if len(sys.argv) > 2 else "volatility.png", dpi=130)
