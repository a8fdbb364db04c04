"""Continuous-time filtering of processes that jump.

State a hidden signal and how it is observed, hand over the data, and get the law of the signal
given that data. `Model` explains how a model's functions and laws are written. The examples assume
`import jumpfilter as jf` and `import numpy as np`.

Signals
    `Levy`, `OrnsteinUhlenbeck`, `Merton`, `LinearSDE`, `JumpDiffusion`, `JumpProcess`,
    `MarkovChain`, `Switching`, `Reactions` and `Stepped`.
Observations and their data
    `Sampled` takes `Samples`, `PointProcess` takes `Events` or `Counts`, `WhiteNoise` takes
    `Increments`, and `NoiseFree` takes `Dwells`.
Estimating the signal
    `filter`, `smooth` and the online `Filter`, by the methods `Exact`, `Grid`, `Particles` and
    `ExtendedKalman`.
Estimating parameters
    `loglik`, `fit`, `posterior` and `Likelihood`.

Examples
--------
The logarithm of a rate of events drifts and sometimes jumps:

>>> log_rate = jf.Levy(sigma=0.05, jump_rate=0.03, jump=jf.Normal(0, 1), initial=jf.Normal(1, 0.5))
>>> model = jf.Model(log_rate, jf.PointProcess(np.exp))
>>> result = jf.filter(model, jf.Events([0.2, 0.5, 0.6, 1.4, 3.9], start=0, end=5), rng=0)
>>> result.times
array([0.2, 0.5, 0.6, 1.4, 3.9, 5. ])
>>> print(result.mean[-1] < result.mean[0])
True
"""

from ._base.errors import AccuracyWarning, DataError, ImpossibleData, ModelError
from ._base.native import build_info, get_cmake_dir, get_include
from ._data.binned import Counts, Increments
from ._data.covariate import Covariate
from ._data.dwells import Dwells
from ._data.events import Events
from ._data.samples import Samples
from ._filtering.online import Filter
from ._filtering.verbs import filter, loglik, smooth
from ._fitting.draws import Posterior
from ._fitting.fit import fit
from ._fitting.fitted import Fit
from ._fitting.likelihood import Likelihood
from ._fitting.parameters import Bounded, Positive
from ._fitting.posterior import posterior
from ._laws.coarsened import Censored, Rounded
from ._laws.continuous import (
    DoubleExponential,
    Exponential,
    Gamma,
    LogNormal,
    Normal,
    StudentT,
    Uniform,
)
from ._laws.discrete import Binomial, Categorical, NegativeBinomial, Poisson
from ._laws.drawing import draw
from ._laws.gaussian import MultivariateNormal
from ._laws.mixture import Mixture
from ._methods.exact.method import Exact
from ._methods.extended.method import ExtendedKalman
from ._methods.grid.method import Grid
from ._methods.particles.method import Particles
from ._models.history import History
from ._models.model import Model
from ._models.observations.noise_free import NoiseFree
from ._models.observations.point_process import PointProcess
from ._models.observations.sampled import Sampled
from ._models.observations.white_noise import WhiteNoise
from ._models.signals.additive import Levy, OrnsteinUhlenbeck
from ._models.signals.chain import MarkovChain
from ._models.signals.diffusion import JumpDiffusion
from ._models.signals.linear import LinearSDE
from ._models.signals.merton import Merton
from ._models.signals.pure_jump import JumpProcess
from ._models.signals.reactions import Reactions
from ._models.signals.stepped import Stepped
from ._models.signals.switching import Switching
from ._results.residuals import Residuals
from ._results.result import Result

__version__ = "0.1.0"

__all__ = [
    "AccuracyWarning",
    "Binomial",
    "Bounded",
    "Categorical",
    "Censored",
    "Counts",
    "Covariate",
    "DataError",
    "DoubleExponential",
    "Dwells",
    "Events",
    "Exact",
    "Exponential",
    "ExtendedKalman",
    "Filter",
    "Fit",
    "Gamma",
    "Grid",
    "History",
    "ImpossibleData",
    "Increments",
    "JumpDiffusion",
    "JumpProcess",
    "Levy",
    "Likelihood",
    "LinearSDE",
    "LogNormal",
    "MarkovChain",
    "Merton",
    "Mixture",
    "Model",
    "ModelError",
    "MultivariateNormal",
    "NegativeBinomial",
    "NoiseFree",
    "Normal",
    "OrnsteinUhlenbeck",
    "Particles",
    "PointProcess",
    "Poisson",
    "Positive",
    "Posterior",
    "Reactions",
    "Residuals",
    "Result",
    "Rounded",
    "Sampled",
    "Samples",
    "Stepped",
    "StudentT",
    "Switching",
    "Uniform",
    "WhiteNoise",
    "build_info",
    "draw",
    "filter",
    "fit",
    "get_cmake_dir",
    "get_include",
    "loglik",
    "posterior",
    "smooth",
]
