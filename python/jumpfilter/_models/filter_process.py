"""The noise-free filter of a chain as a piecewise-deterministic Markov process."""

from __future__ import annotations

from typing import Any, NoReturn

import numpy as np

from .._base.arrays import Floats, NumberOrArray, NumbersLike, parameter
from .._base.errors import DataError, ModelError
from .._base.native import core
from .._base.time import Axis
from .._data.dwells import STAYS, Label
from .._formula.trace import is_function
from .._methods.exact.dead_time import compile_chain, entry_law
from .dwell_time import DwellTime
from .observations.noise_free import NoiseFree, require_two_labels
from .signals.chain import MarkovChain


class FilterProcess:
    """The filter of a chain under `NoiseFree`, as a piecewise-deterministic Markov process.

    `Model.filter_process` returns it. Between observed jumps the filter follows `flow`. It jumps at
    `rates`, to the law that `reset` gives. With a dead time, the filter is no such process, so use
    only `start` and `dwell_time`.

    In its methods, a law is an array with the probability of each of the chain's states, whose mass
    lies within one label.

    Attributes
    ----------
    labels : list
        The sorted labels. Every array over labels has this order.

    Examples
    --------
    >>> chain = jf.MarkovChain([[0, 1, 1], [5, 0, 0], [1, 0, 0]])
    >>> process = jf.Model(chain, jf.NoiseFree(["shut", "open", "open"])).filter_process()
    >>> process.labels
    ['open', 'shut']
    >>> opened = process.reset(process.start("shut"), "open")
    >>> opened
    array([0. , 0.5, 0.5])
    >>> process.rates(opened)
    array([0., 3.])
    >>> process.flow(opened, 1).round(2)
    array([0.  , 0.02, 0.98])
    >>> print(process.survival(opened, 1).round(3))
    0.187
    """

    def __init__(self, model: Any) -> None:
        chain, observation = model.signal, model.observation
        if not (isinstance(chain, MarkovChain) and isinstance(observation, NoiseFree)):
            raise ModelError(
                "filter_process needs a MarkovChain with one NoiseFree observation: for any other "
                "model the filter is not a finite vector that moves deterministically"
            )
        if is_function(chain.rates):
            raise ModelError(
                "filter_process needs a chain whose rates are constant; give them as a matrix"
            )
        labelling = observation._labelling(chain._tracer(0, 0, Axis()))
        self.labels = list(labelling.labels)
        self._source, self._observation, self._labelling = model, observation, labelling
        self._chain, self._generator = chain._chain, chain._chain.generator
        self._places = labelling.by_state
        self._model = self._generator.compile()
        self._model.add_labels(self._places, len(self.labels), range(len(self.labels)))

    def __repr__(self) -> str:
        return f"<Filter process of {len(self._places)} states with the labels {self.labels}>"

    def __reduce__(self) -> Any:
        return self._source.filter_process, ()

    def restrict(self, measure: NumbersLike, label: Label) -> Floats:
        """Conditions a measure on a label, by keeping that label's states and normalising.

        Parameters
        ----------
        measure : array_like
            A weight for each state. None is negative, and they need not add up to 1.
        label : float, bool or str
            One of `labels`.

        Returns
        -------
        ndarray
            A law, of shape (states,).

        Raises
        ------
        DataError
            If the label is unknown or has no weight.
        """
        kept = np.where(self._places == self._place(label), self._measure(measure, "measure"), 0)
        if not kept.any():
            raise DataError(f"label {label!r} has probability zero here, so it cannot be seen")
        return np.asarray(kept / kept.sum())

    def start(self, label: Label) -> Floats:
        """Gives the filter at the start of a record.

        Parameters
        ----------
        label : float, bool or str
            The first label of the record.

        Returns
        -------
        ndarray
            The chain's initial law given that label, of shape (states,).
        """
        if self._chain.enters:
            return self._entry_law(self._place(label))
        return self.restrict(self._chain.initial_law(), label)

    def flow(self, law: NumbersLike, t: NumbersLike) -> Floats:
        """Gives the filter after a time in which the label has not changed.

        Parameters
        ----------
        law : array_like
            The filter at the beginning.
        t : float or array_like
            The time that has passed.

        Returns
        -------
        ndarray
            It has the shape of `t`, followed by (states,).
        """
        return self._wait(law, t)[0]

    def survival(self, law: NumbersLike, t: NumbersLike) -> NumberOrArray:
        """Gives the probability that the label does not change for a time.

        Parameters
        ----------
        law : array_like
            The filter at the beginning.
        t : float or array_like
            The length of that time.

        Returns
        -------
        float or ndarray
            It has the shape of `t`.
        """
        return self._wait(law, t)[1][()]

    def rates(self, law: NumbersLike) -> Floats:
        """Gives the intensity with which each label is entered.

        Parameters
        ----------
        law : array_like
            The present filter.

        Returns
        -------
        ndarray
            It has shape (labels,), and is 0 for the present label.
        """
        return np.bincount(self._places, self._inflow(law), len(self.labels)).astype(float)

    def reset(self, law: NumbersLike, label: Label) -> Floats:
        """Gives the filter just after an observed jump.

        Parameters
        ----------
        law : array_like
            The filter just before the jump.
        label : float, bool or str
            The label that is entered.

        Returns
        -------
        ndarray
            A law, of shape (states,).
        """
        return self.restrict(self._inflow(law), label)

    def gain(self, law: NumbersLike) -> Floats:
        """Gives the innovations gain, which is the change in the filter at a jump to each label.

        Parameters
        ----------
        law : array_like
            The filter just before the jump.

        Returns
        -------
        ndarray
            It has shape (labels, states). A row is `reset(law, label) - law`, or 0 for a label that
            cannot be entered.
        """
        own, rates = self._law(law)[0], self.rates(law)[:, None]
        entering = (self._places == np.arange(len(self.labels))[:, None]) * self._inflow(law)
        return np.where(rates > 0, entering / np.where(rates > 0, rates, 1) - own, 0)

    def dwell_time(self, label: Label, law: NumbersLike | None = None) -> DwellTime:
        """Gives the law of the time that is spent in a label.

        Parameters
        ----------
        label : float, bool or str
            One of `labels`.
        law : array_like, optional
            The law of the state when the dwell begins, which is conditioned on the label. By
            default it is the stationary law on entering the label.

        Returns
        -------
        DwellTime
            Its density, survival function and exponential components.
        """
        place = self._place(label)
        return DwellTime(self, self._entry_law(place) if law is None else self.restrict(law, label))

    def _entry_law(self, place: int) -> Floats:
        return self._chain.entry_law(self._places, place).copy()

    def _place(self, label: Any) -> int:
        if not np.isscalar(label) or label not in self.labels:
            raise DataError(f"label is {label!r}, but h gives only {self.labels}")
        return self.labels.index(label)

    def _measure(self, value: Any, name: str) -> Floats:
        measure = parameter(value, name, ndim=1, low=0)
        if measure.shape != self._places.shape:
            raise ModelError(
                f"{name} has shape {measure.shape}; give an entry for each of the "
                f"{len(self._places)} states"
            )
        return measure

    def _law(self, value: Any) -> tuple[Floats, int]:
        law = self._measure(value, "law")
        places = np.unique(self._places[law > 0])
        if len(places) != 1 or abs(law.sum() - 1) > 1e-6:
            raise ModelError("law must sum to 1 within one label; restrict(law, label) makes it so")
        return law / law.sum(), int(places[0])

    def _inflow(self, law: Any) -> Floats:
        return self._generator.inflow(self._law(law)[0], self._places)

    def _wait(self, value: Any, t: Any) -> tuple[Floats, Floats, Floats]:
        """At each time: the law, the probability of no jump so far, and the rate of one."""
        law, place = self._law(value)
        given = parameter(t, "t", ndim=2, low=0)
        times, which = np.unique(given, return_inverse=True)
        window = np.zeros(1), times[-1:]
        timelines = core.Timelines(*window, np.array([0, len(times)]), times, np.empty(0))
        rows = np.array([[place, 0], [STAYS, times[-1]]])
        timelines.add_channel(*window, np.array([0, 2]), np.array([0, times[-1]]), rows)
        fields = self._run(timelines, law)[1]
        which = which.reshape(given.shape)
        return (
            fields["probs"][which],
            np.exp(fields["loglik"][which, 0]),
            fields["intensity"].sum(axis=1)[which],
        )

    def _run(self, timelines: core.Timelines, law: Floats) -> Any:
        return self._model.filter(timelines, law[None], [0], False, None, None, 1, None)

    def _components(self, law: Floats, place: int) -> tuple[Any, Any]:
        """The exponents of a dwell's density, and their areas."""
        generator, own = self._generator, np.flatnonzero(self._places == place)
        if len(own) > 2000:
            raise ModelError(
                f"the label has {len(own)} states, too many to diagonalise; use pdf(t)"
            )
        block = generator.sparse()[own][:, own].toarray() - np.diag(generator.exits()[own])
        roots, vectors = np.linalg.eig(block)
        if not roots.imag.any():  # NumPy 2.5 gives complex numbers in any case
            roots, vectors = roots.real, vectors.real
        if np.linalg.cond(vectors) > 1e7:
            raise ModelError(
                "this dwell time is not a sum of exponentials, as its rates repeat; use pdf(t)"
            )
        return roots, (law[own] @ vectors) * np.linalg.solve(vectors, np.ones(len(own)))


