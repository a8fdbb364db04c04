"""The rate of British coal-mine disasters (Jarrett, 1979), filtered from their dates alone."""

import time
from argparse import Namespace

import numpy as np

import jumpfilter as jf

from .._base.native import INSTALLED
from . import output


def demo(arguments: Namespace) -> None:
    output.check_targets([arguments.plot], [])
    output.check_picture(arguments.plot)
    events = jf.Events.read(INSTALLED / "share" / "coal.csv", start=1851, end=1963, unit="years")
    # The log of the yearly rate wanders slowly, and jumps about once in thirty years.
    signal = jf.Levy(sigma=0.05, jump_rate=0.03, jump=jf.Normal(0, 1), initial=jf.Normal(1, 0.5))

    began = time.perf_counter()
    result = jf.filter(
        jf.Model(signal, jf.PointProcess(np.exp)),
        events,
        jf.Particles(100_000),
        at=np.arange(1851, 1963.1, 0.25),
        expect={"rate": np.exp},
        quantiles=(0.05, 0.95),
        rng=0,
    )
    seconds = time.perf_counter() - began
    assert isinstance(result.method, jf.Particles)
    rate, (low, high) = result.expect["rate"], np.exp(result.quantiles).T

    print(
        f"{len(events.times)} British coal-mine disasters: the yearly rate, given the record so far"
    )
    print("\n  year   rate   90% interval")
    for row in np.searchsorted(result.times, [1860, 1880, 1890, 1900, 1920, 1940, 1963]):
        print(f"  {result.times[row]:.0f}   {rate[row]:.2f}   {low[row]:.2f} to {high[row]:.2f}")
    print(f"\nlog-likelihood {result.loglik:.2f}")
    print(
        f"{result.method.n:,} particles, steps of at most {result.method.max_step:.3f} years, "
        f"{jf.build_info()['simd']}, {seconds:.1f} s"
    )
    if arguments.plot:
        ax = result.plot("rate")
        ax.set(
            xlabel="year",
            ylabel="disasters a year",
            title="British coal-mine disasters",
            ylim=(-0.3, 6),
        )
        output.write_all({arguments.plot: output.picture(ax, arguments.plot)})
    print(f"plot: {arguments.plot}" if arguments.plot else "for a picture, add --plot demo.png")
