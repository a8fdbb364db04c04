"""What each command does."""

import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

import jumpfilter as jf

from .._base.arrays import whole_number
from .._fitting.parameters import Space
from .._results.result import by_name, flat_columns
from . import inputs, output
from .output import CommandError


def _method(arguments: Namespace) -> Any:
    count, name = getattr(arguments, "particles", None), arguments.method
    if name is None and (count is not None or arguments.max_step is not None):
        name = "grid" if arguments.command == "fit" else "particles"
    if (count is not None and name != "particles") or (arguments.max_step and name == "exact"):
        raise CommandError(f"--method {name} has no use for --particles or --max-step; drop them")
    settings = {"max_step": arguments.max_step} | ({} if count is None else {"n": count})
    classes = {"grid": jf.Grid, "extended": jf.ExtendedKalman, "particles": jf.Particles}
    return classes[name](**settings) if name in classes else name and jf.Exact()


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
    results = verb(model, records, _method(arguments), rng=arguments.seed, **options)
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


def fit(arguments: Namespace) -> None:
    output.check_targets([arguments.output], inputs.files_of(arguments))
    build, params = inputs.load(arguments.model, "build", "params")
    space = Space(params)
    built = build(**space.arguments(space.values(space.start)))
    is_list = isinstance(built, list | tuple)
    if is_list and len(built) != len(arguments.data):
        raise CommandError(f"build returns {len(built)} models; give a data file for each")
    pairs = (
        zip(built, ([x] for x in arguments.data), strict=True)
        if is_list
        else [(built, arguments.data)]
    )
    data = [
        inputs.read_records(inputs.require_model(model, arguments.model), arguments, given)[0]
        for model, given in pairs
    ]
    options = {"threads": arguments.threads, "progress": arguments.progress}
    found = jf.fit(build, data if is_list else data[0], params, _method(arguments), **options)
    if arguments.output:
        columns = dict(zip(("parameter", "estimate", "stderr"), found._table(), strict=True))
        output.write_all({arguments.output: output.table([columns], arguments.output)})
    print(found)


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
