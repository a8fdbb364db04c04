"""Rewrites a problem so that all its terms are plain weights, which the core's particles take."""

import functools
import math
from dataclasses import replace

import numpy as np

from ..._base.arrays import Floats
from ..._base.cache import Cache
from ..._base.errors import ModelError
from ..._base.native import core
from ..._formula.context import refuse
from ..._formula.graph import calls_back, component, state, walk, without_checks
from ..._formula.linear import linear_rows
from ..._formula.program import Formula
from ..._laws.indexed import CategoricalSampler, by_index
from ..._problem.conditions import with_merged_labels
from ..._problem.dataset import Dataset
from ..._problem.exact_samples import exact_values
from ..._problem.options import RunOptions
from ..._problem.problem import Problem
from ..._problem.task import FilterTask
from ..._problem.terms import LabelTerm
from .bridge import with_bridges
from .by_particle import parameters_as_components
from .engine import Engine
from .guided import guide
from .look_ahead import NormalData, normal_data
from .marginalized import marginalized
from .mixture import Mixture, kalman_mixture
from .proposal import MOST_SIZE, Proposal
from .step import StepChooser
from .step_memory import Conditions, chunk_conditions, fingerprint
from .surprises import Surprises


class Setup:
    """`entered` is the term whose first label a chain enters, and `varying` the number of
    parameters if they differ by particle. `between` is set to smooth at times that have no exact
    sample of their own."""

    def __init__(
        self,
        problem: Problem,
        smooth: bool,
        looks_ahead: bool,
        entered: LabelTerm | None = None,
        varying: int = 0,
        between: bool = False,
    ) -> None:
        self._plain, self._cache, log_start = problem, Cache(), 0.0
        if entered is not None:
            problem, log_start = _entering(problem, entered)
        if varying:
            problem = parameters_as_components(problem, varying)
        mixture = None if varying else kalman_mixture(problem)
        if mixture and smooth and not mixture.has_exact_samples:
            mixture = None  # its Kalman filters look only back
        data: dict[int, NormalData] = {}
        if mixture is None:
            problem.require_densities()
            problem, mixture, data = _for_samples(problem, looks_ahead and not varying, between)
        self.mixture = mixture
        self.unguided = problem = mixture.problem if mixture else problem
        self.needs_proposal = any(any(own.exact) for own in data.values())
        self.problem = guide(problem, log_start) if problem.label_terms() else problem
        self.engine = Engine(self.problem, Proposal(problem, data) if data else None)
        self.engine.dynamics.compile(self.engine.is_lean)
        self.chooser = StepChooser(self.problem, self.engine)
        # Those of exact samples, if they are not exact themselves.
        self.has_stepped_densities = (
            self.engine.dynamics.order == 2 and not self.engine.dynamics.exact
        )

    @functools.cached_property
    def surprises(self) -> Surprises | None:
        applies = self.has_stepped_densities and len(self.problem.terms) == len(self._plain.terms)
        return Surprises(self._plain, self.engine) if applies else None

    @functools.cached_property
    def _fingerprint(self) -> float:
        return fingerprint(self.problem)

    def conditions(self, chunk: Dataset) -> Conditions | None:
        """Those under which a later chunk may use the same step, if any may."""
        if self.chooser.reads_time:
            return None
        return chunk_conditions(self._fingerprint, chunk, self.chooser.windows(chunk))

    def dataset(self, task: FilterTask) -> Dataset:
        """The rows of `problem`."""
        plain, dataset = self._plain, task.dataset
        if self.mixture:
            return self.mixture.dataset(dataset)
        if len(self.problem.terms) == len(plain.terms):
            return dataset
        return dataset.cache(self, lambda: with_merged_labels(plain, dataset))

    def outputs(
        self, task: FilterTask, options: RunOptions, values: Floats
    ) -> tuple[core.ParticleOutputs, bool]:
        """Also whether they call back."""
        key = task.expect, tuple(options.levels), options.errors, options.smooth
        return self._cache((*key, values.tobytes()), lambda: self._outputs(task, options, values))

    def _outputs(
        self, task: FilterTask, options: RunOptions, values: Floats
    ) -> tuple[core.ParticleOutputs, bool]:
        dynamics, mixture = self.problem.dynamics, self.mixture
        chain, finite = dynamics.chain, dynamics.finite_part
        # A chain's summaries follow from the probabilities of its states.
        expected, levels = ([], []) if chain else (task.expect.outputs, options.levels)
        expected = mixture.expected(expected) if mixture else expected
        shown = []
        if options.errors and chain:
            shown = [by_index(x, component(0)) for x in chain.values.reshape(chain.size, -1).T]
        drawn = mixture.draw if mixture and levels else []
        programs = [
            Formula(x, dynamics.size).at(values) if x else None for x in (expected, shown, drawn)
        ]
        outputs = core.ParticleOutputs(
            levels,
            programs[0],
            finite.size if finite else 0,
            0,
            dynamics.shown if dynamics.switch else 0,
            programs[1],
            programs[2],
            core.Aim.smooth if options.smooth else core.Aim.filter,
        )
        return outputs, calls_back(expected)


