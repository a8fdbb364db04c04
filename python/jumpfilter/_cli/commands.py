"""What each command does."""

import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

import jumpfilter as jf

from .._base.arrays import whole_number
from .._results.result import by_name, flat_columns
from . import inputs, output
from .output import CommandError


def estimate(arguments: Namespace) -> None:
    """Both `filter` and `smooth`."""
    output.check_targets([arguments.output, arguments.plot], inputs.files_of(arguments))
    output.check_picture(arguments.plot)
    model = inputs.require_model(inputs.load(arguments.model, "model")[0], arguments.model)
    records, names = inputs.read_records(model, arguments, arguments.data)
    if arguments.plot and len(records) > 1:
        raise CommandError(f"--plot draws one record, and there are {len(records)}; leave it out")
    options = {
        x: getattr(arguments, x) for x in ("quantiles", "jumps", "errors", "threads", "progress")
    }
    verb = getattr(jf, arguments.command)
    results = verb(model, records, inputs.method(arguments), rng=arguments.seed, **options)
    parts = [
        ({"record": [names[k]] * len(x.times)} if names else {}) | x._columns()
        for k, x in enumerate(results)
    ]
    files = {arguments.output: output.table(parts, arguments.output)}
    if arguments.plot:
        files[arguments.plot] = output.picture(results[0].plot(), arguments.plot)
    output.write_all(files)
    summary = f"loglik {sum(x.loglik for x in results):.10g} by {results[0].method!r}"
    print(summary, file=sys.stdout if arguments.output else sys.stderr)


def simulate(arguments: Namespace) -> None:
    model = inputs.require_model(inputs.load(arguments.model, "model")[0], arguments.model)
    if not 0 < arguments.end < np.inf:
        raise CommandError(f"--end is {arguments.end:g}; it must be a positive time")
    targets = {None: arguments.output}
    if None not in model._channels():
        if not arguments.output:
            raise CommandError("each channel needs a file; pass -o, to which their names are added")
        stem = Path(arguments.output)
        targets = {key: str(stem.with_stem(f"{stem.stem}_{key}")) for key in model._channels()}
    output.check_targets([*targets.values(), arguments.path], [arguments.model])
    times = np.linspace(0, arguments.end, whole_number(arguments.points, "--points", 10**8) + 1)
    options = {"max_step": arguments.max_step, "progress": arguments.progress}
    drawn = model.simulate(times, rng=arguments.seed, **options)
    files = {
        name: output.table([_data_columns(drawn.data if key is None else drawn.data[key])], name)
        for key, name in targets.items()
    }
    if arguments.path:
        columns = flat_columns(
            {"time": times, "value": by_name(drawn.path.values, drawn.path.names)}
        )
        files[arguments.path] = output.table([columns], arguments.path)
    output.write_all(files)


def _data_columns(data: Any) -> dict[str, Any]:
    """As `read` takes them with no options."""
    if isinstance(data, jf.Dwells):
        return {"duration": data.durations, "label": data.labels}
    if isinstance(data, jf.Samples):
        return flat_columns({"time": data.times, "value": data.values})
    if isinstance(data, jf.Increments):
        path = np.cumsum(np.insert(data.values, 0, 0, axis=0), axis=0)
        return flat_columns({"time": data.edges, "z": path})
    times = data.times if len(data.times) else np.array([np.nan])
    marks = {} if data.marks is None or len(data.times) == 0 else {"mark": data.marks}
    window = {name: np.full(len(times), getattr(data, name)) for name in ("start", "end")}
    return flat_columns({"time": times, **marks, **window})


def info(arguments: Namespace) -> None:
    entries = {"version": jf.__version__, **jf.build_info(), "numpy": np.__version__}
    entries |= {"include": jf.get_include(), "cmake_dir": jf.get_cmake_dir()}
    if arguments.key not in (None, *entries):
        raise CommandError(f"there is no entry {arguments.key!r}; use one of {', '.join(entries)}")
    print(entries.get(arguments.key) or "\n".join(f"{k:<10} {x}" for k, x in entries.items()))
