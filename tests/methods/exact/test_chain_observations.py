"""Finite chains under events, counts, samples and white noise, alone and together."""

import numpy as np
import pytest
from scipy import linalg, special, stats

import jumpfilter as jf
from cases import CASES, G_RATES, heart_records
from checks import assert_filter, assert_mean, filter_runs, slope
from heart_transplants import chain as heart_chain
from oracles import with_diagonal

NAN = np.nan
COAL = CASES["E"].data
Q = with_diagonal([[0, 1, 0.5], [2, 0, 1], [0.3, 0, 0]])
START = np.array([0.2, 0.5, 0.3])
CHAIN, RATES, LEVELS = jf.MarkovChain(Q, START), np.array([0.5, 4, 9]), np.array([-1, 0.3, 2])


def assert_ends(model, data, law):
    result = jf.filter(model, data, jf.Exact())
    assert (result.loglik, jf.loglik(model, data)) == pytest.approx(
        [np.log(law.sum())] * 2, abs=1e-10, rel=1e-11
    )
    np.testing.assert_allclose(result.probs[-1], law / law.sum(), rtol=1e-9, atol=1e-149)


@pytest.mark.parametrize("rate", [[3, 1], lambda x: np.array([3, 1])[x], lambda x: 3 - 2 * x])
def test_the_coal_mine_chain_has_its_reference_values(rate):
    model = jf.Model(jf.MarkovChain([[0, 0.02], [0.02, 0]], [0.5, 0.5]), jf.PointProcess(rate))
    result = jf.filter(model, COAL)
    assert result.loglik == pytest.approx(-59.343643994, abs=5e-10)
    assert result.probs[-1] == pytest.approx([0.01438845, 0.98561155], abs=5e-9)
    inner = jf.Events(COAL.times[1:], start=COAL.times[0], end=COAL.times[-1])
    assert jf.loglik(model, inner) == pytest.approx(-59.011386737, abs=5e-10)
    fitted = jf.Model(
        jf.MarkovChain([[0, 0.025440], [0, 0]], 0), jf.PointProcess([3.135099, 0.931061])
    )
    assert jf.loglik(fitted, inner) == pytest.approx(-56.779541, abs=5e-7)


def test_the_heart_transplant_logliks_match_msm():
    visits, both = heart_records()
    seen = jf.Sampled(lambda x: x)
    channels = {"visits": seen, "death": jf.NoiseFree([0, 0, 0, 1])}
    start = heart_chain(0.25, 0.25, 0.166, 0.166, 0.166, 0.25, 0.25)
    assert -2 * jf.loglik(jf.Model(start, seen), visits) == pytest.approx(4833.006406, abs=5e-7)
    assert -2 * jf.loglik(jf.Model(start, channels), both) == pytest.approx(4908.816768, abs=5e-7)
    # The fitted rates are known to five decimals, which moves the optimum by less than 1e-4.
    first = heart_chain(0.12607, 0.04864, 0.23789, 0.30506, 0.07588, 0.15064, 0.33439)
    second = heart_chain(0.12787, 0.04249, 0.22510, 0.34260, 0.04027, 0.13062, 0.30646)
    assert -2 * jf.loglik(jf.Model(first, seen), visits) == pytest.approx(3986.087077, abs=1e-4)
    assert -2 * jf.loglik(jf.Model(second, channels), both) == pytest.approx(3968.797881, abs=1e-4)


def test_kinds_and_marks_match_matrix_products():
    times, both = [0.2, 0.2, 1.1], np.array([RATES, RATES[::-1] / 2])
    kinds, marked = START, START
    for gap, kind, mark in zip([0.2, 0, 0.9], [1, 0, NAN], [0.5, NAN, -1], strict=True):
        kinds = (
            kinds
            @ linalg.expm((Q - np.diag(both.sum(0))) * gap)
            * (both.sum(0) if np.isnan(kind) else both[kind])
        )
        marked = (
            marked
            @ linalg.expm((Q - np.diag(RATES)) * gap)
            * RATES
            * np.nan_to_num(stats.norm.pdf(mark, LEVELS), nan=1)
        )
    assert_ends(
        jf.Model(CHAIN, jf.PointProcess(both)),
        jf.Events(times, start=0, end=1.1, marks=[1, 0, NAN]),
        kinds,
    )
    model = jf.Model(CHAIN, jf.PointProcess(RATES, lambda x: jf.Normal(LEVELS[x], 1)))
    assert_ends(model, jf.Events(times, start=0, end=1.1, marks=[0.5, NAN, -1]), marked)


