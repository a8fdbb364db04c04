"""Loads the model's file and the data that goes with it."""

import contextlib
import runpy
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import jumpfilter as jf

from .._data.binned import Counts, Increments
from .._data.dwells import Dwells
from .._data.events import Events
from .._data.readers import BinnedEvents
from .._data.samples import Samples
from .._models.model import Model
from .._models.observations.noise_free import NoiseFree
from .._models.observations.point_process import PointProcess
from .._models.observations.white_noise import WhiteNoise
from .arguments import READING
from .output import CommandError

_KINDS = {NoiseFree: Dwells, PointProcess: Events, WhiteNoise: Increments}
_ONLY = {"cumulative": (Increments, Dwells), "end": (Increments, Dwells, Events)} | dict.fromkeys(
    ("censored", "gap", "shut"), (Dwells,)
)


def load(path: str, *names: str) -> list[Any]:
    """Runs the file, and returns what it defines under these names."""
    if not Path(path).is_file() or Path(path).suffix.lower() in (".csv", ".tsv", ".xlsx", ".scn"):
        raise CommandError(f"{path} is not a Python file; MODEL.py comes first, and then the data")
    sys.path.insert(0, str(Path(path).resolve().parent))
    with contextlib.redirect_stdout(sys.stderr):  # the standard output may be the table
        defined = runpy.run_path(path)
    for name in names:
        if name not in defined:
            raise CommandError(f"{path} does not define `{name}`; jumpfilter --help has an example")
    return [defined[name] for name in names]


def require_model(model: Any, path: str) -> Model:
    if not isinstance(model, Model):
        raise CommandError(f"{path} gives {model!r} as its model; it must be one jf.Model")
    return model


def files_of(arguments: Namespace) -> list[str]:
    return [arguments.model, *arguments.data, *(x.partition("=")[2] or x for x in arguments.data)]


def read_records(
    model: Model, arguments: Namespace, given: list[str]
) -> tuple[list[Any], list[str] | None]:
    """The records, and their names if there can be several."""
    channels = model._channels()
    if None in channels:
        found = [_read(channels[None], path, arguments) for path in given]
        if len(found) == 1 and not isinstance(found[0], list):
            return found, None
        pairs = [
            (" ".join([path] * (len(given) > 1) + [name] * bool(name)), record)
            for path, own in zip(given, found, strict=True)
            for name, record in _named(own)
        ]
        if not pairs:
            raise CommandError(f"{given[0]} holds no record that can be used; check the options")
        return [record for _, record in pairs], [name for name, _ in pairs]
    paths = dict(x.partition("=")[::2] for x in given)
    if sorted(paths) != sorted(map(str, channels)) or len(paths) < len(given):
        wanted = " ".join(f"{key}=FILE" for key in channels)
        raise CommandError(f"the model has named channels; give the data as {wanted}")
    parts = {
        key: _named(_read(x, paths[str(key)], arguments, among_others=True))
        for key, x in channels.items()
    }
    names = [name for name, _ in next(iter(parts.values()))]
    if any(sorted(name for name, _ in own) != sorted(set(names)) for own in parts.values()):
        raise CommandError("the channels' files hold different records; give each the same names")
    by_name = {key: dict(own) for key, own in parts.items()}
    return [{key: by_name[key][name] for key in parts} for name in names], names if any(
        names
    ) else None


def _named(found: Any) -> list[tuple[str, Any]]:
    if not isinstance(found, list):
        return [("", found)]
    return list(zip(getattr(found, "names", map(str, range(len(found)))), found, strict=True))


def _read(observation: Any, path: str, arguments: Namespace, among_others: bool = False) -> Any:
    kind: Any = _KINDS.get(type(observation), Samples)
    options = {name: x for name in READING if (x := getattr(arguments, name)) is not None}
    for name in [x for x in options if kind not in _ONLY.get(x, (kind,))]:
        if not among_others:
            raise CommandError(f"--{name} does not apply to {kind.__name__}; leave it out")
        del options[name]
    with contextlib.suppress(ValueError, KeyError):
        options["shut"] = float(options["shut"])
    if (
        kind is Events
        and "value" in options
        and observation.mark is None
        and not isinstance(observation.rate, list)
    ):
        kind = Counts  # its events have no marks
    if options.get("by") == "":
        options["by"] = False
    if options.get("delimiter") == "\\t":
        options["delimiter"] = "\t"
    if kind is Dwells:
        options["dead_time"] = observation.dead_time
    try:
        return kind.read(path, **options)
    except BinnedEvents:
        return Counts.read(path, **options)


def method(arguments: Namespace) -> Any:
    count, name = getattr(arguments, "particles", None), arguments.method
    if name is None and (count is not None or arguments.max_step is not None):
        name = "grid" if arguments.command == "fit" and count is None else "particles"
    if (count is not None and name != "particles") or (arguments.max_step and name == "exact"):
        raise CommandError(f"--method {name} has no use for --particles or --max-step; drop them")
    settings = {"max_step": arguments.max_step} | ({} if count is None else {"n": count})
    classes = {"grid": jf.Grid, "extended": jf.ExtendedKalman, "particles": jf.Particles}
    return classes[name](**settings) if name in classes else name and jf.Exact()
