"""Probability laws.

A public law only holds parameters, which may be symbolic. `describe`
checks them and returns a `Distribution`, which writes draws and densities as expressions.
"""

from . import from_scipy  # noqa: F401 - it registers its converter
