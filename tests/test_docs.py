"""Every Python block in the manual runs."""

import re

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
