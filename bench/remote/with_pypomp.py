"""pypomp's own model of cholera in Dacca, in its float32. Each line asks for one run, as JSON."""

import json
import sys

import jax
import pypomp

model = pypomp.models.dacca()
names = list(model.canonical_param_names)
moving = ("gamma", "m", "epsilon", "sigma", "tau", "beta_trend", "bs", "omegas")
sds = {x: 0.0001 if x == "beta_trend" else 0.02 * x.startswith(moving) for x in names}
walk, start = pypomp.RWSigma(sds), model.theta

for count, line in enumerate(sys.stdin):
    verb, n = json.loads(line)
    key = jax.random.key(count)
    if verb == "filter":
        model.pfilter(J=n, key=key, theta=start)
        loglik = model.results_history[-1].logLiks.values.item()
    else:
        model.mif(J=n, M=1, rw_sd=walk, key=key, theta=start)
        loglik = model.results_history[-1].traces_da.sel(variable="logLik").values.ravel()[-1]
    print(json.dumps([float(loglik), sum(x > 0 for x in sds.values())]), flush=True)
