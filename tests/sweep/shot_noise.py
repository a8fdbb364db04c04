"""The likelihood of a stationary shot-noise Cox process with exponential jumps, in closed form.

Each event is owed to one jump. The sum over the partitions of the events runs from the last event
to the first, on the number of later events that have not yet been given a jump.
"""

import math

import numpy as np
from scipy.integrate import quad


def loglik(decay, rate, mean_jump, times, end):
    def exposure(s):  # what a unit jump at s adds to the integral of the rate
        return (math.exp(decay * min(s, 0)) - math.exp(decay * (s - end))) / decay

    def integral(f, upper):
        return rate * (quad(f, -60 / decay, 0, limit=200)[0] + quad(f, 0, upper, limit=200)[0])

    def block(size, first):
        """For `size` events that all come at the time `first`."""
        return math.factorial(size) * integral(
            lambda s: (
                (mean_jump * math.exp(decay * (s - first))) ** size
                / (1 + mean_jump * exposure(s)) ** (size + 1)
            ),
            first,
        )

    weights = np.ones(1)
    for time, later in zip(times[::-1], [end, *times[:0:-1]], strict=True):
        weights = weights * np.exp(-decay * (later - time) * np.arange(len(weights)))
        after = np.append(0, weights)
        for taken in range(len(weights)):
            ways = [math.comb(waiting, taken) for waiting in range(taken, len(weights))]
            after[: len(ways)] += block(taken + 1, time) * weights[taken:] * ways
        weights = after
    return math.log(weights[0]) - integral(lambda s: 1 - 1 / (1 + mean_jump * exposure(s)), end)
