"""Long records take faster routes through `loglik`, which must change nothing."""

import numpy as np
import pytest
from scipy import linalg, special, stats

import jumpfilter as jf
from cases import G_RATES
from oracles import with_diagonal

N = 6001
RNG = np.random.default_rng(0)
SLOW_MODES = (
    np.kron(np.eye(2), [[0, 1], [1, 0]]) * [[1], [1], [1.02], [1]] + 1e-7 * np.eye(4)[[2, 3, 0, 1]]
)
CHAINS = {
    "mixing": (RNG.exponential(size=(12, 12)), np.arange(12) < 7),
    "never forgets": (np.roll(np.diag([1, 1.01, 1, 1]), 1, axis=1), [0, 1, 0, 1]),
    "forgets slowly": (SLOW_MODES, [0, 1, 0, 1]),
    "long passages": (np.eye(9, k=1) + np.eye(9, k=-1) + 3 * np.eye(9, k=-8), np.arange(9) < 8),
    "three labels": (G_RATES, [0, 0, 1, 1, 2]),
}


@pytest.mark.parametrize("name", CHAINS)
def test_long_records_of_dwells_match_a_plain_loop(name):
    rates, h = with_diagonal(CHAINS[name][0]), np.array(CHAINS[name][1], dtype=int)
    law = np.full(len(h), 1 / len(h))
    model = jf.Model(jf.MarkovChain(rates, law), jf.NoiseFree(h))
    data = model.simulate([0, 4e5 if name == "long passages" else 1e4], rng=0).data
    durations, labels = data.durations[:N].copy(), data.labels[:N]
    durations[[700, 3001]] = 1e-3, 60  # too short and too long for the usual route
    loglik, blocks = 0, {k: rates * np.outer(h == k, h == k) for k in set(h)}
    for k, (duration, label) in enumerate(zip(durations, labels, strict=True)):
        law = ((law @ rates if k else law) * (h == label)) @ linalg.expm(blocks[label] * duration)
        law, loglik = law / law.sum(), loglik + np.log(law.sum())
    result = jf.filter(model, jf.Dwells(durations, labels), at=durations.sum() * (1 - 1e-15))
    assert len(durations) == N
    assert result.loglik == pytest.approx(loglik, abs=1e-7)
    np.testing.assert_allclose(result.probs[0], law, atol=1e-8)


def test_an_impossible_dwell_in_a_long_record():
    """From state 0 the chain gets through four dwells; from states 4 and 5, through any number."""
    rates = np.diag([1, 2, 3, 0, 1], 1) + np.diag([0, 0, 0, 0, 1], -1)
    model = jf.Model(jf.MarkovChain(rates, 0), jf.NoiseFree(lambda x: x % 2))
    with pytest.raises(jf.ImpossibleData, match="index 4,"):
        jf.filter(model, jf.Dwells(np.ones(N), np.arange(N) % 2), at=[])


@pytest.mark.parametrize(("speed", "sd"), [(1, 0.7), (1, 0.01), (1e-6, 30), (0, 3)])
def test_long_records_of_even_samples_match_a_plain_loop(speed, sd):
    rates = speed * with_diagonal(G_RATES)
    model = jf.Model(jf.MarkovChain(rates, np.full(5, 0.2)), jf.Sampled(lambda x: jf.Normal(x, sd)))
    times = 0.25 * np.delete(np.arange(N + 1), 4000)
    values = np.where(RNG.random(N) < 0.05, np.nan, model.simulate(times, rng=0).data.values)
    values[2500] = 500
    logs = np.full(5, np.log(0.2))
    with np.errstate(divide="ignore"):
        steps = {gap: np.log(linalg.expm(rates * gap)) for gap in (0, 0.25, 0.5)}
    densities = np.nan_to_num(stats.norm.logpdf(values[:, None], range(5), sd))
    for gap, density in zip(np.diff(times, prepend=0), densities, strict=True):
        logs = np.logaddexp.reduce(logs[:, None] + steps[gap]) + density
    found = jf.loglik(model, jf.Samples(times, values))
    assert found == pytest.approx(special.logsumexp(logs), rel=1e-11)


@pytest.mark.parametrize("place", [5, 744, 749, 750, 751, 3000, N - 3, N - 1])
def test_an_impossible_sample_is_found_anywhere(place):
    model = jf.Model(jf.MarkovChain(G_RATES), jf.Sampled(lambda x: jf.Uniform(x - 1, x + 1)))
    values = np.where(np.arange(N) == place, 9, RNG.uniform(0, 4, N))
    with pytest.raises(jf.ImpossibleData, match=f"index {place},"):
        jf.filter(model, jf.Samples(np.arange(N), values), at=[])


@pytest.mark.parametrize("reversion", [0, 1e-12, 0.7, 1e6])
def test_scalar_samples_with_ties_and_gaps(reversion):
    signal = jf.OrnsteinUhlenbeck(reversion=reversion, level=3, initial=jf.Normal(0, 1))
    model = jf.Model(signal, jf.Sampled(lambda x: jf.Normal(2 * x - 1, 0.5)))
    times = np.sort(RNG.integers(0, 2000, 1000)) / 100
    values = np.where(RNG.random(1000) < 0.1, np.nan, model.simulate(times, rng=0).data.values)
    seen, elapsed = ~np.isnan(values), times - times[0]
    cov = 4 * signal.cov(elapsed[seen, None], elapsed[seen]) + 0.25 * np.eye(seen.sum())
    expected = stats.multivariate_normal(2 * signal.mean(elapsed[seen]) - 1, cov).logpdf(
        values[seen]
    )
    data = jf.Samples(times, values)
    result = jf.filter(model, data)
    assert (jf.loglik(model, data), result.loglik) == pytest.approx([expected] * 2, rel=1e-10)
    assert np.array_equal(result.mean, jf.filter(model, data, at=times.copy()).mean)
