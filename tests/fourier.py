"""Densities from characteristic functions, as oracles for exact samples."""

import numpy as np
from scipy import linalg


def density(characteristic, values, band, points=20_001):
    """`band` is a frequency beyond which the characteristic function has died away."""
    u = np.linspace(0, band, points)
    waves = np.exp(-1j * np.multiply.outer(values, u)) * characteristic(u)
    return np.trapezoid(waves.real, u, axis=-1) / np.pi


def levy(drift, sigma, rate, of_a_jump, gap):
    return lambda u: np.exp(
        gap * (1j * u * drift - (sigma * u) ** 2 / 2 + rate * (of_a_jump(u) - 1))
    )


def normal(mean, sd):
    return lambda u: np.exp(1j * u * mean - (sd * u) ** 2 / 2)


def heston(mu, kappa, theta, xi, rho, start, gap):
    """Of the log return, given the variance at the start."""

    def characteristic(u):
        b = kappa - 1j * rho * xi * u
        d = np.sqrt(b * b + xi**2 * (u * u + 1j * u))
        g, decay = (b - d) / (b + d), np.exp(-d * gap)
        level = kappa * theta * ((b - d) * gap - 2 * np.log((1 - g * decay) / (1 - g)))
        return np.exp(
            1j * u * mu * gap + (level + start * (b - d) * (1 - decay) / (1 - g * decay)) / xi**2
        )

    return characteristic


def switching_loglik(generator, first, exponents, changes, gap, band):
    """`exponents(u)` gives the log characteristic function of each regime over unit time."""
    u = np.linspace(0, band, 2001)
    moves = linalg.expm(gap * (generator + np.array([np.diag(exponents(x)) for x in u])))
    law, total = np.asarray(first, float), 0
    for change in changes:
        law = law @ np.trapezoid((np.exp(-1j * change * u)[:, None, None] * moves).real, u, axis=0)
        total, law = total + np.log(law.sum() / np.pi), law / law.sum()
    return total, law
