"""Loads the compiled core for the best instruction set that this CPU has."""

import importlib
import importlib.util
import os
from pathlib import Path
from typing import TYPE_CHECKING

from .. import _cpu

__all__ = ["INSTALLED", "build_info", "core", "get_cmake_dir", "get_include"]

# Where the build put its files, which in an editable install is not where this one is.
INSTALLED = Path(str(_cpu.__file__)).parent


def _usable_levels() -> list[str]:
    return [x for x in _cpu.levels.split() if importlib.util.find_spec(f"jumpfilter._core_{x}")]


def _choose_level() -> str:
    usable = _usable_levels()
    if not usable:
        raise ImportError(
            "this build of jumpfilter was made for a newer CPU; reinstall it on this machine"
        )
    wanted = os.environ.get("JUMPFILTER_SIMD", "").strip().lower() or usable[-1]
    if wanted not in usable:
        raise ImportError(
            f"JUMPFILTER_SIMD is {wanted!r}, but this CPU and this build offer only "
            f"{', '.join(usable)}; set it to one of these, or unset it"
        )
    return wanted


if TYPE_CHECKING:
    from .. import _core_baseline as core
else:
    core = importlib.import_module(f"jumpfilter._core_{_choose_level()}")


def build_info() -> dict[str, str]:
    """Describes the compiled core that is in use, for a bug report or a benchmark.

    Returns
    -------
    dict of str
        `"simd"` is the instruction set, `"compiler"` is the compiler, and `"eigen"` is the version
        of Eigen. The instruction set is the best that the CPU has, unless the environment variable
        `JUMPFILTER_SIMD` names another at import.

    Examples
    --------
    >>> sorted(jf.build_info())
    ['compiler', 'eigen', 'simd']
    """
    return {"simd": core.simd, "compiler": core.compiler, "eigen": core.eigen}


def get_include() -> str:
    """Gives the folder of the C++ headers, for a program that uses the core without Python.

    Returns
    -------
    str
        The folder that holds `jumpfilter/jumpfilter.hpp` and Eigen.

    Examples
    --------
    >>> command = ["c++", "-std=c++17", "-I", jf.get_include(), "program.cpp"]
    """
    return str(INSTALLED / "include")


def get_cmake_dir() -> str:
    """Gives the folder in which CMake finds the C++ core.

    Returns
    -------
    str
        The value for `jumpfilter_DIR`, with which `find_package(jumpfilter)` gives the target
        `jumpfilter::core`.

    Examples
    --------
    >>> command = ["cmake", "-B", "build", f"-Djumpfilter_DIR={jf.get_cmake_dir()}"]
    """
    return str(INSTALLED / "cmake")
