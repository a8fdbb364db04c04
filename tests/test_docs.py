"""Every example and every block of code in the manual runs, and its links lead somewhere."""

import re
from unittest import mock

import pytest

import cases
import jumpfilter as jf
from cases import ROOT
from checks import blocks
from jumpfilter import _stored
from jumpfilter._laws import tails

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
    "measles": (re.compile(r"log-likelihood -3(79[7-9]|80[0-5])"), None),
    "receptor": ("log-likelihood 53368.217", None),
    "risk_factors": ("-1958.550", "cav.csv"),
    "volatility": ("Bates: log-likelihood 164", "sp500.csv"),
    "wedlin": ("0.414214", None),
}
NUMBER = re.compile(r"-?\d+\.?\d*(?:e[-+]?\d+)?")
# A block of Python, and the block of text below it that shows what it prints.
CODE_AND_OUTPUT = re.compile(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?", re.DOTALL)


def text_of(name):
    return (ROOT / "docs" / f"{name}.md").read_text()


@pytest.fixture
def registries():
    """The guide to extending registers classes, which other tests must not find."""
    with mock.patch.dict(_stored._classes), mock.patch.dict(tails._FAMILIES):
        yield


def assert_shown(printed, shown):
    """The words are the same, and so are the numbers, up to the rounding of the page."""
    assert NUMBER.sub(" ", printed).split() == NUMBER.sub(" ", shown).split()
    for found, rounded in zip(NUMBER.findall(printed), NUMBER.findall(shown), strict=True):
        last_digit = 10.0 ** -len(rounded.partition(".")[2])
        assert float(found) == pytest.approx(float(rounded), abs=last_digit)


@pytest.mark.parametrize("page", [x for x in PAGES if blocks(x, "python")], ids=lambda x: x.name)
def test_the_python_blocks_run(page, workplace, registries, capsys):
    """The blocks of a page share one namespace, as they would in a reader's session."""
    namespace = {"__name__": "__main__"}
    for code, shown in CODE_AND_OUTPUT.findall(page.read_text()):
        exec(code, namespace)
        printed = capsys.readouterr().out
        assert not re.search(r"\b(nan|inf)\b", printed)
        if shown:
            assert_shown(printed, shown)


def test_the_reference_has_each_public_name():
    listed = re.findall(r"^\.\. auto\w+:: jumpfilter\.(\w+)", text_of("reference"), re.MULTILINE)
    assert set(jf.__all__) <= set(listed)


def test_the_readme_and_the_site_list_each_page():
    names = {x.stem for x in ROOT.glob("docs/*.md")} - {"index"}
    assert names <= set(text_of("index").splitlines())
    assert names <= set(re.findall(r"\(docs/(\w+)\.md\) \|", PAGES[0].read_text()))


def test_each_picture_is_shown_and_small():
    shown = "".join(page.read_text() for page in PAGES)
    for picture in ROOT.glob("docs/pictures/*"):
        assert f"pictures/{picture.name})" in shown
        assert picture.stat().st_size < 70_000, picture.name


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
    pattern = line if isinstance(line, re.Pattern) else re.escape(line)
    assert re.search(pattern, capsys.readouterr().out)


def test_no_example_is_left_out():
    """test_records.py runs the glycine receptor's."""
    assert {x.stem for x in ROOT.glob("examples/*.py")} == {*EXAMPLES, "glycine"}
    assert all(f"examples/{name}.py" in text_of("gallery") for name in [*EXAMPLES, "glycine"])


@pytest.mark.parametrize("page", PAGES, ids=lambda x: x.name)
def test_each_link_leads_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", x).replace(" ", "-") for x in headings], anchor
