"""Runs a command, and turns whatever goes wrong into one line."""

import os
import re
import sys
import traceback
import warnings
from collections.abc import Sequence
from typing import Any

from . import commands, fit
from .arguments import READING, make_parser
from .demo import demo
from .output import CommandError, check_table

_COMMANDS = {
    "filter": commands.estimate,
    "smooth": commands.estimate,
    "fit": fit.fit,
    "simulate": commands.simulate,
    "demo": demo,
    "info": commands.info,
}
_OPTION = re.compile(rf"(?<![\w(])({'|'.join(READING)}|max_step)=(True|False)?")


def main(argv: Sequence[str] | None = None) -> int:
    parser = make_parser()
    arguments = parser.parse_args(argv)
    if arguments.command is None:
        parser.print_help(sys.stderr)
        return 2
    if getattr(arguments, "output", None) == "-":
        arguments.output = None
    try:
        for name in ("output", "path"):
            check_table(getattr(arguments, name, None))
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            _COMMANDS[arguments.command](arguments)
            sys.stdout.flush()
    except KeyboardInterrupt:
        _say("error", "interrupted")
        return 130
    except BrokenPipeError:  # the reader has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except Exception as error:
        _say("error", _describe(error, getattr(arguments, "model", None)))
        return 1
    return 0


def _describe(error: Exception, model_file: str | None) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    is_ours = (
        isinstance(error, CommandError | ImportError) or type(error).__module__ == "jumpfilter"
    )
    text = str(error) if is_ours else f"{type(error).__name__}: {error}"
    lines = [
        x.lineno for x in traceback.extract_tb(error.__traceback__) if x.filename == model_file
    ]
    return f"{model_file}, line {lines[-1]}: {text}" if lines else text


def _say(kind: str, message: Any) -> None:
    """The library's remedies name its arguments, which here are options."""

    def as_option(found: re.Match[str]) -> str:
        name = found[1].replace("_", "-")
        if found[2] == "False":
            return "--by ''" if name == "by" else f"--no-{name}"
        return f"--{name}" + " " * (not found[2])

    text = re.sub(r" (?=[ ,;]|$)", "", _OPTION.sub(as_option, " ".join(str(message).split())))
    print(f"jumpfilter: {kind}: {text}", file=sys.stderr)
