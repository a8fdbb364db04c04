"""Every example and every Python block in the manual runs."""

import re
import runpy
import sys

import matplotlib
import pytest

from cases import ROOT

matplotlib.use("Agg")

BLOCKS = {
    f"{page.name}-{index}": code
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    for index, code in enumerate(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL))
}


@pytest.mark.parametrize("name", BLOCKS)
def test_block(name, monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    exec(BLOCKS[name], {})
    assert not re.search(r"\b(nan|inf)\b", capsys.readouterr().out)


@pytest.mark.parametrize(
    ("name", "line"), [("coal_disasters", "1880   3.4"), ("receptor", "log-likelihood 53368.217")]
)
def test_example(name, line, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [name, str(tmp_path / "plot.png")])
    runpy.run_path(ROOT / "examples" / f"{name}.py", run_name="__main__")
    assert line in capsys.readouterr().out
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
