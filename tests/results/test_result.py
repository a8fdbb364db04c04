"""The shapes, tables and plots of a result."""

import numpy as np
import pytest

import jumpfilter as jf
from cases import CASES, G_DWELLS, G_MODEL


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


def test_plots_draw_the_results_own_numbers(vector):
    result = jf.filter(*CASES["D"][:2], expect={"log price": np.log}, rng=0)
    ax = result.plot()
    line, ticks = ax.lines
    assert np.array_equal(line.get_ydata(), result.mean)
    assert np.array_equal(ticks.get_xdata(), CASES["D"].data.times)
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == max(
        result.mean + 2 * result.std
    )
    ax = result.plot("log price")
    assert ax.get_ylabel() == "log price"
    assert np.array_equal(ax.lines[0].get_ydata(), result.expect["log price"])
    _, second = vector.plot()
    assert (
        second.collections[0].get_paths()[0].vertices[:, 1].min() == vector.quantiles[..., 1].min()
    )
    with pytest.raises(ValueError, match="holds 1 axes, but the plot needs 2"):
        vector.plot(ax=ax)


def test_a_chains_plot_stacks_the_states_under_the_labels():
    result = jf.filter(G_MODEL, jf.Dwells(*G_DWELLS))
    ax = result.plot()
    assert [band.get_label() for band in ax.collections] == [f"state {k}" for k in range(5)]
    assert result.probs[0, 0] in ax.collections[0].get_paths()[0].vertices[:, 1]
    (strip,) = ax.child_axes
    assert np.array_equal(strip.lines[0].get_xydata().T, [result.times, [0, 1, 2, 1, 1]])


def test_simulated_samples_and_their_true_path_are_drawn_in():
    seen = {
        "direct": jf.Sampled(lambda x: jf.StudentT(5, x[1], 1)),
        "sum": jf.Sampled(lambda x: jf.Normal(x[0] + x[1], 1)),
    }
    model = jf.Model(jf.Levy(sigma=[1, 1]), seen)
    drawn = model.simulate(np.arange(5), rng=0, unit="days")
    result = jf.smooth(model, drawn.data, jf.Particles(1000), rng=0)
    first, second = result.plot()
    lines = {line.get_label(): line.get_ydata() for line in second.lines}
    assert list(lines) == ["smoothed mean", "true path", "direct"]
    assert np.array_equal(lines["true path"], drawn.path.values[:, 1])
    assert np.array_equal(lines["direct"], drawn.data["direct"].values)
    assert [x.get_ylabel() for x in first.child_axes] == ["sum"]
    assert second.get_xlabel() == "time (days)" and len(result.plot(truth=False)[0].lines) == 1
    with pytest.raises(ValueError, match="one simulated path"):
        result.plot(truth=model.signal.simulate([0, 1], 3, rng=0))


def test_a_chains_true_states_and_its_increments_are_drawn_in():
    model = jf.Model(jf.MarkovChain([[0, 1], [1, 0]], 0, values=[0, 2]), jf.WhiteNoise())
    drawn = model.simulate(np.linspace(0, 4, 101), rng=0)
    ax = jf.filter(model, drawn.data).plot()
    *bands, truth = ax.collections
    assert np.array_equal(truth.get_coordinates()[0, 1:-1, 0], drawn.path.jump_times)
    assert np.array_equal(truth.get_array()[0, :2], [band.get_facecolor()[0] for band in bands])
    assert ax.child_axes[0].lines[0].get_ydata()[:-1] == pytest.approx(25 * drawn.data.values)
