"""Lets a peer run in an environment of its own. Each line asks for one filter, as JSON."""

import json
import sys

DT = 0.01
DRIFT, SIGMA, JUMP_RATE, JUMP_MEAN, JUMP_SD, NOISE = 0.05, 0.3, 2.0, -0.05, 0.2, 0.1  # Merton's
BASE_RATE = 10.0  # of the Cox process, whose log-rate has unit reversion and sigma


def serve(run):
    """run(name, n, data) gives a row for each step: the mean, the variance and the loglik."""
    for line in sys.stdin:
        print(json.dumps(run(*json.loads(line)).tolist()), flush=True)
