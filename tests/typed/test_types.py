"""The public types accept valid programs, and agree with what runs."""

import ast
import inspect
import os
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import jumpfilter as jf
from cases import ROOT
from jumpfilter._filtering.verbs import FilterOptions, SmoothOptions

PROGRAM = Path(__file__).with_name("program.py")


def test_the_program_runs(workplace):
    runpy.run_path(str(PROGRAM))


def test_mypy_accepts_the_program():
    pytest.importorskip("mypy")
    checked = subprocess.run(
        [sys.executable, "-m", "mypy", str(PROGRAM)],
        cwd=ROOT,
        env=os.environ | {"MYPYPATH": str(ROOT / "python")},
        capture_output=True,
        text=True,
    )
    assert checked.returncode == 0, checked.stdout + checked.stderr


@pytest.mark.parametrize(
    ("verb", "options"), [(jf.filter, FilterOptions), (jf.smooth, SmoothOptions)]
)
def test_the_overloads_have_every_keyword(verb, options):
    parameters = inspect.signature(verb).parameters.values()
    assert options.__optional_keys__ == {x.name for x in parameters if x.kind is x.KEYWORD_ONLY}


@pytest.mark.parametrize(
    "name",
    ["Bounded", "Counts", "Covariate", "Dwells", "Events", "Increments", "Positive", "Samples"],
)
def test_the_constructor_that_is_declared_is_the_one_that_runs(name):
    kind = getattr(jf, name)
    nodes = ast.walk(ast.parse(inspect.getsource(kind)))
    (declared,) = (x for x in nodes if isinstance(x, ast.FunctionDef) and x.name == "__init__")
    scope = {}
    exec(f"from __future__ import annotations\n{ast.unparse(declared)}", scope)

    def parameters(function):
        return [
            (x.name, x.kind, x.default) for x in inspect.signature(function).parameters.values()
        ]

    assert parameters(scope["__init__"]) == parameters(kind.__init__)
