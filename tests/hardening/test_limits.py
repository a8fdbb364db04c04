"""Past a limit comes a refusal, in a process whose memory is capped and whose time is short."""

import re
import subprocess
import sys

import numpy as np
import pytest

import jumpfilter as jf
from jumpfilter._formula import program

CALLS = {
    "jf.Particles(10**12)": "whole number from 1 to",
    "jf.loglik(model, data, jf.Particles(10**9))": r"particles would take \d+.* GB.*use fewer",
    "jf.loglik(model, data, jf.Particles(max_step=1e-15))": "steps, and the limit",
    "jf.loglik(jf.Model(jf.Levy(jump_rate=1e15), seen), data)": "jump rate is 1e.15",
    "jf.Levy(jump_rate=1e15).simulate([0, 1])": "jump rate is 1e.15",
    "jf.Levy(jump_rate=1e7).simulate([0, 1], 1000)": "jumps would take",
    "jf.Levy(sigma=1).simulate(np.arange(10**4), 10**7)": "paths at 10,000 times would take",
    "jf.smooth(model, data, paths=10**9)": "results at 2 times would take",
    "jf.filter(jf.Model(big, seen), data, at=np.arange(10**6))": "results at 1,000,000 times",
    "jf.loglik(jf.Model(big, jf.PointProcess(1)), jf.Counts([0, 1], [1e12]))": "count",
    "jf.posterior(lambda a: model, data, {'a': jf.Normal(0, 1)}, draws=10**9)": "draws",
    "cubic.simulate([0, 9], max_step=0.01)": r"t = 0\.1.*explode",
}
PROGRAM = """
import resource, sys, numpy as np, jumpfilter as jf
from scipy import sparse
seen = jf.Sampled(lambda x: jf.Normal(x, 1))
model, data = jf.Model(jf.OrnsteinUhlenbeck(reversion=1), seen), jf.Samples([0, 1], [0, 1])
cubic = jf.JumpDiffusion(drift=lambda x: x**3, diffusion=1, initial=3)
big = jf.MarkovChain(sparse.eye(5000, k=1), 0)
size = next(int(x.split()[1]) for x in open("/proc/self/status") if x.startswith("VmSize"))
resource.setrlimit(resource.RLIMIT_AS, (1024 * size + 10**9,) * 2)
for call in sys.argv[1:]:
    try:
        print(eval(call))
    except jf.ModelError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="caps memory as Linux does")
@pytest.mark.plain_build
def test_refusals_under_a_memory_cap():
    lines = subprocess.check_output([sys.executable, "-c", PROGRAM, *CALLS], text=True, timeout=120)
    for (call, message), line in zip(CALLS.items(), lines.splitlines(), strict=True):
        assert re.search(message, line), call


def test_a_formula_of_too_many_operations(monkeypatch):
    def drift(x):
        return sum(np.sin(k * x) for k in range(1000))

    monkeypatch.setattr(program, "MOST_OPERATIONS", 1000)
    with pytest.raises(jf.ModelError, match="operations, and the limit is 1,000"):
        jf.JumpDiffusion(drift=drift, diffusion=1, initial=0).simulate([0, 1])
