"""The exceptions and warnings that users see."""

import sys
import warnings
from collections.abc import Hashable
from pathlib import Path
from types import FrameType
from typing import Any


class ModelError(ValueError):
    """A model, or the method chosen for it, is invalid or cannot be computed.

    It is raised for an invalid parameter or setting, for a function that fails or gives NaN, and
    for a signal that explodes. It is a `ValueError`. `fit` treats parameter values that cause it as
    impossible.

    Examples
    --------
    >>> jf.Normal(0, -1)
    Traceback (most recent call last):
        ...
    jumpfilter.ModelError: sd of Normal is -1; ...
    """

    __module__ = "jumpfilter"


class DataError(ValueError):
    """The data is malformed, or is of the wrong kind for the model's observation.

    It is a `ValueError`. Its message names the entry or the line of the file that is at fault.

    Examples
    --------
    >>> jf.Samples([2, 1], [0.3, 0.4])
    Traceback (most recent call last):
        ...
    jumpfilter.DataError: times must be sorted, but times[1] = 1.0 comes after times[0] = 2.0; ...
    """

    __module__ = "jumpfilter"


class ImpossibleData(DataError):
    """A datum has probability zero under the model.

    It is a `DataError`. `filter` and `smooth` raise it unless they get `on_impossible="reset"`,
    while `loglik` returns -inf.

    Attributes
    ----------
    index : int
        The place of the datum in its channel's data, counted from 0.
    time : float, numpy.datetime64 or numpy.timedelta64
        The time of the datum.
    channel : hashable or None
        Its key in a dict of observations, or None if there is a single observation.

    Examples
    --------
    >>> chain = jf.MarkovChain([[0, 1], [0, 0]], "alive", names=["alive", "dead"])
    >>> visits = jf.Samples([0, 1, 2], ["alive", "dead", "alive"])
    >>> try:
    ...     jf.filter(jf.Model(chain, jf.Sampled(lambda x: x)), visits)
    ... except jf.ImpossibleData as error:
    ...     print(error.index, error.time)
    2 2.0
    """

    __module__ = "jumpfilter"

    index: int
    time: Any
    channel: Hashable


class AccuracyWarning(UserWarning):
    """A result may be far less accurate than usual.

    For example, the particles have collapsed, a grid does not resolve the filter, or a fit has not
    converged. The message says what to change. It is a `UserWarning`.

    Examples
    --------
    Turn the warning into an error, here for a datum that lies far beyond all the particles:

    >>> import warnings
    >>> signal = jf.Levy(initial=jf.Uniform(0, 1))
    >>> model = jf.Model(signal, jf.Sampled(lambda x: jf.Normal(x, 0.01)))
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", jf.AccuracyWarning)
    ...     jf.filter(model, jf.Samples([0], [50.0]), jf.Particles(1000), rng=0)
    Traceback (most recent call last):
        ...
    jumpfilter.AccuracyWarning: the particles collapsed...
    """

    __module__ = "jumpfilter"


def channel_prefix(key: Any) -> str:
    return "" if key is None else f"channel {key!r}: "


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warns at the first line outside this package, however deep the call."""
    package = str(Path(__file__).parent.parent)
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
