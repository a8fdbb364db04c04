"""Every example and every block of code in the manual runs, and its links lead somewhere."""

import doctest
import re

import pytest

import cases
import jumpfilter as jf
from cases import ROOT
from checks import blocks

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
# What each prints, and the file from outside the repository that it needs.
EXAMPLES = {
    "aftershocks": ("321.24357", "phuket_earthquakes.csv"),
    "calvia": ("Grid: loglik -5.896, final mean 0.47", None),
    "coal_disasters": ("log-likelihood -60.40", None),
    "cholera": ("log-likelihood -37", None),
    "earthquakes": ("active", "phuket_earthquakes.csv"),
    "gene_expression": ("log-likelihood 148.090102109", None),
    "heart_transplants": ("-1984.39", "cav.csv"),
    "influenza": ("log-likelihood -61.329652", "bsflu.csv"),
    "measles": ("log-likelihood -380", None),
    "receptor": ("log-likelihood 53368.217", None),
    "risk_factors": ("-1958.550", "cav.csv"),
    "volatility": ("Bates: log-likelihood 164", "sp500.csv"),
    "wedlin": ("0.414214", None),
}


@pytest.mark.parametrize("page", [x for x in PAGES if blocks(x, "python")], ids=lambda x: x.name)
def test_the_python_blocks_run(page, workplace, capsys):
    for code in blocks(page, "python"):
        exec(code, {})
    assert not re.search(r"\b(nan|inf)\b", capsys.readouterr().out)


@pytest.mark.parametrize("name", [x for x in jf.__all__ if ">>>" in (getattr(jf, x).__doc__ or "")])
def test_the_examples_in_docstrings_run(name):
    example = doctest.DocTestParser().get_doctest(
        getattr(jf, name).__doc__, {"jf": jf}, name, "", 0
    )
    assert doctest.DocTestRunner().run(example).failed == 0


@pytest.mark.plain_build
def test_the_shell_blocks_run(shell, workplace):
    """CI itself runs those of the README, and test_downstream.py the C++ page's."""
    assert [x.name for x in PAGES if blocks(x, "sh")] == ["README.md", "cpp.md", "files.md"]
    shell("".join(blocks(ROOT / "docs/files.md", "sh")))
    assert (workplace / "rate.png").exists()


@pytest.mark.parametrize("name", EXAMPLES)
def test_each_example_prints_its_result(name, example, capsys):
    line, needed = EXAMPLES[name]
    example(name, *([cases.restricted_path(needed).parent] if needed else []))
    assert line in capsys.readouterr().out


def test_no_example_is_left_out():
    """test_records.py runs the glycine receptor's."""
    assert {x.stem for x in ROOT.glob("examples/*.py")} == {*EXAMPLES, "glycine"}


@pytest.mark.parametrize("page", PAGES, ids=lambda x: x.name)
def test_each_link_leads_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", x).replace(" ", "-") for x in headings], anchor
