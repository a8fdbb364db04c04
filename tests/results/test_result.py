"""The shapes, tables and plots of a result."""

import numpy as np
import pytest

import jumpfilter as jf
from cases import CASES


@pytest.fixture(scope="module")
def vector():
    model = jf.Model(jf.OrnsteinUhlenbeck(reversion=[1, 2]), {"n": jf.PointProcess(np.exp)})
    data = {"n": jf.Counts([0, 1, 2, 3], np.ones((3, 2)))}
    expect = {"outer": lambda x: np.outer(x, x), "time": lambda x, t: t}
    return jf.filter(model, data, quantiles=[0.05, 0.5, 0.95], expect=expect, rng=0)


def test_fields_agree_with_each_other(vector):
    assert vector.mean.shape == vector.std.shape == vector.intensity["n"].shape == (3, 2)
    assert vector.quantiles.shape == (3, 3, 2)
    outer = vector.cov + vector.mean[:, :, None] * vector.mean[:, None]
    np.testing.assert_allclose(vector.expect["outer"], outer, atol=1e-12)
    np.testing.assert_allclose(vector.expect["time"], vector.times)
    np.testing.assert_allclose(vector.std[:, 1] ** 2, vector.cov[:, 1, 1])


def test_an_absent_field_says_how_to_get_it():
    result = jf.filter(*CASES["A"][:2], jf.Particles(), rng=0)
    remedies = {
        "quantiles": "pass quantiles=",
        "expect": "pass expect=",
        "intensity": "PointProcess",
    }
    for name, remedy in remedies.items():
        with pytest.raises(AttributeError, match=remedy):
            getattr(result, name)
    assert list(result.to_frame()) == ["time", "mean", "std", "ess", "log_normalizer"]
    assert "Particles(n=10000" in repr(result)


def test_the_table_has_a_column_for_each_component(vector):
    frame = vector.to_frame()
    assert np.array_equal(frame["q0.95_1"], vector.quantiles[:, 2, 1])
    assert np.array_equal(frame["expect_outer_0_1"], vector.expect["outer"][:, 0, 1])
    assert np.array_equal(frame["intensity_n_1"], vector.intensity["n"][:, 1])
