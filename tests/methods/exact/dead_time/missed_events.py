"""Apparent dwells in plain SciPy, with no asymptotic form: one exponential for the whole dwell."""

import numpy as np
from scipy.linalg import expm

from oracles import with_diagonal


class Apparent:
    def __init__(self, rates, labels, dead_time):
        self.q, self.tau = with_diagonal(rates), dead_time
        self.own = [np.flatnonzero(np.equal(labels, label)) for label in (0, 1)]

    def block(self, a, b):
        return self.q[np.ix_(self.own[a], self.own[b])]

    def leaving(self, a):
        return self.block(a, 1 - a) @ expm(self.block(1 - a, 1 - a) * self.tau)

    def occupancy(self, a, u):
        """By inclusion and exclusion over the sojourns that would have been seen."""
        n, loss = len(self.q), np.zeros_like(self.q)
        loss[np.ix_(self.own[a], self.own[1 - a])] = -self.leaving(a)
        total = 0
        for m in range(int(u / self.tau) + 1):
            big = np.kron(np.eye(m + 1), self.q) + np.kron(np.eye(m + 1, k=1), loss)
            total = total + expm(big * (u - m * self.tau))[:n, -n:]
        return total[self.own[a]]

    def density(self, a, t):
        return self.occupancy(a, t - self.tau)[:, self.own[a]] @ self.leaving(a)

    def transition(self, a):
        other = self.block(1 - a, 1 - a)
        unseen = np.linalg.solve(other, expm(other * self.tau) - np.eye(len(other)))
        within = self.block(a, a) + self.block(a, 1 - a) @ unseen @ self.block(1 - a, a)
        return np.linalg.solve(-within, self.leaving(a))

    def entry(self, a):
        cycle = self.transition(a) @ self.transition(1 - a)
        roots, vectors = np.linalg.eig(cycle.T)
        law = vectors[:, roots.real.argmax()].real
        return law / law.sum()

    def matrices(self, data):
        """For each dwell; the last leads to all states if it is censored."""
        found = [
            self.occupancy(a, t)
            if data.censored and k + 1 == len(data.labels)
            else self.density(a, t)
            for k, (a, t) in enumerate(zip(data.labels, data.durations, strict=True))
        ]
        return [self.entry(data.labels[0])[None], *found]

    def loglik(self, data):
        return np.log(np.linalg.multi_dot(self.matrices(data)).sum())
