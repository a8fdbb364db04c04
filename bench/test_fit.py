"""Whole fits with their standard errors, beside the fields' own programs."""

import shutil
import subprocess
from pathlib import Path

import pytest

import jumpfilter as jf
from cases import HEART_STARTS, heart_chain, heart_records


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R with msm (Debian's r-cran-msm)")
def test_panel_data_beside_msm(race):
    visits, seen = heart_records()[0], jf.Sampled(lambda x: x)
    params = {name: jf.Positive(start) for name, start in HEART_STARTS.items()}
    command = ["Rscript", Path(__file__).with_name("heart.R")]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as r:

        def peer():
            print(file=r.stdin, flush=True)
            return float(r.stdout.readline())

        ours, theirs = race(
            "fit of 622 patients' visits, 7 rates",
            1,
            lambda: jf.fit(lambda **q: jf.Model(heart_chain(**q), seen), visits, params, threads=1),
            peer,
            "msm",
        )
    assert -2 * ours.loglik == pytest.approx(theirs, abs=1e-3)
