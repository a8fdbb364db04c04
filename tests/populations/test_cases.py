"""The published epidemics and the gene, against the values of their reference scripts."""

import numpy as np
import pytest
from scipy.special import logsumexp

import cholera
import gene_expression as gene
import influenza
import jumpfilter as jf
import measles
from cases import restricted_path
from checks import SIGMAS, assert_filter, filter_runs
from populations.networks import consett


def flu():
    return influenza.boys_in_bed(restricted_path("bsflu.csv").parent)


def assert_likelihood(model, data, n, runs, expected, error):
    """The mean of the likelihoods is unbiased, where that of their logs is not."""
    logliks = np.array([jf.loglik(model, data, jf.Particles(n), rng=seed) for seed in range(runs)])
    own = logliks.std(ddof=1) / np.sqrt(runs)
    assert abs(logsumexp(logliks, b=1 / runs) - expected) < SIGMAS * np.hypot(own, error)


def test_influenza_exactly():
    result = jf.filter(influenza.sir(), flu())
    assert isinstance(result.method, jf.Exact)
    assert result.loglik == pytest.approx(-61.329652, abs=1e-6)
    assert 0 < result.loglik_error < 1e-6


def test_influenza_by_particles():
    exact = jf.filter(influenza.sir(), flu(), jf.Exact())
    runs = filter_runs(influenza.sir(), flu(), jf.Particles(10_000))
    assert_filter(runs, loglik=exact.loglik, mean=exact.mean)


@pytest.mark.slow
def test_the_fit_of_influenza():
    fit = jf.fit(influenza.sir, flu(), {"beta": jf.Positive(1), "gamma": jf.Positive(1)})
    assert fit.converged and fit.loglik == pytest.approx(-60.937632, abs=2e-6)
    assert list(fit.params.values()) == pytest.approx([1.8655, 0.4861], abs=2e-4)
    assert list(fit.stderr.values()) == pytest.approx([0.123, 0.022], abs=6e-4)


@pytest.mark.parametrize(("step", "expected"), [(1 / 7, -103.40), (None, -105.50)])
def test_measles_in_consett(step, expected):
    data = jf.Samples.read(restricted_path("consett.csv"), start=0)
    assert_likelihood(consett(step), data, 10_000, 10, expected, 0.03)


def test_consett_is_too_large_to_be_exact():
    data = jf.Samples.read(restricted_path("consett.csv"), start=0)
    assert isinstance(jf.filter(consett(), data, rng=0).method, jf.Particles)
    with pytest.raises(jf.ModelError, match=r"too many states.*jf.Particles"):
        jf.filter(consett(), data, jf.Exact())


@pytest.mark.filterwarnings("ignore:the particles collapsed")
def test_cholera_in_dacca():
    assert_likelihood(cholera.model, cholera.data, 5000, 8, -3747.4, 0.4)


@pytest.mark.filterwarnings("ignore:the particles collapsed")
def test_measles_in_london():
    assert_likelihood(measles.model, measles.data, 5000, 6, -3800.8, 0.5)


def test_the_gene_exactly():
    result = jf.filter(gene.model, gene.data)
    found = result.loglik, result["on"].mean[-1], result["mRNA"].mean[-1]
    assert found == pytest.approx((148.090102109, 0.227774357, 0.204666355), abs=1e-9)


def test_the_gene_by_particles():
    exact = jf.filter(gene.model, gene.data)
    runs = filter_runs(gene.model, gene.data, jf.Particles(3000), runs=20)
    assert_filter(
        runs, loglik=exact.loglik, mean=exact.mean, intensity=exact.intensity, rounding=2e-3
    )
