"""Reading a million rows, beside pandas."""

import numpy as np
import pandas as pd
import pytest

import jumpfilter as jf

COUNT = 10**6


@pytest.mark.parametrize("kind", ["dates", "numbers"])
def test_a_million_rows(race, tmp_path, kind):
    rng, path = np.random.default_rng(0), tmp_path / "long.csv"
    dates = pd.date_range("2020-01-01", periods=COUNT, freq="61s")
    times = dates if kind == "dates" else rng.exponential(size=COUNT).cumsum()
    pd.DataFrame({"time": times, "value": rng.normal(size=COUNT)}).to_csv(path, index=False)
    ours, theirs = race(
        f"reading a million rows with {kind}",
        COUNT,
        lambda: jf.Samples.read(path, unit="s"),
        lambda: pd.read_csv(path, parse_dates=["time"] if kind == "dates" else False),
        "pandas",
    )
    np.testing.assert_allclose(ours.values, theirs["value"], rtol=1e-9)
    np.testing.assert_array_equal(ours.times, times)
