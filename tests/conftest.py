"""Runs examples and shell commands in a folder of their own."""

import os
import runpy
import signal
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent

os.environ["MPLBACKEND"] = "Agg"
# A background job inherits SIGINT as ignored, and some tests interrupt themselves.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True, scope="session")
def instrumented_core():
    """With the ordinary build, a run under a sanitizer would pass and show nothing."""
    if sanitizer := os.environ.get("JUMPFILTER_SANITIZER"):
        from jumpfilter._base.native import core

        is_instrumented = f"__{sanitizer}_init".encode() in Path(core.__file__).read_bytes()
        assert is_instrumented, f"{core.__file__} was built without {sanitizer}"


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture
def workplace(tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def example(workplace, monkeypatch):
    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        return runpy.run_path(ROOT / "examples" / f"{name}.py", run_name="__main__")

    return run


@pytest.fixture
def shell(workplace):
    def run(commands, **variables):
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        subprocess.run(
            ["bash", "-ec", commands], env=os.environ | variables | {"PATH": path}, check=True
        )

    return run