def count_matrix(width, rates, counts):
    """By Fourier inversion of the generating function, which shares nothing with the filter."""
    roots, total = np.exp(2j * np.pi * np.arange(48) / 48), 0
    for index in np.ndindex(*[48 if count >= 0 else 1 for count in counts]):
        z = roots[list(index)]
        weight = np.prod([y**-count / 48 for y, count in zip(z, counts, strict=True) if count >= 0])
        total += weight * linalg.expm((Q + np.diag((z - 1) @ rates)) * width)
    return total.real


def test_counts_with_switching_inside_the_bins():
    edges, counts = np.arange(41) / 2, np.random.default_rng(0).integers(0, 3, 40).astype(float)
    counts[7], law = NAN, START
    for count in counts:
        law = law @ count_matrix(0.5, RATES[None], [count])
    assert_ends(jf.Model(CHAIN, jf.PointProcess(RATES)), jf.Counts(edges, counts), law)
    both, rows = np.array([RATES, [1, 0, 2]]), [[2, 1], [NAN, 0], [5, NAN]]
    law = START
    for width, row in zip([0.3, 1, 0.8], rows, strict=True):
        law = law @ count_matrix(width, both, row)
    assert_ends(jf.Model(CHAIN, jf.PointProcess(both)), jf.Counts([0, 0.3, 1.3, 2.1], rows), law)


@pytest.mark.parametrize("count", [0, 3, 900])
def test_a_count_far_from_every_rate(count):
    model = jf.Model(jf.MarkovChain(np.zeros((2, 2)), [0.5, 0.5]), jf.PointProcess([2, 1500]))
    expected = special.logsumexp(stats.poisson.logpmf(count, [2, 1500]), b=0.5)
    assert jf.loglik(model, jf.Counts([0, 1], [count])) == pytest.approx(expected, abs=1e-9)
    with pytest.raises(jf.ModelError, match="too large to filter exactly"):
        jf.loglik(model, jf.Counts([0, 1], [3e9]))


CONFUSION = np.array([[0.9, 0.1, 0], [0.2, 0.7, 0.1], [0, 0.3, 0.7]])


@pytest.mark.parametrize("even", [True, False])
@pytest.mark.parametrize(
    ("law", "density"),
    [
        (lambda x: jf.Categorical(CONFUSION[x]), lambda y, t: CONFUSION[:, int(y)]),
        (
            lambda x, t: jf.Normal(LEVELS[x] * np.cos(t), 1),
            lambda y, t: stats.norm.pdf(y, LEVELS * np.cos(t)),
        ),
        (lambda x: jf.Normal(x, 0.03), lambda y, t: stats.norm.pdf(y, range(3), 0.03)),
        (
            [jf.Poisson(1), jf.Binomial(2, 0.3), stats.geom(0.5)],
            lambda y, t: [
                stats.poisson.pmf(y, 1),
                stats.binom.pmf(y, 2, 0.3),
                stats.geom.pmf(y, 0.5),
            ],
        ),
    ],
)
def test_samples_match_matrix_products(law, density, even):
    rng = np.random.default_rng(0)
    times = 0.1 * np.arange(300) if even else np.sort(rng.uniform(0, 30, 300))
    values = np.where(rng.random(300) < 0.1, NAN, rng.integers(0, 3, 300))
    expected = START * 1e100
    for gap, t, y in zip(np.diff(times, prepend=0), times, values, strict=True):
        expected = expected @ linalg.expm(Q * gap) * (1 if np.isnan(y) else np.array(density(y, t)))
    assert_ends(
        jf.Model(CHAIN, jf.Sampled(law)), jf.Samples(times, values, start=0), expected / 1e100
    )


