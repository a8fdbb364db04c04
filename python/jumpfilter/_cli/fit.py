"""The command `fit`."""

import contextlib
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import numpy as np

import jumpfilter as jf

from .._fitting.parameters import Space
from .._fitting.priors import Priors
from . import inputs, output
from .output import CommandError


def fit(arguments: Namespace) -> None:
    _check(arguments)
    build, given = inputs.load(
        arguments.model, "build", "priors" if arguments.posterior else "params"
    )
    if arguments.posterior:
        priors = Priors(given)
        values = priors.vector.arguments(priors.values(np.zeros(len(given))))
    else:
        space = Space(given)
        values = space.arguments(space.start_values)
        if arguments.profile not in (None, *space.labels):
            raise CommandError(f"--profile must be one of {', '.join(space.labels[:20])}")
    data, method = _records(build(**values), arguments), inputs.method(arguments)
    options = {"threads": arguments.threads, "progress": arguments.progress, "rng": arguments.seed}
    with _executor(arguments.scheduler) as options["executor"]:
        if arguments.posterior:
            sizes = {x: getattr(arguments, x) for x in ("draws", "chains", "warmup")}
            sizes = {name: x for name, x in sizes.items() if x is not None}
            _show_draws(jf.posterior(build, data, given, method, **sizes, **options), arguments)
        else:
            found = jf.fit(build, data, given, method, starts=arguments.starts, **options)
            _show_fit(found, arguments, options)


def _check(arguments: Namespace) -> None:
    """Before a long run, and not after it."""
    output.check_targets([arguments.output, arguments.plot], inputs.files_of(arguments))
    output.check_picture(arguments.plot)
    of_a_fit = [arguments.intervals, arguments.profile, arguments.plot, arguments.starts != 1]
    if arguments.posterior and any(of_a_fit):
        raise CommandError("--posterior has no use for --starts, --intervals, --profile or --plot")
    if not arguments.posterior and (arguments.draws or arguments.chains or arguments.warmup):
        raise CommandError("--draws, --chains and --warmup need --posterior")
    if arguments.values and not arguments.profile:
        raise CommandError("--values needs --profile, which names their parameter")
    if not 0 < arguments.level < 1:
        raise CommandError(f"--level is {arguments.level:g}; it must lie between 0 and 1")


def _records(built: Any, arguments: Namespace) -> list[Any]:
    def read(model: Any, files: list[str]) -> list[Any]:
        return inputs.read_records(inputs.require_model(model, arguments.model), arguments, files)[
            0
        ]

    if not isinstance(built, list | tuple):
        return read(built, arguments.data)
    if len(built) != len(arguments.data):
        raise CommandError(f"build returns {len(built)} models; give a data file for each")
    return [read(model, [file]) for model, file in zip(built, arguments.data, strict=True)]


@contextlib.contextmanager
def _executor(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise CommandError("--scheduler needs Dask: pip install distributed") from None
    with Client(address) as client:
        yield client.get_executor()


def _show_fit(found: jf.Fit, arguments: Namespace, options: dict[str, Any]) -> None:
    """The estimates come first, as a profile may take much longer."""
    print(found, flush=True)
    labels, estimates, errors = found._table()
    columns: dict[str, Any] = {"parameter": labels, "estimate": estimates, "stderr": errors}
    if arguments.intervals:
        ends = [found.interval(name, arguments.level, **options) for name in found.params]
        lows, highs = (np.concatenate([np.ravel(own[k]) for own in ends]) for k in (0, 1))
        columns |= {"low": lows, "high": highs}
        print(f"{100 * arguments.level:g}% intervals by profile likelihood")
        for label, low, high in zip(labels, lows, highs, strict=True):
            print(f"  {label:{max(map(len, labels))}}  {low:12.6g}  {high:12.6g}")
    if name := arguments.profile:
        values, logliks = found._curve(name, arguments.values, options)
        print(f"Profile loglik of {name}")
        print("\n".join(f"  {x:12.6g}  {y:14.4f}" for x, y in zip(values, logliks, strict=True)))
    files = {}
    if arguments.output:
        files[arguments.output] = output.table([columns], arguments.output)
    if arguments.plot:
        axes = found._plot_curve(name, values, logliks) if name else found.plot()
        files[arguments.plot] = output.picture(axes, arguments.plot)
    output.write_all(files)


def _show_draws(found: jf.Posterior, arguments: Namespace) -> None:
    if arguments.output:
        chains, draws = np.indices(found.loglik.shape).reshape(2, -1)
        columns = {"chain": chains, "draw": draws, "loglik": found.loglik.ravel()}
        columns |= {name + "_" * (name in columns): x.ravel() for name, x in found.samples.items()}
        output.write_all({arguments.output: output.table([columns], arguments.output)})
    print(found)
