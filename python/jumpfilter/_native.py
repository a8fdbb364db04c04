"""Loads the compiled core for the best instruction set that this CPU has."""

import importlib
import importlib.util
import os
from typing import TYPE_CHECKING

from . import _cpu

__all__ = ["build_info", "core"]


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
    from . import _core_baseline as core
else:
    core = importlib.import_module(f"jumpfilter._core_{_choose_level()}")


def build_info() -> dict[str, str]:
    """The instruction set in use ("simd"), the "compiler" and the version of "eigen"."""
    return {"simd": core.simd, "compiler": core.compiler, "eigen": core.eigen}