def _for_samples(
    problem: Problem, looks_ahead: bool, between: bool
) -> tuple[Problem, Mixture | None, dict[int, NormalData]]:
    """The problem as its exact samples need it, and the data that particles may look ahead to."""
    dynamics, mixture = problem.dynamics, None
    data: dict[int, NormalData] = {}
    exact = {k: own for k, x in enumerate(problem.terms) if (own := exact_values(x, dynamics))}
    if exact and not between and (found := marginalized(problem, exact)):
        (mixture, data), problem = found, found[0].problem
    elif exact and not looks_ahead:
        raise ModelError(
            "no particle could hit these exact samples without looking ahead to them; leave out "
            'proposal="prior"'
        )
    elif exact:
        problem, data = with_bridges(problem, exact)
    is_required = bool(exact) and mixture is None
    if not is_required and not (looks_ahead and _can_look_ahead(problem)):
        return problem, mixture, {}
    for k, term in enumerate(problem.terms):
        if k not in data and (normal := normal_data(term, dynamics.size)).means:
            # Guidance that cannot be turned off must not risk dropping a mode.
            means = without_checks(normal.means)
            if not is_required or linear_rows(means, state(dynamics.size)):
                data[k] = normal
    values, size = sum(len(x.means) for x in data.values()), problem.dynamics.size
    if values * size * (values + size) <= MOST_SIZE:
        return problem, mixture, data
    if is_required:
        raise ModelError(
            f"exact samples of {values} values of {size} components are too many for particles; "
            f"values x components x (values + components) may be {MOST_SIZE:,} at most"
        )
    return problem, mixture, {}


def _can_look_ahead(problem: Problem) -> bool:
    dynamics = problem.dynamics
    return (
        dynamics.kind in ("jump-diffusion", "switching")
        and not (problem.label_terms() or calls_back(problem.expressions()))
        and any(
            x.op == "draw_normal" for x in walk([*dynamics.stepping(), *dynamics.initial.draw()])
        )
    )


def _entering(problem: Problem, term: LabelTerm) -> tuple[Problem, float]:
    """The chain starts from an even mixture of the entry laws of all the labels.

    Restricted to a record's first label, that is the right law, with too little weight by the
    factor whose log is returned.
    """
    chain, classes = problem.dynamics.chain, term.labelling.by_state
    assert chain is not None
    if chain.is_symbolic:
        refuse("particles under NoiseFree need the numbers of a chain")
    labels = np.unique(classes[chain.entry_law(classes) > 0]).tolist()
    law = np.mean([chain.entry_law(classes, label) for label in labels], axis=0)
    dynamics = replace(problem.dynamics, initial=CategoricalSampler.of(law))
    return replace(problem, dynamics=dynamics), math.log(len(labels))
