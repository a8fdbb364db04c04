"""Every public name is documented in NumPy's style, and every example in a docstring runs."""

import ast
import dataclasses
import doctest
import inspect
import re
from pathlib import Path

import numpy as np
import pytest

import jumpfilter as jf
from jumpfilter._data.reading import ReadOptions
from jumpfilter._data.records import Records
from jumpfilter._models.dwell_time import DwellTime
from jumpfilter._models.filter_process import FilterProcess
from jumpfilter._simulation.model import Simulation
from jumpfilter._simulation.path import Integral
from jumpfilter._simulation.path import Path as SimulatedPath

PACKAGE = Path(jf.__file__).parent
# Users get these from a call and never construct them, so they have attributes and no parameters.
RETURNED = [
    *(jf.Fit, jf.Posterior, jf.Residuals, jf.Result),
    *(DwellTime, FilterProcess, Integral, Records, SimulatedPath, Simulation),
]
PUBLIC = {x.__name__: x for x in [*(getattr(jf, name) for name in jf.__all__), *RETURNED]}


def examples():
    """They are found in the source, so that none hides behind a decorator or a private name."""
    kinds = ast.Module, ast.ClassDef, ast.FunctionDef
    for file in sorted(PACKAGE.rglob("*.py")):
        if ">>>" not in (source := file.read_text(encoding="utf-8")):
            continue
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, kinds) and ">>>" in (text := ast.get_docstring(node) or ""):
                name = f"{file.stem}.{getattr(node, 'name', '__doc__')}"
                yield pytest.param(text, str(file), node.body[0].lineno - 1, id=name)


def members():
    """The methods and properties of the public classes, by the class that defines each."""
    classes = [x for x in PUBLIC.values() if inspect.isclass(x)]
    bases = {
        base for x in classes for base in x.__mro__ if base.__module__.startswith("jumpfilter")
    }
    return {
        f"{base.__name__}.{name}": getattr(base, name)
        for base in sorted(bases, key=lambda x: x.__name__)
        for name, value in vars(base).items()
        if (not name.startswith("_") or name == "__call__") and hasattr(value, "__get__")
    }


MEMBERS = members()
CALLED = {name: x for name, x in (PUBLIC | MEMBERS).items() if callable(x) and x not in RETURNED}


def entries(thing, heading):
    """The names that a section of its docstring describes."""
    sections = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(thing) or "", flags=re.MULTILINE)
    section = dict(zip(sections[1::2], sections[2::2], strict=True)).get(heading, "")
    lines = re.findall(r"^(\S.*)\n {4}\S", section, re.MULTILINE)
    return {name.strip("* ") for line in lines for name in line.split(" :")[0].split(",")}


@pytest.mark.parametrize(("text", "file", "line"), list(examples()))
def test_the_example_runs(text, file, line, workplace):
    example = doctest.DocTestParser().get_doctest(text, {"jf": jf, "np": np}, "", file, line)
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
    report = []
    assert not runner.run(example, out=report.append).failed, "".join(report)


@pytest.mark.parametrize("name", PUBLIC | MEMBERS)
def test_it_starts_with_a_summary_of_one_line(name):
    summary = ((PUBLIC | MEMBERS)[name].__doc__ or "").split("\n\n")[0].strip()
    assert summary.endswith(".") and "\n" not in summary


@pytest.mark.parametrize("name", PUBLIC)
def test_it_has_an_example(name):
    assert re.search(r"^Examples\n-+\n.*>>> ", inspect.getdoc(PUBLIC[name]), re.M | re.DOTALL)


@pytest.mark.parametrize("name", [k for k, x in CALLED.items() if not hasattr(x, "__traceback__")])
def test_its_parameters_are_those_that_it_documents(name):
    parameters = inspect.signature(CALLED[name]).parameters.values()
    names, documented = {x.name for x in parameters} - {"self"}, entries(CALLED[name], "Parameters")
    if name == "Data.read":
        names = names - {"options"} | ReadOptions.__annotations__.keys()
    assert documented == names


@pytest.mark.parametrize("kind", [*RETURNED, jf.ImpossibleData], ids=lambda x: x.__name__)
def test_its_fields_are_documented(kind):
    names = inspect.get_annotations(kind).keys() - vars(kind).keys()
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    assert {x for x in names if not x.startswith("_")} <= entries(kind, "Attributes")
