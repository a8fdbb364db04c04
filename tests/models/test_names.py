"""Components by name, from the model to results, paths, tables, plots and messages."""

import pickle

import numpy as np
import pytest

import jumpfilter as jf

TIMES = np.arange(8) / 4


def spring(named):
    """`T` is also an attribute of arrays."""
    if not named:
        signal = jf.JumpDiffusion(
            drift=lambda x: [x[1], -x[0]], diffusion=[0, 0.5], initial=[1, jf.Normal(0, 1)]
        )
        return jf.Model(signal, jf.Sampled(lambda x: jf.Normal(x[0], 0.3)))
    signal = jf.JumpDiffusion(
        drift=lambda x: {"v": -x.T, "T": x["v"]},
        diffusion={"v": 0.5},
        initial={"T": 1, "v": jf.Normal(0, 1)},
    )
    return jf.Model(signal, jf.Sampled(lambda x: jf.Normal(x.T, 0.3)))


DATA = spring(False).simulate(TIMES, rng=0).data


@pytest.mark.parametrize("method", [jf.Exact(), jf.Particles(500)])
@pytest.mark.parametrize("verb", [jf.filter, jf.smooth])
@pytest.mark.filterwarnings("ignore:the particles collapsed")
def test_names_change_no_number(verb, method):
    model = pickle.loads(pickle.dumps(spring(True)))
    named, plain = (verb(x, DATA, method, quantiles=[0.1], rng=0) for x in (model, spring(False)))
    assert named.names == ["T", "v"] and plain.names is None
    for part in (named["v"], plain[1], pickle.loads(pickle.dumps(named))["v"]):
        np.testing.assert_allclose(part.mean, plain.mean[:, 1])
        np.testing.assert_allclose(part.var, plain.cov[:, 1, 1])
        np.testing.assert_allclose(part.quantiles, plain.quantiles[..., 1])


def test_tables_plots_and_updates_use_the_names():
    result = jf.filter(spring(True), DATA)
    assert {"mean_T", "std_v"} <= set(result.to_frame())
    assert [ax.get_ylabel() for ax in result.plot()] == ["T", "v"]
    assert result["v"].plot().get_ylabel() == "v"
    online = jf.Filter(spring(True))
    for time, value in zip(DATA.times, DATA.values, strict=True):
        last = online.update(jf.Samples([time], [value]))
    assert last["v"].mean == pytest.approx(result.mean[-1, 1])


def test_a_kernel_leaves_the_components_that_it_does_not_name():
    signal = jf.JumpProcess(
        rate=3, kernel=lambda x: {"n": x.n + x.size}, initial={"size": 2, "n": 0}
    )
    path = signal.simulate([0, 5], rng=0)
    assert path.names == ["size", "n"]
    assert path["size"].values.tolist() == [2, 2] and len(path["size"].jump_times) == 0
    assert path["n"].values[-1] == 2 * len(path.jump_times) > 0


@pytest.mark.parametrize(
    ("drift", "message"),
    [
        (lambda x: {"prey": x.pray}, "no component is named 'pray'; did you mean 'prey'"),
        ({"fox": 1}, "no component is named 'fox'"),
        (lambda x: {"prey": np.sqrt(-x.prey)}, r"drift\['prey'\] is NaN at t = \S+, prey = 4"),
    ],
)
def test_messages_use_the_names(drift, message):
    with pytest.raises(jf.ModelError, match=message):
        signal = jf.JumpDiffusion(drift=drift, diffusion=0, initial={"prey": 4, "hunters": 1})
        signal.simulate([0, 1], max_step=0.1)


def test_the_command_writes_the_names(workplace, shell):
    (workplace / "model.py").write_text(
        "import jumpfilter as jf\n"
        "signal = jf.Levy(sigma=1, initial={'a': 0, 'b': 1})\n"
        "model = jf.Model(signal, jf.Sampled(lambda x: jf.Normal(x.a + x.b, 1)))\n"
    )
    (workplace / "data.csv").write_text("time,value\n0,1\n1,2\n")
    shell("jumpfilter filter model.py data.csv -o out.csv")
    assert (workplace / "out.csv").read_text().startswith("time,mean_a,mean_b,std_a,std_b")


def test_a_list_may_have_a_function_for_each_component():
    def signal(drift, jump):
        return jf.JumpDiffusion(drift=drift, diffusion=0.1, jump_rate=3, jump=jump, initial=[1, 0])

    whole = signal(lambda x: [-x[0], 1], lambda x: [1, x[0]])
    apart = pickle.loads(pickle.dumps(signal([lambda x: -x[0], 1], (1, lambda x: x[0]))))
    expected, found = (x.simulate([0, 1], 5, rng=0, max_step=0.1).values for x in (whole, apart))
    assert np.array_equal(found, expected)
