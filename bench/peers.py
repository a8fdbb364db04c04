"""The loops that a skilled numba user would write for the benchmarks' models.

The particle filters use fastmath and SFC64, scatter the jumps over the particles, keep plain
weights to save an exponential, take all sums in the same pass, and weigh by the step's last state.
"""

import math

import numba
import numpy as np

tuned = numba.njit(fastmath=True, error_model="numpy")


def generator(seed):
    return np.random.Generator(np.random.SFC64(seed))


@tuned
def resample(x, weights, total, spare, rng):
    """Systematic, into `spare`."""
    n = len(x)
    spacing = total / n
    point, reached, parent = rng.random() * spacing, weights[0], 0
    for i in range(n):
        while reached < point and parent < n - 1:
            parent += 1
            reached += weights[parent]
        spare[i] = x[parent]
        point += spacing
    weights[:] = 1


@tuned
def merton_in_white_noise(increments, dt, n, drift, sigma, rate, jump_mean, jump_sd, noise, rng):
    log_s, spare, weights = np.zeros(n), np.empty(n), np.ones(n)
    out = np.empty((len(increments), 3))
    push, spread = (drift - sigma**2 / 2) * dt, sigma * math.sqrt(dt)
    precision, total, loglik = 0.5 / (noise**2 * dt), float(n), 0.0
    for k, y in enumerate(increments):
        for _ in range(rng.poisson(rate * dt * n)):
            log_s[int(rng.random() * n)] += jump_mean + jump_sd * rng.standard_normal()
        scale = 1 / total
        total = squares = first = second = 0.0
        for i in range(n):
            log_s[i] += push + spread * rng.standard_normal()
        for i in range(n):
            s = math.exp(log_s[i])
            w = weights[i] * scale * math.exp(-precision * (y - s * dt) ** 2)
            weights[i] = w
            total += w
            squares += w * w
            first += w * s
            second += w * s * s
        loglik += math.log(total) + 0.5 * math.log(precision / math.pi)
        out[k] = first / total, second / total - (first / total) ** 2, loglik
        if total * total < squares * n / 2:
            resample(log_s, weights, total, spare, rng)
            log_s, spare, total = spare, log_s, float(n)
    return out


@tuned
def cox_with_counts(counts, dt, n, base_rate, rng):
    """An Ornstein-Uhlenbeck log-rate with unit reversion and sigma."""
    x, spare, weights = rng.standard_normal(n) * math.sqrt(0.5), np.empty(n), np.ones(n)
    out = np.empty((len(counts), 3))
    kept, spread = math.exp(-dt), math.sqrt(-math.expm1(-2 * dt) / 2)
    exposure, total, loglik = base_rate * dt, float(n), 0.0
    for k, count in enumerate(counts):
        scale = 1 / total
        total = squares = first = second = 0.0
        for i in range(n):
            x[i] = kept * x[i] + spread * rng.standard_normal()
        for i in range(n):
            w = weights[i] * scale * math.exp(count * x[i] - exposure * math.exp(x[i]))
            weights[i] = w
            total += w
            squares += w * w
            first += w * x[i]
            second += w * x[i] * x[i]
        loglik += math.log(total) + count * math.log(exposure) - math.lgamma(count + 1)
        out[k] = first / total, second / total - (first / total) ** 2, loglik
        if total * total < squares * n / 2:
            resample(x, weights, total, spare, rng)
            x, spare, total = spare, x, float(n)
    return out


def _filter_of_events(rate_of, value_of):
    """For dU = (push - reversion U) dt + sigma dW + normal jumps, moved exactly from `start`.

    It integrates the rate by the trapezoid rule, and returns the mean at each event and the end.
    """

    @tuned
    def run(times, max_step, start, push, reversion, sigma, jump_rate, jump_mean, jump_sd, rng):
        n = len(start)
        u, spare, weights, rates = start, np.empty(n), np.ones(n), np.empty(n)
        means, total, now, stale = np.empty(len(times)), float(n), 0.0, True
        for k, time in enumerate(times):
            steps = max(1, math.ceil((time - now) / max_step))
            dt, now = (time - now) / steps, time
            kept = math.exp(-reversion * dt)
            spread = sigma * math.sqrt((1 - kept * kept) / (2 * reversion) if reversion else dt)
            for step in range(steps):
                if stale:
                    for i in range(n):
                        rates[i] = rate_of(value_of(u[i]))
                for _ in range(rng.poisson(jump_rate * dt * n)):
                    u[int(rng.random() * n)] += jump_mean + jump_sd * rng.standard_normal()
                for i in range(n):
                    u[i] = kept * u[i] + push * dt + spread * rng.standard_normal()
                scale, at_event = 1 / total, step == steps - 1 and k < len(times) - 1
                total = squares = first = 0.0
                for i in range(n):
                    x = value_of(u[i])
                    rate = rate_of(x)
                    w = weights[i] * scale * math.exp(-0.5 * dt * (rates[i] + rate))
                    w *= rate if at_event else 1.0
                    weights[i], rates[i] = w, rate
                    total += w
                    squares += w * w
                    first += w * x
                means[k], stale = first / total, total * total < squares * n / 2
                if stale:
                    resample(u, weights, total, spare, rng)
                    u, spare, total = spare, u, float(n)
        return means

    return run


cox_with_events = _filter_of_events(tuned(lambda x: 10 * math.exp(x)), tuned(lambda u: u))
merton_with_events = _filter_of_events(
    tuned(lambda s: 40 * s / (1 + s)), tuned(lambda u: math.exp(u))
)


