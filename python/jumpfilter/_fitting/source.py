"""What a fit keeps of its arguments, so that it can be profiled later."""

import contextlib
import math
import pickle
from typing import Any

import numpy as np

from .._base.arrays import Floats
from .._base.errors import ModelError
from .._stored import Stored, registered
from .estimate import Plan
from .parameters import Space
from .stored_function import dump_function, load_function


@registered
class FitSource(Stored):
    """`build` is opened only when it is needed, so a stored fit opens wherever `build` cannot."""

    def __init__(self, plan: Plan | None, stored: dict[str, Any] | None = None) -> None:
        self._plan, self._stored = plan, stored

    def plan(self, threads: int) -> Plan:
        if own := self._plan:
            return Plan(own.build, own.data, own.params, own.method, threads)
        if self._stored is None:
            raise ModelError(
                "this fit was stored without its build, which a profile needs; fit again, from "
                "its estimates"
            )
        try:
            build = load_function(*self._stored["build"])
        except pickle.UnpicklingError as error:
            raise ModelError(f"a profile needs the fit's build, but {error}") from error
        return Plan(**{**self._stored, "build": build}, threads=threads)

    def around(self, index: int, estimate: float, error: float) -> Floats:
        """Values of one entry at which a profile shows its shape."""
        space = Space(self.plan(1).params)
        values = np.where(np.arange(len(space)) == index, estimate, space.start_values)
        point = space.point(values)
        spread = error / space.slopes(point).item(index)
        if space.has_bound[index] and 10 < spread < math.inf:  # it is on a boundary
            side = 1 if estimate - space.low[index] < space.high[index] - estimate else -1
            return np.clip(
                estimate + side * error * np.linspace(0, 6, 9), space.low[index], space.high[index]
            )
        spread = min(
            spread,
            1.5 if space.has_bound[index] else spread if spread < math.inf else abs(estimate) or 1,
        )
        axis = spread * (np.arange(len(space)) == index)
        return np.array([space.values(point + x * axis)[index] for x in np.linspace(-3, 3, 9)])

    def _recipe(self) -> tuple[str, dict[str, Any]]:
        stored = self._stored
        # The estimates are worth storing even if `build` holds something that cannot be.
        with contextlib.suppress(Exception):
            if own := self._plan:
                given = {"data": own.data, "params": own.params, "method": own.method}
                stored = {"build": dump_function(own.build), **given}
        return "FitSource", {"plan": None, "stored": stored}

    def __repr__(self) -> str:
        return "FitSource()"
