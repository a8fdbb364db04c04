"""The exceptions and warnings that users see."""

import sys
import warnings
from pathlib import Path
from types import FrameType
from typing import Any


class ModelError(ValueError):
    """A model, or the method chosen for it, is invalid or cannot be computed."""

    __module__ = "jumpfilter"


class DataError(ValueError):
    """The data is malformed or does not suit the model."""

    __module__ = "jumpfilter"


class ImpossibleData(DataError):
    """The data has probability zero under the model.

    `index` and `time` locate the datum; `channel` is its key in a dict of observations, else None.
    """

    __module__ = "jumpfilter"

    index: int
    time: Any
    channel: Any


class AccuracyWarning(UserWarning):
    """A result may be far less accurate than usual."""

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
