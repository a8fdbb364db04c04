"""The command's arguments and their help."""

import argparse
from typing import Any, NoReturn

from .. import __version__

# The options that go to `read` under their own names.
READING: dict[str, dict[str, Any]] = {
    "time": {
        "metavar": "COLUMN",
        "action": "append",
        "help": "of times or durations, by heading or place from 0; twice for date and time",
    },
    "inputs": {"metavar": "COLUMN", "action": "append", "help": "that the model reads as an input"},
    "value": {
        "metavar": "COLUMN",
        "action": "append",
        "help": "of the values, counts, marks or labels; repeat it for a vector",
    },
    "by": {"metavar": "COLUMN", "help": "names the record of each row; '' reads all rows as one"},
    "start": {"help": "of the window; for bins, it says that the times are right edges"},
    "end": {"help": "of the window; for bins, it says that the times are left edges"},
    "unit": {"help": "the model's unit of time, needed for dates: s, days, years ..."},
    "cumulative": {
        "action": argparse.BooleanOptionalAction,
        "help": "the file has Z and not its increments, or times and not durations",
    },
    "censored": {
        "action": argparse.BooleanOptionalAction,
        "help": "the record stops during its last dwell",
    },
    "gap": {"type": float, "help": "cut dwells into bursts at shut times longer than this"},
    "shut": {"metavar": "LABEL", "help": "the label of those shut times (default: 0)"},
    "delimiter": {"metavar": "CHAR", "help": "between cells; \\t is a tab"},
    "decimal": {"metavar": "CHAR", "help": "the decimal mark"},
    "dayfirst": {"action": argparse.BooleanOptionalAction, "help": "01/02 is 1 February"},
    "missing": {"metavar": "TEXT", "action": "append", "help": "a code for a missing value"},
    "encoding": {"help": "of a text file, such as cp1251"},
    "skip": {"type": int, "metavar": "N", "help": "ignore the first lines"},
    "sheet": {"metavar": "NAME", "help": "of a workbook"},
}

_FITTING: dict[str, dict[str, Any]] = {
    "starts": {"type": int, "default": 1, "metavar": "N", "help": "searches from dispersed starts"},
    "intervals": {"action": "store_true", "help": "add intervals by profile likelihood"},
    "level": {"type": float, "default": 0.95, "help": "of those intervals (default: 0.95)"},
    "profile": {"metavar": "NAME", "help": "print its profile loglik, which --plot then draws"},
    "values": {"type": float, "nargs": "+", "metavar": "X", "help": "at which to profile"},
    "posterior": {
        "action": "store_true",
        "help": "draw from the posterior under the file's `priors`",
    },
    "draws": {"type": int, "metavar": "N", "help": "of each chain (default: 1000)"},
    "chains": {"type": int, "metavar": "N", "help": "how many (default: 4)"},
    "warmup": {"type": int, "metavar": "N", "help": "steps that tune each chain (default: 1000)"},
    "scheduler": {"metavar": "ADDRESS", "help": "of a Dask cluster to spread the work over"},
}

_EXAMPLE = """\
MODEL.py is Python that defines `model`, or for fit `build` and `params`:

  import numpy as np, jumpfilter as jf
  def build(sigma):
      return jf.Model(jf.Levy(sigma=sigma, initial=jf.Normal(1, 1)), jf.PointProcess(np.exp))
  model, params = build(0.1), {"sigma": jf.Positive(0.1)}

  jumpfilter simulate MODEL.py --end 50 -o events.csv
  jumpfilter filter MODEL.py events.csv -o rate.csv --plot rate.png
  jumpfilter fit MODEL.py events.csv
"""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when an option is added.
        layout = argparse.RawDescriptionHelpFormatter
        super().__init__(**options, allow_abbrev=False, formatter_class=layout)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"jumpfilter: error: {message}; see {self.prog} --help\n")


def make_parser() -> argparse.ArgumentParser:
    about = "Continuous-time filtering of processes that jump."
    parser = _Parser(prog="jumpfilter", description=about, epilog=_EXAMPLE)
    parser.add_argument("--version", action="version", version=f"jumpfilter {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")

    def command(name: str, summary: str, has_model: bool = True) -> Any:
        own = commands.add_parser(
            name,
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            epilog=_EXAMPLE * has_model,
        )
        if has_model:
            own.add_argument("model", metavar="MODEL.py", help="see below")
            own.add_argument(
                "-o", "--output", metavar="FILE", help="a .csv or .tsv file (default: print)"
            )
            own.add_argument("--max-step", type=float, metavar="T", help="by default it is chosen")
            own.add_argument(
                "--progress",
                action=argparse.BooleanOptionalAction,
                help="by default a terminal shows a bar after two seconds",
            )
            own.add_argument("--seed", type=int, default=0, help="of the random draws (default: 0)")
        return own

    for name, summary in [
        ("filter", "the law of the signal given the data so far"),
        ("smooth", "the law of the signal given all the data"),
        ("fit", "maximum-likelihood estimates with their standard errors"),
    ]:
        own = command(name, summary)
        own.add_argument(
            "data",
            metavar="DATA",
            nargs="+",
            help="CSV, text, Excel, Parquet, .scn or .dwt files; NAME=FILE for each channel",
        )
        own.add_argument(
            "--method",
            choices=["exact", "grid", "extended", "particles"],
            help="by default exact where that applies",
        )
        own.add_argument("--threads", type=int, metavar="N", help="by default one for each CPU")
        own.add_argument("--plot", metavar="FILE", help="a .png, .svg or .pdf picture")
        own.add_argument("--particles", type=int, metavar="N", help="how many (default: 10000)")
        if name == "fit":
            for option, settings in _FITTING.items():
                own.add_argument(f"--{option}", **settings)
        else:
            own.add_argument(
                "--quantiles",
                type=float,
                nargs="+",
                default=(),
                metavar="Q",
                help="levels from 0 to 1",
            )
            own.add_argument("--jumps", action="store_true", help="add the column jump_prob")
            own.add_argument("--errors", action="store_true", help="add Monte Carlo errors")
        reading = own.add_argument_group("reading DATA, where it is not obvious")
        for option, settings in READING.items():
            reading.add_argument(f"--{option}", **settings)

    own = command("simulate", "draw data from the model, from time 0 on")
    own.add_argument("--end", type=float, required=True, metavar="T", help="the last time")
    own.add_argument(
        "--points",
        type=int,
        default=1000,
        metavar="N",
        help="how many even intervals the samples, bins and path have (default: 1000)",
    )
    own.add_argument("--path", metavar="FILE", help="also write the hidden path there")
    own = command("demo", "filter the rate of British coal-mine disasters", has_model=False)
    own.add_argument("--plot", metavar="FILE", help="a .png, .svg or .pdf picture")
    own = command("info", "the version, the instruction set and the C++ folders", has_model=False)
    own.add_argument("key", nargs="?", metavar="KEY", help="print this entry alone")
    return parser
