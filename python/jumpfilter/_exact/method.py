"""The exact method's name, and how it says that it does not apply."""

from .._stored import Stored, stored


@stored
class Exact(Stored):
    """The filter of a finite chain, or the Kalman-Bucy filter of a linear-Gaussian model."""


class NoExactFilter(Exception):
    def __init__(self, reason: str) -> None:
        self.reason = reason
