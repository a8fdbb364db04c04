"""One datum at a time beside filterpy, and the memory of a long stream."""

import subprocess
import sys

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter

import jumpfilter as jf
from oracles import linear_transition

STEPS = 2000


@pytest.mark.parametrize("wraps", [False, True], ids=["ready", "from floats"])
def test_an_update_beside_filterpy(race, wraps):
    drift, mix = np.array([[0, 1], [-1, -0.5]]), np.array([[0], [1.0]])
    signal = jf.LinearSDE(drift=drift, diffusion=mix, initial="stationary")
    model = jf.Model(signal, jf.Sampled(lambda x: jf.Normal(x[0], 0.5)))
    data = model.simulate(0.125 * np.arange(STEPS + 1), rng=0).data
    pairs = list(zip(data.times.tolist(), data.values.tolist(), strict=True))
    chunks = [jf.Samples([time], [value]) for time, value in pairs]
    started = [jf.Filter(model) for _ in range(20)]  # one for each round
    for online in started:
        first = online.update(chunks[0])
    matrices = linear_transition(drift, mix @ mix.T, 0.125)

    def ours():
        online = started.pop()
        if wraps:
            for time, value in pairs[1:]:
                result = online.update(jf.Samples([time], [value]))
        else:
            for chunk in chunks[1:]:
                result = online.update(chunk)
        return result.mean[0]

    def peer():
        own = KalmanFilter(2, 1)
        own.x, own.P = first.mean.T.copy(), first.cov[0].copy()
        (own.F, own.Q), own.H, own.R = matrices, np.array([[1.0, 0]]), np.array([[0.25]])
        for _, value in pairs[1:]:
            own.predict()
            own.update(value)
        return own.x[:, 0]

    label = "online update, " + ("with making its Samples" if wraps else "one sample")
    np.testing.assert_allclose(*race(label, STEPS, ours, peer, "filterpy"), atol=1e-10)


STREAM = """
import sys, warnings, numpy as np, jumpfilter as jf
warnings.simplefilter("ignore")  # Python would remember the text of each
def resident():
    return next(int(x.split()[1]) for x in open("/proc/self/status") if x.startswith("VmRSS"))
signal, method, size = {
    "kalman": (jf.OrnsteinUhlenbeck(reversion=1), None, 1),
    "chain": (jf.MarkovChain(1 - np.eye(5)), None, 1000),
    "particles": (jf.OrnsteinUhlenbeck(reversion=1), jf.Particles(16), 1000),
}[sys.argv[1]]
online = jf.Filter(jf.Model(signal, jf.Sampled(lambda x: jf.Normal(x, 1))), method, rng=0)
steps, values = np.arange(size) / 8, np.random.default_rng(0).normal(size=(1000, size))
for k in range(10**7 // size):
    if k * size == 10**5:
        before = resident()
    online.update(jf.Samples(k * size / 8 + steps, values[k % 1000]))
print((resident() - before) / 1024)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("kind", ["kalman", "chain", "particles"])
def test_a_stream_takes_no_more_memory_as_it_goes(report, kind):
    growth = float(subprocess.check_output([sys.executable, "-c", STREAM, kind]))
    report(f"online from 100,000 steps to 10,000,000, {kind}", f"{growth:.1f} MB")
    assert growth < 2
