"""What a call costs beyond its arithmetic, once the model has been prepared."""

import numpy as np
import pytest
import statsmodels.api as sm

import jumpfilter as jf
from cases import CASES

DOUBLE_WELL = jf.Model(
    jf.JumpDiffusion(
        drift=lambda x: x - x**3,
        diffusion=0.5,
        jump_rate=lambda x: 0.5 / (1 + x**2),
        jump=jf.Normal(0, 0.3),
        initial=jf.Normal(0, 0.7),
    ),
    jf.Sampled(lambda x: jf.Normal(x, 0.7)),
)
TIMES = 0.1 * np.arange(1000)


@pytest.mark.parametrize("step", [0.1, None], ids=["one step a datum", "default step"])
def test_an_update_of_particles_beside_the_batch(race, step):
    data, method = DOUBLE_WELL.simulate(TIMES, rng=0).data, jf.Particles(1000, max_step=step)
    chunks = [jf.Samples([t], [y]) for t, y in zip(data.times, data.values, strict=True)]

    def ours():
        online = jf.Filter(DOUBLE_WELL, method, rng=0, threads=1)
        for chunk in chunks:
            result = online.update(chunk)
        return result

    online, batch = race(
        f"online update of 1,000 particles, {'one step a datum' if step else 'default step'}",
        len(chunks),
        ours,
        lambda: jf.filter(DOUBLE_WELL, data, method, rng=0, threads=1),
        "one call",
    )
    error = jf.filter(DOUBLE_WELL, data, method, errors=True, rng=0).loglik_error
    assert online.loglik == pytest.approx(batch.loglik, abs=6 * error)


def test_short_records_beside_a_long_one(race):
    long = DOUBLE_WELL.simulate(TIMES, rng=0).data
    short = [DOUBLE_WELL.simulate(TIMES[:5], rng=k, max_step=0.01).data for k in range(200)]
    method = jf.Particles(1000)
    results, _ = race(
        "200 records of 5 samples, 1,000 particles",
        1000,
        lambda: jf.filter(DOUBLE_WELL, short, method, rng=0, threads=1),
        lambda: jf.filter(DOUBLE_WELL, long, method, rng=0, threads=1),
        "one record",
    )
    errors = np.subtract(
        [x.loglik for x in results], [x.loglik for x in jf.filter(DOUBLE_WELL, short, jf.Grid())]
    )
    assert abs(errors.mean()) < 5 * errors.std() / np.sqrt(len(errors))


def test_a_likelihood_beside_statsmodels(race):
    def build(noise, level):
        signal = jf.Levy(sigma=level**0.5, initial=jf.Normal(1000, 1000))
        return jf.Model(signal, jf.Sampled(lambda x: jf.Normal(x, noise**0.5)))

    data = CASES["F"].data
    params = {"noise": jf.Positive(1e4), "level": jf.Positive(1e3)}
    likelihood = jf.Likelihood(build, data, params, threads=1)
    peer = sm.tsa.UnobservedComponents(data.values.copy(), "local level")
    peer.initialize_known([1000], [[1e6]])
    peer.loglikelihood_burn = 0
    points = [15099, 1469.1] * np.random.default_rng(0).uniform(0.5, 2, (500, 2))
    pairs = points.tolist()
    ours, theirs = race(
        "Likelihood of the Nile's 100 levels",
        len(points),
        lambda: [likelihood(noise=a, level=b) for a, b in pairs],
        lambda: [peer.loglike(x) for x in points],
        "statsmodels",
    )
    np.testing.assert_allclose(ours, theirs, rtol=1e-8)
