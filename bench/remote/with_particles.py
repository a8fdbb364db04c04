"""The particles library, with hand-tuned Feynman-Kac classes in place of its state-space models."""

import math

import numpy as np
import particles
from particles.collectors import Moments

import serve
from serve import DT


class Tuned(particles.FeynmanKac):
    def __init__(self, data):
        super().__init__(len(data))
        self.data, self.rng = data, np.random.Generator(np.random.SFC64(0))

    def default_moments(self, weights, _):
        mean = weights @ self.value
        return mean, (weights * self.value) @ self.value - mean * mean


class Merton(Tuned):
    def M0(self, n):
        return self.M(0, np.zeros(n))

    def M(self, t, before):
        x, n = self.rng.standard_normal(len(before)), len(before)
        x *= serve.SIGMA * math.sqrt(DT)
        x += before
        x += (serve.DRIFT - serve.SIGMA**2 / 2) * DT
        jumpers = self.rng.integers(n, size=self.rng.poisson(serve.JUMP_RATE * DT * n))
        np.add.at(x, jumpers, self.rng.normal(serve.JUMP_MEAN, serve.JUMP_SD, len(jumpers)))
        return x

    def logG(self, t, before, x):
        self.value = np.exp(x)
        logs = self.value - self.data[t] / DT
        logs *= logs
        logs *= -0.5 * DT / serve.NOISE**2
        logs -= 0.5 * math.log(2 * math.pi * serve.NOISE**2 * DT)
        return logs


class Cox(Tuned):
    def M0(self, n):
        return self.rng.normal(0, math.sqrt(0.5), n)

    def M(self, t, before):
        x = self.rng.standard_normal(len(before))
        x *= math.sqrt(-math.expm1(-2 * DT) / 2)
        x += math.exp(-DT) * before
        return x

    def logG(self, t, before, x):
        self.value, logs, count = x, np.exp(x), self.data[t]
        logs *= -serve.BASE_RATE * DT
        if count:
            logs += count * x + (count * math.log(serve.BASE_RATE * DT) - math.lgamma(count + 1))
        return logs


def run(name, n, data):
    np.random.seed(0)  # noqa: NPY002 - the library resamples with it
    own = particles.SMC(fk={"merton": Merton, "cox": Cox}[name](data), N=n, collect=[Moments()])
    own.run()
    return np.column_stack([own.summaries.moments, own.summaries.logLts])


serve.serve(run)
