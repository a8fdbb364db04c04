"""Installs dist/ in clean environments. `./dev wheel` runs this, as it takes long."""

import os
import platform
import re
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PYTHONS = os.environ.get("JUMPFILTER_PYTHONS", sys.executable).split(os.pathsep)
ONE_LEVEL = "--config-settings=cmake.define.JUMPFILTER_LEVELS=baseline"  # a third of the time
TEST_NEEDS = ["pytest", "hypothesis", "mpmath", "pandas", "matplotlib"]
TEST_NEEDS += ["python-calamine", "openpyxl"]
QUICK = [
    "stored",
    "formula",
    "reading/test_layouts.py",
    "results",
    "data/test_datetimes.py",
    "models/test_refusals.py",
    "methods/exact/test_smooth.py",
    "methods/grid/test_cases.py",
]


def only(pattern):
    (found,) = ROOT.glob(f"dist/{pattern}")
    return found


def install_and_try(folder, python, *arguments, path=os.environ["PATH"]):
    """Returns a function that runs one of the environment's programs."""
    subprocess.run([python, "-m", "venv", folder], check=True)

    def run(tool, *words, path=path):
        variables = os.environ | {"PATH": path}
        return subprocess.check_output(
            [folder / "bin" / tool, *words], cwd=folder, env=variables, text=True
        )

    run("pip", "install", *arguments)
    assert "1880   3.4" in run("jumpfilter", "demo", path="")
    print(run("python", "--version"), run("jumpfilter", "info"))
    return run


def run_quick_tests(run, *pins):
    run("pip", "install", *TEST_NEEDS, *pins)
    tests = (ROOT / "tests" / x for x in QUICK)
    print(run("pytest", "--quiet", "-m", "not slow", "-Wignore::DeprecationWarning", *tests))


def test_the_wheel_needs_no_compiler_and_suits_the_oldest_libraries(tmp_path):
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    oldest = [f"{x.replace('>=', '==')}.*" for x in needs]
    run_quick_tests(
        install_and_try(tmp_path, sys.executable, only("*.whl"), *oldest, path=""), *oldest
    )


def test_the_sdist_and_the_newest_libraries(tmp_path):
    run_quick_tests(install_and_try(tmp_path, PYTHONS[-1], only("*.tar.gz"), ONE_LEVEL))


def test_a_git_url(tmp_path):
    install_and_try(tmp_path, PYTHONS[0], f"git+{ROOT.as_uri()}", ONE_LEVEL)


@pytest.mark.skipif((sys.platform, platform.machine()) != ("linux", "x86_64"), reason="reads ELF")
def test_what_the_wheel_holds(tmp_path):
    with zipfile.ZipFile(only("*manylinux_2_28*.whl")) as wheel:
        wheel.extractall(tmp_path)
    assert (
        "Mozilla Public License" in next(tmp_path.glob("*.dist-info/licenses/NOTICE")).read_text()
    )
    for name in (
        "include/jumpfilter/jumpfilter.hpp",
        "include/Eigen/Core",
        "cmake/jumpfilterConfig.cmake",
        "py.typed",
    ):
        assert (tmp_path / "jumpfilter" / name).exists()

    def uses(module):
        (file,) = tmp_path.glob(f"jumpfilter/{module}.*.so")
        code = subprocess.check_output(["objdump", "-d", "--no-show-raw-insn", file], text=True)
        return [bool(re.search(x, code)) for x in (r":\tv[a-z]", r"%ymm", r"%zmm|%k[0-7]")]

    assert uses("_cpu") == uses("_core_baseline") == [False] * 3
    assert uses("_core_avx2") == [True, True, False] and all(uses("_core_avx512"))