@tuned
def merton_paths(values, dt, drift, sigma, rate, jump_mean, jump_sd, rng):
    """Fills (paths, times), stepping a clock to the next jump."""
    push, spread = (drift - sigma**2 / 2) * dt, sigma * math.sqrt(dt)
    until_jump = rng.standard_exponential() / rate
    for path in values:
        log_s, path[0] = 0.0, 1.0
        for k in range(1, len(path)):
            log_s += push + spread * rng.standard_normal()
            until_jump -= dt
            while until_jump < 0:
                log_s += jump_mean + jump_sd * rng.standard_normal()
                until_jump += rng.standard_exponential() / rate
            path[k] = math.exp(log_s)
    return values


@numba.njit(fastmath=True, error_model="numpy", inline="always")
def _dwell(now, out, roots, hop, duration):
    out[:] = 0
    for i in range(len(roots)):
        x = now[i] * math.exp(roots[i] * duration) if i else now[i]
        for j in range(len(out)):
            out[j] += x * hop[i, j]


@tuned
def alternating_dwells(durations, start, open_roots, shut_roots, to_shut, to_open):
    """The roots are relative to the first, the largest. Returns the law and its log scale."""
    opened, shut, log_scale = start.copy(), np.empty(len(shut_roots)), 0.0
    for k in range(0, len(durations), 2):
        _dwell(opened, shut, open_roots, to_shut, durations[k])
        _dwell(shut, opened, shut_roots, to_open, durations[k + 1])
        size = abs(opened[0])
        if not 1e-100 < size < 1e100:
            opened /= size
            log_scale += math.log(size)
    return opened, log_scale


def dwell_loglik(rates, opened, entry, durations):
    """An even number of dwells that begins open and ends in a jump. The spectrum must be real."""
    blocks, bases, roots = [slice(0, opened), slice(opened, len(rates))], [], []
    for own in blocks:
        values, vectors = np.linalg.eig(rates[own, own])
        order = np.argsort(-values)
        roots.append(values[order])
        bases.append(vectors[:, order])
    hops = [
        np.linalg.solve(bases[k], rates[blocks[k], blocks[1 - k]]) @ bases[1 - k] for k in (0, 1)
    ]
    law, log_scale = alternating_dwells(
        durations, entry @ bases[0], *(x - x[0] for x in roots), *hops
    )
    leading = roots[0][0] * durations[::2].sum() + roots[1][0] * durations[1::2].sum()
    return log_scale + leading + np.log((law @ np.linalg.inv(bases[0])).sum())


@tuned
def double_well_paths(ends, steps, dt, rng):
    """Euler's scheme. A jump comes at the end of its step, which saves splitting that."""
    root, until_jump = math.sqrt(dt), rng.standard_exponential()
    ends[:] = 0
    for _ in range(steps):  # outermost, so that the paths' square roots overlap
        for i in range(len(ends)):
            x = ends[i]
            size = 1 + x * x
            x += (x - x * x * x) * dt + 0.5 * root * math.sqrt(size) * rng.standard_normal()
            until_jump -= size * dt
            while until_jump < 0:
                x += 0.3 * rng.standard_normal()
                until_jump += rng.standard_exponential()
            ends[i] = x
    return ends


@tuned
def ring_paths(ends, steps, dt, rng):
    """Likewise, for four components that pull on each other, with the state in registers."""
    spread, until_jump = 0.5 * math.sqrt(dt), rng.standard_exponential()
    for end in ends:
        a = b = c = d = 0.0
        for _ in range(steps):
            until_jump -= (1 + a * a) * dt
            a, b, c, d = (
                a + (b - a * a * a) * dt + spread * rng.standard_normal(),
                b + (c - b * b * b) * dt + spread * rng.standard_normal(),
                c + (d - c * c * c) * dt + spread * rng.standard_normal(),
                d + (-a - d * d * d) * dt + spread * rng.standard_normal(),
            )
            while until_jump < 0:
                a, b = a + 0.3 * rng.standard_normal(), b + 0.3 * rng.standard_normal()
                c, d = c + 0.3 * rng.standard_normal(), d + 0.3 * rng.standard_normal()
                until_jump += rng.standard_exponential()
        end[0], end[1], end[2], end[3] = a, b, c, d
    return ends


@tuned
def predator_paths(ends, steps, dt, rng):
    """Likewise, for prey and predators with noise in proportion, and culls of the prey."""
    root, until_jump = math.sqrt(dt), rng.standard_exponential()
    for end in ends:
        a = b = 1.0
        for _ in range(steps):
            until_jump -= a * dt
            a, b = (
                a + a * ((1.5 - b) * dt + 0.2 * root * rng.standard_normal()),
                b + b * ((a - 1) * dt + 0.1 * root * rng.standard_normal()),
            )
            while until_jump < 0:
                a *= 1 - 0.2 * rng.random()
                until_jump += rng.standard_exponential()
        end[0], end[1] = a, b
    return ends


@tuned
def lorenz_paths(ends, steps, dt, rng):
    """Likewise, for Lorenz's model of 1996 in ten components, of which the first jumps."""
    spread, until_jump = 0.5 * math.sqrt(dt), rng.standard_exponential()
    x = np.empty(13)  # with its neighbours round the ring at both ends
    for end in ends:
        end[:] = 0
        for _ in range(steps):
            for k in range(10):
                x[2 + k] = end[k]
            x[0], x[1], x[12] = end[8], end[9], end[0]
            until_jump -= (1 + 0.1 * end[0] * end[0]) * dt
            for k in range(10):
                drift = (x[k + 3] - x[k]) * x[k + 1] - x[k + 2] + 4
                end[k] += drift * dt + spread * rng.standard_normal()
            while until_jump < 0:
                end[0] += 0.3 * rng.standard_normal()
                until_jump += rng.standard_exponential()
    return ends
