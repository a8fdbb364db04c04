"""What the pictures draw, against closed forms and the results' own numbers."""

import pickle

import numpy as np
import pytest
from matplotlib import pyplot
from scipy import stats

import jumpfilter as jf
from cases import CASES, G_DWELLS, G_MODEL, range_and_bearing
from checks import untraceable

WALK = jf.Model(jf.Levy(sigma=1, initial=jf.Normal(0, 1)), jf.Sampled(lambda x: jf.Normal(x, 0.5)))
SAMPLES = jf.Samples([0, 1, 1, 3], [0.3, 1.2, 0.8, -0.5])
EPIDEMIC = jf.Reactions({"S + I -> 2 I": 0.05, "I ->": 0.5}, initial={"S": 28, "I": 2})


def band(ax, label):
    """The lower and the upper edge, at each distinct time."""
    (drawn,) = (x for x in ax.collections if x.get_label() == label)
    times, values = drawn.get_paths()[0].vertices.T
    return np.array([[f(values[times == t]) for t in np.unique(times)] for f in (min, max)])


def lines(ax):
    return {line.get_label(): line.get_ydata() for line in ax.lines}


def assert_quantiles(edges, law, draws=4000):
    """Those of 5% and 95%, to within five standard errors of a share of the draws."""
    shares = law.cdf(edges) - [[0.05], [0.95]]
    assert np.abs(shares).max() < 5 * np.sqrt(0.05 * 0.95 / draws)


@pytest.mark.parametrize("verb", [jf.filter, jf.smooth])
@pytest.mark.parametrize(
    "method", [jf.Exact(), jf.Grid(), jf.ExtendedKalman(), jf.Particles(50_000)]
)
def test_the_bands_of_an_expectation_are_quantiles_of_the_function(verb, method):
    exact = verb(WALK, SAMPLES, at=[0, 1, 2, 3])
    result = verb(WALK, SAMPLES, method, at=exact.times, expect={"size": np.exp}, rng=0)
    ax = result.plot("size")
    assert ax.get_ylabel() == "size"
    assert np.array_equal(ax.lines[0].get_ydata(), result.expect["size"])
    assert_quantiles(band(ax, "90%"), stats.lognorm(exact.std, scale=np.exp(exact.mean)))


def test_the_bands_of_a_skewed_law_are_its_quantiles():
    signal = jf.Levy(initial=jf.Gamma(1, 1))
    model = jf.Model(signal, jf.Sampled(lambda x: jf.Poisson(x)))
    result = jf.filter(model, jf.Samples([1, 2], [0, 1]), jf.Particles(50_000), rng=0)
    assert_quantiles(band(result.plot(), "90%"), stats.gamma([1, 2], scale=[1 / 2, 1 / 3]), 10_000)


def test_bands_at_the_levels_that_were_asked_for():
    model = jf.Model(EPIDEMIC, jf.Sampled(lambda x: jf.Poisson(x.I)))
    result = jf.filter(model, jf.Samples([1, 2], [3, 8], start=0), quantiles=(0.8, 0.1, 0.5))
    for ax in (result.plot()[1], result["I"].plot(), result.plot("I")):
        assert np.array_equal(band(ax, "10% to 80%"), result["I"].quantiles.T[[1, 0]])
    with pytest.raises(ValueError, match="holds 1 axes, but the plot needs 2"):
        result.plot(ax=ax)


def test_a_function_of_two_counts_has_the_quantiles_of_their_joint_law():
    signal = jf.Reactions({"A -> B": 1, "B ->": 0}, initial={"A": 30})
    model, nothing = jf.Model(signal, jf.Sampled(lambda x: x.A)), jf.Samples([2], [np.nan], start=0)
    result = jf.filter(model, nothing, jf.Exact(), at=[1, 2], expect={"gap": lambda x: x.A - x.B})
    left = stats.binom(30, np.exp(-result.times)).ppf([[0.05], [0.95]])
    assert np.array_equal(band(result.plot("gap"), "forecast, 90%"), 2 * left - 30)


