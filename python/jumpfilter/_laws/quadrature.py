"""A quadrature rule for any law of one number, which keeps its atoms and its far tails."""

import numpy as np

from .._base.arrays import Floats
from .._formula.graph import new_inputs
from .._formula.program import Formula
from .._formula.symbolic import lift
from .distribution import Distribution
from .mixture import Mixed
from .tails import Tails, tails_of

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_LOG_ODDS = np.sinh(np.linspace(-4.3, 4.3, 129))  # of the quantiles that bound cells, up to 37


class Quadrature:
    """Its parameters may read the state, which is then taken to be 1."""

    def __init__(self, law: Distribution, tails: Tails) -> None:
        below, above, y = new_inputs(3)
        self._discrete = law.discrete
        quantiles = [lift(own.quantile(below, above)) for own in _tails_of_parts(law)]
        self._quantiles = Formula(quantiles, 1, [below, above], lenient=True)
        sides = [lift(side) for inclusive in (False, True) for side in tails.split(y, inclusive)]
        self._sides = Formula(sides, 1, [y], lenient=True)
        self._log_density = Formula([law.log_density([y], [lift(True)])], 1, [y], lenient=True)

    def quantiles(self, log_odds: Floats, values: Floats) -> Floats:
        """Those of each law that it is a mixture of, sorted."""
        found = _at(
            self._quantiles, values, 1 / (1 + np.exp(-log_odds)), 1 / (1 + np.exp(log_odds))
        )
        return np.unique(found[np.isfinite(found)])

    def rule(self, edges: Floats, values: Floats) -> tuple[Floats, Floats]:
        """Nodes and weights for functions that are smooth between the edges."""
        own = self.quantiles(_LOG_ODDS, values)
        if self._discrete and np.ptp(own) <= 1e5 and np.array_equal(own, np.rint(own)):
            own = np.arange(own[0], own[-1] + 1)
        edges = own if self._discrete else np.union1d(edges, own)
        before, from_here, through, after = _at(self._sides, values, edges)
        atoms = np.where(through < 0.5, through - before, from_here - after)
        cells = np.where(before[1:] < 0.5, before[1:] - through[:-1], after[:-1] - from_here[1:])
        nodes = edges[:-1, None] + np.outer(np.diff(edges), (1 + _POINTS) / 2)
        logs = _at(self._log_density, values, nodes.ravel()).reshape(nodes.shape)
        logs = np.nan_to_num(logs, nan=-1e300, posinf=1e300, neginf=-1e300)
        shares = _WEIGHTS * np.exp(logs - logs.max(axis=1, keepdims=True))
        weights = np.append(atoms, shares * (cells / shares.sum(axis=1))[:, None])
        return np.append(edges, nodes)[weights > 0], weights[weights > 0]


def _at(formula: Formula, values: Floats, *inputs: Floats) -> Floats:
    return formula(0, np.ones((len(inputs[0]), 1)), *inputs, values=values)


def _tails_of_parts(law: Distribution) -> list[Tails]:
    if isinstance(law, Mixed):
        return [own for part in law.parts for own in _tails_of_parts(part)]
    return [own] if (own := tails_of(law)) else []
