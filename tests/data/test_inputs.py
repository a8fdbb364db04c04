"""Inputs by record, by row and as covariates, against closed forms."""

import pickle

import numpy as np
import pytest
from scipy import stats

import jumpfilter as jf

TIMES, VALUES = np.array([0, 1, 1, 2.5, 4]), np.array([0.3, 1.2, 0.1, 2.0, 1.1])
SDS, DOSES = np.array([1, 0.3, 2, 0.5, 0.8]), np.array([1, 5, -1, 0.5, 9])
DOSED = jf.Model(
    jf.JumpDiffusion(drift=lambda inputs: inputs.dose, diffusion=0.7, initial=jf.Normal(0, 1)),
    jf.Sampled(lambda x, inputs: jf.Normal(x + inputs.offset, inputs.sd)),
)


def record(offset=0.2, rows=slice(None)):
    inputs = {"sd": SDS[rows], "dose": DOSES[rows], "offset": offset}
    return jf.Samples(TIMES[rows], VALUES[rows], inputs=inputs)


def right(offset=0.2):
    mean = offset + np.append(0, np.cumsum(DOSES[:-1] * np.diff(TIMES)))
    cov = 1 + 0.49 * np.minimum.outer(TIMES, TIMES) + np.diag(SDS**2)
    return stats.multivariate_normal(mean, cov).logpdf(VALUES)


@pytest.mark.parametrize(
    "method, tolerance",
    [(None, 1e-9), (jf.ExtendedKalman(), 1e-6), (jf.Grid(), 5e-3), (jf.Particles(50_000), 0.04)],
)
def test_a_row_serves_its_sample_and_holds_until_the_next(method, tolerance):
    assert jf.loglik(DOSED, record(), method, rng=0) == pytest.approx(right(), abs=tolerance)
    found = jf.filter(DOSED, [record(0), record(1)], method, rng=0)
    assert [x.loglik for x in found] == pytest.approx([right(0), right(1)], abs=tolerance)


def test_inputs_hold_across_chunks_and_pickles():
    online = jf.Filter(DOSED)
    for rows in slice(0, 1), slice(1, 3), slice(3, 5):
        online.update(pickle.loads(pickle.dumps(record(rows=rows))))
        online = pickle.loads(pickle.dumps(online))
    assert online.loglik == pytest.approx(right())
    assert online.predict([5]).mean == pytest.approx(jf.filter(DOSED, record()).mean[-1] + 9)


def test_a_covariate_drives_events_and_their_simulation():
    model = jf.Model(None, jf.PointProcess(lambda inputs: 2 * inputs.heat))
    heat = {"heat": jf.Covariate([0, 2, 5], [1, 300, 2], "previous")}
    found = jf.loglik(model, jf.Events([1, 3], start=0, end=6, inputs=heat))
    assert found == pytest.approx(np.log(2 * 600) - 2 * (2 + 900 + 2))
    drawn = model.simulate([0, 6], rng=0, inputs=heat).data
    assert len(drawn.times) == pytest.approx(1808, abs=4 * 1808**0.5)
    assert jf.filter(model, drawn).residuals().pvalue > 0.001


def test_each_bin_of_white_noise_has_its_own_error():
    level = jf.LinearSDE(drift=0, diffusion=0, initial=jf.Normal(0, 1))
    model = jf.Model(level, jf.WhiteNoise(lambda x: x, lambda inputs: inputs.sigma))
    edges = np.array([0, 0.5, 2, 2.2, 3, 5])
    widths = np.diff(edges)
    law = stats.multivariate_normal(cov=np.outer(widths, widths) + np.diag(SDS**2 * widths))
    found = jf.loglik(model, jf.Increments(edges, VALUES, inputs={"sigma": SDS}))
    assert found == pytest.approx(law.logpdf(VALUES))


def test_a_regression_is_fitted_from_a_file(tmp_path):
    generator = np.random.default_rng(0)
    z, noise = generator.normal(size=(2, 60))
    table = np.column_stack([np.arange(60) // 6, np.arange(60) % 6, 2 * z + noise, z])
    np.savetxt(path := tmp_path / "a.csv", table, delimiter=",", header="id,t,y,z", comments="")
    data = jf.Samples.read(path, time="t", value="y", by="id", inputs=["z"])
    fit = jf.fit(
        lambda b: jf.Model(None, jf.Sampled(lambda inputs: jf.Normal(b * inputs.z, 1))),
        data,
        {"b": 0.0},
    )
    assert fit.params["b"] == pytest.approx(z @ table[:, 2] / (z @ z), abs=1e-5)


def test_a_missing_input_is_an_error_only_where_it_is_needed():
    inputs = {"sd": [1, np.nan], "dose": 0, "offset": 0}
    found = jf.loglik(DOSED, jf.Samples([0, 1], [0.5, np.nan], inputs=inputs))
    assert found == pytest.approx(stats.norm.logpdf(0.5, 0, np.sqrt(2)))
    with pytest.raises((jf.DataError, jf.ModelError), match="'sd'"):
        jf.loglik(DOSED, jf.Samples([0, 1], [0.5, 1], inputs=inputs))
    with pytest.raises(jf.DataError, match=r"'dose'.*inputs="):
        jf.loglik(DOSED, jf.Samples([0, 1], [0.5, 1], inputs={"sd": 1, "offset": 0}))
    with pytest.raises(jf.DataError, match="sd"):
        jf.Samples([0, 1], [0.5, 1], inputs={"sd": [1, 2, 3]})


def test_a_linear_covariate_says_where_it_ends():
    model = jf.Model(None, jf.PointProcess(lambda inputs: inputs.heat))
    heat = {"heat": jf.Covariate([0, 2], [1, 3])}
    assert jf.loglik(model, jf.Events([1], start=0, end=2, inputs=heat)) == pytest.approx(
        np.log(2) - 4
    )
    with pytest.raises(jf.ModelError, match=r"'heat'.*only from 0 to 2"):
        jf.loglik(model, jf.Events([1], start=0, end=3, inputs=heat))


def test_a_new_number_holds_only_from_its_own_chunk():
    chain = jf.MarkovChain(lambda inputs: [[0, inputs.z], [0, 0]], 0)
    online = jf.Filter(jf.Model(chain, jf.Sampled(lambda x: x)))
    for time, z in enumerate([1, 5, 9]):
        online.update(jf.Samples([time], [0], inputs={"z": z}))
    assert online.loglik == pytest.approx(-6)