@pytest.mark.parametrize("method", [jf.Exact(), jf.Grid(), jf.Particles(50_000)])
def test_samples_lie_under_their_prediction_from_the_earlier_ones(method):
    data = jf.Samples([0, 1, 3], [0.3, 1.2, -0.5])
    exact = jf.filter(WALK, data)
    above, below = jf.smooth(WALK, data, method, rng=0).plot().figure.axes
    law = stats.norm(data.values - exact.innovations, np.sqrt(exact.innovation_cov))
    assert_quantiles(band(above, "predicted, 90%"), law)
    assert np.array_equal(lines(above)["data"], data.values)
    assert np.array_equal(lines(below)["samples"], data.values)


def test_counts_and_increments_have_predictions_too():
    seen = {"n": jf.PointProcess(lambda x, t: 10 * t), "z": jf.WhiteNoise(lambda x: 3, sigma=2)}
    data = {"n": jf.Counts([0, 1, 3], [4, 44]), "z": jf.Increments([0, 1, 3], [2.0, 7.0])}
    counts, increments, _ = jf.filter(jf.Model(jf.Levy(), seen), data, rng=0).plot().figure.axes
    assert np.abs(lines(counts)["predicted median"] - [5, 40]).max() <= 1
    assert np.array_equal(lines(increments)["data"][:-1], [2, 3.5])
    spread = 2 / np.sqrt([1, 1.5, 2])  # the middle one is no bin's
    edges = band(increments, "predicted, 90%")[:, [0, -1]]
    assert_quantiles(edges, stats.norm(3, spread[[0, -1]]), 1000)


def test_each_observed_component_has_a_panel():
    axes = jf.filter(*range_and_bearing(), jf.ExtendedKalman()).plot()[0].figure.axes
    assert [ax.get_ylabel() for ax in axes[:2]] == ["samples[0]", "samples[1]"]
    for ax, values in zip(axes, range_and_bearing()[1].values.T, strict=False):
        low, high = band(ax, "predicted, 90%")
        assert np.mean((low < values) & (values < high)) > 0.75


def test_the_panels_of_a_file_carry_its_headings(tmp_path):
    (tmp_path / "radar.csv").write_text("time,range,bearing\n0,1118,0.46\n1,1119,0.47\n")
    data = jf.Samples.read(tmp_path / "radar.csv", value=["range", "bearing"])
    axes = jf.filter(range_and_bearing()[0], data, jf.ExtendedKalman()).plot()[0].figure.axes
    assert [ax.get_ylabel() for ax in axes[:2]] == ["range", "bearing"]


def test_events_are_drawn_with_their_intensity():
    past, events = jf.History(lambda lag: np.exp(-lag)), jf.Events([1, 2.5], start=0, end=4)
    model = jf.Model(None, jf.PointProcess(lambda x, t: 0.5 + past(t)))
    above, _ = jf.filter(model, events).plot().figure.axes
    times, rates = above.lines[0].get_xydata().T
    lags = times[:, None] - events.times
    np.testing.assert_allclose(rates, 0.5 + np.sum(np.exp(-lags) * (lags > 0), axis=1))
    assert np.array_equal(above.lines[-1].get_xdata(), events.times)


def test_each_kind_of_event_has_a_panel(tmp_path):
    (tmp_path / "photons.csv").write_text("time,kind\n1,red\n2,green\n3,red\n")
    events = jf.Events.read(tmp_path / "photons.csv", start=0, end=4)
    model = jf.Model(None, jf.PointProcess({"green": 1, "red": 3}))
    green, red, _ = jf.filter(model, events).plot().figure.axes
    assert (green.get_ylabel().split()[0], red.get_ylabel().split()[0]) == ("green", "red")
    assert lines(red)["intensity"] == pytest.approx(3) and list(red.lines[-1].get_xdata()) == [1, 3]


def test_missing_samples_at_the_end_give_a_forecast_of_the_data():
    result = jf.filter(WALK, jf.Samples([0, 1, 2], [0.3, np.nan, np.nan]))
    above, below = result.plot().figure.axes
    assert band(below, "forecast, 90%").shape == (2, 3) and "forecast for 2" in result._repr_html_()
    law = stats.norm(result.mean[1:], np.hypot(result.std[1:], 0.5))
    assert_quantiles(band(above, "predicted, 90%")[:, 1:], law)


