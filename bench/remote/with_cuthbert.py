"""cuthbert's particle filter, compiled by JAX into one scan that keeps only the summaries."""

import functools
import math
import os

import jax
import jax.numpy as jnp
import numpy as np

import serve
from serve import DT

os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false"
if hasattr(os, "sched_setaffinity"):  # XLA has no other way to keep to one thread
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
jax.config.update("jax_enable_x64", True)


def merton_step(key, x, _):
    """One normal draw serves the diffusion and the jumps, of which over three never occur."""
    first, second = jax.random.split(key)
    mean = serve.JUMP_RATE * DT
    levels = np.cumsum([math.exp(-mean) * mean**k / math.factorial(k) for k in range(3)])
    chance = jax.random.uniform(first)
    jumps = sum((chance > level).astype(float) for level in levels)
    spread = jnp.sqrt(serve.SIGMA**2 * DT + jumps * serve.JUMP_SD**2)
    push = (serve.DRIFT - serve.SIGMA**2 / 2) * DT + jumps * serve.JUMP_MEAN
    return x + push + spread * jax.random.normal(second)


def merton_weight(_, x, y):
    return jax.scipy.stats.norm.logpdf(y, jnp.exp(x) * DT, serve.NOISE * math.sqrt(DT))


def cox_step(key, x, _):
    return math.exp(-DT) * x + math.sqrt(-math.expm1(-2 * DT) / 2) * jax.random.normal(key)


def cox_weight(_, x, count):
    mean = serve.BASE_RATE * DT
    return count * (x + math.log(mean)) - mean * jnp.exp(x) - jax.scipy.special.gammaln(count + 1)


MODELS = {
    "merton": (lambda key: jnp.zeros(()), merton_step, merton_weight, jnp.exp),
    "cox": (lambda key: math.sqrt(0.5) * jax.random.normal(key), cox_step, cox_weight, lambda x: x),
}


@functools.partial(jax.jit, static_argnums=(0, 1))
def filtered(name, n, data, key):
    from cuthbert.smc.particle_filter import build_filter
    from cuthbertlib.resampling import adaptive, systematic

    *parts, value_of = MODELS[name]
    own = build_filter(*parts, n, adaptive.ess_decorator(systematic.resampling, 0.5))

    def step(state, inputs):
        state = own.filter_combine(state, own.filter_prepare(inputs[0], key=inputs[1]))
        weights, values = jax.nn.softmax(state.log_weights), value_of(state.particles)
        mean = weights @ values
        row = mean, weights @ values**2 - mean**2, state.log_normalizing_constant
        return state, jnp.array(row)

    keys = jax.random.split(key, len(data) + 1)
    start = own.init_prepare(key=keys[0])._replace(
        model_inputs=data[0], key=jax.random.fold_in(key, len(data) + 1)
    )
    return jax.lax.scan(step, start, (data, keys[1:]))[1]


serve.serve(lambda name, n, data: np.asarray(filtered(name, n, np.array(data), jax.random.key(0))))
