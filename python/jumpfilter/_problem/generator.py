"""The rates of a finite chain, checked and stored by sparse rows, and its stationary law."""

import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Floats, to_floats
from .._base.errors import ModelError
from .._base.native import core
from .._formula.assumptions import assume, current_numbers
from .._formula.graph import NON_NEGATIVE, ZERO, Callback, Rule, call, is_fixed, require, value_of
from .._formula.symbolic import is_symbolic, objects

_MOST_DENSE = 2000  # states, for the elimination that gives the stationary law


@dataclass(frozen=True)
class Generator:
    """The positive rates off the diagonal, sorted by their source."""

    size: int
    sources: NDArray[np.int64]
    targets: NDArray[np.int64]
    rates: Floats  # or expressions of the parameters

    @staticmethod
    def read(value: Any) -> "Generator":
        if is_symbolic(value):
            return Generator.read(current_numbers(value))._with_symbols(objects(value))
        if hasattr(value, "tocsr"):
            matrix = value.tocsr(copy=True)
            matrix.sum_duplicates()
            shape, entries = matrix.shape, to_floats(matrix.data, "rates", ModelError)
            rows, columns = np.repeat(np.arange(shape[0]), np.diff(matrix.indptr)), matrix.indices
        else:
            matrix = to_floats(value, "rates", ModelError)
            shape = matrix.shape
            rows, columns = np.nonzero(np.atleast_2d(matrix))[-2:]
            entries = matrix[matrix != 0]
        if len(shape) != 2 or shape[0] != shape[1] or shape[0] == 0:
            raise ModelError(f"rates must be a square matrix, but has shape {shape}")
        moves = rows != columns
        if (bad := ~np.isfinite(entries) | (moves & (entries < 0))).any():
            raise ModelError(
                f"rates[{rows[bad][0]}, {columns[bad][0]}] is {entries[bad][0]:g}; a rate must be "
                "finite and not negative"
            )
        kept = moves & (entries > 0)
        generator = Generator(
            shape[0], rows[kept].astype(np.int64), columns[kept].astype(np.int64), entries[kept]
        )
        diagonal, exits = np.bincount(rows[~moves], entries[~moves], shape[0]), generator.exits()
        if diagonal.any() and (bad := np.abs(diagonal + exits) > 1e-6 * exits).any():
            i = int(np.argmax(bad))
            raise ModelError(
                f"rates[{i}, {i}] is {diagonal[i]:g}, but the rest of row {i} sums to "
                f"{exits[i]:g}; the diagonal must be all zero or minus the row sums (row i holds "
                "the rates out of state i)"
            )
        return generator

    @staticmethod
    def of_expressions(matrix: NDArray[Any], name: str) -> "Generator":
        """For a square matrix that may read the time. The core checks its entries."""
        if is_fixed(matrix.flat):
            is_known = all(value_of(x) is not None for x in matrix.flat)
            return Generator.read(matrix.astype(float) if is_known else matrix)
        moves = [(i, j) for (i, j), x in np.ndenumerate(matrix) if i != j and value_of(x) != 0]
        rates = [require(matrix[i, j], NON_NEGATIVE, f"{name}[{i}, {j}]") for i, j in moves]
        sources, targets = np.array(moves, np.int64).reshape(-1, 2).T.copy()
        generator = Generator(len(matrix), sources, targets, objects(rates))
        if rates and any(value_of(x) != 0 for x in matrix.diagonal()):
            rule = Rule(-1e-6, 1e-6, "the diagonal must be all zero or minus the row sums")
            for i, (entry, total) in enumerate(
                zip(matrix.diagonal(), generator.exits(), strict=True)
            ):
                excess = (entry + total) / (total + 1e-300)
                generator.rates[0] = require(
                    generator.rates[0], rule, f"the relative sum of row {i} of {name}", excess
                )
        return generator

    def _with_symbols(self, matrix: NDArray[Any]) -> "Generator":
        """From the matrix whose current numbers this was read from."""
        if not (varying := [(i, x) for i, x in np.ndenumerate(matrix) if value_of(x) is None]):
            return self
        generator = replace(self, rates=matrix[self.sources, self.targets])
        for (i, j), rate in varying:
            assume(i == j or (rate > 0) & (rate < np.inf))
        if any(value_of(x) != 0 for x in matrix.diagonal()):
            for entry, total in zip(matrix.diagonal(), generator.exits(), strict=True):
                assume(abs(entry + total) <= 1e-6 * total)
        return generator

    def with_rates(self, rates: Floats) -> "Generator":
        """What follows from the positions of the rates is not worked out again."""
        other = Generator(self.size, self.sources, self.targets, rates)
        vars(other).update({k: x for k, x in vars(self).items() if k in ("_starts", "recurrent")})
        return other

    def exits(self) -> Floats:
        if self.rates.dtype == object:
            return objects([sum(self.rates[self.sources == i], ZERO) for i in range(self.size)])
        return np.bincount(self.sources, self.rates, self.size).astype(float)

    @functools.cached_property
    def _starts(self) -> NDArray[np.intp]:
        return np.searchsorted(self.sources, np.arange(self.size + 1))

    def compile(self) -> core.ChainModel:
        return core.ChainModel(self._starts, self.targets, self.rates)

    def inflow(self, law: Floats, classes: NDArray[Any]) -> Floats:
        """The rate at which a law moves into each state from states of another class."""
        crossing = classes[self.sources] != classes[self.targets]
        flows = law[self.sources] * self.rates * crossing
        return np.bincount(self.targets, flows, self.size).astype(float)

    def dense(self) -> Floats:
        matrix = np.zeros((self.size, self.size))
        matrix[self.sources, self.targets] = self.rates
        return matrix

    def sparse(self) -> Any:
        from scipy.sparse import csr_matrix

        return csr_matrix((self.rates, (self.sources, self.targets)), (self.size, self.size))

    @functools.cached_property
    def recurrent(self) -> NDArray[np.intp]:
        """The states of the one closed class."""
        if len(self.rates) == self.size * (self.size - 1):
            return np.arange(self.size)
        if self.size <= 64:  # squaring is quicker than loading and calling SciPy
            reaches = np.eye(self.size)
            reaches[self.sources, self.targets] = 1
            for _ in range(self.size.bit_length()):
                reaches = np.sign(reaches @ reaches)
            if len(own := np.flatnonzero(reaches.all(axis=0))):
                return own
        from scipy.sparse.csgraph import connected_components

        count, classes = connected_components(
            self.with_rates(np.ones(len(self.rates))).sparse(), connection="strong"
        )
        leaky = classes[self.sources][classes[self.sources] != classes[self.targets]]
        closed = np.setdiff1d(np.arange(count), leaky)
        if len(closed) > 1:
            first, second = sorted(int(np.argmax(classes == k)) for k in closed[:2])
            raise ModelError(
                f"the chain has no unique stationary law, as states {first} and {second} lie in "
                "separate closed classes; give `initial` as a state or as probabilities"
            )
        return np.flatnonzero(classes == closed[0])

    @functools.cached_property
    def stationary(self) -> Floats:
        if self.rates.dtype == object:

            def laws(rates: Floats) -> Floats:
                return np.array([self.with_rates(x).stationary for x in rates.T]).T

            return objects(call(Callback(laws, self.size), list(self.rates)))
        law, own = np.zeros(self.size), self.recurrent
        if len(own) > _MOST_DENSE:
            law[own] = _large_stationary(self.sparse()[own][:, own])
        elif len(own) == self.size:
            law = core.stationary_law(self.dense())
        else:
            inside = np.isin(self.sources, own)
            dense = np.zeros((len(own), len(own)))
            places = (
                np.searchsorted(own, states[inside]) for states in (self.sources, self.targets)
            )
            dense[tuple(places)] = self.rates[inside]
            law[own] = core.stationary_law(dense)
        return law


def _large_stationary(rates: Any) -> Floats:
    """Chains that mix fast have costly factors, and those with cheap factors mix slowly."""
    from scipy.sparse import diags, identity
    from scipy.sparse.linalg import splu

    exits = np.asarray(rates.sum(axis=1)).ravel()
    step = (diags(1 / exits) @ rates).T.tocsr()  # the chain of jumps, whose law is law * exits
    flux = np.full(len(exits), 1 / len(exits))
    for _ in range(600):
        flux, before = (flux + step @ flux) / 2, flux
        if np.abs(flux - before).sum() < 1e-15:
            break
    else:
        # Inverse iteration. The matrix is diagonally dominant, so nothing turns negative.
        shifted = ((1 + 2.0**-46) * identity(len(exits)) - step).tocsc()
        factors = splu(shifted, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)
        for _ in range(200):
            flux, before = np.abs(factors.solve(flux)), flux
            flux /= flux.sum()
            if np.abs(flux - before).sum() < 1e-14:
                break
        else:
            raise ModelError("the stationary law cannot be computed accurately; give `initial`")
    return np.asarray(flux / exits / np.sum(flux / exits))