def test_a_forecast_at_one_time_is_a_bar_after_the_data():
    result = jf.filter(WALK, SAMPLES, at=[10], quantiles=(0.05, 0.95))
    (bar,) = (ax := result.plot()).collections
    assert (
        np.array_equal(bar.get_segments()[0][:, 1], result.quantiles[0]) and ax.get_xlim()[0] <= 0
    )


def test_a_forecast_is_a_fan():
    result = jf.filter(WALK, SAMPLES, at=[2, 3, 4, 5])
    ax, ahead = result.plot(), stats.norm(result.mean[1:], result.std[1:])
    for share in (90, 70, 50, 30):
        np.testing.assert_allclose(band(ax, f"forecast, {share}%"), ahead.interval(share / 100))
    assert band(ax, "90%").shape == (2, 2)


def test_dates_and_an_online_chunk():
    days = np.datetime64("2020-01-01") + np.arange(4)
    online = jf.Filter(WALK)
    online.update(jf.Samples(days[:2], [0.0, 1.0], unit="D"))
    result = online.update(jf.Samples(days[2:], [2.0, 1.0], unit="D"))
    edges = band(result.plot(), "90%")
    np.testing.assert_allclose(edges, stats.norm(result.mean, result.std).interval(0.9))
    assert online.predict(days[-1] + np.arange(1, 4)).plot().get_legend() is not None


def test_a_result_that_was_stored_without_its_model_says_what_its_band_is():
    result = pickle.loads(pickle.dumps(jf.filter(WALK, SAMPLES, at=[0, 3], expect={"f": np.exp})))
    assert not result.plot("f").collections
    del result._fields["source"]
    np.testing.assert_allclose(band(result.plot(), "± 2 sd")[1], result.mean + 2 * result.std)


@pytest.mark.filterwarnings("ignore:.*called")
def test_a_model_that_has_changed_since_is_not_run_again():
    shift = [0.0]
    model = jf.Model(WALK.signal, jf.Sampled(lambda x: jf.Normal(untraceable(x) + shift[0], 1)))
    result = jf.filter(model, SAMPLES, jf.Particles(200), at=[0, 3], rng=0)
    shift[0] = 2.0
    np.testing.assert_allclose(band(result.plot(), "± 2 sd").mean(axis=0), result.mean)
    with pytest.warns(jf.AccuracyWarning, match="has changed since"):
        result.residuals()


def test_a_chunk_that_follows_the_state_of_an_exact_filter():
    signal = jf.Levy(sigma=[1, 1], jump_rate=1, jump=[jf.Normal(0, 1)] * 2)
    online = jf.Filter(jf.Model(signal, jf.Sampled(lambda x: x)), expect={"sum": np.sum}, rng=0)
    online.update(jf.Samples([1], [[0.5, 0.2]], start=0))
    result = online.update(jf.Samples([2, 3], [[1.0, 0.0], [1.5, 1.0]]))
    np.testing.assert_allclose(band(result.plot("sum"), "90%"), [[1, 2.5]] * 2)


def test_the_data_can_be_left_out():
    ax = jf.filter(*CASES["D"][:2], jf.Particles(500), rng=0).plot(data=False)
    assert ax.figure.axes == [ax] and list(lines(ax)) == ["filtered mean"]


def test_one_component_against_another():
    drawn = jf.Model(EPIDEMIC, seen := jf.Sampled(lambda x: jf.Poisson(x.I))).simulate(
        [0, 1, 2], rng=1
    )
    result = jf.filter(jf.Model(EPIDEMIC, seen), drawn.data)
    ax = result.plot(phase=("I", 0))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("I", "S")
    assert np.array_equal(ax.lines[1].get_xydata(), result.mean[:, ::-1])
    assert np.array_equal(
        drawn.path.plot(phase=("S", "I")).lines[0].get_xydata()[-1], drawn.path.values[-1]
    )
    for wrong, words in [("S", "two components"), (("S", "E"), "E")]:
        with pytest.raises((ValueError, KeyError), match=words):
            result.plot(phase=wrong)


