"""Reaction networks for the tests, and their filter from a dense generator on a box of counts."""

import itertools

import numpy as np
from scipy import linalg

import jumpfilter as jf


def consett(step=None, beta=5.308946, gamma=1.312567, rho=0.0843362, size=4.724781, eta=0.318):
    reactions = {"S + I -> 2 I": beta / 38000, "I -> R": gamma}
    signal = jf.Reactions(reactions, initial={"S": round(eta * 38000), "I": 1}, step=step)
    reports = jf.Sampled(lambda x: jf.NegativeBinomial(rho * x.R, size), reset="R")
    return jf.Model(signal, reports)


def ring(species, rng):
    """Four reactions for each species, of orders 0 to 2."""
    reactions = []
    for k in range(species):
        a, b, c = (f"X{j % species}" for j in (k, k + 1, k + 3))
        reactions += [
            (f"-> {a}", 10),
            (f"{a} ->", 0.5),
            (f"{a} -> {b}", 0.5),
            (f"{a} + {b} -> {c}", 0.02),
        ]
    return [(text, rate * rng.uniform(0.5, 1.5)) for text, rate in reactions]


class Box:
    """`reactions` are pairs of a change and a function of the columns of counts."""

    def __init__(self, tops, reactions):
        self.states = np.array(list(itertools.product(*(range(top + 1) for top in tops))))
        self.x, self._tops, self.reactions = self.states.T, np.array(tops), reactions

    def jumps(self, *args):
        """The rate from each state to each other, and the total from each."""
        matrix, totals = np.zeros((len(self.states),) * 2), np.zeros(len(self.states))
        for change, propensity in self.reactions:
            rates, targets = propensity(*self.x, *args) + 0 * totals, self.states + change
            inside = np.all((targets >= 0) & (targets <= self._tops), axis=1)
            matrix[inside, self.places(targets[inside])] += rates[inside]
            totals += rates
        return matrix, totals

    def generator(self, *args):
        matrix, totals = self.jumps(*args)
        return matrix - np.diag(totals)

    def step(self, duration, *args):
        return linalg.expm(self.generator(*args) * duration)

    def places(self, states):
        return np.ravel_multi_index(np.transpose(states), self._tops + 1)

    def at(self, *state):
        return 1.0 * np.all(self.states == state, axis=1)

    def zeroing(self, component):
        targets = self.states * (np.arange(len(self._tops)) != component)
        return np.eye(len(targets))[self.places(targets)]

    def solve(self, law, matrices):
        """The loglik, and the filter's and the smoother's laws after each of the matrices."""
        loglik, laws, later, smoothed = 0, [], np.ones(len(law)), []
        for matrix in matrices:
            law = law @ matrix
            loglik += np.log(law.sum())
            laws.append(law := law / law.sum())
        for own, matrix in zip(laws[::-1], matrices[::-1], strict=True):
            smoothed.insert(0, own * later / (own @ later))
            later = matrix @ later / (own @ later)
        return loglik, np.array(laws), np.array(smoothed)