class ApparentProcess(FilterProcess):
    """With a dead time the filter remembers more than a law; only `start` and `dwell_time` apply.

    Their laws describe the instant one dead time after a dwell has begun.
    """

    def __init__(self, model: Any) -> None:
        super().__init__(model)
        require_two_labels(self._labelling)
        dead_time = self._observation.dead_time
        self._apparent = compile_chain(self._chain, self._places, dead_time, occupancy=True)

    def flow(self, law: Any, t: Any) -> NoReturn:
        raise ModelError(
            "with a dead time the filter is not a process of laws alone, so it has no flow, rates, "
            "reset or gain; use dwell_time, or jf.filter"
        )

    def _inflow(self, law: Any) -> NoReturn:
        self.flow(law, 0)

    def _entry_law(self, place: int) -> Floats:
        return entry_law(self._apparent, self._places, place)

    def _run(self, timelines: core.Timelines, law: Floats) -> Any:
        records = core.DeadTimeRecords(timelines, [0, 1], [law], [0], np.zeros(1))
        return self._apparent.filter(records, None, None, 1, None)

    def _components(self, law: Floats, place: int) -> tuple[Any, Any]:
        roots, rates = map(np.array, zip(*self._apparent.components(place), strict=True))
        areas, pairs = (
            rates @ law[self._places == place] / np.where(roots == 0, 1, -roots),
            roots.imag != 0,
        )
        if not pairs.any():
            return roots.real, areas.real
        return np.append(roots, roots[pairs].conj()), np.append(areas, areas[pairs].conj())
