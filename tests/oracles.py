"""Plain NumPy and SciPy answers that share nothing with the package."""

import mpmath
import numpy as np
from scipy import integrate, linalg, stats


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


def with_diagonal(rates):
    rates = np.array(rates, dtype=float)
    np.fill_diagonal(rates, 0)
    return rates - np.diag(rates.sum(axis=1))


def integrate_calvia(rates, h, initial, durations, labels):
    """Calvia's equation [2.29] by an ODE solver: the law at each dwell's end, and loglik."""
    q, h = with_diagonal(rates), np.array(h)
    law, laws, loglik = np.array(initial), [], 0.0
    for duration, label in zip(durations, labels, strict=True):
        inside = h == label
        law = law * inside
        loglik, leaving = loglik + np.log(law.sum()), q[:, ~inside].sum(axis=1) * inside

        def change(_, y, inside=inside, leaving=leaving):
            p = y[:-1]
            return np.append((p @ q) * inside + p * (p @ leaving), -p @ leaving)

        start = np.append(law / law.sum(), 0)
        end = integrate.solve_ivp(change, (0, duration), start, "DOP853", rtol=1e-12, atol=1e-15).y[
            :, -1
        ]
        laws.append(end[:-1])
        law, loglik = end[:-1] @ q, loglik + end[-1]
    return np.array(laws), loglik


def precise_dwells(rates, h, initial, durations, labels):
    """The same by matrix exponentials with 400 digits: the last law, and loglik."""
    with mpmath.workdps(400):
        n = len(h)
        q = mpmath.matrix(np.array(rates, dtype=float).tolist())
        for i in range(n):
            q[i, i] = -sum(q[i, j] for j in range(n) if j != i)
        law = mpmath.matrix([list(map(float, initial))])
        for k, (duration, label) in enumerate(zip(durations, labels, strict=True)):
            keep = mpmath.diag([int(own == label) for own in h])
            law = (law * q if k else law) * keep * mpmath.expm(keep * q * keep * float(duration))
        return np.array([float(p / sum(law)) for p in law]), float(mpmath.log(sum(law)))
