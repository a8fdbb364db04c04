"""What a release stored opens whole. The files here are never rewritten."""

import pickle
import pickletools
from pathlib import Path

import numpy as np
import pytest

import jumpfilter as jf
from checks import untraceable
from jumpfilter import _stored
from stored.samples import ONLINE, fed, make

FILES = [
    Path(__file__).with_name(f"format_{version}.pickle") for version in range(1, _stored.FORMAT + 1)
]


def assert_particles_go_on(online, rest, grid):
    """Another release draws other numbers, so a fresh filter is no judge of a stored one."""
    states, _, _, weights = online._position.state[1:201].reshape(4, 50)
    present, mean = online.predict([online.time]), np.average(states, weights=weights)
    assert present.mean == pytest.approx(mean, rel=1e-12)
    assert present.var == pytest.approx(np.average((states - mean) ** 2, weights=weights))
    assert present.loglik == pytest.approx(online.loglik, rel=1e-12)
    ours, truth = online.update(rest), grid.update(rest)
    assert np.all(np.abs(ours.mean - truth.mean) < 4 * np.sqrt(2 * truth.var / ours.ess))
    assert ours.loglik == pytest.approx(truth.loglik, abs=4 * np.sqrt(5 / 50))


def assert_usable(found):
    fresh = make()
    assert repr(found["inputs"]) == repr(fresh["inputs"])
    assert repr(found["dated"]) == repr(fresh["dated"])
    _, _, model, data, method = found["inputs"]
    assert jf.loglik(model, data, method, rng=0) == fresh["result"].loglik
    assert list(found["result"].to_frame()) == list(fresh["result"].to_frame())
    assert np.isfinite(found["result"].to_frame()).all(axis=None)
    assert jf.loglik(*found["chain"]) == jf.loglik(*fresh["chain"])
    np.testing.assert_allclose(found["chain result"].to_frame(), fresh["chain result"].to_frame())
    assert found["process"].labels == ["open", "shut"]
    assert found["dwell time"].pdf(1) == pytest.approx(fresh["dwell time"].pdf(1))
    np.testing.assert_allclose(
        found["grid result"].density, fresh["grid result"].density, 1e-3, 1e-6
    )
    assert repr(found["switching"][0]) == repr(fresh["switching"][0])
    assert found["switching"][1].regimes.shape == (2,)
    for (model, data), (original, _) in zip(found["functions"], fresh["functions"], strict=True):
        ours, theirs = (jf.filter(x, data, jf.Particles(2000), rng=0) for x in (model, original))
        assert ours.to_frame().equals(theirs.to_frame())
    assert repr(found["estimates"][:3]) == repr(fresh["estimates"][:3])
    assert found["estimates"][3].samples["mean"].shape == (1, 3)
    assert list(found["smoothed"].most_probable) == list(fresh["smoothed"].most_probable)
    assert found["chain result"].residuals().values == pytest.approx(fresh["residuals"].values)
    assert found["residuals"].pvalue == pytest.approx(fresh["residuals"].pvalue)
    for online, (signal, method) in zip(found["filters"], ONLINE, strict=True):
        original, rest = fed(signal, method)
        if isinstance(method, jf.Particles):
            assert_particles_go_on(online, rest, fed(signal, jf.Grid())[0])
            continue
        np.testing.assert_allclose(
            online.update(rest).to_frame(), original.update(rest).to_frame(), 1e-6
        )
    ours, theirs = (
        [jf.loglik(model, burst), online.update(jf.Dwells([1, 2], [1, 0])).loglik]
        for model, burst, online in (found["dead time"], fresh["dead time"])
    )
    assert ours == pytest.approx(theirs)
    assert found["records"].names == ["a", "b"] and repr(found["records"][:]) == repr(
        fresh["chain"][1]
    )
    path = found["simulation"].path
    np.testing.assert_allclose(path.integral(1).total, found["integral"].total)
    np.testing.assert_allclose(found["integral"].total, path.values, atol=1e-12)
    if "likelihood" in found:
        assert_format_2_is_usable(found, fresh)