def test_an_ensemble_is_a_fan_and_one_path_shows_its_jumps():
    ax = jf.Levy(sigma=1, initial=jf.Normal(0, 1)).simulate([0, 1, 3], 4000, rng=0).plot()
    assert_quantiles(band(ax, "90%"), stats.norm(0, np.sqrt([1, 2, 4])))
    path = jf.Levy(jump_rate=3).simulate([0, 2], rng=0)
    assert np.array_equal(path.plot().lines[0].get_xdata()[1:-1:2], path.jump_times)
    assert [x.get_ylabel() for x in EPIDEMIC.simulate([0, 1], 2, rng=0).plot()] == ["S", "I"]


def test_a_chains_plot_stacks_the_states_under_the_labels():
    result = jf.filter(G_MODEL, jf.Dwells(*G_DWELLS))
    above, ax = result.plot().figure.axes
    assert [x.get_label() for x in ax.collections] == [f"state {k}" for k in range(5)]
    assert result.probs[0, 0] in ax.collections[0].get_paths()[0].vertices[:, 1]
    assert np.array_equal(above.lines[0].get_xydata().T, [result.times, [0, 1, 2, 1, 1]])


def test_simulated_samples_and_their_true_path_are_drawn_in():
    seen = {
        "direct": jf.Sampled(lambda x: jf.StudentT(5, x[1], 1)),
        "sum": jf.Sampled(lambda x: jf.Normal(x[0] + x[1], 1)),
    }
    model = jf.Model(jf.Levy(sigma=[1, 1]), seen)
    drawn = model.simulate(np.arange(5), rng=0, unit="days")
    result = jf.smooth(model, drawn.data, jf.Particles(1000), rng=0)
    first, second = result.plot(ax=pyplot.subplots(2)[1])
    assert list(lines(second)) == ["smoothed mean", "true path", "direct"]
    assert np.array_equal(lines(second)["true path"], drawn.path.values[:, 1])
    assert np.array_equal(lines(second)["direct"], drawn.data["direct"].values)
    assert [x.get_ylabel() for x in first.figure.axes[2:]] == ["sum"]
    assert second.get_xlabel() == "time (days)" and len(result.plot(truth=False)[0].lines) == 1
    with pytest.raises(ValueError, match="one simulated path"):
        result.plot(truth=model.signal.simulate([0, 1], 3, rng=0))


def test_a_chains_true_states_and_its_increments_are_drawn_in():
    model = jf.Model(jf.MarkovChain([[0, 1], [1, 0]], 0, values=[0, 2]), jf.WhiteNoise())
    drawn = model.simulate(np.linspace(0, 4, 101), rng=0)
    above, ax = jf.filter(model, drawn.data).plot().figure.axes
    *bands, truth = ax.collections
    assert np.array_equal(truth.get_coordinates()[0, 1:-1, 0], drawn.path.jump_times)
    assert np.array_equal(truth.get_array()[0, :2], [x.get_facecolor()[0] for x in bands])
    assert lines(above)["data"][:-1] == pytest.approx(25 * drawn.data.values)


def test_the_views_in_a_notebook():
    signal = jf.Levy(sigma=1, initial={"<level>": jf.Normal(0, 1)})
    result = jf.filter(jf.Model(signal, jf.Sampled(lambda x: jf.Normal(x[0], 0.5))), SAMPLES)
    mean, std = result.mean.item(-1), result.std.item(-1)
    cells = f"<th>&lt;level&gt;</th><td>{mean:.4g}</td><td>{std:.4g}</td>"
    assert cells in result._repr_html_() and f"loglik {result.loglik:.6g}" in result._repr_html_()
    events = jf.Events([0.5, 1, 3], start=0, end=4)
    fit = jf.fit(
        lambda rate: jf.Model(None, jf.PointProcess(rate)), events, {"rate": jf.Positive(1)}
    )
    assert "<th>rate</th><td>0.75</td><td>0.433</td>" in fit._repr_html_()
