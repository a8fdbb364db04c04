"""SciPy's laws draw, score and give residuals as SciPy defines them."""

import numpy as np
import pytest
from scipy import stats
from scipy.stats._distr_params import distcont, distdiscrete

import jumpfilter as jf
from checks import draws, log_density

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore:this runs slower")

SLOW = {
    "studentized_range",
    "levy_stable",
    "kstwo",
    "ksone",
    "gausshyper",
    "genhyperbolic",
    "norminvgauss",
    "geninvgauss",
}
FROZEN = {
    name: getattr(stats, name)(*shapes)
    for name, shapes in [*distcont, *distdiscrete]
    if isinstance(name, str)
}
FROZEN |= {
    "t with infinite df": stats.t(np.inf),
    "vonmises off centre": stats.vonmises(2, 2.5),
    "shifted": stats.geom(0.3, loc=-2),
    "table": stats.rv_discrete(values=([0.5, 1.25, 4], [0.2, 0.5, 0.3]))(),
    "histogram": stats.rv_histogram(([1, 3, 2], [0, 1, 2, 3]))(),
}


def assert_law(law, sample, density):
    assert stats.ks_2samp(draws(law, len(sample)), sample).pvalue > 1e-4
    assert log_density(law, sample[0]) == pytest.approx(density(sample[0]), rel=1e-7, abs=1e-9)
    model = jf.Model(jf.MarkovChain([[0]]), jf.Sampled([law]))
    assert jf.filter(model, jf.Samples(range(len(sample)), sample)).residuals().pvalue > 1e-4


@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=[pytest.mark.slow] * (x in SLOW)) for x in FROZEN]
)
def test_each_frozen_law(name):
    law = FROZEN[name]
    sample = law.rvs(200, random_state=1)
    if name == "t with infinite df":  # SciPy's own draws are NaN
        sample = stats.norm.rvs(size=200, random_state=1)
    if name == "table":  # SciPy rounds its draws down
        sample = np.random.default_rng(1).choice(law.dist.xk, 200, p=law.dist.pk)
    assert_law(law, sample, getattr(law, "logpmf", None) or law.logpdf)


NEWER = {
    "normal": lambda: stats.Normal(mu=1, sigma=2),
    "standard": lambda: stats.Normal(),
    "made": lambda: stats.make_distribution(stats.weibull_min)(c=2),
    "scaled": lambda: -2 * stats.make_distribution(stats.gamma)(a=2) + 1,
    "truncated": lambda: stats.truncate(stats.Normal(), 0, 1),
    "exponentiated": lambda: stats.exp(stats.Normal()),
    "mixture": lambda: stats.Mixture([stats.Normal(), stats.Normal(mu=4)], weights=[0.3, 0.7]),
}
needs_newer = pytest.mark.skipif(not hasattr(stats, "Mixture"), reason="needs SciPy 1.15")


@needs_newer
@pytest.mark.parametrize("name", NEWER)
def test_each_random_variable(name):
    law = NEWER[name]()
    assert_law(law, law.sample(300, rng=1), law.logpdf)
    assert jf.Levy(initial=law).mean(0) == pytest.approx(law.mean())


@needs_newer
def test_normal_laws_of_the_state_keep_the_kalman_filter():
    signal, data = jf.Levy(sigma=[1, 2]), jf.Samples([0, 1], [[0, 1], [1, 1]])
    laws = [
        lambda x: jf.Normal(x, 2),
        lambda x: stats.multivariate_normal(x, 4),
        lambda x: [stats.Normal(mu=y, sigma=2) for y in x],
    ]
    first, *others = (jf.loglik(jf.Model(signal, jf.Sampled(x)), data, jf.Exact()) for x in laws)
    assert others == pytest.approx([first] * 2)


def test_states_of_a_chain_keep_their_own_tables():
    probs, data = [[0.7, 0.3], [0.55, 0.45]], jf.Samples(range(3), [0, 1, 1])
    laws = [stats.rv_discrete(values=([0, 1], p)) for p in probs]
    model = jf.Model(jf.MarkovChain(np.zeros((2, 2)), [0.5, 0.5]), jf.Sampled(laws))
    assert jf.loglik(model, data) == pytest.approx(np.log((0.7 * 0.3**2 + 0.55 * 0.45**2) / 2))


def test_an_angle_on_a_grid():
    law = stats.vonmises(4, 2.5)
    model = jf.Model(jf.Levy(initial=law), jf.Sampled(lambda x: jf.Normal(x, 1)))
    x = np.linspace(-np.pi, np.pi, 100_001)
    expected = np.log(2 * np.pi * np.mean(law.pdf(x) * stats.norm.pdf(x)))
    assert jf.loglik(model, jf.Samples([0], [0]), jf.Grid()) == pytest.approx(expected, abs=1e-3)
