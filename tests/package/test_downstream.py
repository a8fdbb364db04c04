"""A separate C++ project builds against the installed package, and runs with no Python."""

import collections
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest

import jumpfilter as jf
from cases import CASES, ROOT
from checks import blocks


@pytest.mark.plain_build
def test_the_example_project_builds_and_gives_the_reference_values(tmp_path, shell):
    (commands,) = blocks(ROOT / "docs/cpp.md", "sh")
    shell(commands, CXXFLAGS="-O1 -Wall -Wextra -Werror", CMAKE_GENERATOR="Ninja")

    def numbers(program, text=""):
        lines = subprocess.check_output(
            [tmp_path / "build" / program], input=text, env={}, text=True
        )
        return [float(line.split()[1]) for line in lines.splitlines()]

    # The bounds are five times the errors that jf.filter reports for as many particles.
    loglik, mean, var = numbers("cox", (ROOT / "examples/data/coal.csv").read_text())
    errors = jf.filter(
        *CASES["E"][:2], jf.Particles(20_000, max_step=0.25), at=[1963], errors=True, rng=0
    )
    assert loglik == pytest.approx(CASES["E"].loglik, abs=5 * errors.loglik_error)
    assert [mean, var] == pytest.approx(CASES["E"][3:], abs=5 * errors.mean_error[0])

    slow, fast = 2 * np.exp(-1), np.exp(-3)
    expected = -3 * 0.6 + np.log(2 * np.exp(-1.5) + 3 * np.exp(-4.5))
    assert numbers("channel") == pytest.approx([expected, slow / (slow + fast)], rel=1e-10)

    reactions = {"S + I -> 2 I": 0.06, "I ->": 0.5, "3 I ->": 0.001}
    signal = jf.Reactions(reactions, initial={"S": 28, "I": 2})
    model = jf.Model(signal, jf.Sampled(lambda x: jf.Poisson(x.I)))
    prior = jf.filter(model, jf.Samples([2], [np.nan], start=0), jf.Exact())["I"]
    data = jf.Samples([1, 2, 3, 4], [3, 8, 12, 10], start=0)
    exact, noisy = (
        jf.filter(model, data, x, errors=True, rng=0) for x in (jf.Exact(), jf.Particles())
    )
    cases, loglik, susceptible = numbers("epidemic")
    assert cases == pytest.approx(prior.mean[0], abs=5 * prior.std[0] / 20_000**0.5)
    assert loglik == pytest.approx(exact.loglik, abs=5 * noisy.loglik_error)
    assert susceptible == pytest.approx(exact["S"].mean[-1], abs=5 * noisy["S"].mean_error[-1])


@pytest.mark.parametrize("flag", ["-ffast-math", "-Ofast", "-ffinite-math-only"])
def test_the_headers_refuse_flags_that_would_break_them(flag):
    command = ["c++", "-std=c++17", flag, "-E", "-I", jf.get_include(), "-x", "c++", "-"]
    source = "#include <jumpfilter/jumpfilter.hpp>"
    found = subprocess.run(command, input=source, text=True, capture_output=True)
    assert found.returncode != 0 and "wrong results under -ffast-math" in found.stderr


def test_the_headers_are_installed_and_name_each_class_once():
    """The linker would silently mix two classes of one name."""
    folder = Path(jf.get_include())
    assert (folder / "Eigen/Core").exists() and "Mozilla" in (folder / "NOTICE").read_text()
    texts = [x.read_text() for x in folder.glob("jumpfilter/*/*.hpp") if x.parent.name != "api"]
    names = re.findall(
        r"^(?:class|struct) (?:alignas\S+ )?(\w+)[ :].*\{", "\n".join(texts), re.MULTILINE
    )
    assert (
        len(names) > 50
        and [x for x, count in collections.Counter(names).items() if count > 1] == []
    )
