"""How the package behaves as part of a process: imports, signals, forks, threads and terminals."""

import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import jumpfilter as jf
from cases import CASES
from jumpfilter._base.running import ProgressBar

PRELUDE = """
import sys, numpy as np, jumpfilter as jf
model = jf.Model(jf.OrnsteinUhlenbeck(reversion=1), jf.WhiteNoise())
data = jf.Increments([0, 1], [0.5])
"""
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs fork and POSIX signals")


def python(code, **variables):
    command = [sys.executable, "-c", PRELUDE + code]
    environment = {**os.environ, **variables}
    return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=120)


def test_a_run_loads_only_numpy_and_leaves_global_random_state_alone():
    done = python("""
state = np.random.get_state()[1].copy()
jf.filter(model, data), jf.filter(model, data, jf.Particles())
print(np.array_equal(state, np.random.get_state()[1]))
print({"scipy", "tqdm", "pandas", "matplotlib"} & set(sys.modules))""")
    assert done.stdout.split() == ["True", "set()"]


def test_the_instruction_set_is_the_one_asked_for():
    level = os.environ.get("JUMPFILTER_SIMD") or jf._cpu.levels.split()[-1]
    assert jf.build_info()["simd"] == level
    assert "JUMPFILTER_SIMD is 'mmx', but" in python("", JUMPFILTER_SIMD="mmx").stderr


@posix_only
def test_a_forked_pool_after_a_threaded_run():
    done = python("""
import multiprocessing
def run(seed):
    return jf.filter(model, data, jf.Particles(50_000), rng=seed, threads=2)
first = run(0)
with multiprocessing.get_context("fork").Pool(2) as pool:
    print(pool.map(run, [0, 1])[0].loglik == first.loglik)""")
    assert done.stdout.split() == ["True"]


@posix_only
@pytest.mark.plain_build
@pytest.mark.parametrize(
    "call",
    [
        "jf.loglik(model, data, jf.Particles(100_000, max_step=1e-7), threads=1)",
        "jf.loglik(model, data, jf.Particles(100_000, max_step=1e-7), threads=2)",
        "jf.loglik(jf.Model(jf.OrnsteinUhlenbeck(reversion=1, jump_rate=1e6), jf.Sampled(0)), "
        "jf.Samples([0], [0]), threads=2)",
        "jf.loglik(jf.Model(jf.MarkovChain(np.eye(2000, k=1) + np.eye(2000, k=-1), 0), "
        "jf.PointProcess(1)), jf.Events([], start=0, end=1e7))",
        "jf.JumpDiffusion(drift=np.sin, diffusion=1, initial=0).simulate([0, 1], max_step=1e-9)",
    ],
)
def test_ctrl_c_stops_a_long_run(call):
    code = f"""{PRELUDE}
import signal, time
signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    print(flush=True)
    {call}
except KeyboardInterrupt:
    print(time.time(), jf.loglik(model, data) < 0)"""
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, text=True) as child:
        try:
            child.stdout.readline()
            time.sleep(0.7)
            sent = time.time()
            child.send_signal(signal.SIGINT)
            stopped, usable = child.communicate(timeout=30)[0].split()
        finally:
            child.kill()
    assert float(stopped) - sent < 1
    assert usable == "True"


def test_other_threads_run_while_the_core_does():
    """Python is told never to take the GIL from a thread, so only a release lets this one count."""
    model, data = CASES["F"][:2]
    worker = threading.Thread(target=jf.loglik, args=(model, data, jf.Particles(10**6)))
    interval, turns = sys.getswitchinterval(), 0
    sys.setswitchinterval(1000)
    try:
        worker.start()
        while worker.is_alive():
            time.sleep(0.001)
            turns += 1
    finally:
        sys.setswitchinterval(interval)
    assert turns > 20


def test_calls_from_several_threads_give_the_same_results():
    def run(name):
        return jf.loglik(*CASES[name][:2], jf.Particles(5000), rng=0)

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(run, CASES)) == list(map(run, CASES))


@pytest.mark.parametrize(
    ("progress", "terminal", "delay", "shown"),
    [
        (True, False, 99, True),
        (None, True, 0, True),
        (None, True, 99, False),
        (None, False, 0, False),
        (False, True, 0, False),
    ],
)
def test_when_progress_is_shown(capsys, monkeypatch, progress, terminal, delay, shown):
    monkeypatch.setattr(ProgressBar, "DELAY", delay)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    jf.loglik(*CASES["A"][:2], progress=progress)
    assert ("filtering: 100%" in capsys.readouterr().err) == shown


def test_progress_moves_within_one_long_gap(monkeypatch):
    fractions = []
    monkeypatch.setattr(ProgressBar, "_show", lambda _, fraction: fractions.append(fraction))
    data = jf.Increments([0, 1], [0])
    jf.loglik(CASES["A"].model, data, jf.Particles(20_000, max_step=1e-4), progress=True)
    assert np.all(np.diff(fractions) >= 0)
    assert any(0 < fraction < 1 for fraction in fractions)


@pytest.mark.plain_build
@pytest.mark.parametrize("rate", ["np.exp", "lambda x: np.exp(float.fromhex(x.hex()))"])
def test_python_exits_while_a_daemon_thread_is_in_the_core(rate):
    code = f"""
import threading, time, numpy as np, jumpfilter as jf
model = jf.Model(jf.Levy(sigma=0.1), jf.PointProcess({rate}))
def work():
    while True:
        jf.loglik(model, jf.Events([1], start=0, end=50), jf.Particles(max_step=0.01), threads=1)
threading.Thread(target=work, daemon=True).start()
time.sleep(0.3)
"""
    for _ in range(2):
        assert (
            subprocess.run([sys.executable, "-W", "ignore", "-c", code], timeout=60).returncode == 0
        )