def test_samples_that_nearly_rule_out_the_true_state():
    model = jf.Model(
        jf.MarkovChain([[0, 1], [0, 0]], [0.5, 0.5]), jf.Sampled(lambda x: jf.Normal(100 * x, 1))
    )
    found = jf.loglik(model, jf.Samples([0, 1, 2, 3], [100, 0, 0, 0]))
    assert found == pytest.approx(np.log(0.5) - 3 - 5000 + 4 * stats.norm.logpdf(0), abs=1e-9)


def test_panel_data_that_cannot_happen():
    model = jf.Model(jf.MarkovChain([[0, 1, 1], [0, 0, 2], [0, 0, 0]], 0), jf.Sampled(lambda x: x))
    records = [jf.Samples([0, 1], [0, 1]), jf.Samples([0, 1, 2], [0, 1, 0])]
    assert jf.loglik(model, records) == -np.inf
    with pytest.raises(jf.ImpossibleData, match=r"record 1: .*index 2"):
        jf.filter(model, records)


def test_a_rate_that_changes_in_steps():
    u = jf.Covariate([0, 1], [1, 3], kind="previous")
    model = jf.Model(CHAIN, jf.PointProcess(lambda x, t: RATES[x] * u(t)))
    before = START @ linalg.expm(Q - np.diag(RATES))
    data = jf.Events([1.5], start=0, end=1.5)
    assert_ends(model, data, before @ linalg.expm((Q - 3 * np.diag(RATES)) / 2) * 3 * RATES)
    assert jf.filter(model, data, at=1).intensity == pytest.approx([before @ RATES / before.sum()])
    smooth = jf.Model(CHAIN, jf.PointProcess(lambda x, t: RATES[x] * t))
    assert isinstance(jf.filter(smooth, data).method, jf.Exact)


@pytest.mark.filterwarnings("ignore:bins of width")
def test_wonhams_filter_is_the_limit_at_second_order():
    """For Z(t) = t / 2 the Zakai equation is an ordinary linear one."""
    model, errors = jf.Model(CHAIN, jf.WhiteNoise(LEVELS, 0.8)), []
    law = START @ linalg.expm(2 * (Q + np.diag(LEVELS / 2 - LEVELS**2 / 2) / 0.64))
    for count in (20, 40, 80):
        times = np.linspace(0, 2, count + 1)
        result = jf.filter(model, jf.Increments.from_path(times, times / 2))
        errors.append(np.abs(result.probs[-1] * np.exp(result.log_normalizer[-1]) / law - 1).max())
    assert errors[-1] < 1e-3
    assert slope([4, 2, 1], errors) == pytest.approx(2, abs=0.05)


def test_coarse_increments_give_a_warning():
    with pytest.warns(jf.AccuracyWarning, match="too coarse.*Particles"):
        jf.loglik(jf.Model(CHAIN, jf.WhiteNoise(LEVELS, 0.3)), jf.Increments([0, 1], [0.5]))


def test_a_report_inside_a_bin_neither_uses_it_nor_changes_the_rest():
    model, data = jf.Model(CHAIN, jf.WhiteNoise(LEVELS, 5)), jf.Increments([0, 0.1, 0.2], [3, -2])
    result, plain = jf.filter(model, data, at=[0.02, 0.05, 0.09, 0.1, 0.2]), jf.filter(model, data)
    np.testing.assert_allclose(
        result.probs[:3], [START @ linalg.expm(Q * t) for t in result.times[:3]]
    )
    np.testing.assert_allclose(result.probs[3:], plain.probs)
    np.testing.assert_allclose(result.log_normalizer, [0, 0, 0, *plain.log_normalizer], atol=1e-13)


