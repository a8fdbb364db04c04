"""Records and chains on executors give the bits of a local run."""

import multiprocessing
import os
import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import jumpfilter as jf
from cases import CASES

MODEL = CASES["D"].model
RECORDS = [MODEL.simulate([0, 1], rng=seed).data for seed in range(70)]


def assert_as_local(executor):
    options = {"method": jf.Particles(500), "rng": 3, "expect": {"square": lambda s: s * s}}
    local, remote = (jf.filter(MODEL, RECORDS, executor=x, **options) for x in (None, executor))
    for ours, theirs in zip(local, remote, strict=True):
        assert ours.to_frame().equals(theirs.to_frame())
    for method in (jf.Grid(), jf.Particles(500)):
        assert jf.loglik(MODEL, RECORDS, method, rng=1, executor=executor) == jf.loglik(
            MODEL, RECORDS, method, rng=1
        )


def test_a_process_pool_gives_the_local_results():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        assert_as_local(executor)
        model, never = (
            jf.Model(jf.Levy(), jf.PointProcess(lambda x: x)),
            jf.Events([], start=0, end=1),
        )
        with pytest.raises(jf.ImpossibleData, match="record 2") as caught:
            jf.filter(model, [never, never, RECORDS[0]], executor=executor)
        assert caught.value.index == 0


def test_a_thread_pool_works_and_a_non_executor_is_refused():
    model, data = CASES["F"][:2]
    with ThreadPoolExecutor(2) as executor:
        local, remote = (
            jf.smooth(model, [data] * 3, paths=2, rng=0, executor=x) for x in (None, executor)
        )
    assert all(np.array_equal(a.paths, b.paths) for a, b in zip(local, remote, strict=True))
    assert not np.array_equal(local[0].paths, local[1].paths)
    with pytest.raises(jf.ModelError, match="get_executor"):
        jf.loglik(model, data, executor=4)


@pytest.mark.filterwarnings("ignore")
def test_a_dask_cluster_with_a_worker_that_dies(tmp_path):
    from distributed import Client, LocalCluster

    flag, parent = tmp_path / "died", os.getpid()

    def build(level):
        if os.getpid() != parent and not flag.exists():
            flag.touch()
            os._exit(1)
        return jf.Model(jf.Levy(initial=level), jf.Sampled(lambda x: jf.Normal(x, 1)))

    arguments = build, jf.Samples([0], [1]), {"level": jf.Normal(0, 1)}
    options = {"draws": 50, "warmup": 50, "rng": 0}
    settings = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "local_directory": tmp_path,
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster,
        Client(cluster) as client,
    ):
        remote = jf.posterior(*arguments, executor=client.get_executor(), **options)
        assert flag.exists()
        assert_as_local(client.get_executor())
    assert pickle.dumps(remote) == pickle.dumps(jf.posterior(*arguments, **options))