def assert_format_2_is_usable(found, fresh):
    for pair in zip(found["populations"], fresh["populations"], strict=True):
        ours, theirs = (online.update(jf.Samples([2], [2])) for online in pair)
        allowed = 1e-9 if isinstance(theirs.method, jf.Exact) else 0.5  # about five errors
        assert ours.loglik == pytest.approx(theirs.loglik, abs=allowed)
        np.testing.assert_allclose(ours.mean, theirs.mean, atol=allowed)
    for pair in zip(found["exact prices"], fresh["exact prices"], strict=True):
        ours, theirs = (online.update(jf.Samples([2], [1.1])) for online in pair)
        allowed = 0.05 if isinstance(theirs.method, jf.Particles) else 1e-7
        assert ours.loglik == pytest.approx(theirs.loglik, abs=allowed)
    assert repr(found["overdispersed"]) == repr(fresh["overdispersed"])
    model, zoned = found["called back"], found["zoned"]
    with pytest.warns(UserWarning, match="called back"):
        assert jf.loglik(model, zoned) == pytest.approx(-np.log(2 * np.pi) / 2 - 2)
    with pytest.raises(jf.DataError, match="no time zone"):
        jf.filter(model, zoned, at=["2020-01-02"])
    fit, result = found["fit of an array"], found["named result"]
    assert found["likelihood"](**fit.params) == pytest.approx(fresh["fit of an array"].loglik)
    assert jf.loglik(fit.model, result._data) == pytest.approx(fit.loglik)
    name = next(iter(fit.params))
    np.testing.assert_allclose(fit.interval(name), fresh["fit of an array"].interval(name), 1e-3)
    np.testing.assert_allclose(result["b"].mean, fresh["named result"].mean[:, 1])
    assert found["named path"].names == ["b"] and found["named path"].values[0] == 1


@pytest.mark.parametrize("file", FILES, ids=lambda file: file.name)
def test_each_format_opens(file):
    assert_usable(pickle.loads(file.read_bytes()))


def test_everything_survives_a_round_trip():
    samples = make()
    found = pickle.loads(pickle.dumps(samples))
    assert_usable(found)
    rest = fed(*ONLINE[-1])[1]
    assert found["filters"][-1].loglik == samples["filters"][-1].update(rest).loglik
    assert found["result"].to_frame().equals(samples["result"].to_frame())


def test_the_samples_cover_every_class_and_name_no_module_but_one():
    texts = {arg for _, arg, _ in pickletools.genops(pickle.dumps(make())) if isinstance(arg, str)}
    assert set(_stored._classes) <= {text.partition(".")[0] for text in texts}
    assert {text for text in texts if text.startswith("jumpfilter")} == {"jumpfilter._stored"}


def test_a_function_that_cannot_be_traced_is_left_to_pickle():
    model = jf.Model(jf.Levy(), jf.PointProcess(lambda x: 1 if untraceable(x) > 0 else 2))
    with pytest.raises((pickle.PicklingError, AttributeError), match="lambda"):
        pickle.dumps(model)
    with pytest.warns(UserWarning, match="called back"):
        result = jf.filter(model, jf.Events([1], start=0, end=2), jf.Particles(10), rng=0)
    assert pickle.loads(pickle.dumps(result)).residuals().values == pytest.approx([2])


def test_a_newer_format_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(_stored, "FORMAT", _stored.FORMAT + 1)
        stored = pickle.dumps(jf.Normal(0, 1))
    with pytest.raises(pickle.UnpicklingError, match="Normal was stored by a newer jumpfilter"):
        pickle.loads(stored)


def test_filters_with_inputs_and_earlier_events_go_on():
    stored = pickle.loads((Path(__file__).parent / "format_2.pickle").read_bytes())
    for online, fresh in zip(stored["covariates"], make()["covariates"], strict=True):
        whole = jf.Events([0.2, 0.7, 1.5], start=0, end=2, inputs={"size": 0.5})
        online.update(jf.Events([1.5], start=1, end=2))
        assert online.loglik == pytest.approx(jf.loglik(fresh._model, whole), abs=1e-7)


@pytest.mark.parametrize(
    "signal",
    [jf.MarkovChain([[0, 1], [1, 0]]), jf.JumpDiffusion(drift=np.cos, diffusion=0, initial=0)],
)
def test_a_filter_whose_default_was_particles_goes_on_with_them(signal):
    model = jf.Model(signal, jf.PointProcess(lambda x, t: 1 + x * t))
    online = jf.Filter(model, jf.Particles(), rng=0)
    online.update(jf.Events([0.5], start=0, end=1))
    older, chunk = pickle.loads(pickle.dumps(online)), jf.Events([1.5], start=1, end=2)
    older._method = None  # as format 1 stored it
    assert pickle.loads(pickle.dumps(older)).update(chunk).loglik == online.update(chunk).loglik