def test_everything_at_once_agrees_with_particles():
    channels = {
        "counts": jf.PointProcess([1, 2, 3, 4, 0.5]),
        "coarse": jf.NoiseFree([0, 0, 1, 1, 1]),
        "z": jf.WhiteNoise(lambda x: x / 2, 1),
        "events": jf.PointProcess([lambda x: 1 + x, lambda x: 5 - x]),
        "last": jf.NoiseFree(lambda x: x == 4),
        "samples": jf.Sampled(lambda x: jf.Normal(x, 2)),
    }
    model = jf.Model(jf.MarkovChain(G_RATES), channels)
    edges = np.linspace(0.5, 2, 301)
    data = {
        "counts": jf.Counts([0, 0.8, 2.5], [2, 3]),
        "coarse": jf.Dwells([0.1, 0.2, 0.9, 0.5], [1, 0, 1, 0], start=0),
        "z": jf.Increments.from_path(edges, np.sin(edges)),
        "events": jf.Events([0.4, 1.2, 1.5], start=0.2, end=2.5, marks=[0, 1, 0]),
        "last": jf.Dwells.from_path([0.2, 0.3, 0.6], [False, True, False], 2, censored=False),
        "samples": jf.Samples([-1, 0.3, 1.2, 3], [1, 3, 0, 2]),
    }
    at = [-0.5, 0.25, 0.3, 0.7, 0.7532, 1.2, 1.6, 2, 2.2, 3.5]
    exact = jf.filter(model, data, jf.Exact(), at=at)
    assert exact.probs[2] == pytest.approx([0, 0, 0, 0, 1])  # 0.1 + 0.2 is taken for 0.3
    assert jf.loglik(model, data) == pytest.approx(exact.loglik, abs=1e-10)
    results = filter_runs(model, data, jf.Particles(10_000), at=at)
    assert_filter(
        results, 1e-4, loglik=exact.loglik, probs=exact.probs, log_normalizer=exact.log_normalizer
    )
    for key in ("counts", "events", "last"):
        assert_mean([r.intensity[key] for r in results], exact.intensity[key], 0.3, 1e-4)


def test_simulated_data_of_each_kind_is_likelier_under_its_own_model():
    def model(scale):
        channels = {
            "n": jf.PointProcess(RATES),
            "z": jf.WhiteNoise(LEVELS),
            "y": jf.NoiseFree([0, 0, 1]),
        }
        return jf.Model(jf.MarkovChain(Q * scale, START), channels)

    data = model(1).simulate(np.arange(100_001) / 50, rng=0).data
    own = jf.loglik(model(1), data)
    assert own > max(jf.loglik(model(scale), data) for scale in (0.85, 1.15))


def test_many_records_match_one_by_one_on_any_number_of_threads():
    rng = np.random.default_rng(0)
    model = jf.Model(
        CHAIN, {"y": jf.Sampled(lambda x: jf.Normal(x, 1)), "h": jf.NoiseFree(["a", "a", "b"])}
    )
    records = [
        model.simulate(k + 0.1 * np.arange(rng.integers(1, 300)), rng=rng).data for k in range(60)
    ]
    alone = [jf.filter(model, record) for record in records]
    for threads in (1, 3):
        for found, expected in zip(jf.filter(model, records, threads=threads), alone, strict=True):
            assert found.to_frame().equals(expected.to_frame())
    assert jf.loglik(model, records) == pytest.approx(sum(r.loglik for r in alone), abs=1e-9)


def test_large_whole_values_do_not_wrap_around():
    model = jf.Model(jf.MarkovChain([[0, 1], [1, 0]], values=[1000, 100_000]), jf.Sampled(0))
    result = jf.filter(model, jf.Samples([0], [0]), expect={"power": lambda x: x**4})
    assert result.expect["power"] == pytest.approx((1e12 + 1e20) / 2)


def test_two_scipy_families_of_the_users_own_stay_apart():
    class One(stats.rv_continuous):
        def _pdf(self, x, rate):
            return rate * np.exp(-rate * x)

    class Two(stats.rv_continuous):
        def _pdf(self, x, rate):
            return rate * rate * x * np.exp(-rate * x)

    model = jf.Model(jf.MarkovChain([[0, 1], [1, 0]]), jf.Sampled([One(a=0)(1), Two(a=0)(1)]))
    assert jf.filter(model, jf.Samples([0], [0.25])).probs[0] == pytest.approx([0.8, 0.2])
