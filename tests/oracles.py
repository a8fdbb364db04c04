"""Plain NumPy and SciPy answers that share nothing with the package."""

import numpy as np
from scipy import linalg, stats


def linear_transition(drift, noise_cov, duration):
    """For dX = drift X dt + noise: the matrix and the covariance of a step (Van Loan)."""
    d = len(drift)
    block = linalg.expm(np.block([[-drift, noise_cov], [np.zeros((d, d)), drift.T]]) * duration)
    matrix = block[d:, d:].T
    return matrix, matrix @ block[:d, d:]


def _condition(mean, cov, h, noise_cov, y):
    seen = ~np.isnan(y)
    if not seen.any():
        return mean, cov, 0.0
    h, y = h[seen], y[seen]
    spread = h @ cov @ h.T + noise_cov[np.ix_(seen, seen)]
    gain = np.linalg.solve(spread, h @ cov).T
    loglik = stats.multivariate_normal(h @ mean, spread).logpdf(y)
    return mean + gain @ (y - h @ mean), cov - gain @ spread @ gain.T, loglik


def kalman(drift, noise_cov, mean, cov, h, obs_cov, times, values, integrated=False):
    """Means, covariances and loglik. `times` begins with the start, which has no datum.

    With `integrated`, the values are increments of the integral of h x in white noise.
    """
    drift, noise_cov, cov, h, obs_cov = map(np.atleast_2d, (drift, noise_cov, cov, h, obs_cov))
    mean, (k, d) = np.atleast_1d(mean), h.shape
    wide = np.block([[drift, np.zeros((d, k))], [h, np.zeros((k, k))]])
    wide_noise = linalg.block_diag(noise_cov, np.zeros((k, k)))
    reads = np.hstack([0 * h, np.eye(k)] if integrated else [h, np.zeros((k, k))])
    means, covs, total = [], [], 0.0
    for duration, y in zip(np.diff(times), np.reshape(values, (-1, k)), strict=True):
        matrix, step_cov = linear_transition(wide, wide_noise, duration)
        joint = matrix[:, :d] @ mean, matrix[:, :d] @ cov @ matrix[:, :d].T + step_cov
        mean, cov, loglik = _condition(*joint, reads, obs_cov * (duration if integrated else 1), y)
        mean, cov, total = mean[:d], cov[:d, :d], total + loglik
        means.append(mean)
        covs.append(cov)
    return np.array(means), np.array(covs), total


class OrnsteinUhlenbeckGrid:
    """dX = -X dt + dW from its stationary law, as a Markov chain on a fine grid."""

    def __init__(self, points=241):
        self.x = np.linspace(-4.2, 4.2, points)
        dx = self.x[1] - self.x[0]
        up, down = 0.5 / dx**2 - self.x / (2 * dx), 0.5 / dx**2 + self.x / (2 * dx)
        self.generator = np.diag(up[:-1], 1) + np.diag(down[1:], -1)
        self.generator -= np.diag(self.generator.sum(axis=1))
        self.law = np.exp(-(self.x**2)) / np.exp(-(self.x**2)).sum()

    def wait(self, duration, rate=0.0):
        self.law = self.law @ linalg.expm((self.generator - np.diag(rate + 0 * self.x)) * duration)

    def count(self, duration, rate, count):
        """Exactly `count` events in the duration, at any times."""
        levels = np.eye(count + 1)
        chain = np.kron(levels, self.generator - np.diag(rate))
        chain += np.kron(np.eye(count + 1, k=1), np.diag(rate))
        self.law = self.law @ linalg.expm(chain * duration)[: len(rate), -len(rate) :]

    def weigh(self, factor):
        self.law = self.law * factor

    def expect(self, values):
        return self.law @ values / self.law.sum()

    @property
    def loglik(self):
        return np.log(self.law.sum())
